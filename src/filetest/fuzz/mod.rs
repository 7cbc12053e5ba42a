//! Generates programs that provoke the rules, and compares each with its optimized form.

mod emit;
mod recipe;
mod shrink;
mod structure;

use std::ops::Range;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use fastrand::Rng;

use self::recipe::Recipe;
use super::comparison::{Obstacle, compare, is_repeatable};
use super::counterexample::Counterexample;
use super::jit::{Call, Compiler, Ending};
use super::optimize::{Options, optimize_functions};
use super::run_line::{expecting, spell_call};
use crate::{Optimizer, Report};

const NEEDED_BY_TAIL_CALLS: &str = "preserve_frame_pointers";
const CALLS_PER_CASE: usize = 6;
/// The cases that each thread takes between two reports of progress.
const BATCH: u64 = 100;
/// A generated program ends within microseconds. The rest is room for an emulator to translate it.
const TIME_LIMIT: Duration = Duration::from_millis(200);

/// What the fuzzer has seen so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// The programs tried.
    pub cases: u64,
    /// What fired, over all of them.
    pub report: Report,
    /// The programs that stock Cranelift runs differently at `opt_level=speed`, and that therefore prove nothing.
    pub inconclusive: u64,
    /// The first failure, shrunk.
    pub failure: Option<Counterexample>,
}

/// Tries up to `cases` programs, and stops at the first that `optimizer` breaks. The same seed gives the same programs.
///
/// # Errors
///
/// If this host cannot run compiled code.
pub fn fuzz(
    optimizer: &Optimizer,
    seed: u64,
    cases: u64,
    options: Options,
    mut progress: impl FnMut(&Findings),
) -> Result<Findings> {
    let host = cranelift_native::builder().map_err(|cause| anyhow!(cause))?;
    let mut flags = settings::builder();
    flags.enable(NEEDED_BY_TAIL_CALLS)?;
    let isa = host.finish(settings::Flags::new(flags))?;
    let run_batch = |batch| Tester::new(optimizer, &isa, options)?.run_batch(seed, batch);
    let mut batches = (0..cases).step_by(BATCH as usize).map(|start| start..cases.min(start.saturating_add(BATCH)));
    let mut findings = Findings::default();
    while let Some(own_batch) = batches.next() {
        let results: Vec<Result<Batch>> = thread::scope(|scope| {
            let others = batches.by_ref().take(options.jobs.saturating_sub(1));
            let others: Vec<_> = others.map(|batch| scope.spawn(move || run_batch(batch))).collect();
            let joined =
                others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            std::iter::once(run_batch(own_batch)).chain(joined).collect()
        });
        for batch in results {
            let (part, failing) = batch?;
            findings.cases += part.cases;
            findings.inconclusive += part.inconclusive;
            findings.report.merge(&part.report);
            if let Some(case) = failing {
                findings.failure = Some(Tester::new(optimizer, &isa, options)?.shrink(case));
                return Ok(findings);
            }
        }
        progress(&findings);
    }
    Ok(findings)
}

/// What a run of cases showed, and the case that ended it early.
type Batch = (Findings, Option<Failing>);

struct Failing {
    recipe: Recipe,
    calls: Vec<Call>,
    evidence: Counterexample,
}

enum Outcome {
    Agrees,
    Inconclusive,
    Fails(Counterexample),
}

struct Tester<'a> {
    optimizer: &'a Optimizer,
    isa: &'a OwnedTargetIsa,
    options: Options,
    compiler: Compiler,
}

impl<'a> Tester<'a> {
    fn new(optimizer: &'a Optimizer, isa: &'a OwnedTargetIsa, mut options: Options) -> Result<Self> {
        // The threads share out cases, not the functions of one case.
        options.jobs = 1;
        let compiler = Compiler::new(&**isa).map_err(|cause| anyhow!(cause))?;
        Ok(Tester { optimizer, isa, options, compiler })
    }

    fn run_batch(&mut self, seed: u64, cases: Range<u64>) -> Result<Batch> {
        let mut findings = Findings::default();
        for case in cases {
            let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ case).fork();
            let recipe = Recipe::random(&mut rng);
            let calls: Vec<_> = (0..CALLS_PER_CASE).map(|_| emit::random_call(&mut rng, TIME_LIMIT)).collect();
            findings.cases += 1;
            match self.test(&recipe, &calls, &mut findings.report)? {
                Outcome::Agrees => {}
                Outcome::Inconclusive => findings.inconclusive += 1,
                Outcome::Fails(evidence) => return Ok((findings, Some(Failing { recipe, calls, evidence }))),
            }
        }
        Ok((findings, None))
    }

    fn test(&mut self, recipe: &Recipe, calls: &[Call], total: &mut Report) -> Result<Outcome> {
        let original = emit::emit(recipe, &**self.isa);
        let fails = |run_line: String, difference: String| {
            Ok(Outcome::Fails(Counterexample { filetest: filetest(&original, &run_line), difference }))
        };
        let any_run_line = || format!("; print: {}\n", spell_call(&original, &calls[0]));

        let mut optimized = original.clone();
        match optimize_functions(self.optimizer, &mut optimized, &**self.isa, self.options) {
            Ok(reports) => reports.iter().for_each(|report| total.merge(report)),
            Err(error) => return fails(any_run_line(), error.to_string()),
        }
        if optimized == original {
            return Ok(Outcome::Agrees);
        }
        if let Err(loss) =
            original.iter().zip(&optimized).try_for_each(|(old, new)| structure::check_structure(old, new))
        {
            return fails(any_run_line(), loss);
        }
        let runs = match compare(&mut self.compiler, &original, &optimized, calls) {
            Ok(runs) => runs,
            Err(Obstacle::Optimized(cause)) => return fails(any_run_line(), cause),
            Err(Obstacle::Original(cause)) => bail!("{cause}\n{}", filetest(&original, "")),
        };
        for (call, run) in calls.iter().zip(runs) {
            let ending = &run.reference.ending;
            if matches!(ending, Ending::Crashed(_) | Ending::Endless) {
                bail!("the generator made a program that {ending}:\n{}", filetest(&original, &any_run_line()));
            }
            let Some(difference) = run.difference() else { continue };
            if !is_repeatable(&mut self.compiler, &original, call) {
                return Ok(Outcome::Inconclusive);
            }
            let note = if run.differs_only_at_speed() {
                "; either a flag now promises too much, or Cranelift errs"
            } else {
                ""
            };
            let difference = format!("{}: {difference}{note}", spell_call(&original, call));
            return fails(format!("{}\n", expecting(&original, call, ending)), difference);
        }
        Ok(Outcome::Agrees)
    }

    fn shrink(&mut self, Failing { recipe, calls, mut evidence }: Failing) -> Counterexample {
        shrink::shrink(recipe, |smaller| match self.test(smaller, &calls, &mut Report::default()) {
            Ok(Outcome::Fails(smaller_evidence)) => {
                evidence = smaller_evidence;
                true
            }
            _ => false,
        });
        evidence
    }
}

fn filetest(functions: &[Function], run_line: &str) -> String {
    let helpers: String = functions[1..].iter().map(|function| format!("\n{function}")).collect();
    let text = format!("test run\nset {NEEDED_BY_TAIL_CALLS}\n\n{}{run_line}{helpers}", functions[0]);
    // Cranelift leaves a wide margin for source locations.
    text.replace(&" ".repeat(31), "     ")
}
