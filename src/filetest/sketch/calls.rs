//! Calls for a sketch. Only libcalls are known to keep what a guard says of a callee.

use cranelift_codegen::ir::types::{F64, I32, I64};

use super::program::SLOT_BYTES;
use super::{Binding, Sketch};
use crate::model::Datum;
use crate::plan::{Form, Instruction, Literal, Predicate, Term};

/// The most bytes that are moved. That leaves room to start anywhere in the first third of the slot.
const MOST_BYTES: u64 = SLOT_BYTES as u64 * 2 / 3;

#[derive(Clone, Copy)]
pub(super) enum Libcall {
    Move,
    Fill,
    Floor,
}

impl Libcall {
    /// The callee that `form` is about, and a libcall that satisfies it.
    pub fn fitting(form: &Form) -> Option<(&Term, Libcall)> {
        let Form::Primitive(predicate, args) = form else { return None };
        let libcall = match (predicate, args.last()?) {
            (Predicate::Copies, _) => Libcall::Move,
            (Predicate::Fills, _) => Libcall::Fill,
            (Predicate::IsPure, _) => Libcall::Floor,
            (Predicate::Named, Term::Literal(Literal::Name(name))) if *name.0 == "FloorF64" => Libcall::Floor,
            _ => return None,
        };
        Some((&args[0], libcall))
    }
}

impl Sketch<'_> {
    pub(super) fn call(&mut self, pattern: &Instruction, subject: Option<&Term>) -> Option<()> {
        let (callee, arguments) = pattern.operands.split_first()?;
        match (self.callees.iter().find(|known| known.0 == callee)?.1, arguments) {
            (Libcall::Floor, [] | [_]) => {
                let argument = self.value(arguments.first().unwrap_or(&Term::Any), Some(F64))?;
                let result = self.program.define(F64, format!("call fn4({argument})"));
                self.give(subject.or(pattern.results.first()).unwrap_or(&Term::Any), result, subject.is_none());
            }
            (libcall, [to, source, size]) => {
                let slot = self.program.define(I64, "stack_addr.i64 ss0");
                let seed = self.program.define(I64, "iconst.i64 0x0123_4567_89ab_cdef");
                let mut word = seed;
                for offset in (0..SLOT_BYTES).step_by(8) {
                    word = self.program.define(I64, format!("imul {word}, {seed}"));
                    self.program.line(format!("store notrap {word}, {slot}+{offset}"));
                }
                let (to, size) = (self.pointer(to), self.size(size)?);
                let (callee, source) = match libcall {
                    Libcall::Move => ("fn2", self.pointer(source)),
                    _ => ("fn3", self.value(source, Some(I32))?.to_string()),
                };
                self.program.line(format!("call {callee}({to}, {source}, {size})"));
                let offset = 8 * self.program.rng.usize(..4);
                let word = self.program.define(I64, format!("load.i64 notrap {slot}+{offset}"));
                self.program.results.push(word);
            }
            _ => return None,
        }
        Some(())
    }

    fn pointer(&mut self, term: &Term) -> String {
        let offset = self.program.pick(&[0, 4, 8, SLOT_BYTES as u64 - MOST_BYTES]);
        let pointer = self.program.define(I64, format!("stack_addr.i64 ss0+{offset}"));
        self.bind(term, Binding::Value(pointer));
        pointer.to_string()
    }

    /// A size that stays inside the slot: the one that the pattern has, or else any.
    fn size(&mut self, term: &Term) -> Option<String> {
        let definition = self.definitions.iter().position(|(value, _)| *value == term);
        let written = definition.and_then(|at| self.definitions.remove(at).1.terms().get(1).copied());
        let size = match written.and_then(|term| self.lookup(term)) {
            Some(Binding::Datum(Datum::Constant(_, size))) => size,
            _ => self.program.rng.u64(..=MOST_BYTES),
        };
        (size <= MOST_BYTES).then(|| self.program.define(I64, format!("iconst.i64 {size}")).to_string())
    }
}
