//! Lays a function's reachable blocks out as nodes and runs.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode};

use super::effects::*;
use super::{BlockFacts, Model, NONE, Point, Target, ValueFacts};
use crate::logic::{LONGEST_RUN, Node};

const NO_DATA: InstructionData = InstructionData::NullAry { opcode: Opcode::Nop };

#[derive(Default)]
pub(super) struct Scratch {
    stack: Vec<(Block, Inst, usize)>,
    /// `(target, source)` for each edge.
    edges: Vec<(u32, u32)>,
    /// `(run, target)` for each edge whose nodes are laid out before its target is.
    links: Vec<(u32, u32)>,
    /// For a block with one incoming edge from a conditional branch: that edge, and the run that it leaves.
    lead_in: Vec<Option<(Point, u32)>>,
    first_runs: Vec<u32>,
    /// The blocks that an edge leads back to.
    is_header: Vec<bool>,
    exits: Vec<u32>,
}

impl Model {
    /// Models `func`. Its operands are changed to look through aliases.
    pub fn build(&mut self, func: &mut Function, target: Target<'_>) {
        self.graph.clear();
        self.traits.clear();
        self.sorts.clear();
        self.points.clear();
        self.values.clear();
        self.values.extend((0..func.dfg.num_values() as u32).map(ValueFacts::unknown));
        self.touched.resize(self.values.len(), self.epoch);
        (self.built, self.present, self.loosened, self.stale) = (0, 0, false, false);
        self.sorts_present.data = [0; 4];
        self.order_blocks(func);
        self.dominators.compute(self.blocks.len(), &self.predecessors);
        self.start_labelling(func, target);
        let is_header = |block: u32| self.predecessors.of(block).iter().any(|from| *from >= block);
        self.scratch.is_header.clear();
        self.scratch.is_header.extend((0..self.blocks.len() as u32).map(is_header));
        self.scratch.first_runs.clear();
        self.scratch.lead_in.clear();
        self.scratch.lead_in.resize(self.blocks.len(), None);
        for position in 0..self.blocks.len() as u32 {
            self.lay_out_block(func, position);
        }
        self.finish_graph();
        self.finish_labelling();
    }

    fn order_blocks(&mut self, func: &Function) {
        let (dfg, Scratch { stack, edges, .. }) = (&func.dfg, &mut self.scratch);
        let destinations = |inst: Inst| dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        self.blocks.clear();
        self.positions.clear();
        self.positions.resize(dfg.num_blocks(), NONE);
        edges.clear();
        let mut next = func.layout.entry_block();
        loop {
            if let Some(block) = next.take() {
                let terminator = func.layout.last_inst(block).expect("a block ends in a terminator");
                self.positions[block.index()] = 0;
                stack.push((block, terminator, destinations(terminator).len()));
            }
            let Some((block, terminator, left)) = stack.last_mut() else { break };
            if *left == 0 {
                self.blocks.push(BlockFacts { block: *block, terminator: *terminator, first_node: 0, last_node: 0 });
                stack.pop();
                continue;
            }
            *left -= 1;
            let target = destinations(*terminator)[*left].block(&dfg.value_lists);
            edges.push((target.as_u32(), block.as_u32()));
            next = Some(target).filter(|target| self.positions[target.index()] == NONE);
        }
        self.blocks.reverse();
        for (position, facts) in self.blocks.iter().enumerate() {
            self.positions[facts.block.index()] = position as u32;
        }
        let position = |block: u32| self.positions[block as usize];
        self.predecessors.fill(self.blocks.len(), edges.iter().map(|&(to, from)| (position(to), position(from))));
    }

    #[inline(always)]
    fn push_other(&mut self, traits: Traits, point: Point) -> Node {
        let which = OTHER_NODES.iter().position(|other| other & traits != 0).expect("it is not an instruction");
        self.push(traits, sort(which), point)
    }

