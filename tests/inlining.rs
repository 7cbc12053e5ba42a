//! Which calls `Optimizer::optimize_module` inlines, and what the copied bodies look like.
#![cfg(feature = "filetest")]

use std::collections::HashSet;

use clif_rules::{Candidate, ModuleOptions, Optimizer, Preset, Rules, StopReason, Summary, Workspace};
use cranelift_codegen::ir::{
    ExternalName, Function, GlobalValueData, Inst, Opcode, SourceLoc, UserExternalName, UserFuncName,
};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::{settings, verify_function};

const CALLER: &str = "
function %caller(i64) -> i64 tail {
    ss0 = explicit_slot 8
    sig0 = (i64) -> i64 tail
    fn0 = %callee sig0
block0(v0: i64):
    v1 = call fn0(v0)
    return v1
}";

const CATCHING_CALL: &str = "try_call fn0(v0), sig0, block1(ret0), [default: block2]
block2:
    return v0
block1(v1: i64):";

fn callee(preamble: &str, body: &str) -> String {
    format!("function %callee(i64) -> i64 tail {{\n{preamble}\nblock0(v0: i64):\n{body}\n}}\n")
}

fn identity() -> String {
    callee("", "return v0")
}

fn forwarder() -> String {
    callee("fn0 = %unknown(i64) -> i64 tail", "v1 = call fn0(v0)\nreturn v1")
}

/// A callee of `size` instructions.
fn arithmetic(size: usize) -> String {
    let steps: String = (0..size).map(|step| format!("v{} = imul v{step}, v0\n", step + 1)).collect();
    callee("", &format!("{steps}return v{size}"))
}

fn parse(parts: &[&str]) -> Vec<Function> {
    cranelift_reader::parse_functions(&parts.join("\n")).unwrap()
}

fn sealing(functions: &[Function]) -> ModuleOptions {
    ModuleOptions::default().seal(functions.iter().map(|func| func.name.clone()))
}

fn isa() -> OwnedTargetIsa {
    cranelift_native::builder().unwrap().finish(settings::Flags::new(settings::builder())).unwrap()
}

/// Inlines with no rules, and gives the number of calls that went into each function.
fn inline_with(functions: &mut [Function], options: &ModuleOptions) -> Vec<u64> {
    let isa = isa();
    let verify = |functions: &[Function]| functions.iter().for_each(|func| verify_function(func, &*isa).unwrap());
    verify(functions);
    let reports = Optimizer::new(Preset::None).optimize_module(functions, &*isa, options, &mut Workspace::default());
    verify(functions);
    reports.iter().map(|report| report.count("(inline)")).collect()
}

fn inline(functions: &mut [Function]) -> Vec<u64> {
    let options = sealing(functions);
    inline_with(functions, &options)
}

fn is_inlined(caller: &str, callee: &str) -> bool {
    inline(&mut parse(&[caller, callee]))[0] > 0
}

fn find(func: &Function, opcode: Opcode) -> Option<Inst> {
    let mut instructions = func.layout.blocks().flat_map(|block| func.layout.block_insts(block));
    instructions.find(|&inst| func.dfg.insts[inst].opcode() == opcode)
}

#[test]
fn only_sealed_functions_are_inlined() {
    let mut functions = parse(&[CALLER, &identity()]);
    assert_eq!(inline_with(&mut functions, &ModuleOptions::default()), [0, 0]);
    assert_eq!(inline(&mut functions), [1, 0]);
    assert_eq!(find(&functions[0], Opcode::Call), None);
}

#[test]
fn a_name_that_is_defined_twice_is_not_inlined() {
    assert_eq!(inline(&mut parse(&[CALLER, &identity(), &arithmetic(1)])), [0, 0, 0]);
}

#[test]
fn a_call_with_another_signature_is_kept() {
    assert!(!is_inlined(CALLER, &identity().replace("tail", "system_v")));
}

