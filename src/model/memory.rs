//! Locations, and which of them can overlap.

use std::fmt;

use cranelift_codegen::ir::{AliasRegion, MemFlags, Opcode, StackSlot, TrapCode, Type, Value, types};

use super::typing::{UNTYPED, supported_size};

/// What a location's offset counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Root {
    Slot(StackSlot),
    Value(Value),
}

/// Twice a root's number, plus one for a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PackedRoot(u32);

impl PackedRoot {
    #[inline]
    pub fn value(value: Value) -> PackedRoot {
        PackedRoot(value.as_u32() * 2)
    }

    #[inline]
    pub fn of_slot(slot: StackSlot) -> PackedRoot {
        PackedRoot(slot.as_u32() * 2 + 1)
    }

    #[inline]
    pub fn slot(self) -> Option<StackSlot> {
        (self.0 % 2 == 1).then(|| StackSlot::from_u32(self.0 / 2))
    }

    #[inline]
    pub fn expand(self) -> Root {
        self.slot().map_or(Root::Value(Value::from_u32(self.0 / 2)), Root::Slot)
    }
}

/// What a location takes from the flags of an access.
#[derive(Clone, Copy)]
pub(super) struct Flags {
    /// One more than the alias region's number, or zero.
    pub region: u16,
    pub big_endian: bool,
    pub readonly: bool,
    pub trap: Option<TrapCode>,
}

/// The bytes that one access touches, and how it reads them. Packed, it lets a `Datum` fit in two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed)]
pub(crate) struct Location {
    root: PackedRoot,
    pub offset: i32,
    pub ty: Type,
    /// One more than the alias region's number, or zero.
    region: u16,
    /// That of `ty`, in bytes, unless it is a span and so has no type.
    size: u16,
    /// [`Location::BIG_ENDIAN`] and [`Location::READONLY`]
    marks: u8,
}

impl Location {
    /// Offsets stay below this, so that two of them are far from wrapping even in a 32-bit address space.
    pub const MAX_OFFSET: i64 = 1 << 30;

    const BIG_ENDIAN: u8 = 1;
    const READONLY: u8 = 2;

    /// The first byte of `root`, as an access with these flags would take it.
    #[inline]
    pub(super) fn start_of(root: PackedRoot, flags: Flags) -> Location {
        let marks = u8::from(flags.big_endian) * Self::BIG_ENDIAN
            + u8::from(flags.readonly && root.slot().is_none()) * Self::READONLY;
        Location { root, offset: 0, ty: types::I8, region: flags.region, size: 1, marks }
    }

    pub fn is_big_endian(self) -> bool {
        self.marks & Self::BIG_ENDIAN != 0
    }

    pub fn is_readonly(self) -> bool {
        self.marks & Self::READONLY != 0
    }

    pub fn size(self) -> u16 {
        self.size
    }

    /// So many bytes from its start, with no type.
    pub fn span(self, size: u16) -> Option<Location> {
        (size > 0).then_some(Location { ty: UNTYPED, size, ..self })
    }

    #[inline]
    pub fn root(self) -> Root {
        self.root.expand()
    }

    /// A small number that only locations with the same root share.
    #[inline]
    pub fn root_number(self) -> usize {
        self.root.0 as usize
    }

    pub fn region(self) -> Option<AliasRegion> {
        self.region.checked_sub(1).map(|number| AliasRegion::from_u32(number.into()))
    }

    #[inline]
    pub fn end(self) -> i32 {
        self.offset + i32::from(self.size)
    }

    /// The location of type `ty` that starts `distance` bytes after this one.
    #[inline]
    pub fn part(self, ty: Type, distance: i64) -> Option<Location> {
        let offset = distance.checked_add(self.offset.into())?;
        let is_near = -Self::MAX_OFFSET < offset && offset < Self::MAX_OFFSET;
        let size = supported_size(ty).filter(|_| is_near)?.into();
        Some(Location { offset: offset as i32, ty, size, ..self })
    }

    /// The same bytes, with no region and not `readonly`.
    pub fn without_promises(self) -> Location {
        Location { region: 0, marks: self.marks & !Self::READONLY, ..self }
    }

    /// Whether what the flags of `other` promise follows from what its own do.
    pub fn vouches_for(self, other: Location) -> bool {
        self.covers(other) && (self.region, self.is_readonly()) == (other.region, other.is_readonly())
    }

