//! Reads a solver's model as the statement and the states that break an obligation.

use std::num::NonZeroU8;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, TrapCode, Type};

use super::obligations::Claim;
use super::smt::{Expr, Sort};
use super::symbolic::{Class, Coded, Scenario, Symbol, UNDEFINED};
use crate::model::semantics::Bits;
use crate::model::{Datum, Kind, UNTYPED};
use crate::plan::Var;

#[derive(Clone, Debug, Default)]
pub(crate) struct Countermodel {
    /// The statement and the states, a line for each part.
    pub lines: Vec<String>,
    /// What the model makes of the rule's variables. A value is given as a constant, and a location as its type.
    pub samples: Vec<(Var, Datum)>,
}

/// Makes the values of some terms into a line, and perhaps a sample.
type Reader = Box<dyn Fn(&[u128]) -> (String, Option<(Var, Datum)>)>;

/// The terms to ask the solver about.
pub(super) struct Exhibits {
    goals: Vec<(&'static str, Expr)>,
    parts: Vec<(Vec<Expr>, Reader)>,
}

impl Exhibits {
    pub fn new(scenario: &Scenario<'_>, claim: &Claim) -> Exhibits {
        let mut exhibits = Exhibits { goals: claim.goals.clone(), parts: Vec::new() };
        let point = claim.point;
        exhibits.add([point.class(), point.clobbers(), point.shows_memory()], |values| {
            let class = Class::ALL.get(values[0] as usize).map_or("unknown", |class| class.description());
            let effects = [", which may write shared memory", ", which may see shared memory"];
            let effects: String =
                effects.iter().zip(&values[1..]).filter(|(_, has)| **has == 1).map(|own| *own.0).collect();
            (format!("the statement is {class}{effects}"), None)
        });
        for (var, symbol) in scenario.frame.bound.iter().enumerate() {
            symbol.iter().for_each(|symbol| exhibits.add_variable(scenario, claim, var, symbol));
        }
        for (label, term) in claim.shown.iter().cloned() {
            let is_ending = term.sort() == Sort::Int;
            exhibits.add([term], move |values| match is_ending {
                true => (format!("{label} {}", ending(values[0])), None),
                false => (format!("{label} is {:#x}", values[0]), None),
            });
        }
        exhibits
    }

    fn add(&mut self, terms: impl Into<Vec<Expr>>, read: impl Fn(&[u128]) -> (String, Option<(Var, Datum)>) + 'static) {
        self.parts.push((terms.into(), Box::new(read)));
    }

    fn add_variable(&mut self, scenario: &Scenario<'_>, claim: &Claim, var: Var, symbol: &Symbol) {
        let (variable, point) = (&scenario.frame.variables[var], claim.point);
        let (name, kind) = (variable.name.clone(), variable.kind);
        let line = move |text: String| if name.is_empty() { String::new() } else { format!("{name}{text}") };
        let ty = symbol.type_code().and_then(|code| scenario.known_type(&code));
        let typed = ty.map(|ty| format!(": {ty}")).unwrap_or_default();
        match (symbol, ty) {
            (Symbol::Value(value), Some(ty)) => {
                self.add([point.before(), point.after()].map(|state| state.bits(value, ty.bits())), move |values| {
                    let change =
                        if values[0] == values[1] { String::new() } else { format!(" before, {:#x} after", values[1]) };
                    (
                        line(format!("{typed} = {:#x}{change}", values[0])),
                        Some((var, Datum::Constant(ty, values[0] as u64))),
                    )
                });
            }
            (Symbol::Data { bits, .. }, _) => {
                self.add([bits.resize(ty.map_or(64, Type::bits), false)], move |values| {
                    (
                        line(format!("{typed} = {:#x}", values[0])),
                        Some((var, Datum::Constant(ty.unwrap_or(UNTYPED), values[0] as u64))),
                    )
                })
            }
            (Symbol::Place(place), _) => {
                let addresses = [point.before(), point.after()].map(|state| place.address(&state));
                let [before, after] = addresses;
                self.add([place.is_private(), place.big_endian.clone(), before, after], move |values| {
                    let (sharing, order) =
                        (["shared", "private"][values[0] as usize], ["", ", big-endian"][values[1] as usize]);
                    let moved = if values[2] == values[3] { "" } else { ", and the statement moves it" };
                    (line(format!("{typed} is {sharing}{order}{moved}")), ty.map(|ty| (var, Datum::Type(ty))))
                });
            }
            (Symbol::Atom(code), _) => self.add([code.clone()], move |values| match decode(kind, values[0]) {
                Some(datum) => (line(format!(" = {datum}")), Some((var, datum))),
                None => (String::new(), None),
            }),
            _ => {}
        }
    }

    pub fn terms(&self) -> impl Iterator<Item = &Expr> {
        self.goals.iter().map(|(_, goal)| goal).chain(self.parts.iter().flat_map(|(terms, _)| terms))
    }

    /// What goes wrong, and where, given the values of [`Exhibits::terms`].
    pub fn read(&self, values: &[u128]) -> (&'static str, Countermodel) {
        let failed =
            self.goals.iter().zip(values).find(|(_, holds)| **holds == 0).map_or("it fails", |(goal, _)| goal.0);
        let (mut rest, mut countermodel) = (&values[self.goals.len()..], Countermodel::default());
        for (terms, read) in &self.parts {
            let (line, sample) = read(&rest[..terms.len()]);
            rest = &rest[terms.len()..];
            countermodel.lines.extend(Some(line).filter(|line| !line.is_empty()));
            countermodel.samples.extend(sample);
        }
        (failed, countermodel)
    }
}

fn trap_code(code: u128) -> Option<TrapCode> {
    NonZeroU8::new(code as u8).map(TrapCode::from_raw)
}

fn ending(code: u128) -> String {
    match trap_code(code) {
        _ if code == 0 => "normally".into(),
        _ if code as i64 == UNDEFINED => "in a fault that `notrap` rules out".into(),
        Some(known) if code < 256 => format!("in the trap {known}"),
        _ => "in a trap".into(),
    }
}

fn decode(kind: Kind, code: u128) -> Option<Datum> {
    fn among<T: Coded>(options: &[T], code: u128) -> Option<T> {
        options.iter().copied().find(|option| option.number() as u128 == code)
    }
    match kind {
        Kind::Type => among(&crate::model::typing::TYPES, code).map(Datum::Type),
        Kind::Opcode => among(Opcode::all(), code).map(Datum::Opcode),
        Kind::Condition => among(IntCC::all(), code).map(Datum::Condition),
        Kind::FloatCondition => among(FloatCC::all(), code).map(Datum::FloatCondition),
        Kind::Trap => Some(Datum::Trap(trap_code(code))),
        _ => None,
    }
}
