//! The primitive predicates, as far as their contracts go.

use cranelift_codegen::ir::{Type, types};

use super::execute::{can_trap, destination, operands_of, slot_address};
use super::formulas::Reading;
use super::{Class, Coded, Halt, Place, Point, Scenario, Step, Symbol};
use crate::model::semantics::Bits;
use crate::model::typing::TYPES;
use crate::plan::{Formula, Predicate, Role};
use crate::prove::smt::{Expr, Sort, all, any};

fn is_type_that(code: &Expr, test: fn(Type) -> bool) -> Expr {
    any(TYPES.into_iter().filter(|ty| test(*ty)).map(|ty| code.is(ty.number())))
}

/// Whether some statement `feeds` the one value to the other.
fn flows(operand: &Expr, result: &Expr) -> Expr {
    Expr::unknown("flows", &[operand, result], Sort::Bool)
}

impl Scenario<'_> {
    pub(super) fn primitive(
        &mut self,
        predicate: Predicate,
        args: &[Symbol],
        atom: &Formula,
        reading: &Reading,
    ) -> Step<Expr> {
        use Predicate::*;
        let (state, point, signature) = (&reading.state, reading.state.point, predicate.signature());
        let outside = |problem| Err(Halt::Outside(atom.span.fault(format!("`{}` {problem}", signature.name))));
        if reading.is_witness && (signature.at.is_some() || signature.role == Role::Heuristic) {
            return outside("speaks of a statement, and a witness can only speak of the state");
        }
        Ok(match (predicate, args) {
            (Entry, _) => point.is(Class::Entry),
            (Exit, _) => point.is(Class::Exit),
            (Pure, _) => point.is(Class::Pure),
            (Loads, _) => point.is(Class::Load),
            (Stores, _) => point.is(Class::Store),
            (Branches, _) => point.is(Class::Branch),
            (Calls | Returns | Clobbers, _) => point.barrier_that(signature.name),
            (MayTrap, _) => point.may_trap(),
            (Observes, _) => point.may_trap() | point.shows_memory(),
            (Def, [Symbol::Value(value)]) => point.defines(value),
            (Use, [Symbol::Value(value)]) => point.uses(value),
            (Available, [Symbol::Value(value)]) => point.has_available(value),
            (Passes, [Symbol::Value(argument), Symbol::Value(param)]) => self.passes(argument, param, point)?,
            (LearnsZero | LearnsNonzero | LearnsEqual, [Symbol::Value(value), rest @ ..]) => {
                self.learns(predicate, value, rest.first(), point)?
            }
            (Unused | Observed, [Symbol::Value(name)]) | (Referenced, [Symbol::Atom(name)]) => {
                Expr::unknown(signature.name, &[name], Sort::Bool)
            }
            (SameBytes, [Symbol::Place(copy), Symbol::Place(source)]) => {
                self.same_bytes(copy, source, state, reading.is_premise)?
            }
            (AlwaysReturns, [Symbol::Atom(callee), constant]) => {
                let (ty, bits) = self.bits(constant, state)?;
                Expr::from(bits.width() <= 64)
                    & Expr::unknown("always_returns", &[callee, &ty.code(), &bits.resize(64, false)], Sort::Bool)
            }
            (IsPure | Copies | Fills | NeverReturns, [Symbol::Atom(callee)]) => {
                Expr::unknown(signature.name, &[callee], Sort::Bool)
            }
            (Named, [Symbol::Atom(callee), Symbol::Atom(name)]) => Expr::unknown("named", &[callee, name], Sort::Bool),
            (Flows, [Symbol::Value(operand), Symbol::Value(result)]) => {
                self.suppose(point.feeds(operand, result).implies(flows(operand, result)))?;
                flows(operand, result)
            }
            (Conlit, [Symbol::Expression(expression)]) => {
                let is_closed = all(operands_of(expression).map(|(has, _)| !has)) & !can_trap(expression);
                is_closed & Expr::unknown("conlit", &[expression], Sort::Bool)
            }
            (Operand, [Symbol::Value(value), Symbol::Expression(expression)]) => {
                any(operands_of(expression).map(|(has, operand)| has & operand.equals(value)))
            }
            (SameTarget, [Symbol::Atom(a), Symbol::Atom(b)]) => destination(a).equals(&destination(b)),
            (Holds, [Symbol::Atom(code), a, b]) => {
                let has_value = [a, b].iter().any(|side| matches!(side, Symbol::Value(_)));
                self.compare(code, a, b, state)?.map_or(has_value.into(), |bit| bit.is_nonzero())
            }
            (IsInteger, [Symbol::Atom(ty)]) => is_type_that(&self.simplest(ty), Type::is_int),
            (IsFloat, [Symbol::Atom(ty)]) => is_type_that(&self.simplest(ty), Type::is_float),
            (IsVector, [Symbol::Atom(ty)]) => is_type_that(&self.simplest(ty), Type::is_vector),
            (Exposes, [Symbol::Atom(slot)]) => point.holds("exposes", &[slot]),
            (Unexposed, [Symbol::Atom(slot)]) => state.is_unexposed(slot),
            (PointsTo, [pointer, Symbol::Atom(slot)]) => {
                let (ty, bits) = self.bits(pointer, state)?;
                Expr::from(ty.is_int()) & bits.equals(&slot_address(slot, bits.width()))
            }
            (Writable, [Symbol::Place(place)]) => self.is_accessible(place, state, true),
            (SameExcept | SameExceptMemory | SameWhereNeeded, _) => {
                return outside(
                    "compares two runs, so it can only be a conjunct of the witness of a rule that looks ahead",
                );
            }
            (_, [Symbol::Place(place), rest @ ..]) if let Some(truth) = about_place(predicate, place, rest, point) => {
                truth
            }
            _ if reading.is_witness => return outside("has no meaning for these arguments"),
            _ => {
                self.ignore(
                    atom.span,
                    &format!("`{}` has no contract, so it cannot justify a rewrite", signature.name),
                );
                reading.is_premise.into()
            }
        })
    }

    fn passes(&mut self, argument: &Expr, param: &Expr, point: Point) -> Step<Expr> {
        let copies = point.after().content(param).equals(&point.before().content(argument));
        let has_type = Symbol::type_of_value(argument).equals(&Symbol::type_of_value(param));
        self.suppose(point.passes(argument, param).implies(copies & has_type & point.uses(argument)))?;
        Ok(point.passes(argument, param))
    }

    fn learns(&mut self, predicate: Predicate, value: &Expr, index: Option<&Symbol>, point: Point) -> Step<Expr> {
        let state = point.before();
        let (ty, bits) = self.bits(&Symbol::Value(value.clone()), &state)?;
        let (is_taught, lesson) = match index {
            Some(index) => {
                let taught = Symbol::data(types::I32, point.unknown("index", &[], Sort::Bits(32)));
                let lesson = self.same(&Symbol::Value(value.clone()), &taught, &state, true)?;
                (Expr::from(ty == types::I32) & self.same(index, &taught, &state, false)?, lesson)
            }
            None => (ty.is_int().into(), bits.is_nonzero().equals(&(predicate == Predicate::LearnsNonzero).into())),
        };
        let tests = point.is_among(&[Class::Edge, Class::Trap]) & point.holds(predicate.signature().name, &[value]);
        let learns = is_taught & tests;
        // An edge runs only if it is taken, and a trap only teaches the statements after it.
        self.suppose(learns.implies(point.has_available(value) & point.ending().is(0).implies(lesson)))?;
        Ok(learns)
    }
}

fn about_place(predicate: Predicate, place: &Place, rest: &[Symbol], point: Point) -> Option<Expr> {
    Some(match predicate {
        Predicate::Accesses => point.is_access() & point.access().same(place),
        Predicate::LoadsFrom => point.may_touch(Class::Load, place),
        Predicate::StoresInto => point.may_touch(Class::Store, place),
        Predicate::ClobbersInto => point.clobbers_into(place),
        Predicate::ObservesFrom => point.observes_from(place),
        Predicate::Borrows => place.is_slot.clone() & point.borrows(&place.root),
        Predicate::Moves => !place.is_fixed() & point.defines(&place.root),
        Predicate::InSlot => place.in_slot(),
        Predicate::Private => place.is_private(),
        Predicate::Readonly => place.readonly.clone(),
        Predicate::Unread => place.is_unread(),
        Predicate::BigEndian => place.big_endian.clone(),
        Predicate::Covers => place.covers(rest.first()?.place()?),
        Predicate::Overlaps => place.overlaps(rest.first()?.place()?),
        _ => return None,
    })
}
