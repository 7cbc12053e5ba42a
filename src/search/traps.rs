//! Gives a trap that is made early the source location of the instruction that would have made it.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Search;
use super::edits::{Operation, Place};
use crate::logic::Node;
use crate::model::Datum;
use crate::model::effects::{self, MAY_TRAP};

impl Search<'_> {
    /// The node whose source location `operations` take at `node`. Nothing if they may trap in place of several
    /// instructions with different locations, since a trap could then name code that was not going to run.
    pub(super) fn origin_of_traps(&mut self, node: Node, place: Place, operations: &Range<u32>) -> Option<Node> {
        let (func, model, edits) = (self.view.func, self.view.model, &self.state.edits);
        let may_trap = |operation: &Operation| match (operation, edits.emitted(operation)) {
            (_, Some(new)) => {
                effects::of_opcode(new.opcode).meets(MAY_TRAP) || matches!(new.prefix, Some(Datum::Trap(Some(_))))
            }
            (Operation::Repeat { inst, .. }, _) => func.dfg.insts[*inst].opcode().can_trap(),
            _ => false,
        };
        if func.srclocs.is_empty()
            || model.traits(node).meets(MAY_TRAP)
            || !edits.operations(operations).iter().any(may_trap)
        {
            return Some(self.state.origin);
        }
        // A proof lets a trap pass nothing else that may trap, so the first on each path is the one that it stands for.
        let location = |node: Node| func.srclocs[model.point(node).inst];
        let (mut origin, mut pending, mut seen) =
            ((place != Place::Edge).then_some(node), vec![node], FxHashSet::default());
        while let Some(next) = pending.pop() {
            if self.out_of_steps() {
                return None;
            } else if !model.traits(next).meets(MAY_TRAP) {
                pending.extend(model.graph.ahead(next, false).filter(|later| seen.insert(*later)));
            } else if location(*origin.get_or_insert(next)) != location(next) {
                return None;
            }
        }
        origin.or(Some(self.state.origin))
    }
}
