//! Guards and witnesses as formulas of the solver.
//!
//! What cannot be said exactly is bounded: from above where it is a premise, and from below where it is a goal.

use cranelift_codegen::ir::Opcode;

use super::{Frame, Halt, Point, Scenario, State, Step, Symbol};
use crate::model::semantics::{self, Bits};
use crate::model::typing::TYPES;
use crate::model::{Kind, is_word};
use crate::plan::Literal;
use crate::plan::scope;
use crate::plan::{Definition, Form, Formula, Function, Predicate, Term, Var, Vars};
use crate::prove::smt::{Expr, Sort, all, any};

/// The most variables of one quantifier that are tried with every known value.
const MOST_INSTANTIATED: usize = 2;

/// Where a formula is read.
#[derive(Clone)]
pub(super) struct Reading {
    pub state: State,
    /// It speaks of the state alone, and not of the statement next to it.
    pub is_witness: bool,
    /// The result must follow from the formula. Otherwise the formula must follow from the result.
    pub is_premise: bool,
}

impl<'a> Scenario<'a> {
    /// Supposes that a guard holds at a statement.
    pub fn suppose_guard(&mut self, guard: &Formula, point: Point) -> Step {
        self.suppose_formula(guard, &Reading { state: point.before(), is_witness: false, is_premise: true })
    }

    pub fn suppose_witness(&mut self, witness: &Formula, state: State) -> Step {
        self.suppose_formula(witness, &Reading { state, is_witness: true, is_premise: true })
    }

    /// Supposes that a statement which satisfies `enabling` has run. The temporaries may have changed since.
    pub fn recall(&mut self, enabling: &Formula) -> Step {
        let (point, temporaries) = (self.any_statement(), self.frame.temporaries);
        let each = |scenario: &mut Self| -> Step<Vec<_>> {
            temporaries.iter().map(|var| scenario.variable(var, &point.before())).collect()
        };
        let now = each(self)?;
        self.locally(temporaries, |scenario| {
            each(scenario)?.iter().zip(&now).try_for_each(|(then, now)| scenario.link_types(then, now))?;
            scenario.suppose_guard(enabling, point)
        })
    }

    /// Supposes that the function has a statement which satisfies `description`, though it may never run.
    pub fn suppose_elsewhere(&mut self, description: &Formula) -> Step {
        let (point, outer) = (self.any_statement(), (self.has_invariants, self.follows_bytes));
        (self.has_invariants, self.follows_bytes) = (false, false);
        let outcome = self.suppose_guard(description, point);
        (self.has_invariants, self.follows_bytes) = outer;
        outcome
    }

    /// A goal from which the witness follows.
    pub fn witness_goal(&mut self, witness: &Formula, state: State) -> Step<Expr> {
        self.encode(witness, &Reading { state, is_witness: true, is_premise: false })
    }

    /// Whether a recursive label with one parameter holds of `value`. All that is known is that its body implies it.
    pub fn unfolded_label(&mut self, index: usize, value: &Expr, point: Point) -> Step<Expr> {
        let (definition, args) = (&self.definitions[index], vec![Symbol::Value(value.clone())]);
        let reading = Reading { state: point.before(), is_witness: false, is_premise: false };
        let holds = self.label(index, &args, point).unwrap_or(true.into());
        let body = self.within(definition, args, |scenario| scenario.encode(&definition.clauses[0], &reading))?;
        self.suppose(body.implies(holds.clone()))?;
        Ok(holds)
    }

    fn within<T>(&mut self, definition: &'a Definition, args: Vec<Symbol>, run: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.frame, Frame::of_call(definition, args));
        let outcome = run(self);
        self.frame = outer;
        outcome
    }

