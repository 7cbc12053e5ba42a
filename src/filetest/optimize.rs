//! The one way in which every command and check optimizes the functions of a file.

use std::sync::Mutex;
use std::thread;

use anyhow::{Result, anyhow};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::print_errors::pretty_verifier_error;
use cranelift_codegen::verify_function;

use super::panics::catch_panic;
use crate::{ModuleOptions, Optimizer, Report, Workspace};

/// How to apply an optimizer to the functions of a file.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The number of threads. Below two, the caller's thread does the work.
    pub jobs: usize,
    /// Whether to optimize across calls, taking each function of the file as never replaced.
    pub inline: bool,
}

/// Optimizes `functions`, verifies the results and reports on each. An error is a bug in the optimizer.
pub fn optimize_functions(
    optimizer: &Optimizer,
    functions: &mut [Function],
    isa: &dyn TargetIsa,
    options: Options,
) -> Result<Vec<Report>> {
    let reports = optimize_unverified(optimizer, functions, isa, options)?;
    verify_all(functions, isa, reports)
}

/// [`optimize_functions`] across calls, with the caller's own promises about them.
pub fn optimize_together(
    optimizer: &Optimizer,
    functions: &mut [Function],
    isa: &dyn TargetIsa,
    options: &ModuleOptions,
) -> Result<Vec<Report>> {
    let reports = optimize_module(optimizer, functions, isa, options)?;
    verify_all(functions, isa, reports)
}

fn optimize_module(
    optimizer: &Optimizer,
    functions: &mut [Function],
    isa: &dyn TargetIsa,
    options: &ModuleOptions,
) -> Result<Vec<Report>> {
    catch_panic(|| optimizer.optimize_module(functions, isa, options, &mut Workspace::default()))
        .map_err(|panic| anyhow!("the optimizer panicked: {panic}"))
}

fn verify_all(functions: &mut [Function], isa: &dyn TargetIsa, reports: Vec<Report>) -> Result<Vec<Report>> {
    for (function, report) in functions.iter_mut().zip(&reports) {
        verify_optimized(function, isa)?;
        // Printed functions read better without aliases.
        if report.total() > 0 {
            function.dfg.resolve_all_aliases();
        }
    }
    Ok(reports)
}

/// The part of [`optimize_functions`] that a host pays for.
pub(super) fn optimize_unverified(
    optimizer: &Optimizer,
    functions: &mut [Function],
    isa: &dyn TargetIsa,
    options: Options,
) -> Result<Vec<Report>> {
    if options.inline {
        let sealed = ModuleOptions::default().seal(functions.iter().map(|function| function.name.clone()));
        return optimize_module(optimizer, functions, isa, &sealed.threads(options.jobs));
    }
    let threads = options.jobs.min(functions.len());
    let mut reports: Vec<Result<Report>> = functions.iter().map(|_| Ok(Report::default())).collect();
    let queue = Mutex::new(functions.iter_mut().zip(&mut reports));
    let next = || queue.lock().expect("taking from the queue cannot panic").next();
    let work = || {
        let mut workspace = Workspace::default();
        while let Some((function, report)) = next() {
            *report = catch_panic(|| optimizer.optimize(function, isa, &mut workspace))
                .map_err(|panic| anyhow!("the optimizer panicked on {}: {panic}", function.name));
            if report.is_err() {
                workspace = Workspace::default();
            }
        }
    };
    thread::scope(|scope| {
        // If the system grants fewer threads, the others take over their share.
        (1..threads).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
        work();
    });
    reports.into_iter().collect()
}

fn verify_optimized(function: &Function, isa: &dyn TargetIsa) -> Result<()> {
    catch_panic(|| verify_function(function, isa).map_err(|errors| pretty_verifier_error(function, None, errors)))
        .flatten()
        .map_err(|errors| anyhow!("the optimized {} does not pass the verifier:\n{errors}", function.name))
}
