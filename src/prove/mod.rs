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
mod examiner;
mod explain;
mod finding;
mod obligations;
#[cfg(all(test, feature = "filetest"))]
mod opcode_tests;
mod reuse;
mod several;
mod smt;
mod support;
mod symbolic;
#[cfg(all(test, feature = "filetest"))]
mod tests;
mod workers;

use std::path::PathBuf;
use std::time::Duration;

use examiner::{Examiner, Item};
pub use finding::{Finding, ProveError, Verdict};
pub use smt::Solver;
use support::Support;

use crate::{ProvedRules, Rules};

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
    ///
    /// The work is spread over the processor's cores, and runs ahead of the iterator until that is dropped.
    pub fn examine<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = Result<Finding, ProveError>> + 'a {
        let (checked, prover, shared) = (rules.checked(), self.clone(), rules.clone());
        let facts: Vec<_> =
            (0..checked.definitions.len()).filter(|at| checked.definitions[*at].meaning.is_some()).collect();
        let items = facts.iter().copied().map(Item::Fact).chain((0..checked.rules.len()).map(Item::Rule));
        let mut findings = workers::in_order(items.collect(), move |next| {
            let mut examiner = Examiner::new(&prover, shared.source(), shared.checked());
            next.serve(|item| examiner.examine(item));
        });
        let mut support = Support::new(rules.source(), checked);
        let facts = support.of_facts(facts.into_iter().zip(&mut findings).collect());
        facts.into_iter().chain(findings.enumerate().map(move |(index, finding)| support.of_rule(index, finding?)))
    }
}
