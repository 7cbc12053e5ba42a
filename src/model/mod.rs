//! A CLIF function as a labelled transition system.
//!
//! Each block becomes an optional head, its instructions, and for each outgoing edge a `skip` followed by the parallel
//! copy of its arguments, if it has any or goes to a merge. Nodes are numbered in reverse postorder. Unreachable blocks
//! have none.

mod accesses;
mod aliasing;
mod assumptions;
mod backends;
mod build;
mod callees;
mod data;
mod datum;
mod dominators;
pub(crate) mod effects;
mod escapes;
mod expressions;
mod fields;
mod follow;
mod hints;
mod label;
mod loops;
mod memory;
mod operands;
mod point;
mod position;
pub(crate) mod release;
mod scan;
pub(crate) mod semantics;
mod summary;
mod termination;
pub(crate) mod typing;
mod uses;
mod view;
pub(crate) mod vocabulary;
mod volatile;

use cranelift_codegen::entity::PrimaryMap;
use cranelift_codegen::ir::{Block, FuncRef, Function, GlobalValue, Inst, StackSlot, Type, Value};
use cranelift_codegen::packed_option::PackedOption;
use cranelift_codegen::settings;

#[cfg(feature = "module")]
pub(crate) use assumptions::Entry;
pub(crate) use assumptions::{Assumptions, defined_name};
pub use assumptions::{Callee, ReadOnlyData};
pub(crate) use backends::Backend;
pub(crate) use clif_rules_compiler::ir::needs::{self, Needs};
pub(crate) use clif_rules_compiler::ir::{Kind, changes};
pub(crate) use datum::Datum;
use effects::Traits;
use memory::PackedRoot;
pub(crate) use memory::{Location, Root, SlotUse};
pub(crate) use point::Point;
pub(crate) use position::Position;
pub(crate) use summary::Routine;
pub use summary::Summary;
pub(crate) use typing::{UNTYPED, is_word, signed, truncate};
pub(crate) use view::{View, instructions};
pub(crate) use vocabulary::shape;
pub use volatile::Volatile;
pub(crate) use volatile::VolatileSet;

use crate::logic::{Graph, Node};

/// No node. Nodes are bare numbers, since the checker turns them into bits and ranges, and this comes after them all.
pub(crate) const NONE: Node = Node::MAX;

const NO_CONSTANT: i32 = i32::MIN;

/// What the host says about the function and its target.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub pointer: Type,
    pub big_endian: bool,
    pub flags: &'a settings::Flags,
    pub callees: &'a [(FuncRef, Summary)],
    pub assumed: &'a Assumptions,
    pub backend: Backend,
}

