//! What a call does, once a guard has said that its callee is pure, copies, fills, or has a contract.
//!
//! Patterns and guards come in any order, so each call is paired with each claim when the later of the two is met.

use clif_rules_compiler::ir::Name;
use cranelift_codegen::ir::types;

use super::{Coded, Frame, Place, Point, Scenario, State, Step, Symbol, UNDEFINED};
use crate::model::semantics::Bits;
use crate::model::{UNTYPED, is_word};
use crate::plan::{Case, Literal, Pattern, Predicate, Promise, Term};
use crate::prove::smt::{Expr, Sort, all, any};

/// A `call` that a pattern has matched.
#[derive(Clone)]
pub(super) struct Call {
    pub callee: Expr,
    /// Nothing if the pattern leaves some out.
    pub arguments: Option<Vec<Expr>>,
    pub results: Vec<Expr>,
    pub point: Point,
    /// It is the definition of its result, and not the statement at `point`.
    pub is_earlier: bool,
}

#[derive(Clone)]
pub(super) enum Behaviour<'a> {
    NeverReturns,
    Returns(Symbol),
    Pure,
    Copy,
    Fill,
    Equals(&'a Case),
}

/// All that a call does to memory.
pub(super) enum Writes {
    /// Those that the state has on top of the one before the call.
    Listed(State),
    /// Each byte of the range gets what was so far ahead of it.
    Copied(Place, Expr),
    Filled(Place, Expr),
}

impl Writes {
    /// Whether a routine writes the byte.
    pub fn range_has(&self, byte: &Expr, before: &State) -> Expr {
        match self {
            Writes::Listed(_) => false.into(),
            Writes::Copied(range, _) | Writes::Filled(range, _) => range.contains(byte, before),
        }
    }

    pub fn byte_after(&self, byte: &Expr, before: &State) -> Expr {
        let within = |range: &Place, new: &Expr| range.contains(byte, before).pick(new, &before.byte(byte));
        match self {
            Writes::Listed(state) => state.byte(byte),
            Writes::Copied(range, distance) => within(range, &before.byte(&byte.plus(distance))),
            Writes::Filled(range, value) => within(range, value),
        }
    }
}

impl<'a> Scenario<'a> {
    pub(super) fn note_call(&mut self, call: Call) -> Step {
        self.calls.push(call.clone());
        let claims: Vec<_> =
            self.claims.iter().filter(|claim| claim.0 == call.callee).map(|claim| claim.1.clone()).collect();
        claims.into_iter().try_for_each(|behaviour| self.suppose_behaviour(&call, behaviour))
    }

    /// `predicate(args)` is supposed to hold.
    pub(super) fn note_claim(&mut self, predicate: Predicate, args: &[Term], state: &State) -> Step {
        let behaviours = match (predicate, args) {
            (Predicate::IsPure, _) => vec![Behaviour::Pure],
            (Predicate::Copies, _) => vec![Behaviour::Copy],
            (Predicate::Fills, _) => vec![Behaviour::Fill],
            (Predicate::NeverReturns, _) => vec![Behaviour::NeverReturns],
            (Predicate::AlwaysReturns, [_, constant]) => vec![Behaviour::Returns(self.defined_term(constant, state)?)],
            (Predicate::Named, [_, Term::Literal(Literal::Name(name))]) => self.contract(*name),
            _ => return Ok(()),
        };
        let callee = self.atom(&args[0], state)?;
        let calls: Vec<_> = self.calls.iter().filter(|call| call.callee == callee).cloned().collect();
        for behaviour in behaviours {
            calls.iter().try_for_each(|call| self.suppose_behaviour(call, behaviour.clone()))?;
            self.claims.push((callee.clone(), behaviour));
        }
        Ok(())
    }

