//! One view of all instruction formats: an optional prefix, then operands in the order that CLIF writes them.

use cranelift_codegen::ir::instructions::{InstructionData, InstructionFormat};
use cranelift_codegen::ir::{Value, types};

use super::effects::{self, Traits};
use super::{Datum, Model, Point, View};

impl Model {
    /// The instruction whose first result is `value`, with its traits.
    #[inline(always)]
    pub fn definition(&self, value: Value) -> Option<(&Point, Traits)> {
        let def = self.def(value);
        let point = self.points.get(def as usize).filter(|_| self.sort_of(value) != effects::NO_SORT)?;
        match point.result == value.into() && self.sorts[def as usize] == self.sort_of(value) {
            true => Some((point, self.traits(def))),
            false => self.emitted_definition(value),
        }
    }

    /// A pure instruction that a rewrite has emitted may have no node of its own.
    #[cold]
    fn emitted_definition(&self, value: Value) -> Option<(&Point, Traits)> {
        let index = self.emitted.binary_search_by_key(&value, Point::result).ok()?;
        Some((&self.emitted[index], effects::of_opcode(self.emitted[index].opcode)))
    }
}

impl View<'_> {
    /// The operand at `index` of the instruction at `point`, which has this format.
    #[inline(always)]
    pub fn operand(self, point: &Point, format: InstructionFormat, index: usize) -> Option<Datum> {
        use InstructionFormat::*;
        match (format, index) {
            (Unary | Store | Brif | BranchTable | CondTrap, 0) | (Binary | IntCompare | FloatCompare, 0 | 1) => {
                Some(Datum::Value(self.model.current(point.operands[index])))
            }
            (Load, 0) | (Store, 1) => self.model.locations.get(point.location as usize).copied().map(Datum::Location),
            (Call, _) if let InstructionData::Call { func_ref, args, .. } = self.func.dfg.insts[point.inst] => {
                match index.checked_sub(1) {
                    None => Some(Datum::Entity(0, func_ref.as_u32())),
                    Some(index) => Some(Datum::Value(self.model.current(args.get(index, &self.func.dfg.value_lists)?))),
                }
            }
            (Jump, 0) => Some(Datum::Edge(point.inst, 0)),
            (Brif, 1 | 2) => Some(Datum::Edge(point.inst, index as u32 - 1)),
            (BranchTable, 1) => Some(Datum::Table(point.inst)),
            (UnaryImm, 0) => match self.func.dfg.insts[point.inst] {
                InstructionData::UnaryImm { imm, .. } => {
                    Some(Datum::Constant(self.model.type_of(point.result()), imm.bits() as u64))
                }
                _ => None,
            },
            (Unary | UnaryImm | Binary | IntCompare | FloatCompare | Load | Store | Jump | Brif | BranchTable, _) => {
                None
            }
            _ => self.rare_operand(point, index),
        }
    }

    fn rare_operand(self, point: &Point, index: usize) -> Option<Datum> {
        use InstructionData as Data;
        let (dfg, data) = (&self.func.dfg, &self.func.dfg.insts[point.inst]);
        let constant = |bits| Datum::Constant(self.model.type_of(point.result()), bits);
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
            Data::UnaryGlobalValue { global_value, .. } => Some(Datum::Entity(2, global_value.as_u32())),
            Data::UnaryConst { constant_handle, .. } => Some(Datum::Entity(3, constant_handle.as_u32())),
            Data::Shuffle { imm, .. } => Some(Datum::Entity(4, imm.as_u32())),
            Data::DynamicStackAddr { dynamic_stack_slot, .. } => Some(Datum::Entity(5, dynamic_stack_slot.as_u32())),
            _ => None,
        };
        let values = data.arguments(&dfg.value_lists).iter().map(|value| Datum::Value(self.model.current(*value)));
        first.into_iter().chain(values).chain(last).nth(index)
    }
}
