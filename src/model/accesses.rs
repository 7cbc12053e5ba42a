//! Gives each plain load and store its location.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{Endianness, Function, MemFlags, Type, Value, types};

use super::effects::{BARRIER, LOAD, MAY_TRAP, OBSERVES, Traits};
use super::memory::{FirstAccess, Flags};
use super::point::Prefix;
use super::release;
use super::{Location, Model, PackedRoot, Point, Root, ValueFacts};
use crate::logic::Node;

/// Constant addresses that differ only in so many low bits share a root.
const ANCHOR_BITS: u32 = 28;

impl Model {
    #[inline(always)]
    pub(super) fn label_access(
        &mut self,
        func: &Function,
        point: &mut Point,
        (node, traits): (Node, Traits),
        (address, offset): (ValueFacts, i64),
        ty: Type,
        handle: MemFlags,
    ) -> Traits {
        // Nearly every access to a local variable is just like the first.
        if let Some(slot) = address.root.slot().map(|slot| &mut self.slots[slot])
            && let Some(first) = slot.first_access.filter(|first| first.plain_flags == Some(handle))
            && (i64::from(first.offset), first.ty) == (offset + i64::from(address.offset), ty)
            && address.ty == self.pointer
        {
            *(if traits.meets(LOAD) { &mut slot.readers } else { &mut slot.writers }) += 1;
            (point.location, point.prefix) = (first.index, Prefix::Trap(None));
            return traits;
        }
        let flags = self.flags.get(handle.index()).copied().flatten().or_else(|| self.decode(func, handle));
        let (root, distance) = match address.root.expand() {
            Root::Value(root) if self.is_fixed(root) => self.anchor(func, root),
            _ => (address.root, 0),
        };
        let located = flags.filter(|_| address.ty == self.pointer).and_then(|flags| {
            Some((Location::start_of(root, flags).part(ty, offset + i64::from(address.offset) + distance)?, flags.trap))
        });
        let Some((location, mut trap)) = located else {
            self.expose(address.slot, node);
            return BARRIER;
        };
        if let Some(slot) = root.slot() {
            let slot = &mut self.slots[slot];
            match slot.contains(location) {
                true => trap = None,
                false => self.exposes_frame = true,
            }
            *(if traits.meets(LOAD) { &mut slot.readers } else { &mut slot.writers }) += 1;
            let (index, plain_flags) = (self.locations.len() as u32, trap.is_none().then_some(handle));
            let first =
                slot.first_access.get_or_insert(FirstAccess { index, offset: location.offset, ty, plain_flags });
            slot.is_mixed |= (first.offset, first.ty) != (location.offset, ty);
        }
        (point.location, point.prefix) = (self.locations.len() as u32, Prefix::Trap(trap));
        self.locations.push(location);
        if trap.is_none() { traits } else { traits | MAY_TRAP | OBSERVES }
    }

    /// The first byte that `pointer` points to, as an access without flags would take it.
    pub fn pointee(&self, pointer: Value) -> Option<Location> {
        let facts = Some(self.values[self.current(pointer)]).filter(|facts| facts.ty == self.pointer)?;
        let flags = Flags { region: 0, big_endian: self.big_endian, readonly: false, trap: None };
        Location::start_of(facts.root, flags).part(types::I8, facts.offset.into())
    }

    /// Nothing if the alias region has too high a number, or a flag is one that the model does not know.
    #[cold]
    fn decode(&mut self, func: &Function, handle: MemFlags) -> Option<Flags> {
        let flags = Some(func.dfg.mem_flags[handle]).filter(|flags| release::is_understood(*flags))?;
        self.flags.resize(self.flags.len().max(handle.index() + 1), None);
        self.flags[handle.index()] = Some(Flags {
            region: flags.alias_region().map_or(Ok(0), |region| u16::try_from(region.as_u32() + 1)).ok()?,
            big_endian: flags.explicit_endianness().map_or(self.big_endian, |order| order == Endianness::Big),
            readonly: release::never_changes(flags),
            trap: flags.trap_code(),
        });
        self.flags[handle.index()]
    }

    /// Whether other fixed addresses count from `value`, though their accesses do not use it.
    #[inline]
    pub fn is_anchor(&self, value: Value) -> bool {
        self.is_fixed(value) && self.anchoring.contains(&value)
    }

    /// Front ends write a fixed address anew for each access. Those near each other count from the first of them.
    #[inline(never)]
    fn anchor(&mut self, func: &Function, fixed: Value) -> (PackedRoot, i64) {
        let (area, distance) = match func.dfg.value_def(fixed).inst().map(|inst| func.dfg.insts[inst]) {
            Some(Data::UnaryImm { imm, .. }) => {
                (imm.bits() as u64 >> ANCHOR_BITS << 1, imm.bits() & ((1 << ANCHOR_BITS) - 1))
            }
            Some(Data::UnaryGlobalValue { global_value, .. }) => (u64::from(global_value.as_u32()) << 1 | 1, 0),
            _ => return (PackedRoot::value(fixed), 0),
        };
        let (first, start) = *self.anchors.entry(area).or_insert((fixed, distance));
        self.anchoring.insert(first);
        (PackedRoot::value(first), distance - start)
    }
}
