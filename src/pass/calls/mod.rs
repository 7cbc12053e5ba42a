//! Optimization across calls: inlining and callee summaries.
//!
//! Callees come before their callers, so a caller sees each callee in its final form. The one exception is a call
//! that closes a cycle of recursion, and that call is treated as a call to an unknown function.

mod cost;
mod graph;
mod inline;

use std::mem;
use std::sync::Arc;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{FuncRef, Function, UserFuncName};
use cranelift_codegen::isa::TargetIsa;
use rustc_hash::{FxHashMap, FxHashSet};

use self::cost::{Budget, Candidate};
use self::graph::CallGraph;
pub(super) use self::graph::callee_name;
use super::{Optimizer, Report, StopReason, Summary, Workspace, is_usable};

/// What a host promises about the functions of a module, for [`Optimizer::optimize_module`].
///
/// The default promises nothing, so that every call stays a barrier.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModuleOptions {
    sealed: FxHashSet<UserFuncName>,
    assumed: FxHashMap<UserFuncName, Summary>,
    growth_percent: u32,
}

impl Default for ModuleOptions {
    fn default() -> Self {
        Self { sealed: FxHashSet::default(), assumed: FxHashMap::default(), growth_percent: 100 }
    }
}

impl ModuleOptions {
    /// Promises that these functions are never replaced, by the linker or at run time. Only they are inlined and
    /// summarized. A name that two functions of the module share is ignored.
    pub fn seal(mut self, names: impl IntoIterator<Item = UserFuncName>) -> Self {
        self.sealed.extend(names);
        self
    }

    /// Promises that the function called `name`, such as a helper of the runtime, behaves as `summary` says.
    /// This is not checked, and a false promise miscompiles its callers.
    pub fn assume(mut self, name: UserFuncName, summary: Summary) -> Self {
        self.assumed.insert(name, summary);
        self
    }

    /// Lets inlining add at most this share to the module's instructions. The default is 100, and a small module
    /// counts as 1,000 instructions. With 0, only bodies no larger than their call are inlined.
    pub fn growth_percent(mut self, percent: u32) -> Self {
        self.growth_percent = percent;
        self
    }
}

/// The module, part of the way through.
struct Progress<'a> {
    options: &'a ModuleOptions,
    graph: CallGraph,
    /// For each sealed function that is finished, and that something calls.
    finished: Vec<Option<Finished>>,
}

struct Finished {
    summary: Summary,
    candidate: Option<Candidate>,
}

impl Progress<'_> {
    /// The finished function that `callee` names in `caller`, with its index.
    fn target(&self, functions: &[Function], caller: &Function, callee: FuncRef) -> Option<(usize, &Finished)> {
        let index = self.graph.index_of(&callee_name(caller, callee)?)?;
        let finished = self.finished[index].as_ref()?;
        let signature = &caller.dfg.signatures[caller.dfg.ext_funcs[callee].signature];
        (*signature == functions[index].signature).then_some((index, finished))
    }

    fn summaries(&self, functions: &[Function], caller: &Function) -> Vec<(FuncRef, Summary)> {
        let summary = |callee| {
            let assumed = self.options.assumed.get(&callee_name(caller, callee)?).copied();
            assumed.or_else(|| Some(self.target(functions, caller, callee)?.1.summary))
        };
        caller.dfg.ext_funcs.keys().filter_map(|callee| Some((callee, summary(callee)?))).collect()
    }
}

impl Optimizer {
    /// Optimizes functions that call each other, with inlining and callee summaries, and reports on each of them.
    ///
    /// A call refers to the function whose [`Function::name`] it names. Each inlined call counts as one rewrite by
    /// `(inline)`. No function is removed. Alias regions with equal `user_id`s must mean the same memory in all of
    /// the functions, and regions with different ones must not overlap.
    pub fn optimize_module(
        &self,
        functions: &mut [Function],
        isa: &dyn TargetIsa,
        options: &ModuleOptions,
        workspace: &mut Workspace,
    ) -> Vec<Report> {
        let graph = CallGraph::new(functions, |name| options.sealed.contains(name));
        let mut progress = Progress { options, graph, finished: functions.iter().map(|_| None).collect() };
        let mut budget = Budget::new(functions, options.growth_percent);
        let mut reports = vec![Report::default(); functions.len()];
        let mut context = Context::new();
        let inline_name = Arc::from("(inline)");

        for index in progress.graph.callees_first() {
            if !is_usable(&functions[index], isa) {
                continue;
            }
            let report = &mut reports[index];
            mem::swap(&mut context.func, &mut functions[index]);

            // Optimizing first shows the cost model which arguments are constants and slot addresses.
            let mut summaries = progress.summaries(functions, &context.func);
            *report = self.rewrite(&mut context.func, isa, &summaries, workspace);
            let mut sites = cost::choose(&mut context, &mut budget, |caller, callee| {
                let (index, finished) = progress.target(functions, caller, callee)?;
                Some((&functions[index], finished.candidate.as_ref()?))
            });
            if let Some(unpaid) = sites.iter().position(|_| !self.take_fuel()) {
                sites.truncate(unpaid);
                report.note_stop(StopReason::Fuel, &inline_name);
            }
            if !sites.is_empty() {
                inline::apply(&mut context, &sites);
                report.add_fired(&inline_name, sites.len() as u64);
                summaries = progress.summaries(functions, &context.func);
                report.merge(&self.rewrite(&mut context.func, isa, &summaries, workspace));
            }

            if progress.graph.is_called(index) {
                let summary = self.summarize(&context.func, isa, &summaries, workspace);
                progress.finished[index] = Some(Finished { summary, candidate: Candidate::new(&context.func) });
            }
            mem::swap(&mut context.func, &mut functions[index]);
        }
        // Fences come last, since they would be barriers in every caller that a body is inlined into.
        for (func, _) in functions.iter_mut().zip(&reports).filter(|(_, report)| report.total() > 0) {
            workspace.model.start();
            self.hand_over(func, isa, true, workspace);
        }
        reports
    }
}
