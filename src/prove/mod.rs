//! Proves rules sound, once and for all programs, with an SMT solver.
//!
//! A host proves its own rules in a test, and ships them with [`Builder::unproved_rules`](crate::Builder) and no solver:
//!
//! ```
//! use clif_rules::{Rules, prove::Prover};
//!
//! let right = Rules::parse("mine.rules", "rule halve  X = udiv A, 2 => X = ushr A, 1")?;
//! let wrong = Rules::parse("mine.rules", "rule halve  X = sdiv A, 2 => X = sshr A, 1")?;
//! Prover::default().prove(&right)?;
//! assert!(Prover::default().prove(&wrong).is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod argument;
mod cache;
mod discharge;
mod explain;
mod finding;
mod obligations;
mod smt;
mod symbolic;
#[cfg(all(test, feature = "filetest"))]
mod tests;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use discharge::{Discharger, Failure, outside};
pub use finding::{Finding, ProveError, Verdict};
use obligations::Obligations;
use smt::Session;
pub use smt::Solver;
use symbolic::Frame;

use crate::plan::{Action, Case, Checked, Definition, Form, Formula};
use crate::syntax::{Source, Span};
use crate::{ProvedRules, Rules};

/// A rule may take this many times as long as one query.
const QUERIES_OF_TIME: u32 = 6;

/// The prover's settings. By default it runs `z3`, gives each query 20 seconds, and has no cache.
#[derive(Clone, Debug)]
#[must_use]
pub struct Prover {
    solver: Solver,
    timeout: Duration,
    emit: Option<PathBuf>,
    cache: Option<PathBuf>,
}

impl Default for Prover {
    fn default() -> Prover {
        Prover { solver: Solver::default(), timeout: Duration::from_secs(20), emit: None, cache: None }
    }
}

impl Prover {
    /// The solver to run.
    pub fn solver(self, solver: Solver) -> Prover {
        Prover { solver, ..self }
    }

    /// How long one query may take. A whole rule gets six times as long.
    pub fn timeout(self, timeout: Duration) -> Prover {
        Prover { timeout, ..self }
    }

    /// Writes each query into `folder`, as a file of SMT-LIB.
    pub fn emit_smt(self, folder: impl Into<PathBuf>) -> Prover {
        Prover { emit: Some(folder.into()), ..self }
    }

    /// Has [`Prover::prove`] remember in `folder` the texts that it has proved. Whoever can write there is trusted.
    pub fn cache(self, folder: impl Into<PathBuf>) -> Prover {
        Prover { cache: Some(folder.into()), ..self }
    }

    /// Proves every rule, fact and analysis of a file.
    pub fn prove(&self, rules: &Rules) -> Result<ProvedRules, ProveError> {
        let entry = self.cache.as_ref().map(|folder| cache::Entry::new(folder, &rules.source().text));
        if !entry.as_ref().is_some_and(cache::Entry::exists) {
            let mut findings = self.examine(rules).collect::<Result<Vec<_>, _>>()?;
            findings.retain(|finding| finding.verdict != Verdict::Proved);
            if !findings.is_empty() {
                return Err(ProveError::NotProved(findings));
            }
            if let Some(Err(error)) = entry.map(|entry| entry.write()) {
                log::warn!("cannot cache the proof of {}: {error}", rules.source().name);
            }
        }
        Ok(ProvedRules(rules.clone()))
    }

    /// Tries the facts and analyses of a file and then its rules, one for each step of the iterator.
    pub fn examine<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = Result<Finding, ProveError>> + 'a {
        let (checked, mut examiner) = (rules.checked(), Examiner::new(self, rules.source(), rules.checked()));
        let facts = examiner.facts();
        facts.into_iter().chain((0..checked.rules.len()).map(move |index| examiner.rule(index)))
    }
}

struct Examiner<'a> {
    prover: &'a Prover,
    source: &'a Source,
    checked: &'a Checked,
    session: Session,
    /// The definitions whose meaning cannot be relied on.
    unproved: Vec<usize>,
}

