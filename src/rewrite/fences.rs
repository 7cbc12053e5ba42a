//! Keeps Cranelift's own alias analysis from going wrong on what the rules have left.
//!
//! That analysis forgets all it knows at a call, and at any store without an alias region. Rules remove those, and so
//! can let it see what it could not before. Wherever that may do harm, this module puts a `sequence_point`, which makes
//! it forget again and costs no machine code. One too many is harmless, so every test here errs that way.

use bitvec::vec::BitVec;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::entity::EntityRef;

use cranelift_codegen::ir::{AliasRegion, Function, Inst, InstBuilder, InstructionData, Opcode};
use smallvec::SmallVec;

use crate::logic::Node;
use crate::model::effects::*;
use crate::model::{Model, Target, View, instructions};

/// The steps that the search for overwritten stores may take: so many for each node, and some more.
const STEPS: (usize, usize) = (16, 4_096);
/// How often it is repeated. After that it gets no steps, and so every store gets a fence.
const ROUNDS: usize = 3;
/// It recurses, once for each run of nodes.
const LONGEST_PATH: u32 = 1_024;

/// `model` may be stale. Unless `may_loop`, the function is known to have no cycle.
pub(crate) fn add_fences(func: &mut Function, model: &mut Model, target: Target<'_>, may_loop: bool) {
    let (mut before, mixes_regions) = (Vec::new(), mixes_regions(func));
    if !mixes_regions && !may_loop && target.assumed.volatile.is_empty() {
        return;
    } else if model.stale && !(model.has_only_joins && model.may_hoist) {
        model.build(func, target);
    }
    if !target.assumed.volatile.is_empty() || !model.may_hoist {
        kept_accesses(func, model, target, &mut before);
    }
    if mixes_regions {
        accesses_after_a_region(func, model, &mut before);
    }
    if !model.present.meets(CYCLE) {
        insert(func, model, &mut before);
        return;
    }
    // A fence can hide from Cranelift the load that would have kept an earlier store, so each calls for a new look.
    for round in 0..=ROUNDS {
        let steps = if round < ROUNDS { STEPS.0 * model.len() as usize + STEPS.1 } else { 0 };
        Overwrites::find(View { func, model }, steps, &mut before);
        if !insert(func, model, &mut before) {
            break;
        }
        model.build(func, target);
    }
}

/// Puts a fence before each of these instructions that has none, and says whether any lacked one.
fn insert(func: &mut Function, model: &mut Model, before: &mut Vec<Inst>) -> bool {
    let is_fence = |func: &Function, inst: Inst| func.dfg.insts[inst].opcode() == Opcode::SequencePoint;
    let mut has_inserted = false;
    for inst in before.drain(..) {
        if !is_fence(func, inst) && !func.layout.prev_inst(inst).is_some_and(|previous| is_fence(func, previous)) {
            FuncCursor::new(func).at_inst(inst).ins().sequence_point();
            (model.stale, has_inserted) = (true, true);
        }
    }
    has_inserted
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
        let is_kept = model.traits(node).meets(CLOBBERS) && !target.assumed.volatile.is_empty();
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
        for (position, block) in &model.blocks {
            let mut state =
                [0, 1].map(|kind| model.predecessors(position).any(|source| unnoticed[2 * source.index() + kind]));
            for node in (block.first_node..=block.last_node).filter(|node| model.traits(*node).meets(ACCESS | CLOBBERS))
            {
                let (inst, traits) = (model.point(node).inst, model.traits(node));
                let location = traits.meets(LOAD | STORE).then(|| model.access(node));
                let kind = usize::from(location.is_some_and(|location| model.is_private(location)));
                let is_access =
                    matches!(func.dfg.insts[inst], InstructionData::Load { .. } | InstructionData::Store { .. });
                let has_region = region_of(func, inst).is_some();
                let is_misled =
                    is_access && !has_region && state[kind] && !location.is_some_and(|own| own.is_readonly());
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
                has_changed |= unnoticed.replace(2 * position.index() + kind, is_set) != is_set;
            }
        }
        if !has_changed {
            return;
        }
    }
}