#[derive(Clone, Copy, Debug)]
struct ValueFacts {
    /// The instruction, head or entry that defines it.
    def: Node,
    /// Itself, until a rewrite replaces it.
    current: Value,
    /// It is `root + offset`.
    root: PackedRoot,
    offset: i32,
    /// The slot that it points into, perhaps by an index.
    slot: PackedOption<StackSlot>,
    /// The bits of an `iconst`, sign-extended, if they fit. Otherwise [`NO_CONSTANT`].
    constant: i32,
    uses: u32,
    ty: Type,
    /// The opcode of the instruction that it is the first result of, or else [`effects::NO_SORT`].
    sort: u8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockFacts {
    pub block: Block,
    pub terminator: Inst,
    pub first_node: Node,
    pub last_node: Node,
    /// Its instructions that are not constants. Only set on demand.
    pub size: u32,
}

impl BlockFacts {
    /// Those of its head and its instructions.
    pub fn nodes(&self) -> std::ops::Range<Node> {
        self.first_node..self.last_node + 1
    }
}

#[derive(Default)]
pub(crate) struct Model {
    pub graph: Graph,
    traits: Vec<Traits>,
    /// Each node's [`effects::sort`].
    sorts: Vec<u8>,
    sorts_present: effects::BySort<bool>,
    points: Vec<Point>,
    /// The instructions that rewrites have emitted since the build, in the order of their results.
    emitted: Vec<Point>,
    values: PrimaryMap<Value, ValueFacts>,
    /// For each value, the [`Model::epoch`] in which it was made or took over another's uses. It outlasts builds.
    touched: PrimaryMap<Value, u32>,
    /// Counts up as the caller sees fit.
    pub epoch: u32,
    locations: Vec<Location>,
    /// The root for each symbol or area of constant addresses, and its place in that area.
    anchors: rustc_hash::FxHashMap<u64, (Value, i64)>,
    anchoring: rustc_hash::FxHashSet<Value>,
    pub slots: PrimaryMap<StackSlot, SlotUse>,
    /// The reachable blocks, in reverse postorder.
    pub blocks: PrimaryMap<Position, BlockFacts>,
    positions: PrimaryMap<Block, PackedOption<Position>>,
    predecessors: position::Predecessors,
    callees: callees::Callees,
    /// For each symbol that names read-only data: that, and where in it the symbol points.
    data: PrimaryMap<GlobalValue, Option<(std::sync::Arc<ReadOnlyData>, i64)>>,
    /// The last two are about the function at hand. Rewrites do not change them.
    knows_function: bool,
    exposures: escapes::Exposures,
    dominators: dominators::Dominators,
    pub loops: loops::Loops,
    pub expressions: expressions::Expressions,
    uses: uses::Uses,
    hints: hints::Hints,
    scratch: build::Scratch,
    /// What each of the function's memory flags says, once an access has had them.
    flags: Vec<Option<memory::Flags>>,
    /// The union of all nodes' traits.
    pub present: Traits,
    /// The function has a Spectre guard, so branches must teach nothing.
    pub guards_speculation: bool,
    /// The function reads the frame pointer, or accesses a slot outside its bounds and so perhaps another.
    pub exposes_frame: bool,
    /// The function names one of its blocks outside the control-flow graph.
    pub pins_blocks: bool,
    /// A deletion may have made a slot private, which only a new build can tell.
    pub has_stale_escapes: bool,
    /// What edits have changed since the caller last took this.
    pub changes: changes::Changes,
    /// It no longer describes the function.
    pub stale: bool,
    /// It is stale only in where blocks begin and end.
    pub has_only_joins: bool,
    pub pointer: Type,
    pub big_endian: bool,
    pub backend: Backend,
    pub may_hoist: bool,
    /// Whether the host has asked for `Volatile::Shared`.
    keeps_shared: bool,
    /// Unless `may_hoist`: for each position, whether it may be on a cycle.
    repeated_blocks: bitvec::vec::BitVec,
    /// The settings that `may_hoist` was read from.
    settings: Option<settings::Flags>,
    built: Needs,
}

impl Model {
    /// Builds the parts named in `needs` that are still missing.
    #[inline]
    pub fn provide(&mut self, func: &Function, needs: Needs) {
        if !needs.is_subset(self.built) {
            self.build_parts(func, needs & !self.built);
        }
    }

    #[inline]
    pub fn has(&self, part: Needs) -> bool {
        self.built.meets(part)
    }

    fn build_parts(&mut self, func: &Function, missing: Needs) {
        if missing.meets(needs::USES) {
            self.index_uses(func);
        }
        if missing.meets(needs::ACCESSES) {
            self.index_accesses();
        }
        if missing.meets(needs::REPEATS) {
            self.mark_repeats();
        }
        if missing.meets(needs::OVERWRITES) {
            self.mark_overwrites();
        }
        if missing.meets(needs::FORKS) {
            self.blocks.keys().for_each(|block| _ = self.mark_fork(block));
        }
        if missing.meets(needs::NEIGHBOURS) {
            self.find_neighbours();
        }
        if missing.meets(needs::COUNTERS) && self.present.meets(effects::SPINS) {
            self.find_counted_loops(func);
        }
        if missing.meets(needs::EXPOSURES) {
            self.find_exposures(func);
        }
        if missing.meets(needs::SIZES) {
            self.measure_blocks();
        }
        if missing.meets(needs::LOOPS) {
            self.find_loops();
        }
        if missing.meets(needs::EXPRESSIONS) {
            self.forget_expressions(func);
            for node in 0..self.len() {
                self.name_expression(func, node);
                self.list_expression(node);
            }
        }
        self.built |= missing;
    }

    pub fn len(&self) -> Node {
        self.traits.len() as Node
    }

    #[inline]
    pub fn traits(&self, node: Node) -> Traits {
        self.traits[node as usize]
    }

    #[inline]
    pub fn all_traits(&self) -> &[Traits] {
        &self.traits
    }

    #[inline]
    pub fn sorts(&self) -> &[u8] {
        &self.sorts
    }

    #[inline]
    pub fn point(&self, node: Node) -> &Point {
        &self.points[node as usize]
    }

