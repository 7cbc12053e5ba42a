//! Generates programs that provoke the rules, and compares each with its optimized form.

mod emit;
mod recipe;
mod shrink;
mod structure;
mod tester;

use std::thread;

use anyhow::{Result, anyhow};
use cranelift_codegen::settings::{self, Configurable};

use self::tester::{NEEDED_BY_TAIL_CALLS, Tester};
use super::counterexample::Counterexample;
use super::optimize::Options;
use crate::{Optimizer, Report};

/// The cases that each thread takes between two reports of progress.
const BATCH: u64 = 100;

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
    let run_batch = |batch| Tester::new(optimizer, &*isa, options)?.run_batch(seed, batch);
    let mut batches = (0..cases).step_by(BATCH as usize).map(|start| start..cases.min(start.saturating_add(BATCH)));
    let mut findings = Findings::default();
    while let Some(own_batch) = batches.next() {
        let results: Vec<_> = thread::scope(|scope| {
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
                findings.failure = Some(Tester::new(optimizer, &*isa, options)?.shrink(case));
                return Ok(findings);
            }
        }
        progress(&findings);
    }
    Ok(findings)
}

#[cfg(test)]
pub(crate) fn random_program(
    seed: u64,
    isa: &dyn cranelift_codegen::isa::TargetIsa,
) -> Vec<cranelift_codegen::ir::Function> {
    emit::emit(&recipe::Recipe::random(&mut fastrand::Rng::with_seed(seed)), isa)
}
