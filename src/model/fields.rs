//! One view of all instruction formats: an optional prefix, then operands in the order that CLIF writes them.

use cranelift_codegen::ir::instructions::{InstructionData, InstructionFormat};
use cranelift_codegen::ir::{Inst, Opcode, types};

use super::{Datum, View, effects};
use crate::logic::Node;

/// What a variable ranges over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Value,
    Constant,
    Type,
    Opcode,
    Condition,
    FloatCondition,
    Trap,
    Location,
    Expression,
    Node,
    Edge,
    Table,
    Slot,
    Entity,
}

/// How the instructions of one format are written in rules.
pub(crate) struct Shape {
    /// The condition or trap flag before the operands.
    pub prefix: Option<Kind>,
    pub operands: &'static [Kind],
    /// Any number of values follow.
    pub variadic: bool,
    /// Rewrites can emit it.
    pub emittable: bool,
}

pub(crate) fn shape(opcode: Opcode) -> Shape {
    use InstructionFormat as Format;
    use Kind::*;
    let format = opcode.format();
    let operands: &[Kind] = match format {
        Format::NullAry | Format::MultiAry | Format::ExceptionHandlerAddress => &[],
        Format::Unary | Format::LoadNoOffset => &[Value],
        Format::Binary | Format::IntCompare | Format::FloatCompare => &[Value, Value],
        Format::AtomicRmw | Format::StoreNoOffset => &[Value, Value],
        Format::Ternary | Format::AtomicCas => &[Value, Value, Value],
        Format::UnaryImm | Format::UnaryIeee16 | Format::UnaryIeee32 | Format::UnaryIeee64 => &[Constant],
        Format::BinaryImm8 => &[Value, Constant],
        Format::TernaryImm8 => &[Value, Value, Constant],
        Format::Shuffle => &[Value, Value, Entity],
        Format::Load => &[Location],
        Format::Store => &[Value, Location],
        Format::StackAddr => &[Slot, Constant],
        Format::Trap => &[Trap],
        Format::CondTrap => &[Value, Trap],
        Format::IntAddTrap => &[Value, Value, Trap],
        Format::Jump => &[Edge],
        Format::Brif => &[Value, Edge, Edge],
        Format::BranchTable => &[Value, Table],
        Format::Call | Format::CallIndirect | Format::TryCall | Format::TryCallIndirect => &[Entity],
        Format::FuncAddr | Format::UnaryConst | Format::UnaryGlobalValue | Format::DynamicStackAddr => &[Entity],
    };
    let prefix = match format {
        Format::IntCompare => Some(Condition),
        Format::FloatCompare => Some(FloatCondition),
        Format::Load | Format::Store => Some(Trap),
        _ => None,
    };
    let traits = effects::of_opcode(opcode);
    let is_plain = traits & (effects::CLOBBERS | effects::RETURN) == 0 && !operands.contains(&Entity);
    Shape {
        prefix,
        operands,
        variadic: format == Format::MultiAry || opcode.is_call() && format != Format::Ternary,
        emittable: is_plain && !operands.is_empty() && !operands.contains(&Table),
    }
}

impl View<'_> {
    /// The condition or trap flag of `inst`, which is at `node`.
    #[inline]
    pub fn prefix(self, inst: Inst, node: Node) -> Option<Datum> {
        match self.func.dfg.insts[inst] {
            InstructionData::IntCompare { cond, .. } => Some(Datum::Condition(cond)),
            InstructionData::FloatCompare { cond, .. } => Some(Datum::FloatCondition(cond)),
            InstructionData::Load { flags, .. } | InstructionData::Store { flags, .. } => {
                let may_trap = self.model.traits(node) & effects::MAY_TRAP != 0;
                Some(Datum::Trap(self.func.dfg.mem_flags[flags].trap_code().filter(|_| may_trap)))
            }
            _ => None,
        }
    }

    /// Gives each operand of `inst`, which is at `node`, to `visit`, until that says no.
    #[inline]
    pub fn all_operands(self, inst: Inst, node: Node, mut visit: impl FnMut(Datum) -> bool) -> bool {
        use InstructionData as Data;
        let dfg = &self.func.dfg;
        let data = &dfg.insts[inst];
        let value = |value| Datum::Value(self.model.current(value));
        let constant = |bits| Datum::Constant(dfg.value_type(dfg.first_result(inst)), bits);
        let location = || Datum::Location(self.model.access(node));
        let first = match *data {
            Data::UnaryImm { imm, .. } => return visit(constant(imm.bits() as u64)),
            Data::Unary { arg, .. } => return visit(value(arg)),
            Data::Binary { args, .. } | Data::IntCompare { args, .. } => {
                return visit(value(args[0])) && visit(value(args[1]));
            }
            Data::Load { .. } => return visit(location()),
            Data::Store { args, .. } => return visit(value(args[0])) && visit(location()),
            Data::Brif { arg, .. } => {
                return visit(value(arg)) && visit(Datum::Edge(inst, 0)) && visit(Datum::Edge(inst, 1));
            }
            Data::Call { func_ref, .. } | Data::TryCall { func_ref, .. } | Data::FuncAddr { func_ref, .. } => {
                Some(Datum::Entity(0, func_ref.as_u32()))
            }
            Data::CallIndirect { sig_ref, .. } => Some(Datum::Entity(1, sig_ref.as_u32())),
            Data::TryCallIndirect { exception, .. } => {
                Some(Datum::Entity(1, dfg.exception_tables[exception].signature().as_u32()))
            }
            Data::StackAddr { stack_slot, .. } => Some(Datum::Slot(stack_slot)),
            _ => None,
        };
        let last = match *data {
            Data::UnaryIeee16 { imm, .. } => Some(constant(imm.bits().into())),
            Data::UnaryIeee32 { imm, .. } => Some(constant(imm.bits().into())),
            Data::UnaryIeee64 { imm, .. } => Some(constant(imm.bits())),
            Data::BinaryImm8 { imm, .. } | Data::TernaryImm8 { imm, .. } => {
                Some(Datum::Constant(types::I8, imm.into()))
            }
            Data::StackAddr { offset, .. } => Some(Datum::Constant(types::I64, i64::from(offset) as u64)),
            Data::Trap { code, .. } | Data::CondTrap { code, .. } | Data::IntAddTrap { code, .. } => {
                Some(Datum::Trap(Some(code)))
            }
            Data::Jump { .. } => Some(Datum::Edge(inst, 0)),
            Data::BranchTable { .. } => Some(Datum::Table(inst)),
            Data::UnaryGlobalValue { global_value, .. } => Some(Datum::Entity(2, global_value.as_u32())),
            Data::UnaryConst { constant_handle, .. } => Some(Datum::Entity(3, constant_handle.as_u32())),
            Data::Shuffle { imm, .. } => Some(Datum::Entity(4, imm.as_u32())),
            Data::DynamicStackAddr { dynamic_stack_slot, .. } => Some(Datum::Entity(5, dynamic_stack_slot.as_u32())),
            _ => None,
        };
        let values = data.arguments(&dfg.value_lists).iter().copied().map(value);
        first.into_iter().chain(values).chain(last).all(visit)
    }
}
