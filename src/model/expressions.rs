//! An index from an expression to the instructions that compute it.

use cranelift_codegen::packed_option::PackedOption;
use std::hash::BuildHasher;

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Function, Inst, Type, Value};
use rustc_hash::FxBuildHasher;

use super::effects::EXPRESSION;
use super::point::Prefix;
use super::{Model, NO_CONSTANT, NONE};
use crate::logic::Node;

#[derive(Clone, Copy)]
struct Entry {
    /// The first instruction with the same expression.
    name: PackedOption<Inst>,
    /// At the name, the latest node that computes the expression.
    latest: Node,
    /// The node that computed it before this instruction did.
    previous: Node,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    operands: u64,
    detail: u32,
    ty: Type,
    sort: u8,
}

impl Key {
    #[inline]
    fn hash(self) -> usize {
        FxBuildHasher.hash_one((self.operands, u64::from(self.detail) << 8 | u64::from(self.sort))) as usize
    }
}

#[derive(Default)]
pub(crate) struct Expressions {
    /// Open addressing: indexes into `keys`.
    table: Vec<u32>,
    /// One less than the size of the part of `table` that is in use.
    mask: usize,
    /// Each expression, the instruction that names it, and its place in `table`.
    keys: Vec<(Key, Inst, u32)>,
    entries: Vec<Entry>,
    /// The instructions that have an entry.
    indexed: Vec<Inst>,
}

impl Expressions {
    /// The instruction that names the expression of `inst`.
    #[inline]
    pub fn name(&self, inst: Inst) -> Inst {
        self.entries.get(inst.index()).and_then(|entry| entry.name.expand()).unwrap_or(inst)
    }
}

impl Model {
    /// Empties the index, to be filled node by node.
    pub fn forget_expressions(&mut self, func: &Function) {
        let absent = Entry { name: None.into(), latest: NONE, previous: NONE };
        let Expressions { table, mask, keys, entries, indexed } = &mut self.expressions;
        self.built &= !super::needs::EXPRESSIONS;
        keys.drain(..).for_each(|(_, _, at)| table[at as usize] = NONE);
        indexed.drain(..).for_each(|inst| entries[inst.index()] = absent);
        *mask = (self.traits.len() + self.traits.len() / 2).next_power_of_two() - 1;
        table.resize(table.len().max(*mask + 1), NONE);
        entries.resize(entries.len().max(func.dfg.num_insts()), absent);
    }

    /// The fields of the instruction at `node` and its type, packed. Two that differ never share a key.
    #[inline(always)]
    fn expression(&self, func: &Function, node: Node) -> Option<Key> {
        let (point, mut detail) = (self.point(node), 0);
        let operands = match self.leading_operands(node) {
            Some([first, second]) => {
                detail = match point.prefix {
                    Prefix::Condition(condition) => condition as u32,
                    Prefix::FloatCondition(condition) => condition as u32,
                    Prefix::None | Prefix::Trap(_) => 0,
                };
                // A constant holds the same bits under any name, so most operations on one are told apart by those.
                let constant = self.values[second].constant;
                let is_known = constant != NO_CONSTANT;
                detail |= u32::from(is_known) << 31;
                u64::from(first.as_u32()) << 32 | u64::from(if is_known { constant as u32 } else { second.as_u32() })
            }
            None => self.rare_fields(&func.dfg.insts[point.inst], &mut detail)?,
        };
        Some(Key { operands, detail, ty: self.type_of(point.result()), sort: point.opcode as u8 })
    }

    fn rare_fields(&self, data: &InstructionData, detail: &mut u32) -> Option<u64> {
        use InstructionData::*;
        let current = |value: Value| u64::from(self.current(value).as_u32());
        let pair = |args: [Value; 2]| current(args[0]) << 32 | current(args[1]);
        let operands;
        (operands, *detail) = match *data {
            UnaryImm { imm, .. } => (imm.bits() as u64, 0),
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
        Some(operands)
    }

    /// Finds the name of what `node` computes, if it is an expression.
    #[inline(always)]
    pub fn name_expression(&mut self, func: &Function, node: Node) {
        let key = (self.traits(node).meets(EXPRESSION)).then(|| self.expression(func, node)).flatten();
        let Some(key) = key else { return };
        let (inst, Expressions { table, mask, keys, entries, indexed }) =
            (self.points[node as usize].inst, &mut self.expressions);
        let mut at = key.hash() & *mask;
        let name = loop {
            match keys.get(table[at] as usize) {
                Some((known, name, _)) if *known == key => break *name,
                Some(_) => at = (at + 1) & *mask,
                None => {
                    table[at] = keys.len() as u32;
                    keys.push((key, inst, at as u32));
                    break inst;
                }
            }
        };
        entries[inst.index()].name = name.into();
        indexed.push(inst);
    }

    /// Lists `node` among those that compute its expression, if that has a name.
    #[inline(always)]
    pub fn list_expression(&mut self, node: Node) {
        let (inst, entries) = (self.points[node as usize].inst, &mut self.expressions.entries);
        if let Some(&Entry { name, .. }) =
            entries.get(inst.index()).filter(|_| self.traits[node as usize].meets(EXPRESSION))
            && let Some(first) = name.expand().map(|name| &mut entries[name.index()])
        {
            entries[inst.index()].previous = std::mem::replace(&mut first.latest, node);
        }
    }

    /// The indexed nodes that compute the expression called `name`, latest first.
    #[inline]
    pub fn computing(&self, name: Option<Inst>) -> impl Iterator<Item = Node> {
        let entries = &self.expressions.entries;
        let known = |node: Node| Some(node).filter(|node| *node != NONE);
        let latest = name.and_then(|name| known(entries.get(name.index())?.latest));
        std::iter::successors(latest, move |&node| known(entries[self.point(node).inst.index()].previous))
    }
}