#[test]
fn a_patchable_call_is_kept() {
    let caller =
        "function %caller() {\nfn0 = colocated patchable %callee() preserve_all\nblock0:\ncall fn0()\nreturn\n}";
    let callee = "function %callee() preserve_all {\nblock0:\nreturn\n}";
    assert!(!is_inlined(caller, callee));
    assert!(is_inlined(&caller.replace("patchable", ""), callee));
}

#[test]
fn a_body_that_needs_its_own_frame_is_kept() {
    assert!(!is_inlined(CALLER, &callee("", "v1 = get_stack_pointer.i64\nreturn v1")));
    assert!(!is_inlined(CALLER, &callee("ss0 = explicit_slot 8, key = 1", "return v0")));
    assert!(!is_inlined(CALLER, &callee("ss0 = explicit_slot 4096", "v1 = stack_addr.i64 ss0\nreturn v1")));
}

#[test]
fn a_struct_passed_by_value_keeps_its_call() {
    let by_value = |text: &str| text.replace("(i64) -> i64 tail", "(i64 sarg(8)) -> i64 system_v");
    assert!(!is_inlined(&by_value(CALLER), &by_value(&identity())));
}

#[test]
fn a_stack_limit_check_is_not_lost() {
    let with_context = |text: &str| text.replace("(i64)", "(i64 vmctx)");
    let limit = "gv0 = vmctx\nstack_limit = gv0";
    let callee = with_context(&callee(limit, "return v0"));
    assert!(!is_inlined(&with_context(CALLER), &callee));
    assert!(is_inlined(&with_context(CALLER).replace("ss0 = explicit_slot 8", limit), &callee));
}

#[test]
fn recursion_ends() {
    assert!(!is_inlined(CALLER, &forwarder().replace("%unknown", "%callee")));
    assert_eq!(inline(&mut parse(&[CALLER, &forwarder().replace("%unknown", "%caller")])), [1, 0]);
}

#[test]
fn a_tail_call_stays_one_only_in_tail_position() {
    let tail_calling = |text: &str| text.replace("v1 = call", "return_call").replace("return v1", "");
    for (caller, expected) in [(CALLER.into(), Opcode::Call), (tail_calling(CALLER), Opcode::ReturnCall)] {
        let mut functions = parse(&[&caller, &tail_calling(&forwarder())]);
        assert_eq!(inline(&mut functions), [1, 0]);
        assert!(find(&functions[0], expected).is_some(), "{}", functions[0]);
    }
}

#[test]
fn a_try_call_takes_only_a_body_that_cannot_throw() {
    let caller = CALLER.replace("v1 = call fn0(v0)", CATCHING_CALL);
    assert!(is_inlined(&caller, &identity()));
    assert!(!is_inlined(&caller, &forwarder()));
}

#[test]
fn inner_calls_inherit_the_stack_map() {
    let mut functions = parse(&[&CALLER.replace("fn0(v0)", "fn0(v0), stack_map=[i64 @ ss0+0]"), &forwarder()]);
    assert_eq!(inline(&mut functions), [1, 0]);
    let call = find(&functions[0], Opcode::Call).unwrap();
    assert_eq!(functions[0].dfg.user_stack_map_entries(call).map(<[_]>::len), Some(1));
}

#[test]
fn a_load_without_a_region_never_meets_a_store_with_one() {
    let region = "region0 = 0 \"heap\"";
    let storing = callee(region, "store region0 v0, v0\nreturn v0");
    let loading = |flags: &str| {
        let load = format!("v2 = load.i64 {flags} v0\nreturn v2");
        CALLER.replace("ss0 = explicit_slot 8", region).replace("return v1", &load)
    };
    assert!(!is_inlined(&loading(""), &storing));
    assert!(is_inlined(&loading("region0"), &storing));
}

#[test]
fn a_copied_load_keeps_its_location_and_loses_the_callees_promises() {
    let mut functions = parse(&[CALLER, &callee("", "v1 = load.i64 notrap aligned readonly can_move v0\nreturn v1")]);
    let original = find(&functions[1], Opcode::Load).unwrap();
    functions[1].set_srcloc(original, SourceLoc::new(77));
    inline(&mut functions);
    let (caller, load) = (&functions[0], find(&functions[0], Opcode::Load).unwrap());
    assert_eq!(caller.srcloc(load), SourceLoc::new(77));
    assert_eq!(caller.dfg.insts[load].memflags_data(&caller.dfg).unwrap().to_string().trim(), "notrap aligned");
}

