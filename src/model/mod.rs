//! A CLIF function as a labelled transition system.
//!
//! Each block becomes an optional head, its instructions, and for each outgoing edge a `skip` followed by the parallel
//! copy of its arguments, if it has any or goes to a merge. Nodes are numbered in reverse postorder. Unreachable blocks have none.

mod build;
mod datum;
mod dominators;
pub(crate) mod effects;
mod expressions;
mod fields;
mod follow;
mod hints;
mod label;
mod loops;
mod memory;
pub(crate) mod semantics;
mod summary;
pub(crate) mod typing;
mod uses;

use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{Block, BlockCall, FuncRef, Function, Inst, Type, Value, ValueDef};

pub(crate) use datum::{Datum, UNTYPED, is_word, signed, truncate};
use effects::Traits;
pub(crate) use fields::{Kind, shape};
pub(crate) use memory::{Location, Root, SlotUse};
pub use summary::Summary;

use crate::logic::{Graph, Lists, Node};

/// No node, block or list entry.
pub(crate) const NONE: u32 = u32::MAX;

/// What the host says about the function and its target.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub pointer: Type,
    pub big_endian: bool,
    pub may_hoist: bool,
    pub callees: &'a [(FuncRef, Summary)],
}

/// The parts of the model that are only built for rules that read them.
pub(crate) mod needs {
    pub const USES: u8 = 1;
    pub const ACCESSES: u8 = 2;
    pub const EXPRESSIONS: u8 = 4;
    pub const LOOPS: u8 = 8;
    pub const REPEATS: u8 = 16;
    pub const NEIGHBOURS: u8 = 32;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    /// The instruction, or an edge's branch. Meaningless at other nodes.
    pub inst: Inst,
    /// A copy, which is quicker to reach. The edges in it may be out of date.
    pub data: InstructionData,
    /// The number of an instruction's first result, or the position of an edge's target.
    pub leads_to: u32,
    /// The block's position in reverse postorder. An edge is in the block that it leaves.
    pub block: u32,
    /// An edge's index in its branch, or an access's index in `Model::locations`.
    pub index: u32,
}

#[derive(Clone, Copy, Debug)]
struct ValueFacts {
    /// The instruction, head or entry that defines it.
    def: Node,
    /// Itself, until a rewrite replaces it.
    current: Value,
    /// It is `root + offset`.
    root: Root,
    offset: i32,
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
}

#[derive(Default)]
pub(crate) struct Model {
    pub graph: Graph,
    traits: Vec<Traits>,
    /// Each node's [`effects::sort`].
    sorts: Vec<u8>,
    sorts_present: bitvec::BitArr!(for 256, in u64),
    points: Vec<Point>,
    values: Vec<ValueFacts>,
    /// For each value, the [`Model::epoch`] in which it was made or took over another's uses. It outlasts builds.
    touched: Vec<u32>,
    /// Counts up as the caller sees fit.
    pub epoch: u32,
    locations: Vec<Location>,
    /// The root for each symbol or area of constant addresses, and its place in that area.
    anchors: rustc_hash::FxHashMap<u64, (Value, i64)>,
    pub slots: Vec<SlotUse>,
    /// The reachable blocks, in reverse postorder.
    pub blocks: Vec<BlockFacts>,
    /// Each block's position in `blocks`.
    positions: Vec<u32>,
    /// For each position, that of the source of each incoming edge.
    predecessors: Lists,
    callees: Vec<Summary>,
    dominators: dominators::Dominators,
    pub loops: loops::Loops,
    pub expressions: expressions::Expressions,
    uses: uses::Uses,
    hints: hints::Hints,
    scratch: build::Scratch,
    opcode_traits: label::OpcodeTraits,
    /// The union of all nodes' traits.
    pub present: Traits,
    /// The function has a Spectre guard, so branches must teach nothing.
    pub guards_speculation: bool,
    /// The function reads the frame pointer, or accesses a slot outside its bounds and so perhaps another.
    pub exposes_frame: bool,
    /// The function names one of its blocks outside the control-flow graph.
    pub pins_blocks: bool,
    /// A deletion may have made a slot private, which only a new build can tell.
    pub loosened: bool,
    /// It no longer describes the function.
    pub stale: bool,
    pub pointer: Type,
    pub big_endian: bool,
    pub may_hoist: bool,
    built: u8,
}

/// A function together with its model.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub func: &'a Function,
    pub model: &'a Model,
}

