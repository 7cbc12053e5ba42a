//! Carries value labels, which tell a debugger where a variable is, over to the values that replace theirs.

use cranelift_codegen::ir::{Function, Value, ValueLabelAssignments};

/// Cranelift drops the labels of an alias.
pub(crate) fn move_labels_off_aliases(func: &mut Function) {
    let labelled = func.dfg.values_labels.iter().flat_map(|labels| labels.keys().copied());
    let resolved = labelled.filter(|value| func.dfg.value_is_alias(*value));
    let moves: Vec<_> = resolved.map(|old| (old, func.dfg.resolve_aliases(old))).collect();
    moves.into_iter().for_each(|(old, new)| copy_labels(func, old, new));
}

/// Gives `new` the labels of `old`, beside its own.
pub(super) fn copy_labels(func: &mut Function, old: Value, new: Value) {
    let Some(labels) = &mut func.dfg.values_labels else { return };
    // As far as Cranelift follows them.
    let starts_of = |value| {
        let next = |own: &&ValueLabelAssignments| match own {
            ValueLabelAssignments::Alias { value, .. } => labels.get(value),
            ValueLabelAssignments::Starts(_) => None,
        };
        match std::iter::successors(labels.get(&value), next).take(10).last() {
            Some(ValueLabelAssignments::Starts(starts)) => starts.clone(),
            _ => Vec::new(),
        }
    };
    let (mut starts, added) = (starts_of(new), starts_of(old));
    if !added.is_empty() {
        let known = starts.len();
        for start in added {
            if !starts[..known].contains(&start) {
                starts.push(start);
            }
        }
        labels.insert(new, ValueLabelAssignments::Starts(starts));
    }
}
