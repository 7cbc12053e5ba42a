//! Tries a rule's conditions one after another at each statement that matches its left side.

use super::paths::{AllPaths, Trail, lost_fact};
use super::solver::{Binding, Solver, Test, conjuncts};
use crate::logic::Node;
use crate::model::{Datum, View};
use crate::pass::driver::{WORK, allow_work};
use crate::pass::schedule::Entry;
use crate::plan::goal::Plan;
use crate::plan::{Case, Form, Formula, Predicate, Rewrite, Term, Vars};
use crate::search::{Matches, Search, State};

/// How many ways of matching one statement are told apart. A block's head matches once for each parameter.
const MOST_MATCHES: usize = 256;

/// What a rule makes of one statement that matches its left side.
#[derive(Clone, Debug)]
pub struct Verdict {
    /// The statement, with its block.
    pub statement: String,
    /// The rule's file and the line of the case.
    pub source: String,
    /// The variables that were bound when the outcome was clear.
    pub bindings: Vec<(String, String)>,
    /// Whether the rule applies.
    pub outcome: Outcome,
    /// The statements of a path that breaks the condition, starting from this one.
    pub path: Vec<String>,
    pub(super) node: Node,
    pub(super) trail: Trail,
}

/// Whether a rule applies to a statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It does. This says what can still keep the optimizer from making the rewrite.
    Applies(String),
    /// It does not, for this reason.
    Refused(String),
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    OtherNode,
    Guard,
    Pattern,
    Filter,
}

/// A condition, and the test of it together with all before it.
struct Hurdle {
    role: Role,
    formula: Formula,
    so_far: Test,
}

struct Judge<'a> {
    entry: &'a Entry,
    case: &'a Case,
    solver: Solver<'a>,
    hurdles: Vec<Hurdle>,
    /// The nodes at which the whole plan matches and its right side can be built.
    rewritable: Vec<Node>,
}

/// The verdicts of each case, in the order of their nodes.
pub(super) fn judge(entry: &Entry, view: View<'_>) -> Vec<Verdict> {
    let (checked, mut verdicts) = (entry.file.checked(), Vec::new());
    for (case, plan) in checked.rules[entry.index].cases.iter().zip(&entry.file.plans().rules[entry.index].cases) {
        let (mut solver, left) = (Solver::new(view, &entry.file, case), left_side(&case.rewrites[0]));
        let Some(matches) = solver.plan(&[&left], Vars::EMPTY) else { continue };
        let hurdles = hurdles(&mut solver, case, left.free);
        let mut judge = Judge { entry, case, solver, hurdles, rewritable: rewritable(entry, plan, view) };
        let unbound = Binding { bound: Vars::EMPTY, data: vec![Datum::NOTHING; case.variables.len()] };
        for node in 0..view.model.len() {
            let found = judge.solver.solutions(&matches, &unbound, node, MOST_MATCHES);
            verdicts.extend(found.iter().map(|binding| judge.verdict(binding, node)));
        }
    }
    verdicts.sort_by_key(|verdict| verdict.node);
    verdicts
}

fn left_side(rewrite: &Rewrite) -> Formula {
    let new = |form| Formula::new(form, rewrite.from_span);
    let named = rewrite.node.map(|node| new(Form::Primitive(Predicate::AtNode, vec![Term::Var(node)])));
    new(Form::And([new(Form::Stmt(rewrite.from.clone())), rewrite.nested.clone()].into_iter().chain(named).collect()))
}

/// The conditions as they are written, except that each waits until its variables can be bound.
fn hurdles(solver: &mut Solver<'_>, case: &Case, bound: Vars) -> Vec<Hurdle> {
    let elsewhere = |rewrite: &Rewrite| {
        let at = Form::At(Term::Var(rewrite.node?), Box::new(left_side(rewrite)));
        Some((Role::OtherNode, Formula::new(at, rewrite.from_span)))
    };
    let source = solver.file.source();
    let parts = |role, formula| conjuncts(formula, source).into_iter().map(move |part| (role, part.clone()));
    let mut waiting: Vec<_> = case.rewrites[1..].iter().filter_map(elsewhere).collect();
    waiting.extend(parts(Role::Guard, &case.guard));
    waiting.extend(case.path.iter().map(|path| (Role::Pattern, path.formula())));
    waiting.extend(parts(Role::Filter, &case.filter));
    let mut hurdles: Vec<Hurdle> = Vec::new();
    loop {
        let next = waiting.iter().enumerate().find_map(|(index, (_, formula))| {
            let so_far: Vec<_> = hurdles.iter().map(|hurdle| &hurdle.formula).chain([formula]).collect();
            Some((index, solver.plan(&so_far, bound)?))
        });
        let Some((index, so_far)) = next else { return hurdles };
        let (role, formula) = waiting.remove(index);
        hurdles.push(Hurdle { role, formula, so_far });
    }
}

