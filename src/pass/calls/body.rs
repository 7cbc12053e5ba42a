//! Measures a finished function for its callers: how large it is, and what it saves when more is known of an argument.

use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value, ValueDef};

use super::graph::called_names;
use super::heat::Heat;
use super::inline::Needs;
use super::reason::Refusal;
use crate::model::instructions;

/// What a call adds to its caller, beside one move for each argument and result.
const CALL_SIZE: usize = 2;
/// The gain when a constant argument decides a branch: the test, the jump and a short arm.
const FOLDED_BRANCH: usize = 6;
/// So many cold instructions cost as much as a warm one. They take space and compile time, but no registers or cache.
const COLD_DISCOUNT: usize = 4;
/// How many definitions are followed from a value. Fields of fields and extended flags need no more.
const ORIGIN_STEPS: usize = 4;
/// The entities that any body may have, and so many more for each instruction. Dead ones pile up along a chain of calls
/// that each fold to little, and would take exponential space.
const ENTITIES: (usize, usize) = (200, 10);

/// The instructions that are likely to become machine code.
pub(super) fn size(func: &Function) -> usize {
    instructions(func).map(|inst| size_of(func, inst)).sum()
}

/// The size, with cold code at its discount.
pub(super) fn weighted_size(func: &Function, heat: &Heat) -> usize {
    let warm = func.layout.blocks().filter(|&block| !heat.is_cold(block));
    let warm: usize = warm.flat_map(|block| func.layout.block_insts(block)).map(|inst| size_of(func, inst)).sum();
    warm + (size(func) - warm) / COLD_DISCOUNT
}

pub(super) fn size_of(func: &Function, inst: Inst) -> usize {
    use Opcode::*;
    match func.dfg.insts[inst].opcode() {
        Iconst | StackAddr | Jump | Return | Ireduce | Nop => 0,
        BrTable => func.dfg.insts[inst].branch_destination(&func.dfg.jump_tables, &func.dfg.exception_tables).len(),
        opcode if opcode.is_call() => CALL_SIZE + func.dfg.inst_args(inst).len() + func.dfg.inst_results(inst).len(),
        _ => 1,
    }
}

pub(super) fn definition(func: &Function, value: Value) -> Option<&InstructionData> {
    func.dfg.value_def(value).inst().map(|inst| &func.dfg.insts[inst])
}

pub(super) fn is_constant(func: &Function, value: Value) -> bool {
    use Opcode::*;
    definition(func, value).is_some_and(|data| matches!(data.opcode(), Iconst | F32const | F64const | FuncAddr))
}

/// The one value that `value` is computed from, looking through a few steps that only add constants to the mix.
pub(super) fn origin(func: &Function, mut value: Value) -> Value {
    use Opcode::*;
    for _ in 0..ORIGIN_STEPS {
        value = match definition(func, value) {
            Some(&InstructionData::Unary { opcode: Uextend | Sextend | Ireduce, arg }) => arg,
            Some(
                &(InstructionData::Binary { args: [left, right], .. }
                | InstructionData::IntCompare { args: [left, right], .. }),
            ) if is_constant(func, right) => left,
            _ => break,
        };
    }
    value
}

/// The address that a load or store uses.
pub(super) fn address(func: &Function, inst: Inst) -> Option<Value> {
    match func.dfg.insts[inst] {
        InstructionData::Load { arg, .. } | InstructionData::Store { args: [_, arg], .. } => Some(arg),
        _ => None,
    }
}

/// What the warm part of a body does with one of its parameters.
#[derive(Clone, Copy, Default)]
pub(super) struct Parameter {
    /// The instructions that go if it is a constant.
    pub folds: usize,
    /// The loads and stores through it.
    pub accesses: usize,
    /// Whether it goes on to another call, so that a slot behind it stays in memory.
    pub is_passed_on: bool,
}

/// A finished function that may be inlined.
pub(super) struct Body {
    pub needs: Needs,
    pub size: usize,
    pub weighted_size: usize,
    pub frame: u64,
    pub parameters: Vec<Parameter>,
}

impl Body {
    pub fn new(func: &Function, heat: &Heat) -> Result<Self, Refusal> {
        if called_names(func).any(|name| name == func.name) {
            return Err(Refusal::Cycle);
        }
        let (size, needs) = (size(func), Needs::of(func).ok_or(Refusal::NeedsItsFrame)?);
        if needs.entities > ENTITIES.0 + ENTITIES.1 * size {
            return Err(Refusal::DeadEntities);
        }
        Ok(Self {
            needs,
            size,
            weighted_size: weighted_size(func, heat),
            frame: func.sized_stack_slots.values().map(|slot| u64::from(slot.size)).sum(),
            parameters: parameters(func, heat),
        })
    }
}

fn parameters(func: &Function, heat: &Heat) -> Vec<Parameter> {
    let mut parameters = vec![Parameter::default(); func.signature.params.len()];
    let index_of = |value| match func.dfg.value_def(origin(func, value)) {
        ValueDef::Param(block, index) if Some(block) == func.layout.entry_block() => Some(index),
        _ => None,
    };
    let warm = func.layout.blocks().filter(|&block| !heat.is_cold(block));
    for inst in warm.flat_map(|block| func.layout.block_insts(block)) {
        let (opcode, operands) = (func.dfg.insts[inst].opcode(), func.dfg.inst_args(inst));
        if let Some(address) = address(func, inst) {
            index_of(address).into_iter().for_each(|index| parameters[index].accesses += 1);
        } else if opcode.is_call() {
            let passed = operands.iter().filter_map(|&operand| index_of(operand));
            passed.for_each(|index| parameters[index].is_passed_on = true);
        } else if matches!(opcode, Opcode::Brif | Opcode::BrTable) {
            index_of(operands[0]).into_iter().for_each(|index| parameters[index].folds += FOLDED_BRANCH);
        } else if let Some(index) = func.dfg.inst_results(inst).first().copied().and_then(index_of) {
            parameters[index].folds += 1;
        }
    }
    parameters
}
