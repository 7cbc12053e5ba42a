//! Puts each scenario of an obligation to the solver.

use std::fs;
use std::path::Path;
use std::time::Instant;

use rustc_hash::{FxHashMap, FxHashSet};

use super::explain::{Countermodel, Exhibits};
use super::obligations::{Claim, Obligation};
use super::smt::{Answer, Expr, Script, Session, Trouble, View, all, cases, propagate, sweep};
use super::symbolic::{Choices, Frame, Halt, Scenario};
use crate::plan::{Contract, Definition};
use crate::syntax::Fault;

const GLANCE: usize = 2;

/// Why something is not proved.
pub(super) enum Failure {
    /// An obligation is false, as far as the contracts tell.
    Refuted(Fault, Box<Countermodel>),
    Unknown(Fault, Option<Box<Countermodel>>),
    /// Nothing else can be proved either.
    Fatal(String),
}

pub(super) struct Discharger<'a> {
    pub session: &'a mut Session,
    pub definitions: &'a [Definition],
    pub contracts: &'a [Contract],
    /// Where to write the queries, and how their names start.
    pub emit: Option<(&'a Path, &'a str)>,
    pub deadline: Option<Instant>,
    pub queries: usize,
    /// Scenarios often differ only in types that do not matter.
    pub settled: FxHashSet<Expr>,
    /// Whether each outline could be satisfied. Scenarios that differ in widths or operations share one.
    pub outlines: FxHashMap<String, bool>,
}

impl Discharger<'_> {
    /// The first failure, and the number of its obligation.
    pub fn discharge(&mut self, obligations: &[Obligation<'_>], frame: &Frame<'_>) -> Result<(), (usize, Failure)> {
        // Most mistakes show in any type, so a glance at every obligation finds them sooner.
        [GLANCE, usize::MAX].into_iter().try_for_each(|most| {
            let mut each = obligations.iter().enumerate();
            each.try_for_each(|(at, obligation)| self.explore(obligation, frame, most).map_err(|failure| (at, failure)))
        })
    }

    /// Checks the first `most` possible scenarios.
    fn explore(&mut self, obligation: &Obligation<'_>, frame: &Frame<'_>, mut most: usize) -> Result<(), Failure> {
        let (mut choices, mut if_vacuous) = (Choices::default(), obligation.if_vacuous.filter(|_| most > GLANCE));
        while most > 0 {
            if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
                let message = format!("{}: there are too many types and opcodes to try in time", obligation.name);
                return Err(Failure::Unknown(obligation.span.fault(message), None));
            }
            sweep();
            let mut scenario = Scenario::new(self.definitions, frame.clone(), obligation.span, &mut choices);
            scenario.contracts = self.contracts;
            match (obligation.pose)(&mut scenario) {
                Ok(claim) => {
                    most -= 1;
                    self.check(obligation, &scenario, &claim)?;
                    if if_vacuous.is_some() && self.is_possible(obligation, &scenario)? {
                        if_vacuous = None;
                    }
                }
                Err(Halt::Impossible) => {}
                Err(Halt::Outside(fault)) => return Err(Failure::Unknown(outside(fault), None)),
            }
            if !choices.advance() {
                return if_vacuous
                    .map_or(Ok(()), |message| Err(Failure::Unknown(obligation.span.fault(message), None)));
            }
        }
        Ok(())
    }

    fn check(&mut self, obligation: &Obligation<'_>, scenario: &Scenario<'_>, claim: &Claim) -> Result<(), Failure> {
        let fails = !all(claim.goals.iter().map(|(_, goal)| goal.clone()));
        let query = if fails.is_false() { fails } else { scenario.premises() & fails };
        let weaker = propagate(&query);
        if weaker.is_false() || self.settled.contains(&weaker) || self.rules_out_each(obligation, &cases(&weaker))? {
            self.settled.insert(weaker);
            return Ok(());
        }
        let exhibits = Exhibits::new(scenario, claim);
        let Some(values) = self.ask(obligation, &Script::exact(&query, exhibits.terms()))? else { return Ok(()) };
        let (problem, countermodel) = exhibits.read(&values);
        let countermodel = Box::new(countermodel);
        let fault = obligation.span.fault(format!("{}: {problem}", obligation.name));
        Err(match scenario.ignored.clone() {
            Some(ignored) => {
                Failure::Unknown(outside(ignored).help(format!("without it, {}", fault.message)), Some(countermodel))
            }
            None => Failure::Refuted(fault, countermodel),
        })
    }

    fn is_possible(&mut self, obligation: &Obligation<'_>, scenario: &Scenario<'_>) -> Result<bool, Failure> {
        let premises = propagate(&scenario.premises());
        Ok(!premises.is_false() && self.ask(obligation, &Script::new(&premises, View::Rough))?.is_some())
    }

    fn rules_out_each(&mut self, obligation: &Obligation<'_>, formulas: &[Expr]) -> Result<bool, Failure> {
        formulas
            .iter()
            .try_fold(true, |all, formula| Ok(all && (formula.is_false() || self.rules_out(obligation, formula)?)))
    }

    /// Whether `formula` cannot be satisfied. The cheapest views come first.
    fn rules_out(&mut self, obligation: &Obligation<'_>, formula: &Expr) -> Result<bool, Failure> {
        let outline = Script::new(formula, View::Outline);
        if !self.outlines.contains_key(&outline.text) {
            let is_open = self.ask(obligation, &outline)?.is_some();
            self.outlines.insert(outline.text.clone(), is_open);
        }
        if !self.outlines[&outline.text] {
            return Ok(true);
        }
        for view in View::worth_trying(formula) {
            let script = Script::new(formula, view);
            match self.ask(obligation, &script) {
                Ok(None) => return Ok(true),
                Err(Failure::Unknown(..)) if script.is_gamble => {}
                other => drop(other?),
            }
        }
        Ok(false)
    }

    /// The values that the script shows, if it can be satisfied.
    fn ask(&mut self, obligation: &Obligation<'_>, script: &Script) -> Result<Option<Vec<u128>>, Failure> {
        self.queries += 1;
        let answer = self.session.check(script);
        if let Some((folder, name)) = self.emit {
            let path =
                folder.join(format!("{name}-{:04}-{}.smt2", self.queries, obligation.name.replace('\'', "-prime")));
            let status = match answer {
                Ok(Answer::Unsatisfiable) => "unsat",
                Ok(Answer::Satisfiable(_)) => "sat",
                Err(_) => "unknown",
            };
            let text = format!("; answered: {status}\n{}{}(check-sat)\n", Session::PREAMBLE, script.text);
            let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, text));
            written.map_err(|error| Failure::Fatal(format!("cannot write {}: {error}", path.display())))?;
        }
        match answer {
            Ok(Answer::Unsatisfiable) => Ok(None),
            Ok(Answer::Satisfiable(values)) => Ok(Some(values)),
            Err(Trouble::Fatal(message)) => Err(Failure::Fatal(message)),
            Err(Trouble::Undecided(why)) => {
                Err(Failure::Unknown(obligation.span.fault(format!("{}: {why}", obligation.name)), None))
            }
        }
    }
}

pub(super) fn outside(fault: Fault) -> Fault {
    Fault { message: format!("outside the provable fragment: {}", fault.message), ..fault }
}
