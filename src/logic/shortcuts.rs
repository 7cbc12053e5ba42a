//! Lets a walk into the past jump over a stretch of runs in which nothing happens.
//!
//! Without this, thousands of variables that each live through a long function would take quadratic time.

use super::Graph;

/// Smaller graphs are quicker to walk.
pub(super) const FEWEST_RUNS: usize = if cfg!(test) { 2 } else { 128 };

/// How far back the start of a stretch is looked for.
const LONGEST_SEARCH: usize = 64;

/// A forest. All past paths from the start of a run stay among the runs between its parent and itself, until they
/// leave the parent's start.
#[derive(Debug, Default)]
pub(super) struct Shortcuts {
    links: Vec<Link>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    /// A root is its own parent.
    parent: u32,
    /// An ancestor, chosen as in Myers's random-access stacks so that a search takes logarithmic time.
    leap: u32,
    depth: u32,
}

impl Shortcuts {
    pub fn compute(&mut self, graph: &Graph) {
        self.links.clear();
        for run in (0..graph.runs() as u32).take_while(|_| graph.runs() >= FEWEST_RUNS) {
            self.links.push(match self.stretch_before(graph, run) {
                None => Link { parent: run, leap: run, depth: 0 },
                Some(parent) => {
                    let above = self.links[parent as usize];
                    let middle = self.links[above.leap as usize];
                    let doubles = above.depth - middle.depth == middle.depth - self.links[middle.leap as usize].depth;
                    Link { parent, leap: if doubles { middle.leap } else { parent }, depth: above.depth + 1 }
                }
            });
        }
    }

    fn stretch_before(&self, graph: &Graph, end: u32) -> Option<u32> {
        let (mut start, mut run) = (end, end);
        for _ in 0..LONGEST_SEARCH {
            match self.links.get(run as usize).map(|link| link.parent).filter(|parent| *parent != run) {
                Some(parent) => (start, run) = (start.min(parent), parent),
                None => {
                    let sources =
                        Some(graph.runs_ahead(run, true)).filter(|sources| sources.len() <= LONGEST_SEARCH)?;
                    let (first, last) = (*sources.iter().min()?, *sources.iter().max()?);
                    (first < run && last < end).then_some(())?;
                    (start, run) = (start.min(first), run - 1);
                }
            }
            if run <= start {
                return Some(start);
            }
        }
        None
    }

    /// The earliest run, no earlier than `first`, whose start all past paths from the start of `run` reach without
    /// leaving the runs in between. It may be `run` itself.
    #[inline]
    pub fn back_to(&self, mut run: u32, first: u32) -> u32 {
        while let Some(link) = self.links.get(run as usize).filter(|link| link.parent != run && link.parent >= first) {
            run = if link.leap >= first { link.leap } else { link.parent };
        }
        run
    }
}
