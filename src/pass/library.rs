//! The shipped rules: their files, their presets, and the order in which they run.

use std::sync::LazyLock;

use super::Rules;

/// A choice of shipped rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// No rules.
    None,
    /// The rules with the best gain for their compile time: stack slots become SSA values.
    Fast,
    /// Every rule that pays.
    #[default]
    Full,
}

impl Preset {
    pub(super) fn includes(self, smallest: Option<Preset>) -> bool {
        matches!((self, smallest), (Preset::Fast, Some(Preset::Fast)) | (Preset::Full, Some(_)))
    }
}

macro_rules! files {
    ($($name:literal),*) => {
        [$((concat!("rules/", $name, ".rules"), include_str!(concat!("../../rules/", $name, ".rules")))),*]
    };
}

pub(super) fn shipped() -> &'static [Rules] {
    static SHIPPED: LazyLock<Vec<Rules>> = LazyLock::new(|| {
        let files = files!["slots", "memory", "motion", "values", "dead", "branches", "blocks"];
        files
            .iter()
            .map(|(name, text)| Rules::load(name, text, false).expect("the shipped rules are checked by tests"))
            .collect()
    });
    &SHIPPED
}

const FAST: Option<Preset> = Some(Preset::Fast);
const FULL: Option<Preset> = Some(Preset::Full);

/// One round, with each rule's smallest preset. The rules of a line share one look at the function where they can.
pub(super) const ROUND: &[&[(&str, Option<Preset>)]] = &[
    &[
        ("promote_slot", FAST),
        ("plain_slot_load", FAST),
        ("plain_slot_store", FAST),
        ("split_slot_access", FAST),
        ("retype_slot_access", FAST),
    ],
    &[("unread_store", FAST), ("dead_slot_store", FAST)],
    &[
        ("fold_constants", FULL),
        ("reuse_expression", FULL),
        ("propagate_copy", FULL),
        ("fold_branch", FULL),
        ("fold_trap", FULL),
        ("forward_load", FULL),
        ("repeated_check", FULL),
        ("implied_check", FULL),
        ("propagate_constant", FULL),
        ("propagate_loop_constant", FULL),
    ],
    &[("unused_code", FAST), ("dead_code", FULL), ("dead_store", FULL), ("unused_slot", FAST)],
    &[("merge_blocks", FULL)],
    &[("thread_jump", FULL), ("rotate_loop", FULL)],
    &[("hoist_load", FULL), ("hoist_expression", FULL), ("sink_store", FULL)],
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shipped_rules_pass_the_thorough_checks() {
        for source in shipped().iter().map(|rules| &rules.checked.source) {
            Rules::parse(&source.name, &source.text).unwrap();
        }
        Rules::parse("rules/prelude.rules", crate::plan::PRELUDE).unwrap();
    }

    #[test]
    fn each_shipped_rule_is_in_the_round_once() {
        let mut scheduled: Vec<_> = ROUND.iter().flat_map(|line| line.iter().map(|rule| rule.0)).collect();
        let mut written: Vec<_> = shipped().iter().flat_map(Rules::names).collect();
        scheduled.sort_unstable();
        written.sort_unstable();
        assert_eq!(scheduled, written);
    }
}
