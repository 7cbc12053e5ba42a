//! Runs plans against a model, to find matches and turn them into edits. It changes nothing.
//!
//! Goals are solved by backtracking, one match at a time. Temporal questions are put off, and asked for all matches
//! at once, 64 bindings to a word.

mod atoms;
mod edits;
mod functions;
mod instantiate;
mod keys;
mod matches;
mod patterns;
mod primitives;
mod questions;
mod tables;

use std::ops::{Index, IndexMut};

pub(crate) use edits::{Edit, Edits, NewInstruction, Operation, Place, Save};
pub(crate) use matches::Matches;
use smallvec::SmallVec;

use crate::logic::Node;
use crate::model::effects::ANY;
use crate::model::{Datum, NONE, View};
use crate::plan::MAX_VARIABLES;
use crate::plan::goal::{Choice, Goal, Nodes, Operand, Program, Register, Walk};

/// How far a search follows one path for candidates.
const LONGEST_WALK: usize = 96;

/// The variables of one rule or definition.
pub(crate) struct Frame(Box<[Datum; MAX_VARIABLES]>);

impl Default for Frame {
    fn default() -> Frame {
        Frame(Box::new([Datum::NOTHING; MAX_VARIABLES]))
    }
}

impl Index<Register> for Frame {
    type Output = Datum;

    #[inline]
    fn index(&self, register: Register) -> &Datum {
        &self.0[usize::from(register) % MAX_VARIABLES]
    }
}

impl IndexMut<Register> for Frame {
    #[inline]
    fn index_mut(&mut self, register: Register) -> &mut Datum {
        &mut self.0[usize::from(register) % MAX_VARIABLES]
    }
}

/// What searches reuse from one to the next.
#[derive(Default)]
pub(crate) struct State {
    pub frame: Frame,
    pub edits: Edits,
    /// The steps taken so far. Past `limit` searches give up, and their answers mean nothing.
    pub work: u64,
    pub limit: u64,
    /// How many more instructions and parameters `copy_target` may copy.
    pub copy_allowance: usize,
    /// The instruction where candidates were last found. New code takes its source location, if its site has none.
    origin: Node,
    spare_frames: Vec<Frame>,
    spare_chunks: Vec<questions::Chunk>,
    groups: questions::Groups,
    tables: tables::Tables,
    depth: usize,
}

impl State {
    pub fn is_exhausted(&self) -> bool {
        self.work > self.limit
    }
}

pub(crate) struct Search<'a> {
    pub view: View<'a>,
    pub program: &'a Program,
    pub state: &'a mut State,
}

/// What to do with a solution. It says whether to stop.
type Found<'f, 'a> = &'f mut dyn FnMut(&mut Search<'a>) -> bool;

impl<'a> Search<'a> {
    /// Calls `found` for each solution of `goals` at `node`, and says whether that asked to stop.
    pub fn solve(&mut self, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        for (index, goal) in goals.iter().enumerate() {
            if let Goal::Choice(choice) = goal {
                return match &goals[index + 1..] {
                    [] => self.choose(choice, node, found),
                    rest => self.choose(choice, node, &mut |search| search.solve(rest, node, found)),
                };
            }
            if !self.step(goal, node) {
                return false;
            }
        }
        found(self)
    }

    /// Whether `goals` have a solution at `node`. If so, it is left in the frame.
    pub fn holds(&mut self, goals: &[Goal], node: Node) -> bool {
        for (index, goal) in goals.iter().enumerate() {
            if let Goal::Choice(_) = goal {
                return self.solve(&goals[index..], node, &mut |_| true);
            }
            if !self.step(goal, node) {
                return false;
            }
        }
        true
    }

    /// Only dispatches, so that the loops around it stay small.
    #[inline(always)]
    fn step(&mut self, goal: &Goal, node: Node) -> bool {
        match goal {
            Goal::Class(traits) => self.view.model.traits(node) & traits != 0,
            Goal::Instruction(subject, plan) => self.match_instruction(subject.as_ref(), plan, node),
            Goal::Expression(subject, operands) => self.match_expression(subject.as_ref(), operands, node),
            Goal::IsParam(value) => self.is_param(value, node),
            Goal::Primitive(predicate, args) => self.primitive(*predicate, args, node).unwrap_or(false),
            Goal::Equal(sides) => self.equal(sides, node),
            Goal::Not(inner) => !self.holds(inner, node),
            Goal::Once(inner) => self.holds(inner, node),
            Goal::AllNext { past, goals } => self.holds_at_all_next(*past, goals, node),
            Goal::Check(question) => self.ask_now(question, node),
            Goal::Tabled(definition, args) => self.look_up(*definition, args, node),
            Goal::Choice(_) => unreachable!("`solve` makes the choices"),
        }
    }

    #[inline(never)]
    fn equal(&mut self, [known, other]: &[Operand; 2], node: Node) -> bool {
        self.evaluate(known, node).is_some_and(|known| self.unify(other, known, node))
    }

    #[inline(never)]
    fn holds_at_all_next(&mut self, past: bool, goals: &[Goal], node: Node) -> bool {
        let mut ahead = self.view.model.graph.ahead(node, past).peekable();
        ahead.peek().is_some()
            && ahead.all(|next| {
                self.state.work += 1;
                !self.state.is_exhausted() && self.holds(goals, next)
            })
    }

