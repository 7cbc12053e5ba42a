//! Applies edits to a function, and keeps it in SSA form.
//!
//! A batch of edits is made in two steps. [`Rewriter::emit`] only adds code and notes replacements in the model, so
//! searching can go on between edits. [`Rewriter::finish`] then removes what was replaced and changes the edges.

mod blocks;
mod edges;
mod emit;
mod fences;
mod labels;
mod promises;
mod recursion;
mod shortcuts;
mod ssa;
mod temporaries;

use cranelift_codegen::ir::{Function, Inst, Opcode, Value};

pub(crate) use edges::unshare_tables;
use emit::{Emitter, Insertion};
pub(crate) use fences::add_fences;
pub(crate) use labels::move_labels_off_aliases;
pub(crate) use promises::Withdrawn;

use crate::logic::Node;
use crate::model::changes::{Changes, LAYOUT, PATHS, USES, VALUES};
use crate::model::{Datum, Model, NONE, Target, View, effects};
use crate::plan::Construction;
use crate::search::{Edit, Edits, NewInstruction, Operation, Place};

/// The block arguments that a function may get beyond the share of a phase, so that small ones are never cut short.
const SPARE_ARGUMENTS: usize = 1_000;
/// The block arguments that all temporaries together may add: so many for each node, and some for any function.
/// With `N` variables that meet over `N` edges, SSA form itself is quadratic.
const MOST_ARGUMENTS: (usize, usize) = (2, 20_000);
/// How many times as many they may look at, since most turn out to be needless.
const ARGUMENTS_TRIED: usize = 16;

#[derive(Default)]
pub(crate) struct Rewriter {
    /// The edits before this one have been emitted.
    emitted: usize,
    /// The values of [`Datum::Fresh`](crate::model::Datum::Fresh).
    fresh: Vec<Option<Value>>,
    replaced: Vec<Value>,
    /// The values whose definitions were removed with nothing in their place.
    dropped: Vec<Value>,
    /// The `stack_addr`s of the accesses that were deleted.
    addresses: Vec<Value>,
    /// The heads of blocks that lose parameters.
    heads: Vec<Node>,
    /// The edits on edges, of terminators and with shortcuts, which wait for `finish`.
    waiting: Vec<usize>,
    /// Those that stand in the middle of a block until all edits are made.
    shortcuts: Vec<shortcuts::Shortcut>,
    /// The calls that are to become jumps to the start.
    tail_calls: Vec<Inst>,
    /// A branch has lost an edge since unreachable blocks were last dropped.
    has_cut_edges: bool,
    /// How many the function had at the start.
    nodes: usize,
    temporaries: temporaries::Temporaries,
    ssa: ssa::Builder,
    copies: blocks::Copies,
}

impl Rewriter {
    pub fn has_cut_edges(&self) -> bool {
        self.has_cut_edges
    }

    /// Removes the blocks that a fresh model has no nodes for. They could still pass arguments to the others.
    pub fn drop_unreachable_blocks(&mut self, func: &mut Function, model: &mut Model) {
        self.has_cut_edges = false;
        edges::drop_unreachable_blocks(func, model);
    }

    /// Starts on a function with so many nodes.
    pub fn start_function(&mut self, nodes: Node) {
        (self.nodes, self.temporaries.limited_arguments) = (nodes as usize, 0);
        self.temporaries.arguments_left = MOST_ARGUMENTS.0 * nodes as usize + MOST_ARGUMENTS.1;
        self.temporaries.tries_left = ARGUMENTS_TRIED * self.temporaries.arguments_left;
    }

    /// Starts a batch. All those with a limit together add at most so many block `arguments` for each hundred nodes.
    pub fn start(&mut self, arguments: Option<u64>) {
        self.temporaries.start(arguments.map(|share| SPARE_ARGUMENTS + (self.nodes as u64 * share / 100) as usize));
        self.emitted = 0;
        self.fresh.clear();
    }

