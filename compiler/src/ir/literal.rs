//! The kinds of things that variables range over, and those that a rule can write out.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use super::Opcode;

/// What a variable ranges over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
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
    /// The name of a callee, such as `%Memcpy`.
    Name,
}

/// The types that rules can match.
pub const TYPES: [&str; 25] = [
    "i8", "i16", "i32", "i64", "i128", "f16", "f32", "f64", "f128", "i8x16", "i16x8", "i32x4", "i64x2", "f16x8",
    "f32x4", "f64x2", "i8x8", "i16x4", "i32x2", "f16x4", "f32x2", "i8x4", "i16x2", "f16x2", "i8x2",
];
pub const CONDITIONS: [&str; 10] = ["eq", "ne", "slt", "sge", "sgt", "sle", "ult", "uge", "ugt", "ule"];
pub const FLOAT_CONDITIONS: [&str; 14] =
    ["ord", "uno", "eq", "ne", "one", "ueq", "lt", "le", "gt", "ge", "ult", "ule", "ugt", "uge"];
/// The trap codes that Cranelift reserves.
pub const TRAPS: [&str; 5] = ["stk_ovf", "heap_oob", "int_ovf", "int_divz", "bad_toint"];
const LAST_USER_TRAP: u8 = u8::MAX - TRAPS.len() as u8;

/// A word or number in a rule. Types, conditions and reserved traps are indexes into the lists above.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Literal {
    /// It takes the type of what it meets.
    Number(u64),
    Type(u8),
    Opcode(Opcode),
    Condition(u8),
    FloatCondition(u8),
    Trap(Trap),
    Name(Name),
    Onward(Onward),
}

/// An arm of an emitted `brif` that stays inside the right side. Such a branch is a *shortcut*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Onward {
    /// `next`: to the following step.
    Next,
    /// `done`: past all the steps that follow.
    Done,
}

/// A callee's name, without its `%`. It is one word long, so that it fits wherever a constant does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(pub &'static &'static str);

impl Name {
    /// Each distinct name is kept for the life of the process.
    pub fn new(written: &str) -> Name {
        static KNOWN: Mutex<BTreeSet<&'static &'static str>> = Mutex::new(BTreeSet::new());
        let (name, mut known) = (written.trim_start_matches('%'), KNOWN.lock().unwrap_or_else(PoisonError::into_inner));
        let kept = known.iter().copied().find(|known| **known == name);
        let kept = kept.unwrap_or_else(|| Box::leak(Box::new(&*name.to_owned().leak())));
        known.insert(kept);
        Name(kept)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "%{}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// `notrap`
    Never,
    Reserved(u8),
    User(u8),
}

impl Literal {
    /// The literal of this kind that `word` spells.
    pub fn parse(word: &str, kind: Kind) -> Option<Literal> {
        let among = |words: &[&str]| words.iter().position(|known| *known == word).map(|index| index as u8);
        let user = || word.strip_prefix("user")?.parse().ok().filter(|code| (1..=LAST_USER_TRAP).contains(code));
        match kind {
            Kind::Type => among(&TYPES).map(Literal::Type),
            Kind::Opcode => Opcode::named(word).map(Literal::Opcode),
            Kind::Condition => among(&CONDITIONS).map(Literal::Condition),
            Kind::FloatCondition => among(&FLOAT_CONDITIONS).map(Literal::FloatCondition),
            Kind::Trap if word == "notrap" => Some(Literal::Trap(Trap::Never)),
            Kind::Trap => among(&TRAPS).map(Trap::Reserved).or_else(|| user().map(Trap::User)).map(Literal::Trap),
            _ => None,
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Literal::Number(_) => Kind::Constant,
            Literal::Type(_) => Kind::Type,
            Literal::Opcode(_) => Kind::Opcode,
            Literal::Condition(_) => Kind::Condition,
            Literal::FloatCondition(_) => Kind::FloatCondition,
            Literal::Trap(_) => Kind::Trap,
            Literal::Name(_) => Kind::Name,
            Literal::Onward(_) => Kind::Edge,
        }
    }
}

impl Kind {
    /// The words that spell its literals, but for the numbered trap codes.
    pub fn words(self) -> Vec<&'static str> {
        match self {
            Kind::Type => TYPES.into(),
            Kind::Opcode => Opcode::ALL.iter().map(|opcode| opcode.name()).collect(),
            Kind::Condition => CONDITIONS.into(),
            Kind::FloatCondition => FLOAT_CONDITIONS.into(),
            Kind::Trap => [&TRAPS[..], &["notrap"]].concat(),
            _ => Vec::new(),
        }
    }

    pub fn article(self) -> &'static str {
        match self {
            Kind::Value => "a value",
            Kind::Constant => "a constant",
            Kind::Type => "a type",
            Kind::Opcode => "an opcode",
            Kind::Condition => "an integer condition",
            Kind::FloatCondition => "a float condition",
            Kind::Trap => "a trap code",
            Kind::Location => "a location",
            Kind::Expression => "an expression",
            Kind::Node => "a node",
            Kind::Edge => "a branch target",
            Kind::Table => "a jump table",
            Kind::Slot => "a stack slot",
            Kind::Entity => "a callee or other entity",
            Kind::Name => "a name such as `%Memcpy`",
        }
    }
}
