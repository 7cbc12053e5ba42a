//! The accesses that a host wants left alone.
//!
//! A volatile access is labelled as a barrier: no pattern matches it, and nothing that can be seen moves across it.
//! With `enable_licm` off, a load in a loop is *polled*: rules may look at it, but not take it out of the loop.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Function, SourceLoc, Value};
use rustc_hash::FxHashSet;

use super::effects::{ACCESS, BARRIER, LOAD};
use super::escapes::EVERYWHERE;
use super::{Location, Model};
use crate::logic::Node;

/// How far back in its block an access that makes a load redundant is looked for.
const LOOK_BACK: Node = 64;

/// Loads and stores that must stay exactly as they are, for [`Builder::volatile`](crate::Builder::volatile).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Volatile {
    /// All but those of the stack slots whose address never escapes.
    Shared,
    /// Those in the alias region with this `user_id`.
    Region(u32),
    /// Those with this source location.
    At(SourceLoc),
}

pub(crate) type VolatileSet = FxHashSet<Volatile>;

impl Model {
    /// Runs once escapes are known, and may add to them.
    pub(super) fn label_volatile(&mut self, func: &Function, volatile: &VolatileSet) {
        let accesses =
            |model: &Model| (0..model.len()).filter(|node| model.traits(*node).meets(ACCESS)).collect::<Vec<_>>();
        for node in accesses(self) {
            let location = self.access(node);
            let region = location.region().map(|region| Volatile::Region(func.dfg.alias_regions[region].user_id));
            let mut names = region.into_iter().chain([Volatile::At(func.srcloc(self.point(node).inst))]);
            if names.any(|name| volatile.contains(&name)) {
                self.keep_access(node);
            }
        }
        for node in accesses(self) {
            if self.keeps_shared && !self.is_private(self.access(node)) {
                self.keep_access(node);
            }
        }
    }

    /// The bytes at `pointer` as one location, unless rules would then move reads of memory that may change by itself.
    pub fn span(&self, pointer: Value, bytes: u16) -> Option<Location> {
        self.pointee(pointer)?.span(bytes).filter(|span| !self.keeps_shared || self.is_private(*span))
    }

    fn keep_access(&mut self, node: Node) {
        self.traits[node as usize] = BARRIER;
        self.expose(self.home(self.access(node)).into(), EVERYWHERE);
    }

    /// Notes the blocks between the ends of an edge that leads back. They include all that are on a cycle.
    pub(super) fn find_repeated_blocks(&mut self) {
        self.repeated_blocks.clear();
        let mut repeated_until = None;
        for position in self.blocks.keys() {
            repeated_until = repeated_until.max(self.predecessors.of(position).max());
            self.repeated_blocks.push(repeated_until >= Some(position));
        }
    }

    /// Whether `node` is a load that has to be made on each trip of its loop.
    #[inline]
    pub fn is_polled(&self, node: Node) -> bool {
        let is_first_of_its_trip = || {
            let earlier = self.block_of(node).first_node.max(node.saturating_sub(LOOK_BACK))..node;
            !earlier
                .filter(|other| self.traits(*other).meets(ACCESS))
                .any(|other| self.access(other).covers(self.access(node)))
        };
        !self.may_hoist
            && self.traits(node).meets(LOAD)
            && self.repeated_blocks[self.point(node).block.index()]
            && !self.is_private(self.access(node))
            && is_first_of_its_trip()
    }
}
