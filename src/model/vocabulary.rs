//! Translates between the words of rules, which suit any release of Cranelift, and this release's own types.

use clif_rules_compiler::ir::{self, Literal, Shape, Trap};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, TrapCode};

use super::Datum;
use super::typing::TYPES;

macro_rules! translations {
    ($($format:ident $effect:ident $results:literal: $($name:ident)*;)*) => {
        #[inline(always)]
        pub(crate) fn opcode(named: ir::Opcode) -> Opcode {
            match named {
                $($(ir::Opcode::$name => Opcode::$name,)*)*
            }
        }

        /// Nothing for an opcode that only later releases have.
        #[inline]
        pub(crate) fn named(opcode: Opcode) -> Option<ir::Opcode> {
            match Some(opcode) {
                $($(Some(Opcode::$name) => Some(ir::Opcode::$name),)*)*
                _ => None,
            }
        }
    };
}

clif_rules_compiler::with_opcodes!(translations);

const CONDITIONS: [IntCC; ir::CONDITIONS.len()] = {
    use IntCC::*;
    [
        Equal,
        NotEqual,
        SignedLessThan,
        SignedGreaterThanOrEqual,
        SignedGreaterThan,
        SignedLessThanOrEqual,
        UnsignedLessThan,
        UnsignedGreaterThanOrEqual,
        UnsignedGreaterThan,
        UnsignedLessThanOrEqual,
    ]
};

const TRAPS: [TrapCode; ir::TRAPS.len()] = [
    TrapCode::STACK_OVERFLOW,
    TrapCode::HEAP_OUT_OF_BOUNDS,
    TrapCode::INTEGER_OVERFLOW,
    TrapCode::INTEGER_DIVISION_BY_ZERO,
    TrapCode::BAD_CONVERSION_TO_INTEGER,
];

#[inline]
pub(crate) fn shape(opcode: Opcode) -> Shape {
    named(opcode).map_or(Shape::UNKNOWN, ir::Opcode::shape)
}

impl From<Literal> for Datum {
    #[inline(always)]
    fn from(literal: Literal) -> Datum {
        match literal {
            Literal::Number(number) => Datum::number(number),
            Literal::Type(index) => Datum::Type(TYPES[usize::from(index)]),
            Literal::Opcode(named) => Datum::Opcode(opcode(named)),
            Literal::Condition(index) => Datum::Condition(CONDITIONS[usize::from(index)]),
            Literal::FloatCondition(index) => Datum::FloatCondition(FloatCC::all()[usize::from(index)]),
            Literal::Name(name) => Datum::Name(name),
            Literal::Onward(arm) => Datum::Onward(arm),
            Literal::Trap(Trap::Never) => Datum::Trap(None),
            Literal::Trap(Trap::Reserved(index)) => Datum::Trap(Some(TRAPS[usize::from(index)])),
            Literal::Trap(Trap::User(code)) => Datum::Trap(Some(TrapCode::unwrap_user(code))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Kind;
    use crate::model::effects::*;

    #[test]
    fn each_word_means_what_cranelift_reads_it_as() {
        for kind in [Kind::Type, Kind::Opcode, Kind::Condition, Kind::FloatCondition, Kind::Trap] {
            let numbered = ["user1", "user250"].into_iter().filter(|_| kind == Kind::Trap);
            for word in kind.words().into_iter().chain(numbered) {
                assert_eq!(Datum::from(Literal::parse(word, kind).unwrap()).to_string(), word);
            }
        }
        assert_eq!(TrapCode::non_user_traps().len(), TRAPS.len());
    }

    #[test]
    fn the_table_of_opcodes_agrees_with_cranelift() {
        for &named in ir::Opcode::ALL {
            let (own, traits) = (opcode(named), named.traits());
            assert_eq!(format!("{:?}", named.format()), format!("{:?}", own.format()), "{named}");
            assert_eq!(named.results(), own.constraints().num_fixed_results(), "{named}");
            assert_eq!((named.is_call(), named.is_terminator()), (own.is_call(), own.is_terminator()), "{named}");
            let is_barrier = own.is_call() || own.other_side_effects();
            assert_eq!(traits.meets(CLOBBERS), is_barrier, "{named}");
            if !is_barrier {
                let effects = [LOAD, STORE, MAY_TRAP, JUMP | BRANCH, RETURN].map(|class| traits.meets(class));
                let declared = [own.can_load(), own.can_store(), own.can_trap(), own.is_branch(), own.is_return()];
                assert_eq!((effects, traits.meets(PURE)), (declared, !declared.contains(&true)), "{named}");
            }
        }
    }

    #[test]
    fn only_new_opcodes_lack_a_name() {
        let unnamed = Opcode::all().iter().filter(|opcode| named(**opcode).is_none());
        for &opcode in unnamed {
            assert_eq!((&*opcode.to_string(), of_opcode(opcode)), ("interrupt_poll", BARRIER));
        }
        assert!(Opcode::all().len() < usize::from(NO_SORT));
    }
}