#[test]
fn a_copied_symbol_names_the_same_data() {
    let callee = callee("gv0 = symbol %data", "v1 = symbol_value.i64 gv0\nreturn v1").replace("%callee", "u0:5");
    let mut functions = parse(&[&CALLER.replace("%callee", "u0:5"), &callee]);
    let data = UserExternalName::new(1, 9);
    let name = ExternalName::User(functions[1].declare_imported_user_function(data.clone()));
    let symbol = GlobalValueData::Symbol { name, offset: 0.into(), colocated: false, tls: false };
    *functions[1].global_values.values_mut().next().unwrap() = symbol;

    assert_eq!(inline_with(&mut functions, &ModuleOptions::default().seal([UserFuncName::user(0, 5)])), [1, 0]);
    let Some(GlobalValueData::Symbol { name: ExternalName::User(name), .. }) =
        functions[0].global_values.values().next()
    else {
        panic!("no symbol in {}", functions[0]);
    };
    assert_eq!(functions[0].params.user_named_funcs()[*name], data);
}

/// The size of the largest callee that `caller` takes.
fn largest_inlined(caller: &str) -> usize {
    (1..1000).take_while(|&size| is_inlined(caller, &arithmetic(size))).count()
}

#[test]
fn loops_take_larger_bodies_and_cold_blocks_smaller_ones() {
    let call = "v1 = call fn0(v0)";
    let cold = CALLER.replace(call, &format!("jump block1\nblock1 cold:\n{call}"));
    let looping = CALLER.replace(call, &format!("jump block1\nblock1:\n{call}\nbrif v1, block1, block2\nblock2:"));
    let sizes = [&cold, CALLER, &looping].map(largest_inlined);
    assert!(0 < sizes[0] && sizes[0] < sizes[1] && sizes[1] < sizes[2], "{sizes:?}");

    let mut functions = parse(&[&cold, &arithmetic(1)]);
    inline(&mut functions);
    let (layout, product) = (&functions[0].layout, find(&functions[0], Opcode::Imul).unwrap());
    assert!(layout.is_cold(layout.inst_block(product).unwrap()));
}

#[test]
fn constants_and_slot_addresses_pay_for_a_larger_body() {
    let size = largest_inlined(CALLER);
    let passing = |argument: &str| CALLER.replace("v1 = call fn0(v0)", &format!("v2 = {argument}\nv1 = call fn0(v2)"));
    for (argument, use_of_it) in
        [("iconst.i64 1", "brif v0, block1, block1\nblock1:"), ("stack_addr.i64 ss0", "store v0, v0")]
    {
        let callee = arithmetic(size).replace("return", &format!("{use_of_it}\nreturn"));
        assert!(!is_inlined(CALLER, &callee));
        assert!(is_inlined(&passing(argument), &callee), "{argument}");
    }
}

#[test]
fn growth_stops_at_the_budget() {
    let callers: Vec<String> = (0..50).map(|number| CALLER.replace("%caller", &format!("%caller{number}"))).collect();
    let inlined = |percent| {
        let mut functions = parse(&[&callers.concat(), &arithmetic(14)]);
        let options = sealing(&functions).growth_percent(percent);
        inline_with(&mut functions, &options).iter().sum::<u64>()
    };
    // Each copy is ten instructions larger than its call.
    assert_eq!([0, 10, 100].map(inlined), [0, 10, 50]);
}

#[test]
fn each_inlined_call_takes_fuel() {
    let mut functions = parse(&[&CALLER.replace("return v1", "v2 = call fn0(v1)\nreturn v2"), &identity()]);
    let (optimizer, options) =
        (Optimizer::builder().preset(Preset::None).fuel(1).build().unwrap(), sealing(&functions));
    let report = &optimizer.optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default())[0];
    assert_eq!((report.total(), report.stop().map(|stop| stop.reason)), (1, Some(StopReason::Fuel)));
    assert!(find(&functions[0], Opcode::Call).is_some());
}

