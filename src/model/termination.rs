//! Finds the loops that count their way to an end.
//!
//! Every edge that leads back starts out with the trait `SPINS`. It loses it if no run can take the back edges of its
//! header for ever. That is so if they all add one constant to a parameter, and all come after one test of that
//! counter against a bound that the loop does not change. The counter meets every multiple of the lowest set bit of
//! its step, so it is enough that the test fails for so many values in a row.

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Function, InstructionData, Opcode, Value};
use smallvec::SmallVec;

use super::effects::{BACK_EDGE, COPY, MERGE, SPINS};
use super::{Model, View, is_word, truncate};
use crate::logic::Node;

/// How many additions may lie between a counter and its next value, and how many blocks between a test and a back edge.
const MOST_ADDITIONS: usize = 4;
const MOST_BLOCKS: usize = 32;

impl Model {
    pub(super) fn find_counted_loops(&mut self, func: &Function) {
        for position in self.blocks.keys() {
            let head = self.blocks[position].first_node;
            if self.traits(head).meets(MERGE) {
                // Each edge to a merge is followed by its copy.
                let edges = self.graph.ahead(head, true).map(|copy| copy - 1);
                let back_edges: SmallVec<[Node; 4]> =
                    edges.filter(|edge| self.traits(*edge).meets(BACK_EDGE)).collect();
                if !back_edges.is_empty() && (View { func, model: self }).is_counted(head, &back_edges) {
                    back_edges.iter().for_each(|edge| self.traits[*edge as usize] &= !SPINS);
                }
            }
        }
    }
}

impl View<'_> {
    fn is_counted(self, head: Node, back_edges: &[Node]) -> bool {
        let model = self.model;
        let header = model.point(head).block;
        let above = std::iter::successors(Some(model.point(back_edges[0]).block), |block| {
            (*block > header).then(|| model.dominators.parent(*block))
        });
        let branches = above.take(MOST_BLOCKS).map(|block| model.blocks[block].last_node);
        let mut edges = branches
            .filter(|branch| model.point(*branch).opcode == Opcode::Brif && model.precedes(head, *branch))
            .flat_map(|branch| model.graph.ahead(branch, false));
        back_edges.iter().all(|edge| model.precedes(head, *edge))
            && edges.any(|stays| {
                back_edges.iter().all(|edge| *edge == stays || self.dominates(stays, *edge))
                    && self.fails_in_time(stays, head, back_edges) == Some(true)
            })
    }

    /// Whether the test that leads to the edge `stays` is sure to fail on some trip.
    fn fails_in_time(self, stays: Node, head: Node, back_edges: &[Node]) -> Option<bool> {
        let model = self.model;
        let tested = model.leading_operands(stays)?[0];
        let tested = self.operands_of(tested, Opcode::Uextend).map_or(tested, |operands| operands[0]);
        let ways: SmallVec<[_; 2]> =
            match (self.operands_of(tested, Opcode::Icmp), self.func.dfg.value_def(tested).inst()) {
                (Some([a, b]), Some(icmp)) => {
                    let condition = self.func.dfg.insts[icmp].cond_code()?;
                    [(condition, a, Some(b)), (condition.swap_args(), b, Some(a))].into()
                }
                _ => [(IntCC::NotEqual, tested, None)].into_iter().collect(),
            };
        Some(ways.into_iter().any(|(condition, compared, bound)| {
            let condition = if model.point(stays).edge == 0 { condition } else { condition.complement() };
            let constant = bound.map_or(Some(0), |bound| self.constant(bound));
            let is_fixed = constant.is_some() || bound.is_some_and(|bound| model.is_available(bound, head));
            let (counter, width) = (self.split_sum(compared).0, model.type_of(compared).bits());
            let step = (is_fixed && model.def(counter) == head).then(|| self.step(counter, back_edges)).flatten();
            step.is_some_and(|step| failing_values(condition, constant, width) >= 1 << step.trailing_zeros())
        }))
    }

    /// What every back edge adds to `counter`, unless that is nothing.
    fn step(self, counter: Value, back_edges: &[Node]) -> Option<u64> {
        let ty = Some(self.model.type_of(counter)).filter(|ty| is_word(*ty))?;
        let mut steps = back_edges.iter().map(|edge| {
            debug_assert!(self.model.traits(edge + 1).meets(COPY));
            let (base, step) = self.split_sum(self.argument(*edge, counter)?);
            (base == counter).then_some(truncate(step, ty))
        });
        let first = steps.next()?.filter(|step| *step != 0)?;
        steps.all(|step| step == Some(first)).then_some(first)
    }

    /// `value` as another plus a constant.
    fn split_sum(self, mut value: Value) -> (Value, u64) {
        let mut sum = 0u64;
        for _ in 0..MOST_ADDITIONS {
            let added = self.operands_of(value, Opcode::Iadd);
            let added =
                added.and_then(|[a, b]| self.constant(b).map(|b| (a, b)).or_else(|| Some((b, self.constant(a)?))));
            let subtracted =
                || self.operands_of(value, Opcode::Isub).and_then(|[a, b]| Some((a, self.constant(b)?.wrapping_neg())));
            let Some((base, distance)) = added.or_else(subtracted) else { break };
            (value, sum) = (base, sum.wrapping_add(distance));
        }
        (value, sum)
    }

    pub(super) fn operands_of(self, value: Value, opcode: Opcode) -> Option<[Value; 2]> {
        let (point, _) = self.model.definition(value).filter(|(point, _)| point.opcode == opcode)?;
        Some(point.leading_operands()?.map(|operand| self.model.current(operand)))
    }

    fn constant(self, value: Value) -> Option<u64> {
        match self.func.dfg.insts[self.model.definition(value)?.0.inst] {
            InstructionData::UnaryImm { imm, .. } => Some(imm.bits() as u64),
            _ => None,
        }
    }
}

