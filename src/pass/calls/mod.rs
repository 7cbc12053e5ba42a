//! Optimization across calls: inlining and callee summaries.
//!
//! Callees come before their callers, so a caller sees each callee in its final form. The one exception is a call
//! that closes a cycle of recursion, and that call is treated as a call to an unknown function.

mod body;
mod budget;
mod cost;
mod function;
mod graph;
mod heat;
mod inline;
mod options;
mod queue;
mod reason;
pub(super) mod trace;

use cranelift_codegen::ir::{Function, UserFuncName};
use cranelift_codegen::isa::TargetIsa;

use self::budget::Budget;
use self::function::{Progress, Record, Task};
use self::graph::CallGraph;
#[cfg(feature = "module")]
pub(super) use self::graph::{callee_name, mentioned_names};
pub use self::options::ModuleOptions;
use self::queue::Job;
use self::trace::Round;
use super::agenda::Scope;
use super::{Optimizer, Report, Workspace};

impl Optimizer {
    /// Optimizes functions that call each other, with inlining and callee summaries, and reports on each of them.
    ///
    /// A call refers to the function whose [`Function::name`] it names. Each inlined call counts as one rewrite by
    /// `(inline)`. No function is removed, but see [`Report::is_unused`]. Alias regions with equal `user_id`s must
    /// mean the same memory in all of the functions, and regions with different ones must not overlap.
    pub fn optimize_module(
        &self,
        functions: &mut [Function],
        isa: &dyn TargetIsa,
        options: &ModuleOptions,
        workspace: &mut Workspace,
    ) -> Vec<Report> {
        let dump = self.dump.as_ref().map(|folder| folder.before(&*functions));
        let (reports, _) = self.trace_module(functions, isa, options, workspace, |_| false);
        if let Some(dump) = dump {
            dump.after(functions.iter().zip(&reports).filter(|(_, report)| !report.is_unused).map(|(func, _)| func));
        }
        reports
    }

    /// [`Optimizer::optimize_module`], with the rounds of each function that `is_traced`.
    pub(super) fn trace_module(
        &self,
        functions: &mut [Function],
        isa: &dyn TargetIsa,
        options: &ModuleOptions,
        workspace: &mut Workspace,
        is_traced: impl Fn(&UserFuncName) -> bool,
    ) -> (Vec<Report>, Vec<Vec<Round>>) {
        // Threads would race for the fuel, and bisecting needs the same rewrites every time.
        let threads = if self.fuel.is_some() { 1 } else { options.threads };
        let graph = CallGraph::new(functions, options, &self.assumed);
        let budget = Budget::new(functions, &graph, options.growth_percent);
        let record = |func: &Function| Record { trace: is_traced(&func.name).then(Vec::new), ..Record::default() };
        let mut records: Vec<_> = functions.iter().map(record).collect();

        let (early, finished) = (self.with_scope(Scope::Early), functions.iter().map(|_| Default::default()).collect());
        let progress = Progress { optimizer: &early, isa, options, graph: &graph, budget: &budget, finished };
        queue::run(
            jobs(&graph, &budget, tasks(functions, &mut records).collect()),
            budget.total,
            threads,
            workspace,
            |task, allowed, workspace| progress.optimize(task, allowed, workspace),
        );
        drop(progress);

        // A late rule can remove a function's last call, or emit its first.
        let late = self.with_scope(Scope::Late);
        loop {
            self.mark_unused(functions, options, &mut records);
            let left =
                tasks(functions, &mut records).filter(|task| !task.record.report.is_unused && !task.record.is_finished);
            let jobs: Vec<_> = left.map(|input| Job { input, needs: Vec::new(), cap: 0 }).collect();
            if jobs.is_empty() {
                break;
            }
            queue::run(jobs, 0, threads, workspace, |task, _, workspace| {
                late.finish(task, isa, workspace);
                0
            });
        }
        records.into_iter().map(|record| (record.report, record.trace.unwrap_or_default())).unzip()
    }

    fn mark_unused(&self, functions: &[Function], options: &ModuleOptions, records: &mut [Record]) {
        if !options.local.is_empty() {
            let graph = CallGraph::new(functions, options, &self.assumed);
            records.iter_mut().enumerate().for_each(|(index, record)| record.report.is_unused = !graph.is_used(index));
        }
    }

    /// The last run of the rules on a function that inlining has left.
    fn finish(&self, task: Task<'_>, isa: &dyn TargetIsa, workspace: &mut Workspace) {
        let Task { func, record: Record { report, trace, summaries, is_finished }, .. } = task;
        *is_finished = true;
        if let Some(trace) = trace
            && let Some(last) = trace.last_mut()
        {
            let calls = std::mem::take(&mut last.calls);
            trace.push(Round { calls, ..Round::new(self, func, summaries) });
        }
        workspace.model.start();
        report.merge_run(&self.rewrite(func, isa, summaries, workspace));
        // Fences come last, since they would be barriers in every caller that a body is inlined into.
        if report.total() > 0 {
            self.hand_over(func, isa, true, workspace);
        }
    }

    /// Readies a changed function for Cranelift, when `workspace` has since been used for others.
    #[cfg(feature = "module")]
    pub(super) fn hand_over_stale(&self, func: &mut Function, isa: &dyn TargetIsa, workspace: &mut Workspace) {
        workspace.model.start();
        self.hand_over(func, isa, true, workspace);
    }
}

fn tasks<'a>(functions: &'a mut [Function], records: &'a mut [Record]) -> impl Iterator<Item = Task<'a>> {
    functions.iter_mut().zip(records).enumerate().map(|(index, (func, record))| Task { index, func, record })
}

/// The tasks of the used functions with callees first.
fn jobs<'a>(graph: &CallGraph, budget: &Budget, mut tasks: Vec<Task<'a>>) -> Vec<Job<Task<'a>>> {
    let mut places = vec![0; tasks.len()];
    graph.callees_first().into_iter().enumerate().for_each(|(place, index)| places[index] = place);
    tasks.retain(|task| graph.is_used(task.index));
    tasks.sort_by_key(|task| places[task.index]);
    let job = |input: Task<'a>| {
        let needs: Vec<_> = graph.earlier_callees(input.index).map(|callee| places[callee]).collect();
        Job { cap: if needs.is_empty() { 0 } else { budget.cap(input.index) }, needs, input }
    };
    tasks.into_iter().map(job).collect()
}
