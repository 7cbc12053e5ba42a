//! When the right sides that are correct by construction can be used, and what they cost.

use cranelift_codegen::ir::{ArgumentPurpose, InstructionData, MemFlags, Opcode, Value};
use smallvec::SmallVec;

use super::calls::is_annotated;
use crate::logic::Node;
use crate::model::effects::{CALL, CLOBBERS, EDGE, INST, JUMP, OBSERVES, PURE, RETURN};
use crate::model::{BlockFacts, Position, View};
use crate::plan::Construction;

/// How many jumps may lie between a call and the `return` of its results.
const MOST_JUMPS: usize = 8;

impl View<'_> {
    pub(super) fn can_construct(self, construction: Construction, node: Node) -> bool {
        let (model, source) = (self.model, self.model.point(node).block);
        match construction {
            Construction::CallDirectly => true,
            Construction::StartOver => self.can_start_over(node),
            Construction::MergeTarget => {
                model.predecessors(model.point(node).target()).len() == 1
                    && model.traits(model.blocks[source].last_node).meets(JUMP)
            }
            // Calls carry stack maps and tags, and what a branch teaches must not reach a Spectre guard.
            Construction::CopyTarget | Construction::CopyTrip | Construction::CopyLoop => {
                let is_plain = |node| !model.traits(node).meets(CALL | CLOBBERS);
                let blocks = self.copied_blocks(construction, node);
                !model.guards_speculation
                    && !blocks.is_empty()
                    && blocks.iter().all(|own| *own != source && model.blocks[*own].nodes().all(is_plain))
            }
        }
    }

    /// The blocks that an edge gets copies of, its target first.
    pub(crate) fn copied_blocks(self, construction: Construction, edge: Node) -> SmallVec<[Position; 8]> {
        match construction {
            Construction::CopyTarget => [self.model.point(edge).target()].into_iter().collect(),
            Construction::CopyTrip | Construction::CopyLoop => {
                self.model.loops.blocks_of(self.model.point(edge).target()).collect()
            }
            _ => SmallVec::new(),
        }
    }

    /// The instructions, parameters, edges and arguments of those blocks.
    pub(super) fn copied_size(self, construction: Construction, node: Node) -> usize {
        let dfg = &self.func.dfg;
        let size = |position: &Position| {
            let BlockFacts { block, terminator, first_node, last_node, .. } = self.model.blocks[*position];
            let edges = self.destinations(terminator).iter().map(|edge| 1 + edge.len(&dfg.value_lists));
            // Each edge of a table that stays may have to pass all the parameters on.
            let stays = dfg.insts[terminator].opcode() == Opcode::BrTable && !self.passes_a_constant(node);
            let times = if stays { self.destinations(terminator).len() } else { 1 };
            (last_node - first_node) as usize + times * dfg.num_block_params(block) + edges.sum::<usize>()
        };
        if self.model.traits(node).meets(EDGE) {
            self.copied_blocks(construction, node).iter().map(size).sum()
        } else {
            0
        }
    }

    fn passes_a_constant(self, edge: Node) -> bool {
        let mut passed = self.edge(edge).args(&self.func.dfg.value_lists).filter_map(|argument| argument.as_value());
        passed.any(|value| self.model.sort_of(self.model.current(value)) == Opcode::Iconst as u8)
    }

    /// Whether the call at `node` is one of the function itself, and nothing could tell if it used the caller's frame.
    fn can_start_over(self, node: Node) -> bool {
        let (func, model, inst) = (self.func, self.model, self.model.point(node).inst);
        let InstructionData::Call { opcode, func_ref, .. } = func.dfg.insts[inst] else { return false };
        let is_copied = |purpose| matches!(purpose, ArgumentPurpose::StructArgument(_));
        let mut flags = (0..).map_while(MemFlags::with_number).take_while(|own| func.dfg.mem_flags.is_valid(*own));
        let sees_its_frame = model.exposes_frame
            || model.has_sort(Some(Opcode::GetReturnAddress as u8))
            || func.stack_limit.is_some()
            || !func.dfg.dynamic_types.is_empty()
            || func.signature.params.iter().any(|param| is_copied(param.purpose))
            || model.slots.values().any(|slot| slot.escapes)
            || self.arguments(inst).iter().any(|argument| model.slot_behind(model.current(*argument)).is_some());
        // These promises are about one activation.
        let has_promises = flags.any(|own| func.dfg.mem_flags[own].readonly() || func.dfg.mem_flags[own].can_move());
        model.summary(func_ref).is_itself
            && !(sees_its_frame || has_promises || is_annotated(func, inst))
            && (opcode == Opcode::ReturnCall || self.returns_results_of(node))
    }

    fn returns_results_of(self, call: Node) -> bool {
        let (model, dfg) = (self.model, &self.func.dfg);
        let mut results: SmallVec<[Value; 2]> = self.results(call).into();
        let (mut first, mut last) = (call + 1, model.block_of(call).last_node);
        for _ in 0..=MOST_JUMPS {
            let has_effect = |node| {
                model.traits(node).meets(INST) && !model.traits(node).meets(PURE)
                    || model.traits(node).meets(CLOBBERS | OBSERVES | CALL)
            };
            if (first..last).any(has_effect) || !model.traits(last).meets(JUMP | RETURN) {
                return false;
            } else if model.point(last).opcode == Opcode::Return {
                return dfg.inst_args(model.point(last).inst).iter().map(|own| model.current(*own)).eq(results);
            }
            let (edge, target) = (last + 1, model.target_of(last + 1));
            for result in &mut results {
                let mut params = dfg.block_params(target.block).iter().copied();
                match params.find(|param| self.argument(edge, *param) == Some(*result)) {
                    Some(param) => *result = param,
                    // Around a loop the value may be defined again.
                    None if target.first_node <= last => return false,
                    None => {}
                }
            }
            (first, last) = (target.first_node, target.last_node);
        }
        false
    }
}
