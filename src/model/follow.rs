//! Keeps the model true while the function is rewritten, so that most rewrites need no new build.
//!
//! A deleted instruction leaves a node with no traits, and a replaced value is looked through. Escapes are never taken
//! back. What the model cannot follow makes it stale.

use cranelift_codegen::ir::{Function, Inst, InstructionData, Type, Value};

use super::changes::{Aspects, Changes, JOINS, LEAKS, USES, VALUES};
use super::effects::{ACCESS, HEAD, INST, LOAD, OPCODE_TRAITS, PRIVATE_SLOT, PURE, STORE, Traits, of_opcode};
use super::escapes::EVERYWHERE;
use super::{Model, NONE, Point, Root, ValueFacts, View, needs};
use crate::logic::Node;

impl Model {
    /// Notes a value that a rewrite defined at `node`.
    #[inline]
    pub fn define(&mut self, value: Value, node: Node, ty: Type) {
        while !self.values.is_valid(value) {
            self.values.push(ValueFacts::unknown(self.values.next_key()));
        }
        self.touch_new_values();
        let facts = &mut self.values[value];
        (facts.def, facts.ty) = (node, ty);
    }

    #[inline]
    pub(super) fn touch_new_values(&mut self) {
        while self.touched.len() < self.values.len() {
            self.touched.push(self.epoch);
        }
    }

    /// Notes the results of an instruction that a rewrite emitted at `node`.
    pub fn define_results(&mut self, func: &Function, inst: Inst, node: Node) {
        let (data, results) = (&func.dfg.insts[inst], func.dfg.inst_results(inst));
        self.changes.added |= of_opcode(data.opcode());
        results.iter().for_each(|result| self.define(*result, node, func.dfg.value_type(*result)));
        let Some(first) = results.first() else { return };
        let mut point = Point { result: (*first).into(), ..Point::blank(inst, self.point(node).block) };
        point.fill(data);
        self.emitted.push(point);
        self.values[*first].sort = point.opcode as u8;
        if let InstructionData::UnaryImm { imm, .. } = data {
            self.values[*first].note_constant(imm.bits());
        }
    }

    /// Notes what an emitted instruction uses, if it gets no node. Searching can go on before the next build.
    pub fn note_unlisted(&mut self, func: &Function, inst: Inst) {
        if of_opcode(func.dfg.insts[inst].opcode()).meets(PURE) {
            func.dfg.inst_args(inst).iter().for_each(|operand| self.pass(*operand));
        }
        self.stale = true;
    }

    /// Forgets the last function.
    pub fn start(&mut self) {
        self.touched.clear();
        (self.epoch, self.stale, self.changes) = (0, true, Changes::NONE);
        (self.has_only_joins, self.knows_function) = (false, false);
    }

    /// Notes that rules may now match where `value` is defined or used.
    #[inline]
    pub fn touch(&mut self, value: Value) {
        if let Some(touched) = self.touched.get_mut(value) {
            *touched = self.epoch;
        }
    }

    /// Whether the instruction at `node` has a first result or leading operand that was touched in `epoch` or later.
    #[inline(always)]
    fn has_touched_value(&self, node: Node, epoch: u32) -> bool {
        let Point { operands: [first, second], result, .. } = *self.point(node);
        let is_touched = |value| self.touched.get(value).is_some_and(|own| *own >= epoch);
        is_touched(first) || is_touched(second) || result.expand().is_some_and(is_touched)
    }

    /// The same for any statement. Of an access the root counts, and of a head what is passed to it too.
    #[inline(always)]
    pub fn is_touched(&self, func: &Function, node: Node, epoch: u32) -> bool {
        match self.traits(node) {
            traits if traits.meets(STORE) && self.has_touched_value(node, epoch) => true,
            traits if traits.meets(ACCESS) => {
                !matches!(self.access(node).root(), Root::Value(root) if self.touched[root] < epoch)
            }
            traits if traits.meets(INST) => {
                let is_touched = |value: &Value| self.touched[*value].max(self.touched[self.current(*value)]) >= epoch;
                let has_others = self.point(node).arity == Point::UNLISTED;
                self.has_touched_value(node, epoch)
                    || has_others && func.dfg.inst_args(self.point(node).inst).iter().any(is_touched)
            }
            traits => traits.meets(HEAD) && self.has_touched_params(func, node, epoch),
        }
    }

    fn has_touched_params(&self, func: &Function, head: Node, epoch: u32) -> bool {
        let (view, is_touched) = (View { func, model: self }, |value: Value| self.touched[value] >= epoch);
        let params = view.results(head);
        !params.is_empty()
            && (params.iter().copied().any(is_touched)
                || self.graph.ahead(head, true).any(|edge| view.any_use(edge, is_touched)))
    }

    /// Makes the leading operands of `node` the values that stand for them now, and gives their sorts.
    #[inline(always)]
    pub fn update_operands(&mut self, node: Node) -> Option<[u8; 2]> {
        let operands = self.leading_operands(node)?;
        self.points[node as usize].operands = operands;
        Some(operands.map(|operand| self.sort_of(operand)))
    }

