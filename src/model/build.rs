//! Lays a function's reachable blocks out as nodes and runs.

use std::ops::Range;

use cranelift_codegen::entity::{EntityRef, PrimaryMap};
use cranelift_codegen::ir::{Block, Function, Opcode, Value};

use super::Needs;
use super::effects::*;
use super::position::refill;
use super::view::destinations;
use super::{BlockFacts, Model, Point, Position, Target, ValueFacts};

/// What laying a block out needs to know of it, before and after.
#[derive(Clone, Default)]
struct Plot {
    /// Its outgoing edges, in `Scratch::edges`.
    edges: Range<u32>,
    incoming: u32,
    /// An edge leads back to it.
    is_header: bool,
    has_params: bool,
    /// If its one incoming edge is from a conditional branch: the position of that, the edge's index, and the run.
    lead_in: Option<(Position, u32, u32)>,
    first_run: u32,
}

#[derive(Default)]
pub(super) struct Scratch {
    /// The blocks being searched, each with its edges and the end of those not yet followed.
    stack: Vec<(BlockFacts, Range<u32>, u32)>,
    postorder: Vec<(BlockFacts, Plot)>,
    /// `(target, source)` for each edge.
    block_edges: Vec<(Block, Block)>,
    edges: Vec<(Position, Position)>,
    plots: PrimaryMap<Position, Plot>,
    /// `(run, target)` for each edge whose nodes are laid out before its target is.
    links: Vec<(u32, Position)>,
    exits: Vec<u32>,
}

impl Model {
    /// Models `func`. Its operands are changed to look through aliases.
    pub fn build(&mut self, func: &mut Function, target: Target<'_>) {
        self.graph.clear();
        self.traits.clear();
        self.sorts.clear();
        self.points.clear();
        self.emitted.clear();
        refill(&mut self.values, (0..func.dfg.num_values()).map(|number| ValueFacts::unknown(Value::new(number))));
        self.touch_new_values();
        (self.built, self.present, self.has_stale_escapes, self.stale) = (Needs::EMPTY, Traits::EMPTY, false, false);
        (self.sorts_present, self.has_only_joins) = (BySort::default(), false);
        self.order_blocks(func);
        self.count_edges();
        self.dominators.compute(self.blocks.len(), &self.predecessors);
        self.start_labelling(func, target);
        let opcode_traits = &*OPCODE_TRAITS;
        for position in self.blocks.keys() {
            self.lay_out_block(func, position, opcode_traits);
        }
        self.finish_graph();
        self.finish_labelling(func, target);
        self.present |= self.traits.iter().copied().collect::<Traits>();
        if !self.may_hoist {
            self.find_repeated_blocks();
        }
    }

    fn order_blocks(&mut self, func: &Function) {
        let (dfg, Scratch { stack, postorder, block_edges: edges, plots, .. }) = (&func.dfg, &mut self.scratch);
        refill(&mut self.positions, std::iter::repeat_n(None.into(), dfg.num_blocks()));
        edges.clear();
        let mut next = func.layout.entry_block();
        loop {
            if let Some(block) = next.take() {
                let terminator = func.layout.last_inst(block).expect("a block ends in a terminator");
                let first = edges.len() as u32;
                for edge in destinations(dfg, &dfg.insts[terminator]) {
                    edges.push((edge.block(&dfg.value_lists), block));
                }
                let (facts, end) =
                    (BlockFacts { block, terminator, first_node: 0, last_node: 0, size: 0 }, edges.len() as u32);
                // Any position marks it as seen.
                self.positions[block] = Position::ENTRY.into();
                stack.push((facts, first..end, end));
            }
            let Some((facts, own, left)) = stack.last_mut() else { break };
            if *left == own.start {
                let has_params = dfg.num_block_params(facts.block) > 0;
                postorder.push((*facts, Plot { edges: own.clone(), has_params, ..Plot::default() }));
                stack.pop();
                continue;
            }
            *left -= 1;
            next = Some(edges[*left as usize].0).filter(|target| self.positions[*target].is_none());
        }
        self.blocks.clear();
        plots.clear();
        for (facts, plot) in postorder.drain(..).rev() {
            self.positions[facts.block] = self.blocks.push(facts).into();
            plots.push(plot);
        }
    }

    fn count_edges(&mut self) {
        let Scratch { block_edges, edges, plots, .. } = &mut self.scratch;
        edges.clear();
        edges.extend(
            block_edges.iter().map(|(to, from)| (self.positions[*to].unwrap(), self.positions[*from].unwrap())),
        );
        for (to, from) in edges.iter() {
            let target = &mut plots[*to];
            (target.incoming, target.is_header) = (target.incoming + 1, target.is_header || from >= to);
            self.present |= CYCLE.when(from >= to);
        }
        self.predecessors.fill(self.blocks.len(), edges.iter().copied());
    }

