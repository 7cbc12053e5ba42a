//! Takes the matches of a plan through its phases.

use super::Search;
use crate::logic::Node;
use crate::model::effects::ANY;
use crate::model::{Datum, NONE, View};
use crate::plan::goal::{Phase, Plan, Register};

#[derive(Clone, Copy)]
pub(super) struct Row {
    pub node: Node,
    origin: Node,
    /// The temporaries' first number, once a question has given the match some.
    pub temporaries: u32,
}

#[derive(Default)]
pub(super) struct Rows {
    pub rows: Vec<Row>,
    /// For each row, the variables that its phase keeps.
    data: Vec<Datum>,
}

/// The matches that wait for an answer.
#[derive(Default)]
pub(crate) struct Matches {
    now: Rows,
    next: Rows,
}

/// What to do with a complete match, whose bindings are in the frame. It says whether to stop.
type Matched<'m, 'a> = &'m mut dyn FnMut(&mut Search<'a>, Node) -> bool;

impl Rows {
    fn clear(&mut self) {
        self.rows.clear();
        self.data.clear();
    }
}

impl<'a> Search<'a> {
    /// Finds the matches of `plan`, in the order of their nodes. Those found with the work used up mean nothing.
    ///
    /// It looks only at the nodes that were touched in the epoch `since` or later.
    pub fn find_all(&mut self, plan: &Plan, since: u32, matches: &mut Matches, matched: Matched<'_, 'a>) {
        let (View { func, model }, Matches { now, next }) = (self.view, matches);
        self.state.tables.clear();
        now.clear();
        let start = |node: usize| {
            let is_site = model.traits(node as Node) & plan.at != 0 || plan.at == ANY;
            self.state.origin = NONE;
            let is_fresh = || since == 0 || model.is_touched(func, node as Node, since);
            is_site
                && plan.admits(model, node as Node)
                && is_fresh()
                && self.extend(&plan.phases[0], node as Node, now, matched)
        };
        let mut is_stopped = match plan.sort {
            Some(sort) => memchr::memchr_iter(sort, model.sorts()).any(start),
            None => (0..model.len() as usize).any(start),
        };
        for (phase, following) in plan.phases.iter().zip(&plan.phases[1..]) {
            let (question, answer) = phase.question.as_ref().expect("only the last phase has no question");
            if is_stopped || now.rows.is_empty() {
                break;
            }
            self.ask_all(question, &phase.kept, now);
            next.clear();
            is_stopped = (0..now.rows.len()).any(|index| {
                self.state.groups.answers[index] == Some(*answer) && {
                    let node = self.restore(&phase.kept, now, index);
                    self.bind_temporaries(&question.check, now.rows[index].temporaries);
                    self.extend(following, node, next, matched)
                }
            });
            std::mem::swap(now, next);
        }
    }

    #[inline]
    fn extend(&mut self, phase: &Phase, node: Node, waiting: &mut Rows, matched: Matched<'_, 'a>) -> bool {
        self.solve(&phase.goals, node, &mut |search| {
            search.state.work += 8 + 4 * phase.kept.len() as u64;
            if phase.question.is_none() {
                return matched(search, node) || search.state.is_exhausted();
            }
            waiting.rows.push(Row { node, origin: search.state.origin, temporaries: NONE });
            waiting.data.extend(phase.kept.iter().map(|register| search.state.frame[*register]));
            search.state.is_exhausted()
        })
    }

    #[inline]
    pub(super) fn restore(&mut self, kept: &[Register], rows: &Rows, index: usize) -> Node {
        for (register, datum) in kept.iter().zip(&rows.data[index * kept.len()..]) {
            self.state.frame[*register] = *datum;
        }
        self.state.origin = rows.rows[index].origin;
        rows.rows[index].node
    }
}
