//! Runs the parts of a rule on unknown statements and states.
//!
//! A [`Scenario`] is one way to settle what a formula cannot leave open: types, opcodes, and which side of an `or`
//! holds. [`Choices`] replays an obligation until every way has been taken, and each gives one quantifier-free query.
//! The invariant is that every real program and run satisfies the assumptions of some scenario.

mod actions;
mod arithmetic;
mod calls;
mod codes;
mod execute;
mod floats;
mod formulas;
mod frame;
mod memory;
mod new_calls;
mod patterns;
mod primitives;
mod spans;
mod statement;
mod terms;

pub(super) use actions::Run;
pub(super) use codes::{Coded, UNDEFINED};
pub(super) use execute::Code;
#[cfg(all(test, feature = "filetest"))]
pub(super) use execute::Operation;
pub(super) use frame::Frame;
pub(super) use memory::{Place, State, is_framed, is_private_byte};
use rustc_hash::FxHashMap;
pub(super) use statement::{Class, Point};
pub(super) use terms::Symbol;

use super::smt::{Expr, Sort, all};
use crate::plan::{Contract, Definition};
use crate::syntax::{Fault, Span};

/// Why a scenario ends early.
#[derive(Debug)]
pub(super) enum Halt {
    /// No program fits it.
    Impossible,
    /// The rule is outside the provable fragment.
    Outside(Fault),
}

pub(super) type Step<T = ()> = Result<T, Halt>;

pub(super) fn require(condition: bool) -> Step {
    if condition { Ok(()) } else { Err(Halt::Impossible) }
}

/// A path through the tree of choices: the option taken at each fork, and how many it has.
#[derive(Default)]
pub(super) struct Choices(Vec<(usize, usize)>);

impl Choices {
    /// Moves to the next path, if there is one.
    pub fn advance(&mut self) -> bool {
        while let Some((taken, options)) = self.0.pop() {
            if taken + 1 < options {
                self.0.push((taken + 1, options));
                return true;
            }
        }
        false
    }
}

pub(super) struct Scenario<'a> {
    definitions: &'a [Definition],
    pub contracts: &'a [Contract],
    /// The calls that patterns have matched, and what guards have said of callees.
    calls: Vec<calls::Call>,
    claims: Vec<(Expr, calls::Behaviour<'a>)>,
    choices: &'a mut Choices,
    /// What to blame where no formula is at hand.
    span: Span,
    forks: usize,
    unknowns: usize,
    assumptions: Vec<Expr>,
    /// Terms that are assumed equal to simpler ones.
    links: FxHashMap<Expr, Expr>,
    /// What must hold for the terms evaluated since the last atom to be defined.
    provisos: Vec<Expr>,
    /// The values and places that contracts are instantiated for.
    names: Vec<Expr>,
    places: Vec<Place>,
    /// The same for places that may be empty, and so undefined.
    spans: Vec<Place>,
    likenesses: Vec<spans::Likeness>,
    /// The places that the run is sure to access, each with the condition under which that counts.
    accessed: Vec<(Expr, Place)>,
    /// The offsets that the rule has asked for as constants.
    measured: Vec<Expr>,
    statements: Vec<statement::Refinement>,
    /// The values that an `iconst` defines, and their bits.
    constants: Vec<(Expr, Expr)>,
    nans: arithmetic::NanChoices,
    pub frame: Frame<'a>,
    /// Whether states are those of the original program, in which facts and SSA equations hold.
    pub has_invariants: bool,
    /// Whether values are those of the original program, so that an `iconst` holds its constant.
    pub keeps_values: bool,
    /// Whether it matters what loads give and stores write. If not, types of one size share their queries.
    pub follows_bytes: bool,
    /// Whether private slots start as zero.
    pub starts_zeroed: bool,
    /// The first part of the rule that told the prover less than it says.
    pub ignored: Option<Fault>,
}

impl<'a> Scenario<'a> {
    pub fn new(definitions: &'a [Definition], frame: Frame<'a>, span: Span, choices: &'a mut Choices) -> Scenario<'a> {
        Scenario {
            definitions,
            contracts: &[],
            calls: Vec::new(),
            claims: Vec::new(),
            choices,
            span,
            forks: 0,
            unknowns: 0,
            assumptions: Vec::new(),
            links: FxHashMap::default(),
            provisos: Vec::new(),
            names: Vec::new(),
            places: Vec::new(),
            spans: Vec::new(),
            likenesses: Vec::new(),
            accessed: Vec::new(),
            measured: Vec::new(),
            statements: Vec::new(),
            constants: Vec::new(),
            nans: Default::default(),
            frame,
            has_invariants: true,
            keeps_values: false,
            follows_bytes: true,
            starts_zeroed: false,
            ignored: None,
        }
    }

    /// One of `options`. Other scenarios take the rest.
    fn choose<T: Clone>(&mut self, options: &[T]) -> Step<T> {
        require(!options.is_empty())?;
        if self.forks == self.choices.0.len() {
            self.choices.0.push((0, options.len()));
        }
        self.forks += 1;
        Ok(options[self.choices.0[self.forks - 1].0].clone())
    }

    pub fn fresh(&mut self, name: &str, sort: Sort) -> Expr {
        self.unknowns += 1;
        Expr::unknown(format!("{name}.{}", self.unknowns), &[], sort)
    }

    /// Any SSA value. Its name is a number.
    pub fn fresh_value(&mut self, name: &str) -> Expr {
        let value = self.fresh(name, Sort::Int);
        self.names.push(value.clone());
        value
    }

    pub fn suppose(&mut self, truth: Expr) -> Step {
        require(!truth.is_false())?;
        self.assumptions.push(truth);
        Ok(())
    }

    /// The simplest term that is known to equal `term`.
    pub fn simplest(&self, term: &Expr) -> Expr {
        self.links.get(term).map_or_else(|| term.clone(), |next| self.simplest(next))
    }

    /// Supposes that two numbers are equal, and remembers it so that they are chosen together.
    fn link(&mut self, a: &Expr, b: &Expr) -> Step {
        let (a, b) = (self.simplest(a), self.simplest(b));
        self.suppose(a.equals(&b))?;
        if a != b {
            let (from, to) = if a.literal().is_some() { (b, a) } else { (a, b) };
            self.links.insert(from, to);
        }
        Ok(())
    }

    /// What `term` stands for, which is supposed to be one of `options`.
    fn settle<T: Coded>(&mut self, term: &Expr, mut options: impl Iterator<Item = T>) -> Step<T> {
        let known = self.simplest(term).literal();
        if let Some(code) = known {
            return options.find(|option| option.number() as u128 == code).ok_or(Halt::Impossible);
        }
        let chosen = self.choose(&options.collect::<Vec<_>>())?;
        self.link(term, &chosen.code())?;
        Ok(chosen)
    }

    fn ignore(&mut self, span: Span, reason: &str) {
        self.ignored.get_or_insert_with(|| span.fault(reason));
    }

    /// All that has been supposed, with the contracts of everything mentioned.
    pub fn premises(&self) -> Expr {
        let contracts = (0..self.statements.len()).map(|index| self.guarantees(Point(index)));
        let of_places = self.places.iter().map(|place| self.sizing(place) & self.promises(place));
        let premises = all(self.assumptions.iter().cloned().chain(contracts).chain(of_places));
        self.likenesses_in(&premises) & premises
    }
}
