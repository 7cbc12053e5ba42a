//! The shipped rules, and the presets that choose among them.

use clif_rules_compiler::phases::Membership;
use std::sync::LazyLock;

use super::Rules;
use crate::search::shipped_plans;

/// A choice of shipped rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// No rules.
    None,
    /// The rules with the best gain for their compile time: stack slots become SSA values, and short copies
    /// loads and stores.
    Fast,
    /// Every rule that pays.
    #[default]
    Full,
}

impl Preset {
    /// The smallest that has a rule.
    pub(super) fn of(membership: Membership) -> Option<Preset> {
        match membership {
            Membership::Fast => Some(Preset::Fast),
            Membership::Full => Some(Preset::Full),
            Membership::None => None,
        }
    }

    pub(super) fn includes(self, smallest: Option<Preset>) -> bool {
        matches!((self, smallest), (Preset::Fast, Some(Preset::Fast)) | (Preset::Full, Some(_)))
    }
}

pub(super) fn shipped() -> &'static [Rules] {
    static SHIPPED: LazyLock<Vec<Rules>> = LazyLock::new(|| {
        shipped_plans().into_iter().map(|(name, text, plans)| Rules::precompiled(name, text, plans)).collect()
    });
    &SHIPPED
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prelude_passes_the_checks_on_its_own() {
        Rules::parse("rules/prelude.rules", include_str!("../../compiler/src/prelude.rules")).unwrap();
    }

    #[test]
    fn the_shipped_files_pass_the_check_of_types_and_say_when_their_rules_run() {
        for file in shipped() {
            let parsed = Rules::parse(&file.source().name, &file.source().text).unwrap();
            for rule in &parsed.plans().rules {
                assert!(rule.timing.names_phase && rule.timing.preset.is_some(), "{}", rule.name);
            }
        }
    }
}
