//! What the JIT comparison notices, and what it survives. Nothing here starts a command, so it runs in an emulator too.
#![cfg(feature = "filetest")]

use clif_rules::filetest::{Options, Verdict, find_counterexample, run_filetest};
use clif_rules::{Builder, Optimizer, Preset, Rules};

fn only(rule: &str) -> Builder {
    let builder = Optimizer::builder().preset(Preset::None);
    if rule.is_empty() { builder } else { builder.unproved_rules(Rules::parse("test.rules", rule).unwrap()) }
}

fn run(filetest: &str, rule: &str) -> Verdict {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, filetest).unwrap();
    run_filetest(file.path(), &only(rule), Options::default())
}

#[track_caller]
fn assert_fails(filetest: &str, rule: &str, cause: &str) {
    match run(filetest, rule) {
        Verdict::Failed(message) => assert!(message.contains(cause), "{message}"),
        other => panic!("{other:?}"),
    }
}

/// A filetest whose function has the parameters `v0: i64, v1: i32`, and whose run line is line 9 or later.
fn program(body: &str, run_line: &str) -> String {
    format!(
        "test run
        function %f(i64, i32) -> i32 {{
            ss0 = explicit_slot 4
            fn0 = %outside(i32)
            fn1 = %f(i64, i32) -> i32
        block0(v0: i64, v1: i32):
            {}
        }}
        ; {run_line}",
        body.replace("; ", "\n")
    )
}

const DROP_STORES: &str = "rule wrong store _, L => skip";

#[test]
fn sees_a_wrong_result() {
    let filetest = program("v2 = iadd v1, v1; return v2", "run: %f(mem, 3) == 6");
    let cause = "%f(mem, 3): the original returns 6, but the optimized code at opt_level=none returns 9";
    assert_fails(&filetest, "rule wrong X = iadd A, B => X = imul A, B", cause);
}

#[test]
fn sees_memory_at_a_return_a_trap_and_an_endless_loop() {
    for (end, expected) in
        [("return v1", "== 77"), ("trap user1", "traps user1"), ("jump block1; block1:; jump block1", "loops")]
    {
        let filetest = program(&format!("store v1, v0+8; {end}"), &format!("run: %f(mem, 77) {expected}"));
        assert!(matches!(run(&filetest, ""), Verdict::Passed { .. }));
        assert_fails(&filetest, DROP_STORES, "with 0x4d at mem+8, but");
    }
}

#[test]
fn sees_memory_at_a_call() {
    let filetest =
        program("store v1, v0; call fn0(v1); istore16 v1, v0; istore16 v1, v0+2; return v1", "print: %f(mem, 7)");
    assert_fails(&filetest, DROP_STORES, "calls it with other contents in memory");
}

#[test]
fn sees_calls_and_their_arguments() {
    let filetest = program("v2 = ineg v1; call fn0(v2); return v1", "run: %f(mem, 5) == 5");
    assert_fails(&filetest, "rule wrong X = ineg A => X = A", "calls %outside(-5), but");
    assert_fails(&filetest, "rule wrong call ... => skip", "makes 1 outside calls, but");
}

#[test]
fn sees_the_trap_code() {
    let filetest = program("trapz v1, user1; trapz v1, user2; return v1", "run: %f(mem, 0) traps user1");
    assert_fails(
        &filetest,
        "rule wrong trapz X, _ => skip if EX EF stmt(trapz X, _)",
        "at opt_level=none traps with user2",
    );
}

#[test]
fn sees_a_stale_root() {
    let body =
        "v2 = stack_addr.i64 ss0; store v1, v2; call fn0(v1), stack_map=[i32 @ ss0+0]; v3 = load.i32 v2; return v3";
    let filetest = program(body, "run: %f(mem, 16) == 24");
    assert!(matches!(run(&filetest, ""), Verdict::Passed { .. }));
    let rule = "rule wrong stmt(store V, L) saving T := V followed by true until X = load L => X = T";
    assert_fails(&filetest, rule, "returns 16");
}

#[test]
fn sees_a_trap_that_names_code_which_never_ran() {
    let arms =
        "brif v1, block1, block2; block1:; @20 trapz v0, user1; return v1; block2:; @30 trapz v0, user1; return v1";
    let filetest = program(&format!("@10 jump block3; block3:; {arms}"), "run: %f(0, 0) traps user1");
    // The check takes the place, and the source location, of a statement that cannot trap.
    let filetest = filetest.replace("@10 jump", "@10 v2 = ineg v0\njump");
    let rule = "rule wrong X = ineg A => trapz A, user1 then X = A";
    assert_fails(&filetest, rule, "traps with user1 at @0030, but the trap in the optimized code");
}

#[test]
fn allows_a_trap_to_name_the_next_access_that_would_have_trapped() {
    let filetest = program(
        "@10 store v1, v0; @18 v2 = load.i32 user1 v0; @20 store v1, v0; return v1",
        "run: %f(0, 1) traps heap_oob",
    );
    let verdict = run(&filetest, "rule first store _, L => skip if AX loads  also X = load _ => skip");
    assert!(matches!(&verdict, Verdict::Passed { report, .. } if report.total() == 2), "{verdict:?}");
}

