//! Counts the uses of values, and makes operands look through aliases. This is the only change that a build makes to
//! the function.

use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{Function, Inst, Value};

use super::effects::{BRANCH, CALL, JUMP, Traits};
use super::view::destinations;
use super::{Model, NONE, Point, ValueFacts};

impl Model {
    /// Counts a use of one of the operands in `point`, and makes that look through aliases.
    #[inline(always)]
    pub(super) fn use_operand(&mut self, func: &mut Function, point: &mut Point, index: usize) -> ValueFacts {
        let mut facts = &mut self.values[point.operands[index]];
        if facts.def == NONE {
            let value = func.dfg.resolve_aliases(point.operands[index]);
            match &mut func.dfg.insts[point.inst] {
                Data::Binary { args, .. } | Data::IntCompare { args, .. } | Data::Store { args, .. } => {
                    args[index] = value
                }
                Data::Unary { arg, .. } | Data::Load { arg, .. } => *arg = value,
                _ => unreachable!("`label_any` takes the other formats"),
            }
            (point.operands[index], facts) = (value, &mut self.values[value]);
        }
        facts.uses += 1;
        *facts
    }

    /// Also makes the operands look through aliases, and says whether one points into a slot.
    #[inline(always)]
    pub(super) fn count_uses(&mut self, func: &mut Function, inst: Inst, traits: Traits) -> bool {
        let (mut has_alias, mut has_slot_operand, dfg) = (false, false, &func.dfg);
        let mut count = |mut value: Value| {
            if self.values[value].def == NONE {
                (value, has_alias) = (dfg.resolve_aliases(value), true);
            }
            let facts = &mut self.values[value];
            facts.uses += 1;
            has_slot_operand |= facts.slot.is_some();
        };
        let data = &dfg.insts[inst];
        match data {
            Data::Jump { .. } => {}
            Data::Brif { arg, .. } => count(*arg),
            _ => data.arguments(&dfg.value_lists).iter().copied().for_each(&mut count),
        }
        for edge in destinations(dfg, data) {
            edge.args(&dfg.value_lists).filter_map(|arg| arg.as_value()).for_each(&mut count);
        }
        if traits.meets(CALL) && data.opcode().is_terminator() {
            super::uses::contexts(dfg, inst).for_each(count);
        }
        if has_alias {
            resolve_operands(func, inst, traits);
        }
        has_slot_operand
    }
}

fn resolve_operands(func: &mut Function, inst: Inst, traits: Traits) {
    let dfg = &mut func.dfg;
    if !traits.meets(JUMP | BRANCH | CALL) {
        for index in 0..dfg.inst_args(inst).len() {
            let resolved = dfg.resolve_aliases(dfg.inst_args(inst)[index]);
            dfg.inst_args_mut(inst)[index] = resolved;
        }
    } else {
        let resolved: smallvec::SmallVec<[Value; 16]> =
            dfg.inst_values(inst).map(|value| dfg.resolve_aliases(value)).collect();
        dfg.overwrite_inst_values(inst, resolved.into_iter());
    }
}
