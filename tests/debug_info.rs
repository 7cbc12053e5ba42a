//! What a debugger needs survives the rewrites.
#![cfg(feature = "filetest")]

use clif_rules::filetest::ClifFile;
use clif_rules::{Optimizer, Workspace};
use cranelift_codegen::ir::{RelSourceLoc, Value, ValueLabel, ValueLabelAssignments, ValueLabelStart};

#[test]
fn the_label_of_a_promoted_load_moves_to_the_value_that_replaces_it() {
    let text = "function %f(i32) -> i32 {
        ss0 = explicit_slot 4
    block0(v0: i32):
        v1 = stack_addr.i64 ss0
        store notrap v0, v1
        v2 = load.i32 notrap v1
        return v2
    }";
    let mut file = ClifFile::parse("labels.clif", text).unwrap();
    let (isa, func) = (file.isa(), &mut file.functions[0]);
    let start = |label| ValueLabelStart { from: RelSourceLoc::new(label), label: ValueLabel::from_u32(label) };
    let labelled = |value, label| (Value::from_u32(value), ValueLabelAssignments::Starts(vec![start(label)]));
    func.dfg.values_labels = Some([labelled(0, 1), labelled(2, 2)].into());

    assert_eq!(Optimizer::default().optimize(func, &*isa, &mut Workspace::default()).count("promote_slot"), 1);
    func.dfg.resolve_all_aliases();
    let both = ValueLabelAssignments::Starts(vec![start(1), start(2)]);
    assert_eq!(func.dfg.values_labels, Some([(Value::from_u32(0), both)].into()));
}
