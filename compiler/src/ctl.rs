//! CTL formulas over atoms, as the model checker takes them.

/// The paths that a temporal operator ranges over: all or some, into the past or the future.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Paths {
    pub all: bool,
    pub past: bool,
}

/// `hold U goal`, or `hold W goal` if weak. A finite path that never meets the goal fails both.
#[derive(Clone, Debug)]
pub struct Until<A> {
    /// Tells this operator from the others in its formula. Numbers are small.
    pub number: usize,
    pub paths: Paths,
    pub weak: bool,
    pub hold: Formula<A>,
    pub goal: Formula<A>,
}

#[derive(Clone, Debug)]
pub enum Formula<A> {
    Atom(A),
    Not(Box<Formula<A>>),
    And(Vec<Formula<A>>),
    Or(Vec<Formula<A>>),
    Next(Paths, Box<Formula<A>>),
    Until(Box<Until<A>>),
}

impl<A> Formula<A> {
    pub fn leads_to_until(&self) -> bool {
        matches!(self, Formula::Until(_)) || matches!(self, Formula::Next(_, inner) if inner.leads_to_until())
    }
}
