//! A function together with its model: what needs both to answer.

use cranelift_codegen::ir::{Block, BlockCall, DataFlowGraph, Function, Inst, InstructionData, Value, ValueDef};

use super::{Datum, Model, NONE, effects};
use crate::logic::{Ahead, Node};

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub func: &'a Function,
    pub model: &'a Model,
}

/// In the order of the layout, reachable or not.
pub(crate) fn instructions(func: &Function) -> impl Iterator<Item = Inst> {
    func.layout.blocks().flat_map(|block| func.layout.block_insts(block))
}

/// Cranelift's own way is a call, which the two common cases can do without.
#[inline(always)]
pub(super) fn destinations<'a>(dfg: &'a DataFlowGraph, data: &'a InstructionData) -> &'a [BlockCall] {
    match data {
        InstructionData::Jump { destination, .. } => std::slice::from_ref(destination),
        InstructionData::Brif { blocks, .. } => blocks,
        _ => data.branch_destination(&dfg.jump_tables, &dfg.exception_tables),
    }
}

impl<'a> View<'a> {
    #[inline]
    pub fn destinations(self, branch: Inst) -> &'a [BlockCall] {
        destinations(&self.func.dfg, &self.func.dfg.insts[branch])
    }

    /// The edge that a `skip` or copy node lies on.
    #[inline]
    pub fn edge(self, node: Node) -> BlockCall {
        let point = self.model.point(node);
        self.destinations(point.inst)[point.edge as usize]
    }

    #[inline]
    pub fn target(self, node: Node) -> Block {
        self.model.target_of(node).block
    }

    /// The values that `node` defines. A head has the parameters that its incoming copies define.
    #[inline]
    pub fn results(self, node: Node) -> &'a [Value] {
        let traits = self.model.traits(node);
        if traits.meets(effects::ENTRY | effects::HEAD) {
            self.func.dfg.block_params(self.model.block_of(node).block)
        } else if traits.meets(effects::COPY) {
            self.func.dfg.block_params(self.target(node))
        } else if traits.meets(effects::EXIT | effects::EDGE) || traits.is_empty() {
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

    /// The nodes that assign `value`.
    #[inline]
    pub fn defs(self, value: Value) -> Ahead<'a> {
        match self.model.def(value) {
            NONE => Ahead::only(None),
            head if self.model.traits(head).meets(effects::HEAD) => self.model.graph.ahead(head, true),
            node => Ahead::only(Some(node)),
        }
    }

    /// Whether every path to `below` has passed `above`, and so whatever code is put there.
    pub fn dominates(self, above: Node, below: Node) -> bool {
        let (model, mut block) = (self.model, self.model.point(above).block);
        if model.traits(above).meets(effects::EDGE) && self.destinations(model.point(above).inst).len() > 1 {
            block = model.point(above).target();
            if model.predecessors(block).len() > 1 {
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
            _ if traits.meets(effects::ENTRY) => "entry".into(),
            _ if traits.meets(effects::EXIT) => "exit".into(),
            _ if traits.meets(effects::HEAD) => format!("{block}: head"),
            _ if traits.meets(effects::EDGE) => format!("{block}: edge to {}", self.target(node)),
            _ if traits.meets(effects::COPY) => format!("{block}: pass {}", self.edge(node).display(pool)),
            _ => {
                let text = self.func.dfg.display_inst(self.model.point(node).inst).to_string();
                format!("{block}: {}", text.split("  ;").next().unwrap_or_default())
            }
        }
    }
}
