//! Which statements can touch the bytes of a location.

use cranelift_codegen::ir::{Opcode, StackSlot, Value};

use super::effects::{BORROWS, CALL, CLOBBERS, ENTRY, NO_SORT, OBSERVES, RETURN};
use super::summary::Extent;
use super::{Location, Model, Root, Routine, View};
use crate::logic::Node;

impl Model {
    /// The slot that the address of `location` was computed from, with or without an index.
    #[inline]
    pub fn home(&self, location: Location) -> Option<StackSlot> {
        match location.root() {
            Root::Slot(slot) => Some(slot),
            Root::Value(root) => self.values[root].slot.expand(),
        }
    }

    /// The slot that `location` is sure to be in at `node`, and whether that is hidden there.
    #[inline]
    fn placement(&self, location: Location, node: Node) -> Option<(StackSlot, bool)> {
        let slot = self.home(location)?;
        let is_hidden = self.is_hidden(slot, node);
        let is_inside = if matches!(location.root(), Root::Slot(_)) { self.in_slot(location) } else { is_hidden };
        is_inside.then_some((slot, is_hidden))
    }

    /// Whether `location` counts from a parameter or a symbol, which were there before this frame was.
    #[inline]
    fn is_older_than_frame(&self, location: Location) -> bool {
        let Root::Value(root) = location.root() else { return false };
        let is_parameter = self.sort_of(root) == NO_SORT && self.def(root) == 0 && self.traits(0).meets(ENTRY);
        (is_parameter || self.sort_of(root) == Opcode::SymbolValue as u8) && !self.exposes_frame
    }

    /// Whether the two may share a byte when `node` runs.
    #[inline]
    pub fn may_overlap(&self, a: Location, b: Location, node: Node) -> bool {
        if a.root() == b.root() {
            return a.overlaps(b);
        }
        let are_apart = match (self.placement(a, node), self.placement(b, node)) {
            (Some((one, _)), Some((other, _))) => one != other,
            (Some((slot, is_hidden)), None) => is_hidden && self.home(b) != Some(slot) || self.is_older_than_frame(b),
            (None, Some((slot, is_hidden))) => is_hidden && self.home(a) != Some(slot) || self.is_older_than_frame(a),
            (None, None) => false,
        };
        !are_apart && !a.in_other_region(b)
    }
}

impl View<'_> {
    /// Whether the call at `node` gets a pointer into `slot`.
    pub fn is_lent(self, slot: StackSlot, node: Node) -> bool {
        self.model.traits(node).meets(BORROWS)
            && self.any_use(node, |value| self.model.slot_behind(value) == Some(slot))
    }

    /// Whether `node` may write a byte of `location` other than as a plain store.
    pub fn clobbers_into(self, location: Location, node: Node) -> bool {
        self.model.traits(node).meets(CLOBBERS) && self.reaches(location, node, true)
    }

    /// Whether `node` may read a byte of `location` other than as a plain load, or show it to the outside.
    pub fn observes_from(self, location: Location, node: Node) -> bool {
        let (model, traits) = (self.model, self.model.traits(node));
        let is_gone = |(slot, _)| !model.exposes_frame && self.func.sized_stack_slots[slot].key.is_none();
        if traits.meets(RETURN) && model.placement(location, node).is_some_and(is_gone) {
            return false;
        }
        traits.meets(OBSERVES) && self.reaches(location, node, false)
            || !traits.meets(OBSERVES) && model.home(location).is_some_and(|slot| self.is_lent(slot, node))
    }

    fn reaches(self, location: Location, node: Node, is_write: bool) -> bool {
        if let Some((slot, true)) = self.model.placement(location, node)
            && !self.is_lent(slot, node)
        {
            return false;
        }
        !self.model.traits(node).meets(CALL) || self.is_in_extent(location, node, is_write).unwrap_or(true)
    }

    /// Whether `location` may overlap all that the call at `node` writes, or reads, if its callee's summary says.
    fn is_in_extent(self, location: Location, node: Node, is_write: bool) -> Option<bool> {
        let (model, inst) = (self.model, self.model.point(node).inst);
        let (callee, arguments) = (model.callee(self.func, inst), self.arguments(inst));
        let (argument, bytes) = match (callee.routine, if is_write { callee.writes } else { callee.reads }) {
            (Some(Routine::Fill), _) if !is_write => return Some(false),
            (Some(_), _) => {
                (usize::from(!is_write), model.small_constant(arguments[2]).and_then(|own| own.try_into().ok()))
            }
            (None, Some(Extent { argument, bytes })) => (argument.into(), Some(bytes)),
            (None, None) => return None,
        };
        // The first byte stands for a range of unknown length, which stays in the object that it starts in.
        let first = model.pointee(*arguments.get(argument)?)?;
        let range = bytes.and_then(|bytes| first.span(bytes));
        let goes_on = range.is_none() && first.root() == location.root() && location.end() > first.offset;
        Some(goes_on || model.may_overlap(range.unwrap_or(first), location, node))
    }

    /// The location that lies as far into `to` as `location` does into `from`. If `location` is an element of a slot
    /// that `from` spans, some available value must add the same index to the start of `to`.
    pub fn counterpart(self, location: Location, from: Location, to: Location, node: Node) -> Option<Location> {
        let model = self.model;
        (from.size() == to.size() && location.is_big_endian() == to.is_big_endian()).then_some(())?;
        if from.covers(location) {
            return to.without_promises().part(location.ty, i64::from(location.offset) - i64::from(from.offset));
        }
        let (Root::Value(element), Root::Slot(slot)) = (location.root(), from.root()) else { return None };
        let is_accessed = model.is_plain_access(node) && model.access(node) == location;
        let is_whole = from.offset == 0 && u32::from(from.size()) == model.slots[slot].size;
        (is_accessed && is_whole && model.placement(location, node).is_some()).then_some(())?;
        let (start, index) = self.as_element(element, from)?;
        let sums = model.uses(index).filter(|used| model.sorts()[used.node as usize] == Opcode::Iadd as u8);
        sums.map(|used| model.point(used.node).result()).find_map(|sum| {
            let (other_start, _) =
                self.as_element(sum, to).filter(|own| own.1 == index && model.is_available(sum, node))?;
            model.pointee(sum)?.part(location.ty, i64::from(location.offset) + start - other_start)
        })
    }

    /// `sum` as an index plus a pointer that is so many bytes after the start of `array`.
    fn as_element(self, sum: Value, array: Location) -> Option<(i64, Value)> {
        let [left, right] = self.operands_of(self.model.current(sum), Opcode::Iadd)?;
        [(left, right), (right, left)].into_iter().find_map(|(pointer, index)| {
            let first = self.model.pointee(pointer).filter(|first| first.root() == array.root())?;
            Some((i64::from(first.offset) - i64::from(array.offset), index))
        })
    }
}
