//! CTL with free variables, over any model. Knows nothing of Cranelift.
//!
//! The meaning is that of Fig. 2.3 in Lacey, Jones, Van Wyk and Frederiksen (POPL 2002). Free variables do not appear
//! here: a model numbers up to 64 substitutions at a time, and a formula's truth at a node is a [`Word`] with one bit
//! for each.

mod checker;
mod graph;
mod shortcuts;
#[cfg(test)]
mod tests;
mod until;

pub(crate) use checker::{Checker, Question};
pub(crate) use clif_rules_compiler::ctl::{Formula, Paths, Until};
pub(crate) use graph::{Ahead, Graph, Lists};

/// One bit for each substitution.
pub(crate) type Word = u64;

/// A run has at most one node for each bit of a word.
const LONGEST_RUN: usize = Word::BITS as usize;

/// A program point.
pub(crate) type Node = u32;

/// The labelling of a graph.
pub(crate) trait Model {
    type Atom;

    /// The substitutions among `wanted` under which `atom` holds at `node`. Other bits may be anything.
    fn holds(&mut self, atom: &Self::Atom, node: Node, wanted: Word) -> Word;

    /// A bit for each of the run's `nodes` at which something happens. At all others, each formula without
    /// temporal operators that is a side of an until gives one answer.
    fn busy(&self, run: u32, nodes: std::ops::Range<Node>) -> Word;

    /// A run from which on, up to but not including `run`, no node is busy. The earlier, the less there is to walk.
    fn quiet_from(&self, run: u32) -> u32;
}
