//! Copies and merges blocks. Both keep the sequence of instructions on every path, so they are correct by construction.

use cranelift_codegen::ir::{Block, Function, Inst, Value};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Rewriter;
use super::edges::{self, change_edge, copy_source_location};
use super::labels::copy_labels;
use crate::logic::Node;
use crate::model::{Model, NONE, Position, Target, View, effects, needs};
use crate::plan::Construction;

#[derive(Default)]
pub(super) struct Copies {
    /// The edges that are to get copies of some blocks, of which the first is their target.
    pub to_copy: Vec<(Node, Construction, SmallVec<[Position; 8]>)>,
    /// The edges whose targets are to be merged into their sources.
    pub to_merge: Vec<Node>,
    /// The `jump` in the block that an edge was split with.
    pub split: FxHashMap<Node, Inst>,
    /// `(original, copy)` for each value of each copied block.
    pairs: Vec<(Value, Value)>,
    /// The copy of each value, in the block at hand.
    renamed: FxHashMap<Value, Value>,
    /// `(node, original, replacement)` for each use that a copy can reach.
    uses: Vec<(Node, Value, Value)>,
}

impl Rewriter {
    pub(super) fn reshape(&mut self, func: &mut Function, model: &mut Model, target: Target<'_>) {
        self.copies.split.clear();
        if !self.copies.to_merge.is_empty() {
            self.copies.to_merge.drain(..).for_each(|edge| merge(func, model, edge));
            model.note_joins();
        }
        if self.copies.to_copy.is_empty() {
            return;
        }
        for (edge, construction, positions) in std::mem::take(&mut self.copies.to_copy) {
            let originals: SmallVec<[Block; 8]> =
                positions.iter().map(|position| model.blocks[*position].block).collect();
            let copy = self.copies.copy_all(func, construction, &originals, model.block_of(edge).block);
            edges::touch_params(func, model, originals[0]);
            change_edge(func, *model.point(edge), |target, _| *target = copy);
        }
        // For now some values are used where only a copy of them is defined.
        model.build(func, target);
        edges::drop_unreachable_blocks(func, model);
        model.provide(func, needs::USES);
        let mut pairs = std::mem::take(&mut self.copies.pairs);
        pairs.sort_unstable();
        pairs.chunk_by(|a, b| a.0 == b.0).for_each(|copies| self.repair(func, model, copies));
        pairs.clear();
        self.copies.pairs = pairs;
        self.copies.redirect_uses(func, model);
        self.ssa.pass_arguments(func, model);
        model.stale = true;
    }

    /// Finds what each use of a value should read, now that it has `copies`.
    fn repair(&mut self, func: &mut Function, model: &mut Model, copies: &[(Value, Value)]) {
        let original = copies[0].0;
        let home = Some(model.def(original)).filter(|def| *def != NONE).map(|def| model.point(def).block);
        let away = model.uses(original).map(|used| used.node).filter(|node| Some(model.point(*node).block) != home);
        let readers: SmallVec<[Node; 8]> = away.collect();
        if readers.is_empty() {
            return;
        }
        let all = copies.iter().map(|pair| pair.1).chain([original]).map(|value| (model.def(value), value));
        let mut defs: SmallVec<[(Node, Value); 4]> = all.filter(|(def, _)| *def != NONE).collect();
        defs.sort_unstable();
        self.ssa.start(model, defs.iter().zip(0..).map(|((def, _), index)| (*def, index)));
        let read = |node: &Node| self.ssa.read(model, *node).expect("every path passes the block or a copy of it");
        let sources: SmallVec<[_; 8]> = readers.iter().map(read).collect();
        self.ssa.connect(func, model, &mut { usize::MAX }).expect("every path passes the block or a copy of it");
        self.ssa.make_params(func, model, func.dfg.value_type(original), &mut |_, _, index| defs[index as usize].1);
        for (node, source) in readers.into_iter().zip(sources) {
            self.copies.uses.push((
                node,
                original,
                self.ssa.value(source).unwrap_or_else(|index| defs[index as usize].1),
            ));
        }
    }
}

