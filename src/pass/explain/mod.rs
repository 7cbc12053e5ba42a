//! Answers a rule author's two questions: what happened to a function, and why a rule left a statement alone.
//!
//! Optimization is deterministic, so the function after its first N rewrites is found by running again with that
//! much fuel. The optimizer itself only has to say which rewrites it takes.

mod paths;
mod picture;
mod solver;
mod verdicts;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use cranelift_codegen::ir::{FuncRef, Function, UserFuncName};
use cranelift_codegen::isa::TargetIsa;
pub use verdicts::{Outcome, Verdict};

use super::builder::position_of;
pub use super::calls::trace::{Call, Round};
use super::schedule::{Entry, Scheduled};
use super::{BuildError, ModuleOptions, Optimizer, Report, Summary, Workspace};
use crate::logic::Node;
use crate::model::Needs;
use crate::model::{Datum, Model, View};
use crate::plan::goal::Register;
use crate::plan::{Case, Vars};
use crate::search::Search;

/// One rewrite that the optimizer took.
#[derive(Clone, Debug)]
pub struct Step {
    /// The rule's name.
    pub rule: String,
    /// The rule's file and the line of its case, as in `rules/dead.rules:5`.
    pub source: String,
    /// The statement that it matched.
    pub statement: String,
    /// The rule's variables, and what they stood for.
    pub bindings: Vec<(String, String)>,
    place: picture::Place,
}

/// How one function was optimized.
pub struct History<'a> {
    optimizer: Optimizer,
    original: &'a Function,
    isa: &'a dyn TargetIsa,
    summaries: &'a [(FuncRef, Summary)],
    /// The rewrites, in order.
    pub steps: Vec<Step>,
    /// The optimizer's own report.
    pub report: Report,
}

/// Optimizes a copy of a module, and gives each function's report, with its rounds if it `is_wanted`.
pub fn rounds(
    optimizer: &Optimizer,
    functions: &[Function],
    isa: &dyn TargetIsa,
    options: &ModuleOptions,
    is_wanted: impl Fn(&UserFuncName) -> bool,
) -> Vec<(Report, Vec<Round>)> {
    let (reports, rounds) =
        optimizer.trace_module(&mut functions.to_vec(), isa, options, &mut Workspace::default(), is_wanted);
    reports.into_iter().zip(rounds).collect()
}

impl<'a> History<'a> {
    /// Optimizes a copy of `original`, which must be valid, and notes each rewrite.
    pub fn record(optimizer: &'a Optimizer, original: &'a Function, isa: &'a dyn TargetIsa) -> History<'a> {
        Self::with_fuel(optimizer.clone(), original, isa, &[], optimizer.fuel.clone())
    }

    /// The rewrites that the rules made in one of a function's [`rounds`].
    pub fn of_round(optimizer: &'a Optimizer, round: &'a Round, isa: &'a dyn TargetIsa) -> History<'a> {
        let fuel = round.fuel.map(|fuel| Arc::new(AtomicU64::new(fuel)));
        Self::with_fuel(optimizer.with_scope(round.scope), &round.input, isa, &round.summaries, fuel)
    }

    fn with_fuel(
        optimizer: Optimizer,
        original: &'a Function,
        isa: &'a dyn TargetIsa,
        summaries: &'a [(FuncRef, Summary)],
        fuel: Option<Arc<AtomicU64>>,
    ) -> History<'a> {
        let steps = Arc::new(Mutex::new(Vec::new()));
        let (noted, rules) = (steps.clone(), optimizer.rules.clone());
        let observer = move |case: &Scheduled, search: &Search<'_>, node| {
            let step = Step::new(&rules[case.rule], case, search, node);
            noted.lock().expect("only this thread has it").push(step);
        };
        let observed = Optimizer { observer: Some(Arc::new(observer)), fuel, ..optimizer.clone() };
        let report = observed.optimize_with_summaries(&mut original.clone(), isa, summaries, &mut Workspace::default());
        let steps = std::mem::take(&mut *steps.lock().expect("only this thread has it"));
        History { optimizer, original, isa, summaries, steps, report }
    }

    /// The number of instructions before the first rewrite.
    pub fn size(&self) -> usize {
        self.original.dfg.num_insts()
    }

