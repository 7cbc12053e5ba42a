//! Rule files, checked and planned.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::Preset;
use crate::plan::goal::Plans;
use crate::plan::{self, Checked};
use crate::syntax::{RuleError, Source};

/// The rules of one file. Their names, kinds and types have been checked, but they have not been proved.
///
/// ```
/// let rules = clif_rules::Rules::parse("mine.rules", "rule double  X = iadd A, A => X = ishl A, 1")?;
/// assert_eq!(rules.names().collect::<Vec<_>>(), ["double"]);
/// # Ok::<(), clif_rules::RuleError>(())
/// ```
#[derive(Clone)]
pub struct Rules(Arc<File>);

struct File {
    source: Source,
    plans: Plans,
    /// A shipped file runs without it, and so is only checked again for a proof or an explanation.
    checked: OnceLock<Checked>,
}

/// Rules that the prover has proved, every one.
#[derive(Clone, Debug)]
pub struct ProvedRules(pub(crate) Rules);

/// A rule that an optimizer knows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleInfo {
    /// The name after `rule`.
    pub name: String,
    /// The name of its file.
    pub file: String,
    /// The first sentence of the comment above it.
    pub summary: String,
    /// The smallest preset that has it, if one does.
    pub preset: Option<Preset>,
    /// Whether this optimizer runs it.
    pub enabled: bool,
}

impl Rules {
    /// Checks the rules in `text`. Errors call it `file_name`.
    pub fn parse(file_name: &str, text: &str) -> Result<Rules, RuleError> {
        let source = Source { name: file_name.into(), text: text.into() };
        let (checked, plans) = plan::load(&source)?;
        Ok(Rules(Arc::new(File { source, plans, checked: checked.into() })))
    }

    /// A shipped file, with the plans that were made from it when the crate was built.
    pub(super) fn precompiled(file_name: &str, text: &str, plans: Plans) -> Rules {
        let source = Source { name: file_name.into(), text: text.into() };
        Rules(Arc::new(File { source, plans, checked: OnceLock::new() }))
    }

    pub(crate) fn source(&self) -> &Source {
        &self.0.source
    }

    pub(crate) fn plans(&self) -> &Plans {
        &self.0.plans
    }

    pub(crate) fn checked(&self) -> &Checked {
        self.0.checked.get_or_init(|| plan::check(&self.source().text).expect("it was checked to be compiled"))
    }

    /// The rule files that ship with the crate.
    pub fn shipped() -> Vec<Rules> {
        super::library::shipped().to_vec()
    }

    /// The names of the rules, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.plans().rules.iter().map(|rule| &*rule.name)
    }

    /// The first sentence of the comment above a rule.
    pub(super) fn summary(&self, rule: usize) -> String {
        let before = &self.source().text[..self.checked().rules[rule].span.start as usize];
        let above = before.rsplit('\n').skip(1).map_while(|line| line.trim().strip_prefix(';'));
        let comment = above.fold(String::new(), |later, line| format!("{} {later}", line.trim()));
        comment.split_inclusive(". ").next().unwrap_or_default().trim_end().into()
    }
}

impl fmt::Debug for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}
