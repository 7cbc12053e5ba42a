//! The contracts of `borrows` and `lends`, for every way of passing a pointer to a callee with every summary.
#![cfg(feature = "filetest")]

use clif_rules::{Callee, Optimizer, Preset, Summary, Workspace};
use cranelift_codegen::ir::{FuncRef, Function, LibCall, SigRef};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings;

const ARGUMENTS: usize = 3;

/// Bit `n` of `passed` puts the pointer in argument `n`, and that of `borrowed` says that the callee does not keep it.
struct Call {
    passed: usize,
    borrowed: usize,
    writes: bool,
}

impl Call {
    fn all() -> impl Iterator<Item = Call> {
        let sets = || 0..1 << ARGUMENTS;
        let pairs = sets().flat_map(move |passed| sets().map(move |borrowed| (passed, borrowed)));
        pairs.flat_map(|(passed, borrowed)| [false, true].map(|writes| Call { passed, borrowed, writes }))
    }

    fn keeps_pointer(&self) -> bool {
        self.passed & !self.borrowed != 0
    }

    fn callees(&self) -> [(FuncRef, Summary); 1] {
        let start = if self.writes { Summary::default() } else { Summary::default().writes_no_memory() };
        let borrowed = (0..ARGUMENTS).filter(|argument| self.borrowed >> argument & 1 == 1);
        [(FuncRef::from_u32(0), borrowed.fold(start, Summary::does_not_keep))]
    }

    /// A function that makes the call between `before` and `after`, with `pointer` for the pointer.
    fn inside(&self, before: &str, pointer: &str, after: &str) -> Function {
        let arguments: Vec<_> =
            (0..ARGUMENTS).map(|n| if self.passed >> n & 1 == 1 { pointer } else { "v1" }).collect();
        let text = format!(
            "function %caller(i64) -> i64 {{
                ss0 = explicit_slot 8
                fn0 = %callee(i64, i64, i64)
            block0(v0: i64):
                v1 = iconst.i64 7
                {before}
                call fn0({})
                {after}
            }}",
            arguments.join(", ")
        );
        cranelift_reader::parse_functions(&text).unwrap().remove(0)
    }
}

fn host() -> OwnedTargetIsa {
    cranelift_native::builder().unwrap().finish(settings::Flags::new(settings::builder())).unwrap()
}

#[test]
fn a_call_that_borrows_a_slot_may_read_it_and_write_it_if_it_writes_at_all() {
    let (optimizer, isa, mut workspace) = (Optimizer::new(Preset::Fast), host(), Workspace::default());
    for call in Call::all() {
        let mut func = call.inside("v2 = stack_addr.i64 ss0\nstore v0, v2", "v2", "v3 = load.i64 v2\nreturn v3");
        let report = optimizer.optimize_with_summaries(&mut func, &*isa, &call.callees(), &mut workspace);
        let is_unchanged = !call.keeps_pointer() && (call.passed == 0 || !call.writes);
        assert_eq!(report.count("promote_slot") == 1, is_unchanged, "{func}");
        assert_eq!(report.count("unread_store") == 1, call.passed == 0, "{func}");
    }
}

#[test]
fn a_pointer_is_lent_only_if_no_argument_that_holds_it_is_kept() {
    let (optimizer, isa, mut workspace) = (Optimizer::new(Preset::None), host(), Workspace::default());
    for call in Call::all() {
        let func = call.inside("", "v0", "return v1");
        let summary = optimizer.summarize(&func, &*isa, &call.callees(), &mut workspace);
        assert_eq!(summary == summary.does_not_keep(0), !call.keeps_pointer(), "{func}");
    }
}

#[test]
fn a_summary_holds_for_the_libcall_address_or_signature_that_it_names_and_no_other() {
    let around = |call: &str| {
        let text = format!(
            "function %caller(i64, f64) -> i64 {{
                sig0 = (i64)
                sig1 = (f64)
                fn0 = %ElfTlsGetAddr sig0
                fn1 = %Probestack sig0
            block0(v0: i64, v1: f64):
                v2 = iconst.i64 0x1000
                v3 = iconst.i64 0x2000
                v4 = load.i64 v0
                {call}
                v5 = load.i64 v0
                v6 = imul v4, v5
                return v6
            }}"
        );
        cranelift_reader::parse_functions(&text).unwrap().remove(0)
    };
    let signature = around("").dfg.signatures[SigRef::from_u32(0)].clone();
    for (callee, named, other) in [
        (Callee::LibCall(LibCall::ElfTlsGetAddr), "call fn0(v0)", "call fn1(v0)"),
        (Callee::Address(0x1000), "call_indirect sig0, v2(v0)", "call_indirect sig0, v3(v0)"),
        (Callee::Signature(signature), "call_indirect sig0, v4(v0)", "call_indirect sig1, v4(v1)"),
    ] {
        let optimizer = Optimizer::builder().assume(callee, Summary::default().writes_no_memory()).build().unwrap();
        for (call, forwarded) in [(named, 1), (other, 0)] {
            let report = optimizer.optimize(&mut around(call), &*host(), &mut Workspace::default());
            assert_eq!(report.count("forward_load"), forwarded, "{call}");
        }
    }
}
