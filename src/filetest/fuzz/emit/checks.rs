//! The checks, tags and small loops of safe languages. Bounds are off by one at times, so that some checks must stay.

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, JumpTableData, MemFlagsData, Opcode, Type, Value};

use super::{DIGEST, Emitter};

impl Emitter<'_> {
    pub(super) fn idiom(&mut self) {
        let ty = self.pick(&[I8, I16, I32, I64]);
        match self.rng.u8(..19) {
            0 | 1 => self.check_an_index(ty),
            2 => self.check_in_a_loop(ty),
            3 => self.check_two_offsets(ty),
            4 | 5 => self.check_overflow(ty),
            6 => self.check_a_slot(),
            7 => self.test_a_tag(ty),
            8 => self.run_a_machine(),
            9 => self.join_bytes(),
            10 => self.use_a_tested_divisor(ty),
            11 => self.box_a_float(),
            12 => self.pack_fields(ty),
            13 => self.extend_twice(ty),
            14 => self.check_then_load(),
            15 => self.test_an_ordering(ty),
            16 => self.walk_a_slot(),
            _ => self.store_then_check(),
        }
    }

    /// Traps unless the comparison holds, in any of the ways of saying so.
    fn require(&mut self, code: IntCC, left: Value, right: Value) {
        let (is_negated, trap) = (self.rng.bool(), self.trap_code());
        let code = if is_negated { code.complement() } else { code };
        let test = match self.one_in(4) {
            true => self.builder.ins().icmp(code.swap_args(), right, left),
            false => self.builder.ins().icmp(code, left, right),
        };
        if self.rng.bool() {
            let [stay, fail] = self.blocks();
            let [yes, no] = if is_negated { [fail, stay] } else { [stay, fail] };
            self.builder.ins().brif(test, yes, &[], no, &[]);
            self.builder.switch_to_block(fail);
            self.builder.ins().trap(trap);
            self.builder.switch_to_block(stay);
        } else if is_negated {
            self.builder.ins().trapnz(test, trap);
        } else {
            self.builder.ins().trapz(test, trap);
        }
    }

    /// A value that is at most 7.
    fn small(&mut self, ty: Type) -> Value {
        let (value, top) = (self.operand(ty), i64::from(ty.bits()) - 3);
        let (opcode, number) =
            self.pick(&[(Opcode::Band, 7), (Opcode::Umin, 7), (Opcode::Urem, 8), (Opcode::Ushr, top)]);
        self.with_constant(opcode, value, number)
    }

    fn check_an_index(&mut self, ty: Type) {
        let (index, offset, wide) = (self.small(ty), self.rng.i64(-1..3), self.pick(&[I8, I32, I64]));
        let index = self.with_constant(Opcode::Iadd, index, offset);
        let (index, slack) = (self.convert(index, wide), self.rng.i64(-1..2));
        let (bound, code) =
            (self.iconst(wide, 8 + offset + slack), self.pick(&[IntCC::UnsignedLessThan, IntCC::SignedLessThan]));
        self.require(code, index, bound);
        self.keep(index);
    }

    fn check_in_a_loop(&mut self, ty: Type) {
        let (limit, length, [header, body, exit]) = (self.small(ty), self.operand(ty), self.blocks());
        let orders = [IntCC::UnsignedLessThan, IntCC::SignedLessThan];
        let (before, test, check) = (
            self.pick(&[IntCC::UnsignedLessThanOrEqual, IntCC::SignedLessThanOrEqual]),
            self.pick(&orders),
            self.pick(&orders),
        );
        self.require(before, limit, length);
        let first = self.pick(&[0, 0, 0, 1, -1]);
        let (first, counter) = (self.iconst(ty, first), self.builder.append_block_param(header, ty));
        self.builder.ins().jump(header, &[first.into()]);
        self.builder.switch_to_block(header);
        let goes_on = self.builder.ins().icmp(test, counter, limit);
        self.builder.ins().brif(goes_on, body, &[], exit, &[]);
        self.builder.switch_to_block(body);
        let (offset, mask) = (self.pick(&[0, 0, 1]), self.pick(&[3, 7, 15]));
        let index = self.with_constant(Opcode::Iadd, counter, offset);
        self.require(check, index, length);
        let masked = self.with_constant(Opcode::Band, index, mask);
        self.add_to_digest(masked);
        if ty == I32 {
            let wide = self.builder.ins().sextend(I64, counter);
            self.add_to_digest(wide);
        }
        let next = self.with_constant(Opcode::Iadd, counter, 1);
        self.builder.ins().jump(header, &[next.into()]);
        self.builder.switch_to_block(exit);
    }

    fn check_two_offsets(&mut self, ty: Type) {
        let (index, length) = (if self.rng.bool() { self.small(ty) } else { self.operand(ty) }, self.operand(ty));
        for offset in [self.rng.i64(0..4), self.rng.i64(-1..3)] {
            let (end, code) = (
                self.with_constant(Opcode::Iadd, index, offset),
                self.pick(&[IntCC::UnsignedLessThan, IntCC::UnsignedLessThanOrEqual]),
            );
            self.require(code, end, length);
        }
        let end = self.builder.ins().iadd(index, length);
        let again = self.builder.ins().isub(end, index);
        self.keep(again);
        let next = self.with_constant(Opcode::Iadd, index, 1);
        let ends = [index, next].map(|index| self.builder.ins().iadd(length, index));
        ends.into_iter().for_each(|end| self.add_to_digest(end));
    }

    fn check_overflow(&mut self, ty: Type) {
        let [left, right] = [(); 2].map(|()| if self.one_in(3) { self.operand(ty) } else { self.small(ty) });
        let opcode =
            self.pick(&[Opcode::UaddOverflow, Opcode::SaddOverflow, Opcode::UsubOverflow, Opcode::SsubOverflow]);
        let right = if self.one_in(3) { self.constant(ty) } else { right };
        let (inst, dfg) = self.builder.ins().Binary(opcode, ty, left, right);
        let results = dfg.inst_results(inst).to_vec();
        results.into_iter().for_each(|result| self.add_to_digest(result));
    }

    /// Only comparisons that do not depend on where the slot is.
    fn check_a_slot(&mut self) {
        let (slot, offsets) = (self.new_slot(16), [self.rng.i64(0..=16), self.rng.i64(0..=16)]);
        let start = self.builder.ins().stack_addr(I64, slot, 0);
        let [left, right] = offsets.map(|offset| self.with_constant(Opcode::Iadd, start, offset));
        let (right, code) = (if self.one_in(3) { self.iconst(I64, 0) } else { right }, self.pick(IntCC::all()));
        let test = self.builder.ins().icmp(code.unsigned(), left, right);
        self.add_to_digest(test);
    }

    fn test_a_tag(&mut self, ty: Type) {
        let (condition, [yes, no]) = (self.condition(), [self.rng.i64(0..3), self.rng.i64(0..2)]);
        let [yes, no, other] = [yes, no, 1].map(|number| self.iconst(ty, number));
        let (tag, code) = (self.builder.ins().select(condition, yes, no), self.pick(IntCC::all()));
        let test = if self.rng.bool() { self.builder.ins().icmp(code, tag, other) } else { self.convert(tag, I8) };
        self.only_if(test, Self::observe);
    }

    fn test_an_ordering(&mut self, ty: Type) {
        let (left, right) = (self.operand(ty), self.operand(ty));
        let orders = [IntCC::SignedGreaterThan, IntCC::UnsignedGreaterThan];
        let greater = self.pick(&orders);
        let less = if self.one_in(6) { self.pick(&orders) } else { greater }.swap_args();
        let [above, below] = [greater, less].map(|code| self.builder.ins().icmp(code, left, right));
        let (ordering, number) = (self.builder.ins().isub(above, below), self.pick(&[0, 1, 2, 255, -1]));
        let ordering = if self.rng.bool() { self.builder.ins().uextend(I32, ordering) } else { ordering };
        let (number, code) = (self.iconst(self.type_of(ordering), number), self.pick(&[IntCC::Equal, IntCC::NotEqual]));
        let test = self.builder.ins().icmp(code, ordering, number);
        self.add_to_digest(test);
    }

    /// Fills a slot through a pointer that walks to its end, as an iterator does.
    fn walk_a_slot(&mut self) {
        let (bytes, [header, exit]) = (4 * self.rng.i32(1..6), self.blocks());
        let slot = self.new_slot(bytes as u32);
        let (start, pointer) =
            (self.builder.ins().stack_addr(I64, slot, 0), self.builder.append_block_param(header, I64));
        let end = self.with_constant(Opcode::Iadd, start, bytes.into());
        self.builder.ins().jump(header, &[start.into()]);
        self.builder.switch_to_block(header);
        self.compute();
        let (value, next) = (self.operand(I32), self.with_constant(Opcode::Iadd, pointer, 4));
        self.builder.ins().store(MemFlagsData::trusted(), value, pointer, 0);
        let is_done = self.builder.ins().icmp(IntCC::Equal, next, end);
        self.builder.ins().brif(is_done, exit, &[], header, &[next.into()]);
        self.builder.switch_to_block(exit);
        self.look_at(start, I32, bytes - 4);
    }

    /// Each state goes on to a later one, so the machine ends.
    fn run_a_machine(&mut self) {
        let ([header, exit], states, first) = (self.blocks(), self.blocks::<3>(), self.small(I32));
        let state = self.builder.append_block_param(header, I32);
        self.builder.ins().jump(header, &[first.into()]);
        self.builder.switch_to_block(header);
        let edges = [exit, states[0], states[1], states[2]].map(|block| self.builder.func.dfg.block_call(block, &[]));
        let table = self.builder.create_jump_table(JumpTableData::new(edges[0], &edges[1..]));
        self.builder.ins().br_table(state, table);
        let is_computed = self.rng.bool();
        for (number, block) in (0..).zip(states) {
            self.builder.switch_to_block(block);
            self.compute();
            let next = self.rng.i64(number + 1..4);
            let next = match is_computed {
                true => self.with_constant(Opcode::Iadd, state, next - number),
                false => self.iconst(I32, next),
            };
            self.builder.ins().jump(header, &[next.into()]);
        }
        self.builder.switch_to_block(exit);
        let (index, [one, other, join]) = (self.small(I32), self.blocks());
        let targets: Vec<_> = (0..self.rng.u8(1..6)).map(|_| self.pick(&[one, other])).collect();
        let edges: Vec<_> = targets.into_iter().map(|block| self.builder.func.dfg.block_call(block, &[])).collect();
        let table = self.builder.create_jump_table(JumpTableData::new(edges[0], &edges[1..]));
        self.builder.ins().br_table(index, table);
        for block in [one, other] {
            self.builder.switch_to_block(block);
            self.observe();
            self.builder.ins().jump(join, &[]);
        }
        self.builder.switch_to_block(join);
    }

    fn use_a_tested_divisor(&mut self, ty: Type) {
        let (divisor, number, code) =
            (self.small(ty), self.rng.i64(0..3), self.pick(&[IntCC::Equal, IntCC::Equal, IntCC::NotEqual]));
        let number = self.iconst(ty, number);
        let test = self.builder.ins().icmp(code, divisor, number);
        self.only_if(test, |emitter| {
            let dividend = emitter.operand(ty);
            let quotient = emitter.builder.ins().udiv(dividend, divisor);
            let chosen = emitter.builder.ins().select(test, quotient, dividend);
            emitter.add_to_digest(chosen);
        });
    }

    fn check_then_load(&mut self) {
        let (pointer, code) = (self.parameters.p, self.trap_code());
        self.repeat(|emitter| {
            let digest = emitter.get(DIGEST);
            let odd = emitter.with_constant(Opcode::Bor, digest, 1);
            emitter.builder.ins().trapz(odd, code);
            emitter.look_at(pointer, I32, 0);
            if emitter.one_in(3) {
                emitter.store();
            }
        });
    }

    fn store_then_check(&mut self) {
        let (flag, code) = (self.operand(I32), self.trap_code());
        self.repeat(|emitter| {
            emitter.store();
            emitter.builder.ins().trapz(flag, code);
        });
    }
}