/// For how many consecutive values of `X`, at least, `icmp condition X, bound` is false. They have `width` bits.
fn failing_values(condition: IntCC, bound: Option<u64>, width: u32) -> u128 {
    let greatest = u128::MAX >> (128 - width);
    let sign = u128::from(condition != condition.unsigned()) << (width - 1);
    let bound = bound.map(|bound| u128::from(bound) ^ sign);
    let [below, above] = bound.map_or([0; 2], |bound| [bound, greatest - bound]);
    match condition.unsigned() {
        IntCC::Equal => greatest,
        IntCC::NotEqual => 1,
        IntCC::UnsignedLessThan => above + 1,
        IntCC::UnsignedLessThanOrEqual => above,
        IntCC::UnsignedGreaterThan => below + 1,
        _ => below,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::semantics::{Bits, Known};

    #[test]
    fn a_counter_that_is_said_to_end_its_loop_does() {
        let byte = |bits: u8| Known::constant(bits.into(), 8);
        let (mut ending, bounds) = (0, [0, 1, 3, 4, 126, 127, 128, 131, 252, 254, 255]);
        for (&condition, bound) in IntCC::all().iter().flat_map(|condition| bounds.map(|bound| (condition, bound))) {
            for (step, known) in
                [1u8, 2, 4, 12, 128, 255].into_iter().flat_map(|step| [(step, None), (step, Some(bound))])
            {
                if failing_values(condition, known.map(u64::from), 8) >= 1 << step.trailing_zeros() {
                    let fails = |value: u8| byte(value).compare(condition, &byte(bound)).bits == 0;
                    let ends = |start: u8| (0..=255u8).any(|trip| fails(start.wrapping_add(trip.wrapping_mul(step))));
                    assert!((0..=255).all(ends), "{condition} {bound}, step {step}");
                    ending += 1;
                }
            }
        }
        assert!(ending > 500);
    }
}
