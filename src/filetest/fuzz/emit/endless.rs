//! Steps that may never end. Each loop stores one value to one place at most, so its memory settles at once.

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::types::I32;

use super::Emitter;
use crate::filetest::fuzz::recipe::Step;

impl Emitter<'_> {
    /// A loop on a condition that never changes, with stores to one place before it, inside it and after it.
    pub(super) fn spin(&mut self) {
        if self.one_in(4) {
            return self.spin_with_a_check();
        }
        let (place, [spin, exit]) = (self.writable_place(), self.blocks());
        let ((flags, address, offset), condition) = (self.access(place), self.condition());
        let [before, inside, after] = [2, 6, 4].map(|chances| (!self.one_in(chances)).then(|| self.operand(place.ty)));
        let store = |emitter: &mut Self, value: Option<_>| {
            value.map(|value| emitter.builder.ins().store(flags, value, address, offset));
        };
        store(self, before);
        self.continue_in(spin);
        store(self, inside);
        match self.rng.u8(..6) {
            0 => self.load(),
            1 => self.check(),
            2 | 3 => drop(self.spill(condition)),
            _ => {}
        }
        self.builder.ins().brif(condition, spin, &[], exit, &[]);
        self.builder.switch_to_block(exit);
        if self.rng.bool() {
            self.store();
        }
        store(self, after);
    }

    /// Such a loop, with the same check inside it and after it.
    fn spin_with_a_check(&mut self) {
        let (condition, tested, code, [spin, exit]) =
            (self.condition(), self.condition(), self.trap_code(), self.blocks());
        self.continue_in(spin);
        self.builder.ins().trapz(tested, code);
        self.builder.ins().brif(condition, spin, &[], exit, &[]);
        self.builder.switch_to_block(exit);
        self.builder.ins().trapz(tested, code);
    }

    /// A store, and a branch with one arm that overwrites it and one that never exits.
    pub(super) fn dead_end(&mut self, last_steps: &[Step]) {
        let (place, [dead_end, spin, way_out]) = (self.writable_place(), self.blocks());
        let ((flags, address, offset), condition) = (self.access(place), self.condition());
        let [first, second] = [(); 2].map(|()| self.operand(place.ty));
        let bystander = self.operand(I32);
        self.builder.ins().store(flags, first, address, offset);
        if !self.one_in(8) {
            self.spill(bystander);
        }
        self.builder.ins().brif(condition, dead_end, &[], way_out, &[]);
        self.builder.switch_to_block(dead_end);
        self.steps(last_steps);
        self.continue_in(spin);
        self.builder.ins().jump(spin, &[]);
        self.builder.switch_to_block(way_out);
        self.builder.ins().store(flags, second, address, offset);
    }
}
