//! Which calls are worth inlining. A body may add as many warm instructions to its caller as it is likely to save
//! there over a few runs.

use cranelift_codegen::Context;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, InstructionData, StackSlot, Value};

use super::body::{self, Body, Parameter};
use super::heat::Heat;
use super::inline::{Receiver, Site};
use super::reason::{Motive, Refusal};
use crate::model::instructions;

/// What a call costs when it runs: the frame, and the registers saved on both sides.
const CALL_TIME: usize = 10;
/// For how many runs of a call a body may grow its caller. Three gives about the threshold of LLVM at -O2.
const WEIGHT: usize = 3;
/// The same in a busy loop. More makes code larger and no faster.
const BUSY_WEIGHT: usize = 6;
/// The same after another inliner, which has already taken the bodies that pay best.
const BUSY_WEIGHT_IF_INLINED: usize = 4;
/// A block is busy if it is likely to run more often than this for each call of its function.
const BUSY_RUNS: f32 = 1.5;
/// The most accesses in the caller that count for one slot. A large one is seldom promoted whole.
const MOST_FREED_ACCESSES: usize = 16;
/// A function up to this size is worth inlining in most places. It does not take in a large body just because it has
/// the only call, since that tends to be its slow path.
const HELPER_SIZE: usize = 60;
/// Only calls make no function larger than this, since register allocation gets slower and worse with size.
const MAX_MERGED_SIZE: usize = 2000;
/// The most slot bytes to add to one frame. Recursion multiplies them.
const MAX_FRAME_GROWTH: u64 = 512;

/// What inlining may still add to one caller.
pub(super) struct Allowance {
    pub instructions: usize,
    frame: u64,
    /// Whether it is only for calls in busy loops.
    is_for_loops: bool,
}

impl Allowance {
    pub fn new(instructions: usize, is_for_loops: bool) -> Self {
        Self { instructions, is_for_loops, frame: MAX_FRAME_GROWTH }
    }
}

/// What a call could be replaced with.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub func: &'a Function,
    pub body: &'a Body,
    /// Whether the function is unused once this call is gone.
    pub is_only_use: bool,
}

/// A call that is worth inlining if there is room.
struct Offer<'a> {
    site: Site<'a>,
    body: &'a Body,
    motive: Motive,
    growth: usize,
    is_busy: bool,
}

/// What becomes of each call, with the best first.
#[derive(Default)]
pub(super) struct Choice<'a> {
    pub taken: Vec<(Site<'a>, Motive)>,
    pub kept: Vec<(Inst, Refusal)>,
}

/// The instructions that use one slot.
#[derive(Clone, Default)]
struct SlotUses {
    accesses: usize,
    calls: usize,
}

/// A function whose calls are being judged.
pub(super) struct Caller<'a> {
    context: &'a Context,
    heat: &'a Heat,
    slots: SecondaryMap<StackSlot, SlotUses>,
    size: usize,
    /// Whether its own callers are likely to take copies of it, as long as it stays small.
    is_helper: bool,
}

impl<'a> Caller<'a> {
    /// The analyses of `context` must be up to date. `is_shared` says that a copy of it would not replace it.
    pub fn new(context: &'a Context, heat: &'a Heat, is_shared: bool) -> Self {
        let (func, mut slots) = (&context.func, SecondaryMap::<_, SlotUses>::new());
        for inst in instructions(func) {
            if let Some(slot) = body::address(func, inst).and_then(|address| slot_behind(func, address)) {
                slots[slot].accesses += 1;
            } else if func.dfg.insts[inst].opcode().is_call() {
                let lent = func.dfg.inst_args(inst).iter().filter_map(|&argument| slot_behind(func, argument));
                lent.for_each(|slot| slots[slot].calls += 1);
            }
        }
        let is_helper = is_shared && body::weighted_size(func, heat) <= HELPER_SIZE;
        Self { context, heat, slots, size: body::size(func), is_helper }
    }

