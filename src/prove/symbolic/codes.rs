//! The numbers that stand for types, opcodes, conditions and trap codes in queries.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, TrapCode, Type};

use crate::model::typing::TYPES;
use crate::prove::smt::Expr;

/// A statement's ending is zero if it goes on, a trap code if it traps, and this if it breaks a `notrap` promise.
pub(crate) const UNDEFINED: i64 = -1;

pub(crate) trait Coded: Copy {
    fn number(self) -> i64;

    fn code(self) -> Expr {
        Expr::int(self.number())
    }
}

impl Coded for bool {
    fn number(self) -> i64 {
        self.into()
    }

    fn code(self) -> Expr {
        self.into()
    }
}

impl Coded for Type {
    /// Zero for a bare number.
    fn number(self) -> i64 {
        TYPES.iter().position(|ty| *ty == self).map_or(0, |index| index as i64 + 1)
    }
}

impl Coded for Opcode {
    fn number(self) -> i64 {
        self as i64
    }
}

impl Coded for IntCC {
    fn number(self) -> i64 {
        self as i64
    }
}

impl Coded for FloatCC {
    fn number(self) -> i64 {
        self as i64
    }
}

impl Coded for Option<TrapCode> {
    /// Zero for `notrap`.
    fn number(self) -> i64 {
        self.map_or(0, |code| code.as_raw().get().into())
    }
}

/// What `each` gives for the condition that `code` stands for.
pub(super) fn by_condition(code: &Expr, mut each: impl FnMut(IntCC) -> Expr) -> Expr {
    let first = each(IntCC::all()[0]);
    IntCC::all()[1..].iter().fold(first, |other, condition| code.is(condition.number()).pick(&each(*condition), &other))
}