    #[inline(always)]
    fn push_other(&mut self, sort: Sort, traits: Traits, point: Point) {
        self.push(traits, sort_number(sort), point);
    }

    /// Adds a node, which the graph has yet to be told of.
    #[inline(always)]
    fn push(&mut self, traits: Traits, sort: u8, point: Point) {
        self.traits.push(traits);
        self.sorts.push(sort);
        self.sorts_present.0[usize::from(sort)] = true;
        self.points.push(point);
    }

    fn lay_out_block(&mut self, func: &mut Function, position: Position, opcode_traits: &BySort<Traits>) {
        let BlockFacts { block, terminator, .. } = self.blocks[position];
        let (plot, run) = (&mut self.scratch.plots[position], self.graph.start_run());
        plot.first_run = run;
        let Plot { edges, incoming, has_params, lead_in, .. } = plot.clone();
        if let Some((from, index, source)) = lead_in {
            self.graph.link(source, run);
            self.lay_out_edge(self.blocks[from].last_node, index, position);
        }
        let first_node = self.len();
        if position == Position::ENTRY || has_params || incoming > 1 {
            let (sort, kind) = if position == Position::ENTRY { (Sort::Entry, ENTRY) } else { (Sort::Head, HEAD) };
            self.push_other(sort, kind | MERGE.when(incoming > 1), Point::blank(terminator, position));
            for param in if has_params { func.dfg.block_params(block) } else { &[] } {
                let facts = &mut self.values[*param];
                (facts.def, facts.ty) = (first_node, func.dfg.value_type(*param));
            }
        }
        let mut next = func.layout.first_inst(block);
        while let Some(inst) = next {
            let mut point = Point::blank(inst, position);
            let traits = self.label(func, &mut point, self.len(), opcode_traits);
            self.push(traits, point.opcode as u8, point);
            next = if inst == terminator { None } else { func.layout.next_inst(inst) };
        }
        let (last_node, facts) = (self.len() - 1, &mut self.blocks[position]);
        (facts.first_node, facts.last_node) = (first_node, last_node);
        self.graph.push_nodes(last_node + 1 - first_node);
        self.lay_out_edges(position, last_node, edges);
    }

    fn lay_out_edges(&mut self, position: Position, branch: u32, edges: Range<u32>) {
        let source = self.graph.last_run();
        if edges.is_empty() {
            self.scratch.exits.push(source);
        }
        for (index, edge) in (0..).zip(edges.clone()) {
            let target = self.scratch.edges[edge as usize].0;
            if edges.len() > 1 {
                if self.scratch.plots[target].incoming == 1 {
                    self.scratch.plots[target].lead_in = Some((position, index, source));
                    continue;
                }
                let own = self.graph.start_run();
                self.graph.link(source, own);
            }
            self.lay_out_edge(branch, index, target);
            self.scratch.links.push((self.graph.last_run(), target));
        }
    }

    fn lay_out_edge(&mut self, branch: u32, index: u32, target: Position) {
        let edge = Point { edge: index, target: target.into(), ..*self.point(branch) };
        let Plot { incoming, is_header, has_params, .. } = self.scratch.plots[target];
        let traits = match edge.opcode {
            Opcode::Jump => SKIP,
            Opcode::Brif | Opcode::BrTable => SKIP | LEARNS,
            _ => Traits::EMPTY,
        };
        let role = match incoming > 1 {
            false => Traits::EMPTY,
            true if !is_header => MERGES,
            true if target > edge.block => MERGES | ENTERS_LOOP,
            true => MERGES | BACK_EDGE | SPINS,
        };
        self.push_other(Sort::Edge, EDGE | traits | role, edge);
        // A merge may get parameters later.
        let has_copy = incoming > 1 || has_params;
        if has_copy {
            self.push_other(Sort::Copy, COPY, edge);
        }
        self.graph.push_nodes(1 + u32::from(has_copy));
    }

    fn finish_graph(&mut self) {
        for (run, target) in self.scratch.links.drain(..) {
            self.graph.link(run, self.scratch.plots[target].first_run);
        }
        if !self.scratch.exits.is_empty() {
            let exit = self.graph.start_run();
            self.push_other(Sort::Exit, EXIT, self.points[0]);
            self.graph.push_nodes(1);
            self.graph.link(exit, exit);
            self.scratch.exits.drain(..).for_each(|run| self.graph.link(run, exit));
        }
        self.graph.finish();
    }
}
