//! The terms of the rule language, and what its variables stand for.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, Type, types};

use super::codes::by_condition;
use super::execute::{arm, destination, modelled, operands_of, slot_address};
use super::{Code, Coded, Halt, Place, Scenario, State, Step, require};
use crate::model::semantics::{Bits, Operation, common_type, float_literal, reads_float};
use crate::model::typing::{self, TYPES, is_small_float};
use crate::model::{Datum, Kind, Location, UNTYPED, is_word, signed};
use crate::plan::{Function, Term, Var};
use crate::prove::smt::{Expr, Sort, all};

#[derive(Clone, Debug)]
pub(crate) enum Symbol {
    /// An SSA value, by its name.
    Value(Expr),
    /// A constant, a temporary or an emitted result. Its type says how many of the bits count.
    Data {
        ty: Expr,
        bits: Expr,
    },
    Place(Place),
    Expression(Expr),
    /// Anything that is only a number: a type, opcode, condition, trap code, edge, table, slot, entity or node.
    Atom(Expr),
}

impl Symbol {
    pub fn data(ty: Type, bits: Expr) -> Symbol {
        Symbol::Data { ty: ty.code(), bits }
    }

    pub(super) fn type_of_value(value: &Expr) -> Expr {
        Expr::unknown("type_of_value", &[value], Sort::Int)
    }

    pub(super) fn type_of_expression(expression: &Expr) -> Expr {
        Expr::unknown("type_of_expression", &[expression], Sort::Int)
    }

    pub fn type_code(&self) -> Option<Expr> {
        match self {
            Symbol::Value(value) => Some(Symbol::type_of_value(value)),
            Symbol::Expression(expression) => Some(Symbol::type_of_expression(expression)),
            Symbol::Data { ty, .. } | Symbol::Place(Place { ty, .. }) => Some(ty.clone()),
            Symbol::Atom(_) => None,
        }
    }

    /// The number that identifies a value, expression or atom.
    pub fn name(&self) -> Option<&Expr> {
        if let Symbol::Value(name) | Symbol::Expression(name) | Symbol::Atom(name) = self { Some(name) } else { None }
    }

    pub fn place(&self) -> Option<&Place> {
        if let Symbol::Place(place) = self { Some(place) } else { None }
    }
}

/// A bare number is 64 bits wide.
fn width(ty: Type) -> u32 {
    if ty == UNTYPED { 64 } else { ty.bits() }
}

/// Leaves the function with `Ok(None)` if an option is empty, which is how a term says that it is undefined.
macro_rules! defined {
    ($option:expr) => {
        match $option {
            Some(inner) => inner,
            None => return Ok(None),
        }
    };
}

