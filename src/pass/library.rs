//! The shipped rules: their files, their presets, and the order in which they run.

use std::sync::LazyLock;

use super::Rules;
use crate::search::shipped_plans;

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

pub(super) fn shipped() -> &'static [Rules] {
    static SHIPPED: LazyLock<Vec<Rules>> = LazyLock::new(|| {
        shipped_plans().into_iter().map(|(name, text, plans)| Rules::precompiled(name, text, plans)).collect()
    });
    &SHIPPED
}

/// Rules that run one after another, or together where they can.
pub(super) struct Line {
    pub bit: Lines,
    /// Each rule, with its smallest preset and the lines that should run again once it has fired.
    pub rules: &'static [(&'static str, Option<Preset>, Lines)],
    /// How often it runs on one function, at most. Later runs would gain too little for their time.
    pub most_runs: u8,
    /// For rules that are not worth much time: the steps for each node after which they quietly give up.
    pub thrift: Option<u64>,
}

/// A bit for each of [`LINES`].
pub(super) type Lines = u32;

/// Defines [`LINES`], and the bit of each under its name.
macro_rules! lines {
    ($($(#[$doc:meta])* $name:ident, $most_runs:literal, $thrift:expr, $rules:expr;)*) => {
        #[expect(non_camel_case_types, clippy::upper_case_acronyms, reason = "they number the constants")]
        enum Position { $($name),* }
        $($(#[$doc])* pub(super) const $name: Lines = 1 << Position::$name as u32;)*

        /// The first line that is awake runs next.
        pub(super) const LINES: &[Line] =
            &[$(Line { bit: $name, rules: &$rules, most_runs: $most_runs, thrift: $thrift }),*];
    };
}

const FAST: Option<Preset> = Some(Preset::Fast);
const FULL: Option<Preset> = Some(Preset::Full);

lines! {
    PROMOTE, 16, None, [
        ("promote_slot", FAST, SLOT_STORES | VALUES | LOADS | LATE),
        ("plain_slot_load", FAST, SLOTS),
        ("plain_slot_store", FAST, SLOTS),
        ("split_slot_access", FAST, SLOTS),
        ("retype_slot_access", FAST, SLOTS),
    ];
    SLOT_STORES, 16, None, [("unread_store", FAST, UNUSED)];
    VALUES, 32, None, [
        ("fold_constants", FULL, LOADS | UNUSED),
        ("simplify_condition", FULL, RESHAPE | CHECKS | UNUSED),
        ("reuse_expression", FULL, LOADS | UNUSED),
        ("propagate_copy", FULL, LOADS | UNUSED),
        ("propagate_constant", FULL, UNUSED),
        ("fold_branch", FULL, RESHAPE | VALUES | LATE),
        ("fold_trap", FULL, LATE),
    ];
    LOADS, 32, Some(64), [
        ("forward_load", FULL, VALUES | LOADS | LOOPS | LATE),
        ("forward_extending_load", FULL, VALUES | LATE),
    ];
    CHECKS, 6, Some(24), [
        ("repeated_check", FULL, VALUES | LATE),
        ("implied_check", FULL, VALUES | LATE),
        ("propagate_loop_copy", FULL, VALUES | LOADS | LATE),
        ("merge_expression", None, VALUES | LATE),
    ];
    FLAGS, 1, Some(1), [("propagate_loop_constant", FULL, VALUES | LATE)];
    RESHAPE, 4, Some(64), [
        ("thread_jump", FULL, VALUES | LATE),
        ("thread_check", None, VALUES | CHECKS | LATE),
        ("rotate_loop", FULL, VALUES | LOOPS | LATE),
    ];
    LOOPS, 5, Some(24), [
        ("hoist_invariant_load", FULL, LOADS),
        ("hoist_expression", FULL, VALUES | LOOPS),
        ("hoist_check", FULL, CHECKS | LOOPS),
    ];
    PARTIAL, 1, Some(24), [
        ("forward_part", None, VALUES | LATE),
        ("hoist_load", FULL, LOADS),
        ("hoist_partial_expression", None, VALUES | CHECKS),
        ("sink_store", FULL, DEAD),
    ];
    SPECULATE, 1, Some(24), [("speculate", FULL, VALUES | SELECTS)];
    SELECTS, 2, Some(24), [("choose_value", FULL, ARMS | UNUSED)];
    ARMS, 2, None, [("skip_empty_arms", FULL, SELECTS | VALUES | LATE)];
    /// The rules that a host adds. They wake every line, and every rule wakes them.
    ADDED, 64, None, [];
    DEAD, 4, Some(48), [("dead_store", FULL, UNUSED), ("dead_code", FULL, UNUSED)];
    EXTENSIONS, 2, None, [("extend_while_loading", FULL, UNUSED)];
    UNUSED, 8, None, [("unused_code", FULL, 0), ("unused_slot", FAST, 0)];
    MERGE, 2, None, [("merge_blocks", FULL, 0)];
}

/// The lines that are awake at the start, and that added rules wake.
pub(super) const ALL: Lines = !0;
/// These only clean up. They come after the added rules, which so see the code that their authors would expect.
const LATE: Lines = DEAD | EXTENSIONS | UNUSED | MERGE;
/// What a slot that no longer escapes wakes.
pub(super) const SLOTS: Lines = PROMOTE | SLOT_STORES;
/// These pass over dead code, and after their first run look only at values that have changed.
pub(super) const INCREMENTAL: Lines = VALUES | LOADS;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prelude_passes_the_checks_on_its_own() {
        Rules::parse("rules/prelude.rules", include_str!("../../compiler/src/prelude.rules")).unwrap();
    }

    #[test]
    fn each_shipped_rule_is_in_one_line() {
        let mut scheduled: Vec<_> = LINES.iter().flat_map(|line| line.rules.iter().map(|rule| rule.0)).collect();
        let mut written: Vec<_> = shipped().iter().flat_map(Rules::names).collect();
        scheduled.sort_unstable();
        written.sort_unstable();
        assert_eq!(scheduled, written);
    }
}
