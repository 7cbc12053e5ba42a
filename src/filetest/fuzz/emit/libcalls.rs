//! Steps that call Cranelift's libcalls.

use cranelift_codegen::ir::types::{F64, I8, I32, I64};
use cranelift_codegen::ir::{
    AbiParam, ExtFuncData, ExternalName, FuncRef, InstBuilder, LibCall, MemFlagsData, Opcode, Signature, Type, Value,
};

use super::Emitter;
use super::memory::{OBJECT_BYTES, PLAIN_START, Root};

/// More than any rule expands.
const LONGEST: i32 = 144;
/// Long copies take in what `p` and `q` point to.
const LONG_START: i64 = PLAIN_START - 16;

impl Emitter<'_> {
    fn libcall(&mut self, libcall: LibCall, parameters: &[Type], results: &[Type]) -> FuncRef {
        let [params, returns] = [parameters, results].map(|types| types.iter().copied().map(AbiParam::new).collect());
        let signature = self.builder.import_signature(Signature { params, returns, call_conv: self.native });
        let name = ExternalName::LibCall(libcall);
        self.builder.import_function(ExtFuncData { name, signature, colocated: false, patchable: false })
    }

    /// Moves or fills `size` bytes, and gives their address, at times as the libcall returns it.
    fn transfer(&mut self, libcall: LibCall, to: Value, source: Value, size: i32) -> Value {
        let results = &[I64][..self.rng.usize(..2)];
        let (callee, size) =
            (self.libcall(libcall, &[I64, self.type_of(source), I64], results), self.iconst(I64, size.into()));
        let call = self.builder.ins().call(callee, &[to, source, size]);
        self.builder.inst_results(call).first().copied().filter(|_| self.rng.u8(..3) == 0).unwrap_or(to)
    }

    fn range_in(&mut self, root: Root, size: i32) -> Value {
        let offset = self.pick(&[0, 0, 0, 1, 4, 8, 16]).min(OBJECT_BYTES - size);
        self.pointer_to(root, offset)
    }

    fn filler(&mut self) -> Value {
        if self.one_in(4) { self.operand(I32) } else { self.iconst(I32, 0) }
    }

    /// A `memmove` between two objects, which may overlap, or a `memset` of one.
    pub(super) fn move_bytes(&mut self) {
        let size = if self.rng.bool() { self.pick(&[8, 12, 16, 24, 32]) } else { self.rng.i32(0..=OBJECT_BYTES) };
        // The libcalls cannot trap, as an access through a null pointer does.
        let sure = |root| if root == Root::Nullable { Root::P } else { root };
        let (from, to) = (sure(self.place().root), sure(self.writable_place().root));
        let (libcall, source) = if self.one_in(4) {
            (LibCall::Memset, self.filler())
        } else {
            (LibCall::Memmove, self.range_in(from, size))
        };
        let to = self.range_in(to, size);
        let to = self.transfer(libcall, to, source, size);
        if size > 0 && self.one_in(3) {
            self.look_at(to, I8, size - 1);
        }
    }

    /// Sends bytes of the buffer down a chain of slots, and looks at some that arrive.
    pub(super) fn copy_chain(&mut self) {
        let (size, mut from) = (self.rng.i32(8..=LONGEST), self.parameters.mem);
        for _ in 0..self.rng.u8(1..3) {
            let slot = self.new_slot(size as u32);
            let to = self.builder.ins().stack_addr(I64, slot, 0);
            from = self.transfer(LibCall::Memcpy, to, from, size);
            if self.one_in(3) {
                let (filler, part) = (self.filler(), self.rng.i32(0..=size));
                self.transfer(LibCall::Memset, to, filler, part);
            }
        }
        for offset in [0, self.rng.i32(0..=size - 8), size - 8] {
            self.look_at(from, I64, offset);
        }
    }

    /// Copies that no rule expands, between the buffer and two slots, with writes and reads among them.
    pub(super) fn long_copies(&mut self) {
        let (size, mem) = (self.pick(&[LONGEST, LONGEST, 136]), self.parameters.mem);
        let slots = [(); 2].map(|()| self.new_slot(LONGEST as u32));
        let [first, second] = slots.map(|slot| self.builder.ins().stack_addr(I64, slot, 0));
        let (source, flags) = (self.with_constant(Opcode::Iadd, mem, LONG_START), MemFlagsData::new().with_notrap());
        for (to, from) in [(first, source), (second, first), (source, second)].into_iter().take(self.rng.usize(1..4)) {
            self.transfer(if to == source { LibCall::Memmove } else { LibCall::Memcpy }, to, from, size);
            let (written, value, offset) = (self.pick(&[to, from]), self.operand(I64), self.rng.i32(0..=size - 16));
            match self.rng.u8(..8) {
                0 => drop(self.builder.ins().store(flags, value, written, offset)),
                1 => drop(self.call_named("clobber", source)),
                2 => self.store(),
                _ => {}
            }
            let index = self.with_constant(Opcode::Band, value, 7);
            let element = if self.one_in(3) { self.builder.ins().iadd(to, index) } else { to };
            if !self.one_in(3) {
                self.look_at(element, I64, offset);
            }
        }
    }

    pub(super) fn look_at(&mut self, address: Value, ty: Type, offset: i32) {
        let value = self.builder.ins().load(ty, MemFlagsData::new().with_notrap(), address, offset);
        self.add_to_digest(value);
    }

    /// Two calls of pure libcalls, which may or may not be the same one, and may go unused.
    pub(super) fn round_twice(&mut self) {
        let callees = [LibCall::FloorF64, LibCall::CeilF64].map(|libcall| self.libcall(libcall, &[F64], &[F64]));
        let arguments = [(); 2].map(|()| {
            let (whole, third) = (self.operand(I32), self.builder.ins().f64const(1.0 / 3.0));
            let whole = self.builder.ins().fcvt_from_sint(F64, whole);
            self.builder.ins().fmul(whole, third)
        });
        for _ in 0..2 {
            let [callee, argument] = [(); 2].map(|()| usize::from(self.one_in(5)));
            let call = self.builder.ins().call(callees[callee], &[arguments[argument]]);
            if !self.one_in(4) {
                let rounded = self.builder.inst_results(call)[0];
                let whole = self.builder.ins().fcvt_to_sint_sat(I32, rounded);
                self.add_to_digest(whole);
            }
        }
    }
}