fn rewritable(entry: &Entry, plan: &Plan, view: View<'_>) -> Vec<Node> {
    let (mut state, mut nodes) = (State::default(), Vec::new());
    allow_work(&mut state, view.model.len(), WORK);
    state.edits.clear(view.model.len());
    state.copy_allowance = usize::MAX;
    let mut search = Search { view, program: &entry.file.plans().program, state: &mut state };
    search.find_all(plan, 0, &mut Matches::default(), &mut |search, node| {
        let first = search.state.edits.edits.len();
        if search.instantiate(plan, node) {
            nodes.push(search.state.edits.edits[first].node);
        }
        false
    });
    nodes
}

impl Judge<'_> {
    fn verdict(&mut self, matched: &Binding, node: Node) -> Verdict {
        self.solver.gave_up = false;
        let mut binding = matched.clone();
        let failed = self.hurdles.iter().position(|hurdle| {
            let passed = self.solver.solutions(&hurdle.so_far, matched, node, 1).pop();
            passed.map(|passed| binding = passed).is_none()
        });
        let (mut outcome, trail) = match failed {
            Some(failed) => self.refusal(failed, &binding, node),
            None => (self.acceptance(node), self.enabling_trail(&binding, node)),
        };
        if self.solver.gave_up {
            outcome = Outcome::Refused("deciding this takes more work than a rule may do".into());
        }
        let binding = trail.binding.clone().unwrap_or(binding);
        let (view, shown) = (self.solver.view, binding.bound & super::written_variables(self.case));
        Verdict {
            statement: view.describe(node),
            source: super::source_of(self.entry, self.case),
            bindings: super::bindings(view, self.case, shown, |var| binding.data[var]),
            outcome,
            path: trail.broken.iter().map(|node| view.describe(*node)).collect(),
            node,
            trail,
        }
    }

    fn refusal(&mut self, failed: usize, binding: &Binding, node: Node) -> (Outcome, Trail) {
        let (Hurdle { role, formula, .. }, solver) = (&self.hurdles[failed], &mut self.solver);
        let pattern = self.case.path.as_ref().filter(|_| *role == Role::Pattern).map(AllPaths::of_pattern);
        let trail = match (pattern.or_else(|| AllPaths::of(formula)), &formula.form) {
            (Some(paths), _) => paths.walk(solver, binding, node, false),
            (_, Form::Defined(index, _))
                if solver.file.checked().definitions[*index].meaning.is_some()
                    && formula.free.is_subset(binding.bound) =>
            {
                lost_fact(solver, formula, binding, node)
            }
            _ => Trail::default(),
        };
        let text = solver.quote(formula.span);
        let reason = match (role, &trail.cause) {
            (Role::OtherNode, _) => format!("no other statement matches {text}"),
            (Role::Pattern, Some(cause)) => cause.clone(),
            (Role::Filter, None) => format!("the filter {text} is false"),
            (Role::Filter, Some(cause)) => format!("the filter {text} is false: {cause}"),
            (_, None) => format!("the guard {text} is false"),
            (_, Some(cause)) => format!("the guard {text} is false: {cause}"),
        };
        (Outcome::Refused(reason), trail)
    }

    fn acceptance(&self, node: Node) -> Outcome {
        if !self.rewritable.contains(&node) {
            let right = self.solver.quote(self.case.rewrites[0].to_span);
            return Outcome::Refused(format!(
                "{right} cannot be put here: it is ill-typed, uses a value that is not available, or edits a block that \
                 must stay as it is"
            ));
        }
        Outcome::Applies(match &self.case.heuristics[..] {
            _ if !self.entry.enabled => "the rule is not enabled".into(),
            [] => "the optimizer did not come back to it within its budget or fuel".into(),
            names => format!("the host's heuristic `{}` can decline it", names.join("` or `")),
        })
    }

    fn enabling_trail(&mut self, binding: &Binding, node: Node) -> Trail {
        let in_guard = self.hurdles.iter().filter(|hurdle| hurdle.role == Role::Guard);
        let mut paths = self.case.path.iter().map(AllPaths::of_pattern);
        let paths = paths.next().or_else(|| in_guard.filter_map(|hurdle| AllPaths::of(&hurdle.formula)).next());
        paths.map(|paths| paths.walk(&mut self.solver, binding, node, true)).unwrap_or_default()
    }
}
