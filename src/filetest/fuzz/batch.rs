//! A run of numbered cases. A case's number and the seed decide its program, its settings and its other back end.

use std::ops::Range;

use anyhow::Result;
use fastrand::Rng;

use super::Findings;
use super::recipe::Recipe;
use super::shrink::shrink;
use super::target::Target;
use super::tester::{Case, Inputs, Outcome, Tester};
use crate::Optimizer;
use crate::filetest::{Counterexample, Options};

/// The cases that share one child process, and so their settings.
const GROUP: u64 = 25;
/// One group in this many has `enable_licm=false`.
const GROUPS_PER_LICM_OFF: u64 = 4;
/// One case in this many is also compiled for another back end.
const CASES_PER_BACK_END: u64 = 4;

/// A failure that has yet to be shrunk.
pub(super) struct Failure {
    recipe: Recipe,
    number: u64,
    is_of_back_end: bool,
    evidence: Counterexample,
}

pub(super) struct Batch<'a> {
    optimizer: &'a Optimizer,
    options: Options,
    /// With `enable_licm` on, and off.
    testers: [Tester; 2],
    back_ends: Vec<Target>,
}

impl<'a> Batch<'a> {
    pub fn new(optimizer: &'a Optimizer, options: Options) -> Result<Batch<'a>> {
        let tester = |may_hoist| Tester::new(Target::host(may_hoist)?, Inputs::Careful);
        Ok(Batch { optimizer, options, testers: [tester(true)?, tester(false)?], back_ends: Target::back_ends()? })
    }

    /// Tries the cases with these numbers, up to the first that fails.
    pub fn run(&mut self, seed: u64, numbers: Range<u64>) -> Result<(Findings, Option<Failure>)> {
        let mut findings = Findings::default();
        for first in numbers.clone().step_by(GROUP as usize) {
            let group = first..numbers.end.min(first.saturating_add(GROUP));
            let recipe = |number| Recipe::random(&mut Rng::with_seed(Rng::with_seed(seed).u64(..) ^ number).fork());
            let recipes: Vec<_> = group.clone().map(recipe).collect();
            let cases: Vec<_> = recipes.iter().map(|recipe| self.case(recipe, self.host(first))).collect();
            let outcomes = self.testers[tester_of(first)].judge_all(&cases)?;
            for (((number, recipe), case), outcome) in group.zip(recipes).zip(&cases).zip(outcomes) {
                findings.cases += 1;
                findings.report.merge(&case.report);
                findings.inconclusive += u64::from(matches!(outcome, Outcome::StockIsWrong));
                let is_of_back_end = !matches!(outcome, Outcome::Fails(_)) && number % CASES_PER_BACK_END == 0;
                let outcome = if is_of_back_end { self.on_back_end(&recipe, number) } else { outcome };
                if let Outcome::Fails(evidence) = outcome {
                    return Ok((findings, Some(Failure { recipe, number, is_of_back_end, evidence })));
                }
            }
        }
        Ok((findings, None))
    }

    pub fn shrink(&mut self, Failure { recipe, number, is_of_back_end, mut evidence }: Failure) -> Counterexample {
        shrink(recipe, |smaller| {
            let outcome = if is_of_back_end {
                Ok(self.on_back_end(smaller, number))
            } else {
                let case = self.case(smaller, self.host(number));
                self.testers[tester_of(number)].judge(&case)
            };
            let Ok(Outcome::Fails(smaller_evidence)) = outcome else { return false };
            evidence = smaller_evidence;
            true
        });
        evidence
    }

    fn host(&self, number: u64) -> &Target {
        &self.testers[tester_of(number)].target
    }

    fn case(&self, recipe: &Recipe, target: &Target) -> Case {
        Case::new(recipe.program(&*target.isa), self.optimizer, target, self.options)
    }

    fn on_back_end(&self, recipe: &Recipe, number: u64) -> Outcome {
        let target = &self.back_ends[(number / CASES_PER_BACK_END % self.back_ends.len() as u64) as usize];
        self.case(recipe, target).check_output(target, self.options)
    }
}

fn tester_of(number: u64) -> usize {
    usize::from((number / GROUP + 1).is_multiple_of(GROUPS_PER_LICM_OFF))
}