#[test]
fn tells_the_mistakes_of_cranelift_from_those_of_the_optimizer() {
    // Cranelift forwards a load without a region past a store that has one, unless a store without one is between.
    let filetest = |between: &str| {
        let body = format!("v2 = load.i32 v0; store region0 v1, v0; {between}; v3 = load.i32 v0; return v3");
        program(&body, "run: %f(mem, 7) == 7").replace("ss0 =", "region0 = 0 \"heap\"\nss0 =")
    };
    let stock_faults = |filetest: &str| match run(filetest, "") {
        Verdict::Passed { stock_faults, .. } => stock_faults,
        other => panic!("{other:?}"),
    };
    assert!(stock_faults(&filetest(""))[0].contains("stock Cranelift disagrees with itself"));
    assert_eq!(stock_faults(&filetest("store v1, v0+8")), [""; 0]);
    assert_fails(&filetest(""), DROP_STORES, "at opt_level=none returns");
}

#[test]
fn compiles_the_output_for_each_target_that_takes_the_input() {
    let filetest = |target: &str| {
        let body = "block0(v0: i128):\nv1 = iadd v0, v0\nreturn v1";
        format!("test compile\ntarget {target}\nfunction %f(i128) -> i128 tail {{\n{body}\n}}")
    };
    let rule = "rule wide X = iadd A, B => X = udiv A, B";
    assert_fails(&filetest("riscv64"), rule, "cannot compile %f for riscv64");
    let unsupported = filetest("riscv64").replace("iadd", "urem");
    assert!(matches!(run(&unsupported, &rule.replace("iadd", "urem")), Verdict::Passed { .. }));
}

#[test]
fn holds_the_original_to_its_line() {
    let cause = ":9: %f(mem, 1): the original returns 1, but the line says it returns 2";
    assert_fails(&program("return v1", "run: %f(mem, 1) == 2"), "", cause);
    assert_fails(&program("return v1", "run: %f(mem, 1) != 1"), "", "something other than 1");
    assert_fails(&program("return v1", "run: %f(mem, 1) traps int_divz"), "", "says it traps with int_divz");
    assert_fails(&program("return v1", "run: %f(mem, 1) loops"), "", "says it does not end");
}

#[test]
fn survives_a_wild_store_and_a_stack_overflow() {
    assert_fails(&program("store notrap v1, v0; return v1", "print: %f(8, 1)"), "", "crashes with signal");
    assert_fails(&program("v2 = call fn1(v0, v1); return v2", "print: %f(0, 1)"), "", "crashes with signal");
}

#[test]
fn refuses_directives_that_would_check_nothing() {
    let plain = |directive: &str| program("return v1", directive);
    assert_fails(&plain("check: iadd"), "", ":9: `; check:` needs `test rules`");
    assert_fails(&plain("preset: none"), "", "belongs before the first function");
    assert_fails(&plain("never: forward_laod"), "", "did you mean `forward_load`?");
    assert_fails(&plain("never: forward_load"), "", "is not enabled");
    assert_fails(&plain("run: %f(mem, 1) = 1"), "", ":9: bad run line");
    assert_fails(&plain("run: %f(mem, 1) traps oops"), "", "`oops` is not a trap code");
    assert_fails(&format!("; fires: x\n{}", plain("")), "", ":1: `; fires:` belongs after its function");
}

#[test]
fn checks_the_text_and_the_report() {
    let rule = "rule double X = iadd A, A => X = ishl A, 1";
    let filetest = |directive: &str| format!("test rules\n{}", program("v2 = iadd v1, v1; return v2", directive));
    assert!(matches!(run(&filetest("check: ishl\n; fires: double"), rule), Verdict::Passed { .. }));
    assert_fails(&filetest("check: iadd"), rule, "fails its checks");
    assert_fails(&filetest("never: double"), rule, "`double` fired in %f");
    assert_fails(&filetest("fires: double").replace("iadd", "imul"), rule, "`double` did not fire in %f");
}

#[test]
fn skips_only_what_this_host_cannot_run() {
    let filetest = program("return v1", "run: %f(mem, 1) == 1").replace("test run", "test run\ntarget s390x");
    assert!(matches!(run(&filetest, ""), Verdict::Skipped(reason) if reason.contains("no target of the file")));
}

#[test]
fn finds_and_confirms_counterexamples() {
    let aliasing = "function %f(i64, i64, i32) -> i32 {
        block0(v0: i64, v1: i64, v2: i32):
            store v2, v0
            istore8 v1, v1
            v3 = load.i32 v0
            return v3
        }";
    for (clif, rule) in [
        (aliasing.into(), "rule wrong stmt(store V, L) saving T := V followed by true until X = load L => X = T"),
        (program("v2 = iconst.i32 -1; v3 = sdiv v1, v2; return v3", ""), "rule wrong X = sdiv A, -1 => X = ineg A"),
        (program("store notrap v1, v0; jump block1; block1:; jump block1", ""), DROP_STORES),
    ] {
        let found = find_counterexample(&clif, &only(rule).build().unwrap()).unwrap().expect(rule);
        assert!(matches!(run(&found.filetest, ""), Verdict::Passed { .. }), "{}", found.filetest);
        assert_fails(&found.filetest, rule, &found.difference);
    }
    let sound = only("rule double X = iadd A, A => X = ishl A, 1").build().unwrap();
    assert!(find_counterexample(&program("v2 = iadd v1, v1; return v2", ""), &sound).unwrap().is_none());
}
