//! Checked rules and their plans, as the rule compiler makes them. Only the check of types needs Cranelift.

mod types;

pub(crate) use clif_rules_compiler::builtins::*;
pub(crate) use clif_rules_compiler::check::check_query;
pub(crate) use clif_rules_compiler::checked::*;
pub(crate) use clif_rules_compiler::ir::{Literal, Onward};
pub(crate) use clif_rules_compiler::plan::*;
#[cfg(feature = "prove")]
pub(crate) use types::KnownOpcode;

use crate::syntax::{Fault, RuleError, Source};

pub(crate) fn check(text: &str) -> Result<Checked, Vec<Fault>> {
    clif_rules_compiler::check::check(text, types::check_types)
}

/// Checks and plans a rule file.
pub(crate) fn load(source: &Source) -> Result<(Checked, goal::Plans), RuleError> {
    let checked = check(&source.text).map_err(|faults| RuleError::new(source, &faults))?;
    let plans = plan(&checked).map_err(|faults| RuleError::new(source, &faults))?;
    Ok((checked, plans))
}
