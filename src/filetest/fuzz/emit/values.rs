//! Steps that compute, and the operands and conditions that all steps use.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64, I128};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Opcode, TrapCode, Type, Value};

use super::{DIGEST, Emitter, INTEGERS, VARIABLES};
use crate::filetest::counterexample::boundary_bits;

const ARITHMETIC: [Opcode; 6] = [Opcode::Iadd, Opcode::Isub, Opcode::Imul, Opcode::Band, Opcode::Bor, Opcode::Bxor];
const SHIFTS: [Opcode; 5] = [Opcode::Ishl, Opcode::Ushr, Opcode::Sshr, Opcode::Rotl, Opcode::Rotr];
const EXTREMES: [Opcode; 4] = [Opcode::Smin, Opcode::Smax, Opcode::Umin, Opcode::Umax];
const UNARY: [Opcode; 6] = [Opcode::Ineg, Opcode::Bnot, Opcode::Iabs, Opcode::Clz, Opcode::Ctz, Opcode::Popcnt];
const DIVISIONS: [Opcode; 4] = [Opcode::Udiv, Opcode::Sdiv, Opcode::Urem, Opcode::Srem];

impl Emitter<'_> {
    pub(super) fn iconst(&mut self, ty: Type, number: i64) -> Value {
        self.builder.ins().iconst(ty, number)
    }

    pub(super) fn constant(&mut self, ty: Type) -> Value {
        let number = if self.rng.bool() { self.rng.i64(-1..5) } else { boundary_bits(ty, &mut self.rng) as i64 };
        self.iconst(ty, number)
    }

    pub(super) fn binary(&mut self, opcode: Opcode, left: Value, right: Value) -> Value {
        let ty = self.type_of(left);
        let (inst, dfg) = self.builder.ins().Binary(opcode, ty, left, right);
        dfg.first_result(inst)
    }

    pub(super) fn with_constant(&mut self, opcode: Opcode, left: Value, number: i64) -> Value {
        let right = self.iconst(self.type_of(left), number);
        self.binary(opcode, left, right)
    }

    /// The bits of `value` as a `ty`, cut or extended as needed.
    pub(super) fn convert(&mut self, value: Value, ty: Type) -> Value {
        let (from, is_signed) = (self.type_of(value), self.rng.bool());
        if from == ty {
            return value;
        }
        let integer = |ty: Type| Type::int(ty.bits() as u16).expect("every type used has an integer of its width");
        let mut bits = self.bitcast(value, integer(from));
        if from.bits() == 128 && ty.bits() < 128 {
            // Cutting would hide the upper half from the comparison.
            let (low, high) = self.builder.ins().isplit(bits);
            bits = self.builder.ins().isub(low, high);
        }
        bits = match (self.type_of(bits).bits().cmp(&ty.bits()), is_signed) {
            (std::cmp::Ordering::Equal, _) => bits,
            (std::cmp::Ordering::Greater, _) => self.builder.ins().ireduce(integer(ty), bits),
            (std::cmp::Ordering::Less, true) => self.builder.ins().sextend(integer(ty), bits),
            (std::cmp::Ordering::Less, false) => self.builder.ins().uextend(integer(ty), bits),
        };
        self.bitcast(bits, ty)
    }

    fn bitcast(&mut self, value: Value, ty: Type) -> Value {
        match self.type_of(value) {
            from if from == ty => value,
            from if from.lane_count() == ty.lane_count() => self.builder.ins().bitcast(ty, MemFlagsData::new(), value),
            _ => self.builder.ins().bitcast(ty, MemFlagsData::new().with_endianness(Endianness::Little), value),
        }
    }

    pub(super) fn any_variable(&mut self) -> usize {
        self.habitually("variable", |emitter| emitter.rng.usize(..INTEGERS))
    }

    /// A variable, a loop counter or a constant, as a `ty`.
    pub(super) fn operand(&mut self, ty: Type) -> Value {
        if ty.bits() == 128 {
            let (low, high) = (self.operand(I64), self.operand(I64));
            let bits = self.builder.ins().iconcat(low, high);
            return self.bitcast(bits, ty);
        }
        let (variable, source) = (self.any_variable(), self.rng.u8(..8));
        let value = match (source, self.loops.last().copied()) {
            (0 | 1, _) => self.constant(if ty.is_int() { ty } else { I64 }),
            (2, Some(innermost)) => self.read(innermost.counter),
            (3, _) => self.parameters.integers[variable / 2],
            _ => self.get(variable),
        };
        self.convert(value, ty)
    }

    /// Puts `value` in a variable, or straight into the digest.
    pub(super) fn keep(&mut self, value: Value) {
        let variable = self.any_variable();
        if self.one_in(3) { self.set(variable, value) } else { self.add_to_digest(value) }
    }

    pub(super) fn add_to_digest(&mut self, value: Value) {
        let (value, digest) = (self.convert(value, I64), self.get(DIGEST));
        let scaled = self.with_constant(Opcode::Imul, digest, 31);
        let digest = self.builder.ins().iadd(scaled, value);
        self.set(DIGEST, digest);
    }

    /// The two sides of a comparison. Conditions share them, so that one often implies another.
    fn comparands(&mut self) -> (IntCC, Value, Value) {
        let nudge = self.pick(&[0, 0, 0, 1, -1]);
        self.habitually("comparands", |emitter| {
            let (code, variable, shape) = (emitter.pick(IntCC::all()), emitter.any_variable(), emitter.rng.u8(..10));
            if let (0 | 1, Some(innermost)) = (shape, emitter.loops.last().copied()) {
                return (IntCC::UnsignedLessThan, emitter.read(innermost.counter), innermost.bound);
            }
            let left = if shape % 2 == 0 { emitter.parameters.integers[variable / 2] } else { emitter.get(variable) };
            let ty = if emitter.one_in(4) { emitter.pick(&[I8, I16, I32, I64]) } else { emitter.type_of(left) };
            let left = emitter.convert(left, ty);
            let number =
                if emitter.rng.bool() { emitter.rng.i64(-1..5) } else { boundary_bits(ty, &mut emitter.rng) as i64 };
            let right = if shape < 7 { emitter.iconst(ty, number.wrapping_add(nudge)) } else { emitter.operand(ty) };
            (code, left, right)
        })
    }

    pub(super) fn condition(&mut self) -> Value {
        let first = self.comparison();
        if !self.one_in(10) {
            return first;
        }
        // Not every part is a flag, so `band` is not always "and".
        let (second, opcode) = (self.condition(), self.pick(&[Opcode::Band, Opcode::Bor]));
        let [first, second] = [first, second].map(|part| self.convert(part, I8));
        self.binary(opcode, first, second)
    }

    fn comparison(&mut self) -> Value {
        let (code, left, right) = self.comparands();
        let other_code = self.pick(IntCC::all());
        let test = match self.rng.u8(..10) {
            0 | 1 => left,
            2 | 3 => self.builder.ins().icmp(other_code, left, right),
            4 => self.builder.ins().icmp(code.complement(), left, right),
            5 => self.builder.ins().icmp(code.swap_args(), right, left),
            _ => self.builder.ins().icmp(code, left, right),
        };
        if !self.one_in(6) {
            return test;
        }
        // C front ends widen a comparison to `int`, and then test that.
        let (wide, zero, code) =
            (self.convert(test, I32), self.iconst(I32, 0), self.pick(&[IntCC::Equal, IntCC::NotEqual]));
        self.builder.ins().icmp(code, wide, zero)
    }

    /// One operation, most often on the variable that takes its result.
    pub(super) fn compute(&mut self) {
        let variable = self.any_variable();
        let ty = VARIABLES[variable];
        let left = if self.one_in(3) { self.operand(ty) } else { self.get(variable) };
        let result = match self.rng.u8(..12) {
            0 => {
                let opcode = self.pick(&UNARY);
                let (inst, dfg) = self.builder.ins().Unary(opcode, ty, left);
                dfg.first_result(inst)
            }
            1 => self.condition(),
            2 => {
                let right = self.operand(ty);
                let (sum, overflow) = self.builder.ins().sadd_overflow(left, right);
                self.pick(&[sum, overflow])
            }
            3 => {
                let (left, right, opcode) = (self.convert(left, I128), self.operand(I128), self.pick(&ARITHMETIC));
                self.binary(opcode, left, right)
            }
            _ => {
                let group = self.pick::<&[Opcode]>(&[&ARITHMETIC, &ARITHMETIC, &SHIFTS, &EXTREMES]);
                let (opcode, right) = (self.pick(group), self.operand(ty));
                self.binary(opcode, left, right)
            }
        };
        self.set(variable, result);
    }

    /// Operations with constant operands, one after another, with changes of width between.
    pub(super) fn constant_chain(&mut self) {
        let group = self.pick::<&[Opcode]>(&[&ARITHMETIC, &ARITHMETIC[..2], &SHIFTS[..3]]);
        let (ty, mut opcode) = (self.pick(&[I8, I16, I32, I64]), self.pick(group));
        let mut value = self.operand(ty);
        for _ in 0..self.rng.u8(2..4) {
            let constant = self.constant(self.type_of(value));
            value = if self.one_in(6) {
                self.binary(opcode, constant, value)
            } else {
                self.binary(opcode, value, constant)
            };
            let ty = self.pick(&[I8, I16, I32, I64]);
            match self.rng.u8(..6) {
                0 => value = self.convert(value, ty),
                1 => opcode = self.pick(&ARITHMETIC),
                2 => opcode = self.pick(group),
                _ => {}
            }
        }
        self.keep(value);
    }

    /// Sets a variable to a constant, often the one that it started with.
    pub(super) fn set_constant(&mut self) {
        let variable = self.any_variable();
        if self.rng.bool() {
            self.rng = self.habit("initial value", variable);
            self.one_in(4);
        }
        let constant = self.constant(VARIABLES[variable]);
        self.set(variable, constant);
    }

    /// The opcode and operands of a division, which may trap.
    pub(super) fn division(&mut self) -> (Opcode, Value, Value) {
        self.habitually("division", |emitter| {
            let (ty, opcode) = (emitter.pick(&[I8, I32, I32, I64, I64]), emitter.pick(&DIVISIONS));
            let (dividend, divisor) = (emitter.operand(ty), emitter.operand(ty));
            (
                opcode,
                dividend,
                if emitter.rng.bool() { emitter.with_constant(Opcode::Bor, divisor, 1) } else { divisor },
            )
        })
    }

    /// A division. In a loop, its operands may come from before the loop.
    pub(super) fn divide(&mut self) {
        let invariant = self.loops.last().and_then(|innermost| innermost.division).filter(|_| !self.one_in(4));
        let (opcode, dividend, divisor) = invariant.unwrap_or_else(|| self.division());
        let quotient = self.binary(opcode, dividend, divisor);
        if !self.one_in(6) {
            self.keep(quotient);
        }
    }

    pub(super) fn select(&mut self) {
        let (condition, ty) = (self.condition(), self.pick(&[I8, I32, I64]));
        let (yes, no) = (self.operand(ty), self.operand(ty));
        let chosen = self.builder.ins().select(condition, yes, no);
        self.keep(chosen);
    }

    /// Float arithmetic. The bits of a NaN that it makes are unspecified, so they are not kept.
    pub(super) fn float(&mut self) {
        let (ty, opcode) =
            (self.pick(&[F32, F64]), self.pick(&[Opcode::Fadd, Opcode::Fmul, Opcode::Fdiv, Opcode::Fmin]));
        let (left, right) = (self.operand(ty), self.operand(ty));
        let result = self.binary(opcode, left, right);
        let is_number = self.builder.ins().fcmp(FloatCC::Ordered, result, result);
        let number = self.builder.ins().select(is_number, result, left);
        let kept = if self.one_in(4) { self.builder.ins().fcvt_to_sint(I32, number) } else { number };
        self.keep(kept);
    }

    /// Makes the result depend on a variable. The others are dead.
    pub(super) fn observe(&mut self) {
        let variable = self.any_variable();
        let value = self.get(variable);
        self.add_to_digest(value);
    }

    /// A conditional trap.
    pub(super) fn check(&mut self) {
        let (condition, code) = (self.condition(), self.trap_code());
        if self.one_in(3) {
            self.builder.ins().trapnz(condition, code)
        } else {
            self.builder.ins().trapz(condition, code)
        };
    }

    pub(super) fn trap_code(&mut self) -> TrapCode {
        TrapCode::unwrap_user(self.rng.u8(1..4))
    }
}
