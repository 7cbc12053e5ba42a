//! What kind of statement a node is.

use super::Opcode;

crate::bit_set! {
    /// A set of the classes below. A node whose statement was deleted has none.
    pub struct Traits[1];
}

crate::members! { Traits:
    ENTRY,
    EXIT,
    /// The start of a block that has parameters or several incoming edges.
    HEAD,
    /// An edge, before its arguments are passed.
    EDGE,
    /// An edge on which instructions can be put: any but those of a `try_call`.
    SKIP,
    /// The parallel copy of an edge's arguments.
    COPY,
    /// An instruction that patterns can match.
    INST,
    /// Only defines values.
    PURE,
    /// Has one result, which depends on its operands alone. It may trap.
    EXPRESSION,
    /// A plain load of a known location.
    LOAD,
    /// A plain store to a known location.
    STORE,
    MAY_TRAP,
    /// May write any memory that is not private.
    CLOBBERS,
    /// May show any memory that is not private to the outside: a trap, call, atomic or return.
    OBSERVES,
    CALL,
    /// A `brif` or `br_table`.
    BRANCH,
    JUMP,
    RETURN,
    /// Getting past it shows something about a value.
    LEARNS,
    /// A call that is lent the address of a slot.
    BORROWS,
    /// A `brif` whose arms do next to nothing before they meet, and the head where they do. Only set on demand.
    BRIEF_FORK,
    /// The head of a block with several incoming edges.
    MERGE,
    /// An edge to such a block.
    MERGES,
    /// An edge to the header of a loop, from outside it and from inside it.
    ENTERS_LOOP,
    BACK_EDGE,
    /// A back edge that a run may take for ever. It is cleared on demand.
    SPINS,
    /// A scalar constant.
    LITERAL,
    /// An access or test of something that an earlier node may have accessed or tested. Only set on demand.
    REVISITS,
    /// A store that a later one may overlap. Only set on demand.
    OVERWRITTEN,
    /// A `trapz` or `trapnz`.
    CHECK,
    /// A `call` of a callee that copies or fills.
    ROUTINE,
    /// No node has these two. A function does, if it has a private slot, or one accessed in several ways.
    PRIVATE_SLOT,
    MIXED_SLOT,
    /// Nor this, which a function has if its control flow has a cycle.
    CYCLE,
    /// Nor these, for a function that declares a callee which is pure, copies or fills, never returns, returns a
    /// constant, or is that function itself.
    PURE_CALLEE,
    ROUTINE_CALLEE,
    ENDLESS_CALLEE,
    CONSTANT_CALLEE,
    SELF_CALLEE,
    /// Nor this, for a function that names read-only data.
    READ_ONLY_DATA,
}

pub const ANY: Traits = Traits::ALL;
/// These are only set on demand.
pub const ON_DEMAND: Traits = REVISITS.or(OVERWRITTEN).or(BRIEF_FORK);
/// The traits of a statement that may do anything.
pub const BARRIER: Traits = CLOBBERS.or(OBSERVES).or(MAY_TRAP);
pub const ACCESS: Traits = LOAD.or(STORE);

/// What nodes are dispatched on: an instruction's opcode, or else which other kind of node it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Instruction(Opcode),
    Entry,
    Exit,
    Head,
    Edge,
    Copy,
}

impl Sort {
    pub const OTHERS: [Sort; 5] = [Sort::Entry, Sort::Exit, Sort::Head, Sort::Edge, Sort::Copy];

    /// The traits that a node of this sort can have.
    pub fn traits(self) -> Traits {
        match self {
            Sort::Instruction(opcode) => opcode.traits() | MAY_TRAP | OBSERVES | ON_DEMAND | BORROWS | ROUTINE,
            Sort::Entry => ENTRY,
            Sort::Exit => EXIT,
            Sort::Head => HEAD | MERGE | BRIEF_FORK,
            Sort::Edge => EDGE | SKIP | LEARNS | MERGES | ENTERS_LOOP | BACK_EDGE | SPINS,
            Sort::Copy => COPY,
        }
    }
}
