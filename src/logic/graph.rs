//! A transition system, stored as short runs of consecutive nodes.

use std::ops::Range;

use super::shortcuts::{FEWEST_RUNS, Shortcuts};
use super::{LONGEST_RUN, Node};

const SHORT_RUN: usize = 16;

/// A list of numbers for each key, in two flat arrays.
#[derive(Debug, Default)]
pub(crate) struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    /// Groups `(key, item)` pairs by key, keeping their order.
    pub fn fill(&mut self, keys: usize, pairs: impl DoubleEndedIterator<Item = (u32, u32)> + Clone) {
        self.starts.clear();
        self.starts.resize(keys + 1, 0);
        for (key, _) in pairs.clone() {
            self.starts[key as usize] += 1;
        }
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self.items.resize(total as usize, 0);
        for (key, item) in pairs.rev() {
            self.starts[key as usize] -= 1;
            self.items[self.starts[key as usize] as usize] = item;
        }
    }

    #[inline]
    pub fn of(&self, key: u32) -> &[u32] {
        &self.items[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

/// Within a run each node leads to the next one; links join the last node of a run to the first of another.
///
/// Runs should be numbered in reverse postorder. Any order is correct, but that one converges fastest.
#[derive(Debug, Default)]
pub(crate) struct Graph {
    starts: Vec<Node>,
    len: Node,
    run_of: Vec<u32>,
    links: Vec<(u32, u32)>,
    successors: Lists,
    predecessors: Lists,
    shortcuts: Shortcuts,
}

impl Graph {
    pub fn clear(&mut self) {
        self.starts.clear();
        self.len = 0;
        self.links.clear();
    }

    /// Starts a run, which must get at least one node.
    #[inline]
    pub fn start_run(&mut self) -> u32 {
        self.starts.push(self.len);
        self.last_run()
    }

    #[inline]
    pub fn last_run(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    /// Adds nodes to the last run, and to as many more after it as they need.
    #[inline]
    pub fn push_nodes(&mut self, count: u32) {
        self.len += count;
        while self.len - self.starts[self.starts.len() - 1] > LONGEST_RUN as u32 {
            let full = self.last_run();
            self.starts.push(self.starts[full as usize] + LONGEST_RUN as u32);
            self.link(full, full + 1);
        }
    }

    #[inline]
    pub fn link(&mut self, from: u32, to: u32) {
        self.links.push((from, to));
    }

    pub fn finish(&mut self) {
        let runs = self.starts.len();
        self.starts.push(self.len);
        // Most runs are short, and a fixed amount is quickest to write. The next run writes over what was too much.
        self.run_of.resize(self.len as usize + SHORT_RUN, 0);
        for (run, nodes) in (0..).zip(self.starts.windows(2)) {
            for first in (nodes[0] as usize..nodes[1] as usize).step_by(SHORT_RUN) {
                self.run_of[first..][..SHORT_RUN].fill(run);
            }
        }
        self.run_of.truncate(self.len as usize);
        self.successors.fill(runs, self.links.iter().copied());
        self.predecessors.fill(runs, self.links.iter().map(|&(from, to)| (to, from)));
        let mut shortcuts = std::mem::take(&mut self.shortcuts);
        shortcuts.compute(self);
        self.shortcuts = shortcuts;
    }

    /// See [`Shortcuts::back_to`].
    #[inline]
    pub fn back_to(&self, run: u32, first: impl FnOnce() -> u32) -> u32 {
        if self.runs() < FEWEST_RUNS { run } else { self.shortcuts.back_to(run, first()) }
    }

    pub fn runs(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn run_of(&self, node: Node) -> u32 {
        self.run_of[node as usize]
    }

    #[inline]
    pub fn nodes(&self, run: u32) -> Range<Node> {
        self.starts[run as usize]..self.starts[run as usize + 1]
    }

    /// The runs that a path in the given direction can take after `run`.
    #[inline]
    pub fn runs_ahead(&self, run: u32, past: bool) -> &[u32] {
        if past { self.predecessors.of(run) } else { self.successors.of(run) }
    }

    /// The nodes that a path in the given direction can take after `node`.
    #[inline(always)]
    pub fn ahead(&self, node: Node, past: bool) -> Ahead<'_> {
        let (run, step) = (self.run_of(node), if past { node.wrapping_sub(1) } else { node + 1 });
        match self.run_of.get(step as usize) == Some(&run) {
            true => Ahead::only(Some(step)),
            false => Ahead { single: None, runs: self.runs_ahead(run, past), starts: &self.starts, past },
        }
    }
}

/// One node, or else the near ends of some runs.
pub(crate) struct Ahead<'a> {
    single: Option<Node>,
    runs: &'a [u32],
    starts: &'a [Node],
    past: bool,
}

impl Ahead<'_> {
    #[inline(always)]
    pub fn only(single: Option<Node>) -> Self {
        Ahead { single, runs: &[], starts: &[], past: false }
    }
}

impl Iterator for Ahead<'_> {
    type Item = Node;

    #[inline(always)]
    fn next(&mut self) -> Option<Node> {
        self.single.take().or_else(|| {
            let run = self.runs.split_off_first()?;
            Some(self.starts[*run as usize + usize::from(self.past)] - Node::from(self.past))
        })
    }
}
