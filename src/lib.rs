//! A plug-in optimizer for Cranelift, built from proved temporal-logic rewrite rules.

mod logic;
mod model;
mod pass;
mod plan;

mod syntax;

pub use pass::{
    BuildError, Builder, Optimizer, Preset, ProvedRules, Report, RuleInfo, Rules, Stop, StopReason, Summary, Workspace,
};
pub use syntax::RuleError;
