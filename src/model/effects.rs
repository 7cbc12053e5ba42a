//! The classes of statements, as the model stores them.

use std::sync::LazyLock;

pub(crate) use clif_rules_compiler::ir::effects::*;
use cranelift_codegen::ir::Opcode;

use super::vocabulary;

/// The [`sort_number`] of a value that is not the first result of an instruction.
pub(crate) const NO_SORT: u8 = u8::MAX - Sort::OTHERS.len() as u8;

/// A byte to dispatch on: Cranelift's number for an opcode, or else one counted down from the top.
#[inline(always)]
pub(crate) fn sort_number(sort: Sort) -> u8 {
    match sort {
        Sort::Instruction(opcode) => vocabulary::opcode(opcode) as u8,
        Sort::Entry => u8::MAX,
        Sort::Exit => u8::MAX - 1,
        Sort::Head => u8::MAX - 2,
        Sort::Edge => u8::MAX - 3,
        Sort::Copy => u8::MAX - 4,
    }
}

/// The traits that an instruction has by its opcode. One that rules cannot name matches nothing and may do anything.
#[inline]
pub(crate) fn of_opcode(opcode: Opcode) -> Traits {
    vocabulary::named(opcode).map_or(BARRIER, |named| named.traits())
}

pub(super) struct BySort<T>(pub [T; 256]);

impl<T: Copy + Default> Default for BySort<T> {
    fn default() -> BySort<T> {
        BySort([T::default(); 256])
    }
}

/// [`of_opcode`] as a table.
pub(super) static OPCODE_TRAITS: LazyLock<BySort<Traits>> = LazyLock::new(|| {
    let mut table = BySort::default();
    Opcode::all().iter().for_each(|&opcode| table.0[opcode as usize] = of_opcode(opcode));
    table
});
