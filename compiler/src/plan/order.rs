//! Orders a formula into goals. Each variable is bound by matching something, never by trying all its values.

use std::sync::Arc;

use super::conjuncts::*;
use super::goal::*;
use super::scope;
use crate::builtins::Predicate;
use crate::checked::*;
use crate::ir::effects;
use crate::ir::needs::Needs;
use crate::syntax::Span;

/// Why a formula cannot be run yet.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stuck {
    Unbound(Vars, Span),
    TooComplex(Span),
}

pub(super) type Planned<T> = Result<T, Stuck>;

/// Ordering can take time exponential in the nesting, so it gets this many attempts for each case.
pub(super) const MAX_ATTEMPTS: usize = 200_000;

pub(super) struct Planner<'a> {
    pub definitions: &'a [Definition],
    pub program: Program,
    /// The definition of each of `program.guesses`.
    pub guessed: Vec<usize>,
    /// For each fact that only recurs by carrying itself over statements, the check that decides it with no table.
    pub direct: Vec<Option<Arc<Check>>>,
    /// The parts of the model that the goals so far read.
    pub needs: Needs,
    /// The variables whose kinds have so many members that they make good keys.
    pub selective: Vars,
    /// Missing a solution would make a formula true, or leave out an answer, and not merely lose a rewrite.
    pub complete: bool,
    pub attempts: usize,
}

/// When a conjunct is run, soonest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    CheapTest,
    CheapBinder,
    CostlyTest,
    TemporalTest,
    CostlyBinder,
    /// What it saves is only worth computing for matches that have passed everything else.
    SavingTest,
}

pub(super) fn searches(goals: &[Goal]) -> bool {
    goals.iter().any(|goal| match goal {
        Goal::Choice(Choice::Search(Nodes::Named(_), goals) | Choice::Distinct(_, goals)) => searches(goals),
        Goal::Choice(Choice::Search(..) | Choice::Guess(..)) => true,
        Goal::Choice(Choice::Any(branches)) => branches.iter().any(|branch| searches(branch)),
        _ => false,
    })
}

pub(super) fn registers(vars: Vars) -> Box<[Register]> {
    vars.iter().map(|var| var as Register).collect()
}

