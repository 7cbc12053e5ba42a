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
pub(crate) use graph::{Ahead, Graph, Lists};

/// One bit for each substitution.
pub(crate) type Word = u64;

/// A run has at most one node for each bit of a word.
const LONGEST_RUN: usize = Word::BITS as usize;

/// A program point.
pub(crate) type Node = u32;

/// The paths that a temporal operator ranges over: all or some, into the past or the future.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Paths {
    pub all: bool,
    pub past: bool,
}

/// `hold U goal`, or `hold W goal` if weak. A finite path that never meets the goal fails both.
#[derive(Clone, Debug)]
pub(crate) struct Until<A> {
    /// Tells this operator from the others in its formula. Numbers are small.
    pub number: usize,
    pub paths: Paths,
    pub weak: bool,
    pub hold: Formula<A>,
    pub goal: Formula<A>,
}

#[derive(Clone, Debug)]
pub(crate) enum Formula<A> {
    Atom(A),
    Not(Box<Formula<A>>),
    And(Vec<Formula<A>>),
    Or(Vec<Formula<A>>),
    Next(Paths, Box<Formula<A>>),
    Until(Box<Until<A>>),
}

impl<A> Formula<A> {
    fn leads_to_until(&self) -> bool {
        matches!(self, Formula::Until(_)) || matches!(self, Formula::Next(_, inner) if inner.leads_to_until())
    }
}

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
