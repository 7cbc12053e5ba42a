//! One view of all instruction formats: an optional prefix, then operands in the order that CLIF writes them.

use cranelift_codegen::ir::instructions::{InstructionData, InstructionFormat};
use cranelift_codegen::ir::{Function, Opcode, Value, types};

use super::effects::{self, Traits};
use super::{Datum, Model, NONE, Point, View};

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
    use Kind::{Condition, Constant, Edge, Entity, FloatCondition, Location, Slot, Table, Trap, Value};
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

impl Model {
    /// The instruction whose first result is `value`, if it has the opcode `sort`.
    #[inline]
    pub fn definition(&self, func: &Function, value: Value, sort: u8) -> Option<Point> {
        let def = Some(self.def(value)).filter(|def| *def != NONE && self.sort_of(value) == sort)?;
        let point = self
            .points
            .get(def as usize)
            .filter(|point| point.leads_to == value.as_u32() && point.data.opcode() as u8 == sort);
        point.copied().or_else(|| {
            // A pure instruction that a rewrite has emitted may have no node of its own.
            let inst = func.dfg.value_def(value).inst()?;
            Some(Point { inst, data: func.dfg.insts[inst], leads_to: value.as_u32(), block: NONE, index: NONE })
        })
    }
}

impl View<'_> {
    /// The condition or trap flag of the instruction at `point`, which has these traits.
    #[inline]
    pub fn prefix(self, point: &Point, traits: Traits) -> Option<Datum> {
        match point.data {
            InstructionData::IntCompare { cond, .. } => Some(Datum::Condition(cond)),
            InstructionData::FloatCompare { cond, .. } => Some(Datum::FloatCondition(cond)),
            InstructionData::Load { flags, .. } | InstructionData::Store { flags, .. } => Some(Datum::Trap(
                (traits & effects::MAY_TRAP != 0).then(|| self.func.dfg.mem_flags[flags].trap_code()).flatten(),
            )),
            _ => None,
        }
    }

    /// Gives each operand of the instruction at `point` to `visit`, until that says no.
    #[inline(always)]
    pub fn all_operands(self, point: &Point, mut visit: impl FnMut(Datum) -> bool) -> bool {
        use InstructionData as Data;
        let value = |value| Datum::Value(self.model.current(value));
        let location = || Datum::Location(self.model.locations[point.index as usize]);
        match point.data {
            Data::UnaryImm { imm, .. } => {
                visit(Datum::Constant(self.model.type_of(Value::from_u32(point.leads_to)), imm.bits() as u64))
            }
            Data::Unary { arg, .. } => visit(value(arg)),
            Data::Binary { args, .. } | Data::IntCompare { args, .. } => visit(value(args[0])) && visit(value(args[1])),
            Data::Load { .. } => visit(location()),
            Data::Store { args, .. } => visit(value(args[0])) && visit(location()),
            Data::Brif { arg, .. } => {
                visit(value(arg)) && visit(Datum::Edge(point.inst, 0)) && visit(Datum::Edge(point.inst, 1))
            }
            _ => self.all_rare_operands(point, &mut visit),
        }
    }

    fn all_rare_operands(self, point: &Point, visit: &mut dyn FnMut(Datum) -> bool) -> bool {
        use InstructionData as Data;
        let (dfg, data, inst) = (&self.func.dfg, &point.data, point.inst);
        let value = |value| Datum::Value(self.model.current(value));
        let constant = |bits| Datum::Constant(self.model.type_of(Value::from_u32(point.leads_to)), bits);
        let first = match *data {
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