    /// The function after its first `steps` rewrites.
    pub fn after(&self, steps: usize) -> Function {
        let mut func = self.original.clone();
        let replay = Optimizer { fuel: Some(Arc::new(AtomicU64::new(steps as u64))), ..self.optimizer.clone() };
        replay.optimize_with_summaries(&mut func, self.isa, self.summaries, &mut Workspace::default());
        func.dfg.resolve_all_aliases();
        func
    }

    /// Why `rule` did not rewrite each statement of the optimized function that matches its left side.
    pub fn why_not(&self, rule: &str) -> Result<Vec<Verdict>, BuildError> {
        let entry = self.entry(rule)?;
        Ok(self.with_model(self.steps.len(), |view| verdicts::judge(entry, view)).unwrap_or_default())
    }

    /// The control-flow graph in Graphviz's language. Without a rule, it is the original, with every rewrite named.
    /// With one, it is the function as that rule first changed it or else last saw it, with the rule's paths marked.
    pub fn picture(&self, rule: Option<&str>) -> Result<String, BuildError> {
        let drawn = match rule {
            None => self.with_model(0, |view| picture::of_steps(view, &self.steps)),
            Some(rule) => {
                let entry = self.entry(rule)?;
                let before = self.steps.iter().take_while(|step| step.rule != rule).count();
                self.with_model(before, |view| picture::of_verdicts(view, rule, &verdicts::judge(entry, view)))
            }
        };
        Ok(drawn.unwrap_or_default())
    }

    fn entry(&self, rule: &str) -> Result<&Entry, BuildError> {
        position_of(rule, &self.optimizer.rules).map(|index| &self.optimizer.rules[index])
    }

    /// Nothing if the function has no body.
    fn with_model<T>(&self, steps: usize, look: impl FnOnce(View<'_>) -> T) -> Option<T> {
        let (mut func, mut model) = (self.after(steps), Model::default());
        func.layout.entry_block()?;
        model.start();
        model.build(&mut func, super::target(self.isa, self.summaries, &self.optimizer.assumed));
        model.provide(&func, Needs::ALL);
        Some(look(View { func: &func, model: &model }))
    }
}

impl Step {
    fn new(entry: &Entry, scheduled: &Scheduled, search: &Search<'_>, node: Node) -> Step {
        let case = scheduled.case();
        let bound = scheduled.plan.bound().iter().map(|register| Vars::only(usize::from(*register))).collect::<Vars>();
        // The statement itself shows these.
        let assigned = case.rewrites.iter().flat_map(|rewrite| &rewrite.to).map(|to| to.assigns()).collect::<Vars>();
        let shown = bound & written_variables(case) & !assigned;
        Step {
            rule: entry.name.to_string(),
            source: source_of(entry, case),
            statement: search.view.describe(node),
            bindings: bindings(search.view, case, shown, |var| search.state.frame[var as Register]),
            place: picture::Place::of(search.view, node),
        }
    }
}

fn source_of(entry: &Entry, case: &Case) -> String {
    let source = entry.file.source();
    format!("{}:{}", source.name, source.line(case.span))
}

/// The variables that have a name and one value for the whole match, unlike those inside labels and quantifiers.
fn written_variables(case: &Case) -> Vars {
    let on_path = case.path.as_ref().map_or(Vars::EMPTY, |path| path.enabling.free | path.innocuous.free);
    let in_rewrites = case.rewrites.iter().fold(Vars::EMPTY, |vars, rewrite| {
        vars | crate::plan::vars_of(rewrite.from.terms())
            | rewrite.nested.free
            | rewrite.node.map_or(Vars::EMPTY, Vars::only)
    });
    let mentioned = (in_rewrites | on_path | case.guard.free | case.filter.free) & !case.temporaries;
    mentioned.iter().filter(|var| !case.variables[*var].name.is_empty()).collect::<Vars>()
}

fn bindings(view: View<'_>, case: &Case, vars: Vars, datum: impl Fn(usize) -> Datum) -> Vec<(String, String)> {
    vars.iter().map(|var| (case.variables[var].name.to_string(), view.show(datum(var)))).collect()
}
