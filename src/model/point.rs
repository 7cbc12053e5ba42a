//! What the model keeps of each node's statement. The common fields have one place in all formats, so that the loops
//! over a function need not ask which format they are looking at.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{Inst, Opcode, TrapCode, Value};

use super::{Datum, NONE};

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
    /// The numbers of those values, which may have been replaced since. One alone is there twice, and none is [`NONE`].
    pub(super) operands: [u32; 2],
    /// The number of an instruction's first result, or the position of an edge's target.
    pub leads_to: u32,
    /// The block's position in reverse postorder. An edge is in the block that it leaves.
    pub block: u32,
    /// An edge's index in its branch, or an access's index in `Model::locations`.
    pub index: u32,
}

impl Point {
    /// The arity of the formats whose operands only the function has.
    pub(super) const UNLISTED: u8 = u8::MAX;

    pub(super) fn blank(inst: Inst, block: u32) -> Point {
        let (opcode, prefix) = (Opcode::Nop, Prefix::None);
        Point { inst, opcode, prefix, arity: 0, operands: [NONE; 2], leads_to: NONE, block, index: 0 }
    }

    /// Copies the fields of `data`, but for the trap flag of an access.
    #[inline(always)]
    pub(super) fn fill(&mut self, data: &Data) {
        let (one, two) = (|arg: Value| (1, [arg.as_u32(); 2]), |args: [Value; 2]| (2, args.map(Value::as_u32)));
        self.opcode = data.opcode();
        (self.arity, self.operands) = match *data {
            Data::UnaryImm { .. } | Data::StackAddr { .. } | Data::Jump { .. } => (0, [NONE; 2]),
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
            _ => (Point::UNLISTED, [NONE; 2]),
        };
    }

    #[inline(always)]
    pub(super) fn leading_operands(&self) -> Option<[Value; 2]> {
        (self.operands[0] != NONE).then(|| self.operands.map(Value::from_u32))
    }

    /// The first result, of an instruction that has one.
    #[inline(always)]
    pub fn result(&self) -> Value {
        Value::from_u32(self.leads_to)
    }

    /// The address operand of a load or store.
    #[inline(always)]
    pub fn address(&self) -> Value {
        Value::from_u32(self.operands[1])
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