impl<'a> Examiner<'a> {
    fn new(prover: &'a Prover, source: &'a Source, checked: &'a Checked) -> Examiner<'a> {
        let session = Session::new(prover.solver.clone(), prover.timeout);
        Examiner { prover, source, checked, session, unproved: Vec::new() }
    }

    /// Facts are proved by one induction, so each stands only if all those that it reads do.
    fn facts(&mut self) -> Vec<Result<Finding, ProveError>> {
        let (definitions, mut findings) = (&self.checked.definitions, Vec::new());
        for (index, fact) in definitions.iter().enumerate() {
            let Some(meaning) = &fact.meaning else { continue };
            let frame = Frame::of_definition(fact, definitions);
            let finding = self.attempt(&fact.name, fact.span, |discharger| {
                discharger
                    .discharge(&obligations::of_fact(fact, index, meaning), &frame)
                    .map_err(|(_, failure)| failure)
            });
            self.unproved.extend((!finding.as_ref().is_ok_and(|own| own.verdict == Verdict::Proved)).then_some(index));
            findings.push((index, finding));
        }
        while let Some((at, failure)) = findings.iter().enumerate().find_map(|(at, (index, _))| {
            let clauses = definitions[*index].clauses.iter().filter(|_| !self.unproved.contains(index));
            self.check_support(clauses).err().map(|failure| (at, failure))
        }) {
            let (index, finding) = &mut findings[at];
            self.unproved.push(*index);
            *finding = self.attempt(&definitions[*index].name, definitions[*index].span, |_| Err(failure));
        }
        findings.into_iter().map(|(_, finding)| finding).collect()
    }

    fn check_support<'f>(&self, formulas: impl Iterator<Item = &'f Formula> + Clone) -> Result<(), Failure> {
        for &index in &self.unproved {
            let reads = |part: &Formula| matches!(part.form, Form::Defined(own, _) if own == index);
            if let Some(formula) = formulas.clone().find(|formula| formula.contains(&reads)) {
                let message = format!("this rests on `{}`, which is not proved", self.checked.definitions[index].name);
                return Err(Failure::Unknown(formula.span.fault(message), None));
            }
        }
        Ok(())
    }

    fn rule(&mut self, index: usize) -> Result<Finding, ProveError> {
        let (rule, definitions, mut current) = (&self.checked.rules[index], &self.checked.definitions, 0);
        let supports: Vec<_> = rule.cases.iter().map(|case| self.check_support(guards(case))).collect();
        let mut finding = self.attempt(&rule.name, rule.span, |discharger| {
            for (number, (case, support)) in rule.cases.iter().zip(supports).enumerate() {
                current = number;
                support.and_then(|()| prove_case(case, definitions, discharger))?;
            }
            Ok(())
        })?;
        match finding.verdict {
            Verdict::Proved if rule.cases.iter().all(only_reshapes) => finding.reason = "by construction".into(),
            Verdict::Proved => {}
            _ => finding.case = Some((index, current)),
        }
        Ok(finding)
    }

    fn attempt(
        &mut self,
        name: &str,
        span: Span,
        prove: impl FnOnce(&mut Discharger<'_>) -> Result<(), Failure>,
    ) -> Result<Finding, ProveError> {
        let (start, source) = (Instant::now(), self.source);
        let mut discharger = Discharger {
            session: &mut self.session,
            definitions: &self.checked.definitions,
            emit: self.prover.emit.as_deref().map(|folder| (folder, name)),
            deadline: start.checked_add(self.prover.timeout.saturating_mul(QUERIES_OF_TIME)),
            queries: 0,
            settled: Default::default(),
        };
        let (verdict, mut fault, countermodel) = match prove(&mut discharger) {
            Ok(()) => (Verdict::Proved, span.fault(""), None),
            Err(Failure::Refuted(fault, countermodel)) => (Verdict::Refuted, fault, Some(countermodel)),
            Err(Failure::Unknown(fault, countermodel)) => (Verdict::Unknown, fault, countermodel),
            Err(Failure::Fatal(message)) => return Err(ProveError::Environment(message)),
        };
        discharger.settled.clear();
        smt::sweep();
        let reason = fault.message.clone();
        fault.span = if fault.span.in_prelude { span } else { fault.span };
        fault.message = format!("`{name}` is not proved: {reason}");
        let (line, rendered, queries) = (source.line(fault.span), source.render(&fault), discharger.queries);
        let (name, elapsed) = (name.into(), start.elapsed());
        Ok(Finding { name, verdict, reason, line, queries, elapsed, rendered, countermodel, case: None })
    }
}

fn guards(case: &Case) -> impl Iterator<Item = &Formula> + Clone {
    case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]).chain([&case.guard])
}

fn only_reshapes(case: &Case) -> bool {
    case.rewrites.iter().all(|rewrite| matches!(rewrite.to[..], [Action::CopyTarget | Action::MergeTarget]))
}

/// Tries each argument in turn. If none works, the failure is that of the one which got furthest.
fn prove_case(case: &Case, definitions: &[Definition], discharger: &mut Discharger<'_>) -> Result<(), Failure> {
    if let [_, second, ..] = &case.rewrites[..] {
        let fault = second.from_span.fault("a rule that rewrites several statements at once has no general theorem");
        return Err(Failure::Unknown(outside(fault).help("write it as an insertion, and then a reuse"), None));
    }
    if only_reshapes(case) {
        return Ok(());
    }
    let (frame, mut furthest) = (Frame::of_case(case, definitions), None);
    for argument in &argument::arguments(case) {
        let list = Obligations { case, argument, definitions }.list();
        let Err((at, failure)) = discharger.discharge(&list, &frame) else { return Ok(()) };
        // An argument without a witness of any substance gets far, but explains little.
        let progress = if argument.is_last_resort(case) { 0 } else { at };
        if furthest.as_ref().is_none_or(|(best, _)| progress > *best) {
            furthest = Some((progress, failure));
        }
    }
    Err(furthest.expect("there is always an argument").1)
}
