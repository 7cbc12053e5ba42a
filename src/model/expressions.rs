//! An index from an expression to the instructions that compute it.

use std::hash::BuildHasher;

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Function, Inst, Type};
use rustc_hash::FxBuildHasher;

use super::effects::EXPRESSION;
use super::{Model, NONE, needs};
use crate::logic::Node;

#[derive(Clone, Copy)]
struct Entry {
    /// The first instruction with the same expression.
    name: u32,
    /// At the name, the latest node that computes the expression.
    latest: Node,
    /// The node that computed it before this instruction did.
    previous: Node,
    node: Node,
}

#[derive(Default)]
pub(crate) struct Expressions {
    /// Open addressing: the top of a hash, and a name.
    table: Vec<(u32, u32)>,
    entries: Vec<Entry>,
}

impl Expressions {
    /// The instruction that names the expression of `inst`.
    #[inline]
    pub fn name(&self, inst: Inst) -> Inst {
        self.entries.get(inst.index()).filter(|entry| entry.name != NONE).map_or(inst, |e| Inst::from_u32(e.name))
    }

    /// Keeps a deleted instruction from slowing the search for others.
    pub(super) fn unlink(&mut self, inst: Inst) {
        if let Some(&Entry { name, previous, node, .. }) = self.entries.get(inst.index())
            && let Some(first) = self.entries.get_mut(name as usize).filter(|first| first.latest == node)
        {
            first.latest = previous;
        }
    }
}

impl Model {
    /// Empties the index, for [`Model::index_expression`] to fill node by node.
    pub fn forget_expressions(&mut self, func: &Function) {
        let Expressions { table, entries } = &mut self.expressions;
        table.clear();
        table.resize((self.traits.len() + self.traits.len() / 2).next_power_of_two(), (0, NONE));
        entries.clear();
        entries.resize(func.dfg.num_insts(), Entry { name: NONE, latest: NONE, previous: NONE, node: NONE });
        self.built |= needs::EXPRESSIONS;
    }

    #[inline]
    fn expression(&self, func: &Function, inst: Inst) -> (InstructionData, Type) {
        let mut data = func.dfg.insts[inst];
        let args = match &mut data {
            InstructionData::Unary { arg, .. } => std::slice::from_mut(arg),
            InstructionData::Binary { args, .. } | InstructionData::IntCompare { args, .. } => args,
            InstructionData::FloatCompare { args, .. } => args,
            InstructionData::Ternary { args, .. } => args,
            _ => &mut [][..],
        };
        args.iter_mut().for_each(|arg| *arg = self.current(*arg));
        (data, func.dfg.value_type(func.dfg.first_result(inst)))
    }

    #[inline]
    pub fn index_expression(&mut self, func: &Function, node: Node) {
        if self.traits(node) & EXPRESSION == 0 {
            return;
        }
        let inst = self.point(node).inst;
        let expression = self.expression(func, inst);
        let hash = FxBuildHasher.hash_one(expression);
        let (check, mask) = ((hash >> 32) as u32, self.expressions.table.len() - 1);
        let mut at = hash as usize & mask;
        let name = loop {
            match self.expressions.table[at] {
                (_, NONE) => self.expressions.table[at] = (check, inst.as_u32()),
                (_, name) if name == inst.as_u32() => break name,
                (top, name) if top == check && self.expression(func, Inst::from_u32(name)) == expression => break name,
                _ => at = (at + 1) & mask,
            }
        };
        let previous = std::mem::replace(&mut self.expressions.entries[name as usize].latest, node);
        let entry = &mut self.expressions.entries[inst.index()];
        (entry.name, entry.previous, entry.node) = (name, previous, node);
    }

    /// The indexed nodes that compute the expression called `name`, latest first.
    #[inline]
    pub fn computing(&self, name: Inst) -> impl Iterator<Item = Node> {
        let entries = &self.expressions.entries;
        let known = |node: Node| Some(node).filter(|node| *node != NONE);
        let latest = entries.get(name.index()).and_then(|entry| known(entry.latest));
        std::iter::successors(latest, move |&node| known(entries[self.point(node).inst.index()].previous))
    }
}
