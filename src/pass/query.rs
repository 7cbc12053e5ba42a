//! Asks where a formula holds, without rewriting anything.

use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;

use super::{Workspace, driver};
use crate::logic::Node;
use crate::model::{Datum, View};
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

    pub(super) fn with_labels(text: &str, labels: &str) -> Result<Query, RuleError> {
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

    /// What the first variable stands for in the answer at hand.
    pub(super) fn first_binding(&self, search: &Search<'_>) -> Datum {
        self.free.first().map_or(Datum::NOTHING, |(register, _)| search.state.frame[*register])
    }

    pub(super) fn for_answers(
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
