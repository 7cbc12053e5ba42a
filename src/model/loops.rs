//! Natural loops. Only heuristics read them: a block in no loop may still run many times.
//!
//! Cranelift's `LoopAnalysis` needs its own dominator tree, whose cost is given in `dominators.rs`.

use cranelift_codegen::entity::PrimaryMap;
use cranelift_codegen::packed_option::PackedOption;

use super::Model;
use super::position::{Position, refill};

#[derive(Clone, Copy)]
struct Entry {
    /// That of the innermost loop around the block. A header is in its own loop.
    header: PackedOption<Position>,
    /// For a header: that of the next loop out, the last block of its own loop, and how many loops it is in.
    outer: PackedOption<Position>,
    last: Position,
    depth: u32,
    /// The outermost header found so far, with path halving.
    top: Position,
}

#[derive(Default)]
pub(crate) struct Loops {
    entries: PrimaryMap<Position, Entry>,
    stack: Vec<Position>,
}

impl Loops {
    pub fn header(&self, block: Position) -> Option<Position> {
        self.entries[block].header.expand()
    }

    pub fn depth(&self, block: Position) -> u32 {
        self.header(block).map_or(0, |header| self.entries[header].depth)
    }

    /// Whether `block` is in the loop of `header`. Loops nested very deep inside it count by their position alone.
    pub fn contains(&self, header: Position, block: Position) -> bool {
        let mut around = std::iter::successors(self.header(block), |inner| self.entries[*inner].outer.expand());
        let is_deep = self.depth(block) > self.depth(header) + 8;
        (header..=self.entries[header].last).contains(&block)
            && (is_deep || around.find(|around| *around <= header) == Some(header))
    }

    /// The blocks of the loop of `header`, in order. None if it heads no loop.
    pub fn blocks_of(&self, header: Position) -> impl Iterator<Item = Position> {
        let span = header.as_u32()..=self.entries[header].last.as_u32();
        span.map(Position::from_u32).filter(move |block| self.contains(header, *block))
    }

    fn outermost(&mut self, mut block: Position) -> Position {
        while self.entries[block].top != block {
            self.entries[block].top = self.entries[self.entries[block].top].top;
            block = self.entries[block].top;
        }
        block
    }
}

impl Model {
    pub(super) fn find_loops(&mut self) {
        let (loops, none) = (&mut self.loops, PackedOption::default());
        let alone = |block| Entry { header: none, outer: none, last: block, depth: 1, top: block };
        refill(&mut loops.entries, self.blocks.keys().map(alone));
        for header in self.blocks.keys().rev() {
            loops.stack.extend(self.predecessors.of(header).filter(|from| self.dominators.dominates(header, *from)));
            while let Some(block) = loops.stack.pop() {
                loops.entries[header].header = header.into();
                let block = loops.outermost(block);
                if block != header {
                    let inner = &mut loops.entries[block];
                    *(if inner.header == block.into() { &mut inner.outer } else { &mut inner.header }) = header.into();
                    inner.top = header;
                    let last = inner.last;
                    loops.entries[header].last = last.max(loops.entries[header].last);
                    loops.stack.extend(self.predecessors.of(block));
                }
            }
        }
        for block in self.blocks.keys() {
            loops.entries[block].depth =
                loops.entries[block].outer.expand().map_or(1, |outer| loops.entries[outer].depth + 1);
        }
    }
}