    /// The location of the load or store at `node`.
    #[inline]
    pub fn access(&self, node: Node) -> Location {
        self.locations[self.point(node).location as usize]
    }

    pub fn block_of(&self, node: Node) -> &BlockFacts {
        &self.blocks[self.point(node).block]
    }

    /// The block that the edge at `node` leads to.
    #[inline]
    pub fn target_of(&self, edge: Node) -> &BlockFacts {
        &self.blocks[self.point(edge).target()]
    }

    /// Nothing if `block` is unreachable.
    #[inline]
    pub fn position(&self, block: Block) -> Option<Position> {
        self.positions.get(block)?.expand()
    }

    /// The source of each edge to `position`.
    pub fn predecessors(&self, position: Position) -> impl ExactSizeIterator<Item = Position> {
        self.predecessors.of(position)
    }

    /// What stands for `value` now.
    #[inline]
    pub fn current(&self, mut value: Value) -> Value {
        loop {
            let next = self.values[value].current;
            if next == value {
                return value;
            }
            value = next;
        }
    }

    /// The instruction, head or entry that defines `value`, or [`NONE`] once that is deleted.
    #[inline]
    pub fn def(&self, value: Value) -> Node {
        self.values[value].def
    }

    /// Whether every path to `node` has defined `value` before it.
    #[inline]
    pub fn is_available(&self, value: Value, node: Node) -> bool {
        self.precedes(self.def(value), node)
    }

    /// Whether every path to `node` has passed `earlier`, which is not on an edge.
    #[inline]
    pub fn precedes(&self, earlier: Node, node: Node) -> bool {
        earlier < node && self.dominators.dominates(self.point(earlier).block, self.point(node).block)
    }

    /// The slot that `value` points into, if that is known.
    pub fn slot_behind(&self, value: Value) -> Option<StackSlot> {
        self.values[value].root.slot()
    }

    /// The constant that `value` holds, if it fits.
    pub fn small_constant(&self, value: Value) -> Option<i32> {
        Some(self.values[self.current(value)].constant).filter(|constant| *constant != NO_CONSTANT)
    }

    /// Whether `node` is a load or store that cannot trap.
    pub fn is_plain_access(&self, node: Node) -> bool {
        self.traits(node).meets(effects::ACCESS) && !self.traits(node).meets(effects::MAY_TRAP)
    }

    #[inline]
    pub fn type_of(&self, value: Value) -> Type {
        self.values[value].ty
    }

    /// The opcode of the instruction whose first result `value` is.
    #[inline]
    pub fn sort_of(&self, value: Value) -> u8 {
        self.values[value].sort
    }

    /// The first two operands of the instruction at `node`, in the common formats. One alone is given twice.
    #[inline(always)]
    pub fn leading_operands(&self, node: Node) -> Option<[Value; 2]> {
        let [first, second] = self.point(node).leading_operands()?;
        Some([self.current(first), self.current(second)])
    }

    #[inline]
    pub fn use_count(&self, value: Value) -> u32 {
        self.values[value].uses
    }

    /// Whether `node` is an instruction whose first result nothing uses.
    #[inline]
    pub fn is_unused(&self, node: Node) -> bool {
        let first = self.point(node).result.expand().map(|first| &self.values[first]);
        self.traits(node).meets(effects::INST) && first.is_some_and(|first| first.uses == 0)
    }

    /// Whether `node` only computes a value that nothing uses.
    #[inline]
    pub fn is_dead(&self, node: Node) -> bool {
        let pure_expression = effects::PURE | effects::EXPRESSION;
        pure_expression.is_subset(self.traits(node)) && self.is_unused(node)
    }

    /// Whether some node is of this sort, if one is given.
    #[inline]
    pub fn has_sort(&self, sort: Option<u8>) -> bool {
        sort.is_none_or(|sort| self.sorts_present.0[usize::from(sort)])
    }

    pub fn private_slots(&self) -> usize {
        self.slots.values().filter(|slot| !slot.escapes).count()
    }
}

impl ValueFacts {
    #[inline]
    fn unknown(value: Value) -> ValueFacts {
        ValueFacts {
            def: NONE,
            current: value,
            root: PackedRoot::value(value),
            offset: 0,
            slot: None.into(),
            constant: NO_CONSTANT,
            uses: 0,
            ty: UNTYPED,
            sort: effects::NO_SORT,
        }
    }
}