    fn suppose_formula(&mut self, formula: &Formula, reading: &Reading) -> Step {
        let (state, point, at_node) = (&reading.state, reading.state.point, !reading.is_witness);
        let splits = |part: &Formula| {
            matches!(
                part.form,
                Form::Stmt(_)
                    | Form::Is(..)
                    | Form::Saving { .. }
                    | Form::Primitive(
                        Predicate::Named
                            | Predicate::IsPure
                            | Predicate::Copies
                            | Predicate::Fills
                            | Predicate::NeverReturns
                            | Predicate::AlwaysReturns,
                        _
                    )
                    | Form::Equal(_, Term::Literal(Literal::Opcode(_) | Literal::Type(_)))
            )
        };
        match &formula.form {
            Form::And(parts) => {
                parts.iter().try_for_each(|part| self.foresee_folding(part, state))?;
                parts.iter().try_for_each(|part| self.suppose_formula(part, reading))
            }
            Form::Or(parts) if formula.contains(&splits) => {
                let part = self.choose(&parts.iter().collect::<Vec<_>>())?;
                self.suppose_formula(part, reading)
            }
            Form::Exists(vars, body) => self.locally(*vars, |scenario| scenario.suppose_formula(body, reading)),
            Form::Stmt(pattern) if at_node => self.suppose_statement(pattern, point).map(drop),
            Form::Is(value, pattern) if at_node => self.suppose_definition(value, pattern, point),
            Form::Saving { body, temporary, value } => {
                self.suppose_formula(body, reading)?;
                self.save(*temporary, value, point.after())
            }
            Form::Equal(left, right) => {
                let (left, right) = (self.defined_term(left, state)?, self.defined_term(right, state)?);
                self.unify(&left, &right, state, reading.is_witness)
            }
            Form::Defined(index, args)
                if at_node
                    && self.has_invariants
                    && let definition @ Definition { meaning: Some(meaning), .. } = &self.definitions[*index] =>
            {
                let args = args.iter().map(|arg| self.defined_term(arg, state)).collect::<Step<_>>()?;
                self.within(definition, args, |scenario| scenario.suppose_witness(meaning, state.clone()))
            }
            form => {
                if let Form::Primitive(Predicate::Passes, args) = form
                    && let Some([Some(a), Some(b)]) =
                        self.terms(args, state)?.map(|args| [args[0].type_code(), args[1].type_code()])
                {
                    self.link(&a, &b)?;
                }
                if let Form::Primitive(predicate, args) = form {
                    self.note_claim(*predicate, args, state)?;
                }
                let truth = self.encode(formula, reading)?;
                self.suppose(truth)
            }
        }
    }

