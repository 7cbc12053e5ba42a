//! Keeps the model true while the function is rewritten, so that most rewrites need no new build.
//!
//! A deleted instruction leaves a node with no traits, and a replaced value is looked through. Escapes are never taken
//! back. What the model cannot follow makes it stale.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Type, Value};

use super::effects::{HEAD, INST, LOAD, NO_SORT, STORE};
use super::{Model, NONE, Point, Root, ValueFacts, View, needs};
use crate::logic::Node;

impl Model {
    /// Notes a value that a rewrite defined at `node`, and the instruction that it is the first result of.
    #[inline]
    pub fn define(&mut self, value: Value, node: Node, ty: Type, first_of: Option<&InstructionData>) {
        let known = self.values.len() as u32;
        self.values.extend((known..=value.as_u32()).map(ValueFacts::unknown));
        self.touched.resize(self.values.len(), self.epoch);
        let facts = &mut self.values[value.index()];
        (facts.def, facts.ty, facts.sort) = (node, ty, first_of.map_or(NO_SORT, |data| data.opcode() as u8));
        if let Some(InstructionData::UnaryImm { imm, .. }) = first_of {
            facts.note_constant(imm.bits());
        }
    }

    /// Forgets the last function.
    pub fn start(&mut self) {
        self.touched.clear();
        (self.epoch, self.stale) = (0, true);
    }

    /// Notes that rules may now match where `value` is defined or used.
    #[inline]
    pub fn touch(&mut self, value: Value) {
        if let Some(touched) = self.touched.get_mut(value.index()) {
            *touched = self.epoch;
        }
    }

    /// Whether the statement at `node` has a result or operand that was touched in `epoch` or later.
    #[inline]
    pub fn is_touched(&self, func: &Function, node: Node, epoch: u32) -> bool {
        let (traits, point) = (self.traits(node), self.point(node));
        let is_touched = |value: Value| self.touched[value.index()] >= epoch;
        if traits & HEAD != 0 {
            let view = View { func, model: self };
            let passes_touched = |edge| view.any_use(edge, is_touched);
            let params = view.results(node);
            !params.is_empty()
                && (params.iter().copied().any(is_touched) || self.graph.ahead(node, true).any(passes_touched))
        } else if traits & LOAD != 0 {
            !matches!(self.access(node).root(), Root::Value(root) if !is_touched(root))
        } else {
            traits & INST != 0 && point.leads_to != NONE && is_touched(Value::from_u32(point.leads_to))
                || self.leading_operands(node).is_some_and(|operands| operands.into_iter().any(is_touched))
        }
    }

    /// Notes that `value` is gone, and that nothing stands for it.
    pub fn undefine(&mut self, value: Value) {
        self.values[value.index()].def = NONE;
    }

    /// Notes that `new`, which is current, stands for `old` from now on.
    #[inline]
    pub fn replace(&mut self, old: Value, new: Value) {
        let was = &mut self.values[old.index()];
        let (uses, pointed_into_slot) = (was.uses, was.root.slot().is_some());
        was.current = new;
        self.touched[new.index()] = self.epoch;
        let new = &mut self.values[new.index()];
        new.uses += uses;
        self.loosened |= !pointed_into_slot && new.root.slot().is_some();
    }

    /// Notes that an edge passes `value` once more.
    pub fn pass(&mut self, value: Value) {
        let value = self.current(value);
        self.values[value.index()].uses += 1;
        self.escape(value);
    }

    /// Notes that a use of `value` is gone. If it `leaked` a slot's address, the slot may now be private.
    #[inline]
    pub fn release(&mut self, value: Value, leaked: bool) {
        let value = self.current(value);
        let facts = &mut self.values[value.index()];
        facts.uses = facts.uses.saturating_sub(1);
        self.loosened |= leaked && facts.root.slot().is_some();
    }

    /// Notes that the instruction at `node` is gone.
    #[inline]
    pub fn delete(&mut self, func: &Function, node: Node) {
        let (Point { inst, arity, operands, leads_to, .. }, traits) = (*self.point(node), self.traits(node));
        if traits & (LOAD | STORE) != 0 {
            self.release(Value::from_u32(operands[1]), false);
            if traits & STORE != 0 {
                self.release(Value::from_u32(operands[0]), true);
            }
            if let Root::Slot(slot) = self.access(node).root() {
                let slot = &mut self.slots[slot.index()];
                *(if traits & LOAD != 0 { &mut slot.readers } else { &mut slot.writers }) -= 1;
            }
        } else {
            let leaked = self.values.get(leads_to as usize).is_none_or(|own| own.root.slot().is_none());
            match operands.get(..arity.into()) {
                Some(listed) => listed.iter().for_each(|arg| self.release(Value::from_u32(*arg), leaked)),
                None => func.dfg.inst_args(inst).iter().for_each(|arg| self.release(*arg, leaked)),
            }
        }
        self.expressions.unlink(inst);
        self.traits[node as usize] = 0;
    }

    /// Puts `inst` at `node`, in place of a deleted instruction.
    pub fn take_over(&mut self, func: &mut Function, node: Node, inst: Inst) {
        let mut point = Point::blank(inst, self.point(node).block);
        let (traits, sort) = (self.label(func, &mut point, node, &super::label::OPCODE_TRAITS), point.opcode as u8);
        self.stale |= self.guards_speculation || self.exposes_frame;
        self.present |= traits;
        self.sorts_present.0[usize::from(sort)] = true;
        (self.traits[node as usize], self.sorts[node as usize], self.points[node as usize]) = (traits, sort, point);
    }

    /// Catches up with the replacements so far: locations count from the new values, and indexes are built anew.
    pub fn settle(&mut self) {
        for index in 0..self.locations.len() {
            let location = self.locations[index];
            let Root::Value(old) = location.root() else { continue };
            let new = self.values[self.current(old).index()];
            if new.current != old
                && let Root::Value(root) = new.root.expand()
            {
                self.locations[index] = location.counted_from(self.current(root), new.offset).unwrap_or(location);
                self.touch(self.current(root));
            }
        }
        self.built &= needs::LOOPS;
    }
}
