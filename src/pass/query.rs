//! Asks where a formula holds, without rewriting anything. Callee summaries are such questions.

use std::sync::LazyLock;

use cranelift_codegen::ir::{Function, ValueDef};
use cranelift_codegen::isa::TargetIsa;

use super::{Summary, Workspace, driver};
use crate::logic::Node;
use crate::model::{Datum, Target, View};
use crate::plan::goal::{Plan, Program, Register};
use crate::plan::{self};
use crate::search::Search;
use crate::syntax::{RuleError, Source};

/// A formula of the rule language, to try on functions.
#[derive(Debug)]
pub struct Query {
    plan: Plan,
    program: Program,
    free: Vec<(Register, String)>,
}

/// A node at which a query holds, and a substitution under which it does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Answer {
    /// The node's number. Nodes are numbered in reverse postorder.
    pub node: u32,
    /// The node's block and statement, as in `block1: v3 = iadd v1, v2`.
    pub statement: String,
    /// Each free variable, and what it stands for.
    pub bindings: Vec<(String, String)>,
}

impl Query {
    /// Checks `formula`.
    pub fn parse(formula: &str) -> Result<Query, RuleError> {
        Query::with_labels(formula, "")
    }

    /// Checks `formula`, which can use the labels and facts of `rules`.
    pub fn parse_with(formula: &str, rules: &super::Rules) -> Result<Query, RuleError> {
        Query::with_labels(formula, &rules.source().text)
    }

    fn with_labels(text: &str, labels: &str) -> Result<Query, RuleError> {
        let error = |fault| RuleError::new(&Source { name: "formula".into(), text: text.into() }, &[fault]);
        let (formula, variables, definitions) = plan::check_query(text, labels).map_err(error)?;
        let (plan, program) = plan::plan_query(&definitions, &formula, &variables).map_err(error)?;
        let free = formula.free.iter().map(|var| (var as Register, variables[var].name.to_string())).collect();
        Ok(Query { plan, program, free })
    }

    /// The answers in `func`, which must be valid. Nothing if finding them all takes more work than a rule may do.
    pub fn answers(&self, func: &Function, isa: &dyn TargetIsa) -> Option<Vec<Answer>> {
        let (mut func, mut workspace, mut answers) = (func.clone(), Workspace::default(), Vec::new());
        if func.layout.entry_block().is_some() {
            workspace.model.start();
            workspace.model.build(&mut func, super::target(isa, &[], &Default::default()));
            self.for_answers(&func, &mut workspace, |search, node| {
                let show = |(register, name): &(Register, String)| {
                    (name.clone(), search.view.show(search.state.frame[*register]))
                };
                answers.push(Answer {
                    node,
                    statement: search.view.describe(node),
                    bindings: self.free.iter().map(show).collect(),
                });
            })?;
        }
        let mut seen = rustc_hash::FxHashSet::default();
        answers.retain(|answer| seen.insert(answer.clone()));
        Some(answers)
    }

    fn for_answers(
        &self,
        func: &Function,
        workspace: &mut Workspace,
        mut visit: impl FnMut(&Search<'_>, Node),
    ) -> Option<()> {
        let Workspace { model, search, matches, .. } = workspace;
        model.provide(func, self.plan.needs);
        driver::allow_work(search, model.len(), driver::WORK);
        search.edits.clear(model.len());
        let mut search = Search { view: View { func, model }, program: &self.program, state: search };
        search.find_all(&self.plan, 0, matches, &mut |search, node| {
            if !search.state.is_exhausted() {
                visit(search, node);
            }
            false
        });
        (!search.state.is_exhausted()).then_some(())
    }
}

pub(super) fn summarize(func: &Function, target: Target<'_>, workspace: &mut Workspace) -> Summary {
    static QUERIES: LazyLock<[Query; 4]> = LazyLock::new(|| {
        let labels = include_str!("../../rules/summaries.rules");
        [
            "entry and not writes_memory",
            "entry and not reads_memory",
            "entry and not depends_on_its_caller",
            "entry and def(X) and not kept(X)",
        ]
        .map(|formula| Query::with_labels(formula, labels).expect("the shipped labels are checked by tests"))
    });
    // Building the model resolves aliases in place.
    let (mut func, mut summary) = (func.clone(), Summary::default());
    workspace.model.start();
    workspace.model.build(&mut func, target);
    let [writes_nothing, reads_nothing, is_repeatable, borrows] = &*QUERIES;
    writes_nothing.for_answers(&func, workspace, |_, _| summary = summary.writes_no_memory());
    reads_nothing.for_answers(&func, workspace, |_, _| summary = summary.reads_no_memory());
    if summary.writes_nothing && summary.reads_nothing {
        is_repeatable.for_answers(&func, workspace, |_, _| summary = summary.pure());
    }
    borrows.for_answers(&func, workspace, |search, _| {
        if let Datum::Value(param) = search.state.frame[borrows.free[0].0]
            && let ValueDef::Param(_, index) = func.dfg.value_def(param)
        {
            summary = summary.does_not_keep(index);
        }
    });
    summary
}
