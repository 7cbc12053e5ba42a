//! A plug-in optimizer for Cranelift, built from proved temporal-logic rewrite rules.
//!
//! Build an [`Optimizer`] once, and call it on each function before `Context::compile`. With the feature `module`,
//! `OptimizingModule` does that for any `cranelift_module::Module`. [`Rules`] loads rules of your own, and the feature
//! `prove` proves them.
//!
//! With `default-features = false` the crate is the optimizer alone, with no JIT, solver or command line.

#[cfg(feature = "filetest")]
pub mod filetest;
mod logic;
mod model;
mod pass;
mod plan;
#[cfg(feature = "prove")]
pub mod prove;
mod rewrite;
mod search;

use clif_rules_compiler::syntax;

pub use pass::ModuleOptions;
#[cfg(feature = "module")]
pub use pass::OptimizingModule;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use pass::explain;
pub use pass::{
    Answer, BuildError, Builder, Candidate, Limit, Optimizer, Preset, ProvedRules, Query, Report, RuleInfo, Rules,
    Stop, StopReason, Summary, Volatile, Workspace,
};
pub use syntax::RuleError;

#[cfg(all(doctest, feature = "filetest", feature = "module"))]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingPage;
