//! Where goals look: the statements that patterns match, and the nodes that searches go through.

use cranelift_codegen::ir::{Inst, Opcode};

use crate::logic::{Ahead, Node};
use crate::model::effects::{self, ANY, Traits};
use crate::model::typing::is_supported;
use crate::model::{Datum, NONE, Point, View};

/// How far a search follows one path for candidates.
const LONGEST_WALK: usize = 96;

/// A statement, and its traits.
pub(super) type Statement<'a> = (&'a Point, Traits);

impl<'a> View<'a> {
    /// The statement at `node`, or the one that defines `subject`. If an opcode is given, only such an instruction.
    #[inline(always)]
    pub(super) fn statement(self, subject: Option<Datum>, opcode: Option<Opcode>, node: Node) -> Option<Statement<'a>> {
        let (model, fits) = (self.model, |sort: u8| opcode.is_none_or(|opcode| opcode as u8 == sort));
        match subject {
            None => fits(model.sorts()[node as usize]).then(|| (model.point(node), model.traits(node))),
            Some(Datum::Value(value)) if fits(model.sort_of(value)) => model.definition(value),
            Some(_) => None,
        }
    }

    pub(super) fn controlling_type(self, inst: Inst) -> Option<Datum> {
        Some(self.func.dfg.ctrl_typevar(inst)).filter(|ty| !ty.is_invalid() && is_supported(*ty)).map(Datum::Type)
    }

    /// The result at `index`, if the statement has `count` of them.
    #[inline(always)]
    pub(super) fn result(self, (point, traits): Statement<'_>, index: usize, count: usize) -> Option<Datum> {
        match traits.meets(effects::EXPRESSION | effects::LOAD) {
            false => {
                Some(self.func.dfg.inst_results(point.inst)).filter(|own| own.len() == count).map(|own| own[index])
            }
            true => (count == 1).then(|| point.result()),
        }
        .map(Datum::Value)
    }

    #[inline(always)]
    pub(super) fn expression(self, point: &Point) -> Datum {
        Datum::Expression(self.model.expressions.name(point.inst))
    }

    pub(super) fn is_param(self, datum: Datum) -> bool {
        let (model, Datum::Value(value)) = (self.model, datum) else { return false };
        let at_head = model.def(value) != NONE && model.traits(model.def(value)).meets(effects::HEAD);
        at_head && model.sort_of(value) == effects::NO_SORT
    }

    #[inline(always)]
    pub(super) fn params(self, node: Node) -> impl Iterator<Item = Datum> + use<'a> {
        let model = self.model;
        let params = if model.traits(node).meets(effects::HEAD) { self.results(node) } else { &[] };
        let is_there = move |param: &_| {
            model.current(*param) == *param && model.def(*param) == node && is_supported(model.type_of(*param))
        };
        params.iter().copied().filter(is_there).map(Datum::Value)
    }

    #[inline(always)]
    pub(super) fn slots(self, node: Node) -> impl Iterator<Item = Datum> + use<'a> {
        let count = if self.model.traits(node).meets(effects::ENTRY) { usize::MAX } else { 0 };
        let slots = self.func.sized_stack_slots.iter().take(count);
        slots.filter(|(_, slot)| slot.size > 0).map(|(slot, _)| Datum::Slot(slot))
    }

    /// The nodes with one of these traits.
    #[inline(always)]
    pub(super) fn all_nodes(self, traits: Traits) -> impl Iterator<Item = Node> + use<'a> {
        (0..self.model.len()).filter(move |node| traits == ANY || self.model.traits(*node).meets(traits))
    }

    #[inline(always)]
    pub(super) fn named(self, name: Datum) -> Ahead<'a> {
        Ahead::only(if let Datum::Node(node) = name { Some(node) } else { None })
    }

    #[inline(always)]
    pub(super) fn defining(self, value: Datum) -> Ahead<'a> {
        if let Datum::Value(value) = value { self.defs(value) } else { Ahead::only(None) }
    }

    #[inline(always)]
    pub(super) fn using(self, value: Datum) -> impl Iterator<Item = Node> + use<'a> {
        let uses = if let Datum::Value(value) = value { Some(self.model.uses(value)) } else { None };
        uses.into_iter().flatten().map(|used| used.node)
    }

    #[inline(always)]
    pub(super) fn near(self, location: Datum) -> impl Iterator<Item = Node> + use<'a> {
        let near = if let Datum::Location(own) = location { Some(self.model.accesses_near(own)) } else { None };
        near.into_iter().flatten()
    }

    #[inline(always)]
    pub(super) fn computing(self, expression: Datum) -> impl Iterator<Item = Node> + use<'a> {
        self.model.computing(if let Datum::Expression(name) = expression { Some(name) } else { None })
    }

    /// One path from `start`, up to and including a node with one of the traits `stops`.
    #[inline(always)]
    pub(super) fn path(self, start: Node, past: bool, stops: Traits) -> impl Iterator<Item = Node> + use<'a> {
        let graph = &self.model.graph;
        let last_in_run = move |node: Node| {
            let nodes = graph.nodes(graph.run_of(node));
            if past { nodes.start } else { nodes.end - 1 }
        };
        let (mut next, mut last, mut left) = (Some(start), last_in_run(start), LONGEST_WALK);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let node = next?;
                left -= 1;
                next = match node == last {
                    _ if left == 0 || self.model.traits(node).meets(stops) => None,
                    false => Some(if past { node - 1 } else { node + 1 }),
                    true => graph
                        .ahead(node, past)
                        .next()
                        .filter(|next| *next != node)
                        .inspect(|next| last = last_in_run(*next)),
                }
                .filter(|next| *next != start);
                Some(node)
            },
        )
    }
}