    /// Makes the edits that were added since the last call.
    pub fn emit(&mut self, func: &mut Function, model: &mut Model, edits: &mut Edits) {
        self.fresh.resize(edits.fresh as usize, None);
        if !edits.temporaries.is_empty() {
            self.resolve_temporaries(func, model, edits);
        }
        for (index, edit) in edits.edits.iter().enumerate().skip(self.emitted) {
            let inst = model.point(edit.node).inst;
            match edit.place {
                _ if edit.is_abandoned => {}
                Place::Edge => self.waiting.push(index),
                _ if let [Operation::Construct(Construction::StartOver)] = edits.operations(&edit.operations) => {
                    self.tail_calls.push(inst)
                }
                Place::Instruction if model.block_of(edit.node).last_node == edit.node => self.waiting.push(index),
                Place::Instruction => {
                    let emitted = match *edits.operations(&edit.operations) {
                        [] => None,
                        [Operation::Replace(old, Datum::Value(new))] => {
                            model.replace(old, model.current(new));
                            self.replaced.push(old);
                            None
                        }
                        ref own if own.iter().filter_map(|own| edits.emitted(own)).any(NewInstruction::is_shortcut) => {
                            self.waiting.push(index);
                            continue;
                        }
                        _ => self.run(func, model, edits, index, Insertion { before: inst, source: inst }),
                    };
                    self.remove(func, model, edit.node);
                    emitted.into_iter().for_each(|emitted| model.take_over(func, edit.node, emitted));
                }
                Place::Param(param) => {
                    let first =
                        func.layout.first_inst(model.block_of(edit.node).block).expect("a block is never empty");
                    let emitted = self.run(func, model, edits, index, Insertion { before: first, source: first });
                    emitted.into_iter().for_each(|emitted| model.note_unlisted(func, emitted));
                    self.dropped.extend(Some(param).filter(|param| model.current(*param) == *param));
                    self.heads.push(edit.node);
                }
                Place::Slot(slot) => {
                    (func.sized_stack_slots[slot].size, func.sized_stack_slots[slot].align_shift) = (0, 0)
                }
            }
        }
        self.emitted = edits.edits.len();
    }

    #[inline(always)]
    fn remove(&mut self, func: &mut Function, model: &mut Model, node: Node) {
        let (point, traits) = (*model.point(node), model.traits(node));
        let is_dropped = |result: &Value| model.current(*result) == *result;
        if traits.meets(effects::EXPRESSION | effects::LOAD) {
            self.dropped.extend(Some(point.result()).filter(is_dropped));
        } else if !traits.meets(effects::STORE) {
            self.dropped.extend(func.dfg.inst_results(point.inst).iter().copied().filter(is_dropped));
        }
        model.delete(func, node);
        func.layout.remove_inst(point.inst);
        if traits.meets(effects::LOAD | effects::STORE) && model.sort_of(point.address()) == Opcode::StackAddr as u8 {
            self.addresses.push(point.address());
        }
    }

    /// Rules see an access to a slot as one statement. Its `stack_addr` is emitted with it, and goes with it too.
    fn remove_addresses(&mut self, func: &mut Function, model: &mut Model) {
        for address in self.addresses.drain(..) {
            if let Some(inst) = model.delete_unused_address(address) {
                func.layout.remove_inst(inst);
            }
        }
    }

    /// Gives the last instruction that it emits, other than constants.
    fn run(
        &mut self,
        func: &mut Function,
        model: &mut Model,
        edits: &Edits,
        index: usize,
        insertion: Insertion,
    ) -> Option<Inst> {
        let Edit { node, operations, .. } = &edits.edits[index];
        let mut emitter = Emitter { func, model, fresh: &mut self.fresh, insertion, node: *node, last: None };
        let earlier = self.shortcuts.len();
        for operation in edits.operations(operations) {
            self.replaced.extend(emitter.run(edits, operation));
            if let Some((new, branch)) = edits.emitted(operation).filter(|new| new.is_shortcut()).zip(emitter.last) {
                self.shortcuts.push(shortcuts::Shortcut {
                    branch,
                    arms: [new.operands()[1], new.operands()[2]],
                    last: branch,
                });
            }
        }
        self.shortcuts[earlier..].iter_mut().for_each(|own| own.last = emitter.last.unwrap_or(own.last));
        emitter.last
    }

