//! What the model keeps of each node's statement. The common fields have one place in all formats, so that the loops
//! over a function need not ask which format they are looking at.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{Inst, Opcode, TrapCode, Value};
use cranelift_codegen::packed_option::{PackedOption, ReservedValue};

use super::{Datum, Position};

/// The condition or trap flag before the operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Prefix {
    None,
    Condition(IntCC),
    FloatCondition(FloatCC),
    Trap(Option<TrapCode>),
}

/// An edge has the fields of its branch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    /// Meaningless at the nodes that are neither instructions nor edges.
    pub inst: Inst,
    pub opcode: Opcode,
    pub(super) prefix: Prefix,
    /// How many values it reads, not counting its edges' arguments, if `operands` has them all.
    pub(super) arity: u8,
    /// Those values, which may have been replaced since. One alone is there twice.
    pub(super) operands: [Value; 2],
    /// An instruction's first result.
    pub(super) result: PackedOption<Value>,
    /// An edge is in the block that it leaves.
    pub block: Position,
    /// Where an edge leads.
    pub(super) target: PackedOption<Position>,
    /// An edge's index in its branch.
    pub edge: u32,
    /// An access's index in `Model::locations`.
    pub(super) location: u32,
}

impl Point {
    /// The arity of the formats whose operands only the function has.
    pub(super) const UNLISTED: u8 = u8::MAX;

    pub(super) fn blank(inst: Inst, block: Position) -> Point {
        let (opcode, prefix, operands) = (Opcode::Nop, Prefix::None, [Value::reserved_value(); 2]);
        Point {
            inst,
            opcode,
            prefix,
            arity: 0,
            operands,
            result: None.into(),
            block,
            target: None.into(),
            edge: 0,
            location: u32::MAX,
        }
    }

    /// Copies the fields of `data`, but for the trap flag of an access.
    #[inline(always)]
    pub(super) fn fill(&mut self, data: &Data) {
        let (one, two, none) = (|arg: Value| (1, [arg; 2]), |args| (2, args), [Value::reserved_value(); 2]);
        self.opcode = data.opcode();
        (self.arity, self.operands) = match *data {
            Data::UnaryImm { .. } | Data::StackAddr { .. } | Data::Jump { .. } => (0, none),
            Data::Unary { arg, .. } | Data::Load { arg, .. } | Data::CondTrap { arg, .. } => one(arg),
            Data::Brif { arg, .. } | Data::BranchTable { arg, .. } => one(arg),
            Data::Binary { args, .. } | Data::Store { args, .. } => two(args),
            Data::IntCompare { args, cond, .. } => {
                self.prefix = Prefix::Condition(cond);
                two(args)
            }
            Data::FloatCompare { args, cond, .. } => {
                self.prefix = Prefix::FloatCondition(cond);
                two(args)
            }
            _ => (Point::UNLISTED, none),
        };
    }

    #[inline(always)]
    pub(super) fn leading_operands(&self) -> Option<[Value; 2]> {
        (!self.operands[0].is_reserved_value()).then_some(self.operands)
    }

    /// The first result, of an instruction that has one.
    #[inline(always)]
    pub fn result(&self) -> Value {
        self.result.unwrap()
    }

    /// Where an edge leads.
    #[inline(always)]
    pub fn target(&self) -> Position {
        self.target.unwrap()
    }

    /// The address operand of a load or store.
    #[inline(always)]
    pub fn address(&self) -> Value {
        self.operands[1]
    }

    #[inline(always)]
    pub fn prefix(&self) -> Option<Datum> {
        match self.prefix {
            Prefix::None => None,
            Prefix::Condition(condition) => Some(Datum::Condition(condition)),
            Prefix::FloatCondition(condition) => Some(Datum::FloatCondition(condition)),
            Prefix::Trap(code) => Some(Datum::Trap(code)),
        }
    }
}
