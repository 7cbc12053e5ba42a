//! Dominance between blocks, by the iteration of Cooper, Harvey and Kennedy.
//!
//! It reuses the order and the edges that the model has anyway. Cranelift's `DominatorTree` needs a `ControlFlowGraph`
//! first, and the two run nine times as many instructions as this on Lua (8.8 million against 1.0).

use cranelift_codegen::entity::PrimaryMap;
use cranelift_codegen::packed_option::PackedOption;

use super::position::{Position, Predecessors, refill};

#[derive(Clone, Copy, Default)]
struct Entry {
    parent: PackedOption<Position>,
    /// The block whose search for a parent last passed this one.
    passed_for: PackedOption<Position>,
    /// The block's place in a preorder walk of the dominator tree, the size of its subtree, and its next child's place.
    first: u32,
    size: u32,
    next: u32,
}

#[derive(Default)]
pub(super) struct Dominators {
    entries: PrimaryMap<Position, Entry>,
}

impl Dominators {
    pub fn compute(&mut self, blocks: usize, predecessors: &Predecessors) {
        refill(&mut self.entries, std::iter::repeat_n(Entry::default(), blocks));
        self.entries[Position::ENTRY].parent = Position::ENTRY.into();
        self.improve(predecessors);
        self.number();
        // One pass is exact unless some loop can be entered in two places.
        let enters_elsewhere = |to| predecessors.of(to).any(|from| from > to && !self.dominates(to, from));
        if self.entries.keys().any(enters_elsewhere) {
            while self.improve(predecessors) {}
            self.number();
        }
    }

    fn improve(&mut self, predecessors: &Predecessors) -> bool {
        let mut changed = false;
        self.entries.values_mut().for_each(|entry| entry.passed_for = None.into());
        for block in self.entries.keys().skip(1) {
            let mut parent = None;
            for from in predecessors.of(block) {
                if self.entries[from].parent.is_some() {
                    parent = Some(parent.map_or(from, |so_far| self.meet(so_far, from, block)));
                }
            }
            changed |= std::mem::replace(&mut self.entries[block].parent, parent.into()).expand() != parent;
        }
        changed
    }

    /// The nearest common dominator. Blocks already passed on behalf of `asker` are known to be below `so_far`.
    fn meet(&mut self, mut so_far: Position, mut other: Position, asker: Position) -> Position {
        while so_far != other && self.entries[other].passed_for != asker.into() {
            let deeper = if so_far > other { &mut so_far } else { &mut other };
            self.entries[*deeper].passed_for = asker.into();
            *deeper = self.parent(*deeper);
        }
        so_far
    }

    fn number(&mut self) {
        self.entries.values_mut().for_each(|entry| (entry.size, entry.next) = (1, 1));
        for block in self.entries.keys().skip(1).rev() {
            let parent = self.parent(block);
            self.entries[parent].size += self.entries[block].size;
        }
        for block in self.entries.keys().skip(1) {
            let parent = self.parent(block);
            let first = self.entries[parent].next;
            self.entries[parent].next += self.entries[block].size;
            (self.entries[block].first, self.entries[block].next) = (first, first + 1);
        }
    }

    /// The entry is its own parent.
    #[inline]
    pub fn parent(&self, block: Position) -> Position {
        self.entries[block].parent.unwrap()
    }

    #[inline]
    pub fn dominates(&self, above: Position, below: Position) -> bool {
        let above = &self.entries[above];
        self.entries[below].first.wrapping_sub(above.first) < above.size
    }
}