    /// Completes the batch.
    pub fn finish(&mut self, func: &mut Function, model: &mut Model, edits: &mut Edits, target: Target<'_>) {
        self.emit(func, model, edits);
        self.remove_params(func, model);
        // Terminators come last, since they take over edges that may have just been split.
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.sort_by_key(|index| edits.edits[*index].place != Place::Edge);
        waiting.drain(..).for_each(|index| self.change_edges(func, model, edits, index));
        self.waiting = waiting;
        if !self.shortcuts.is_empty() {
            shortcuts::split_blocks(func, &self.shortcuts);
            self.shortcuts.clear();
            model.changes.aspects |= PATHS | USES | VALUES;
        }
        self.fill_dropped(func, model);
        self.remove_addresses(func, model);
        if !model.stale && (!self.replaced.is_empty() || !edits.operations.is_empty()) {
            model.settle();
        } else {
            model.forget_forks();
        }
        for old in self.replaced.drain(..) {
            if let Some(inst) = func.dfg.value_def(old).inst() {
                func.dfg.clear_results(inst);
            }
            func.dfg.change_to_alias(old, model.current(old));
        }
        self.reshape(func, model, target);
        if !self.tail_calls.is_empty() {
            recursion::start_over(func, model, self.tail_calls.drain(..));
            (model.stale, model.changes, self.has_cut_edges) = (true, Changes::ALL, true);
        }
    }

    fn change_edges(&mut self, func: &mut Function, model: &mut Model, edits: &Edits, index: usize) {
        let edit = &edits.edits[index];
        let branch = model.point(edit.node).inst;
        if let [Operation::Construct(Construction::MergeTarget)] = edits.operations(&edit.operations) {
            return self.copies.to_merge.push(edit.node);
        }
        model.stale = true;
        model.changes.aspects |= LAYOUT;
        match (edit.place, edits.operations(&edit.operations)) {
            (_, [Operation::Construct(construction)]) => {
                model.changes.aspects |= PATHS | USES | VALUES;
                self.copies.to_copy.push((
                    edit.node,
                    *construction,
                    View { func, model }.copied_blocks(*construction, edit.node),
                ));
            }
            (Place::Edge, _) => {
                let is_instruction = edit.origin != NONE && model.traits(edit.origin).meets(effects::INST);
                let source = if is_instruction { model.point(edit.origin).inst } else { branch };
                let before = edges::make_room(func, model, edit.node, &mut self.copies.split);
                self.run(func, model, edits, index, Insertion { before, source });
            }
            _ => {
                self.run(func, model, edits, index, Insertion { before: branch, source: branch });
                edges::remove_terminator(func, model, branch);
                self.has_cut_edges = true;
                model.changes.aspects |= PATHS | USES;
                model.changes.removed |= effects::BRANCH | model.traits(edit.node);
            }
        }
    }

    fn remove_params(&mut self, func: &mut Function, model: &mut Model) {
        self.dropped.iter().for_each(|value| model.undefine(*value));
        self.heads.dedup();
        for head in self.heads.drain(..) {
            let stays = |param: Value| model.current(param) == param && model.def(param) != NONE;
            let stays: smallvec::SmallVec<[bool; 32]> =
                View { func, model }.results(head).iter().copied().map(stays).collect();
            if stays.contains(&false) {
                edges::retain_params(func, model, head, &stays);
            }
        }
    }

    /// Gives zero to the uses that a deleted value still has. Only code that is itself dead can have them.
    fn fill_dropped(&mut self, func: &mut Function, model: &mut Model) {
        self.dropped.retain(|value| model.current(*value) == *value);
        for value in self.dropped.drain(..) {
            if model.stale || model.use_count(value) > 0 {
                let zero = emit::constant_at_entry(func, model, func.dfg.value_type(value), 0);
                model.replace(value, zero);
                self.replaced.push(value);
                model.stale = true;
            }
        }
    }
}

fn first_instruction(func: &Function) -> Inst {
    func.layout.entry_block().and_then(|entry| func.layout.first_inst(entry)).expect("the function has code")
}
