//! A plug-in optimizer for Cranelift, built from proved temporal-logic rewrite rules.

#[cfg(feature = "filetest")]
pub mod filetest;
mod logic;
mod model;
mod pass;
mod plan;

mod rewrite;
mod search;
mod syntax;

pub use pass::ModuleOptions;
#[cfg(feature = "module")]
pub use pass::OptimizingModule;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use pass::explain;
pub use pass::{
    Answer, BuildError, Builder, Candidate, Optimizer, Preset, ProvedRules, Query, Report, RuleInfo, Rules, Stop,
    StopReason, Summary, Workspace,
};
pub use syntax::RuleError;
