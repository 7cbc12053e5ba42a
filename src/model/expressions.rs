//! An index from an expression to the instructions that compute it.

use std::hash::BuildHasher;

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Function, Inst, Type, Value};
use rustc_hash::FxBuildHasher;

use super::effects::EXPRESSION;
use super::{Model, NONE};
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

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    operands: u64,
    detail: u32,
    ty: Type,
    sort: u8,
}

#[derive(Default)]
pub(crate) struct Expressions {
    /// Open addressing: indexes into `keys`.
    table: Vec<u32>,
    /// Each expression, and the instruction that names it.
    keys: Vec<(Key, Inst)>,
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
        let Expressions { table, keys, entries } = &mut self.expressions;
        keys.clear();
        self.built &= !super::needs::EXPRESSIONS;
        table.clear();
        table.resize((self.traits.len() + self.traits.len() / 2).next_power_of_two(), NONE);
        entries.clear();
        entries.resize(func.dfg.num_insts(), Entry { name: NONE, latest: NONE, previous: NONE, node: NONE });
    }

    /// The low half of an `iconst` whose high half only extends its sign.
    #[inline]
    fn small_constant(&self, value: Value) -> Option<u32> {
        let point = self.points.get(self.def(value) as usize).filter(|point| point.leads_to == value.as_u32())?;
        let InstructionData::UnaryImm { imm, .. } = point.data else { return None };
        i32::try_from(imm.bits()).ok().map(|bits| bits as u32)
    }

    /// The fields of the instruction at `node` and its type, packed. Two that differ never share a key.
    #[inline]
    fn expression(&self, node: Node) -> Option<Key> {
        use InstructionData::*;
        let point = self.point(node);
        let current = |value: Value| u64::from(self.current(value).as_u32());
        let pair = |args: [Value; 2]| current(args[0]) << 32 | current(args[1]);
        // A constant holds the same bits under any name, so most operations on one are told apart by those.
        let with_constant = |args: [Value; 2], detail: u32| match self.small_constant(self.current(args[1])) {
            Some(bits) => (current(args[0]) << 32 | u64::from(bits), detail | 1 << 31),
            None => (pair(args), detail),
        };
        let (operands, detail) = match point.data {
            UnaryImm { imm, .. } => (imm.bits() as u64, 0),
            Unary { arg, .. } => (current(arg), 0),
            Binary { args, .. } => with_constant(args, 0),
            IntCompare { args, cond, .. } => with_constant(args, cond as u32),
            FloatCompare { args, cond, .. } => (pair(args), cond as u32),
            Ternary { args: [a, b, c], .. } => (pair([a, b]), current(c) as u32),
            BinaryImm8 { arg, imm, .. } => (current(arg), imm.into()),
            TernaryImm8 { args, imm, .. } => (pair(args), imm.into()),
            Shuffle { args, imm, .. } => (pair(args), imm.as_u32()),
            IntAddTrap { args, code, .. } => (pair(args), code.as_raw().get().into()),
            LoadNoOffset { arg, flags, .. } => (current(arg), flags.as_u32()),
            StackAddr { stack_slot, offset, .. } => (i64::from(offset) as u64, stack_slot.as_u32()),
            UnaryIeee16 { imm, .. } => (imm.bits().into(), 0),
            UnaryIeee32 { imm, .. } => (imm.bits().into(), 0),
            UnaryIeee64 { imm, .. } => (imm.bits(), 0),
            UnaryConst { constant_handle, .. } => (0, constant_handle.as_u32()),
            UnaryGlobalValue { global_value, .. } => (0, global_value.as_u32()),
            FuncAddr { func_ref, .. } => (0, func_ref.as_u32()),
            _ => return None,
        };
        Some(Key {
            operands,
            detail,
            ty: self.type_of(Value::from_u32(point.leads_to)),
            sort: self.sorts[node as usize],
        })
    }

    #[inline]
    pub fn index_expression(&mut self, node: Node) {
        let Some(key) = (self.traits(node) & EXPRESSION != 0).then(|| self.expression(node)).flatten() else { return };
        let (inst, Expressions { table, keys, .. }) = (self.points[node as usize].inst, &mut self.expressions);
        let mask = table.len() - 1;
        let mut at = FxBuildHasher.hash_one(key) as usize & mask;
        let name = loop {
            match keys.get(table[at] as usize) {
                Some((known, name)) if *known == key => break name.as_u32(),
                Some(_) => at = (at + 1) & mask,
                None => {
                    table[at] = keys.len() as u32;
                    keys.push((key, inst));
                    break inst.as_u32();
                }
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