#[test]
fn an_invalid_callee_is_left_for_compile_to_report() {
    let mut functions = parse(&[CALLER, &callee("", "v1 = ineg v0")]);
    let (options, before) = (sealing(&functions), functions.clone());
    Optimizer::new(Preset::None).optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default());
    assert_eq!(functions, before);
}

#[test]
fn an_assumed_summary_reaches_the_callers_of_callers() {
    let reloading = CALLER.replace("v1 = call fn0(v0)", "store v0, v0\nv2 = call fn0(v0)\nv1 = load.i64 v0");
    let never_inlined = forwarder().replace("fn0 =", "ss0 = explicit_slot 8, key = 1\nfn0 =");
    for (summary, is_forwarded) in [(Summary::default(), false), (Summary::default().writes_no_memory(), true)] {
        let mut functions = parse(&[&reloading, &never_inlined]);
        let options = sealing(&functions).assume(UserFuncName::testcase("unknown"), summary);
        Optimizer::default().optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default());
        assert_eq!(find(&functions[0], Opcode::Load).is_none(), is_forwarded, "{}", functions[0]);
    }
}

#[test]
fn a_deep_chain_of_doubling_calls_takes_little_stack_and_space() {
    let link = |number: usize| {
        let caller = CALLER.replace("%caller", &format!("%f{number}")).replace("%callee", &format!("%f{}", number + 1));
        caller.replace("ss0 = explicit_slot 8", "").replace("return v1", "v2 = call fn0(v1)\nreturn v2")
    };
    let mut functions = parse(&[&(0..2000).map(link).collect::<String>(), &identity().replace("%callee", "%f2000")]);
    let small_stack = std::thread::Builder::new().stack_size(128 << 10);
    let work = move || (inline(&mut functions), functions.iter().map(|func| func.dfg.num_blocks()).max());
    let (inlined, most_blocks) = small_stack.spawn(work).unwrap().join().unwrap();
    assert_eq!(inlined[1999], 2);
    assert!(most_blocks < Some(2000), "{most_blocks:?}");
}

/// `steps` multiplications, on values from `first` on.
fn work(first: usize, steps: usize) -> String {
    (first..first + steps).map(|number| format!("v{number} = imul v0, v0\n")).collect()
}

#[test]
fn a_path_that_ends_in_a_trap_or_never_returns_counts_for_little() {
    const ABORT: &str = "function %abort() tail {\nblock0:\nv0 = get_stack_pointer.i64\ntrap user1\n}";
    let steps = work(1, 2 * largest_inlined(CALLER));
    let inlined = |ending: &str| {
        let body =
            format!("brif v0, block1, block2\nblock1:\nreturn v0\nblock2:\n{steps}jump block3\nblock3:\n{ending}");
        inline(&mut parse(&[CALLER, &callee("fn0 = %abort() tail", &body), ABORT]))[0]
    };
    assert_eq!(["return v1", "trap user1", "call fn0()\nreturn v1"].map(inlined), [0, 1, 1]);

    let failing = CALLER.replace("return v1", "trap user1");
    assert!(is_inlined(CALLER, &arithmetic(10)) && !is_inlined(&failing, &arithmetic(10)));
}

#[test]
fn a_loop_is_warm_though_the_program_ends_after_it() {
    let looping = "jump block1\nblock1:\nv1 = call fn0(v0)\nbrif v1, block1, block2\nblock2:\ntrap user1";
    assert!(is_inlined(&CALLER.replace("v1 = call fn0(v0)\n    return v1", looping), &arithmetic(10)));
}

