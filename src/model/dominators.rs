//! Dominance between blocks, by the iteration of Cooper, Harvey and Kennedy. Blocks are positions in reverse postorder.

use super::NONE;
use crate::logic::Lists;

#[derive(Clone, Copy)]
struct Entry {
    parent: u32,
    /// The block's place in a preorder walk of the dominator tree, and the size of its subtree.
    first: u32,
    size: u32,
    /// Where its next child goes in that walk. Before that, the block whose search last passed it.
    next: u32,
}

#[derive(Default)]
pub(super) struct Dominators {
    entries: Vec<Entry>,
}

impl Dominators {
    pub fn compute(&mut self, blocks: usize, predecessors: &Lists) {
        self.entries.clear();
        self.entries.resize(blocks, Entry { parent: NONE, first: 0, size: 1, next: 1 });
        self.entries[0].parent = 0;
        self.improve(predecessors);
        self.number();
        // One pass is exact unless some loop can be entered in two places.
        let enters_elsewhere = |to: u32| predecessors.of(to).iter().any(|&from| from > to && !self.dominates(to, from));
        if (1..blocks as u32).any(enters_elsewhere) {
            while self.improve(predecessors) {}
            self.number();
        }
    }

    fn improve(&mut self, predecessors: &Lists) -> bool {
        let mut changed = false;
        self.entries.iter_mut().for_each(|entry| entry.next = NONE);
        for block in 1..self.entries.len() as u32 {
            let mut parent = NONE;
            for &from in predecessors.of(block) {
                if self.entries[from as usize].parent != NONE {
                    parent = if parent == NONE { from } else { self.meet(parent, from, block) };
                }
            }
            changed |= std::mem::replace(&mut self.entries[block as usize].parent, parent) != parent;
        }
        changed
    }

    /// The nearest common dominator. Blocks already passed on behalf of `asker` are known to be below `so_far`.
    fn meet(&mut self, mut so_far: u32, mut other: u32, asker: u32) -> u32 {
        while so_far != other && self.entries[other as usize].next != asker {
            let deeper = if so_far > other { &mut so_far } else { &mut other };
            let entry = &mut self.entries[*deeper as usize];
            (entry.next, *deeper) = (asker, entry.parent);
        }
        so_far
    }

    fn number(&mut self) {
        self.entries.iter_mut().for_each(|entry| (entry.size, entry.next) = (1, 1));
        for block in (1..self.entries.len()).rev() {
            let Entry { parent, size, .. } = self.entries[block];
            self.entries[parent as usize].size += size;
        }
        for block in 1..self.entries.len() {
            let Entry { parent, size, .. } = self.entries[block];
            let first = self.entries[parent as usize].next;
            self.entries[parent as usize].next += size;
            (self.entries[block].first, self.entries[block].next) = (first, first + 1);
        }
    }

    pub fn parent(&self, block: u32) -> u32 {
        self.entries[block as usize].parent
    }

    #[inline]
    pub fn dominates(&self, above: u32, below: u32) -> bool {
        let above = &self.entries[above as usize];
        self.entries[below as usize].first.wrapping_sub(above.first) < above.size
    }
}