    /// The same bytes, given that the present root is `root + distance`.
    pub(super) fn counted_from(self, root: Value, distance: i32) -> Option<Location> {
        Location { root: PackedRoot::value(root), ..self }.part(self.ty, distance.into())
    }

    /// The more or less significant half of an integer.
    pub fn half(self, high: bool) -> Option<Location> {
        let ty = self.ty.half_width().filter(|ty| ty.is_int())?;
        self.part(ty, if high == self.is_big_endian() { 0 } else { ty.bytes().into() })
    }

    #[inline]
    fn shares_root(self, other: Location) -> bool {
        self.root.0 == other.root.0
    }

    /// Whether the two certainly share a byte.
    #[inline]
    pub fn overlaps(self, other: Location) -> bool {
        self.shares_root(other) && self.offset < other.end() && other.offset < self.end()
    }

    pub fn covers(self, other: Location) -> bool {
        self.shares_root(other) && self.offset <= other.offset && other.end() <= self.end()
    }

    /// Whether the front end promised that the two are apart.
    #[inline]
    pub fn in_other_region(self, other: Location) -> bool {
        self.region != other.region && self.region != 0 && other.region != 0
    }
}

impl std::hash::Hash for Location {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(u64::from(self.root.0) << 32 | u64::from(self.offset as u32));
        { self.ty }.hash(state);
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.root() {
            Root::Slot(slot) => write!(f, "{slot}")?,
            Root::Value(value) => write!(f, "{value}")?,
        }
        match self.ty {
            UNTYPED => write!(f, "{:+}:{}", { self.offset }, { self.size }),
            ty => write!(f, "{:+}:{ty}", { self.offset }),
        }
    }
}

/// How a function uses one of its stack slots.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SlotUse {
    pub size: u32,
    /// Something other than plain accesses and borrowing calls can reach it.
    pub escapes: bool,
    /// Some pointer into it has an index that is not constant. It then `escapes`, though it may not be exposed.
    pub(super) is_indexed: bool,
    /// Its bit among the exposures, or zero.
    pub(super) bit: u64,
    /// The loads from it and the calls that borrow it.
    pub readers: u32,
    pub writers: u32,
    /// The accesses to it have more than one offset or type.
    pub is_mixed: bool,
    pub(super) first_access: Option<FirstAccess>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct FirstAccess {
    /// That of its location, which later accesses that are just like it share.
    pub index: u32,
    pub offset: i32,
    pub ty: Type,
    /// Its flags, unless it may trap.
    pub plain_flags: Option<MemFlags>,
}

impl SlotUse {
    #[inline]
    pub(super) fn contains(&self, location: Location) -> bool {
        location.offset >= 0 && location.end() as u32 <= self.size
    }

    pub fn is_accessed(&self) -> bool {
        self.readers + self.writers > 0
    }
}

impl super::Model {
    /// One more than the highest [`Location::root_number`].
    pub(super) fn roots(&self) -> usize {
        2 * self.values.len().max(self.slots.len())
    }

    #[inline]
    pub fn slot_use(&self, location: Location) -> Option<&SlotUse> {
        match location.root() {
            Root::Slot(slot) => Some(&self.slots[slot]),
            Root::Value(_) => None,
        }
    }

    /// Whether `value` is a constant or a symbol's address, which can be computed again anywhere.
    #[inline]
    pub fn is_fixed(&self, value: Value) -> bool {
        self.sort_of(value) == Opcode::Iconst as u8 || self.sort_of(value) == Opcode::SymbolValue as u8
    }

    /// The value that has to be at hand to address `location`, and whose definition moves it.
    #[inline]
    pub fn varying_root(&self, location: Location) -> Option<Value> {
        match location.root() {
            Root::Value(root) if !self.is_fixed(self.current(root)) => Some(root),
            _ => None,
        }
    }

    /// Whether `location` lies inside its slot, where no access can trap.
    #[inline]
    pub fn in_slot(&self, location: Location) -> bool {
        self.slot_use(location).is_some_and(|slot| slot.contains(location))
    }

    /// Whether only this function's plain accesses, and the calls that borrow it, can reach `location`.
    #[inline]
    pub fn is_private(&self, location: Location) -> bool {
        self.slot_use(location).is_some_and(|slot| !slot.escapes && slot.contains(location))
    }
}
