//! What happened to one function of a module, for `explain`.
#![cfg_attr(not(feature = "cli"), allow(dead_code, reason = "only `explain` reads a trace"))]

use std::sync::atomic::Ordering;

use cranelift_codegen::ir::{FuncRef, Function};

use crate::pass::agenda::Scope;
use crate::pass::{Optimizer, Summary};

/// What became of one call.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Call {
    /// The instruction.
    pub statement: String,
    /// The callee's name, if the call is direct.
    pub callee: Option<String>,
    /// Whether the callee's body took its place.
    pub is_inlined: bool,
    /// Why, as a clause.
    pub reason: String,
}

/// One run of the rules, and the inlining after it.
pub struct Round {
    pub(in crate::pass) input: Function,
    pub(in crate::pass) summaries: Vec<(FuncRef, Summary)>,
    pub(in crate::pass) fuel: Option<u64>,
    pub(in crate::pass) scope: Scope,
    /// The calls that were inlined, or after the last round, those that are left.
    pub calls: Vec<Call>,
}

impl Round {
    /// The one that `optimizer` is about to start.
    pub(super) fn new(optimizer: &Optimizer, input: &Function, summaries: &[(FuncRef, Summary)]) -> Round {
        let fuel = optimizer.fuel.as_ref().map(|fuel| fuel.load(Ordering::Relaxed));
        Round { input: input.clone(), summaries: summaries.to_vec(), fuel, scope: optimizer.scope, calls: Vec::new() }
    }
}
