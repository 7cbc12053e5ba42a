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

/// Rules that run one after another, or together where they can.
pub(super) struct Line {
    /// Each rule, with its smallest preset and the lines that should run again once it has fired.
    pub rules: &'static [(&'static str, Option<Preset>, Lines)],
    /// How often it runs on one function, at most. Later runs would gain too little for their time.
    pub most_runs: u8,
}

/// A bit for each line.
pub(super) type Lines = u32;

const PROMOTE: Lines = 1 << 0;
const SLOT_STORES: Lines = 1 << 1;
const VALUES: Lines = 1 << 2;
const LOADS: Lines = 1 << 3;
const CHECKS: Lines = 1 << 4;
const RESHAPE: Lines = 1 << 5;
const LOOPS: Lines = 1 << 6;
const MOTION: Lines = 1 << 7;
const DEAD: Lines = 1 << 8;
const EXTENSIONS: Lines = 1 << 9;
const UNUSED: Lines = 1 << 10;
const MERGE: Lines = 1 << 11;
/// These gain too little to be worth much time on any function. They quietly give up early.
pub(super) const THRIFTY: Lines = CHECKS | LOOPS | MOTION | DEAD;
/// After their first run, these look only at values that have changed.
pub(super) const INCREMENTAL: Lines = VALUES | LOADS;
/// The rules that a host adds. They wake every line, and every rule wakes them.
pub(super) const ADDED: Lines = 1 << LINES.len();
/// These come after the added rules.
pub(super) const LATE: Lines = DEAD | EXTENSIONS | UNUSED | MERGE;
/// What a slot that no longer escapes wakes.
pub(super) const SLOTS: Lines = PROMOTE | SLOT_STORES;

const FAST: Option<Preset> = Some(Preset::Fast);
const FULL: Option<Preset> = Some(Preset::Full);

pub(super) const LINES: &[Line] = &[
    Line {
        most_runs: 16,
        rules: &[
            ("promote_slot", FAST, SLOT_STORES | VALUES | LOADS | LATE),
            ("plain_slot_load", FAST, SLOTS),
            ("plain_slot_store", FAST, SLOTS),
            ("split_slot_access", FAST, SLOTS),
            ("retype_slot_access", FAST, SLOTS),
        ],
    },
    Line { most_runs: 16, rules: &[("unread_store", FAST, UNUSED), ("dead_slot_store", FAST, UNUSED)] },
    Line {
        most_runs: 32,
        rules: &[
            ("fold_constants", FULL, LOADS | UNUSED),
            ("simplify_condition", FULL, RESHAPE | CHECKS | UNUSED),
            ("reuse_expression", FULL, LOADS | UNUSED),
            ("propagate_copy", FULL, LOADS | UNUSED),
            ("propagate_constant", FULL, UNUSED),
            ("fold_branch", FULL, RESHAPE | VALUES | LATE),
            ("fold_trap", FULL, LATE),
        ],
    },
    Line {
        most_runs: 32,
        rules: &[
            ("forward_load", FULL, VALUES | LOADS | LOOPS | LATE),
            ("forward_extending_load", FULL, VALUES | LATE),
        ],
    },
    Line {
        most_runs: 3,
        rules: &[
            ("repeated_check", FULL, VALUES | LATE),
            ("implied_check", FULL, VALUES | LATE),
            ("propagate_loop_copy", FULL, VALUES | LOADS | LATE),
            ("propagate_loop_constant", FULL, VALUES | LATE),
        ],
    },
    Line { most_runs: 4, rules: &[("thread_jump", FULL, VALUES | LATE), ("rotate_loop", FULL, VALUES | LOOPS | LATE)] },
    Line { most_runs: 5, rules: &[("hoist_invariant_load", FULL, LOADS), ("hoist_expression", FULL, VALUES | LOOPS)] },
    Line { most_runs: 1, rules: &[("hoist_load", FULL, LOADS), ("sink_store", FULL, DEAD)] },
    Line { most_runs: 4, rules: &[("dead_store", FULL, UNUSED), ("dead_code", FULL, UNUSED)] },
    Line { most_runs: 2, rules: &[("extend_while_loading", FULL, UNUSED)] },
    Line { most_runs: 8, rules: &[("unused_code", FAST, 0), ("unused_slot", FAST, 0)] },
    Line { most_runs: 2, rules: &[("merge_blocks", FULL, 0)] },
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
    fn each_shipped_rule_is_in_one_line() {
        let mut scheduled: Vec<_> = LINES.iter().flat_map(|line| line.rules.iter().map(|rule| rule.0)).collect();
        let mut written: Vec<_> = shipped().iter().flat_map(Rules::names).collect();
        scheduled.sort_unstable();
        written.sort_unstable();
        assert_eq!(scheduled, written);
    }
}
