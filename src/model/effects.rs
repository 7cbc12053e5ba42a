//! What kind of statement a node is.

use std::sync::LazyLock;

use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::instructions::InstructionFormat;

/// A set of the classes below. A node whose statement was deleted has none.
pub(crate) type Traits = u32;

pub(crate) const ENTRY: Traits = 1 << 0;
pub(crate) const EXIT: Traits = 1 << 1;
/// The start of a block that has parameters or several incoming edges.
pub(crate) const HEAD: Traits = 1 << 2;
/// An edge, before its arguments are passed.
pub(crate) const EDGE: Traits = 1 << 3;
/// An edge on which instructions can be put: any but those of a `try_call`.
pub(crate) const SKIP: Traits = 1 << 4;
/// The parallel copy of an edge's arguments.
pub(crate) const COPY: Traits = 1 << 5;
/// An instruction that patterns can match.
pub(crate) const INST: Traits = 1 << 6;
/// Only defines values.
pub(crate) const PURE: Traits = 1 << 7;
/// Has one result, which depends on its operands alone. It may trap.
pub(crate) const EXPRESSION: Traits = 1 << 8;
/// A plain load of a known location.
pub(crate) const LOAD: Traits = 1 << 9;
/// A plain store to a known location.
pub(crate) const STORE: Traits = 1 << 10;
pub(crate) const MAY_TRAP: Traits = 1 << 11;
/// May write any memory that is not private.
pub(crate) const CLOBBERS: Traits = 1 << 12;
/// May show any memory that is not private to the outside: a trap, call, atomic or return.
pub(crate) const OBSERVES: Traits = 1 << 13;
pub(crate) const CALL: Traits = 1 << 14;
/// A `brif` or `br_table`.
pub(crate) const BRANCH: Traits = 1 << 15;
pub(crate) const JUMP: Traits = 1 << 16;
pub(crate) const RETURN: Traits = 1 << 17;
/// Getting past it shows something about a value.
pub(crate) const LEARNS: Traits = 1 << 18;
/// A call that is lent the address of a slot.
pub(crate) const BORROWS: Traits = 1 << 19;
/// A `brif` whose arms do next to nothing before they meet, and the head where they do. Only set on demand.
pub(crate) const BRIEF_FORK: Traits = 1 << 20;
/// The head of a block with several incoming edges.
pub(crate) const MERGE: Traits = 1 << 24;
/// An edge to such a block.
pub(crate) const MERGES: Traits = 1 << 25;
/// An edge to the header of a loop, from outside it and from inside it.
pub(crate) const ENTERS_LOOP: Traits = 1 << 26;
pub(crate) const BACK_EDGE: Traits = 1 << 27;
/// A scalar constant.
pub(crate) const LITERAL: Traits = 1 << 28;
/// An access or test of something that an earlier node may have accessed or tested. Only set on demand.
pub(crate) const REVISITS: Traits = 1 << 29;
/// A store that a later one may overlap. Only set on demand.
pub(crate) const OVERWRITTEN: Traits = 1 << 30;
/// A `trapz` or `trapnz`.
pub(crate) const CHECK: Traits = 1 << 31;
/// No node has these two. A function does, if it has a private slot, or one accessed in several ways.
pub(crate) const PRIVATE_SLOT: Traits = 1 << 21;
pub(crate) const MIXED_SLOT: Traits = 1 << 22;
/// Nor this, which a function has if its control flow has a cycle.
pub(crate) const CYCLE: Traits = 1 << 23;
pub(crate) const ANY: Traits = !0;

/// These are only set on demand.
pub(crate) const ON_DEMAND: Traits = REVISITS | OVERWRITTEN | BRIEF_FORK;
pub(crate) const BARRIER: Traits = CLOBBERS | OBSERVES;

/// The traits of the nodes that are not instructions.
pub(crate) const OTHER_NODES: [Traits; 5] =
    [ENTRY, EXIT, HEAD | MERGE | BRIEF_FORK, EDGE | SKIP | LEARNS | MERGES | ENTERS_LOOP | BACK_EDGE, COPY];

pub(crate) const NO_SORT: u8 = sort(OTHER_NODES.len());

/// A byte to dispatch on: an instruction's opcode, or else a number counted down from the top by [`OTHER_NODES`].
pub(crate) const fn sort(other_node: usize) -> u8 {
    u8::MAX - other_node as u8
}

/// The traits that an instruction has by its opcode. Its flags, types and callee adjust them.
pub(crate) fn of_opcode(opcode: Opcode) -> Traits {
    use Opcode::*;
    INST | match (opcode, opcode.format()) {
        (_, InstructionFormat::Load) => LOAD,
        (_, InstructionFormat::Store) => STORE,
        (Iconst | F32const | F64const, _) => PURE | EXPRESSION | LITERAL,
        (Jump, _) => JUMP,
        (Brif | BrTable, _) => BRANCH,
        (Return, _) => RETURN | OBSERVES,
        (Trap, _) => MAY_TRAP | OBSERVES,
        (Trapz | Trapnz, _) => MAY_TRAP | OBSERVES | LEARNS | CHECK,
        // These depend on the frame or the thread, not only on their operands.
        (GetFramePointer | GetStackPointer | GetReturnAddress | TlsValue | DynamicStackAddr, _) => PURE,
        _ if opcode.is_call() => CALL | BARRIER | MAY_TRAP,
        _ if opcode.can_load() || opcode.can_store() || opcode.other_side_effects() => BARRIER | MAY_TRAP,
        _ if opcode.can_trap() => EXPRESSION | MAY_TRAP | OBSERVES,
        _ if opcode.constraints().num_fixed_results() == 1 => PURE | EXPRESSION,
        _ => PURE,
    }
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