impl Scenario<'_> {
    pub(super) fn settle_type(&mut self, ty: &Expr) -> Step<Type> {
        if self.simplest(ty) == UNTYPED.code() { Ok(UNTYPED) } else { self.settle(ty, TYPES.into_iter()) }
    }

    pub(super) fn type_of(&mut self, symbol: &Symbol) -> Step<Type> {
        self.settle_type(&symbol.type_code().ok_or(Halt::Impossible)?)
    }

    /// The type and bits of a value, constant or expression. An expression is only defined if it does not trap.
    pub fn bits(&mut self, symbol: &Symbol, state: &State) -> Step<(Type, Expr)> {
        let ty = self.type_of(symbol)?;
        let bits = match symbol {
            Symbol::Value(value) => state.bits(value, ty.bits()),
            Symbol::Data { bits, .. } => bits.resize(width(ty), false),
            Symbol::Expression(expression) => {
                let mut effect = self.execute(&Code::Expression(expression.clone()), state)?;
                self.provisos.push(effect.ending.is(0));
                effect.results.remove(0)
            }
            Symbol::Place(_) | Symbol::Atom(_) => unreachable!("the checker gave it a kind that has bits"),
        };
        Ok((ty, bits))
    }

    pub(super) fn fresh_symbol(&mut self, name: &str, kind: Kind) -> Step<Symbol> {
        let is_plain = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let name = if is_plain { name } else { "_" };
        let count = match kind {
            Kind::Value => return Ok(Symbol::Value(self.fresh_value(name))),
            Kind::Location => return Ok(Symbol::Place(self.fresh_place(name))),
            Kind::Constant => return Ok(self.fresh_data(name, 64)),
            Kind::Expression => {
                let expression = self.fresh(name, Sort::Int);
                self.names.extend(operands_of(&expression).map(|(_, operand)| operand));
                return Ok(Symbol::Expression(expression));
            }
            Kind::Condition => IntCC::all().len(),
            Kind::FloatCondition => FloatCC::all().len(),
            Kind::Trap => 256,
            _ => return Ok(Symbol::Atom(self.fresh(name, Sort::Int))),
        };
        let atom = self.fresh(name, Sort::Int);
        self.suppose(Expr::int(0).at_most(&atom) & atom.below(&Expr::int(count as i64)))?;
        Ok(Symbol::Atom(atom))
    }

    fn fresh_data(&mut self, name: &str, width: u32) -> Symbol {
        Symbol::Data { ty: self.fresh("type", Sort::Int), bits: self.fresh(name, Sort::Bits(width)) }
    }

    /// What a variable stands for. One that is met for the first time stands for anything of its kind.
    pub fn variable(&mut self, var: Var, state: &State) -> Step<Symbol> {
        if let Some(symbol) = &self.frame.bound[var] {
            return Ok(symbol.clone());
        }
        let variable = &self.frame.variables[var];
        let mut symbol = match self.frame.temporaries.contains(var) {
            false => self.fresh_symbol(&variable.name, variable.kind)?,
            true => self.fresh_data("saved", 128),
        };
        if variable.kind == Kind::Constant {
            // Equations can be circular, and then find this.
            self.frame.bound[var] = Some(symbol.clone());
            symbol = self.bare_alternative(var, state)?.unwrap_or(symbol);
        }
        self.frame.bound[var] = Some(symbol.clone());
        Ok(symbol)
    }

    fn bare_alternative(&mut self, var: Var, state: &State) -> Step<Option<Symbol>> {
        let binders = self.frame.binders.clone();
        let mut options: Vec<_> =
            binders.equations.iter().filter(|(own, _)| *own == var).map(|own| Some(own.1)).collect();
        options.extend((binders.bare.contains(var)).then_some(Some(&Term::Any)));
        if binders.typed.contains(var) || options.iter().flatten().any(|term| term.vars() != term.inputs()) {
            options.insert(0, None);
        }
        match defined!(self.choose(&options)?) {
            Term::Any => Ok(Some(Symbol::data(UNTYPED, self.fresh("number", Sort::Bits(64))))),
            term => {
                let outer = std::mem::take(&mut self.provisos);
                let symbol = self.term(term, state)?;
                self.provisos = outer;
                // The first option has covered every constant that has a type.
                let is_bare =
                    symbol.as_ref().and_then(Symbol::type_code).is_some_and(|ty| self.simplest(&ty) == UNTYPED.code());
                require(is_bare || options[0].is_some())?;
                Ok(symbol)
            }
        }
    }

    /// Nothing if the term is undefined. It may also be defined only under the `provisos` that this adds.
    pub(super) fn term(&mut self, term: &Term, state: &State) -> Step<Option<Symbol>> {
        Ok(Some(match term {
            Term::Var(var) => self.variable(*var, state)?,
            Term::Literal(literal) => match Datum::from(*literal) {
                Datum::Constant(ty, bits) => Symbol::data(ty, Expr::constant(bits.into(), 64)),
                Datum::Type(ty) => Symbol::Atom(ty.code()),
                Datum::Opcode(opcode) => Symbol::Atom(opcode.code()),
                Datum::Condition(condition) => Symbol::Atom(condition.code()),
                Datum::FloatCondition(condition) => Symbol::Atom(condition.code()),
                Datum::Trap(code) => Symbol::Atom(code.code()),
                Datum::Name(name) => Symbol::Atom(Expr::unknown(format!("name.{}", name.0), &[], Sort::Int)),
                Datum::Onward(arm) => Symbol::Atom(Expr::unknown(format!("onward.{arm:?}"), &[], Sort::Int)),
                _ => unreachable!("rules spell no other literals"),
            },
            Term::Any => unreachable!("`_` is only in patterns"),
            Term::Apply(function, args) => {
                let args = defined!(self.terms(args, state)?);
                return self.apply(*function, &args, state);
            }
        }))
    }

    pub(super) fn terms(&mut self, terms: &[Term], state: &State) -> Step<Option<Vec<Symbol>>> {
        terms.iter().map(|term| self.term(term, state)).collect()
    }

    /// A term that is supposed to be defined.
    pub fn defined_term(&mut self, term: &Term, state: &State) -> Step<Symbol> {
        let outer = std::mem::take(&mut self.provisos);
        let symbol = self.term(term, state)?.ok_or(Halt::Impossible)?;
        let provisos = std::mem::replace(&mut self.provisos, outer);
        self.suppose(all(provisos))?;
        Ok(symbol)
    }

    fn apply(&mut self, function: Function, args: &[Symbol], state: &State) -> Step<Option<Symbol>> {
        use Function::*;
        let integer = |bits: u32| Type::int(bits as u16).map(|ty| Symbol::Atom(ty.code()));
        let converted = |code, convert: fn(IntCC) -> IntCC| Symbol::Atom(by_condition(code, |own| convert(own).code()));
        if let (TypeOfLocation | Memory | Low | High, [Symbol::Place(place)]) = (function, args) {
            defined!(self.has_type(place)?.then_some(()));
        }
        Ok(Some(match (function, args) {
            (Span, [Symbol::Value(pointer), size]) => Symbol::Place(self.span(pointer, size, state)?),
            (Counterpart, [Symbol::Place(own), Symbol::Place(from), Symbol::Place(to)]) => {
                Symbol::Place(self.counterpart([own, from, to], state)?)
            }
            (Contents, [Symbol::Place(place)]) => return self.contents(place, state),
            (CalleeNamed, [Symbol::Atom(name)]) => {
                self.provisos.push(Expr::unknown("is_declared", &[name], Sort::Bool));
                Symbol::Atom(Expr::unknown("callee", &[name], Sort::Int))
            }
            (TypeOfValue | TypeOfConstant | TypeOfLocation, [typed]) => {
                Symbol::Atom(defined!(typed.type_code().filter(|ty| self.simplest(ty) != UNTYPED.code())))
            }
            (Bits, [Symbol::Atom(ty)]) => {
                Symbol::data(UNTYPED, Expr::constant(self.settle_type(ty)?.bits().into(), 64))
            }
            (Half, [Symbol::Atom(ty)]) => defined!(integer(self.settle_type(ty)?.bits() / 2)),
            (Integer, [Symbol::Atom(ty)]) => defined!(integer(self.settle_type(ty)?.bits())),
            (Zero, [Symbol::Atom(ty)]) => Symbol::Data { ty: ty.clone(), bits: Expr::constant(0, 64) },
            (Swapped, [Symbol::Atom(code)]) => converted(code, IntCC::swap_args),
            (Complement, [Symbol::Atom(code)]) => converted(code, IntCC::complement),
            (Unsigned, [Symbol::Atom(code)]) => converted(code, IntCC::unsigned),
            (FoldUnary | FoldBinary, [Symbol::Atom(opcode), Symbol::Atom(ty), operands @ ..]) => {
                return self.fold(opcode, ty, operands, state);
            }
            (Compare, [Symbol::Atom(code), a, b]) => {
                Symbol::data(types::I8, defined!(self.compare(code, a, b, state)?).resize(8, false))
            }
            (Arm, [Symbol::Atom(table), index]) => {
                Symbol::Atom(arm(table, &self.bits(index, state)?.1.resize(64, false)))
            }
            (LastAlike, [Symbol::Atom(table), first]) => self.last_alike(table, first, state)?,
            (Size, [Symbol::Atom(slot)]) => {
                let size = Expr::unknown("slot_bytes", &[slot], Sort::Bits(32)).resize(64, false);
                let start = slot_address(slot, 64);
                let fits = start.compare(IntCC::UnsignedLessThanOrEqual, &start.apply(Operation::Add, &size));
                self.suppose(start.is_nonzero() & fits.is_nonzero())?;
                Symbol::data(types::I64, size)
            }
            (TargetSize | LoopSize | LoopDepth | UseCount | StoresSince, _) => {
                Symbol::data(UNTYPED, self.fresh("count", Sort::Bits(64)))
            }
            (At, [Symbol::Value(pointer), Symbol::Atom(ty), distance]) => {
                let (own, bits) = self.bits(distance, state)?;
                let known = bits.literal().map(|bits| Expr::int(signed(bits as u64, own)));
                let distance = known.map_or_else(|| self.exact_distance(&bits.resize(64, true)), Ok)?;
                let first = self.pointee(pointer, ty.clone(), state)?;
                let place = Place { offset: first.offset.plus(&distance), ..first };
                self.provisos.push(Expr::unknown("located", &[pointer, ty, &distance], Sort::Bool));
                self.places.push(place.clone());
                Symbol::Place(place)
            }
            (At | Span, _) => {
                return Err(Halt::Outside(self.span.fault("`at` and `span` take a value that the function defines")));
            }
            (_, [Symbol::Place(place), rest @ ..]) => return self.about_place(function, place, rest, state),
            (_, [a, b]) => return self.arithmetic(function, a, b, state),
            _ => unreachable!("the checker has checked the kinds of the arguments"),
        }))
    }

    /// The contract is about every index. It is supposed of those that the known values hold.
    fn last_alike(&mut self, table: &Expr, first: &Symbol, state: &State) -> Step<Symbol> {
        let first = self.bits(first, state)?.1.resize(64, false);
        let last = Expr::unknown("last_alike", &[table, &first], Sort::Bits(32));
        let at_most = |a: &Expr, b: &Expr| a.compare(IntCC::UnsignedLessThanOrEqual, b).is_nonzero();
        let alike = self.names.iter().map(|value| state.bits(value, 32).resize(64, false)).map(|index| {
            let is_between = at_most(&first, &index) & at_most(&index, &last.resize(64, false));
            is_between.implies(destination(&arm(table, &index)).equals(&destination(&arm(table, &first))))
        });
        self.suppose(all(alike))?;
        Ok(Symbol::data(types::I32, last))
    }

    fn about_place(
        &mut self,
        function: Function,
        place: &Place,
        rest: &[Symbol],
        state: &State,
    ) -> Step<Option<Symbol>> {
        let (ty, distance) = match (function, rest) {
            (Function::Base, _) => {
                self.provisos.push(!place.is_slot.clone());
                return Ok(Some(Symbol::Value(place.root.clone())));
            }
            (Function::SlotOf, _) => {
                self.provisos.push(place.is_slot.clone());
                return Ok(Some(Symbol::Atom(place.root.clone())));
            }
            (Function::Offset, _) => return Ok(Some(Symbol::data(types::I64, self.offset_bits(place)?))),
            (Function::Memory, _) => {
                let is_readable = self.is_accessible(place, state, false);
                self.provisos.push(is_readable);
                return Ok(Some(Symbol::Data { ty: place.ty.clone(), bits: self.read(place, state)? }));
            }
            (Function::Part, [Symbol::Atom(ty), distance]) => {
                let (own, bits) = self.bits(distance, state)?;
                let known = bits.literal().map(|bits| Expr::int(signed(bits as u64, own)));
                (ty.clone(), known.unwrap_or_else(|| as_distance(&bits.resize(64, true))))
            }
            _ => {
                let half = defined!(self.settle_type(&place.ty)?.half_width().filter(|half| half.is_int()));
                let comes_first = self.simplest(&place.big_endian).equals(&(function == Function::High).into());
                (half.code(), comes_first.pick(&Expr::int(0), &Expr::int(half.bytes().into())))
            }
        };
        let part = Place { offset: place.offset.plus(&distance), size: Place::size_of(&ty), ty, ..place.clone() };
        let [least, most] = [-Location::MAX_OFFSET, Location::MAX_OFFSET].map(Expr::int);
        self.provisos.push(least.below(&part.offset) & part.offset.below(&most));
        self.places.push(part.clone());
        Ok(Some(Symbol::Place(part)))
    }

    /// [`as_distance`], which is spelled out for numbers as small as the copies that are worth expanding.
    pub(super) fn exact_distance(&mut self, bits: &Expr) -> Step<Expr> {
        const BITS: u32 = 9;
        let worth = |bit: u32| bits.slice(bit, 1).is_nonzero().pick(&Expr::int(1 << bit), &Expr::int(0));
        let sum = (0..BITS).fold(Expr::int(0), |sum, bit| sum.plus(&worth(bit)));
        self.suppose(bits.slice(BITS, 64 - BITS).is_nonzero() | as_distance(bits).equals(&sum))?;
        Ok(as_distance(bits))
    }

    /// An offset as 64 bits. They are tied to zero and to other offsets only within the reach of one access.
    fn offset_bits(&mut self, place: &Place) -> Step<Expr> {
        let bits_of = |offset: &Expr| Expr::unknown("offset_bits", &[offset], Sort::Bits(64));
        let (zero, bits) = (Expr::int(0), bits_of(&place.offset));
        let ties = self.measured.iter().chain([&zero]).flat_map(|other| (-15..16).map(move |gap| (other, gap))).map(
            |(other, gap)| {
                let sum = bits_of(other).apply(Operation::Add, &Expr::constant(gap as u128, 64));
                place.offset.equals(&other.plus(&Expr::int(gap))).implies(bits.equals(&sum))
            },
        );
        self.suppose(all(ties) & !bits_of(&zero).is_nonzero() & as_distance(&bits).equals(&place.offset))?;
        self.measured.push(place.offset.clone());
        Ok(bits)
    }

    fn fold(&mut self, opcode: &Expr, ty: &Expr, operands: &[Symbol], state: &State) -> Step<Option<Symbol>> {
        let (opcode, ty) = (self.settle(opcode, Opcode::all().iter().copied())?, self.settle_type(ty)?);
        if let (Opcode::F64const, [number]) = (opcode, operands) {
            let (own, bits) = self.bits(number, state)?;
            defined!((own == UNTYPED).then_some(()));
            let reason = "a float can only be made from a number that is written out";
            let bits = bits.literal().ok_or_else(|| Halt::Outside(self.span.fault(reason)))?;
            let bits = defined!(float_literal(bits as u64, ty));
            return Ok(Some(Symbol::data(ty, Expr::constant(bits.into(), ty.bits()))));
        }
        defined!(is_word(ty).then_some(()));
        let (types, bits): (Vec<_>, Vec<_>) =
            operands.iter().map(|each| self.bits(each, state)).collect::<Step<_>>()?;
        if matches!(types[..], [from] if reads_float(opcode, from, ty)) {
            return Ok(Some(Symbol::data(ty, bits[0].clone())));
        }
        let typing = defined!(typing::resolve(opcode, None, &types, Some(ty)));
        defined!((typing.results[..] == [ty] && typing.operands.iter().all(|ty| is_word(*ty))).then_some(()));
        let args: Vec<_> = bits.iter().zip(&typing.operands).map(|(bits, ty)| bits.resize(ty.bits(), false)).collect();
        let mut effect = defined!(modelled(opcode, None, ty.bits(), &args));
        self.provisos.push(effect.ending.is(0));
        Ok(Some(Symbol::data(ty, effect.results.remove(0))))
    }

    /// One bit: whether the condition holds. Values, unlike constants, can be compared as `i128` too.
    pub(super) fn compare(&mut self, code: &Expr, a: &Symbol, b: &Symbol, state: &State) -> Step<Option<Expr>> {
        let has_value = [a, b].iter().any(|side| !matches!(side, Symbol::Data { .. }));
        let ((a_type, a), (b_type, b)) = (self.bits(a, state)?, self.bits(b, state)?);
        let is_wide = has_value && [a_type, b_type].iter().all(|ty| [types::I128, UNTYPED].contains(ty));
        let width = width(defined!(common_type(a_type, b_type).or(is_wide.then_some(types::I128))));
        // Only a bare number is ever widened, and -1 must stay -1.
        let (a, b) = (a.resize(width, true), b.resize(width, true));
        Ok(Some(by_condition(code, |condition| a.compare(condition, &b))))
    }

    fn arithmetic(&mut self, function: Function, a: &Symbol, b: &Symbol, state: &State) -> Step<Option<Symbol>> {
        let ((a_type, a), (b_type, b)) = (self.bits(a, state)?, self.bits(b, state)?);
        let (operation, is_shift) = match function {
            Function::Add => (Operation::Add, false),
            Function::Subtract => (Operation::Sub, false),
            Function::Multiply => (Operation::Mul, false),
            Function::BitAnd => (Operation::And, false),
            Function::BitOr => (Operation::Or, false),
            Function::BitXor => (Operation::Xor, false),
            Function::ShiftLeft => (Operation::Shl, true),
            Function::ShiftRight => (Operation::Lshr, true),
            _ => return Err(Halt::Outside(self.span.fault(format!("`{}` has no contract", function.signature().0)))),
        };
        defined!(common_type(b_type, UNTYPED));
        let ty = defined!(common_type(a_type, if is_shift { UNTYPED } else { b_type }));
        let (a, mut b) = (a.resize(width(ty), false), b.resize(width(ty), false));
        if is_shift {
            b = b.apply(Operation::And, &Expr::constant((width(ty) - 1).into(), width(ty)));
        }
        Ok(Some(Symbol::data(ty, a.apply(operation, &b))))
    }

    /// Whether two things of one kind are the same. In a witness, values are compared `by_bits` and not by name.
    pub(super) fn same(&mut self, a: &Symbol, b: &Symbol, state: &State, by_bits: bool) -> Step<Expr> {
        match (a, b) {
            (Symbol::Place(a), Symbol::Place(b)) => return Ok(a.same(b)),
            (Symbol::Atom(a), Symbol::Atom(b)) => return Ok(self.simplest(a).equals(&self.simplest(b))),
            _ if !by_bits && let (Some(a), Some(b)) = (a.name(), b.name()) => return Ok(a.equals(b)),
            _ => {}
        }
        let ((a_type, a), (b_type, b)) = (self.bits(a, state)?, self.bits(b, state)?);
        let ty = if a_type == UNTYPED { b_type } else { a_type };
        Ok(match a_type == b_type {
            true => a.equals(&b),
            false if a_type != UNTYPED && b_type != UNTYPED => false.into(),
            false if is_word(ty) => a.resize(ty.bits(), false).equals(&b.resize(ty.bits(), false)),
            false if is_small_float(ty) => a.resize(64, false).equals(&b.resize(64, false)),
            false => !a.is_nonzero() & !b.is_nonzero(),
        })
    }

    pub(super) fn link_types(&mut self, a: &Symbol, b: &Symbol) -> Step {
        a.type_code().zip(b.type_code()).map_or(Ok(()), |(a, b)| self.link(&a, &b))
    }

    /// Supposes that two things are the same, which spares choosing their types apart.
    pub(super) fn unify(&mut self, a: &Symbol, b: &Symbol, state: &State, by_bits: bool) -> Step {
        let is_typed = |scenario: &Self, ty: &Expr| scenario.simplest(ty) != UNTYPED.code();
        match (a, b, a.type_code().zip(b.type_code())) {
            (Symbol::Atom(a), Symbol::Atom(b), _) => return self.link(a, b),
            (Symbol::Place(a), Symbol::Place(b), _) => {
                self.link(&a.ty, &b.ty)?;
                self.link(&a.big_endian, &b.big_endian)?;
            }
            (.., Some((a, b))) if is_typed(self, &a) && is_typed(self, &b) => self.link(&a, &b)?,
            _ => {}
        }
        let outer = std::mem::take(&mut self.provisos);
        let same = self.same(a, b, state, by_bits)?;
        let provisos = std::mem::replace(&mut self.provisos, outer);
        self.suppose(same & all(provisos))
    }
}

/// The signed number in 64 bits. Leaving it uninterpreted keeps addresses out of the bit-vector solver.
fn as_distance(bits: &Expr) -> Expr {
    Expr::unknown("distance", &[bits], Sort::Int)
}
