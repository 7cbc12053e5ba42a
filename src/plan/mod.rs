//! Syntax trees to checked rules, and checked rules to plans that the engine can run.

mod builtins;
mod candidates;
mod cases;
mod check;
mod checked;
pub(crate) mod goal;
mod order;
#[cfg(feature = "cli")]
mod probe;
mod scope;
mod temporal;

pub(crate) use builtins::{Function, Predicate, Role};
pub(crate) use cases::plan_query;
pub(crate) use check::{check, check_query};
pub(crate) use checked::*;
#[cfg(feature = "cli")]
pub(crate) use probe::Prober;

use crate::syntax::{RuleError, Source};

/// Checks and plans a rule file.
pub(crate) fn load(source: &Source) -> Result<(Checked, goal::Plans), RuleError> {
    let checked = check(&source.text).map_err(|faults| RuleError::new(source, &faults))?;
    let plans = cases::plan(&checked).map_err(|faults| RuleError::new(source, &faults))?;
    Ok((checked, plans))
}
