//! Keeps the model true while the function is rewritten, so that most rewrites need no new build.
//!
//! A deleted instruction leaves a node with no traits, and a replaced value is looked through. Escapes are never taken
//! back. What the model cannot follow makes it stale.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Function, Inst, Value};

use super::{Model, NONE, Root, ValueFacts, needs};
use crate::logic::Node;

impl Model {
    /// Notes a value that a rewrite defined at `node`.
    #[inline]
    pub fn define(&mut self, value: Value, node: Node) {
        let known = self.values.len() as u32;
        self.values.extend((known..=value.as_u32()).map(ValueFacts::unknown));
        self.values[value.index()].def = node;
    }

    /// Notes that `value` is gone, and that nothing stands for it.
    pub fn undefine(&mut self, value: Value) {
        self.values[value.index()].def = NONE;
    }

    /// Notes that `new`, which is current, stands for `old` from now on.
    #[inline]
    pub fn replace(&mut self, old: Value, new: Value) {
        let was = &mut self.values[old.index()];
        let (uses, pointed_into_slot) = (was.uses, matches!(was.root, Root::Slot(_)));
        was.current = new;
        let new = &mut self.values[new.index()];
        new.uses += uses;
        self.loosened |= !pointed_into_slot && matches!(new.root, Root::Slot(_));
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
        self.loosened |= leaked && matches!(facts.root, Root::Slot(_));
    }

    /// Notes that the instruction at `node` is gone.
    #[inline]
    pub fn delete(&mut self, func: &Function, node: Node) {
        let inst = self.point(node).inst;
        match func.dfg.insts[inst] {
            InstructionData::UnaryImm { .. } => {}
            InstructionData::Load { arg, .. } => {
                self.release(arg, false);
                if let Root::Slot(slot) = self.access(node).root() {
                    self.slots[slot.index()].readers -= 1;
                }
            }
            InstructionData::Store { args, .. } => {
                self.release(args[0], true);
                self.release(args[1], false);
            }
            InstructionData::StackAddr { stack_slot, .. } => self.slots[stack_slot.index()].references -= 1,
            _ => {
                let is_address =
                    func.dfg.inst_results(inst).first().is_some_and(|own| self.slot_behind(*own).is_some());
                func.dfg.inst_args(inst).iter().for_each(|arg| self.release(*arg, !is_address));
            }
        }
        self.expressions.unlink(inst);
        self.traits[node as usize] = 0;
    }

    /// Puts `inst` at `node`, in place of a deleted instruction.
    pub fn take_over(&mut self, func: &mut Function, node: Node, inst: Inst) {
        let (traits, index) = self.label(func, inst, node);
        self.stale |= self.guards_speculation || self.exposes_frame;
        self.present |= traits;
        self.sorts_present.set(func.dfg.insts[inst].opcode() as usize, true);
        (self.traits[node as usize], self.sorts[node as usize]) = (traits, func.dfg.insts[inst].opcode() as u8);
        (self.points[node as usize].inst, self.points[node as usize].index) = (inst, index);
    }

    /// Catches up with the replacements so far: locations count from the new values, and indexes are built anew.
    pub fn settle(&mut self) {
        for index in 0..self.locations.len() {
            let location = self.locations[index];
            let Root::Value(old) = location.root() else { continue };
            let new = self.values[self.current(old).index()];
            if new.current != old
                && let Root::Value(root) = new.root
            {
                self.locations[index] = location.counted_from(self.current(root), new.offset).unwrap_or(location);
            }
        }
        self.built &= needs::LOOPS;
    }
}