impl Model {
    /// Builds the parts named in `needs` that are still missing.
    #[inline]
    pub fn provide(&mut self, func: &Function, needs: u8) {
        if needs & !self.built != 0 {
            self.build_parts(func, needs & !self.built);
        }
    }

    #[inline]
    pub fn has(&self, part: u8) -> bool {
        self.built & part != 0
    }

    fn build_parts(&mut self, func: &Function, missing: u8) {
        if missing & needs::USES != 0 {
            self.index_uses(func);
        }
        if missing & needs::ACCESSES != 0 {
            self.index_accesses();
        }
        if missing & needs::REPEATS != 0 {
            self.mark_repeats();
        }
        if missing & needs::NEIGHBOURS != 0 {
            self.find_neighbours();
        }
        if missing & needs::LOOPS != 0 {
            self.find_loops();
        }
        if missing & needs::EXPRESSIONS != 0 {
            self.forget_expressions(func);
            (0..self.len()).for_each(|node| self.index_expression(node));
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
        self.locations[self.point(node).index as usize]
    }

    pub fn block_of(&self, node: Node) -> &BlockFacts {
        &self.blocks[self.point(node).block as usize]
    }

    /// The position of `block` in reverse postorder, or [`NONE`] if it is unreachable.
    #[inline]
    pub fn position(&self, block: Block) -> u32 {
        self.positions.get(block.as_u32() as usize).copied().unwrap_or(NONE)
    }

    pub fn incoming_edges(&self, position: u32) -> usize {
        self.predecessors.of(position).len()
    }

    /// What stands for `value` now.
    #[inline]
    pub fn current(&self, mut value: Value) -> Value {
        loop {
            let next = self.values[value.as_u32() as usize].current;
            if next == value {
                return value;
            }
            value = next;
        }
    }

    /// The instruction, head or entry that defines `value`, or [`NONE`] once that is deleted.
    #[inline]
    pub fn def(&self, value: Value) -> Node {
        self.values[value.as_u32() as usize].def
    }

    /// Whether every path to `node` has defined `value` before it.
    #[inline]
    pub fn is_available(&self, value: Value, node: Node) -> bool {
        let def = self.def(value);
        def < node && self.dominators.dominates(self.point(def).block, self.point(node).block)
    }

    pub fn callee(&self, data: &InstructionData) -> Summary {
        match data {
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                self.callees.get(func_ref.as_u32() as usize).copied().unwrap_or_default()
            }
            _ => Summary::default(),
        }
    }

    /// The slot that `value` points into, if that is known.
    pub fn slot_behind(&self, value: Value) -> Option<Root> {
        Some(self.values[value.as_u32() as usize].root).filter(|root| matches!(root, Root::Slot(_)))
    }

    #[inline]
    pub fn type_of(&self, value: Value) -> Type {
        self.values[value.as_u32() as usize].ty
    }

    /// The opcode of the instruction whose first result `value` is.
    #[inline]
    pub fn sort_of(&self, value: Value) -> u8 {
        self.values[value.as_u32() as usize].sort
    }

    /// The first two operands of the instruction at `node`, in the common formats. One alone is given twice.
    #[inline(always)]
    pub fn leading_operands(&self, node: Node) -> Option<[Value; 2]> {
        use InstructionData::*;
        let [first, second] = match self.point(node).data {
            Unary { arg, .. }
            | Load { arg, .. }
            | Brif { arg, .. }
            | BranchTable { arg, .. }
            | CondTrap { arg, .. } => [arg; 2],
            Binary { args, .. } | IntCompare { args, .. } | Store { args, .. } => args,
            _ => return None,
        };
        Some([self.current(first), self.current(second)])
    }

    #[inline]
    pub fn use_count(&self, value: Value) -> u32 {
        self.values[value.as_u32() as usize].uses
    }

    /// Whether `node` is an instruction whose first result nothing uses.
    #[inline]
    pub fn is_unused(&self, node: Node) -> bool {
        let first = self.values.get(self.point(node).leads_to as usize);
        self.traits(node) & effects::INST != 0 && first.is_some_and(|first| first.uses == 0)
    }

    /// Whether `node` only computes a value that nothing uses.
    #[inline]
    pub fn is_dead(&self, node: Node) -> bool {
        let pure_expression = effects::PURE | effects::EXPRESSION;
        self.traits(node) & pure_expression == pure_expression && self.is_unused(node)
    }

    /// Whether some node is of this sort, if one is given.
    #[inline]
    pub fn has_sort(&self, sort: Option<u8>) -> bool {
        sort.is_none_or(|sort| self.sorts_present[usize::from(sort)])
    }