    /// The engine answers for what a contract says of reads and writes, through `observes_from` and `clobbers_into`.
    pub(super) fn contract(&self, name: Name) -> Vec<Behaviour<'a>> {
        let Some(contract) = self.contracts.iter().find(|contract| contract.callee == name) else { return Vec::new() };
        let promised = contract.promises.iter().filter_map(|promise| match promise {
            Promise::Pure => Some(Behaviour::Pure),
            Promise::NeverReturns => Some(Behaviour::NeverReturns),
            Promise::Returns(bits) => {
                Some(Behaviour::Returns(Symbol::data(UNTYPED, Expr::constant((*bits).into(), 64))))
            }
            Promise::Reads { .. } | Promise::Writes { .. } => None,
        });
        promised.chain(contract.equals.as_ref().map(Behaviour::Equals)).collect()
    }

    /// Whether the statement is a call that copies or fills, and writes the byte.
    pub fn is_in_written_range(&self, point: Point, byte: &Expr) -> Expr {
        any(self.statements[point.0].writes.iter().map(|own| own.range_has(byte, &point.before())))
    }

    /// Whether the statement is a call of which every effect is known.
    pub fn is_understood(&self, point: Point) -> bool {
        !self.statements[point.0].writes.is_empty()
    }

    fn suppose_behaviour(&mut self, call: &Call, behaviour: Behaviour<'a>) -> Step {
        let (point, before) = (call.point, call.point.before());
        let writes = match (behaviour, call.arguments.as_deref()) {
            (Behaviour::Returns(constant), _)
                if let [result] = &call.results[..]
                    && (self.has_invariants || !call.is_earlier) =>
            {
                let (state, has_run) = if call.is_earlier {
                    (before, point.has_available(result))
                } else {
                    (point.after(), point.ending().is(0))
                };
                let (ty, bits) = self.bits(&Symbol::Value(result.clone()), &state)?;
                let is_given = !Expr::from(is_word(ty))
                    | bits.equals(&self.bits(&constant, &state)?.1.resize(bits.width(), false));
                return self.suppose(has_run.implies(is_given));
            }
            (Behaviour::NeverReturns, _) if !call.is_earlier => return self.suppose(!point.ending().is(0)),
            (Behaviour::Pure, _) if call.is_earlier && self.has_invariants => {
                let at_hand = all(call.arguments.iter().flatten().map(|argument| point.has_available(argument)));
                let equation = depends_on_arguments(call, &before) & at_hand;
                return self.suppose(point.has_available(&call.results[0]).implies(equation));
            }
            _ if call.is_earlier => return Ok(()),
            (Behaviour::Pure, _) => {
                self.suppose(point.ending().is(0) & depends_on_arguments(call, &point.after()))?;
                Writes::Listed(before)
            }
            (Behaviour::Copy, Some([to, from, size])) => {
                let (to, from) = (self.range(to, size, point, true)?, self.range(from, size, point, false)?);
                let distance = self.fresh("distance", Sort::Int);
                self.suppose(to.address(&before).plus(&distance).equals(&from.address(&before)))?;
                Writes::Copied(to, distance)
            }
            (Behaviour::Fill, Some([to, value, size])) => {
                let value = self.bits(&Symbol::Value(value.clone()), &before)?.1.resize(8, false);
                Writes::Filled(self.range(to, size, point, true)?, value)
            }
            (Behaviour::Equals(case), Some(arguments)) => {
                let outer = std::mem::replace(&mut self.frame, Frame::of_case(case, self.definitions));
                let state = self.run_contract(case, call, arguments);
                self.frame = outer;
                let Some(state) = state? else { return Ok(()) };
                Writes::Listed(state)
            }
            _ => return Ok(()),
        };
        self.statements[point.0].writes.push(writes);
        Ok(())
    }

    /// So many bytes at a pointer.
    pub(super) fn extent(&mut self, pointer: &Expr, size: &Expr, state: &State) -> Step<Place> {
        let word = Expr::unknown("pointer", &[], Sort::Int);
        self.link(&Symbol::type_of_value(size), &word)?;
        let width = self.settle(&word, [types::I64, types::I32].into_iter())?.bits();
        let size = self.exact_distance(&state.bits(size, width).resize(64, false))?;
        Ok(Place { size, ..self.pointee(pointer, types::I8.code(), state)? })
    }

    /// The bytes that a routine accesses. A fault in it is undefined behaviour, so it returns and they are there.
    fn range(&mut self, pointer: &Expr, size: &Expr, point: Point, writing: bool) -> Step<Place> {
        let state = point.before();
        let range = self.extent(pointer, size, &state)?;
        let is_there = self.is_accessible(&range, &state, writing);
        self.suppose(point.ending().is(0) & Expr::int(0).below(&range.size).implies(is_there))?;
        Ok(range)
    }

    /// Nothing if the contract is about another number of arguments.
    fn run_contract(&mut self, case: &Case, call: &Call, arguments: &[Expr]) -> Step<Option<State>> {
        let (rewrite, point) = (&case.rewrites[0], call.point);
        let Pattern::Instruction(pattern) = &rewrite.from else { return Ok(None) };
        if (pattern.operands.len() - 1, pattern.results.len()) != (arguments.len(), call.results.len()) {
            return Ok(None);
        }
        let named = pattern.operands[1..].iter().zip(arguments).chain(pattern.results.iter().zip(&call.results));
        for (term, value) in named {
            term.vars().iter().for_each(|var| self.frame.bound[var] = Some(Symbol::Value(value.clone())));
        }
        let run = self.perform(&rewrite.to, rewrite.from.results(), point.before())?;
        for (var, symbol) in run.assigned.iter().filter(|(var, _)| rewrite.from.results().contains(*var)) {
            let Symbol::Value(result) = self.variable(*var, &run.state)? else { continue };
            let (_, bits) = self.bits(symbol, &run.state)?;
            self.suppose(run.ending.is(0).implies(point.after().bits(&result, bits.width()).equals(&bits)))?;
        }
        self.suppose(!run.ending.is(UNDEFINED) & point.ending().equals(&run.ending))?;
        if matches!(&rewrite.to[..], [only] if only.assigns() == rewrite.from.results()) {
            self.statements[point.0].equivalent = run.last;
        }
        Ok(Some(run.state))
    }
}

/// That the results, in `state`, are a function of the callee and its arguments.
pub(super) fn depends_on_arguments(call: &Call, state: &State) -> Expr {
    let Some(arguments) = &call.arguments else { return true.into() };
    let given: Vec<_> = arguments.iter().map(|argument| call.point.before().content(argument)).collect();
    let inputs: Vec<_> = given.iter().chain([&call.callee]).collect();
    let returned = |index| Expr::unknown(format!("returns{index}.{}", given.len()), &inputs, Sort::Int);
    all(call.results.iter().enumerate().map(|(index, result)| state.content(result).equals(&returned(index))))
}
