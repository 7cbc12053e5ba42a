//! The primitive functions. Their contracts are in the compiler's `builtins.rs`.

use cranelift_codegen::ir::condcodes::CondCode;
use cranelift_codegen::ir::{Inst, Type, types};

use super::primitives::{compare, unpack};
use crate::logic::Node;
use crate::model::semantics::{common_type, fold};
use crate::model::typing::is_supported;
use crate::model::{Datum, Root, UNTYPED, View, effects, is_word, signed, truncate};
use crate::plan::Function;

/// `loop_size` counts no further than so many blocks, which is more than anything would copy.
const LARGE_LOOP: usize = 256;

impl View<'_> {
    /// Nothing where the function is undefined.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn apply(self, function: Function, args: &[Datum], node: Node) -> Option<Datum> {
        use Function::*;
        let model = self.model;
        let constant = |index: usize| Some(unpack!(args[index], Constant(ty, bits)));
        let location = || Some(unpack!(args[0], Location(location)));
        let ty = |index: usize| Some(unpack!(args[index], Type(ty)));
        let condition = || Some(unpack!(args[0], Condition(condition)));
        let of_type = |ty: Type| (ty != UNTYPED && is_supported(ty)).then_some(Datum::Type(ty));
        let integer = |bits: u32| Type::int(bits as u16).map(Datum::Type);
        Some(match function {
            TypeOfValue => of_type(self.type_of(args[0])?)?,
            TypeOfConstant => of_type(constant(0)?.0)?,
            TypeOfLocation => Datum::Type(Some(location()?.ty).filter(|ty| *ty != UNTYPED)?),
            Bits => Datum::number(ty(0)?.bits().into()),
            Half => integer(ty(0)?.bits() / 2)?,
            Integer => integer(ty(0)?.bits())?,
            Zero => Datum::Constant(ty(0)?, 0),
            Base | SlotOf => match (location()?.root(), function) {
                (Root::Value(root), Base) => Datum::Value(model.current(root)),
                (Root::Slot(slot), SlotOf) => Datum::Slot(slot),
                _ => return None,
            },
            Offset => Datum::Constant(types::I64, i64::from(location()?.offset) as u64),
            Part => Datum::Location(location()?.part(ty(1)?, constant(2).map(|(ty, bits)| signed(bits, ty))?)?),
            At => {
                let distance = constant(2).map(|(ty, bits)| signed(bits, ty))?;
                Datum::Location(model.pointee(unpack!(args[0], Value(pointer)))?.part(ty(1)?, distance)?)
            }
            Span => Datum::Location(model.span(unpack!(args[0], Value(pointer)), constant(1)?.1.try_into().ok()?)?),
            Counterpart => Datum::Location(self.counterpart(
                location()?,
                unpack!(args[1], Location(from)),
                unpack!(args[2], Location(to)),
                node,
            )?),
            Contents => Datum::Constant(location()?.ty, self.contents(location()?)?),
            CalleeNamed => {
                let name = unpack!(args[0], Name(name)).0;
                Datum::Entity(
                    0,
                    self.func.dfg.ext_funcs.keys().find(|callee| model.is_named(self.func, *callee, name))?.as_u32(),
                )
            }
            Low | High => Datum::Location(location()?.half(function == High)?),
            Swapped => Datum::Condition(condition()?.swap_args()),
            Complement => Datum::Condition(condition()?.complement()),
            Unsigned => Datum::Condition(condition()?.unsigned()),
            FoldUnary | FoldBinary => {
                let operands = [constant(2)?, constant(args.len() - 1)?];
                let opcode = unpack!(args[0], Opcode(opcode));
                Datum::Constant(ty(1)?, fold(opcode, ty(1)?, &operands[..args.len() - 2])?)
            }
            Compare => Datum::Constant(types::I8, compare(args)?.into()),
            Arm => {
                let (branch, (_, index)) = (unpack!(args[0], Table(branch)), constant(1)?);
                let in_table = index < self.destinations(branch).len() as u64 - 1;
                Datum::Edge(branch, if in_table { index as u32 + 1 } else { 0 })
            }
            LastAlike => Datum::Constant(types::I32, self.last_alike(unpack!(args[0], Table(branch)), constant(1)?.1)),
            Size => Datum::Constant(types::I64, self.func.sized_stack_slots[unpack!(args[0], Slot(slot))].size.into()),
            Add | Subtract | Multiply | BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => {
                arithmetic(function, constant(0)?, constant(1)?)?
            }
            TargetSize | LoopSize if !model.traits(node).meets(effects::EDGE) => return None,
            TargetSize => Datum::number(model.target_of(node).size.into()),
            LoopSize => {
                let blocks = model.loops.blocks_of(model.point(node).target()).take(LARGE_LOOP);
                Datum::number(blocks.map(|block| u64::from(model.blocks[block].size)).sum())
            }
            LoopDepth => Datum::number(model.loops.depth(model.point(node).block).into()),
            UseCount => Datum::number(model.use_count(unpack!(args[0], Value(value))).into()),
            StoresSince => Datum::number(model.stores_since(unpack!(args[0], Location(location)), node)),
            Memory => return None,
        })
    }

    /// The type of something that can be an instruction's operand.
    #[inline(always)]
    pub(super) fn type_of(self, datum: Datum) -> Option<Type> {
        match datum {
            Datum::Value(value) => Some(self.model.type_of(value)),
            Datum::Constant(ty, _) | Datum::Fresh(ty, _) | Datum::Saved(ty, _) => Some(ty),
            _ => None,
        }
    }

    fn last_alike(self, branch: Inst, first: u64) -> u64 {
        let cases = self.destinations(branch).len() as u64 - 1;
        let edge = |index: u64| (branch, if index < cases { index as u32 + 1 } else { 0 });
        (first..cases).find(|index| !self.same_target(edge(first), edge(index + 1))).unwrap_or(u32::MAX.into())
    }
}

fn arithmetic(function: Function, (a_type, a): (Type, u64), (b_type, b): (Type, u64)) -> Option<Datum> {
    let is_shift = matches!(function, Function::ShiftLeft | Function::ShiftRight);
    let ty = if is_shift {
        common_type(a_type, UNTYPED).filter(|_| b_type == UNTYPED || is_word(b_type))?
    } else {
        common_type(a_type, b_type)?
    };
    let count = b % if ty == UNTYPED { 64 } else { ty.bits().into() };
    let bits = match function {
        Function::Add => a.wrapping_add(b),
        Function::Subtract => a.wrapping_sub(b),
        Function::Multiply => a.wrapping_mul(b),
        Function::BitAnd => a & b,
        Function::BitOr => a | b,
        Function::BitXor => a ^ b,
        Function::ShiftLeft => a << count,
        _ => a >> count,
    };
    Some(Datum::Constant(ty, truncate(bits, ty)))
}
