//! Keeps Cranelift's own alias analysis from going wrong on what the rules have left.
//!
//! That analysis forgets all it knows at a call, and at any store without an alias region. Rules remove those, and so
//! can let it see what it could not before. Wherever that may do harm, this module puts a `sequence_point`, which makes
//! it forget again and costs no machine code. One too many is harmless, so every test here errs that way.

use bitvec::vec::BitVec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{AliasRegion, Block, Function, Inst, InstBuilder, InstructionData, Opcode};
use smallvec::SmallVec;

use crate::model::effects::{ACCESS, CLOBBERS, LOAD, STORE};
use crate::model::{Model, Target, instructions};

/// The steps that the search for overwritten stores may take: so many for each instruction, and some more.
const STEPS: (usize, usize) = (16, 4_096);
/// It recurses, once for each block.
const LONGEST_PATH: u32 = 256;

/// `model` may be stale. `has_cycle` may be true of a function without one.
pub(crate) fn add_fences(func: &mut Function, model: &mut Model, target: Target<'_>, has_cycle: bool) {
    let mut before = Vec::new();
    model.read_settings(target);
    let mixes_regions = mixes_regions(func);
    if mixes_regions || !target.volatile.is_empty() || has_cycle && !model.may_hoist {
        if model.stale {
            model.build(func, target);
        }
        kept_accesses(func, model, target, &mut before);
        if mixes_regions {
            accesses_after_a_region(func, model, &mut before);
        }
    }
    if has_cycle {
        Overwrites::new(func).find(&mut before);
    }
    let is_fence = |func: &Function, inst: Inst| func.dfg.insts[inst].opcode() == Opcode::SequencePoint;
    for inst in before {
        if !is_fence(func, inst) && !func.layout.prev_inst(inst).is_some_and(|previous| is_fence(func, previous)) {
            FuncCursor::new(func).at_inst(inst).ins().sequence_point();
            model.stale = true;
        }
    }
}

fn region_of(func: &Function, inst: Inst) -> Option<AliasRegion> {
    func.dfg.insts[inst].memflags_data(&func.dfg)?.alias_region()
}

/// Whether Cranelift forgets what it knew of `region`, or of the memory without one.
fn resets(func: &Function, inst: Inst, region: Option<AliasRegion>) -> bool {
    use Opcode::*;
    match func.dfg.insts[inst] {
        InstructionData::Store { .. } => region_of(func, inst).is_none_or(|own| Some(own) == region),
        data => {
            let is_atomic = matches!(data.opcode(), AtomicRmw | AtomicCas | AtomicLoad | AtomicStore | Fence);
            is_atomic || matches!(data.opcode(), SequencePoint | Call | CallIndirect | TryCall | TryCallIndirect)
        }
    }
}

/// The accesses that the host wants kept, and the loads that must stay in their loop.
fn kept_accesses(func: &Function, model: &Model, target: Target<'_>, before: &mut Vec<Inst>) {
    for node in 0..model.len() {
        let inst = model.point(node).inst;
        let is_kept = model.traits(node).meets(CLOBBERS) && !target.volatile.is_empty();
        match func.dfg.insts[inst] {
            InstructionData::Store { .. } if is_kept => {
                before.extend(func.layout.next_inst(inst).into_iter().chain([inst]))
            }
            InstructionData::Load { .. } if is_kept || model.is_polled(node) => before.push(inst),
            _ => {}
        }
    }
}

fn mixes_regions(func: &Function) -> bool {
    let has = |wanted: &dyn Fn(InstructionData, bool) -> bool| {
        instructions(func).any(|inst| wanted(func.dfg.insts[inst], region_of(func, inst).is_some()))
    };
    func.dfg.alias_regions.is_valid(AliasRegion::from_u32(0))
        && has(&|data, has_region| has_region && data.opcode().can_store())
        && has(&|data, has_region| !has_region && (data.opcode().can_load() || data.opcode().can_store()))
}

/// An access without a region does not notice a store that has one (Wasmtime issue 14323). So a load can be given a
/// stale value, and a store can be taken to change nothing.
fn accesses_after_a_region(func: &Function, model: &Model, before: &mut Vec<Inst>) {
    // For each block, whether such a store may be unnoticed at its end: one to shared memory, and one to a private slot.
    let mut unnoticed: BitVec = BitVec::repeat(false, 2 * model.blocks.len());
    let first = before.len();
    loop {
        let mut has_changed = false;
        before.truncate(first);
        for (position, block) in (0..).zip(&model.blocks) {
            let sources = model.predecessors(position);
            let mut state = [0, 1].map(|kind| sources.iter().any(|source| unnoticed[2 * *source as usize + kind]));
            for node in (block.first_node..=block.last_node).filter(|node| model.traits(*node).meets(ACCESS | CLOBBERS))
            {
                let (inst, traits) = (model.point(node).inst, model.traits(node));
                let location = traits.meets(LOAD | STORE).then(|| model.access(node));
                let kind = usize::from(location.is_some_and(|location| model.is_private(location)));
                let is_access =
                    matches!(func.dfg.insts[inst], InstructionData::Load { .. } | InstructionData::Store { .. });
                let has_region = region_of(func, inst).is_some();
                let is_misled = is_access && !has_region && state[kind] && !location.is_some_and(|own| own.readonly);
                before.extend(is_misled.then_some(inst));
                if resets(func, inst, None) {
                    state = [false; 2];
                } else if has_region && func.dfg.insts[inst].opcode().can_store() {
                    state[kind] = true;
                } else if is_misled {
                    state[kind] = false;
                }
            }
            for (kind, is_set) in state.into_iter().enumerate() {
                has_changed |= unnoticed.replace(2 * position as usize + kind, is_set) != is_set;
            }
        }
        if !has_changed {
            return;
        }
    }
}

