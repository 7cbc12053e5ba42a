//! Cheap signs of where a rule could pay. Only heuristics read them, so they may err.

use bitvec::vec::BitVec;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Opcode, Value};
use rustc_hash::FxHashMap;

use super::Position;
use super::effects::*;
use super::{BlockFacts, Location, Model, NONE};
use crate::logic::Node;

/// No access is wider.
const WIDEST: i32 = 16;
/// How many nodes back `stores_since` looks, which keeps the time for a huge block linear.
const FAR: Node = 256;

/// How the other accesses to a private slot overlap one location.
#[derive(Clone, Copy, Default)]
pub(crate) struct Neighbours {
    /// One takes some of its bytes, but not all.
    pub splits: bool,
    /// One takes some of its bytes in another way.
    pub differs: bool,
}

#[derive(Default)]
pub(super) struct Hints {
    /// For each root, a bit for each four bytes that have been accessed. Distant bytes share bits.
    bytes: Vec<u32>,
    is_tested: BitVec,
    neighbours: FxHashMap<Location, Neighbours>,
    sorted: Vec<Location>,
}

fn granules(location: Location) -> u32 {
    let (first, last) = (location.offset >> 2, (location.end() - 1) >> 2);
    ((2u32 << (last - first)) - 1).rotate_left(first as u32 % u32::BITS)
}

impl Hints {
    fn forget_bytes(&mut self, roots: usize) {
        self.bytes.clear();
        self.bytes.resize(roots, 0);
    }

    /// Whether some of the bytes of `location` have been met before.
    #[inline(always)]
    fn meets(&mut self, location: Location) -> bool {
        let (seen, own) = (&mut self.bytes[location.root_number()], granules(location));
        std::mem::replace(seen, *seen | own) & own != 0
    }
}

impl Model {
    /// Gives the trait [`REVISITS`] to the nodes that have it.
    pub(super) fn mark_repeats(&mut self) {
        self.hints.forget_bytes(self.roots());
        let mut is_tested = std::mem::take(&mut self.hints.is_tested);
        is_tested.clear();
        is_tested.resize(self.values.len(), false);
        for node in 0..self.len() {
            let revisits = match self.traits(node) {
                traits if traits.meets(ACCESS) => self.hints.meets(self.access(node)),
                traits if traits.meets(BRANCH | CHECK) => self.tests_again(node, &mut is_tested),
                _ => continue,
            };
            self.add_trait(node, REVISITS.when(revisits));
        }
        self.hints.is_tested = is_tested;
    }

    /// Gives the trait [`OVERWRITTEN`] to the nodes that have it.
    pub(super) fn mark_overwrites(&mut self) {
        self.hints.forget_bytes(self.roots());
        for node in (0..self.len()).rev() {
            if self.traits(node).meets(STORE) && self.hints.meets(self.access(node)) {
                self.add_trait(node, OVERWRITTEN);
            }
        }
    }

    #[inline(always)]
    fn add_trait(&mut self, node: Node, traits: Traits) {
        self.traits[node as usize] |= traits;
        self.present |= traits;
    }

    pub(super) fn measure_blocks(&mut self) {
        for block in self.blocks.values_mut() {
            let traits = self.traits[block.first_node as usize..=block.last_node as usize].iter();
            block.size = traits.filter(|own| !own.is_empty() && !own.meets(HEAD | LITERAL)).count() as u32;
        }
    }

    /// Marks the two ends of a brief fork, if one ends at `merge`.
    pub(super) fn mark_fork(&mut self, merge: Position) -> Option<()> {
        let [first, second] = self.predecessors.exactly(merge)?;
        let fork = |block: Position| {
            let BlockFacts { first_node, last_node, .. } = self.blocks[block];
            if !self.traits(last_node).meets(JUMP) {
                return Some(last_node);
            }
            let mut work = (first_node..last_node).filter(|node| {
                !self.traits(*node).meets(LITERAL) && !self.traits(*node).is_empty() && !self.is_dead(*node)
            });
            let is_brief = work.next().is_none_or(|node| self.traits(node).meets(PURE)) && work.next().is_none();
            let [source] = self.predecessors.exactly(block)?;
            is_brief.then_some(self.blocks[source].last_node)
        };
        let branch = fork(first).filter(|branch| self.sorts[*branch as usize] == Opcode::Brif as u8)?;
        (fork(second)? == branch).then_some(())?;

        self.add_trait(branch, BRIEF_FORK);
        self.add_trait(self.blocks[merge].first_node, BRIEF_FORK);
        Some(())
    }

    /// Whether earlier branches or traps looked at the value that this one tests, or at those that it compares.
    fn tests_again(&self, node: Node, is_tested: &mut BitVec) -> bool {
        let Some([tested, _]) = self.leading_operands(node).filter(|_| self.traits(node).meets(INST)) else {
            return false;
        };
        let inside = |value: Value, opcode: Opcode| {
            (self.sort_of(value) == opcode as u8 && self.def(value) != NONE)
                .then(|| self.leading_operands(self.def(value)))
                .flatten()
        };
        let tested = inside(tested, Opcode::Uextend).map_or(tested, |operands| operands[0]);
        let compared = inside(tested, Opcode::Icmp).unwrap_or([tested; 2]);
        let varying = || compared.into_iter().filter(|value| self.sort_of(*value) != Opcode::Iconst as u8);
        let again = varying().map(|value| is_tested[value.index()]).reduce(|a, b| a && b);
        varying().for_each(|value| is_tested.set(value.index(), true));
        again.unwrap_or(false)
    }

    pub(super) fn find_neighbours(&mut self) {
        let Hints { mut neighbours, mut sorted, .. } = std::mem::take(&mut self.hints);
        neighbours.clear();
        for node in (0..self.len()).filter(|node| self.traits(*node).meets(LOAD | STORE)) {
            let location = self.access(node);
            if self.slot_use(location).is_some_and(|slot| slot.is_mixed && !slot.escapes) {
                neighbours.insert(location, Neighbours::default());
            }
        }
        sorted.clear();
        sorted.extend(neighbours.keys());
        sorted.sort_unstable_by_key(|location| (location.root_number(), location.offset));
        for (index, &first) in sorted.iter().enumerate() {
            let near = sorted[index + 1..].iter().take(8 * WIDEST as usize).take_while(|later| later.overlaps(first));
            for (own, other) in near.flat_map(|&later| [(first, later), (later, first)]) {
                let known = neighbours.entry(own).or_default();
                (known.splits, known.differs) = (known.splits || !other.covers(own), true);
            }
        }
        (self.hints.neighbours, self.hints.sorted) = (neighbours, sorted);
    }

    /// Zero if the block has no earlier access to `location`.
    pub fn stores_since(&self, location: Location, node: Node) -> u64 {
        let (first, mut stores) = (self.block_of(node).first_node, 0);
        for earlier in (first.max(node.saturating_sub(FAR))..node).rev().filter(|own| self.traits(*own).meets(ACCESS)) {
            if self.access(earlier).overlaps(location) {
                return stores;
            }
            let stored = self.leading_operands(earlier).filter(|_| self.traits(earlier).meets(STORE));
            stores += u64::from(stored.is_some_and(|[value, _]| self.sort_of(value) != Opcode::Iconst as u8));
        }
        if node - first > FAR { stores } else { 0 }
    }

    pub fn neighbours(&self, location: Location) -> Neighbours {
        let is_mixed = self.slot_use(location).is_some_and(|slot| slot.is_mixed);
        is_mixed.then(|| self.hints.neighbours.get(&location).copied()).flatten().unwrap_or_default()
    }
}