    pub fn choose<'b>(&self, calls: Vec<(Inst, Result<Target<'b>, Refusal>)>, allowance: &mut Allowance) -> Choice<'b> {
        let (mut choice, mut offers) = (Choice::default(), Vec::new());
        for (call, target) in calls {
            match target.and_then(|target| self.offer(call, target, allowance)) {
                Ok(offer) => offers.push(offer),
                Err(refusal) => choice.kept.push((call, refusal)),
            }
        }
        offers.sort_by_key(|offer| match offer.motive {
            Motive::Shrinks => 0,
            Motive::Pays { cost, gain } => 1000 * cost / gain,
            Motive::OnlyCall => usize::MAX,
        });
        let (mut receiver, mut size) = (Receiver::new(&self.context.func), self.size);
        for Offer { site, body, motive, growth, is_busy } in offers {
            let outcome = match &mut receiver {
                None => Err(Refusal::CallerRefuses),
                _ if growth > 0 && allowance.is_for_loops && !is_busy => Err(Refusal::AlreadyInlined),
                _ if growth > allowance.instructions => Err(Refusal::Budget),
                _ if matches!(motive, Motive::OnlyCall) && size + body.size > MAX_MERGED_SIZE => Err(Refusal::Budget),
                _ if body.frame > allowance.frame => Err(Refusal::Frame { bytes: body.frame }),
                Some(receiver) => receiver.accept(site, &body.needs),
            };
            match outcome {
                Ok(()) => {
                    allowance.instructions -= growth;
                    allowance.frame -= body.frame;
                    size += body.size;
                    choice.taken.push((site, motive));
                }
                Err(refusal) => choice.kept.push((site.call, refusal)),
            }
        }
        choice
    }

    fn offer<'b>(&self, call: Inst, target: Target<'b>, allowance: &Allowance) -> Result<Offer<'b>, Refusal> {
        let (func, body) = (&self.context.func, target.body);
        let block = func.layout.inst_block(call).filter(|&block| self.context.domtree.is_reachable(block));
        let (block, call_size) = (block.ok_or(Refusal::Cold)?, body::size_of(func, call));
        let (growth, is_busy) = (body.size.saturating_sub(call_size), self.heat.runs(block) > BUSY_RUNS);
        let offer = |motive| {
            let growth = if target.is_only_use { 0 } else { growth };
            Ok(Offer { site: Site { call, callee: target.func }, body, motive, growth, is_busy })
        };
        if growth == 0 {
            return offer(Motive::Shrinks);
        }
        if self.heat.is_cold(block) {
            return Err(Refusal::Cold);
        }
        let arguments = func.dfg.inst_args(call).iter().zip(&body.parameters);
        let freed: usize = arguments.map(|(&argument, parameter)| self.freed_by(argument, parameter)).sum();
        let cost = body.weighted_size.saturating_sub(call_size);
        let weight = match is_busy {
            true if allowance.is_for_loops => BUSY_WEIGHT_IF_INLINED,
            true => BUSY_WEIGHT,
            false => WEIGHT,
        };
        let gain = weight * (CALL_TIME + call_size) + WEIGHT * freed;
        if cost <= gain {
            offer(Motive::Pays { cost, gain })
        } else if target.is_only_use && !self.is_helper {
            offer(Motive::OnlyCall)
        } else {
            Err(Refusal::TooLarge { cost, gain })
        }
    }

    /// The instructions that go, in the body and in the caller, once the body sees `argument`.
    fn freed_by(&self, argument: Value, parameter: &Parameter) -> usize {
        let func = &self.context.func;
        match slot_behind(func, argument) {
            Some(_) if parameter.is_passed_on => parameter.accesses / 2,
            // The slot leaves memory when all of the calls that see it are gone, so each gets its share.
            Some(slot) => {
                parameter.accesses
                    + (self.slots[slot].accesses / self.slots[slot].calls.max(1)).min(MOST_FREED_ACCESSES)
            }
            None if body::is_constant(func, body::origin(func, argument)) => parameter.folds,
            None => 0,
        }
    }
}

fn slot_behind(func: &Function, address: Value) -> Option<StackSlot> {
    match body::definition(func, body::origin(func, address))? {
        InstructionData::StackAddr { stack_slot, .. } => Some(*stack_slot),
        _ => None,
    }
}
