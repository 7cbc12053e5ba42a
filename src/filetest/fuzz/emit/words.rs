//! Numbers that are put together from pieces, taken apart, or carried in another type.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, Type};

use super::{Emitter, VARIABLES};

impl Emitter<'_> {
    pub(super) fn join_bytes(&mut self) {
        let (slot, value) = (self.new_slot(8), self.operand(I64));
        let (base, flags) = (self.builder.ins().stack_addr(I64, slot, 0), MemFlagsData::new().with_notrap());
        self.builder.ins().store(flags, value, base, 0);
        // An index that is not constant keeps the slot in memory.
        let index = self.operand(I64);
        let index = self.with_constant(Opcode::Band, index, 3);
        let base = self.builder.ins().iadd(base, index);
        let mut word = self.builder.ins().uload8(I32, flags, base, 0);
        for place in 1..self.rng.i32(2..5) {
            if self.one_in(8) {
                self.builder.ins().istore8(flags, index, base, 0);
            }
            let offset = if self.one_in(8) { place + 1 } else { place };
            let byte = self.builder.ins().uload8(I32, flags, base, offset);
            let shifted = self.with_constant(Opcode::Ishl, byte, i64::from(8 * place));
            word = self.builder.ins().bor(word, shifted);
        }
        self.add_to_digest(word);
    }

    pub(super) fn box_a_float(&mut self) {
        let (home, first) = (self.new_home(I64, VARIABLES.len() + 2), self.operand(I64));
        self.write(home, first);
        self.repeat(|emitter| {
            let bits = emitter.read(home);
            let float = emitter.convert(bits, F64);
            let negated = emitter.builder.ins().fneg(float);
            let bits = emitter.convert(negated, I64);
            emitter.write(home, bits);
        });
        let last = self.read(home);
        self.add_to_digest(last);
    }

    /// The second field may overlap the first, or lose its top.
    pub(super) fn pack_fields(&mut self, ty: Type) {
        let ty = if ty == I64 { I32 } else { ty };
        let [low, high] = [(); 2].map(|()| {
            let field = self.operand(ty);
            self.builder.ins().uextend(I64, field)
        });
        let place = i64::from(ty.bits()) + self.pick(&[0, 0, 0, -1, 1, 32]);
        let shifted = self.with_constant(Opcode::Ishl, high, place);
        let packed = self.builder.ins().bor(low, shifted);
        for whole in [packed, self.with_constant(Opcode::Ushr, packed, place)] {
            let narrow = self.pick(&[I8, I16, I32]);
            let field = self.builder.ins().ireduce(narrow, whole);
            self.add_to_digest(field);
        }
    }

    /// Extends a narrow load and a masked or shifted number, and compares them.
    pub(super) fn extend_twice(&mut self, ty: Type) {
        let ty = if ty == I64 { I8 } else { ty };
        let loaded = self.builder.ins().load(ty, MemFlagsData::new(), self.parameters.p, 0);
        let (opcode, number) =
            self.pick(&[(Opcode::Band, 0x7f), (Opcode::Band, -2), (Opcode::Ushr, 1), (Opcode::Ushr, 32)]);
        let other = self.with_constant(opcode, loaded, number);
        let (is_signed, code) = (self.rng.bool(), self.pick(IntCC::all()));
        let [left, right] = [loaded, other].map(|value| match is_signed != self.one_in(8) {
            true => self.builder.ins().sextend(I64, value),
            false => self.builder.ins().uextend(I64, value),
        });
        let test = self.builder.ins().icmp(code, left, right);
        [left, right, test].into_iter().for_each(|value| self.add_to_digest(value));
    }
}
