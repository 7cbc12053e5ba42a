//! What a host's heuristic sees of a match.

use std::sync::Arc;

use cranelift_codegen::ir::{Block, Function, Inst, Value};

use crate::logic::Node;
use crate::model::{Datum, View, signed};
use crate::plan::Variable;
use crate::plan::goal::Register;
use crate::search::Frame;

pub(super) type Heuristic = Arc<dyn Fn(&Candidate<'_>) -> bool + Send + Sync>;

/// A rewrite that a rule is about to make, for a [heuristic](crate::Builder::heuristic) to accept or decline.
pub struct Candidate<'a> {
    pub(super) view: View<'a>,
    pub(super) node: Node,
    pub(super) variables: &'a [Variable],
    pub(super) bound: &'a [Register],
    pub(super) frame: &'a Frame,
}

impl<'a> Candidate<'a> {
    /// The function, as it is before the rewrite.
    pub fn function(&self) -> &'a Function {
        self.view.func
    }

    /// The block of the rewrite. For an edge, the block that it leaves.
    pub fn block(&self) -> Block {
        self.view.model.block_of(self.node).block
    }

    /// The instruction that is rewritten. For an edge or a parameter, the last one of [`Candidate::block`].
    pub fn inst(&self) -> Inst {
        self.view.model.point(self.node).inst
    }

    /// How many loops are around the rewrite.
    pub fn loop_depth(&self) -> u32 {
        self.view.model.loops.depth(self.view.model.point(self.node).block)
    }

    /// The value that the rule's `variable` stands for, if it has one of that name and kind.
    pub fn value(&self, variable: &str) -> Option<Value> {
        if let Datum::Value(value) = self.datum(variable)? { Some(value) } else { None }
    }

    /// The constant that the rule's `variable` stands for, sign-extended.
    pub fn constant(&self, variable: &str) -> Option<i64> {
        if let Datum::Constant(ty, bits) = self.datum(variable)? { Some(signed(bits, ty)) } else { None }
    }

    fn datum(&self, name: &str) -> Option<Datum> {
        let is_named = |register: &&Register| {
            self.variables.get(usize::from(**register)).is_some_and(|variable| *variable.name == *name)
        };
        self.bound.iter().find(is_named).map(|register| self.frame[*register])
    }
}
