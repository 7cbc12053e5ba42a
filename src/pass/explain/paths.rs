//! Follows the paths of a temporal condition from one node, to find where they are enabled or broken.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::solver::{Binding, Solver};
use crate::logic::{Node, Paths};
use crate::model::effects;
use crate::plan::{Form, Formula};

/// `A(hold U goal)` or `A(hold W goal)`, from the node itself or from its neighbours.
pub(super) struct AllPaths<'f> {
    hold: &'f Formula,
    goal: &'f Formula,
    past: bool,
    from_next: bool,
}

/// What a walk has seen.
#[derive(Clone, Debug, Default)]
pub(super) struct Trail {
    /// The nodes that end a path well.
    pub enabling: Vec<Node>,
    /// The nodes on the way to them.
    pub region: Vec<Node>,
    /// A shortest path that fails, from where the walk began to the node at fault.
    pub broken: Vec<Node>,
    pub cause: Option<String>,
    /// The binding that was walked with.
    pub binding: Option<Binding>,
}

impl<'f> AllPaths<'f> {
    pub fn of_pattern(path: &'f crate::plan::Path) -> AllPaths<'f> {
        AllPaths { hold: &path.innocuous, goal: &path.enabling, past: path.forward, from_next: true }
    }

    pub fn of(formula: &'f Formula) -> Option<AllPaths<'f>> {
        match &formula.form {
            Form::Until { paths: Paths { all: true, past }, sides, .. } => {
                Some(AllPaths { hold: &sides[0], goal: &sides[1], past: *past, from_next: false })
            }
            Form::Next(Paths { all: true, past }, inner) => AllPaths::of(inner)
                .filter(|until| until.past == *past && !until.from_next)
                .map(|until| AllPaths { from_next: true, ..until }),
            _ => None,
        }
    }

    /// Walks from `start`. Unless the condition is known to hold, the trail gets a cause.
    pub fn walk(&self, solver: &mut Solver<'_>, given: &Binding, start: Node, holds: bool) -> Trail {
        let (model, wanted) = (solver.view.model, solver.quote(self.goal.span));
        let never_met = || Trail { cause: Some(format!("no path meets {wanted}")), ..Trail::default() };
        let Some(given) = self.complete(solver, given, start) else { return never_met() };
        let tests = solver.plan(&[self.hold], given.bound).zip(solver.plan(&[self.goal], given.bound));
        let Some((hold, goal)) = tests else { return Trail::default() };
        let (mut trail, mut frontier) =
            (Trail { binding: Some(given.clone()), ..Trail::default() }, Frontier::default());
        match self.from_next {
            true => frontier.extend(None, model.graph.ahead(start, self.past)),
            false => frontier.extend(None, [start]),
        }
        while let Some(node) = frontier.queue.pop_front() {
            let is_end = model.traits(node).meets(if self.past { effects::ENTRY } else { effects::EXIT });
            if solver.holds(&goal, &given, node) {
                trail.enabling.push(node);
            } else if !is_end && solver.holds(&hold, &given, node) {
                trail.region.push(node);
                frontier.extend(Some(node), model.graph.ahead(node, self.past));
            } else if trail.cause.is_none() {
                trail.broken = frontier.path(self.from_next.then_some(start), node);
                trail.cause = Some(if is_end {
                    format!("a path gets to the {} without meeting {wanted}", solver.view.describe(node))
                } else {
                    let part = solver.blame(self.hold, &given, node).span;
                    format!("{} is false at `{}`", solver.quote(part), solver.view.describe(node))
                });
            }
        }
        if !holds && trail.cause.is_none() {
            trail.cause = Some(match trail.region.is_empty() {
                true => format!("no path meets {wanted}"),
                false => format!("a path can go round a loop for ever without meeting {wanted}"),
            });
        }
        trail
    }

    /// Binds the variables that only the goal can, as some path does.
    fn complete(&self, solver: &mut Solver<'_>, given: &Binding, start: Node) -> Option<Binding> {
        if self.goal.free.is_subset(given.bound) {
            return Some(given.clone());
        }
        let (goal, graph) = (solver.plan(&[self.goal], given.bound)?, &solver.view.model.graph);
        let mut frontier = Frontier::default();
        frontier.extend(None, graph.ahead(start, self.past));
        while let Some(node) = frontier.queue.pop_front() {
            if let Some(nearest) = solver.solutions(&goal, given, node, 1).pop() {
                return Some(nearest);
            }
            frontier.extend(Some(node), graph.ahead(node, self.past));
        }
        None
    }
}

/// Walks back from `start`, where `fact` is false, to the statement that lost it or to the entry.
pub(super) fn lost_fact(solver: &mut Solver<'_>, fact: &Formula, given: &Binding, start: Node) -> Trail {
    let Some(test) = solver.plan(&[fact], given.bound) else { return Trail::default() };
    let (view, name, mut frontier) = (solver.view, solver.quote(fact.span), Frontier::default());
    frontier.extend(None, [start]);
    while let Some(node) = frontier.queue.pop_front() {
        let before: Vec<_> = view.model.graph.ahead(node, true).collect();
        let lacking: Vec<_> = before.iter().copied().filter(|at| !solver.holds(&test, given, *at)).collect();
        let mut broken = Vec::new();
        let cause = match (&before[..], lacking.is_empty()) {
            ([], _) => format!("nothing on a path from the entry establishes {name}"),
            ([only], true) => {
                broken.push(*only);
                format!("{name} is lost at `{}`", view.describe(*only))
            }
            (_, true) => format!("{name} is lost on an edge into `{}`", view.describe(node)),
            (_, false) => {
                frontier.extend(Some(node), lacking);
                continue;
            }
        };
        return Trail { broken: [frontier.path(None, node), broken].concat(), cause: Some(cause), ..Trail::default() };
    }
    Trail::default()
}

/// A breadth-first search that remembers how it got to each node.
#[derive(Default)]
struct Frontier {
    queue: VecDeque<Node>,
    parents: FxHashMap<Node, Option<Node>>,
}

impl Frontier {
    fn extend(&mut self, parent: Option<Node>, nodes: impl IntoIterator<Item = Node>) {
        for node in nodes {
            self.parents.entry(node).or_insert_with(|| {
                self.queue.push_back(node);
                parent
            });
        }
    }

    fn path(&self, first: Option<Node>, last: Node) -> Vec<Node> {
        let mut path: Vec<_> = std::iter::successors(Some(last), |node| self.parents[node]).chain(first).collect();
        path.reverse();
        path
    }
}
