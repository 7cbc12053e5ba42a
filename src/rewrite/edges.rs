//! Changes to edges and their arguments.
//!
//! Cranelift's `BlockCall` is a handle that front ends may share between edges, so an edge that changes gets a new one.

use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Block, BlockArg, BlockCall, Function, Inst, JumpTableData, Opcode, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::logic::Node;
use crate::model::{Model, Point, View};

pub(super) type Arguments = SmallVec<[BlockArg; 16]>;

pub(super) fn copy_source_location(func: &mut Function, from: Inst, to: Inst) {
    if !func.srclocs[from].is_default() {
        func.srclocs[to] = func.srclocs[from];
    }
}

/// Lets `change` alter the target and arguments of an edge.
pub(super) fn change_edge(func: &mut Function, edge: Point, change: impl FnOnce(&mut Block, &mut Arguments)) {
    let dfg = &mut func.dfg;
    let call = &mut dfg.insts[edge.inst].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)
        [edge.edge as usize];
    let (mut target, mut args) = (call.block(&dfg.value_lists), call.args(&dfg.value_lists).collect());
    change(&mut target, &mut args);
    *call = BlockCall::new(target, args, &mut dfg.value_lists);
}

/// Keeps those parameters of the block at `head` for which `stays` is true.
pub(super) fn retain_params(func: &mut Function, model: &mut Model, head: Node, stays: &[bool]) {
    let block = model.block_of(head).block;
    let params: SmallVec<[Value; 16]> = func.dfg.block_params(block).into();
    func.dfg.detach_block_params(block);
    params
        .iter()
        .zip(stays)
        .filter(|(_, stays)| **stays)
        .for_each(|(param, _)| func.dfg.attach_block_param(block, *param));
    let incoming: SmallVec<[Node; 8]> = model.graph.ahead(head, true).collect();
    for edge in incoming {
        change_edge(func, *model.point(edge), |_, args| {
            let mut stays = stays.iter();
            args.retain(|arg| {
                let stays = stays.next().is_some_and(|stays| *stays);
                arg.as_value().filter(|_| !stays).into_iter().for_each(|value| model.release(value, true));
                stays
            });
        });
    }
}

/// The instruction before which code runs on just the edge at `node`. Edges that were `split` for it are remembered.
pub(super) fn make_room(func: &mut Function, model: &Model, node: Node, split: &mut FxHashMap<Node, Inst>) -> Inst {
    let (edge, source) = (*model.point(node), model.block_of(node).block);
    if func.dfg.insts[edge.inst].opcode() == Opcode::Jump {
        return edge.inst;
    }
    *split.entry(node).or_insert_with(|| {
        let destination = View { func, model }.edge(node);
        let (target, middle) = (destination.block(&func.dfg.value_lists), func.dfg.make_block());
        let destination = destination.deep_clone(&mut func.dfg.value_lists);
        let jump = func.dfg.make_inst(InstructionData::Jump { opcode: Opcode::Jump, destination });
        func.layout.insert_block_after(middle, source);
        func.layout.append_inst(jump, middle);
        if func.layout.is_cold(source) || func.layout.is_cold(target) {
            func.layout.set_cold(middle);
        }
        copy_source_location(func, edge.inst, jump);
        change_edge(func, edge, |target, args| (*target, *args) = (middle, Arguments::new()));
        jump
    })
}

/// With an edge less, the parameters of `block` may have become copies. One touched parameter has them all looked at.
pub(super) fn touch_params(func: &Function, model: &mut Model, block: Block) {
    func.dfg.block_params(block).iter().take(1).for_each(|param| model.touch(*param));
}

/// Also empties its table, which would otherwise still name blocks that may go.
pub(super) fn remove_terminator(func: &mut Function, model: &mut Model, terminator: Inst) {
    let dfg = &func.dfg;
    for edge in dfg.insts[terminator].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
        touch_params(func, model, edge.block(&dfg.value_lists));
    }
    func.layout.remove_inst(terminator);
    match func.dfg.insts[terminator] {
        InstructionData::BranchTable { table, .. } => func.dfg.jump_tables[table].clear(),
        data => data.exception_table().into_iter().for_each(|table| func.dfg.exception_tables[table].clear()),
    }
}

pub(super) fn drop_unreachable_blocks(func: &mut Function, model: &mut Model) {
    let mut next = func.layout.entry_block().filter(|_| model.blocks.len() < func.dfg.num_blocks());
    while let Some(block) = next {
        next = func.layout.next_block(block);
        if model.position(block).is_none() {
            func.layout.last_inst(block).into_iter().for_each(|terminator| remove_terminator(func, model, terminator));
            while let Some(inst) = func.layout.first_inst(block) {
                func.layout.remove_inst(inst);
            }
            func.layout.remove_block(block);
        }
    }
}

/// Gives `branch` a table, or inline edges, of its own.
pub(super) fn own_edges(func: &mut Function, branch: Inst) {
    let dfg = &mut func.dfg;
    match &mut dfg.insts[branch] {
        InstructionData::BranchTable { table, .. } => {
            let edges: Vec<_> = dfg.jump_tables[*table]
                .all_branches()
                .iter()
                .map(|edge| edge.deep_clone(&mut dfg.value_lists))
                .collect();
            *table = dfg.jump_tables.push(JumpTableData::new(edges[0], &edges[1..]));
        }
        InstructionData::TryCall { exception, .. } | InstructionData::TryCallIndirect { exception, .. } => {
            let copy = dfg.exception_tables[*exception].deep_clone(&mut dfg.value_lists);
            *exception = dfg.exception_tables.push(copy);
        }
        data => {
            let edges = data.branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
            edges.iter_mut().for_each(|edge| *edge = edge.deep_clone(&mut dfg.value_lists));
        }
    }
}

/// A table must belong to one instruction, but the verifier does not check that it does.
pub(crate) fn unshare_tables(func: &mut Function) {
    if func.dfg.jump_tables.is_empty() && func.dfg.exception_tables.is_empty() {
        return;
    }
    let (mut seen, mut next) = (FxHashSet::default(), func.layout.entry_block());
    while let Some(block) = next {
        next = func.layout.next_block(block);
        let Some(terminator) = func.layout.last_inst(block) else { continue };
        let table = match func.dfg.insts[terminator] {
            InstructionData::BranchTable { table, .. } => Some((true, table.as_u32())),
            data => data.exception_table().map(|table| (false, table.as_u32())),
        };
        if table.is_some_and(|table| !seen.insert(table)) {
            own_edges(func, terminator);
        }
    }
}