impl Copies {
    /// Gives the copy of the first block. The copies lead to each other, but only in a whole loop to that one.
    fn copy_all(
        &mut self,
        func: &mut Function,
        construction: Construction,
        originals: &[Block],
        mut after: Block,
    ) -> Block {
        let is_cold = func.layout.is_cold(after);
        let mut copy_next = |original: &Block| {
            after = self.copy(func, *original, after, is_cold);
            after
        };
        let copies: SmallVec<[Block; 8]> = originals.iter().map(&mut copy_next).collect();
        let shared = usize::from(construction != Construction::CopyLoop);
        let copy_of: FxHashMap<Block, Block> =
            originals.iter().copied().zip(copies.iter().copied()).skip(shared).collect();
        for copy in copies.iter().filter(|_| !copy_of.is_empty()) {
            let (terminator, dfg) =
                (func.layout.last_inst(*copy).expect("a block ends in a terminator"), &mut func.dfg);
            for edge in dfg.insts[terminator].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables) {
                if let Some(target) = copy_of.get(&edge.block(&dfg.value_lists)) {
                    edge.set_block(*target, &mut dfg.value_lists);
                }
            }
        }
        copies[0]
    }

    fn copy(&mut self, func: &mut Function, original: Block, after: Block, is_cold: bool) -> Block {
        let copy = func.dfg.make_block();
        func.layout.insert_block_after(copy, after);
        if func.layout.is_cold(original) || is_cold {
            func.layout.set_cold(copy);
        }
        self.renamed.clear();
        for index in 0..func.dfg.num_block_params(original) {
            let param = func.dfg.block_params(original)[index];
            let ty = func.dfg.value_type(param);
            self.renamed.insert(param, func.dfg.append_block_param(copy, ty));
        }
        let mut next = func.layout.first_inst(original);
        while let Some(inst) = next {
            next = func.layout.next_inst(inst);
            let twin = func.dfg.clone_inst(inst);
            edges::own_edges(func, twin);
            let operands = func.dfg.inst_values(twin).map(|value| func.dfg.resolve_aliases(value));
            let operands: SmallVec<[Value; 8]> =
                operands.map(|value| self.renamed.get(&value).copied().unwrap_or(value)).collect();
            func.dfg.overwrite_inst_values(twin, operands.into_iter());
            func.layout.append_inst(twin, copy);
            copy_source_location(func, inst, twin);
            self.renamed
                .extend(func.dfg.inst_results(inst).iter().copied().zip(func.dfg.inst_results(twin).iter().copied()));
        }
        self.renamed.iter().for_each(|(old, new)| copy_labels(func, *old, *new));
        self.pairs.extend(self.renamed.iter().map(|(old, new)| (*old, *new)));
        copy
    }

    fn redirect_uses(&mut self, func: &mut Function, model: &Model) {
        self.uses.sort_unstable();
        for at_node in self.uses.chunk_by(|a, b| a.0 == b.0) {
            let (node, point) = (at_node[0].0, *model.point(at_node[0].0));
            let redirect = |value: Value| {
                at_node.binary_search_by_key(&value, |used| used.1).map_or(value, |index| at_node[index].2)
            };
            if model.traits(node).meets(effects::COPY) {
                change_edge(func, point, |_, args| args.iter_mut().for_each(|arg| *arg = arg.map_value(redirect)));
            } else if func.dfg.insts[point.inst].exception_table().is_some() {
                // Its contexts are only reachable together with its edges, whose arguments read the same values.
                edges::own_edges(func, point.inst);
                func.dfg.map_inst_values(point.inst, redirect);
            } else {
                func.dfg.inst_args_mut(point.inst).iter_mut().for_each(|arg| *arg = redirect(*arg));
            }
        }
        self.uses.clear();
    }
}

fn merge(func: &mut Function, model: &mut Model, edge: Node) {
    let (jump, view) = (model.point(edge).inst, View { func, model });
    let (source, target) = (func.layout.inst_block(jump).expect("the jump is still there"), view.target(edge));
    let args = view.edge(edge).args(&func.dfg.value_lists).filter_map(|arg| arg.as_value());
    let passed: SmallVec<[(Value, Value); 8]> = func.dfg.block_params(target).iter().copied().zip(args).collect();
    func.dfg.detach_block_params(target);
    for (param, arg) in passed {
        func.dfg.change_to_alias(param, arg);
        model.replace(param, model.current(arg));
    }
    func.layout.remove_inst(jump);
    while let Some(inst) = func.layout.first_inst(target) {
        func.layout.remove_inst(inst);
        func.layout.append_inst(inst, source);
    }
    func.layout.remove_block(target);
}
