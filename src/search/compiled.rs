//! The shipped rules, as `meta/` has written them out: their plans, with goals and atoms as Rust functions.

#![allow(unused_imports, unused_variables, unused_mut, reason = "each rule needs only some of what is set up for it")]
#![allow(
    unused_parens,
    clippy::assign_op_pattern,
    clippy::collapsible_if,
    clippy::identity_op,
    clippy::nonminimal_bool,
    clippy::possible_missing_else,
    reason = "the generator writes each goal on its own, and leaves tidying to the compiler"
)]

use std::sync::{Arc, LazyLock};

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::instructions::InstructionFormat;
use cranelift_codegen::ir::{Opcode, TrapCode, types};

use super::atoms::Labelling;
use super::keys::{Seen, bits};
use super::{Found, Search};
use crate::logic::{Formula, Node, Paths, Until, Word};
use crate::model::effects::{EXPRESSION, INST};
use crate::model::{Datum, NONE};
use crate::plan::goal::*;
use crate::plan::{Function, Predicate};

/// Like [`Search::solve`], for the goals of one [`Goal::Compiled`].
type CompiledGoals = for<'a, 'f> fn(&mut Search<'a>, Node, Found<'f, 'a>) -> bool;

/// The bindings among those wanted under which one [`Atom::Compiled`] or [`Matcher::Compiled`] holds.
type CompiledAtom = fn(&mut Labelling<'_, '_>, Node, Word) -> Word;

include!(concat!(env!("OUT_DIR"), "/shipped.rs"));