    /// Notes that `value` is gone, and that nothing stands for it.
    pub fn undefine(&mut self, value: Value) {
        self.values[value].def = NONE;
    }

    /// Notes that `new`, which is current, stands for `old` from now on.
    #[inline]
    pub fn replace(&mut self, old: Value, new: Value) {
        let was = &mut self.values[old];
        let (uses, pointed_into_slot) = (was.uses, was.root.slot().is_some());
        was.current = new;
        (self.touched[old], self.touched[new]) = (self.epoch, self.epoch);
        let new = &mut self.values[new];
        new.uses += uses;
        let has_leaked = !pointed_into_slot && new.root.slot().is_some();
        self.note(VALUES, has_leaked);
    }

    /// Notes that an edge passes `value` once more.
    pub fn pass(&mut self, value: Value) {
        let value = self.current(value);
        self.values[value].uses += 1;
        self.expose_value(value, EVERYWHERE);
    }

    /// Notes that a use of `value` is gone. If it `leaked` a slot's address, the slot may now be private.
    #[inline]
    pub fn release(&mut self, value: Value, leaked: bool) {
        let value = self.current(value);
        let facts = &mut self.values[value];
        facts.uses = facts.uses.saturating_sub(1);
        let has_leaked = leaked && facts.slot.is_some();
        self.note(USES, has_leaked);
    }

    #[inline(always)]
    fn note(&mut self, aspect: Aspects, concerns_an_escape: bool) {
        self.changes.aspects |= aspect | LEAKS.when(concerns_an_escape);
        self.has_stale_escapes |= concerns_an_escape;
    }

    /// Notes that the instruction at `node` is gone.
    #[inline]
    pub fn delete(&mut self, func: &Function, node: Node) {
        let (Point { inst, arity, operands, result, .. }, traits) = (*self.point(node), self.traits(node));
        if traits.meets(LOAD | STORE) {
            self.release(operands[1], false);
            if traits.meets(STORE) {
                self.release(operands[0], true);
            }
            if let Root::Slot(slot) = self.access(node).root() {
                let slot = &mut self.slots[slot];
                *(if traits.meets(LOAD) { &mut slot.readers } else { &mut slot.writers }) -= 1;
            }
        } else {
            let leaked = result.expand().is_none_or(|own| self.values[own].root.slot().is_none());
            match operands.get(..arity.into()) {
                Some(listed) => listed.iter().for_each(|arg| self.release(*arg, leaked)),
                None => func.dfg.inst_args(inst).iter().for_each(|arg| self.release(*arg, leaked)),
            }
        }
        self.changes.removed |= std::mem::take(&mut self.traits[node as usize]);
    }

    /// Deletes the `stack_addr` that defines `address` and gives it, if it is still there and certainly unused.
    #[inline]
    pub fn delete_unused_address(&mut self, address: Value) -> Option<Inst> {
        let facts = &mut self.values[address];
        let point = self.points.get(facts.def as usize)?;
        let is_there = point.result == address.into() && !self.traits[facts.def as usize].is_empty();
        (is_there && facts.uses == 0 && facts.current == address && !self.stale).then(|| {
            self.traits[std::mem::replace(&mut facts.def, NONE) as usize] = Traits::EMPTY;
            point.inst
        })
    }

    /// Puts `inst` at `node`, in place of a deleted instruction.
    pub fn take_over(&mut self, func: &mut Function, node: Node, inst: Inst) {
        let mut point = Point::blank(inst, self.point(node).block);
        let (traits, sort) = (self.label(func, &mut point, node, &OPCODE_TRAITS), point.opcode as u8);
        self.stale |= self.guards_speculation || self.exposes_frame;
        (self.present, self.changes.added) = (self.present | traits, self.changes.added | traits);
        self.sorts_present.0[usize::from(sort)] = true;
        (self.traits[node as usize], self.sorts[node as usize], self.points[node as usize]) = (traits, sort, point);
    }

    /// Catches up with the replacements so far: locations count from the new values, and indexes are built anew.
    pub fn settle(&mut self) {
        for index in 0..self.locations.len() {
            let location = self.locations[index];
            let Root::Value(old) = location.root() else { continue };
            let new = self.values[self.current(old)];
            if new.current != old
                && let Root::Value(root) = new.root.expand()
            {
                self.locations[index] = location.counted_from(self.current(root), new.offset).unwrap_or(location);
                self.touch(self.current(root));
            }
        }
        self.built &= needs::LOOPS | needs::EXPOSURES;
    }

    /// Notes that blocks have been joined. The statements, and the paths through them, are as they were.
    pub fn note_joins(&mut self) {
        self.changes.aspects |= JOINS;
        self.has_only_joins = !std::mem::replace(&mut self.stale, true);
    }

    /// Enough after a batch that only deletes: the indexes skip deleted nodes, but an arm may have become brief.
    pub fn forget_forks(&mut self) {
        self.built &= !(needs::FORKS | needs::SIZES);
        if self.changes.removed.meets(ACCESS) && !self.slots.values().any(|slot| !slot.escapes && slot.is_accessed()) {
            self.present &= !PRIVATE_SLOT;
        }
    }
}
