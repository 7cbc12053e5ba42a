//! Steps with code that is tempting to hoist out of a loop, by Cranelift or by a rule, and that is tied to its place.

use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Opcode, Value};

use super::Emitter;
use super::memory::{POINTER_CELL, Place, READ_ONLY_START, Root};

/// How a pointer gets from before its null check to after it.
#[derive(Clone, Copy)]
enum Route {
    Slot,
    Memory,
    Parameter,
    Callee,
}

impl Emitter<'_> {
    /// A `can_move` load in a loop, through a copy of a pointer that exists only where the pointer is not null.
    pub(super) fn movable_load(&mut self) {
        let (condition, null, mem) = (self.condition(), self.iconst(I64, 0), self.parameters.mem);
        let valid = self.with_constant(Opcode::Iadd, mem, READ_ONLY_START);
        let pointer = self.builder.ins().select(condition, valid, null);
        let route = self.pick(&[Route::Slot, Route::Memory, Route::Parameter, Route::Callee]);
        let slot = self.spill(pointer);
        if let Route::Memory = route {
            self.builder.ins().store(MemFlagsData::trusted(), pointer, mem, POINTER_CELL);
        }
        let load = |emitter: &mut Self| {
            let mut copy = match route {
                Route::Slot => emitter.read(slot),
                Route::Memory => emitter.builder.ins().load(I64, MemFlagsData::trusted(), mem, POINTER_CELL),
                Route::Parameter => emitter.through_parameter(pointer, valid),
                Route::Callee => {
                    let callee = emitter.callee("identity", &[I64]);
                    let call = emitter.marked(|builder| builder.ins().call(callee, &[pointer]));
                    emitter.builder.inst_results(call)[0]
                }
            };
            if emitter.one_in(3) {
                copy = emitter.with_constant(Opcode::Iadd, copy, 8);
            }
            let (ty, flags) = (emitter.pick(&[I8, I32, I64]), MemFlagsData::trusted().with_readonly().with_can_move());
            let mut value = emitter.builder.ins().load(ty, flags, copy, 0);
            // A store in the loop keeps Cranelift from forwarding the pointer by itself.
            let kept = emitter.spill(value);
            value = emitter.read(kept);
            emitter.add_to_digest(value);
        };
        self.repeat(|emitter| {
            if emitter.one_in(4) {
                let code = emitter.trap_code();
                emitter.builder.ins().trapz(pointer, code);
                load(emitter);
            } else {
                emitter.only_if(pointer, load);
            }
        });
    }

    /// A parameter that gets `taken`, and `other` on an edge that a constant rules out.
    fn through_parameter(&mut self, taken: Value, other: Value) -> Value {
        let (always, [join]) = (self.iconst(I8, 1), self.blocks());
        let parameter = self.builder.append_block_param(join, I64);
        self.builder.ins().brif(always, join, &[taken.into()], join, &[other.into()]);
        self.builder.switch_to_block(join);
        parameter
    }

    /// A loop whose two arms start with the same load, check or division, which may trap.
    pub(super) fn trap_on_both_arms(&mut self) {
        let (condition, tested, code) = (self.condition(), self.condition(), self.trap_code());
        let (place, (opcode, dividend, divisor)) = (Place { root: Root::Nullable, ..self.place() }, self.division());
        let ((flags, address, offset), kind) = (self.access(place), self.rng.u8(..3));
        self.repeat(|emitter| {
            let [then, otherwise, join] = emitter.blocks();
            emitter.builder.ins().brif(condition, then, &[], otherwise, &[]);
            for arm in [then, otherwise] {
                emitter.builder.switch_to_block(arm);
                let value = match kind {
                    0 => emitter.builder.ins().load(place.ty, flags, address, offset),
                    1 => emitter.binary(opcode, dividend, divisor),
                    _ => {
                        emitter.builder.ins().trapz(tested, code);
                        emitter.operand(I32)
                    }
                };
                emitter.keep(value);
                emitter.builder.ins().jump(join, &[]);
            }
            emitter.builder.switch_to_block(join);
        });
    }
}
