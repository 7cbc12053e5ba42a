//! Steps that branch. Every loop here counts to a small bound.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, JumpTableData, Opcode, Value};

use super::{Emitter, Home, Loop, VARIABLES};
use crate::filetest::fuzz::recipe::{Kind, Step};

impl Emitter<'_> {
    pub(super) fn blocks<const N: usize>(&mut self) -> [Block; N] {
        [(); N].map(|()| self.builder.create_block())
    }

    pub(super) fn continue_in(&mut self, block: Block) {
        self.builder.ins().jump(block, &[]);
        self.builder.switch_to_block(block);
    }

    fn arm(&mut self, block: Block, steps: &[Step], next: Block) {
        self.builder.switch_to_block(block);
        self.steps(steps);
        self.builder.ins().jump(next, &[]);
    }

    pub(super) fn only_if(&mut self, condition: Value, emit: impl FnOnce(&mut Self)) {
        let [then, join] = self.blocks();
        self.builder.ins().brif(condition, then, &[], join, &[]);
        self.builder.switch_to_block(then);
        emit(self);
        self.continue_in(join);
    }

    fn branch_on(&mut self, condition: Value, bodies: &[Vec<Step>]) {
        let [then, otherwise, join] = self.blocks();
        // Without an `else`, the edge to the join is critical.
        let has_else = !bodies[1].is_empty() || self.one_in(4);
        self.builder.ins().brif(condition, then, &[], if has_else { otherwise } else { join }, &[]);
        if self.one_in(10) {
            self.builder.set_cold_block(then);
        }
        self.arm(then, &bodies[0], join);
        if has_else {
            self.arm(otherwise, &bodies[1], join);
        }
        self.builder.switch_to_block(join);
    }

    pub(super) fn if_else(&mut self, bodies: &[Vec<Step>]) {
        let condition = self.condition();
        self.branch_on(condition, bodies);
    }

    /// Both edges of a branch go to one block, with arguments that may differ.
    pub(super) fn twin_edges(&mut self) {
        let (condition, [join]) = (self.condition(), self.blocks());
        let first = self.operand(I32);
        let second = if self.one_in(3) { first } else { self.operand(I32) };
        let parameter = self.builder.append_block_param(join, I32);
        self.builder.ins().brif(condition, join, &[first.into()], join, &[second.into()]);
        self.builder.switch_to_block(join);
        self.keep(parameter);
    }

    /// A `br_table` that names blocks several times, with different arguments, and whose arms may fall through.
    pub(super) fn switch(&mut self, bodies: &[Vec<Step>]) {
        let index = self.operand(I32);
        let index = if self.one_in(3) { index } else { self.with_constant(Opcode::Band, index, 3) };
        self.switch_on(index, bodies);
    }

    fn switch_on(&mut self, index: Value, bodies: &[Vec<Step>]) {
        let targets: Vec<Block> = (0..=bodies.len()).map(|_| self.builder.create_block()).collect();
        let parameters: Vec<Value> = targets.iter().map(|block| self.builder.append_block_param(*block, I32)).collect();
        let mut chosen = targets.clone();
        chosen.extend((0..self.rng.u8(..3)).map(|_| self.pick(&targets)));
        self.rng.shuffle(&mut chosen);
        let edge = |target: Block| {
            let argument = if self.rng.bool() { index } else { self.constant(I32) };
            self.builder.func.dfg.block_call(target, &[BlockArg::Value(argument)])
        };
        let edges: Vec<_> = chosen.into_iter().map(edge).collect();
        let table = self.builder.create_jump_table(JumpTableData::new(edges[0], &edges[1..]));
        self.builder.ins().br_table(index, table);
        for (arm, steps) in bodies.iter().enumerate() {
            self.builder.switch_to_block(targets[arm]);
            self.steps(steps);
            let next = if self.one_in(4) { arm + 1 } else { bodies.len() };
            self.builder.ins().jump(targets[next], &[parameters[arm].into()]);
        }
        self.builder.switch_to_block(targets[bodies.len()]);
        self.keep(parameters[bodies.len()]);
    }

    /// Two arms pass a flag, most often a constant, to a block that branches on it. `&&` and `||` look like this.
    pub(super) fn flag_then_branch(&mut self, bodies: &[Vec<Step>]) {
        let (condition, [then, otherwise, join]) = (self.condition(), self.blocks());
        let flag = self.builder.append_block_param(join, I32);
        self.builder.ins().brif(condition, then, &[], otherwise, &[]);
        for (block, steps) in [then, otherwise].into_iter().zip(bodies) {
            self.builder.switch_to_block(block);
            self.steps(steps);
            let number = self.rng.i64(0..3);
            let value = if self.one_in(4) { self.operand(I32) } else { self.iconst(I32, number) };
            self.builder.ins().jump(join, &[value.into()]);
        }
        self.builder.switch_to_block(join);
        match self.rng.u8(..4) {
            0 => self.switch_on(flag, &bodies[2..]),
            1 => {
                let (code, constant) = (self.pick(IntCC::all()), self.constant(I32));
                let test = self.builder.ins().icmp(code, flag, constant);
                self.branch_on(test, &bodies[2..]);
            }
            _ => self.branch_on(flag, &bodies[2..]),
        }
    }

    /// An arm that returns or traps.
    pub(super) fn leave(&mut self, steps: &[Step]) {
        let (condition, [leave, stay]) = (self.condition(), self.blocks());
        let [yes, no] = self.pick(&[[leave, stay], [stay, leave]]);
        self.builder.ins().brif(condition, yes, &[], no, &[]);
        self.builder.switch_to_block(leave);
        self.steps(steps);
        let code = self.trap_code();
        if self.one_in(3) {
            self.builder.ins().trap(code);
        } else {
            self.tail_call_or_return();
        }
        self.builder.switch_to_block(stay);
    }

    /// Inside the check, accesses through `nullable` may say `notrap`, and must not move out.
    pub(super) fn null_check(&mut self, steps: &[Step]) {
        let was_checked = std::mem::replace(&mut self.nullable_is_checked, true);
        self.only_if(self.parameters.nullable, |emitter| {
            if emitter.rng.bool() {
                emitter.load_nullable();
            }
            emitter.steps(steps);
        });
        self.nullable_is_checked = was_checked;
    }

    /// A slot that is written on one path only, and whose contents matter only after that path.
    pub(super) fn set_on_one_path(&mut self, between: &[Step]) {
        let (condition, ty) = (self.condition(), self.pick(&[I8, I32, I64]));
        let local = Home::Slot(self.new_slot(ty.bytes()), ty);
        self.only_if(condition, |emitter| {
            let value = emitter.operand(ty);
            emitter.write(local, value);
        });
        self.steps(between);
        let (value, fallback) = (self.read(local), self.constant(ty));
        let chosen = self.builder.ins().select(condition, value, fallback);
        self.keep(chosen);
    }

    /// A counter at zero, and a bound for it of at most four.
    fn start_counting(&mut self) -> (Home, Value) {
        let ty = self.pick(&[I32, I64]);
        let (counter, zero) = (self.new_home(ty, VARIABLES.len()), self.iconst(ty, 0));
        self.write(counter, zero);
        let (number, value) = (self.rng.i64(0..5), self.operand(ty));
        (counter, if self.one_in(3) { self.iconst(ty, number) } else { self.with_constant(Opcode::Band, value, 3) })
    }

    fn count(&mut self, counter: Home) {
        let count = self.read(counter);
        let next = self.with_constant(Opcode::Iadd, count, 1);
        self.write(counter, next);
    }

    fn test_counter(&mut self, counter: Home, bound: Value, stay: Block, exit: Block) {
        let count = self.read(counter);
        let (code, [yes, no]) = self.pick(&[
            (IntCC::UnsignedLessThan, [stay, exit]),
            (IntCC::SignedLessThan, [stay, exit]),
            (IntCC::UnsignedGreaterThanOrEqual, [exit, stay]),
        ]);
        let test = self.builder.ins().icmp(code, count, bound);
        self.builder.ins().brif(test, yes, &[], no, &[]);
    }

    /// A loop that tests first or last. Some carry a flag that changes only once it has changed, and so never does.
    pub(super) fn counted_loop(&mut self, steps: &[Step]) {
        let ((counter, bound), [header, body, next, exit]) = (self.start_counting(), self.blocks());
        let flag = self.one_in(5).then(|| (self.new_home(I32, VARIABLES.len() + 1), self.pick(&[0, 0, 0, 1])));
        if let Some((flag, start)) = flag {
            let start = self.iconst(I32, start);
            self.write(flag, start);
        }
        let division = steps.iter().any(|step| step.kind == Kind::Divide).then(|| self.division());
        let tests_first = !self.one_in(3);
        self.continue_in(header);
        if tests_first {
            self.test_counter(counter, bound, body, exit);
            self.builder.switch_to_block(body);
        }
        self.loops.push(Loop { counter, bound, division, next, exit });
        self.steps(steps);
        self.loops.pop();
        self.continue_in(next);
        if let Some((flag, _)) = flag {
            let value = self.read(flag);
            self.only_if(value, |emitter| {
                let opcode = emitter.pick(&[Opcode::Iadd, Opcode::Bxor, Opcode::Bor]);
                let changed =
                    if emitter.rng.bool() { emitter.iconst(I32, 2) } else { emitter.with_constant(opcode, value, 1) };
                emitter.write(flag, changed);
            });
        }
        self.count(counter);
        if tests_first {
            self.builder.ins().jump(header, &[]);
        } else {
            self.test_counter(counter, bound, header, exit);
        }
        self.builder.switch_to_block(exit);
        if let Some((flag, _)) = flag {
            let value = self.read(flag);
            self.add_to_digest(value);
        }
    }

    /// A loop that tests last, around what `emit` adds.
    pub(super) fn repeat(&mut self, emit: impl FnOnce(&mut Self)) {
        let ((counter, bound), [header, exit]) = (self.start_counting(), self.blocks());
        self.continue_in(header);
        emit(self);
        self.count(counter);
        self.test_counter(counter, bound, header, exit);
        self.builder.switch_to_block(exit);
    }

    /// A conditional `break` or `continue`, of any loop around it.
    pub(super) fn break_(&mut self) {
        let Some(Loop { next, exit, .. }) = self.rng.choice(&self.loops).copied() else { return };
        let (condition, target, [stay]) = (self.condition(), self.pick(&[next, exit]), self.blocks());
        self.builder.ins().brif(condition, target, &[], stay, &[]);
        self.builder.switch_to_block(stay);
    }

    /// A loop of two halves that can be entered at either.
    pub(super) fn irreducible_loop(&mut self, bodies: &[Vec<Step>]) {
        let ((counter, bound), [first, second, exit]) = (self.start_counting(), self.blocks());
        let condition = self.condition();
        self.builder.ins().brif(condition, first, &[], second, &[]);
        self.arm(first, &bodies[0], second);
        self.builder.switch_to_block(second);
        self.steps(&bodies[1]);
        self.count(counter);
        self.test_counter(counter, bound, first, exit);
        self.builder.switch_to_block(exit);
    }
}