impl Planner<'_> {
    /// Orders `conjuncts` into `goals`, which are to bind all their variables.
    pub fn conjunction(
        &mut self,
        mut conjuncts: Vec<&Formula>,
        bound: &mut Vars,
        goals: &mut Vec<Goal>,
    ) -> Planned<()> {
        while !conjuncts.is_empty() {
            if let Err(stuck) = self.advance(&mut conjuncts, bound, goals) {
                self.bind_ahead(&conjuncts, bound, goals).ok_or(stuck)?;
            }
        }
        Ok(())
    }

    /// Plans and removes the conjunct whose turn it is.
    pub fn advance(&mut self, conjuncts: &mut Vec<&Formula>, bound: &mut Vars, goals: &mut Vec<Goal>) -> Planned<()> {
        let closed = conjuncts.iter().enumerate().filter(|(_, conjunct)| conjunct.free.is_subset(*bound));
        let test = closed.map(|(index, conjunct)| (self.turn_of_test(conjunct), index)).min();
        let (mut best, mut stuck) = (None, None);
        if test.is_none_or(|(turn, _)| turn > Turn::CheapTest) {
            for (index, conjunct) in
                conjuncts.iter().enumerate().filter(|(_, conjunct)| !conjunct.free.is_subset(*bound))
            {
                let (mut after, mut own) = (*bound, Vec::new());
                match self.binder(conjunct, &mut after, &mut own) {
                    Ok(()) if !searches(&own) => best = Some((Turn::CheapBinder, index, after, own)),
                    Ok(()) => best = best.or(Some((Turn::CostlyBinder, index, after, own))),
                    Err(Stuck::TooComplex(span)) => return Err(Stuck::TooComplex(span)),
                    Err(unbound) => stuck = stuck.or(Some(unbound)),
                }
                if matches!(best, Some((Turn::CheapBinder, ..))) {
                    break;
                }
            }
        }
        match (test, best) {
            (test, Some((turn, index, after, own))) if test.is_none_or(|test| turn < test.0) => {
                conjuncts.remove(index);
                *bound = after;
                goals.extend(own);
                Ok(())
            }
            (Some((_, index)), _) => self.test(conjuncts.remove(index), *bound, goals),
            _ => Err(stuck.expect("some conjunct was tried")),
        }
    }

    fn turn_of_test(&self, test: &Formula) -> Turn {
        let is_fact =
            |part: &Formula| matches!(part.form, Form::Defined(index, _) if self.definitions[index].meaning.is_some());
        match test {
            _ if !is_costly(test) => Turn::CheapTest,
            _ if test.contains(&|part| matches!(part.form, Form::Saving { .. })) => Turn::SavingTest,
            _ if test.temporal || test.contains(&is_fact) => Turn::TemporalTest,
            _ => Turn::CostlyTest,
        }
    }

    pub fn attempt(&mut self, span: Span) -> Planned<()> {
        self.attempts += 1;
        if self.attempts > MAX_ATTEMPTS { Err(Stuck::TooComplex(span)) } else { Ok(()) }
    }

    pub fn goals(&mut self, formula: &Formula, bound: &mut Vars) -> Planned<Goals> {
        let (mut conjuncts, mut goals) = (Vec::new(), Vec::new());
        flatten(formula, &mut conjuncts);
        self.conjunction(conjuncts, bound, &mut goals)?;
        Ok(goals.into())
    }

    /// Plans a formula whose variables are all bound.
    pub fn test(&mut self, formula: &Formula, mut bound: Vars, goals: &mut Vec<Goal>) -> Planned<()> {
        self.attempt(formula.span)?;
        let goal = match &formula.form {
            Form::Not(inner) => {
                let complete = std::mem::replace(&mut self.complete, true);
                let inner = self.goals(inner, &mut bound);
                self.complete = complete;
                Goal::Not(inner?)
            }
            // A check would take a formula that is the same at every node as one atom, and plan it here again.
            Form::Or(_) | Form::Next(..) | Form::Until { .. }
                if formula.temporal && scope::depends_on_node(formula, self.definitions, None) =>
            {
                Goal::Check(self.question(formula)?)
            }
            Form::Next(paths, inner) if paths.all => {
                Goal::AllNext { past: paths.past, goals: self.goals(inner, &mut bound)? }
            }
            Form::Defined(index, args) => Goal::Tabled(*index, self.operands(args, &mut bound, formula.span)?),
            _ => {
                let mut own = Vec::new();
                self.binder(formula, &mut bound, &mut own)?;
                if !own.iter().any(|goal| matches!(goal, Goal::Choice(_))) {
                    goals.extend(own);
                    return Ok(());
                }
                Goal::Once(own.into())
            }
        };
        goals.push(goal);
        Ok(())
    }

    /// Plans a formula so that it binds those of its variables that are not bound yet.
    pub fn binder(&mut self, formula: &Formula, bound: &mut Vars, goals: &mut Vec<Goal>) -> Planned<()> {
        self.attempt(formula.span)?;
        let (span, unbound) = (formula.span, Stuck::Unbound(formula.free & !*bound, formula.span));
        let goal = match &formula.form {
            Form::And(_) | Form::Exists(..) => {
                goals.extend(self.goals(formula, bound)?);
                return Ok(());
            }
            Form::Saving { body, .. } => return self.binder(body, bound, goals),
            Form::Or(parts) => {
                let all = *bound | formula.free;
                let mut branch = |part: &Formula| match all & !(*bound | part.free) {
                    missing if missing.is_empty() => self.goals(part, &mut bound.clone()),
                    missing => Err(Stuck::Unbound(missing, part.span)),
                };
                let branches = parts.iter().map(&mut branch).collect::<Planned<_>>()?;
                *bound = all;
                Goal::Choice(Choice::Any(branches))
            }
            Form::Stmt(pattern) => self.pattern(None, pattern, bound, span)?,
            Form::Is(Term::Var(value), pattern) if !bound.contains(*value) => {
                let statement = Formula::new(Form::Stmt(with_result(pattern, *value)), span);
                return self.binder(&Formula::new(Form::Somewhere(Box::new(statement)), span), bound, goals);
            }
            Form::Is(value, pattern) => {
                let value = self.operand(value, bound, span)?;
                self.pattern(Some(value), pattern, bound, span)?
            }
            Form::Primitive(predicate, args) => self.primitive(*predicate, args, bound, span)?,
            Form::Equal(left, right) => {
                let (known, other) = if left.vars().is_subset(*bound) { (left, right) } else { (right, left) };
                if !known.vars().is_subset(*bound) {
                    return Err(unbound);
                }
                Goal::Equal(Box::new([self.operand(known, bound, span)?, self.operand(other, bound, span)?]))
            }
            Form::Somewhere(body) => {
                let nodes = self.index(body, *bound).unwrap_or(Nodes::All(scope::traits(body)));
                Goal::Choice(Choice::Search(nodes, self.goals(body, bound)?))
            }
            Form::At(node, body) if node.vars().is_subset(*bound) => {
                Goal::Choice(Choice::Search(Nodes::Named(self.operand(node, bound, span)?), self.goals(body, bound)?))
            }
            Form::At(node, body) => return self.binder(&somewhere_named(node, body), bound, goals),
            Form::Next(paths, body) if !paths.all && !formula.temporal => Goal::Choice(Choice::Search(
                Nodes::Next { past: paths.past, first_only: false },
                self.goals(body, bound)?,
            )),
            Form::Not(_) | Form::Next(..) | Form::Until { .. } | Form::Defined(..) => return Err(unbound),
        };
        goals.push(goal);
        Ok(())
    }

    pub fn operand(&mut self, term: &Term, bound: &mut Vars, span: Span) -> Planned<Operand> {
        Ok(match term {
            Term::Any => Operand::Any,
            Term::Literal(datum) => Operand::Literal(*datum),
            Term::Var(var) if bound.contains(*var) => Operand::Read(*var as Register),
            Term::Var(var) => {
                *bound |= Vars::only(*var);
                Operand::Bind(*var as Register)
            }
            Term::Apply(..) if !term.vars().is_subset(*bound) => {
                return Err(Stuck::Unbound(term.vars() & !*bound, span));
            }
            Term::Apply(function, args) => {
                self.needs |= function.needs();
                Operand::Apply(*function, self.operands(args, bound, span)?)
            }
        })
    }

    pub fn operands(&mut self, terms: &[Term], bound: &mut Vars, span: Span) -> Planned<Box<[Operand]>> {
        terms.iter().map(|term| self.operand(term, bound, span)).collect()
    }

    pub fn instruction(&mut self, instruction: &Instruction, bound: &mut Vars, span: Span) -> Planned<InstructionPlan> {
        Ok(InstructionPlan {
            known: instruction.named_opcode(),
            opcode: self.operand(&instruction.opcode, bound, span)?,
            ty: instruction.ty.as_ref().map(|ty| self.operand(ty, bound, span)).transpose()?,
            prefix: instruction.prefix.as_ref().map(|prefix| self.operand(prefix, bound, span)).transpose()?,
            operands: self.operands(&instruction.operands, bound, span)?,
            open: instruction.open,
            results: self.operands(&instruction.results, bound, span)?,
        })
    }

    fn pattern(&mut self, subject: Option<Operand>, pattern: &Pattern, bound: &mut Vars, span: Span) -> Planned<Goal> {
        Ok(match (pattern, subject) {
            (Pattern::Skip, _) => Goal::Class(effects::SKIP),
            (Pattern::Param(_), Some(subject)) => Goal::IsParam(subject),
            (Pattern::Param(param), None) => Goal::Choice(Choice::Param(self.operand(param, bound, span)?)),
            (Pattern::Decl(slot), _) => Goal::Choice(Choice::Decl(self.operand(slot, bound, span)?)),
            (Pattern::Expression(result, expression), subject) => {
                self.needs |= if *expression == Term::Any { Needs::EMPTY } else { crate::ir::needs::EXPRESSIONS };
                let operands = [self.operand(result, bound, span)?, self.operand(expression, bound, span)?];
                Goal::Expression(subject, Box::new(operands))
            }
            (Pattern::Instruction(instruction), subject) => {
                Goal::Instruction(subject, Box::new(self.instruction(instruction, bound, span)?))
            }
        })
    }

    fn primitive(&mut self, predicate: Predicate, args: &[Term], bound: &mut Vars, span: Span) -> Planned<Goal> {
        use Predicate::*;
        let signature = predicate.signature();
        let inputs = args.iter().enumerate().filter(|(index, _)| signature.binds & 1 << index == 0);
        let missing = vars_of(inputs.map(|(_, arg)| arg)) & !*bound;
        if !missing.is_empty() {
            return Err(Stuck::Unbound(missing, span));
        }
        self.needs |= signature.needs;
        if let Some(traits) = scope::as_class(predicate) {
            return Ok(Goal::Class(traits));
        }
        let is_open = |index: usize| !args[index].vars().is_subset(*bound);
        // Which arguments it finds, and whether in more than one way.
        let (found, has_choice) = match predicate {
            Def | Use => (u8::from(is_open(0)), is_open(0)),
            Passes | Brings => (if is_open(1) { 3 } else { 1 }, is_open(1)),
            Flows | Operand => (signature.binds, true),
            _ => (signature.binds, false),
        };
        let mut side = |is_found: bool| {
            let own = args.iter().enumerate().filter(|(index, _)| (found & 1 << index != 0) == is_found);
            own.map(|(_, arg)| self.operand(arg, bound, span)).collect::<Planned<_>>()
        };
        let plan = PrimitivePlan { predicate, inputs: side(false)?, outputs: side(true)? };
        Ok(if has_choice { Goal::Choice(Choice::Primitive(plan)) } else { Goal::Primitive(plan) })
    }
}

fn with_result(pattern: &Pattern, result: Var) -> Pattern {
    let result = Term::Var(result);
    match pattern {
        Pattern::Expression(_, expression) => Pattern::Expression(result, expression.clone()),
        Pattern::Instruction(instruction) => {
            Pattern::Instruction(Instruction { results: vec![result], ..instruction.clone() })
        }
        _ => Pattern::Param(result),
    }
}
