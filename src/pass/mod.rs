//! The optimizer that hosts call.
#![allow(missing_docs, dead_code, unused_variables)]

mod report;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{FuncRef, Function};
use cranelift_codegen::isa::TargetIsa;
pub use report::{Report, Stop, StopReason};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset { None, Fast, #[default] Full }

/// A checked rule file.
#[derive(Clone, Debug)]
pub struct Rules { pub(crate) checked: std::sync::Arc<crate::plan::Checked> }
impl Rules {
    pub fn parse(file_name: &str, text: &str) -> Result<Rules, crate::RuleError> {
        let source = crate::syntax::Source { name: file_name.into(), text: text.into() };
        let checked = crate::plan::check(source, true).map_err(|(source, faults)| crate::RuleError::new(&source, &faults))?;
        Ok(Rules { checked: checked.into() })
    }
    /// The rule files that ship with the crate.
    pub fn shipped() -> Vec<Rules> {
        let files = [("slots", include_str!("../../rules/slots.rules")), ("memory", include_str!("../../rules/memory.rules")), ("motion", include_str!("../../rules/motion.rules")), ("values", include_str!("../../rules/values.rules")), ("dead", include_str!("../../rules/dead.rules")), ("branches", include_str!("../../rules/branches.rules")), ("blocks", include_str!("../../rules/blocks.rules"))];
        files.iter().map(|(name, text)| Rules::parse(&format!("rules/{name}.rules"), text).unwrap()).collect()
    }
}
/// Rules that the prover has proved.
#[derive(Clone, Debug)]
pub struct ProvedRules(pub(crate) Rules);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleInfo { pub name: String, pub file: String, pub summary: String, pub preset: Option<Preset>, pub enabled: bool }

#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum BuildError { UnknownRule { name: String } }
impl std::fmt::Display for BuildError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { write!(f, "{self:?}") }
}
impl std::error::Error for BuildError {}

/// What a callee is known not to do. The default knows nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary;
impl Summary {
    pub fn writes_no_memory(self) -> Summary { self }
    pub fn reads_no_memory(self) -> Summary { self }
    pub fn does_not_keep(self, argument: usize) -> Summary { self }
}

#[derive(Default)]
pub struct Workspace {}

#[derive(Clone, Default)]
pub struct Builder {}
impl Builder {
    pub fn preset(self, preset: Preset) -> Builder { self }
    pub fn proved_rules(self, rules: ProvedRules) -> Builder { self }
    pub fn unproved_rules(self, rules: Rules) -> Builder { self }
    pub fn enable(self, rule: &str) -> Builder { self }
    pub fn disable(self, rule: &str) -> Builder { self }
    /// At most this many rewrites over all functions, shared between threads.
    pub fn fuel(self, rewrites: u64) -> Builder { self }
    pub fn timed(self, timed: bool) -> Builder { self }
    pub fn build(self) -> Result<Optimizer, BuildError> { Ok(Optimizer {}) }
}

#[derive(Default)]
pub struct Optimizer {}
impl Optimizer {
    pub fn new(preset: Preset) -> Optimizer { Optimizer {} }
    pub fn builder() -> Builder { Builder {} }
    /// Every shipped and added rule, enabled or not.
    pub fn rules(&self) -> Vec<RuleInfo> { Vec::new() }
    pub fn optimize(&self, func: &mut Function, isa: &dyn TargetIsa, workspace: &mut Workspace) -> Report { Report::default() }
    pub fn optimize_context(&self, context: &mut Context, isa: &dyn TargetIsa, workspace: &mut Workspace) -> Report { Report::default() }
    pub fn optimize_with_summaries(&self, func: &mut Function, isa: &dyn TargetIsa, callees: &[(FuncRef, Summary)], workspace: &mut Workspace) -> Report { Report::default() }
    /// Computes the summary of `func` with the rule engine.
    pub fn summarize(&self, func: &Function, isa: &dyn TargetIsa, callees: &[(FuncRef, Summary)], workspace: &mut Workspace) -> Summary { Summary }
}
