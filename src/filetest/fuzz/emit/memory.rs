//! Steps that touch memory, with flags that promise only what is true.
//!
//! | Bytes of the buffer | Use |
//! |---|---|
//! | 96 to 127, 224 to 255 | what structs start with |
//! | 128 to 191 | two alias regions, which some accesses leave out |
//! | 192 to 223 | never written |
//! | 256 to 263 | the escape cell, which holds a pointer like `p` |
//! | 264 to 279 | a pointer on its way to a movable load, and the stack limit |
//! | 288 to 319 | fields of four bytes, in two more regions by turns |
//! | 384 to 511 | no region; `p`, `q` and `nullable` point here, or into a caller's slot |

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F32, F32X4, F64, I8, I8X16, I16, I32, I32X4, I64, I64X2, I128};
use cranelift_codegen::ir::{AtomicRmwOp, Endianness, InstBuilder, MemFlagsData, Opcode, StackSlot, Type, Value};

use super::{Emitter, POINTER};
use crate::filetest::fuzz::recipe::Step;
use crate::filetest::jit::BUFFER;

pub(super) const STRUCTS: usize = 2;
/// The bytes that every root points to.
pub(super) const OBJECT_BYTES: i32 = 32;
const REGIONS_START: i64 = 128;
pub(super) const READ_ONLY_START: i64 = 192;
const ESCAPE_CELL: i64 = 256;
pub(super) const POINTER_CELL: i32 = 264;
pub(super) const STACK_LIMIT_CELL: i32 = 272;
pub(super) const FIELDS_START: i32 = 288;
/// These bytes start out negative, so that the sign of an extension matters.
pub(super) const PLAIN_START: i64 = 384;

const FIELD_TYPES: [Type; 16] = [I8, I8, I16, I32, I32, I32, I32, I64, I64, I64, I64, F32, F64, I128, I32X4, F32X4];

/// What an access is relative to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Root {
    Struct(usize),
    Buffer,
    /// The same bytes as `Buffer`, by a constant address.
    Fixed,
    Region(u32),
    ReadOnly,
    P,
    Q,
    Nullable,
    /// The pointer variable.
    Pointer,
    /// The pointer in the escape cell.
    Escaped,
}

/// The roots that `p` may be, which have no region and can be written.
pub(super) const PLAIN_ROOTS: [Root; 7] =
    [Root::Struct(0), Root::Struct(0), Root::Struct(1), Root::Buffer, Root::P, Root::Q, Root::Pointer];
const OTHER_ROOTS: [Root; 7] =
    [Root::Struct(0), Root::Region(0), Root::Region(1), Root::ReadOnly, Root::Nullable, Root::Nullable, Root::Escaped];

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub root: Root,
    pub offset: i32,
    pub ty: Type,
}

