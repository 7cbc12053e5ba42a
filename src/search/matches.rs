//! Takes the matches of a plan through its segments.

use super::Search;
use crate::logic::Node;
use crate::model::effects::{ANY, Sort, sort_number};
use crate::model::{Datum, Model, NONE, View};
use crate::plan::goal::{Plan, Question, Segment};

#[derive(Clone, Copy)]
pub(super) struct Row {
    pub node: Node,
    origin: Node,
    /// The number of its question's binding. Once that is answered, the first number of its temporaries.
    pub number: u32,
    pub answer: Option<bool>,
}

#[derive(Default)]
struct Rows {
    rows: Vec<Row>,
    /// For each row, the variables that its segment keeps.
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
        if !plan.demands.is_subset(model.present) {
            return;
        }
        self.state.tables.clear();
        now.clear();
        self.state.groups.clear();
        let (traits, among, wanted) = (model.all_traits(), plan.demands | plan.excludes, plan.demands);
        let mut nodes = model.scan(plan.sort.map(sort_number));
        let operand_sorts = plan.operand_sorts.map(|own| own.map(|opcode| sort_number(Sort::Instruction(opcode))));
        while let Some(node) = nodes.find(|node| traits[*node as usize] & among == wanted) {
            let is_site =
                (plan.at == ANY || model.traits(node).meets(plan.at)) && has_operands(model, node, operand_sorts);
            if is_site && (since == 0 || model.is_touched(func, node, since)) {
                self.state.origin = NONE;
                if self.extend(&plan.segments[0], node, now, matched) {
                    return;
                }
            }
        }
        for (segment, following) in plan.segments.iter().zip(&plan.segments[1..]) {
            let (question, answer) = segment.question.as_ref().expect("only the last segment has no question");
            if now.rows.is_empty() {
                return;
            }
            self.ask_all(question, &mut now.rows);
            next.clear();
            let (width, temporaries) = (segment.kept.len(), &question.check.temporaries);
            for (index, row) in now.rows.iter().enumerate().filter(|(_, row)| row.answer == Some(*answer)) {
                let (state, kept) = (&mut *self.state, &now.data[index * width..][..width]);
                segment.kept.iter().zip(kept).for_each(|(register, datum)| state.frame[*register] = *datum);
                for (number, register) in (row.number..NONE).zip(temporaries) {
                    state.frame[*register] = Datum::Saved(state.edits.temporaries[number as usize].ty, number);
                }
                state.origin = row.origin;
                if self.extend(following, row.node, next, matched) {
                    return;
                }
            }
            std::mem::swap(now, next);
        }
    }

    #[inline(always)]
    fn extend(&mut self, segment: &Segment, node: Node, waiting: &mut Rows, matched: Matched<'_, 'a>) -> bool {
        let steps = 8 + 4 * segment.kept.len() as u64;
        let mut complete = |search: &mut Search<'a>| {
            search.state.work += steps;
            matched(search, node) || search.state.is_exhausted()
        };
        match &segment.question {
            None if segment.goals.is_empty() => complete(self),
            None => self.solve(&segment.goals, node, &mut complete),
            Some((question, _)) => self.solve(&segment.goals, node, &mut |search| {
                search.state.work += steps;
                search.wait(segment, question, node, waiting)
            }),
        }
    }

    /// Puts the match in the frame aside, unless the question's arguments are undefined. Says whether to stop.
    fn wait(&mut self, segment: &Segment, question: &Question, node: Node, waiting: &mut Rows) -> bool {
        if let Some(number) = self.number_binding(question, node) {
            waiting.rows.push(Row { node, origin: self.state.origin, number, answer: None });
            segment.kept.iter().for_each(|register| waiting.data.push(self.state.frame[*register]));
        }
        self.state.is_exhausted()
    }
}

/// Whether the leading operands of `node` are defined by instructions of these sorts.
#[inline(always)]
fn has_operands(model: &Model, node: Node, sorts: [Option<u8>; 2]) -> bool {
    let fits = |(sort, operand): (Option<u8>, _)| sort.is_none_or(|sort| model.sort_of(operand) == sort);
    sorts == [None; 2] || model.leading_operands(node).is_none_or(|operands| sorts.into_iter().zip(operands).all(fits))
}
