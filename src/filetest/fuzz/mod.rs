//! Generates programs that provoke the rules, and compares each with its optimized form.

mod batch;
pub(super) mod emit;
pub(super) mod recipe;
pub(super) mod shrink;
mod structure;
pub(super) mod target;
pub(super) mod tester;

use anyhow::Result;

use self::batch::Batch;
use super::counterexample::Counterexample;
use super::optimize::Options;
use super::threads::in_order;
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
    /// The programs that stock Cranelift gets wrong at `opt_level=speed`, both as they are and optimized.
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
    let batches = (0..cases).step_by(BATCH as usize).map(|start| start..cases.min(start.saturating_add(BATCH)));
    let mut findings = Findings::default();
    for batch in in_order(batches, options.jobs, |numbers| Batch::new(optimizer, options)?.run(seed, numbers)) {
        let (part, failure) = batch?;
        findings.cases += part.cases;
        findings.inconclusive += part.inconclusive;
        findings.report.merge(&part.report);
        if let Some(failure) = failure {
            findings.failure = Some(Batch::new(optimizer, options)?.shrink(failure));
            break;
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
