//! Which slots the outside can reach, and from where on.
//!
//! A pointer *into* a slot is its address plus constants and indexes. Any use of one *exposes* the slot, except as the
//! address of a plain access or an argument that a callee only borrows. Until then the slot is *hidden*: no other
//! pointer can lead there, and an access through an index stays inside, since the program knows no address to aim at.
//!
//! Rewrites only ever add to the exposures. A new build starts afresh.

use cranelift_codegen::ir::{Function, StackSlot, Value};
use cranelift_codegen::packed_option::PackedOption;

use super::effects::CALL;
use super::{Model, needs};
use crate::logic::Node;

/// An exposure at the entry holds on every path.
pub(super) const EVERYWHERE: Node = 0;

#[derive(Default)]
pub(super) struct Exposures {
    pub sites: Vec<(StackSlot, Node)>,
    /// For each node, a bit for each followed slot that it, or some path to it, exposes.
    exposed: Vec<u64>,
    /// The runs of nodes whose successors have yet to hear of their exposures.
    pending: Vec<u32>,
}

impl Model {
    #[inline(always)]
    pub(super) fn expose(&mut self, slot: PackedOption<StackSlot>, node: Node) {
        if let Some(slot) = slot.expand() {
            self.slots[slot].escapes = true;
            self.exposures.sites.push((slot, node));
            self.built &= !needs::EXPOSURES;
        }
    }

    #[inline]
    pub(super) fn expose_value(&mut self, value: Value, node: Node) {
        self.expose(self.values[value].slot, node);
    }

    /// Follows as many slots as a word has bits. The others count as exposed from the entry on.
    pub(super) fn find_exposures(&mut self, func: &Function) {
        let mut bits = (0..u64::BITS).map(|bit| 1 << bit);
        for slot in self.slots.values_mut() {
            let is_of_interest = slot.escapes && (slot.readers > 0 || slot.is_indexed) && !self.exposes_frame;
            slot.bit = is_of_interest.then(|| bits.next()).flatten().unwrap_or(0);
        }
        self.exposures.exposed.clear();
        if bits.len() == u64::BITS as usize {
            return;
        }
        let calls = (0..self.len()).filter(|node| self.traits(*node).meets(CALL));
        let reentries: Vec<_> = calls.filter(|call| self.may_return_twice(func, self.point(*call).inst)).collect();
        let (Exposures { sites, exposed, pending }, graph) = (&mut self.exposures, &self.graph);
        exposed.resize(self.traits.len(), 0);
        let mut expose_from = |node: Node, bits: u64, pending: &mut Vec<u32>| {
            if bits & !exposed[node as usize] != 0 {
                let run = graph.run_of(node);
                exposed[node as usize..graph.nodes(run).end as usize].iter_mut().for_each(|own| *own |= bits);
                pending.push(run);
            }
            exposed[graph.nodes(graph.run_of(node)).end as usize - 1]
        };
        sites.iter().for_each(|(slot, node)| _ = expose_from(*node, self.slots[*slot].bit, pending));
        // A second return has no edge, and may come after any exposure.
        reentries.into_iter().for_each(|call| _ = expose_from(call, u64::MAX, pending));
        // The earliest exposures go first, since they mostly make the later ones nothing new.
        pending.reverse();
        while let Some(run) = pending.pop() {
            let bits = expose_from(graph.nodes(run).start, 0, pending);
            graph
                .runs_ahead(run, false)
                .iter()
                .for_each(|next| _ = expose_from(graph.nodes(*next).start, bits, pending));
        }
    }

    /// Whether neither `node` nor any path to it exposes `slot`.
    #[inline]
    pub fn is_hidden(&self, slot: StackSlot, node: Node) -> bool {
        let slot = &self.slots[slot];
        !slot.escapes
            || slot.bit != 0 && self.has(needs::EXPOSURES) && self.exposures.exposed[node as usize] & slot.bit == 0
    }
}