#[test]
fn a_call_is_judged_again_once_its_argument_is_known() {
    let decided = format!("brif v0, block1, block2\nblock1:\nreturn v0\nblock2:\n{}", work(1, 1));
    let chain: String = (1..largest_inlined(CALLER) + 2).map(|n| format!("v{} = imul v{n}, v0\n", n + 1)).collect();
    let last = chain.lines().count() + 1;
    let large = callee("", &format!("{decided}{chain}return v{last}"));
    assert!(!is_inlined(CALLER, &large));

    let one = "function %one() -> i64 tail {\nblock0:\nv0 = iconst.i64 1\nreturn v0\n}";
    let caller = CALLER.replace("block0(v0: i64):", "fn1 = %one() -> i64 tail\nblock0(v9: i64):\nv0 = call fn1()");
    let mut functions = parse(&[&caller, &large, one]);
    let options = sealing(&functions);
    Optimizer::default().optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default());
    assert_eq!((find(&functions[0], Opcode::Call), find(&functions[0], Opcode::Imul)), (None, None));
}

/// With all functions local but the first, the calls inlined into each and whether it is unused.
fn with_locals(parts: &[&str]) -> Vec<(u64, bool)> {
    let mut functions = parse(parts);
    let options = ModuleOptions::default().local(functions[1..].iter().map(|func| func.name.clone()));
    let reports =
        Optimizer::new(Preset::None).optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default());
    reports.iter().map(|report| (report.count("(inline)"), report.is_unused())).collect()
}

#[test]
fn a_local_functions_only_call_is_inlined() {
    let large = arithmetic(500);
    assert!(!is_inlined(CALLER, &large));
    assert_eq!(with_locals(&[CALLER, &large]), [(1, false), (0, true)]);
    let twice = CALLER.replace("return v1", "v2 = call fn0(v1)\nreturn v2");
    assert_eq!(with_locals(&[&twice, &large]), [(0, false), (0, false)]);
}

#[test]
fn a_helper_does_not_swallow_its_slow_path() {
    let twice = CALLER.replace("return v1", "v2 = call fn0(v1)\nreturn v2");
    let slow = arithmetic(500).replace("%callee", "%unknown");
    assert_eq!(with_locals(&[&twice, &forwarder(), &slow]), [(2, false), (0, true), (0, false)]);
}

#[test]
fn a_local_function_is_used_while_its_address_is() {
    for (declaration, address) in [("", "func_addr.i64 fn0"), ("gv0 = symbol %callee", "symbol_value.i64 gv0")] {
        let caller = CALLER.replace("ss0 = explicit_slot 8", declaration);
        let caller = caller.replace("return v1", &format!("v2 = {address}\nreturn v2"));
        assert_eq!(with_locals(&[&caller, &identity()]), [(1, false), (0, false)]);
    }
    let patching =
        "function %caller() {\nfn0 = colocated patchable %callee() preserve_all\nblock0:\ncall fn0()\nreturn\n}";
    let patched = "function %callee() preserve_all {\nblock0:\nreturn\n}";
    assert_eq!(with_locals(&[patching, patched]), [(0, false), (0, false)]);
}

#[test]
fn a_late_rule_sees_only_the_functions_that_are_left_and_can_bring_one_back() {
    let text = "contract X = call %twice(A) => X = iadd A, A\nphase last at 85, late\n\
                rule use_twice in last X = iadd A, A => X = call %twice(A)";
    let rules = Rules::parse("late.rules", text).unwrap();
    let optimizer = Optimizer::builder().preset(Preset::None).unproved_rules(rules).build().unwrap();
    let doubling = callee("fn0 = %twice(i64) -> i64 tail", "v1 = iadd v0, v0\nreturn v1");
    let twice = callee("", "v1 = iconst.i64 1\nv2 = ishl v0, v1\nreturn v2").replace("%callee", "%twice");
    let mut functions = parse(&[CALLER, &doubling, &twice]);
    let options = ModuleOptions::default().local(functions[1..].iter().map(|func| func.name.clone()));
    let reports = optimizer.optimize_module(&mut functions, &*isa(), &options, &mut Workspace::default());
    let outcomes: Vec<_> = reports.iter().map(|report| (report.count("use_twice"), report.is_unused())).collect();
    assert_eq!(outcomes, [(1, false), (0, true), (0, false)]);
}

