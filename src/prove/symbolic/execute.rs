//! What one typed instruction does in a state. Opcodes without a model are uninterpreted.

use cranelift_codegen::ir::{Opcode, Type};

use super::arithmetic::chooses_nan;
use super::{Class, Coded, Place, Scenario, State, Step, Symbol, UNDEFINED};
use crate::model::semantics::{self, Bits, evaluate};
use crate::model::{Datum, effects};
use crate::prove::smt::{Expr, Sort};

#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub opcode: Opcode,
    /// The condition or trap flag.
    pub prefix: Option<Expr>,
    /// As `model::shape` lists them.
    pub operands: Vec<Symbol>,
    pub results: Vec<Type>,
}

/// A statement whose effect is known exactly.
#[derive(Clone, Debug)]
pub(crate) enum Code {
    Operation(Operation),
    /// An unknown expression, by its name.
    Expression(Expr),
}

pub(crate) struct Effect {
    pub results: Vec<Expr>,
    pub ending: Expr,
    pub target: Option<Expr>,
    /// Addresses and bytes, which are written unless it traps.
    pub stored: Vec<(Expr, Expr)>,
}

impl Effect {
    pub(super) fn giving(results: Vec<Expr>) -> Effect {
        Effect { results, ending: Expr::int(0), target: None, stored: Vec::new() }
    }

    fn ending(ending: Expr) -> Effect {
        Effect { ending, ..Effect::giving(Vec::new()) }
    }

    fn going_to(edge: &Expr) -> Effect {
        Effect { target: Some(destination(edge)), ..Effect::giving(Vec::new()) }
    }
}

/// The block and arguments of an edge.
pub(super) fn destination(edge: &Expr) -> Expr {
    Expr::unknown("destination", &[edge], Sort::Int)
}

/// The edge that a jump table has for a 64-bit index.
pub(super) fn arm(table: &Expr, index: &Expr) -> Expr {
    Expr::unknown("arm", &[table, index], Sort::Int)
}

pub(super) fn slot_address(slot: &Expr, width: u32) -> Expr {
    Expr::unknown("slot_address", &[slot], Sort::Bits(64)).resize(width, false)
}

/// The three operands that an expression can have: whether it has each, and its name.
pub(super) fn operands_of(expression: &Expr) -> [(Expr, Expr); 3] {
    let part = |name, index, sort| Expr::unknown(format!("{name}{index}"), &[expression], sort);
    [0, 1, 2].map(|index| (part("has_operand", index, Sort::Bool), part("operand", index, Sort::Int)))
}

pub(super) fn can_trap(expression: &Expr) -> Expr {
    Expr::unknown("can_trap", &[expression], Sort::Bool)
}

/// The results of a scalar instruction, and the code with which it traps.
pub(super) fn modelled(opcode: Opcode, prefix: Option<Datum>, width: u32, args: &[Expr]) -> Option<Effect> {
    let outcome = evaluate(opcode, prefix, width, args)?;
    let ending =
        outcome.traps.iter().rfold(Expr::int(0), |later, (taken, code)| taken.select(&Some(*code).code(), &later));
    Some(Effect { ending, ..Effect::giving(outcome.results.into_vec()) })
}

