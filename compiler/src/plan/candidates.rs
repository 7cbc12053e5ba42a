//! Finds candidates for the variables that only a temporal formula or a fact mentions.
//!
//! A path has to meet its goal somewhere, so the bindings under which the goal holds anywhere include all that
//! matter. The checker then decides among them.

use super::conjuncts::*;
use super::goal::*;
use super::order::{Planner, registers};
use super::scope;
use crate::builtins::Predicate;
use crate::checked::*;
use crate::ir::effects::Traits;
use crate::ir::needs;
use crate::ir::needs::Needs;

/// How many earlier computations of an expression a rule looks at.
const LATEST_COMPUTATIONS: usize = 12;

/// How many guesses a recursive fact gets for each value. Around a loop there could be no end to them.
const MOST_GUESSES: usize = 4;

impl Planner<'_> {
    /// Adds goals that bind more of the variables of `conjuncts`, without deciding any of them.
    pub(super) fn bind_ahead(&mut self, conjuncts: &[&Formula], bound: &mut Vars, goals: &mut Vec<Goal>) -> Option<()> {
        // The goal of a strong until tends to be near.
        let is_strong =
            |conjunct: &Formula| conjunct.contains(&|part| matches!(part.form, Form::Until { weak: false, .. }));
        let mut open: Vec<_> = conjuncts.iter().filter(|conjunct| !conjunct.free.is_subset(*bound)).collect();
        open.retain(|conjunct| !is_one_sided(conjunct, *bound));
        open.sort_by_key(|conjunct| !is_strong(conjunct));
        open.into_iter().find_map(|conjunct| {
            let (own, after) = self.candidates(conjunct, *bound)?;
            let fresh = after & conjunct.free & !*bound;
            *bound |= fresh;
            (!fresh.is_empty()).then(|| match has_many_solutions(&own) {
                true => goals.push(Goal::Choice(Choice::Distinct(registers(fresh), own))),
                false => goals.extend(own),
            })
        })
    }

    /// Goals with a solution for each solution of `formula`, and perhaps others, and what is bound after them.
    fn candidates(&mut self, formula: &Formula, bound: Vars) -> Option<(Goals, Vars)> {
        self.attempt(formula.span).ok()?;
        let search = |nodes, (goals, after)| Some((Goals::from([Goal::Choice(Choice::Search(nodes, goals))]), after));
        match &formula.form {
            Form::And(_) | Form::Exists(..) => self.candidates_of_conjunction(formula, bound),
            Form::Saving { body, .. } => self.candidates(body, bound),
            Form::Or(_) if self.complete && is_one_sided(formula, bound) => None,
            Form::Or(parts) => {
                let branches: Vec<_> = parts.iter().filter_map(|part| self.candidates(part, bound)).collect();
                Self::best_branches(branches, bound | formula.free)
            }
            Form::Next(paths, body) => {
                search(Nodes::Next { past: paths.past, first_only: paths.all }, self.candidates(body, bound)?)
            }
            Form::Until { paths, sides, .. } => {
                let nodes = match self.index(&sides[1], bound) {
                    Some(nodes) => nodes,
                    None if paths.all && !self.complete => Nodes::Along(self.walk(paths.past, sides, bound)),
                    None => Nodes::All(scope::traits(&sides[1])),
                };
                search(nodes, self.candidates(&sides[1], bound)?)
            }
            Form::Somewhere(body) => {
                let nodes = self.index(body, bound).unwrap_or(Nodes::All(scope::traits(body)));
                search(nodes, self.candidates(body, bound)?)
            }
            Form::At(Term::Var(node), body) if bound.contains(*node) => {
                search(Nodes::Named(Operand::Read(*node as Register)), self.candidates(body, bound)?)
            }
            Form::At(node, body) => self.candidates(&somewhere_named(node, body), bound),
            Form::Defined(..) if formula.free.is_subset(bound) => Some((Goals::default(), bound)),
            Form::Defined(index, args) => self.guess(*index, args, bound, formula),
            _ => {
                let (mut after, mut goals) = (bound, Vec::new());
                self.binder(formula, &mut after, &mut goals).ok()?;
                Some((goals.into(), after))
            }
        }
    }

    /// A branch that leaves a variable open holds for whatever the others bind it to.
    fn best_branches(branches: Vec<(Goals, Vars)>, visible: Vars) -> Option<(Goals, Vars)> {
        let most = branches.iter().map(|branch| branch.1 & visible).collect::<Vars>();
        let best: Box<[_]> =
            branches.into_iter().filter(|branch| branch.1 & visible == most).map(|branch| branch.0).collect();
        (!best.is_empty()).then(|| (Goals::from([Goal::Choice(Choice::Any(best))]), most))
    }

    fn candidates_of_conjunction(&mut self, formula: &Formula, mut bound: Vars) -> Option<(Goals, Vars)> {
        let (mut conjuncts, mut goals) = (Vec::new(), Vec::new());
        flatten(formula, &mut conjuncts);
        let looks_far = |part: &Formula| part.temporal || part.contains(&|part| matches!(part.form, Form::Defined(..)));
        let (mut far, mut near): (Vec<_>, Vec<_>) = conjuncts.into_iter().partition(|conjunct| looks_far(conjunct));
        loop {
            while !near.is_empty() && self.advance(&mut near, &mut bound, &mut goals).is_ok() {}
            far.append(&mut near);
            if self.bind_ahead(&far, &mut bound, &mut goals).is_none() {
                return Some((goals.into(), bound));
            }
            (far, near) = far.into_iter().partition(|conjunct| looks_far(conjunct));
        }
    }

    /// A walk goes on for as long as the cheap part of the until's left side holds.
    fn walk(&mut self, past: bool, [hold, goal]: &[Formula; 2], bound: Vars) -> Walk {
        let (mut stops, mut goals) = (Traits::EMPTY, Vec::new());
        hold.for_conjuncts(&mut |conjunct| {
            let (mut own, is_cheap) = (Vec::new(), conjunct.free.is_subset(bound) && !is_costly(conjunct));
            stops |= scope::excluded(conjunct);
            if is_cheap && self.test(conjunct, bound, &mut own).is_ok() && scope::excluded(conjunct).is_empty() {
                goals.append(&mut own);
            }
        });
        Walk { past, at: scope::traits(goal), stops, hold: goals.into() }
    }

    fn guess(&mut self, index: usize, args: &[Term], mut bound: Vars, call: &Formula) -> Option<(Goals, Vars)> {
        let definitions = self.definitions;
        let definition = definitions.get(index).filter(|definition| definition.meaning.is_some())?;
        let given = (0..args.len()).filter(|arg| args[*arg].vars().is_subset(bound)).collect::<Vars>();
        let is_planned = |(guess, of): (&GuessPlan, &usize)| (guess.given, *of) == (given, index);
        let planned = self.program.guesses.iter().zip(&self.guessed).position(is_planned);
        let number = planned.unwrap_or(self.guessed.len());
        if planned.is_none() {
            let most = if self.direct.get(index).is_some_and(Option::is_some) { usize::MAX } else { MOST_GUESSES };
            self.guessed.push(index);
            self.program.guesses.push(GuessPlan { given, goals: Goals::from([Goal::Class(Traits::EMPTY)]), most });
            let params = (0..definition.params).collect::<Vars>();
            let clauses = definition.clauses.iter().filter(|clause| carried(clause, index).is_none());
            let anywhere = |clause: &Formula| Formula::new(Form::Somewhere(Box::new(clause.clone())), clause.span);
            let branches = clauses.filter_map(|clause| self.candidates(&anywhere(clause), given)).collect();
            self.program.guesses[number].goals =
                Self::best_branches(branches, params).filter(|best| best.1 == params)?.0;
        }
        let args = self.operands(args, &mut bound, call.span).ok()?;
        Some((Goals::from([Goal::Choice(Choice::Guess(number, args))]), bound))
    }

    /// An index that lists every node where `formula` can hold.
    pub(super) fn index(&mut self, formula: &Formula, bound: Vars) -> Option<Nodes> {
        let nodes = self.best_index(formula, bound)?;
        self.needs |= match nodes {
            Nodes::Using(_) => needs::USES,
            Nodes::Near(_) => needs::ACCESSES,
            _ => Needs::EMPTY,
        };
        Some(nodes)
    }

    pub(super) fn best_index(&self, formula: &Formula, bound: Vars) -> Option<Nodes> {
        let known = |term: &Term| {
            if let Term::Var(var) = term
                && bound.contains(*var)
            {
                Some(*var as Register)
            } else {
                None
            }
        };
        match &formula.form {
            Form::Stmt(Pattern::Expression(result, expression)) => known(result).map(Nodes::Defining).or_else(|| {
                Some(Nodes::Computing(known(expression)?, if self.complete { usize::MAX } else { LATEST_COMPUTATIONS }))
            }),
            Form::Stmt(Pattern::Instruction(instruction)) => {
                use crate::ir::Kind;
                let kinds = instruction.named_opcode().map_or(&[][..], |opcode| opcode.shape().operands);
                let operands = || instruction.operands.iter().zip(kinds.iter().chain(std::iter::repeat(&Kind::Value)));
                let of_kind =
                    |wanted| operands().filter(|(_, kind)| **kind == wanted).find_map(|(term, _)| known(term));
                let defining = instruction.results.iter().find_map(known).map(Nodes::Defining);
                defining
                    .or_else(|| of_kind(Kind::Location).map(Nodes::Near))
                    .or_else(|| of_kind(Kind::Value).map(Nodes::Using))
            }
            Form::Primitive(Predicate::Def, args) => known(&args[0]).map(Nodes::Defining),
            Form::Primitive(Predicate::Use, args) => known(&args[0]).map(Nodes::Using),
            Form::Primitive(Predicate::Passes, args) => {
                known(&args[1]).map(Nodes::Defining).or_else(|| known(&args[0]).map(Nodes::Using))
            }
            Form::Primitive(Predicate::Accesses, args) => known(&args[0]).map(Nodes::Near),
            Form::Primitive(Predicate::AtNode, args) => known(&args[0]).map(|node| Nodes::Named(Operand::Read(node))),
            Form::Exists(_, body) | Form::Saving { body, .. } => self.best_index(body, bound),
            Form::And(parts) => {
                parts.iter().filter_map(|part| self.best_index(part, bound)).min_by_key(rank).or_else(|| {
                    let (_, other) = same_root(parts.iter(), bound)?;
                    Some(Nodes::Near(other as Register))
                })
            }
            Form::Or(parts) => {
                let mut indexes = parts.iter().map(|part| self.best_index(part, bound));
                let first = indexes.next()??;
                indexes.all(|other| other.is_some_and(|other| rank(&other) == rank(&first))).then_some(first)
            }
            _ => None,
        }
    }
}

fn has_many_solutions(goals: &[Goal]) -> bool {
    goals.iter().any(|goal| match goal {
        Goal::Choice(Choice::Search(Nodes::Next { first_only: true, .. }, inner)) => has_many_solutions(inner),
        goal => matches!(goal, Goal::Choice(_)),
    })
}

/// Whether `formula` is an `or` with a side that leaves a variable open. Candidates from the others would lose that
/// side's solutions.
fn is_one_sided(formula: &Formula, bound: Vars) -> bool {
    matches!(&formula.form, Form::Or(sides) if sides.iter().any(|side| !(formula.free & !side.free).is_subset(bound)))
}

/// Shorter lists first. Two indexes of one rank are the same.
fn rank(nodes: &Nodes) -> (u8, Register) {
    match *nodes {
        Nodes::Named(Operand::Read(register)) => (0, register),
        Nodes::Defining(register) => (1, register),
        Nodes::Computing(register, _) => (2, register),
        Nodes::Near(register) => (3, register),
        Nodes::Using(register) => (4, register),
        _ => (5, 0),
    }
}