impl Emitter<'_> {
    fn struct_slot(&mut self, index: usize) -> StackSlot {
        let slot = self.structs[index].unwrap_or_else(|| self.new_slot(OBJECT_BYTES as u32));
        *self.structs[index].insert(slot)
    }

    pub(super) fn escape_cell(&mut self) -> Value {
        self.uses_escape_cell = true;
        self.with_constant(Opcode::Iadd, self.parameters.mem, ESCAPE_CELL)
    }

    pub(super) fn initialize_memory(&mut self) {
        let flags = MemFlagsData::trusted();
        for (index, slot) in self.structs.into_iter().enumerate() {
            let Some(slot) = slot else { continue };
            self.rng = self.habit("initial struct", index);
            let (ty, address) = (self.pick(&[I64, I64, I32, I64X2]), self.builder.ins().stack_addr(I64, slot, 0));
            for offset in (0..OBJECT_BYTES).step_by(ty.bytes() as usize) {
                let value = self.builder.ins().load(ty, flags, self.parameters.mem, [224, 96][index] + offset);
                self.builder.ins().store(flags, value, address, offset);
            }
        }
        if self.routine == 0 && (self.uses_escape_cell || self.is_called.contains(&true)) {
            self.builder.ins().store(flags, self.parameters.p, self.parameters.mem, ESCAPE_CELL as i32);
        }
    }

    /// The value that `root` is relative to, and how far from it the root is.
    fn base(&mut self, root: Root) -> (Value, i64) {
        let parameters = self.parameters;
        match root {
            Root::Struct(index) => {
                let (slot, offset) = (self.struct_slot(index), self.pick(&[0, 0, 0, 8]));
                (self.builder.ins().stack_addr(I64, slot, offset), (-offset).into())
            }
            Root::Buffer => (parameters.mem, PLAIN_START),
            Root::Fixed => {
                let short_by = self.pick(&[0, 0, 8, -8, 16]);
                (self.iconst(I64, BUFFER.start as i64 + PLAIN_START - short_by), short_by)
            }
            Root::Region(region) => (parameters.mem, REGIONS_START + i64::from(region) * i64::from(OBJECT_BYTES)),
            Root::ReadOnly => (parameters.mem, READ_ONLY_START),
            Root::P => (parameters.p, 0),
            Root::Q => (parameters.q, 0),
            Root::Nullable => (parameters.nullable, 0),
            Root::Pointer => (self.get(POINTER), 0),
            Root::Escaped => {
                let cell = self.escape_cell();
                (self.builder.ins().load(I64, MemFlagsData::trusted(), cell, 0), 0)
            }
        }
    }

    pub(super) fn pointer_to(&mut self, root: Root, offset: i32) -> Value {
        match self.base(root) {
            (base, distance) if distance + i64::from(offset) == 0 => base,
            (base, distance) => self.with_constant(Opcode::Iadd, base, distance + i64::from(offset)),
        }
    }

    fn any_root(&mut self) -> Root {
        // Few routines would get to all roots, so each leans towards some that belong together.
        let themes: [&[Root]; 8] = [
            &[Root::Struct(0)],
            &[Root::P, Root::Q, Root::Buffer],
            &[Root::Struct(0), Root::Pointer, Root::Escaped],
            &[Root::Nullable, Root::P],
            &[Root::Region(0), Root::Region(0), Root::Region(1)],
            &[Root::Fixed, Root::Fixed, Root::Buffer, Root::P],
            &PLAIN_ROOTS,
            &OTHER_ROOTS,
        ];
        let theme = self.habit("roots", 0).usize(..themes.len());
        let roots = if self.one_in(4) { self.pick(&themes) } else { themes[theme] };
        self.pick(roots)
    }

    /// A field that other steps use too, or one that overlaps it.
    pub(super) fn place(&mut self) -> Place {
        let Place { root, mut offset, mut ty } = self.habitually("place", |emitter| {
            let (root, ty) = (emitter.any_root(), emitter.pick(&FIELD_TYPES));
            Place { root, offset: emitter.rng.i32(0..2) * ty.bytes() as i32, ty }
        });
        let overlap_chances = [2, 3, 8][self.habit("overlaps", 0).usize(..3)];
        if self.one_in(overlap_chances) {
            ty = self.pick(&FIELD_TYPES);
            offset += self.pick(&[0, 0, 0, 1, 2, 4, 8, -1]);
        }
        Place { root, offset: offset.clamp(0, OBJECT_BYTES - ty.bytes() as i32), ty }
    }

    pub(super) fn writable_place(&mut self) -> Place {
        let place = self.place();
        Place { root: if place.root == Root::ReadOnly { Root::Buffer } else { place.root }, ..place }
    }

    /// The flags, the address and the offset for an access to `place`, or to an element of an array that starts there.
    pub(super) fn access(&mut self, place: Place) -> (MemFlagsData, Value, i32) {
        let (mut address, distance) = self.base(place.root);
        let mut offset = distance as i32 + place.offset;
        let size = place.ty.bytes() as i32;
        match self.rng.u8(..12) {
            0 | 1 => {
                let moved = self.pick(&[offset, offset, 16, -8]);
                address = self.with_constant(Opcode::Iadd, address, moved.into());
                offset -= moved;
            }
            2 if place.offset + 2 * size <= OBJECT_BYTES => {
                let index = self.operand(I64);
                let index = self.with_constant(Opcode::Band, index, 1);
                let scaled = self.with_constant(Opcode::Imul, index, size.into());
                address = self.builder.ins().iadd(address, scaled);
            }
            _ => {}
        }
        (self.flags(place), address, offset)
    }

    fn flags(&mut self, Place { root, offset, ty }: Place) -> MemFlagsData {
        let mut flags = MemFlagsData::new();
        let is_valid = root != Root::Nullable || self.nullable_is_checked;
        let usually_traps = self.habit("trapping", 0).u8(..4) == 0;
        if is_valid && usually_traps == self.one_in(8) {
            flags.set_notrap();
        } else if self.one_in(4) {
            flags = flags.with_trap_code(Some(self.trap_code()));
        }
        let is_fixed = matches!(root, Root::Struct(_) | Root::Buffer | Root::Region(_) | Root::ReadOnly);
        if is_fixed && offset % ty.bytes() as i32 == 0 && self.habit("aligned", 0).bool() {
            flags.set_aligned();
        }
        if self.one_in(16) {
            flags.set_endianness(Endianness::Little);
        }
        match root {
            Root::Region(_) if self.habit("omits regions", 0).bool() && self.one_in(3) => {}
            Root::Region(region) => flags = self.in_region(flags, region),
            Root::ReadOnly => {
                flags.set_readonly();
                if flags.notrap() && self.rng.bool() {
                    flags.set_can_move();
                }
            }
            _ => {}
        }
        flags
    }

    fn load_from(&mut self, place: Place) -> Value {
        let (flags, address, offset) = self.access(place);
        let extending = match place.ty {
            I8 => Some((self.pick(&[Opcode::Uload8, Opcode::Sload8]), self.pick(&[I16, I32, I64]))),
            I16 => Some((self.pick(&[Opcode::Uload16, Opcode::Sload16]), self.pick(&[I32, I64]))),
            // These take their controlling type from the address, not from the result.
            I32 => Some((self.pick(&[Opcode::Uload32, Opcode::Sload32]), I64)),
            F64 => Some((self.pick(&[Opcode::Uload8x8, Opcode::Sload16x4, Opcode::Uload32x2]), I64)),
            _ => None,
        };
        let (opcode, ty) = extending.filter(|_| self.one_in(3)).unwrap_or((Opcode::Load, place.ty));
        let flags = self.builder.func.dfg.mem_flags.insert_unchecked(flags);
        let (inst, dfg) = self.builder.ins().Load(opcode, ty, flags, offset.into(), address);
        dfg.first_result(inst)
    }

    fn store_to(&mut self, place: Place, value: Value) {
        let (flags, address, offset) = self.access(place);
        let is_wider = self.type_of(value) == I64 || self.type_of(value) == I32 && place.ty != I32;
        match place.ty {
            I8 if is_wider => self.builder.ins().istore8(flags, value, address, offset),
            I16 if is_wider => self.builder.ins().istore16(flags, value, address, offset),
            I32 if is_wider => self.builder.ins().istore32(flags, value, address, offset),
            _ => {
                let value = self.convert(value, place.ty);
                self.builder.ins().store(flags, value, address, offset)
            }
        };
    }

    pub(super) fn load(&mut self) {
        let place = self.place();
        let value = self.load_from(place);
        if !self.one_in(12) {
            self.keep(value);
        }
    }

    pub(super) fn load_nullable(&mut self) {
        let place = Place { root: Root::Nullable, ..self.place() };
        let value = self.load_from(place);
        self.keep(value);
    }

    pub(super) fn store(&mut self) {
        let place = self.writable_place();
        let ty = if self.one_in(5) { I64 } else { place.ty };
        let value = self.operand(ty);
        self.store_to(place, value);
    }

    /// Reads a field, and writes it back changed, or as it is.
    pub(super) fn update(&mut self) {
        let place = self.writable_place();
        let mut value = self.load_from(place);
        if self.type_of(value).is_int() && !self.one_in(8) {
            let amount = self.operand(self.type_of(value));
            value = self.builder.ins().iadd(value, amount);
        }
        self.store_to(place, value);
    }

    /// Two accesses through the very same address, around steps that may or may not come between them.
    pub(super) fn access_twice(&mut self, between: &[Step]) {
        let place = self.writable_place();
        let (flags, address, offset) = self.access(place);
        let stores = self.pick(&[[true, false], [true, false], [true, true], [false, false]]);
        for (is_store, steps) in stores.into_iter().zip([between, &[]]) {
            if is_store {
                let value = self.operand(place.ty);
                self.builder.ins().store(flags, value, address, offset);
            } else {
                let value = self.builder.ins().load(place.ty, flags, address, offset);
                self.add_to_digest(value);
            }
            self.steps(steps);
        }
    }

    /// Copies 16 bytes in pieces that ignore the fields.
    pub(super) fn copy_struct(&mut self) {
        let (from, to, ty) =
            (self.place().root, self.writable_place().root, self.pick(&[I32, I64, I64, F64, I128, I8X16]));
        let (from_start, to_start) = (self.pick(&[0, 0, 8, 16]), self.pick(&[0, 0, 4, 16]));
        for offset in (0..16).step_by(ty.bytes() as usize) {
            let value = self.load_from(Place { root: from, offset: from_start + offset, ty });
            self.store_to(Place { root: to, offset: to_start + offset, ty }, value);
        }
    }

    /// Points the pointer variable somewhere. If it lives in a slot, that puts one slot's address in another.
    pub(super) fn set_pointer(&mut self) {
        let [first, second] = [(); 2].map(|()| self.pick(&PLAIN_ROOTS));
        let mut pointer = self.pointer_to(first, 0);
        if self.one_in(4) {
            let (condition, other) = (self.condition(), self.pointer_to(second, 0));
            pointer = self.builder.ins().select(condition, pointer, other);
        }
        self.set(POINTER, pointer);
    }

    /// A root that outlives every later use of the escape cell. Only such a root is ever passed as `p`.
    pub(super) fn lasting_root(&mut self) -> Root {
        if self.routine == 0 { self.pick(&PLAIN_ROOTS) } else { self.pick(&[Root::P, Root::P, Root::Buffer]) }
    }

    /// Leaves a pointer where callees and later steps find it.
    pub(super) fn escape(&mut self) {
        let root = self.lasting_root();
        let (pointer, cell) = (self.pointer_to(root, 0), self.escape_cell());
        self.builder.ins().store(MemFlagsData::trusted(), pointer, cell, 0);
    }

    /// A slot that is used around calls, perhaps in a loop, and whose address is handed out at some point among them.
    pub(super) fn escape_late(&mut self) {
        let (slot, flags, is_repeated) = (self.new_slot(OBJECT_BYTES as u32), MemFlagsData::trusted(), self.rng.bool());
        let (address, first) = (self.builder.ins().stack_addr(I64, slot, 0), self.operand(I64));
        for offset in (0..OBJECT_BYTES).step_by(8) {
            self.builder.ins().store(flags, first, address, offset);
        }
        let cell = self.escape_cell();
        let before = self.builder.ins().load(I64, flags, cell, 0);
        let body = |emitter: &mut Self| {
            for _ in 0..emitter.rng.u8(3..7) {
                let value = emitter.operand(I64);
                match emitter.rng.u8(..8) {
                    0 => drop(emitter.builder.ins().store(flags, address, cell, 0)),
                    1 | 2 => drop(emitter.call_named("clobber", cell)),
                    3 | 4 => drop(emitter.builder.ins().store(flags, value, address, 0)),
                    5 => {
                        let pointer = emitter.pointer_to(Root::Escaped, 0);
                        emitter.builder.ins().store(MemFlagsData::new(), value, pointer, 0);
                    }
                    _ => emitter.look_at(address, I64, 0),
                }
            }
        };
        if is_repeated {
            self.repeat(body)
        } else {
            body(self)
        }
        self.builder.ins().store(flags, before, cell, 0);
    }

    pub(super) fn atomic(&mut self) {
        let place = self.writable_place();
        // Atomics must be aligned, which only these roots are known to be.
        let root = if matches!(place.root, Root::Struct(_)) { place.root } else { Root::Buffer };
        let ty = if place.ty.is_int() && place.ty != I128 { place.ty } else { I64 };
        let address = self.pointer_to(root, place.offset & -(ty.bytes() as i32));
        let (value, flags) = (self.operand(ty), MemFlagsData::trusted());
        let operation = self.pick(&[AtomicRmwOp::Add, AtomicRmwOp::Xor, AtomicRmwOp::Xchg]);
        let expected = self.one_in(6).then(|| self.operand(ty));
        let old = match (expected, self.rng.u8(..5)) {
            (Some(expected), _) => self.builder.ins().atomic_cas(flags, address, expected, value),
            (_, 0) => {
                self.builder.ins().fence();
                return;
            }
            (_, 1) => {
                self.builder.ins().atomic_store(flags, value, address);
                return;
            }
            (_, 2) => self.builder.ins().atomic_load(ty, flags, address),
            _ => self.builder.ins().atomic_rmw(ty, flags, operation, address, value),
        };
        self.keep(old);
    }

    /// A bounds check as Wasm has it: a branch or trap, and then the same condition in a Spectre guard.
    pub(super) fn guarded_load(&mut self) {
        let index = self.builder.ins().uextend(I64, self.parameters.integers[2]);
        let bound = self.iconst(I64, 120);
        let in_bounds = self.builder.ins().icmp(IntCC::UnsignedLessThan, index, bound);
        let load = |emitter: &mut Self| {
            let (address, null) = (emitter.builder.ins().iadd(emitter.parameters.mem, index), emitter.iconst(I64, 0));
            let value = emitter.marked(|builder| {
                let guarded = builder.ins().select_spectre_guard(in_bounds, address, null);
                builder.ins().load(I8, MemFlagsData::new(), guarded, PLAIN_START as i32)
            });
            emitter.keep(value);
        };
        if self.one_in(4) {
            let code = self.trap_code();
            self.builder.ins().trapz(in_bounds, code);
            load(self);
        } else {
            self.only_if(in_bounds, load);
        }
    }
}
