//! Indexes from a value to its uses, and from a root to its accesses.

use cranelift_codegen::entity::{EntityRef, PrimaryMap, entity_impl};
use cranelift_codegen::ir::{DataFlowGraph, ExceptionTableItem, Function, Inst, Value};
use cranelift_codegen::packed_option::PackedOption;

use super::effects::{COPY, EDGE, ENTRY, EXIT, HEAD, LOAD, STORE};
use super::{Location, Model, NONE, View};
use crate::logic::Node;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Use {
    pub node: Node,
    /// At a copy, the parameter that gets the value.
    pub param: PackedOption<Value>,
    next: PackedOption<Link>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Link(u32);
entity_impl!(Link, "link");

/// Linked lists, each in the order of the nodes.
#[derive(Default)]
struct Chains {
    first: Vec<PackedOption<Link>>,
    entries: PrimaryMap<Link, Use>,
}

impl Chains {
    fn reset(&mut self, keys: usize) {
        self.first.clear();
        self.first.resize(keys, None.into());
        self.entries.clear();
    }

    #[inline]
    fn prepend(&mut self, key: usize, node: Node, param: Option<Value>) {
        let next = std::mem::replace(&mut self.first[key], self.entries.next_key().into());
        self.entries.push(Use { node, param: param.into(), next });
    }

    #[inline]
    fn of(&self, key: usize) -> impl Iterator<Item = &Use> {
        let follow = |link: &PackedOption<Link>| Some(&self.entries[link.expand()?]);
        std::iter::successors(self.first.get(key).and_then(follow), move |entry| follow(&entry.next))
    }
}

#[derive(Default)]
pub(super) struct Uses {
    values: Chains,
    roots: Chains,
}

impl Model {
    pub(super) fn index_uses(&mut self, func: &Function) {
        let (mut chains, dfg) = (std::mem::take(&mut self.uses.values), &func.dfg);
        chains.reset(self.values.len());
        for node in (0..self.len()).rev() {
            let traits = self.traits(node);
            if traits.meets(COPY) {
                let edge = View { func, model: self }.edge(node);
                for (arg, param) in edge.args(&dfg.value_lists).zip(dfg.block_params(edge.block(&dfg.value_lists))) {
                    arg.as_value()
                        .into_iter()
                        .for_each(|arg| chains.prepend(self.current(arg).index(), node, Some(*param)));
                }
            } else if !traits.is_empty() && !traits.meets(ENTRY | EXIT | HEAD | EDGE) {
                let point = self.point(node);
                let mut add = |arg: Value| chains.prepend(self.current(arg).index(), node, None);
                match point.operands.get(..point.arity.into()) {
                    Some(listed) => listed.iter().copied().for_each(add),
                    None => {
                        dfg.inst_args(point.inst).iter().copied().for_each(&mut add);
                        contexts(dfg, point.inst).for_each(add);
                    }
                }
            }
        }
        self.uses.values = chains;
    }

    pub(super) fn index_accesses(&mut self) {
        self.uses.roots.reset(self.roots());
        for node in (0..self.len()).rev() {
            if self.traits(node).meets(LOAD | STORE) {
                self.uses.roots.prepend(self.access(node).root_number(), node, None);
            }
        }
    }

    /// The uses of `value` that have not been deleted.
    #[inline]
    pub fn uses(&self, value: Value) -> impl Iterator<Item = &Use> {
        let is_live = |entry: &&Use| match entry.param.expand() {
            Some(param) => self.def(param) != NONE,
            None => !self.traits(entry.node).is_empty(),
        };
        self.uses.values.of(value.index()).filter(is_live)
    }

    /// The loads and stores that have the same root as `location`.
    #[inline]
    pub fn accesses_near(&self, location: Location) -> impl Iterator<Item = Node> {
        self.uses.roots.of(location.root_number()).map(|entry| entry.node).filter(|node| !self.traits(*node).is_empty())
    }
}

pub(super) fn contexts(dfg: &DataFlowGraph, inst: Inst) -> impl Iterator<Item = Value> {
    let items = dfg.insts[inst].exception_table().into_iter().flat_map(|table| dfg.exception_tables[table].items());
    items.filter_map(|item| if let ExceptionTableItem::Context(value) = item { Some(value) } else { None })
}

impl View<'_> {
    /// The values that the exception table of the instruction at `node` uses as contexts.
    pub fn contexts(self, node: Node) -> impl Iterator<Item = Value> {
        contexts(&self.func.dfg, self.model.point(node).inst)
    }

    /// Calls `visit` with each value that `node` uses, until that says yes.
    pub fn any_use(self, node: Node, mut visit: impl FnMut(Value) -> bool) -> bool {
        let (dfg, traits) = (&self.func.dfg, self.model.traits(node));
        let visit = |value| visit(self.model.current(value));
        if traits.meets(COPY) {
            self.edge(node).args(&dfg.value_lists).filter_map(|arg| arg.as_value()).any(visit)
        } else if traits.is_empty() || traits.meets(ENTRY | EXIT | HEAD | EDGE) {
            false
        } else {
            dfg.inst_args(self.model.point(node).inst).iter().copied().chain(self.contexts(node)).any(visit)
        }
    }
}
