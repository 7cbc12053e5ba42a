//! The model's own numbering of blocks, and tables that are refilled for each function.

use cranelift_codegen::entity::{EntityRef, PrimaryMap, entity_impl};

use crate::logic::Lists;

/// A reachable block's place in reverse postorder.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position(u32);
entity_impl!(Position, "position");

impl Position {
    pub const ENTRY: Position = Position(0);
}

/// For each block, the source of each incoming edge.
#[derive(Default)]
pub(super) struct Predecessors(Lists);

impl Predecessors {
    /// `edges` are `(target, source)`.
    pub fn fill(&mut self, blocks: usize, edges: impl DoubleEndedIterator<Item = (Position, Position)> + Clone) {
        self.0.fill(blocks, edges.map(|(target, source)| (target.0, source.0)));
    }

    #[inline]
    pub fn of(&self, block: Position) -> impl ExactSizeIterator<Item = Position> + use<'_> {
        self.0.of(block.0).iter().copied().map(Position)
    }

    pub fn exactly<const N: usize>(&self, block: Position) -> Option<[Position; N]> {
        Some(<[u32; N]>::try_from(self.0.of(block.0)).ok()?.map(Position))
    }
}

/// Gives `map` these entries in place of its own, and keeps its memory.
#[inline]
pub(super) fn refill<K: EntityRef, V>(map: &mut PrimaryMap<K, V>, entries: impl Iterator<Item = V>) {
    let mut list = Vec::from(std::mem::take(map));
    list.clear();
    list.extend(entries);
    *map = list.into();
}
