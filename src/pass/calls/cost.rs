//! Which calls are worth inlining. A body may add as many instructions to its caller as it is likely to save on each
//! run of that caller.

use cranelift_codegen::Context;
use cranelift_codegen::ir::{FuncRef, Function, Inst, InstructionData, Opcode, Value, ValueDef};

use super::graph::{called_names, direct_callee};
use super::inline::{Needs, Receiver, Site};
use crate::model::instructions;

/// What a call adds to its caller, beside one move for each argument and result.
const CALL_SIZE: usize = 2;
/// What a call costs when it runs: the frame, and the registers saved on both sides.
const CALL_TIME: usize = 10;
/// The gain when a constant argument decides a branch.
const FOLDED_BRANCH: usize = 6;
/// How much more a gain is worth in a loop, by the loop's depth.
const LOOP_WEIGHTS: [usize; 3] = [1, 6, 12];
const MAX_CALLEE_SIZE: usize = 400;
/// The most slot bytes to add to one frame. Recursion multiplies them.
const MAX_FRAME_GROWTH: u64 = 512;

/// The instructions that inlining may still add to the module.
pub(super) struct Budget(usize);

impl Budget {
    pub fn new(functions: &[Function], growth_percent: u32) -> Self {
        const SMALL_MODULE: usize = 1000;
        let size = functions.iter().map(size).sum::<usize>().max(SMALL_MODULE);
        Self(size.saturating_mul(growth_percent as usize) / 100)
    }
}

/// The instructions that are likely to become machine code.
fn size(func: &Function) -> usize {
    use Opcode::*;
    let size_of = |inst| match func.dfg.insts[inst].opcode() {
        Iconst | StackAddr | Jump | Return | Ireduce | Nop => 0,
        BrTable => func.dfg.insts[inst].branch_destination(&func.dfg.jump_tables, &func.dfg.exception_tables).len(),
        opcode if opcode.is_call() => call_size(func, inst),
        _ => 1,
    };
    instructions(func).map(size_of).sum()
}

fn call_size(func: &Function, call: Inst) -> usize {
    CALL_SIZE + func.dfg.inst_args(call).len() + func.dfg.inst_results(call).len()
}

fn definition(func: &Function, value: Value) -> Option<&InstructionData> {
    func.dfg.value_def(value).inst().map(|inst| &func.dfg.insts[inst])
}

fn is_constant(func: &Function, value: Value) -> bool {
    use Opcode::*;
    definition(func, value).is_some_and(|data| matches!(data.opcode(), Iconst | F32const | F64const | FuncAddr))
}

/// The one value that `value` is computed from, looking through a few steps that only add constants to the mix.
fn origin(func: &Function, mut value: Value) -> Value {
    use Opcode::*;
    for _ in 0..4 {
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

/// What a body saves when more is known about one of its arguments.
#[derive(Clone, Copy, Default)]
struct Savings {
    if_constant: usize,
    if_slot_address: usize,
}

/// A finished function that may be inlined.
pub(super) struct Candidate {
    needs: Needs,
    size: usize,
    frame: u64,
    parameters: Vec<Savings>,
}

impl Candidate {
    pub fn new(func: &Function) -> Option<Self> {
        let size = size(func);
        if size > MAX_CALLEE_SIZE || called_names(func).any(|name| name == func.name) {
            return None;
        }
        // Dead entities pile up along a chain of calls that each fold to little, and would take exponential space.
        let needs = Needs::of(func).filter(|needs| needs.entities <= 200 + 10 * size)?;
        let frame = func.sized_stack_slots.values().map(|slot| u64::from(slot.size)).sum();
        Some(Self { needs, size, frame, parameters: savings(func) })
    }

    /// What the arguments of `call` save in the copied body.
    fn savings_at(&self, caller: &Function, call: Inst) -> usize {
        let saved = |(&argument, savings): (&Value, &Savings)| {
            let source = origin(caller, argument);
            match definition(caller, source).map(InstructionData::opcode) {
                Some(Opcode::StackAddr) => savings.if_slot_address,
                _ if is_constant(caller, source) => savings.if_constant,
                _ => 0,
            }
        };
        caller.dfg.inst_args(call).iter().zip(&self.parameters).map(saved).sum()
    }
}

fn savings(func: &Function) -> Vec<Savings> {
    let mut savings = vec![Savings::default(); func.signature.params.len()];
    let parameter = |value| match func.dfg.value_def(origin(func, value)) {
        ValueDef::Param(block, index) if Some(block) == func.layout.entry_block() => Some(index),
        _ => None,
    };
    for inst in instructions(func) {
        let (opcode, operands) = (func.dfg.insts[inst].opcode(), func.dfg.inst_args(inst));
        if opcode.can_load() || opcode.can_store() {
            if let Some(index) = operands.last().copied().and_then(parameter) {
                savings[index].if_slot_address += 1;
            }
        } else if matches!(opcode, Opcode::Brif | Opcode::BrTable) {
            if let Some(index) = parameter(operands[0]) {
                savings[index].if_constant += FOLDED_BRANCH;
            }
        } else if let Some(index) = func.dfg.inst_results(inst).first().copied().and_then(parameter) {
            savings[index].if_constant += 1;
        }
    }
    savings
}

/// A call that is worth inlining if the budget allows.
struct Offer<'a> {
    site: Site<'a>,
    candidate: &'a Candidate,
    growth: usize,
    gain: usize,
}

/// Picks the calls to inline into `context.func`, best first. `callee` gives the bodies that are available.
pub(super) fn choose<'a>(
    context: &mut Context,
    budget: &mut Budget,
    callee: impl Fn(&Function, FuncRef) -> Option<(&'a Function, &'a Candidate)>,
) -> Vec<Site<'a>> {
    let func = &context.func;
    let available = |call| Some((call, callee(func, direct_callee(func, call)?)?));
    let calls: Vec<_> = instructions(func).filter_map(available).collect();
    if calls.is_empty() {
        return Vec::new();
    }
    context.flowgraph();
    context.compute_loop_analysis();
    let mut offers: Vec<_> = calls
        .into_iter()
        .filter_map(|(call, (callee, candidate))| offer(context, Site { call, callee }, candidate))
        .collect();
    offers.sort_by_key(|offer| 1000 * offer.growth / offer.gain.max(1));

    let Some(mut receiver) = Receiver::new(&context.func) else { return Vec::new() };
    let mut frame_growth = 0;
    offers.retain(|Offer { site, candidate, growth, .. }| {
        let taken = *growth <= budget.0
            && frame_growth + candidate.frame <= MAX_FRAME_GROWTH
            && receiver.accept(*site, &candidate.needs);
        if taken {
            budget.0 -= growth;
            frame_growth += candidate.frame;
        }
        taken
    });
    offers.into_iter().map(|offer| offer.site).collect()
}

fn offer<'a>(context: &Context, site: Site<'a>, candidate: &'a Candidate) -> Option<Offer<'a>> {
    let caller = &context.func;
    let block = caller.layout.inst_block(site.call).filter(|&block| context.domtree.is_reachable(block))?;
    let weight = if caller.is_effectively_cold(block) {
        0
    } else {
        LOOP_WEIGHTS[context.loop_analysis.loop_level(block).level().min(LOOP_WEIGHTS.len() - 1)]
    };
    let call_size = call_size(caller, site.call);
    let growth = candidate.size.saturating_sub(call_size);
    let gain = weight * (CALL_TIME + call_size + candidate.savings_at(caller, site.call));
    (growth <= gain).then_some(Offer { site, candidate, growth, gain })
}
