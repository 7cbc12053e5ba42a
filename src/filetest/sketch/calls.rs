//! Calls for a sketch: of a libcall, or of a function that is written to keep a contract.

use cranelift_codegen::ir::types::{F64, I32, I64};

use super::program::{Address, SLOT_BYTES, Value};
use super::{Binding, Sketch};
use crate::model::Datum;
use crate::plan::{Contract, Form, Instruction, Literal, Predicate, Promise, Term};

/// The most bytes that are moved. That leaves room to start anywhere in the first third of the slot.
const MOST_BYTES: u64 = SLOT_BYTES as u64 * 2 / 3;

#[derive(Clone, Copy)]
pub(super) enum Callee<'a> {
    Move,
    Fill,
    Floor,
    Contracted(&'a Contract),
}

impl<'a> Callee<'a> {
    /// The term that `form` is about, and a callee that satisfies it.
    pub fn fitting(form: &'a Form, contracts: &'a [Contract]) -> Option<(&'a Term, Callee<'a>)> {
        let Form::Primitive(predicate, args) = form else { return None };
        let fits = |contract: &&Contract| {
            contract.promises.iter().any(|promise| match (predicate, &args[1..]) {
                (Predicate::Named, [Term::Literal(Literal::Name(name))]) => *name == contract.callee,
                (Predicate::NeverReturns, _) => matches!(promise, Promise::NeverReturns),
                (Predicate::AlwaysReturns, _) => matches!(promise, Promise::Returns(_)),
                _ => false,
            })
        };
        let callee = match (predicate, args.last()?) {
            (Predicate::Copies, _) => Callee::Move,
            (Predicate::Fills, _) => Callee::Fill,
            (Predicate::IsPure, _) => Callee::Floor,
            (Predicate::Named, Term::Literal(Literal::Name(name))) if *name.0 == "FloorF64" => Callee::Floor,
            _ => Callee::Contracted(contracts.iter().find(fits)?),
        };
        Some((&args[0], callee))
    }
}

/// A function from `i64` to `i64` that does as much as `contract` allows.
pub(super) fn definition(contract: &Contract) -> String {
    let (mut body, mut ending) = ("v1 = imul v0, v0\n".to_string(), "return v1".to_string());
    let is_pure = contract.promises.iter().any(|promise| matches!(promise, Promise::Pure));
    for promise in &contract.promises {
        match *promise {
            Promise::NeverReturns if !is_pure => ending = "trap user6".into(),
            Promise::Returns(bits) => ending = format!("v2 = iconst.i64 {}\nreturn v2", bits as i64),
            Promise::Writes { bytes: bytes @ 1.., argument: 0 } if !is_pure => {
                body = format!("v1 = iconst.i64 0x5a\nistore8 notrap v1, v0+{}\n", bytes - 1)
            }
            _ => {}
        }
    }
    format!("\nfunction %{}(i64) -> i64 {{\nblock0(v0: i64):\n{body}{ending}\n}}\n", contract.callee.0)
}

impl<'a> Sketch<'a> {
    /// A sketch has room for one such callee.
    pub(super) fn contracted(&self) -> Option<&'a Contract> {
        self.callees.iter().find_map(|known| if let Callee::Contracted(own) = known.1 { Some(own) } else { None })
    }

    pub(super) fn call(&mut self, pattern: &Instruction, subject: Option<&Term>) -> Option<()> {
        let (callee, arguments) = pattern.operands.split_first()?;
        match (self.callees.iter().find(|known| known.0 == callee)?.1, arguments) {
            (Callee::Contracted(_), [] | [_]) => {
                let name = self.contracted()?.callee.0;
                self.program.declarations = format!("fn5 = %{name}(i64) -> i64\n");
                let address = self.program.address().base;
                let argument = match arguments.first().and_then(|term| self.lookup(term)) {
                    Some(Binding::Value(known)) => known,
                    _ => address,
                };
                self.bind(arguments.first().unwrap_or(&Term::Any), Binding::Value(argument));
                let result = self.program.define(I64, format!("call fn5({argument})"));
                self.give(subject.or(pattern.results.first()).unwrap_or(&Term::Any), result, subject.is_none());
            }
            (Callee::Floor, [] | [_]) => {
                let argument = self.value(arguments.first().unwrap_or(&Term::Any), Some(F64))?;
                let result = self.program.define(F64, format!("call fn4({argument})"));
                self.give(subject.or(pattern.results.first()).unwrap_or(&Term::Any), result, subject.is_none());
            }
            (libcall @ (Callee::Move | Callee::Fill), [to, source, size]) => {
                let slot = self.program.define(I64, "stack_addr.i64 ss0");
                let seed = self.program.define(I64, "iconst.i64 0x0123_4567_89ab_cdef");
                let mut word = seed;
                for offset in (0..SLOT_BYTES).step_by(8) {
                    word = self.program.define(I64, format!("imul {word}, {seed}"));
                    self.program.line(format!("store notrap {word}, {slot}+{offset}"));
                }
                let (to, size) = (self.pointer(to, slot), self.size(size)?);
                let (callee, source) = match libcall {
                    Callee::Move => ("fn2", self.pointer(source, slot)),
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

    fn pointer(&mut self, term: &Term, slot: Value) -> String {
        let offset = self.program.pick(&[0, 4, 8, SLOT_BYTES as u64 - MOST_BYTES]);
        let pointer = self.program.define(I64, format!("stack_addr.i64 ss0+{offset}"));
        self.program.addresses.push(Address { base: slot, offset: offset as i32 });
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
