//! The bit-vector model checker. It evaluates the connectives itself, and has each until solved by `until`.

use super::until::{Fixpoint, Solver};
use super::{Formula, Graph, Model, Node, Paths, Until, Word};

/// Asks under which of the `wanted` substitutions a formula holds at `node`.
#[derive(Clone, Copy)]
pub(crate) struct Question {
    pub node: Node,
    /// For the caller to tell its questions apart.
    pub asker: u32,
    /// It is used up in answering.
    pub wanted: Word,
    pub holds: Word,
}

/// Reusable state for checking formulas.
#[derive(Default)]
pub(crate) struct Checker {
    fixpoints: Vec<Option<Box<Fixpoint>>>,
    spare_questions: Vec<Vec<Question>>,
    pub(super) batch: u64,
    pub(super) all: Word,
    /// Counts the temporal operators evaluated, to notice answers that depend on more than one node.
    pub(super) lookaheads: u64,
    /// The nodes and links visited so far, for the caller's budget.
    pub work: u64,
}

impl Checker {
    /// Forgets all answers, to go on with another formula or other substitutions. `all` has a bit for each of them.
    pub fn start(&mut self, all: Word) {
        (self.batch, self.all) = (self.batch + 1, all);
        self.fixpoints.iter_mut().flatten().for_each(|fixpoint| fixpoint.start());
    }

    /// Answers many questions at once, so that they share the fixpoint of an until behind nothing but nexts.
    pub fn answer<M: Model>(
        &mut self,
        graph: &Graph,
        model: &mut M,
        formula: &Formula<M::Atom>,
        questions: &mut [Question],
    ) {
        match formula {
            Formula::Next(paths, inner) if inner.leads_to_until() => {
                let mut onward = self.spare_questions.pop().unwrap_or_default();
                for (asker, question) in (0..).zip(&mut *questions) {
                    question.holds = 0;
                    for node in graph.ahead(question.node, paths.past) {
                        question.holds = if paths.all { question.wanted } else { 0 };
                        onward.push(Question { node, asker, ..*question });
                    }
                }
                self.work += onward.len() as u64;
                self.answer(graph, model, inner, &mut onward);
                for Question { asker, holds, .. } in onward.drain(..) {
                    let so_far = &mut questions[asker as usize].holds;
                    *so_far = if paths.all { *so_far & holds } else { *so_far | holds };
                }
                self.spare_questions.push(onward);
            }
            Formula::Until(until) => self.solving(graph, model, until, |solver| solver.answer(questions)),
            _ => {
                for question in questions {
                    question.holds = self.holds(graph, model, formula, question.node, question.wanted);
                }
            }
        }
    }

    /// The substitutions among `wanted` under which `formula` holds at `node`.
    #[inline]
    pub fn holds<M: Model>(
        &mut self,
        graph: &Graph,
        model: &mut M,
        formula: &Formula<M::Atom>,
        node: Node,
        wanted: Word,
    ) -> Word {
        match formula {
            _ if wanted == 0 => 0,
            Formula::Atom(atom) => model.holds(atom, node, wanted) & wanted,
            _ => self.compound_holds(graph, model, formula, node, wanted),
        }
    }

    /// As [`Checker::holds`], for a lone question under one substitution.
    ///
    /// The solver looks at whole runs, which pays if questions share them. But an atom of a recursive fact asks further
    /// questions, so a look into the past goes node by node while there is one way to go, and stops at its answer.
    pub fn holds_once<M: Model>(
        &mut self,
        graph: &Graph,
        model: &mut M,
        formula: &Formula<M::Atom>,
        node: Node,
    ) -> bool {
        if let Formula::Next(Paths { all: true, past: true }, inner) = formula
            && let Formula::Until(until) = &**inner
            && until.paths.past
        {
            let mut earlier = graph.ahead(node, true).peekable();
            return earlier.peek().is_some() && earlier.all(|node| self.walk_back(graph, model, until, node));
        }
        self.holds(graph, model, formula, node, 1) != 0
    }

    fn walk_back<M: Model>(&mut self, graph: &Graph, model: &mut M, until: &Until<M::Atom>, mut node: Node) -> bool {
        let mut passes_quiet_nodes = false;
        loop {
            let run = graph.run_of(node);
            let (first, busy) = (graph.nodes(run).start, model.busy(run, graph.nodes(run)));
            for node in (first..=node).rev() {
                let (is_quiet, lookaheads) = (busy >> (node - first) & 1 == 0, self.lookaheads);
                if is_quiet && passes_quiet_nodes {
                    continue;
                }
                self.work += 1;
                let has_arrived = self.holds(graph, model, &until.goal, node, 1) != 0;
                if has_arrived || self.holds(graph, model, &until.hold, node, 1) == 0 {
                    return has_arrived;
                }
                passes_quiet_nodes |= is_quiet && lookaheads == self.lookaheads;
            }
            let mut earlier = graph.ahead(first, true);
            match (earlier.next(), earlier.next()) {
                (Some(only), None) if only < first => node = only,
                _ => return self.solving(graph, model, until, |solver| solver.holds(first, 1)) != 0,
            }
            self.work += 1;
        }
    }

    fn compound_holds<M: Model>(
        &mut self,
        graph: &Graph,
        model: &mut M,
        formula: &Formula<M::Atom>,
        node: Node,
        wanted: Word,
    ) -> Word {
        match formula {
            Formula::Atom(atom) => model.holds(atom, node, wanted) & wanted,
            Formula::Not(inner) => wanted & !self.holds(graph, model, inner, node, wanted),
            Formula::And(parts) => {
                parts.iter().fold(wanted, |so_far, part| self.holds(graph, model, part, node, so_far))
            }
            Formula::Or(parts) => {
                parts.iter().fold(0, |so_far, part| so_far | self.holds(graph, model, part, node, wanted & !so_far))
            }
            Formula::Next(paths, inner) => {
                self.lookaheads += 1;
                let mut so_far = None;
                for next in graph.ahead(node, paths.past) {
                    self.work += 1;
                    so_far = Some(match (so_far, paths.all) {
                        (None, _) => self.holds(graph, model, inner, next, wanted),
                        (Some(so_far), true) => self.holds(graph, model, inner, next, so_far),
                        (Some(so_far), false) => so_far | self.holds(graph, model, inner, next, wanted & !so_far),
                    });
                }
                so_far.unwrap_or(0)
            }
            Formula::Until(until) => {
                self.lookaheads += 1;
                self.solving(graph, model, until, |solver| solver.holds(node, wanted))
            }
        }
    }

    fn solving<M: Model, T>(
        &mut self,
        graph: &Graph,
        model: &mut M,
        until: &Until<M::Atom>,
        solve: impl FnOnce(&mut Solver<'_, M>) -> T,
    ) -> T {
        if self.fixpoints.len() <= until.number {
            self.fixpoints.resize_with(until.number + 1, || None);
        }
        let mut state = self.fixpoints[until.number].take().unwrap_or_default();
        state.make_room(graph);
        let answer = solve(&mut Solver { checker: self, state: &mut state, graph, model, until });
        self.fixpoints[until.number] = Some(state);
        answer
    }
}