    #[inline(always)]
    fn push(&mut self, traits: Traits, sort: u8, point: Point) -> Node {
        if self.graph.last_run_len() == LONGEST_RUN {
            let full = self.graph.last_run();
            let next = self.graph.start_run();
            self.graph.link(full, next);
        }
        self.present |= traits;
        self.traits.push(traits);
        self.sorts.push(sort);
        self.sorts_present.data[usize::from(sort / 64)] |= 1 << (sort % 64);
        self.points.push(point);
        self.graph.push_node()
    }

    fn lay_out_block(&mut self, func: &mut Function, position: u32) {
        let BlockFacts { block, terminator, .. } = self.blocks[position as usize];
        let here = Point { inst: terminator, data: NO_DATA, leads_to: NONE, block: position, index: 0 };
        let run = self.graph.start_run();
        self.scratch.first_runs.push(run);
        if let Some((edge, source)) = self.scratch.lead_in[position as usize] {
            self.graph.link(source, run);
            self.lay_out_edge(func, edge);
        }
        self.blocks[position as usize].first_node = self.len();
        let params = func.dfg.block_params(block);
        if position == 0 || !params.is_empty() || self.incoming_edges(position) > 1 {
            let head = self.push_other(
                if position == 0 {
                    ENTRY
                } else if self.incoming_edges(position) > 1 {
                    HEAD | MERGE
                } else {
                    HEAD
                },
                here,
            );
            for param in params {
                let facts = &mut self.values[param.index()];
                (facts.def, facts.ty) = (head, func.dfg.value_type(*param));
            }
        }
        let mut next = func.layout.first_inst(block);
        while let Some(inst) = next {
            let mut point = Point { inst, ..here };
            let traits = self.label(func, &mut point, self.len());
            self.push(traits, point.data.opcode() as u8, point);
            next = func.layout.next_inst(inst);
        }
        self.blocks[position as usize].last_node = self.len() - 1;
        self.lay_out_edges(func, self.points[self.points.len() - 1]);
    }

    fn lay_out_edges(&mut self, func: &Function, branch: Point) {
        let (dfg, source) = (&func.dfg, self.graph.last_run());
        let destinations = branch.data.branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        if destinations.is_empty() {
            self.scratch.exits.push(source);
        }
        for (index, destination) in destinations.iter().enumerate() {
            let target = self.position(destination.block(&dfg.value_lists));
            let edge = Point { index: index as u32, leads_to: target, ..branch };
            self.present |= if target <= branch.block { CYCLE } else { 0 };
            if destinations.len() > 1 {
                if self.incoming_edges(target) == 1 {
                    self.scratch.lead_in[target as usize] = Some((edge, source));
                    continue;
                }
                let own = self.graph.start_run();
                self.graph.link(source, own);
            }
            self.lay_out_edge(func, edge);
            self.scratch.links.push((self.graph.last_run(), target));
        }
    }

    fn lay_out_edge(&mut self, func: &Function, edge: Point) {
        let traits = match edge.data.opcode() {
            Opcode::Jump => SKIP,
            Opcode::Brif | Opcode::BrTable => SKIP | LEARNS,
            _ => 0,
        };
        let merges = self.incoming_edges(edge.leads_to) > 1;
        let role = match merges {
            false => 0,
            true if !self.scratch.is_header[edge.leads_to as usize] => MERGES,
            true if edge.leads_to > edge.block => MERGES | ENTERS_LOOP,
            true => MERGES | BACK_EDGE,
        };
        self.push_other(EDGE | traits | role, edge);
        // A merge may get parameters later.
        if merges || func.dfg.num_block_params(self.blocks[edge.leads_to as usize].block) > 0 {
            self.push_other(COPY, edge);
        }
    }

    fn finish_graph(&mut self) {
        for (run, target) in self.scratch.links.drain(..) {
            self.graph.link(run, self.scratch.first_runs[target as usize]);
        }
        if !self.scratch.exits.is_empty() {
            let exit = self.graph.start_run();
            self.push_other(EXIT, self.points[0]);
            self.graph.link(exit, exit);
            self.scratch.exits.drain(..).for_each(|run| self.graph.link(run, exit));
        }
        self.graph.finish();
    }
}