/// Cranelift deletes a store if all paths *to an exit* overwrite it next (Wasmtime issue 14053). It overlooks those
/// that never end, and those that come round to the store again, whatever they do on the way.
struct Overwrites<'f> {
    func: &'f Function,
    /// The last search that has entered each block, and whether it is still in it.
    visits: SecondaryMap<Block, (u32, bool)>,
    search: u32,
    steps_left: usize,
}

/// The search has run out of steps.
struct GaveUp;

impl<'f> Overwrites<'f> {
    fn new(func: &'f Function) -> Self {
        Overwrites {
            func,
            visits: SecondaryMap::new(),
            search: 0,
            steps_left: STEPS.0 * func.dfg.num_insts() + STEPS.1,
        }
    }

    fn find(&mut self, before: &mut Vec<Inst>) {
        let func = self.func;
        for block in func.layout.blocks() {
            let mut regions = SmallVec::<[_; 4]>::new();
            for inst in func.layout.block_insts(block).rev() {
                if let InstructionData::Store { .. } = func.dfg.insts[inst]
                    && let region = region_of(func, inst)
                    && !regions.contains(&region)
                {
                    regions.push(region);
                    if self.is_at_risk(inst, block).unwrap_or(true) {
                        before.extend(func.layout.next_inst(inst));
                    }
                }
                if resets(func, inst, None) {
                    break;
                }
            }
        }
    }

    fn successors(&self, block: Block) -> impl DoubleEndedIterator<Item = Block> + use<'f> {
        let dfg = &self.func.dfg;
        let edges = self
            .func
            .layout
            .last_inst(block)
            .map(|last| dfg.insts[last].branch_destination(&dfg.jump_tables, &dfg.exception_tables));
        edges.into_iter().flatten().map(|edge| edge.block(&dfg.value_lists))
    }

    fn step(&mut self) -> Result<(), GaveUp> {
        self.steps_left = self.steps_left.checked_sub(1).ok_or(GaveUp)?;
        Ok(())
    }

    fn is_at_risk(&mut self, store: Inst, home: Block) -> Result<bool, GaveUp> {
        for overwriter in self.next_stores_like(store, home)? {
            self.search += 1;
            let mut meets_cycle = false;
            if !self.exits_avoiding(home, overwriter, &mut meets_cycle, 0)? && meets_cycle {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The other blocks in which the next store may be one that overwrites `store`.
    fn next_stores_like(&mut self, store: Inst, home: Block) -> Result<SmallVec<[Block; 2]>, GaveUp> {
        let (func, region) = (self.func, region_of(self.func, store));
        let (mut found, mut pending) = (SmallVec::new(), self.successors(home).collect::<SmallVec<[Block; 16]>>());
        self.search += 1;
        while let Some(block) = pending.pop() {
            self.step()?;
            if block == home || std::mem::replace(&mut self.visits[block].0, self.search) == self.search {
                continue;
            }
            let mut insts = func.layout.block_insts(block);
            match insts.find(|inst| self.step().is_err() || resets(func, *inst, region)) {
                Some(next) => found.extend(may_overwrite(func, store, next).then_some(block)),
                None => pending.extend(self.successors(block)),
            }
        }
        self.step().map(|()| found)
    }

    fn exits_avoiding(
        &mut self,
        block: Block,
        avoided: Block,
        meets_cycle: &mut bool,
        depth: u32,
    ) -> Result<bool, GaveUp> {
        self.step().and(if depth < LONGEST_PATH { Ok(()) } else { Err(GaveUp) })?;
        if block == avoided || self.visits[block].0 == self.search {
            *meets_cycle |= block != avoided && self.visits[block].1;
            return Ok(false);
        }
        self.visits[block] = (self.search, true);
        let mut exits = self.successors(block).next().is_none();
        // The last edge of a branch is the likelier to leave a loop.
        for next in self.successors(block).rev() {
            exits = exits || self.exits_avoiding(next, avoided, meets_cycle, depth + 1)?;
        }
        self.visits[block].1 = false;
        Ok(exits)
    }
}

/// Any two addresses may be one value by the time that Cranelift has simplified them.
fn may_overwrite(func: &Function, store: Inst, next: Inst) -> bool {
    let form = |inst: Inst| {
        let (data, stored) = (&func.dfg.insts[inst], func.dfg.inst_args(inst).first()?);
        let offset = if data.opcode() == Opcode::AtomicStore { 0 } else { data.load_store_offset()? };
        Some((offset, func.dfg.value_type(*stored), region_of(func, inst)))
    };
    func.dfg.insts[next].opcode().can_store() && form(store) == form(next)
}
