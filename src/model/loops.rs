//! Natural loops. Only heuristics read them: a block in no loop may still run many times.

use super::{Model, NONE};

#[derive(Default)]
pub(crate) struct Loops {
    /// The header of the innermost loop around each block. A header is in its own loop.
    header: Vec<u32>,
    /// For a header, that of the next loop out.
    outer: Vec<u32>,
    /// For a header, the last block of its loop in reverse postorder.
    last: Vec<u32>,
    depth: Vec<u32>,
    /// The outermost header found so far, with path halving.
    top: Vec<u32>,
    stack: Vec<u32>,
}

impl Loops {
    pub fn header(&self, block: u32) -> Option<u32> {
        Some(self.header[block as usize]).filter(|header| *header != NONE)
    }

    pub fn depth(&self, block: u32) -> u32 {
        self.header(block).map_or(0, |header| self.depth[header as usize])
    }

    /// Whether `block` is in the loop of `header`. Loops nested very deep inside it count by their position alone.
    pub fn contains(&self, header: u32, block: u32) -> bool {
        let mut around = std::iter::successors(self.header(block), |&inner| {
            Some(self.outer[inner as usize]).filter(|outer| *outer != NONE)
        });
        let is_deep = self.depth(block) > self.depth(header) + 8;
        (header..=self.last[header as usize]).contains(&block)
            && (is_deep || around.find(|around| *around <= header) == Some(header))
    }

    fn outermost(&mut self, mut block: u32) -> u32 {
        while self.top[block as usize] != block {
            self.top[block as usize] = self.top[self.top[block as usize] as usize];
            block = self.top[block as usize];
        }
        block
    }
}

impl Model {
    pub(super) fn find_loops(&mut self) {
        let (loops, blocks) = (&mut self.loops, self.blocks.len() as u32);
        for list in [&mut loops.header, &mut loops.outer, &mut loops.depth] {
            list.clear();
            list.resize(blocks as usize, NONE);
        }
        for list in [&mut loops.top, &mut loops.last] {
            list.clear();
            list.extend(0..blocks);
        }
        for header in (0..blocks).rev() {
            let latches = self.predecessors.of(header).iter().filter(|&&from| self.dominators.dominates(header, from));
            loops.stack.extend(latches);
            while let Some(block) = loops.stack.pop() {
                loops.header[header as usize] = header;
                let block = loops.outermost(block);
                if block != header {
                    let is_header = loops.header[block as usize] == block;
                    (if is_header { &mut loops.outer } else { &mut loops.header })[block as usize] = header;
                    loops.last[header as usize] = loops.last[header as usize].max(loops.last[block as usize]);
                    loops.top[block as usize] = header;
                    loops.stack.extend(self.predecessors.of(block));
                }
            }
        }
        for block in 0..blocks as usize {
            loops.depth[block] = loops.depth.get(loops.outer[block] as usize).map_or(1, |depth| depth + 1);
        }
    }
}
