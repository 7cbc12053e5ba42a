//! The matches of one plan, and the phases that they go through.

use super::Search;
use crate::logic::Node;
use crate::model::effects::ANY;
use crate::model::{Datum, NONE};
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

/// Matches under way. After [`Search::find_all`], the complete ones.
#[derive(Default)]
pub(crate) struct Matches {
    pub(super) now: Rows,
    next: Rows,
}

impl Rows {
    fn clear(&mut self) {
        self.rows.clear();
        self.data.clear();
    }
}

impl Matches {
    pub fn clear(&mut self) {
        self.now.clear();
    }

    pub fn len(&self) -> usize {
        self.now.rows.len()
    }
}

impl Search<'_> {
    /// Runs the first phase of `plan` at `node`.
    #[inline]
    pub fn start(&mut self, plan: &Plan, node: Node, matches: &mut Matches) {
        self.state.origin = NONE;
        self.extend(&plan.phases[0], node, &mut matches.now);
    }

    #[inline]
    fn extend(&mut self, phase: &Phase, node: Node, into: &mut Rows) {
        self.solve(&phase.goals, node, &mut |search| {
            search.state.work += 1 + phase.kept.len() as u64;
            into.rows.push(Row { node, origin: search.state.origin, temporaries: NONE });
            into.data.extend(phase.kept.iter().map(|register| search.state.frame[*register]));
            search.state.is_exhausted()
        });
    }

    /// Finds all the matches of `plan`, or none if that is too much work.
    pub fn find_all(&mut self, plan: &Plan, matches: &mut Matches) {
        let model = self.view.model;
        self.state.tables.clear();
        matches.clear();
        for (node, (traits, sort)) in (0..).zip(model.all_traits().iter().zip(model.sorts())) {
            if (traits & plan.at != 0 || plan.at == ANY) && plan.opcode.is_none_or(|opcode| opcode as u8 == *sort) {
                self.start(plan, node, matches);
            }
        }
        for (phase, following) in plan.phases.iter().zip(&plan.phases[1..]) {
            let (question, answer) = phase.question.as_ref().expect("only the last phase has no question");
            if matches.now.rows.is_empty() {
                break;
            }
            self.ask_all(question, &phase.kept, &mut matches.now);
            matches.next.clear();
            for index in 0..matches.now.rows.len() {
                if self.state.groups.answers[index] == Some(*answer) {
                    let node = self.restore(&phase.kept, &matches.now, index);
                    self.bind_temporaries(&question.check, matches.now.rows[index].temporaries);
                    self.extend(following, node, &mut matches.next);
                }
            }
            std::mem::swap(&mut matches.now, &mut matches.next);
        }
        if self.state.is_exhausted() {
            matches.clear();
        }
    }

    /// Puts the bindings of a complete match in the frame, and gives its node.
    #[inline]
    pub fn recall(&mut self, plan: &Plan, matches: &Matches, index: usize) -> Node {
        self.restore(plan.bound(), &matches.now, index)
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
