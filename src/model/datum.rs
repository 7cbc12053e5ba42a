//! What a rule's variable can stand for.

use std::fmt;
use std::hash::BuildHasher;

use clif_rules_compiler::ir::{Name, Onward};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Inst, Opcode, StackSlot, TrapCode, Type, Value};
use rustc_hash::FxBuildHasher;

use super::Location;
use super::typing::{UNTYPED, is_small_float, is_word, signed, truncate};
use crate::logic::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Datum {
    Value(Value),
    /// Zero-extended bits. A number written in a rule has the type [`UNTYPED`] and adapts to what it meets.
    Constant(Type, u64),
    Type(Type),
    Opcode(Opcode),
    Condition(IntCC),
    FloatCondition(FloatCC),
    /// `None` is `notrap`.
    Trap(Option<TrapCode>),
    Location(Location),
    /// An operation on its operands, named by the first instruction that computes it.
    Expression(Inst),
    Node(Node),
    /// A branch and the index of one of its destinations.
    Edge(Inst, u32),
    /// An arm of a shortcut that a rewrite is about to emit.
    Onward(Onward),
    /// The destinations of a `br_table`.
    Table(Inst),
    Slot(StackSlot),
    /// A callee, signature or other entity that rules can only compare: its prefix in CLIF, and its number.
    Entity(u8, u32),
    Name(Name),
    /// The result of an instruction that a rewrite is about to emit.
    Fresh(Type, u32),
    /// The contents of a temporary.
    Saved(Type, u32),
}

/// The prefixes that [`Datum::Entity`] refers to.
pub(super) const ENTITIES: [&str; 6] = ["fn", "sig", "gv", "const", "imm", "dss"];

impl Datum {
    pub const NOTHING: Datum = Datum::Trap(None);

    pub fn number(number: u64) -> Datum {
        Datum::Constant(UNTYPED, number)
    }

    /// Equality in which a number equals the integer constants that it is short for, and the floats with its bits.
    ///
    /// Where the kind of `self` is known, it comes down to one arm.
    #[inline(always)]
    pub fn same(self, other: Datum) -> bool {
        use Datum::*;
        match self {
            Value(own) => matches!(other, Value(other) if own == other),
            Type(own) => matches!(other, Type(other) if own == other),
            Opcode(own) => matches!(other, Opcode(other) if own == other),
            Condition(own) => matches!(other, Condition(other) if own == other),
            Trap(own) => matches!(other, Trap(other) if own == other),
            Location(own) => matches!(other, Location(other) if own == other),
            Constant(ty, bits) => {
                matches!(other, Constant(other_ty, other) if same_constant((ty, bits), (other_ty, other)))
            }
            _ => self == other,
        }
    }

    /// Differs for most data of one kind.
    #[inline(always)]
    pub fn fingerprint(&self) -> u64 {
        match *self {
            Datum::Value(value) => value.as_u32().into(),
            Datum::Location(location) => FxBuildHasher.hash_one(location),
            _ => self.rare_fingerprint(),
        }
    }

    #[inline(never)]
    fn rare_fingerprint(&self) -> u64 {
        FxBuildHasher.hash_one(self)
    }
}

#[inline]
fn same_constant(a: (Type, u64), b: (Type, u64)) -> bool {
    match (a, b) {
        ((UNTYPED, number), (ty, bits)) | ((ty, bits), (UNTYPED, number)) => match is_word(ty) {
            true => truncate(number, ty) == bits,
            false => number == bits && (ty == UNTYPED || bits == 0 || is_small_float(ty)),
        },
        _ => a == b,
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Datum::Value(value) => write!(f, "{value}"),
            Datum::Constant(ty, bits) if ty == UNTYPED || ty.is_int() => write!(f, "{}", signed(bits, ty)),
            Datum::Constant(_, bits) => write!(f, "{bits:#x}"),
            Datum::Type(ty) => write!(f, "{ty}"),
            Datum::Opcode(opcode) => write!(f, "{opcode}"),
            Datum::Condition(condition) => write!(f, "{condition}"),
            Datum::FloatCondition(condition) => write!(f, "{condition}"),
            Datum::Trap(Some(code)) => write!(f, "{code}"),
            Datum::Trap(None) => write!(f, "notrap"),
            Datum::Location(location) => write!(f, "{location}"),
            Datum::Expression(inst) | Datum::Table(inst) => write!(f, "{inst}"),
            Datum::Node(node) => write!(f, "node{node}"),
            Datum::Onward(Onward::Next) => f.write_str("next"),
            Datum::Onward(Onward::Done) => f.write_str("done"),
            Datum::Edge(_, index) => write!(f, "edge{index}"),
            Datum::Name(name) => write!(f, "{name}"),
            Datum::Slot(slot) => write!(f, "{slot}"),
            Datum::Entity(prefix, number) => write!(f, "{}{number}", ENTITIES[usize::from(prefix)]),
            Datum::Fresh(_, number) | Datum::Saved(_, number) => write!(f, "new{number}"),
        }
    }
}
