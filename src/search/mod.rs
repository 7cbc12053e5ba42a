//! Runs plans against a model, to find matches and turn them into edits. It changes nothing.
//!
//! Goals are solved by backtracking, one match at a time. Temporal questions are put off, and asked for all matches
//! at once, 64 bindings to a word.
//!
//! The goals of the shipped rules are compiled to Rust when the crate is built, and all others are interpreted. Both
//! routes call the same primitives, and count the same steps.

mod atoms;
mod calls;
mod compiled;
mod edits;
mod functions;
mod instantiate;
mod instructions;
mod interpreter;
mod keys;
mod matches;
mod places;
mod primitives;
mod questions;
mod reshaping;
mod tables;
mod traps;

use std::ops::{Index, IndexMut};

pub(crate) use compiled::shipped_plans;
pub(crate) use edits::{Edit, Edits, NewInstruction, Operation, Place, Save};
pub(crate) use keys::bits;
pub(crate) use matches::Matches;

use crate::logic::Node;
use crate::model::{Datum, View};
use crate::plan::MAX_VARIABLES;
use crate::plan::goal::{Program, Register};

/// The variables of one rule or definition.
pub(crate) struct Frame(Box<[Datum; MAX_VARIABLES]>);

impl Default for Frame {
    fn default() -> Frame {
        Frame(Box::new([Datum::NOTHING; MAX_VARIABLES]))
    }
}

impl Index<Register> for Frame {
    type Output = Datum;

    #[inline]
    fn index(&self, register: Register) -> &Datum {
        &self.0[usize::from(register) % MAX_VARIABLES]
    }
}

impl IndexMut<Register> for Frame {
    #[inline]
    fn index_mut(&mut self, register: Register) -> &mut Datum {
        &mut self.0[usize::from(register) % MAX_VARIABLES]
    }
}

/// What searches reuse from one to the next.
#[derive(Default)]
pub(crate) struct State {
    pub frame: Frame,
    pub edits: Edits,
    /// The steps taken so far. Past `limit` searches give up, and their answers mean nothing.
    pub work: u64,
    pub limit: u64,
    /// How many more instructions and parameters `copy_target` may copy.
    pub copy_allowance: usize,
    /// A match has been dropped for going past that.
    pub was_too_large: bool,
    /// The instruction where candidates were last found. New code takes its source location, if its site has none.
    origin: Node,
    /// The variables that the right side at hand has assigned, with the values that they were matched to.
    replaced: Vec<(Register, Datum)>,
    spare_frames: Vec<Frame>,
    #[expect(clippy::vec_box, reason = "they are large, and taken out for each question")]
    spare_chunks: Vec<Box<questions::Chunk>>,
    groups: questions::Groups,
    tables: tables::Tables,
    depth: usize,
}

impl State {
    #[inline(always)]
    pub fn is_exhausted(&self) -> bool {
        self.work > self.limit
    }
}

pub(crate) struct Search<'a> {
    pub view: View<'a>,
    pub program: &'a Program,
    pub state: &'a mut State,
}

/// What to do with a solution. It says whether to stop.
type Found<'f, 'a> = &'f mut dyn FnMut(&mut Search<'a>) -> bool;

impl Search<'_> {
    /// Counts one step, and says whether the work is used up.
    #[inline(always)]
    fn out_of_steps(&mut self) -> bool {
        self.state.work += 1;
        self.state.is_exhausted()
    }

    /// Runs `inner` with variables of its own.
    fn in_new_frame<T>(&mut self, inner: impl FnOnce(&mut Self) -> T) -> T {
        let fresh = self.state.spare_frames.pop().unwrap_or_default();
        let outer = std::mem::replace(&mut self.state.frame, fresh);
        let result = inner(self);
        let used = std::mem::replace(&mut self.state.frame, outer);
        self.state.spare_frames.push(used);
        result
    }
}
