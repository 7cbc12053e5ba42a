//! Takes generated programs through the optimizer and the comparison.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use fastrand::Rng;

use super::emit::{emit, random_call};
use super::recipe::Recipe;
use super::structure::check_structure;
use super::{Findings, shrink};
use crate::filetest::comparison::{Compared, Obstacle, Trial, compare, compare_together, is_repeatable};
use crate::filetest::jit::{Call, Compiler, Ending};
use crate::filetest::run_line::{expecting, spell_call};
use crate::filetest::{Counterexample, Options, optimize_functions};
use crate::{Optimizer, Report};

pub(super) const NEEDED_BY_TAIL_CALLS: &str = "preserve_frame_pointers";
const CALLS_PER_CASE: usize = 6;
/// The cases that share one child process.
const GROUP: usize = 25;
/// A generated program ends within microseconds. The rest is room for an emulator to translate it.
const TIME_LIMIT: Duration = Duration::from_millis(50);

/// A program, and what the optimizer has made of it.
pub(super) struct Case {
    recipe: Recipe,
    calls: Vec<Call>,
    original: Vec<Function>,
    /// An error is a failure that shows without running anything.
    optimized: Result<Vec<Function>, String>,
    report: Report,
}

impl Case {
    fn fails(&self, run_line: &str, difference: String) -> Outcome {
        Outcome::Fails(Counterexample { filetest: self.filetest(run_line), difference })
    }

    fn filetest(&self, run_line: &str) -> String {
        let helpers: String = self.original[1..].iter().map(|function| format!("\n{function}")).collect();
        let text = format!("test run\nset {NEEDED_BY_TAIL_CALLS}\n\n{}{run_line}\n{helpers}", self.original[0]);
        // Cranelift leaves a wide margin for source locations.
        text.replace(&" ".repeat(31), "     ")
    }

    fn any_run_line(&self) -> String {
        format!("; print: {}", spell_call(&self.original, &self.calls[0]))
    }
}

enum Outcome {
    Agrees,
    Inconclusive,
    Fails(Counterexample),
}

fn is_well_behaved(run: &Compared) -> bool {
    matches!(run.reference.ending, Ending::Returned(_) | Ending::Trapped(_))
}

pub(super) struct Tester<'a> {
    optimizer: &'a Optimizer,
    isa: &'a dyn TargetIsa,
    options: Options,
    compiler: Compiler,
}

impl<'a> Tester<'a> {
    pub fn new(optimizer: &'a Optimizer, isa: &'a dyn TargetIsa, mut options: Options) -> Result<Self> {
        // The threads share out cases, not the functions of one case.
        options.jobs = 1;
        Ok(Tester { optimizer, isa, options, compiler: Compiler::new(isa).map_err(|cause| anyhow!(cause))? })
    }

    /// Tries the cases with these numbers, up to the first that fails.
    pub fn run_batch(&mut self, seed: u64, numbers: Range<u64>) -> Result<(Findings, Option<(Case, Counterexample)>)> {
        let mut findings = Findings::default();
        for group in numbers.collect::<Vec<_>>().chunks(GROUP) {
            let generate = |number: &u64| {
                let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ number).fork();
                let calls = (0..CALLS_PER_CASE).map(|_| random_call(&mut rng, TIME_LIMIT)).collect();
                self.prepare(Recipe::random(&mut rng), calls)
            };
            let cases: Vec<Case> = group.iter().map(generate).collect();
            let all_agree = self.all_agree(&cases);
            for case in cases {
                findings.cases += 1;
                findings.report.merge(&case.report);
                match if all_agree { Outcome::Agrees } else { self.judge(&case)? } {
                    Outcome::Agrees => {}
                    Outcome::Inconclusive => findings.inconclusive += 1,
                    Outcome::Fails(evidence) => return Ok((findings, Some((case, evidence)))),
                }
            }
        }
        Ok((findings, None))
    }

    pub fn shrink(&mut self, (case, mut evidence): (Case, Counterexample)) -> Counterexample {
        shrink::shrink(case.recipe, |smaller| {
            let smaller = self.prepare(smaller.clone(), case.calls.clone());
            let Ok(Outcome::Fails(smaller_evidence)) = self.judge(&smaller) else { return false };
            evidence = smaller_evidence;
            true
        });
        evidence
    }

    fn prepare(&self, recipe: Recipe, calls: Vec<Call>) -> Case {
        let original = emit(&recipe, self.isa);
        let (mut functions, mut report) = (original.clone(), Report::default());
        let optimized = optimize_functions(self.optimizer, &mut functions, self.isa, self.options)
            .map(|reports| reports.iter().for_each(|part| report.merge(part)))
            .map_err(|error| error.to_string())
            .and_then(|()| original.iter().zip(&functions).try_for_each(|(old, new)| check_structure(old, new)))
            .map(|()| functions);
        Case { recipe, calls, original, optimized, report }
    }

    fn all_agree(&mut self, cases: &[Case]) -> bool {
        let mut trials = Vec::new();
        for Case { original, optimized, calls, .. } in cases {
            let Ok(optimized) = optimized else { return false };
            if optimized != original {
                trials.push(Trial { original, optimized, calls });
            }
        }
        compare_together(&mut self.compiler, &trials)
            .is_ok_and(|runs| runs.iter().all(|run| is_well_behaved(run) && run.difference().is_none()))
    }

    fn judge(&mut self, case: &Case) -> Result<Outcome> {
        let Case { original, calls, .. } = case;
        let compared = match &case.optimized {
            Ok(optimized) if optimized == original => return Ok(Outcome::Agrees),
            Ok(optimized) => compare(&mut self.compiler, original, optimized, calls),
            Err(cause) => Err(Obstacle::Optimized(cause.clone())),
        };
        let runs = match compared {
            Ok(runs) => runs,
            Err(Obstacle::Optimized(cause)) => return Ok(case.fails(&case.any_run_line(), cause)),
            Err(Obstacle::Original(cause)) => bail!("{cause}\n{}", case.filetest("")),
        };
        for (call, run) in calls.iter().zip(runs) {
            let run_line = || expecting(original, call, &run.reference.ending).to_string();
            if !is_well_behaved(&run) {
                let program = case.filetest(&run_line());
                bail!("the generator made a program that {}:\n{program}", run.reference.ending);
            }
            let Some(mut difference) = run.difference() else { continue };
            if !is_repeatable(&mut self.compiler, original, call) {
                return Ok(Outcome::Inconclusive);
            }
            if run.differs_only_at_speed() {
                difference += "; either a flag now promises too much, or Cranelift errs";
            }
            return Ok(case.fails(&run_line(), format!("{}: {difference}", spell_call(original, call))));
        }
        Ok(Outcome::Agrees)
    }
}