    pub fn private_slots(&self) -> usize {
        self.slots.iter().filter(|slot| !slot.escapes && slot.readers > 0).count()
    }
}

impl ValueFacts {
    fn unknown(number: u32) -> ValueFacts {
        let value = Value::from_u32(number);
        ValueFacts {
            def: NONE,
            current: value,
            root: Root::Value(value),
            offset: 0,
            uses: 0,

            ty: UNTYPED,
            sort: effects::NO_SORT,
        }
    }
}

impl<'a> View<'a> {
    #[inline]
    pub fn destinations(self, branch: Inst) -> &'a [BlockCall] {
        let dfg = &self.func.dfg;
        dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
    }

    /// The edge that a `skip` or copy node lies on.
    #[inline]
    pub fn edge(self, node: Node) -> BlockCall {
        let point = self.model.point(node);
        self.destinations(point.inst)[point.index as usize]
    }

    #[inline]
    pub fn target(self, node: Node) -> Block {
        self.model.blocks[self.model.point(node).leads_to as usize].block
    }

    /// The values that `node` defines. A head has the parameters that its incoming copies define.
    #[inline]
    pub fn results(self, node: Node) -> &'a [Value] {
        let traits = self.model.traits(node);
        if traits & (effects::ENTRY | effects::HEAD) != 0 {
            self.func.dfg.block_params(self.model.block_of(node).block)
        } else if traits & effects::COPY != 0 {
            self.func.dfg.block_params(self.target(node))
        } else if traits & (effects::EXIT | effects::EDGE) != 0 || traits == 0 {
            &[]
        } else {
            self.func.dfg.inst_results(self.model.point(node).inst)
        }
    }

    /// The argument that the edge at `node` passes for `param`, if it is one of its target's and gets a value.
    #[inline]
    pub fn argument(self, node: Node, param: Value) -> Option<Value> {
        let index = self.func.dfg.block_params(self.target(node)).iter().take(8).position(|own| *own == param);
        let index = index.or_else(|| match self.func.dfg.value_def(param) {
            ValueDef::Param(block, index) if block == self.target(node) => Some(index),
            _ => None,
        })?;
        Some(self.model.current(self.edge(node).args(&self.func.dfg.value_lists).nth(index)?.as_value()?))
    }

    /// Calls `visit` with each node that assigns `value`, until that says yes.
    #[inline]
    pub fn any_def(self, value: Value, mut visit: impl FnMut(Node) -> bool) -> bool {
        match self.model.def(value) {
            NONE => false,
            head if self.model.traits(head) & effects::HEAD != 0 => self.model.graph.ahead(head, true).any(visit),
            node => visit(node),
        }
    }

    /// Whether every path to `below` has passed `above`, and so whatever code is put there.
    pub fn dominates(self, above: Node, below: Node) -> bool {
        let (model, mut block) = (self.model, self.model.point(above).block);
        if model.traits(above) & effects::EDGE != 0 && self.destinations(model.point(above).inst).len() > 1 {
            block = model.position(self.target(above));
            if model.incoming_edges(block) > 1 {
                return false;
            }
        }
        above < below && below != NONE && model.dominators.dominates(block, model.point(below).block)
    }

    /// `datum` as a rule author would write it.
    pub fn show(self, datum: Datum) -> String {
        match datum {
            Datum::Expression(inst) => {
                let text = self.func.dfg.display_inst(inst).to_string();
                text.split_once(" = ").map_or(&*text, |sides| sides.1).split("  ;").next().unwrap_or_default().into()
            }
            Datum::Edge(branch, index) => {
                self.destinations(branch)[index as usize].display(&self.func.dfg.value_lists).to_string()
            }
            _ => datum.to_string(),
        }
    }

    /// The node's statement as CLIF writes it.
    pub fn describe(self, node: Node) -> String {
        let (traits, block) = (self.model.traits(node), self.model.block_of(node).block);
        let pool = &self.func.dfg.value_lists;
        match traits {
            _ if traits & effects::ENTRY != 0 => "entry".into(),
            _ if traits & effects::EXIT != 0 => "exit".into(),
            _ if traits & effects::HEAD != 0 => format!("{block}: head"),
            _ if traits & effects::EDGE != 0 => format!("{block}: edge to {}", self.target(node)),
            _ if traits & effects::COPY != 0 => format!("{block}: pass {}", self.edge(node).display(pool)),
            _ => {
                let text = self.func.dfg.display_inst(self.model.point(node).inst).to_string();
                format!("{block}: {}", text.split("  ;").next().unwrap_or_default())
            }
        }
    }
}