impl Scenario<'_> {
    pub fn execute(&mut self, code: &Code, state: &State) -> Step<Effect> {
        let operation = match code {
            Code::Operation(operation) => operation,
            Code::Expression(expression) => return self.compute(expression, state),
        };
        let mut args = Vec::new();
        for operand in &operation.operands {
            match operand {
                Symbol::Place(place) => return self.access(operation, place, args.first(), state),
                Symbol::Atom(atom) => args.push(atom.clone()),
                _ => args.push(self.bits(operand, state)?.1),
            }
        }
        let (width, none) = (operation.results.first().map_or(0, |ty| ty.bits()), Expr::int(0));
        Ok(match (operation.opcode, &args[..]) {
            (Opcode::Jump, [edge]) => Effect::going_to(edge),
            (Opcode::Brif, [tested, yes, no]) => Effect::going_to(&tested.is_nonzero().pick(yes, no)),
            (Opcode::BrTable, [index, table]) => Effect::going_to(&arm(table, &index.resize(64, false))),
            (Opcode::Trap, [code]) => Effect::ending(code.clone()),
            (Opcode::Trapz, [tested, code]) => Effect::ending(tested.is_nonzero().pick(&none, code)),
            (Opcode::Trapnz, [tested, code]) => Effect::ending(tested.is_nonzero().pick(code, &none)),
            (Opcode::Iconst | Opcode::F16const | Opcode::F32const | Opcode::F64const | Opcode::Bitcast, [bits]) => {
                Effect::giving(vec![bits.resize(width, false)])
            }
            (Opcode::StackAddr, [slot, offset]) => {
                let offset = offset.resize(width, false);
                Effect::giving(vec![slot_address(slot, width).apply(semantics::Operation::Add, &offset)])
            }
            _ => {
                let from = operation.operands.first().and_then(|first| self.known_type(&first.type_code()?));
                let effect = from.map_or(Ok(None), |from| self.arithmetic_effect(operation, from, &args))?;
                effect.map_or_else(|| self.uninterpreted(operation, &args), Ok)?
            }
        })
    }

    /// Whether the statement after `state` can give `bits`, if it is float arithmetic and so has a choice.
    pub fn can_give(&mut self, code: Option<&Code>, state: &State, bits: &Expr) -> Step<Option<Expr>> {
        let code = code.or(self.statements[state.point.0].equivalent.as_ref()).cloned();
        let has_choice = |code: &Code| matches!(code, Code::Operation(operation) if chooses_nan(operation.opcode));
        let Some(code) = code.filter(has_choice) else { return Ok(None) };
        self.nans.preferred = Some(bits.clone());
        let effect = self.execute(&code, state)?;
        self.nans.preferred = None;
        Ok(Some(effect.results[0].equals(bits)))
    }

    fn operand_types(&self, operation: &Operation) -> Vec<Type> {
        operation.operands.iter().filter_map(|operand| self.known_type(&operand.type_code()?)).collect()
    }

    fn uninterpreted(&mut self, operation: &Operation, args: &[Expr]) -> Step<Effect> {
        let typed = self.operand_types(operation).first().map(|ty| format!(" on `{ty}`")).unwrap_or_default();
        self.ignore(self.span, &format!("the prover does not know what `{}` computes{typed}", operation.opcode));
        let types = self.operand_types(operation).into_iter().chain(operation.results.iter().copied());
        let name = types.fold(format!("clif.{}", operation.opcode), |name, ty| format!("{name}.{ty}"));
        let name = args.iter().fold(name, |name, arg| match arg.sort() {
            Sort::Bits(width) => format!("{name}.{width}"),
            _ => name,
        });
        let args: Vec<_> = operation.prefix.iter().chain(args).collect();
        let is_function = !args.is_empty()
            && (effects::of_opcode(operation.opcode).meets(effects::EXPRESSION) || operation.results.len() > 1);
        let mut result = |(index, ty): (usize, &Type)| match is_function {
            true => Expr::unknown(format!("{name}.result{index}"), &args, Sort::Bits(ty.bits())),
            false => self.fresh("result", Sort::Bits(ty.bits())),
        };
        let mut effect = Effect::giving(operation.results.iter().enumerate().map(&mut result).collect());
        if Class::of(operation.opcode) != Class::Pure {
            effect.ending = Expr::unknown(format!("{name}.ending"), &args, Sort::Int);
            self.suppose(Expr::int(0).at_most(&effect.ending))?;
        }
        Ok(effect)
    }

    fn compute(&mut self, expression: &Expr, state: &State) -> Step<Effect> {
        let width = self.settle_type(&Symbol::type_of_expression(expression))?.bits();
        let [a, b, c] = operands_of(expression).map(|(has, value)| has.pick(&state.content(&value), &Expr::int(0)));
        let result = Expr::unknown(format!("computes{width}"), &[expression, &a, &b, &c], Sort::Bits(width));
        let ending = Expr::unknown("computing_ends", &[expression, &a, &b, &c], Sort::Int);
        self.suppose(Expr::int(0).at_most(&ending))?;
        Ok(Effect { ending: can_trap(expression).pick(&ending, &Expr::int(0)), ..Effect::giving(vec![result]) })
    }

    fn access(&mut self, operation: &Operation, place: &Place, value: Option<&Expr>, state: &State) -> Step<Effect> {
        use Opcode::*;
        let flag = operation.prefix.as_ref().expect("an access has a trap flag");
        let fault = flag.is(0).pick(&Expr::int(UNDEFINED), flag);
        let mut effect = Effect::ending(self.is_accessible(place, state, value.is_some()).pick(&Expr::int(0), &fault));
        let ty = self.settle_type(&place.ty)?;
        if !self.follows_bytes {
            effect.results.extend(operation.results.iter().map(|ty| self.fresh("loaded", Sort::Bits(ty.bits()))));
        } else if let Some(value) = value {
            let bits = self.in_byte_order(&value.resize(ty.bits(), false), place)?;
            let bytes = (0..ty.bytes()).map(|index| bits.slice(8 * index, 8));
            effect.stored = self.addresses(place, state)?.into_iter().zip(bytes).collect();
        } else {
            let is_signed = matches!(operation.opcode, Sload8 | Sload16 | Sload32 | Sload8x8 | Sload16x4 | Sload32x2);
            let (bits, wide) = (self.read(place, state)?, operation.results[0].lane_bits());
            let lane = |index| bits.slice(index * ty.lane_bits(), ty.lane_bits()).resize(wide, is_signed);
            let is_plain = operation.opcode == Load;
            effect.results.push(if is_plain { bits.clone() } else { Expr::join((0..ty.lane_count()).map(lane)) });
        }
        Ok(effect)
    }
}
