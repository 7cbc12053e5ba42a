//! Generates rules, proves them, and runs those that are proved. If one breaks a program, the prover or the engine is
//! at fault, or the two disagree about what the rule means.

mod draft;
mod examples;
mod mutate;
mod round;
mod text;
mod vocabulary;

use std::hash::BuildHasher;
use std::ops::ControlFlow;

use anyhow::{Result, ensure};
use fastrand::Rng;
use rustc_hash::{FxBuildHasher, FxHashSet};

use self::round::Round;
use super::threads::in_order;
use crate::Rules;
use crate::prove::Prover;

/// If this many rules in a row fire and none is proved, the solver does not work.
const MOST_UNPROVED: u64 = 300;

/// What the rule fuzzer has seen so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RuleFindings {
    /// The rules that were generated and passed the checker.
    pub generated: u64,
    /// Those of them that fired on some program, and so went to the prover.
    pub fired: u64,
    /// The programs that were run with proved rules.
    pub programs: u64,
    /// What went wrong.
    pub faults: Vec<RuleFault>,
    proved: FxHashSet<u64>,
}

impl RuleFindings {
    /// The number of different rules that fired, were proved and have been run.
    pub fn tested(&self) -> u64 {
        self.proved.len() as u64
    }
}

/// Proved rules that break a program, or rules on which the prover panics.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleFault {
    /// The text of a rule file.
    pub rules: String,
    /// A filetest that fails with those rules, though it does not name them. A panic of the prover has none.
    pub filetest: Option<String>,
    /// What happens.
    pub cause: String,
}

/// Mutates the built-in example rules and those of `added`, until `progress` has seen enough.
///
/// The same seed gives the same rules on any number of `jobs`. Which are proved depends on the prover's time limit too.
///
/// # Errors
///
/// If this host cannot run compiled code, or the solver does not work.
pub fn fuzz_rules(
    prover: &Prover,
    added: &[Rules],
    seed: u64,
    jobs: usize,
    mut progress: impl FnMut(&RuleFindings) -> ControlFlow<()>,
) -> Result<RuleFindings> {
    let (examples, mut findings, mut unproved) = (examples::examples(added), RuleFindings::default(), 0);
    let round =
        |number: u64| Round::run(prover, &examples, Rng::with_seed(Rng::with_seed(seed).u64(..) ^ number).fork());
    let mut rounds = in_order(0.., jobs, round);
    while progress(&findings).is_continue()
        && let Some(round) = rounds.next().transpose()?
    {
        unproved = if round.proved.is_empty() { unproved + round.fired } else { 0 };
        ensure!(
            unproved < MOST_UNPROVED,
            "the solver has proved none of {unproved} rules; check it and its time limit"
        );
        findings.generated += round.generated;
        findings.fired += round.fired;
        findings.programs += round.programs;
        findings.faults.extend(round.faults);
        findings.proved.extend(round.proved);
    }
    Ok(findings)
}

fn fingerprint(draft: &draft::Draft) -> u64 {
    FxBuildHasher.hash_one(draft)
}