    #[inline(never)]
    fn choose(&mut self, choice: &Choice, node: Node, found: Found<'_, 'a>) -> bool {
        self.state.work += 1;
        match choice {
            _ if self.state.is_exhausted() => true,
            Choice::Any(branches) => {
                let sort = self.view.model.sorts()[node as usize];
                let is_other = |first: &Goal| matches!(first, Goal::Instruction(None, plan) if plan.known.is_some_and(|known| known as u8 != sort));
                branches.iter().any(|branch| !branch.first().is_some_and(is_other) && self.solve(branch, node, found))
            }
            Choice::Param(param) => self.choose_param(param, node, found),
            Choice::Decl(slot) => self.choose_slot(slot, node, found),
            Choice::Primitive(predicate, args) => self.choose_primitive(*predicate, args, node, found),
            Choice::Search(nodes, goals) => self.search(nodes, goals, node, found),
            Choice::Distinct(registers, goals) => self.distinct(registers, goals, node, found),
            Choice::Guess(guess, args) => self.guess(*guess, args, node, found),
        }
    }

    /// [`Search::solve`] at one more node, which costs work.
    #[inline]
    fn visit(&mut self, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        self.state.work += 1;
        self.state.is_exhausted() || self.solve(goals, node, found)
    }

    #[inline(never)]
    fn search(&mut self, nodes: &Nodes, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        let (view, model) = (self.view, self.view.model);
        let held = match nodes {
            Nodes::Defining(register)
            | Nodes::Using(register)
            | Nodes::Near(register)
            | Nodes::Computing(register, _) => Some(self.state.frame[*register]),
            Nodes::Named(name) => self.evaluate(name, node),
            Nodes::Along(walk) => return self.walk(walk, goals, node, found),
            Nodes::All(_) | Nodes::Next { .. } => None,
        };
        self.state.work += if matches!(nodes, Nodes::All(_)) { u64::from(model.len()) / 8 } else { 0 };
        let mut visit = |at: Node| self.visit(goals, at, found);
        match (nodes, held) {
            (Nodes::All(traits), _) => {
                (0..model.len()).filter(|at| *traits == ANY || model.traits(*at) & traits != 0).any(visit)
            }
            (Nodes::Next { past, first_only }, _) => {
                model.graph.ahead(node, *past).take(if *first_only { 1 } else { usize::MAX }).any(visit)
            }
            (Nodes::Named(_), Some(Datum::Node(at))) => visit(at),
            (Nodes::Defining(_), Some(Datum::Value(value))) => view.any_def(value, visit),
            (Nodes::Using(_), Some(Datum::Value(value))) => model.uses(value).any(|used| visit(used.node)),
            (Nodes::Near(_), Some(Datum::Location(location))) => model.accesses_near(location).any(visit),
            (Nodes::Computing(_, most), Some(Datum::Expression(name))) => model.computing(name).take(*most).any(visit),
            _ => false,
        }
    }

    fn walk(&mut self, walk: &Walk, goals: &[Goal], start: Node, found: Found<'_, 'a>) -> bool {
        let (model, mut node) = (self.view.model, start);
        for _ in 0..LONGEST_WALK {
            let traits = model.traits(node);
            self.state.origin = node;
            if (traits & walk.at != 0 || walk.at == ANY) && self.visit(goals, node, found) {
                return true;
            }
            let goes_on = traits & walk.stops == 0 && (walk.hold.is_empty() || self.holds(&walk.hold, node));
            match model.graph.ahead(node, walk.past).next() {
                Some(next) if goes_on && next != node && next != start => node = next,
                _ => break,
            }
        }
        self.state.origin = NONE;
        false
    }

    fn distinct(&mut self, registers: &[Register], goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        let (mut few, mut many) = (SmallVec::<[u64; 16]>::new(), rustc_hash::FxHashSet::default());
        self.solve(goals, node, &mut |search| {
            let print = keys::fingerprint(registers.iter().map(|register| &search.state.frame[*register]));
            let is_new = !few.contains(&print) && (few.len() < few.inline_size() || many.insert(print));
            if is_new && few.len() < few.inline_size() {
                few.push(print);
            }
            is_new && found(search)
        })
    }

    #[inline(always)]
    pub fn evaluate(&self, operand: &Operand, node: Node) -> Option<Datum> {
        match operand {
            Operand::Read(register) => Some(self.state.frame[*register]),
            Operand::Literal(datum) => Some(*datum),
            Operand::Apply(function, args) => self.apply(*function, args, node),
            Operand::Any | Operand::Bind(_) => None,
        }
    }

    #[inline(always)]
    fn unify(&mut self, operand: &Operand, datum: Datum, node: Node) -> bool {
        match operand {
            Operand::Any => true,
            Operand::Bind(register) => {
                self.state.frame[*register] = datum;
                true
            }
            Operand::Read(register) => self.state.frame[*register].same(&datum),
            Operand::Literal(literal) => literal.same(&datum),
            Operand::Apply(function, args) => self.apply(*function, args, node).is_some_and(|value| value.same(&datum)),
        }
    }

    /// Runs `inner` with variables of its own.
    fn in_new_frame<T>(&mut self, inner: impl FnOnce(&mut Self) -> T) -> T {
        let fresh = self.state.spare_frames.pop().unwrap_or_default();
        let outer = std::mem::replace(&mut self.state.frame, fresh);
        let result = inner(self);
        let used = std::mem::replace(&mut self.state.frame, outer);
        self.state.spare_frames.push(used);
        result
    }
}
