//! The optimizer that hosts call.

mod agenda;
mod builder;
mod calls;
mod driver;
mod environment;
#[cfg(feature = "cli")]
pub mod explain;
mod heuristics;
mod library;
#[cfg(feature = "module")]
mod module;
mod query;
mod report;
mod rules;
mod schedule;
mod stages;
mod summaries;
#[cfg(all(test, feature = "filetest"))]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use builder::{BuildError, Builder};
pub use calls::ModuleOptions;
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Endianness, FuncRef, Function};
use cranelift_codegen::isa::TargetIsa;
pub use heuristics::Candidate;
pub use library::Preset;
#[cfg(feature = "module")]
pub use module::{Keep, OptimizingModule};
pub use query::{Answer, Query};
pub use report::{Limit, Report, Stop, StopReason};
pub use rules::{ProvedRules, RuleInfo, Rules};

use crate::model::effects::CYCLE;
use crate::model::{Assumptions, Backend, Model, Target};
pub use crate::model::{Callee, ReadOnlyData, Summary, Volatile};
use crate::rewrite;

/// A set of rules, ready to run. Build one, and share it between threads.
///
/// ```
/// # use cranelift_codegen::{Context, isa::TargetIsa};
/// use clif_rules::{Optimizer, Preset, Workspace};
///
/// fn optimize_all(contexts: &mut [Context], isa: &dyn TargetIsa) {
///     let (optimizer, mut workspace) = (Optimizer::new(Preset::Full), Workspace::default());
///     for context in contexts {
///         optimizer.optimize_context(context, isa, &mut workspace);
///     }
/// }
/// ```
#[derive(Clone)]
pub struct Optimizer {
    rules: Arc<[schedule::Entry]>,
    /// Those that have an enabled rule, in order.
    phases: Arc<[schedule::ScheduledPhase]>,
    scope: agenda::Scope,
    fuel: Option<Arc<AtomicU64>>,
    assumed: Arc<Assumptions>,
    timed: bool,
    dump: Option<Arc<environment::DumpFolder>>,
    observer: Option<stages::Observer>,
}

/// The memory that optimizing needs. Keep one for each thread, and reuse it.
#[derive(Default)]
pub struct Workspace {
    model: Model,
    search: crate::search::State,
    matches: crate::search::Matches,
    rewriter: crate::rewrite::Rewriter,
    tally: driver::Tally,
    agenda: agenda::Agenda,
}

impl Optimizer {
    /// The shipped rules of a preset.
    pub fn new(preset: Preset) -> Optimizer {
        Optimizer::builder().preset(preset).build().expect("a preset names only shipped rules")
    }

    /// Starts from [`Preset::Full`], to add, enable or disable rules.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Every shipped and added rule, enabled or not.
    pub fn rules(&self) -> Vec<RuleInfo> {
        self.rules.iter().map(schedule::Entry::info).collect()
    }

    /// Optimizes `func` for `isa`, before it is compiled.
    ///
    /// The function must be valid. If the verifier is enabled in `isa` and rejects it, it is left as it is, for
    /// `compile` to report. Handles to its values and instructions may mean nothing afterwards.
    pub fn optimize(&self, func: &mut Function, isa: &dyn TargetIsa, workspace: &mut Workspace) -> Report {
        self.optimize_with_summaries(func, isa, &[], workspace)
    }

    /// [`Optimizer::optimize`] for the function in `context`, whose cached analyses it clears.
    pub fn optimize_context(&self, context: &mut Context, isa: &dyn TargetIsa, workspace: &mut Workspace) -> Report {
        clear_analyses(context);
        self.optimize(&mut context.func, isa, workspace)
    }

    /// [`Optimizer::optimize`], assuming that the summaries of these `callees` are true.
    pub fn optimize_with_summaries(
        &self,
        func: &mut Function,
        isa: &dyn TargetIsa,
        callees: &[(FuncRef, Summary)],
        workspace: &mut Workspace,
    ) -> Report {
        let dump = self.dump.as_ref().map(|folder| folder.before([&*func]));
        let report = self.rewrite(func, isa, callees, workspace);
        if report.total() > 0 {
            let has_cycle = workspace.model.present.meets(CYCLE);
            self.hand_over(func, isa, has_cycle, workspace);
        }
        if let Some(dump) = dump {
            dump.after([&*func]);
        }
        report
    }

    /// Runs the rules. Unless none fires, the function is not fit for Cranelift until it has been handed over.
    fn rewrite(
        &self,
        func: &mut Function,
        isa: &dyn TargetIsa,
        callees: &[(FuncRef, Summary)],
        workspace: &mut Workspace,
    ) -> Report {
        if self.phases.is_empty() || !is_usable(func, isa) {
            return Report::default();
        }
        driver::optimize(self, func, target(isa, callees, &self.assumed), workspace)
    }

    /// Readies a changed function for Cranelift. The model of `workspace` is this function's, or stale.
    fn hand_over(&self, func: &mut Function, isa: &dyn TargetIsa, has_cycle: bool, workspace: &mut Workspace) {
        rewrite::move_labels_off_aliases(func);
        rewrite::add_fences(func, &mut workspace.model, target(isa, &[], &self.assumed), has_cycle);
    }

    /// Finds what `func` does not do, given the summaries of its own `callees`. It finds most after optimization.
    pub fn summarize(
        &self,
        func: &Function,
        isa: &dyn TargetIsa,
        callees: &[(FuncRef, Summary)],
        workspace: &mut Workspace,
    ) -> Summary {
        if is_usable(func, isa) {
            summaries::Subject::new(&mut func.clone(), target(isa, callees, &self.assumed), workspace).summary()
        } else {
            Summary::default()
        }
    }

    /// The same optimizer, with one more promise of [`Builder::read_only_data`].
    #[cfg(feature = "filetest")]
    pub(crate) fn with_data(&self, name: cranelift_codegen::ir::UserFuncName, data: ReadOnlyData) -> Optimizer {
        let mut told = self.clone();
        Arc::make_mut(&mut told.assumed).data.insert(name, data.into());
        told
    }

    fn with_scope(&self, scope: agenda::Scope) -> Optimizer {
        Optimizer { scope, ..self.clone() }
    }

    /// Pays for one rewrite, unless the fuel has run out.
    fn take_fuel(&self) -> bool {
        let take =
            |fuel: &AtomicU64| fuel.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1));
        self.fuel.as_deref().is_none_or(|fuel| take(fuel).is_ok())
    }
}

impl Default for Optimizer {
    fn default() -> Optimizer {
        Optimizer::new(Preset::default())
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.rules.iter().filter(|entry| entry.enabled).map(|entry| &entry.name)).finish()
    }
}

fn clear_analyses(context: &mut Context) {
    context.cfg.clear();
    context.domtree.clear();
    context.loop_analysis.clear();
}

fn is_usable(func: &Function, isa: &dyn TargetIsa) -> bool {
    let is_valid = || !isa.flags().enable_verifier() || cranelift_codegen::verify_function(func, isa).is_ok();
    func.layout.entry_block().is_some() && is_valid()
}

fn target<'a>(isa: &'a dyn TargetIsa, callees: &'a [(FuncRef, Summary)], assumed: &'a Assumptions) -> Target<'a> {
    let big_endian = isa.endianness() == Endianness::Big;
    Target { pointer: isa.pointer_type(), big_endian, flags: isa.flags(), callees, assumed, backend: Backend::of(isa) }
}