/// Cranelift deletes a store if all paths *to an exit* overwrite it next (Wasmtime issue 14053). It overlooks those
/// that never end, and those that come round to the store again, whatever they do on the way.
struct Overwrites<'a> {
    view: View<'a>,
    /// For each run of nodes, the last search that has entered it, and whether that is still in it.
    visits: Vec<(u32, bool)>,
    search: u32,
    steps_left: usize,
}

/// The search has run out of steps.
struct GaveUp;

/// The statements that Cranelift's alias analysis takes note of.
const NOTED: Traits = ACCESS.or(BARRIER).or(CALL);

impl<'a> Overwrites<'a> {
    fn find(view: View<'a>, steps_left: usize, before: &mut Vec<Inst>) {
        let (func, model) = (view.func, view.model);
        let visits = vec![(0, false); model.graph.runs()];
        let mut overwrites = Overwrites { view, visits, search: 0, steps_left };
        let opcodes = [Opcode::Store, Opcode::Istore8, Opcode::Istore16, Opcode::Istore32];
        for sort in opcodes.map(|opcode| Some(opcode as u8)).into_iter().filter(|sort| model.has_sort(*sort)) {
            for store in model.scan(sort).filter(|node| !model.traits(*node).is_empty()) {
                if overwrites.is_at_risk(store).unwrap_or(true) {
                    before.extend(func.layout.next_inst(model.point(store).inst));
                }
            }
        }
    }

    fn step(&mut self) -> Result<(), GaveUp> {
        self.steps_left = self.steps_left.checked_sub(1).ok_or(GaveUp)?;
        Ok(())
    }

    fn is_at_risk(&mut self, store: Node) -> Result<bool, GaveUp> {
        let graph = &self.view.model.graph;
        for overwriter in self.next_stores_like(store)? {
            self.search += 1;
            let mut meets_cycle = false;
            if !self.exits_avoiding(graph.run_of(store), graph.run_of(overwriter), &mut meets_cycle, 0)? && meets_cycle
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The stores in other blocks that come next on some path and may overwrite `store`. None if Cranelift is sure
    /// to see that something reads it first.
    fn next_stores_like(&mut self, store: Node) -> Result<SmallVec<[Node; 2]>, GaveUp> {
        let View { func, model } = self.view;
        let (inst, mut found, mut pending) = (model.point(store).inst, SmallVec::new(), SmallVec::<[Node; 16]>::new());
        let region = region_of(func, inst);
        self.search += 1;
        pending.push(store + 1);
        'paths: while let Some(first) = pending.pop() {
            let run = model.graph.run_of(first);
            for node in (first..model.graph.nodes(run).end).filter(|node| model.traits(*node).meets(NOTED)) {
                self.step()?;
                let (next, traits) = (model.point(node).inst, model.traits(node));
                if resets(func, next, region) {
                    let is_elsewhere = model.point(node).block != model.point(store).block;
                    found.extend((is_elsewhere && may_overwrite(func, inst, next)).then_some(node));
                    continue 'paths;
                } else if traits.meets(RETURN)
                    || traits.meets(LOAD) && (region.is_none() || region == region_of(func, next))
                {
                    return Ok(SmallVec::new());
                }
            }
            for &next in model.graph.runs_ahead(run, false) {
                self.step()?;
                if std::mem::replace(&mut self.visits[next as usize].0, self.search) != self.search {
                    pending.push(model.graph.nodes(next).start);
                }
            }
        }
        Ok(found)
    }

    fn exits_avoiding(&mut self, run: u32, avoided: u32, meets_cycle: &mut bool, depth: u32) -> Result<bool, GaveUp> {
        let (model, (search, is_inside)) = (self.view.model, self.visits[run as usize]);
        self.step().and(if depth < LONGEST_PATH { Ok(()) } else { Err(GaveUp) })?;
        if run == avoided || search == self.search {
            *meets_cycle |= run != avoided && is_inside;
            return Ok(false);
        }
        self.visits[run as usize] = (self.search, true);
        let mut exits = model.traits(model.graph.nodes(run).start).meets(EXIT);
        // The last edge of a branch is the likelier to leave a loop.
        for &next in model.graph.runs_ahead(run, false).iter().rev() {
            exits = exits || self.exits_avoiding(next, avoided, meets_cycle, depth + 1)?;
        }
        self.visits[run as usize].1 = false;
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