    /// Few opcodes and types can be folded, and choosing among those first spares trying the rest of a guard with all.
    fn foresee_folding(&mut self, conjunct: &Formula, state: &State) -> Step {
        if let Form::Equal(left, right) = &conjunct.form {
            for side in [left, right] {
                if let Term::Apply(Function::FoldUnary | Function::FoldBinary, args) = side {
                    let known = [self.defined_term(&args[0], state)?, self.defined_term(&args[1], state)?];
                    let [Symbol::Atom(opcode), Symbol::Atom(ty)] = known else { continue };
                    let others = [Opcode::F64const, Opcode::Bitcast];
                    let options = semantics::foldable(args.len() - 2).iter().copied().chain(others);
                    if self.settle(&opcode, options)? != Opcode::F64const {
                        self.settle(&ty, TYPES.into_iter().filter(|ty| is_word(*ty)))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Runs `inside` with `vars` unbound, and unbinds them again.
    fn locally<T>(&mut self, vars: Vars, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer: Vec<_> = vars.iter().map(|var| (var, self.frame.bound[var].take())).collect();
        let outcome = inside(self);
        outer.into_iter().for_each(|(var, symbol)| self.frame.bound[var] = symbol);
        outcome
    }

    fn encode(&mut self, formula: &Formula, reading: &Reading) -> Step<Expr> {
        let point = reading.state.point;
        let reason = match &formula.form {
            Form::And(parts) | Form::Or(parts) => {
                let is_and = matches!(formula.form, Form::And(_));
                let mut truths = Vec::new();
                for part in parts {
                    truths.push(self.encode(part, reading)?);
                    if truths.last() == Some(&Expr::from(!is_and)) {
                        break;
                    }
                }
                return Ok(if is_and { all(truths) } else { any(truths) });
            }
            Form::Not(inner) => {
                return Ok(!self.encode(inner, &Reading { is_premise: !reading.is_premise, ..reading.clone() })?);
            }
            Form::Equal(Term::Apply(Function::Memory, place), other)
            | Form::Equal(other, Term::Apply(Function::Memory, place))
                if !reading.is_premise =>
            {
                return self.atomic(&[place[0].clone(), other.clone()], reading, |scenario, sides| {
                    scenario.holds_in_memory(&sides[0], &sides[1], &reading.state)
                });
            }
            Form::Equal(left, right) => {
                return self.atomic(&[left.clone(), right.clone()], reading, |scenario, sides| {
                    scenario.same(&sides[0], &sides[1], &reading.state, reading.is_witness)
                });
            }
            Form::Primitive(predicate, args) => {
                return self
                    .atomic(args, reading, |scenario, args| scenario.primitive(*predicate, args, formula, reading));
            }
            Form::Exists(vars, body) if reading.is_premise => {
                return self.locally(*vars, |scenario| scenario.encode(body, reading));
            }
            Form::Exists(vars, body) => {
                return self.locally(*vars, |scenario| scenario.instances(*vars, body, reading));
            }
            _ if reading.is_witness => {
                return Err(Halt::Outside(formula.span.fault("a witness can only speak of the state")));
            }
            Form::Defined(index, args) if self.definitions[*index].meaning.is_none() => {
                return self.atomic(args, reading, |scenario, args| {
                    Ok(scenario.label(*index, args, point).unwrap_or_else(|| scenario.fresh("label", Sort::Bool)))
                });
            }
            Form::Defined(..) if !self.has_invariants => "facts tell nothing once the two runs differ",
            Form::Stmt(_) | Form::Is(..) | Form::Defined(..) | Form::Saving { .. } if reading.is_premise => {
                let holds = self.choose(&[true, false])?;
                return if holds { self.suppose_formula(formula, reading) } else { Ok(()) }.map(|()| holds.into());
            }
            Form::Stmt(pattern) if let Some(mismatch) = self.mismatch(pattern, Vars::EMPTY, point) => {
                return Ok(!mismatch);
            }
            Form::Stmt(_) | Form::Is(..) | Form::Saving { .. } => "a negated pattern only tells which opcode is absent",
            Form::Defined(..) => "the absence of a fact tells nothing",
            Form::Next(..) | Form::Until { .. } | Form::At(..) | Form::Somewhere(_) => {
                "this formula does not have the shape of `followed by` or `preceded by`"
            }
        };
        self.ignore(formula.span, reason);
        Ok(reading.is_premise.into())
    }

    fn holds_in_memory(&mut self, location: &Symbol, other: &Symbol, state: &State) -> Step<Expr> {
        let place = location.place().ok_or(Halt::Impossible)?;
        if !self.has_type(place)? {
            return Ok(false.into());
        }
        let ty = self.type_of(location)?;
        let bits = self.bits(other, state)?.1.resize(ty.bits(), false);
        let fits = self.same(&Symbol::data(ty, bits.clone()), other, state, true)?;
        Ok(fits & self.load_gives(place, &bits, state)?)
    }

    /// An atom is false unless its terms are defined.
    fn atomic(
        &mut self,
        args: &[Term],
        reading: &Reading,
        truth: impl FnOnce(&mut Self, &[Symbol]) -> Step<Expr>,
    ) -> Step<Expr> {
        let outer = std::mem::take(&mut self.provisos);
        let truth = self.terms(args, &reading.state)?.map_or(Ok(false.into()), |args| truth(self, &args))?;
        Ok(all(std::mem::replace(&mut self.provisos, outer)) & truth)
    }

    fn label(&self, index: usize, args: &[Symbol], point: Point) -> Option<Expr> {
        let (args, name) = (args.iter().map(Symbol::name).collect::<Option<Vec<_>>>()?, format!("label{index}"));
        let is_timeless = !scope::definition_depends_on_node(self.definitions, index);
        Some(if is_timeless { Expr::unknown(name, &args, Sort::Bool) } else { point.holds(&name, &args) })
    }

    /// Something from which `exists vars: body` follows: the body, for the values and the location at hand.
    fn instances(&mut self, vars: Vars, body: &Formula, reading: &Reading) -> Step<Expr> {
        let point = reading.state.point;
        match &body.form {
            Form::Stmt(pattern) if let Some(mismatch) = self.mismatch(pattern, vars, point) => return Ok(!mismatch),
            Form::Exists(inner, body) => {
                return self.locally(*inner, |own| own.instances(vars | *inner, body, reading));
            }
            _ => {}
        }
        let Some(var) = vars.iter().next() else { return self.encode(body, reading) };
        let candidates = self.candidates(var, reading).filter(|_| vars.len() <= MOST_INSTANTIATED);
        if candidates.is_none() {
            self.ignore(body.span, "the prover cannot try every binding of this formula's variables");
        }
        let mut truths = Vec::new();
        for candidate in candidates.into_iter().flatten() {
            self.frame.bound[var] = Some(candidate);
            truths.push(self.instances(vars & !Vars::only(var), body, reading)?);
        }
        Ok(any(truths))
    }

    fn candidates(&self, var: Var, reading: &Reading) -> Option<Vec<Symbol>> {
        match self.frame.variables[var].kind {
            _ if reading.is_witness => None,
            Kind::Value => Some(self.names.iter().cloned().map(Symbol::Value).collect()),
            Kind::Location => Some(vec![Symbol::Place(reading.state.point.access())]),
            _ => None,
        }
    }
}
