//! The primitive predicates and functions. Each comment is the contract that the prover assumes.

use crate::ir::Kind::{self, *};
use crate::ir::effects::{self, ANY, Traits};
use crate::ir::needs::{COUNTERS, EXPOSURES, FORKS, LOOPS, NEIGHBOURS, Needs, OVERWRITES, REPEATS, SIZES, USES};

/// Where a primitive may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Anywhere.
    General,
    /// It has no contract, so it can choose among matches but not justify one.
    Heuristic,
    /// Only in witnesses and meanings, since it speaks of a running program.
    State,
}

pub struct Signature {
    pub name: &'static str,
    pub params: &'static [Kind],
    /// A bit for each argument that it can bind.
    pub binds: u8,
    /// The nodes at which it can hold, or none if it does not depend on the node.
    pub at: Option<Traits>,
    pub role: Role,
    pub needs: Needs,
}

macro_rules! predicates {
    ($($role:ident { $($(#[$doc:meta])* $variant:ident = $name:literal ($($kind:ident),*)
        $(at $at:expr,)? $(binds $binds:literal,)? $(needs $needs:expr,)?;)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Predicate { $($($(#[$doc])* $variant,)*)* }

        impl Predicate {
            pub const ALL: &[Predicate] = &[$($(Predicate::$variant,)*)*];

            pub fn named(name: &str) -> Option<Predicate> {
                match name { $($($name => Some(Predicate::$variant),)*)* _ => None }
            }

            #[inline]
            pub fn signature(self) -> &'static Signature {
                match self {
                    $($(Predicate::$variant => &Signature {
                        name: $name,
                        params: &[$($kind),*],
                        binds: predicates!(@or 0 $(, $binds)?),
                        at: predicates!(@or None $(, Some($at))?),
                        role: Role::$role,
                        needs: predicates!(@or Needs::EMPTY $(, $needs)?),
                    },)*)*
                }
            }
        }
    };
    (@or $default:expr) => { $default };
    (@or $default:expr, $given:expr) => { $given };
}

const EDGES: Traits = effects::EDGE;
const READERS: Traits = effects::OBSERVES.or(effects::BORROWS);

predicates! {
    General {
        /// The first node. It defines the function's parameters, and no path comes back to it.
        Entry = "entry"() at effects::ENTRY,;
        /// The node after every `return`, `trap` and tail call. It leads to itself, and the frame is gone.
        Exit = "exit"() at effects::EXIT,;
        /// An instruction that only defines values.
        Pure = "pure"() at effects::PURE,;
        /// A plain load: it reads its own location, and writes nothing.
        Loads = "loads"() at effects::LOAD,;
        /// A plain store: it writes its own location, and reads nothing.
        Stores = "stores"() at effects::STORE,;
        Calls = "calls"() at effects::CALL,;
        /// A `brif` or `br_table`.
        Branches = "branches"() at effects::BRANCH,;
        Returns = "returns"() at effects::RETURN,;
        /// Otherwise control reaches the next node. Whatever may trap also `observes`.
        MayTrap = "may_trap"() at effects::MAY_TRAP,;
        /// Otherwise it writes only what it `stores_into`. A clobber spares private slots, unless it `borrows` them.
        Clobbers = "clobbers"() at effects::CLOBBERS,;
        /// Otherwise it neither traps nor leaves the function, and of shared memory it reads only what it `loads_from`.
        /// An observer does not see private slots, unless it `borrows` them.
        Observes = "observes"() at effects::OBSERVES,;
        /// The statement assigns the value. A block's parameters are assigned by the copies on its incoming edges.
        Def = "def"(Value) at ANY, binds 1,;
        Use = "use"(Value) at ANY, binds 1,;
        /// `passes(A, P)`: this copy gives parameter `P` what `A` held before it.
        Passes = "passes"(Value, Value) at effects::COPY, binds 3,;
        /// Control gets past this edge or conditional trap only if the value is zero.
        LearnsZero = "learns_zero"(Value) at effects::LEARNS, binds 1,;
        LearnsNonzero = "learns_nonzero"(Value) at effects::LEARNS, binds 1,;
        /// Control takes this edge of a `br_table` only if the value equals the constant.
        LearnsEqual = "learns_equal"(Value, Constant) at effects::LEARNS, binds 3,;
        AtNode = "node"(Node) at ANY, binds 1,;
        /// A plain load or store of just this location.
        Accesses = "accesses"(Location) at effects::ACCESS, binds 1,;
        /// Otherwise the statement is no plain load, or reads no byte of the location.
        LoadsFrom = "loads_from"(Location) at effects::LOAD, needs EXPOSURES,;
        /// Otherwise the statement is no plain store, or writes no byte of the location.
        StoresInto = "stores_into"(Location) at effects::STORE, needs EXPOSURES,;
        /// Otherwise it writes no byte of the location but as a plain store, and leaves them as accessible as they were.
        /// It `clobbers`, and `borrows` the location if that is `private`.
        ClobbersInto = "clobbers_into"(Location) at effects::CLOBBERS, needs EXPOSURES,;
        /// Otherwise it reads no byte of the location but as a plain load, and shows none to the outside. It holds if
        /// a statement other than a call `observes`, and the location is in no slot.
        ObservesFrom = "observes_from"(Location) at READERS, needs EXPOSURES,;
        /// A call that is lent the location's slot. It may read it, and write it if it `clobbers`.
        Borrows = "borrows"(Location) at effects::BORROWS,;
        /// Otherwise the location has the same address after the statement as before. A slot or fixed address never moves.
        Moves = "moves"(Location) at ANY,;
        /// It lies inside a stack slot, so accessing it never traps.
        InSlot = "in_slot"(Location);
        /// It is `in_slot`, and only plain accesses and borrowing calls reach it. Nothing outside ever sees it, and its
        /// bytes may be taken to start as zero.
        Private = "private"(Location);
        /// The front end promised that it does not change, or cease to be readable, while the function runs.
        Readonly = "readonly"(Location);
        /// It is `private`, and no statement of the function `loads_from` it or `borrows` it.
        Unread = "unread"(Location);
        /// `covers(M, L)`: the two have one root, and every byte of `L` is in `M`.
        Covers = "covers"(Location, Location);
        /// The two have one root, and share a byte.
        Overlaps = "overlaps"(Location, Location);
        /// Every path to here has defined the value, so it still equals what its definition computes.
        Available = "available"(Value) at ANY,;
        /// No statement of the function uses the value.
        Unused = "unused"(Value);
        /// Some statement uses the value that is neither `pure` nor a copy.
        Observed = "observed"(Value) needs USES,;
        /// `flows(X, Y)`: a `pure` instruction uses `X` and defines `Y`, or some copy `passes(X, Y)`.
        Flows = "flows"(Value, Value) binds 2, needs USES,;
        /// Otherwise the statement gives nothing a way into the slot. The entry exposes a slot that the host can see.
        Exposes = "exposes"(Slot) at ANY,;
        /// Otherwise nothing accesses the slot, and nothing else uses its address.
        Referenced = "referenced"(Slot);
        /// The expression is a constant: it has no operands, and never traps.
        Conlit = "conlit"(Expression);
        /// `operand(X, E)`: the value is one of the expression's operands.
        Operand = "operand"(Value, Expression) binds 1,;
        /// The two edges get to one block with the same arguments, and nothing on the way has an effect.
        SameTarget = "same_target"(Edge, Edge);
        /// `holds(C, A, B)`: `icmp C A, B` gives 1. The operands are constants, or in a witness also values.
        /// Of values that `icmp` cannot compare as scalars it claims nothing, and so is true.
        Holds = "holds"(Condition, Constant, Constant);
        /// A scalar integer.
        IsInteger = "is_integer"(Type);
        IsFloat = "is_float"(Type);
        IsVector = "is_vector"(Type);
        /// Its lanes, or its bytes, are stored most significant first.
        BigEndian = "big_endian"(Location);
        /// A call that neither keeps nor returns the pointer in this value, by its callee's summary.
        Lends = "lends"(Value) at effects::CALL,;
        /// `named(F, %name)`: the callee is that libcall or symbol, or the host has put it in that class.
        Named = "named"(Entity, Name);
        /// A `call` of it has no effect, always returns, and gives results that depend on its arguments alone.
        IsPure = "is_pure"(Entity);
        /// `call F(To, From, N)` does nothing but give the `N` bytes at `To` what those at `From` held before it.
        Copies = "copies"(Entity);
        /// `call F(To, V, N)` does nothing but give the `N` bytes at `To` the lowest byte of `V`.
        Fills = "fills"(Entity);
        /// Control never gets past a `call` of it.
        NeverReturns = "never_returns"(Entity);
        /// `always_returns(F, K)`: a `call` of it has one result, and that is `K`.
        AlwaysReturns = "always_returns"(Entity, Constant) binds 2,;
    }
    Heuristic {
        /// The head of a block with several incoming edges.
        Merge = "merge"() at effects::MERGE,;
        /// An edge to a block with several incoming edges.
        Merges = "merges"() at effects::MERGES,;
        /// The edge of a `jump`.
        Jumps = "jumps"() at EDGES,;
        /// An edge from outside a loop to its header.
        EntersLoop = "enters_loop"() at effects::ENTERS_LOOP,;
        /// An edge from inside a loop to its header.
        BackEdge = "back_edge"() at effects::BACK_EDGE,;
        /// A back edge of a loop that is not known to count its way to an end.
        MaySpin = "may_spin"() at effects::SPINS, needs COUNTERS,;
        /// An edge out of the innermost loop around it.
        LeavesLoop = "leaves_loop"() at EDGES, needs LOOPS,;
        InLoop = "in_loop"() at ANY, needs LOOPS,;
        /// The node's block, or an edge's target, is marked cold or ends in a trap.
        Cold = "cold"() at ANY,;
        /// `brings(A, P)`: the copy on this edge `passes(A, P)`.
        Brings = "brings"(Value, Value) at EDGES, binds 3,;
        /// `target_ends(N)`: `N` is the last instruction of this edge's target.
        TargetEnds = "target_ends"(Node) at EDGES, binds 1,;
        /// The value is defined in this edge's target.
        InTarget = "in_target"(Value) at EDGES,;
        /// The value is defined outside the innermost loop around this node.
        Invariant = "invariant"(Value) at ANY, needs LOOPS,;
        /// A `brif` whose arms meet again after at most one pure operation each, or the head where they do.
        BriefFork = "brief_fork"() at effects::BRIEF_FORK, needs FORKS,;
        /// The location's address can be computed here.
        Addressable = "addressable"(Location) at ANY,;
        /// An `iconst`, `f32const` or `f64const`.
        Literal = "literal"() at effects::LITERAL,;
        /// An access to bytes, or a branch or trap on a value, that an earlier statement may have accessed or tested.
        Revisits = "revisits"() at effects::REVISITS, needs REPEATS,;
        /// A store to bytes that a later one may write too.
        StoredAgain = "stored_again"() at effects::OVERWRITTEN, needs OVERWRITES,;
        /// In a private slot, another access takes some of the location's bytes, but not all.
        Straddles = "straddles_fields"(Location) needs NEIGHBOURS,;
        /// In a private slot, another access takes some of the location's bytes in another way.
        Punned = "punned"(Location) needs NEIGHBOURS,;
        /// An access whose address operand is not the root of its location, but that plus a constant.
        Displaced = "displaced"() at effects::ACCESS,;
        /// The callee is this function, and is never replaced.
        IsItself = "is_itself"(Entity);
        /// Cranelift's `enable_licm` setting is on.
        MayHoist = "may_hoist"();
        /// The function has a `stack_limit`, and so may trap before its entry.
        LimitsStack = "limits_stack"();
    }
    State {
        /// The two runs differ at most in this value.
        SameExcept = "same_except"(Value);
        /// The two runs differ at most in the bytes of this location.
        SameExceptMemory = "same_except_memory"(Location);
        /// The two runs differ at most in values that are not `needed`.
        SameWhereNeeded = "same_where_needed"();
        /// A store to the location does not trap.
        Writable = "writable"(Location);
        /// No statement `exposes` the slot so far, so only accesses that are `in_slot` reach it.
        Unexposed = "unexposed"(Slot);
        /// The value is the address of the slot's first byte.
        PointsTo = "points_to"(Value, Slot);
        /// The two locations are equally long and hold the same bytes, and the second can be read.
        SameBytes = "same_bytes"(Location, Location);
    }
}

macro_rules! functions {
    ($($(#[$doc:meta])* $variant:ident = $name:literal ($($kind:ident),*) -> $result:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Function { $($(#[$doc])* $variant,)* }

        impl Function {
            pub const ALL: &[Function] = &[$(Function::$variant,)*];

            /// The name, the parameters and the result. Functions of one name differ in their parameters.
            pub fn signature(self) -> (&'static str, &'static [Kind], Kind) {
                match self { $(Function::$variant => ($name, &[$($kind),*], $result),)* }
            }
        }
    };
}

functions! {
    TypeOfValue = "type"(Value) -> Type;
    /// Undefined for a bare number.
    TypeOfConstant = "type"(Constant) -> Type;
    TypeOfLocation = "type"(Location) -> Type;
    /// A bare number.
    Bits = "bits"(Type) -> Constant;
    /// The scalar integer type of half the size.
    Half = "half"(Type) -> Type;
    /// The scalar integer type of the same size.
    Integer = "integer"(Type) -> Type;
    /// All bits clear, in any type.
    Zero = "zero"(Type) -> Constant;
    /// The value that the location's offset counts from. Undefined in a slot.
    Base = "base"(Location) -> Value;
    SlotOf = "slot"(Location) -> Slot;
    /// An `i64`.
    Offset = "offset"(Location) -> Constant;
    /// `part(L, T, K)`: the location of type `T` that starts `K` bytes after `L`.
    Part = "part"(Location, Type, Constant) -> Location;
    /// `at(P, T, K)`: the location of type `T` that starts `K` bytes after the pointer `P`, in the target's byte order.
    At = "at"(Value, Type, Constant) -> Location;
    /// `span(P, N)`: the `N` bytes at the pointer `P`, from 1 to 65,535. It has no type, and so no access has it.
    Span = "span"(Value, Constant) -> Location;
    /// `counterpart(L, A, B)`: `L` lies inside `A`, and this location of its type lies as far into `B`.
    Counterpart = "counterpart"(Location, Location, Location) -> Location;
    /// What a load of the location gives at any time, without a trap. Defined in read-only data.
    Contents = "contents"(Location) -> Constant;
    /// A callee of this name that the function declares.
    CalleeNamed = "callee"(Name) -> Entity;
    /// The less significant half of a location of a scalar integer type, by its byte order.
    Low = "low"(Location) -> Location;
    High = "high"(Location) -> Location;
    /// The condition that holds with the operands exchanged.
    Swapped = "swapped"(Condition) -> Condition;
    /// The condition that holds when this one does not.
    Complement = "complement"(Condition) -> Condition;
    /// The same comparison of unsigned numbers.
    Unsigned = "unsigned"(Condition) -> Condition;
    /// `fold(Op, T, K)`: what the opcode computes, by `model::semantics::fold`.
    FoldUnary = "fold"(Opcode, Type, Constant) -> Constant;
    FoldBinary = "fold"(Opcode, Type, Constant, Constant) -> Constant;
    /// `compare(C, J, K)`: the `i8` that `icmp` gives.
    Compare = "compare"(Condition, Constant, Constant) -> Constant;
    /// The edge that a `br_table` takes for this index.
    Arm = "arm"(Table, Constant) -> Edge;
    /// `last_alike(Table, K)`: an `i32`. Each index from `K` up to it takes an edge with the same target as that of `K`.
    LastAlike = "last_alike"(Table, Constant) -> Constant;
    /// The slot's bytes, as an `i64`. Its address is not zero, and adding this to it does not wrap.
    Size = "size"(Slot) -> Constant;
    /// Arithmetic wraps, in the type that `model::semantics::common_type` gives. A shift is as `ishl` or `ushr`.
    Add = "+"(Constant, Constant) -> Constant;
    Subtract = "-"(Constant, Constant) -> Constant;
    Multiply = "*"(Constant, Constant) -> Constant;
    BitAnd = "&"(Constant, Constant) -> Constant;
    BitOr = "|"(Constant, Constant) -> Constant;
    BitXor = "^"(Constant, Constant) -> Constant;
    ShiftLeft = "<<"(Constant, Constant) -> Constant;
    ShiftRight = ">>"(Constant, Constant) -> Constant;
    /// For heuristics: the instructions in this edge's target that are not constants.
    TargetSize = "target_size"() -> Constant;
    /// For heuristics: the same for the whole loop that this edge's target is the header of.
    LoopSize = "loop_size"() -> Constant;
    /// For heuristics: the loops around this node.
    LoopDepth = "loop_depth"() -> Constant;
    /// For heuristics: the uses of the value.
    UseCount = "use_count"(Value) -> Constant;
    /// For heuristics: the stores of values other than constants since the last access to the location in this block.
    StoresSince = "stores_since"(Location) -> Constant;
    /// For witnesses: what a load of the location gives. An equation with it also says that the load does not trap.
    Memory = "memory"(Location) -> Value;
}

impl Function {
    pub fn role(self) -> Role {
        match self {
            Function::TargetSize
            | Function::LoopSize
            | Function::LoopDepth
            | Function::UseCount
            | Function::StoresSince => Role::Heuristic,
            Function::Memory => Role::State,
            _ => Role::General,
        }
    }

    pub fn depends_on_node(self) -> bool {
        matches!(
            self,
            Function::TargetSize
                | Function::LoopSize
                | Function::LoopDepth
                | Function::StoresSince
                | Function::Counterpart
        )
    }

    pub fn needs(self) -> Needs {
        match self {
            Function::TargetSize => SIZES,
            Function::LoopSize => SIZES | LOOPS,
            Function::LoopDepth => LOOPS,
            Function::Counterpart => USES | EXPOSURES,
            _ => Needs::EMPTY,
        }
    }
}