#[test]
fn local_functions_that_only_call_each_other_are_not_optimized() {
    let (root, cycle) = (identity().replace("%callee", "%root"), forwarder().replace("%unknown", "%caller"));
    assert_eq!(with_locals(&[&root, CALLER, &cycle]), [(0, false), (0, true), (0, true)]);
}

#[test]
fn the_output_is_the_same_for_any_number_of_threads() {
    const COUNT: usize = 120;
    let mut random = fastrand::Rng::with_seed(1);
    let mut function = |number: usize| {
        // Mostly calls to later functions, with a few that close cycles.
        let mut callee = || if random.u8(..10) == 0 { random.usize(..COUNT) } else { random.usize(number..2 * COUNT) };
        let declarations = format!("fn0 = %f{} (i64) -> i64 tail\nfn1 = %f{} (i64) -> i64 tail", callee(), callee());
        let body = format!("{}v20 = call fn0(v1)\nv21 = call fn1(v20)\nreturn v21", work(1, random.usize(1..12)));
        self::callee(&declarations, &body).replace("%callee", &format!("%f{number}"))
    };
    let original = parse(&[&(0..COUNT).map(&mut function).collect::<String>()]);
    // The first budget runs out, and the second lets all threads work.
    let [scarce, ample] = [10, 10_000].map(|percent| {
        let [one, others @ ..] = [1, 2, 3, 8].map(|threads| {
            let mut functions = original.clone();
            (inline_with(&mut functions, &sealing(&original).growth_percent(percent).threads(threads)), functions)
        });
        assert!(others.iter().all(|other| *other == one));
        one.0.iter().sum::<u64>()
    });
    assert!(0 < scarce && scarce < ample, "{scarce} {ample}");
}

#[test]
fn threads_are_started_only_on_request_and_their_panics_reach_the_host() {
    let rule = "rule watched X = imul A, B => X = imul B, A filtered through host(watch)";
    let texts: Vec<_> = (0..8).map(|number| arithmetic(1).replace("%callee", &format!("%f{number}"))).collect();
    let run = |options: ModuleOptions, watch: Box<dyn Fn() + Send + Sync>| {
        let builder = Optimizer::builder().preset(Preset::None).unproved_rules(Rules::parse("watch", rule).unwrap());
        let declining = move |_: &Candidate<'_>| {
            watch();
            false
        };
        let optimizer = builder.heuristic("watch", declining).build().unwrap();
        optimizer.optimize_module(&mut parse(&[&texts.concat()]), &*isa(), &options, &mut Workspace::default());
    };
    let (sender, seen) = std::sync::mpsc::channel();
    run(ModuleOptions::default(), Box::new(move || sender.send(std::thread::current().id()).unwrap()));
    assert_eq!(seen.try_iter().collect::<HashSet<_>>(), HashSet::from([std::thread::current().id()]));

    let panicking = || run(ModuleOptions::default().threads(3), Box::new(|| panic!("in a heuristic")));
    assert_eq!(std::panic::catch_unwind(panicking).unwrap_err().downcast_ref(), Some(&"in a heuristic"));
}

#[test]
fn a_module_with_no_calls_to_small_leaves_grows_only_in_loops() {
    let call = "v1 = call fn0(v0)";
    let looping = CALLER.replace(call, &format!("jump block1\nblock1:\n{call}\nbrif v1, block1, block2\nblock2:"));
    let callers: String = (0..100).map(|number| CALLER.replace("%caller", &format!("%caller{number}"))).collect();
    let original = parse(&[&looping, &callers, &forwarder().replace("return", &format!("{}return", work(2, 10)))]);
    assert_eq!(inline(&mut original.clone())[..2], [1, 0]);
    assert_eq!(inline_with(&mut original.clone(), &sealing(&original).growth_percent(100))[..2], [1, 1]);
    assert_eq!(inline(&mut parse(&[&looping, &callers, &arithmetic(10)]))[..2], [1, 1]);
}
