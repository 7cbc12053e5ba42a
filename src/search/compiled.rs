//! The shipped rules, as the rule compiler has written them out: their plans, with goals and atoms as Rust functions.

#![allow(unused_imports, unused_variables, unused_mut, reason = "each rule needs only some of what is set up for it")]
#![allow(
    unused_parens,
    clippy::let_and_return,
    clippy::assign_op_pattern,
    clippy::collapsible_if,
    clippy::identity_op,
    clippy::nonminimal_bool,
    clippy::possible_missing_else,
    reason = "the generator writes each goal on its own, and leaves tidying to the compiler"
)]

use clif_rules_compiler::phases::{Membership, Phase, Timing, Turn};
use std::sync::{Arc, LazyLock};

use clif_rules_compiler::ir::{Opcode as Named, Trap};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::instructions::InstructionFormat;

use super::atoms::Labelling;
use super::keys::{Seen, bits};
use super::{Found, Search};
use crate::logic::{Formula, Node, Paths, Until, Word};
use crate::model::Needs;
use crate::model::changes::{Aspects, Changes};
use crate::model::effects::{EXPRESSION, INST, Sort, Traits};
use crate::model::{Datum, NONE};
use crate::plan::goal::*;
use crate::plan::{Construction, Function, Literal, Predicate, Vars};

/// Like [`Search::solve`], for the goals of one [`Goal::Compiled`].
type CompiledGoals = for<'a, 'f> fn(&mut Search<'a>, Node, Found<'f, 'a>) -> bool;

/// The bindings among those wanted under which one [`Atom::Compiled`] or [`Matcher::Compiled`] holds.
type CompiledAtom = fn(&mut Labelling<'_, '_>, Node, Word) -> Word;

include!(concat!(env!("OUT_DIR"), "/shipped.rs"));
