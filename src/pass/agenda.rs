//! Decides which phase runs next.
//!
//! A phase is awake if the function has changed, since its last run, in a way that one of its rules reads. Phases of
//! one [`Turn`] go round in order, and each runs until it settles. The eager ones do so after every run of an ordinary
//! one, so that a cheap phase follows up each rewrite and a costly one sees many at once. The final ones come last, in order.
//!
//! A rule that names no phase may be waiting for the clean-up, so if one fires after that, everything starts over.

use clif_rules_compiler::phases::Turn;

use super::schedule::ScheduledPhase;
use crate::model::changes::{Changes, LEAKS};

/// Which phases a run of the optimizer is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Whole,
    /// All but the late ones, since inlining is still going on.
    Early,
    /// The late ones. The others have settled, and only follow up.
    Late,
}

#[derive(Clone, Copy)]
pub(super) struct PhaseState {
    /// What has changed since its last run.
    pub pending: Changes,
    /// The first epoch that it has not looked at. Zero before its first run.
    pub since: u32,
    /// How many of its runs have rewritten something, and the rule that did so last.
    pub runs: u64,
    pub last_rule: usize,
}

#[derive(Default)]
pub(super) struct Agenda {
    pub states: Vec<PhaseState>,
    /// The phase that has just run, and the last ordinary one.
    last: Option<usize>,
    ordinary: usize,
    is_ending: bool,
    skips_late: bool,
}

impl Agenda {
    pub fn start(&mut self, phases: &[ScheduledPhase], scope: Scope) {
        let awake = PhaseState { pending: Changes::ALL, since: 0, runs: 0, last_rule: 0 };
        let settled = PhaseState { pending: Changes::NONE, since: 1, ..awake };
        let state = |own: &ScheduledPhase| if scope == Scope::Late && !own.phase.is_late { settled } else { awake };
        self.states.clear();
        self.states.extend(phases.iter().map(state));
        (self.last, self.ordinary, self.is_ending, self.skips_late) = (None, 0, false, scope == Scope::Early);
    }

    #[inline]
    pub fn note(&mut self, changes: Changes) {
        self.states.iter_mut().for_each(|state| state.pending = state.pending | changes);
    }

    /// Lets every phase run again.
    pub fn start_over(&mut self) {
        self.is_ending = false;
    }

    /// The phase to run next, and whether it has just run.
    pub fn next(&mut self, phases: &[ScheduledPhase]) -> Option<(usize, bool)> {
        // To follow up a leak takes a new model, so that waits until the others have had their turn.
        let goes_on = |last: &usize| {
            let (phase, pending) = (&phases[*last], self.states[*last].pending);
            let waits = is_ordinary(phase);
            !waits && phase.wakes.meets(Changes { aspects: pending.aspects & !LEAKS, ..pending })
        };
        if let Some(again) = self.last.filter(goes_on) {
            return Some((again, true));
        }
        let first_awake = |from: usize, turns: [Turn; 2]| {
            let is_awake = |index: &usize| {
                let (phase, state) = (&phases[*index], &self.states[*index]);
                turns.contains(&phase.phase.turn)
                    && !(self.skips_late && phase.phase.is_late)
                    && (state.since == 0 || phase.phase.turn != Turn::Once && phase.wakes.meets(state.pending))
            };
            (from..phases.len()).find(is_awake).or_else(|| (0..from).find(is_awake))
        };
        let waits_for_clean_up = |index: &usize| {
            let (phase, state) = (&phases[*index], &self.states[*index]);
            phase.sees_everything && (state.since == 0 || phase.wakes.meets(state.pending))
        };
        let after_last = self.last.map_or(0, |last| last + 1);
        let early = || {
            let eager = first_awake(after_last, [Turn::Eager; 2]);
            eager.or_else(|| first_awake(self.ordinary, [Turn::Ordinary, Turn::Once]))
        };
        let late = || {
            let from = if self.is_ending { after_last } else { 0 };
            let ending = first_awake(from, [Turn::Final; 2]).filter(|next| *next >= from);
            ending.or_else(|| (0..phases.len()).find(waits_for_clean_up))
        };
        let next = (!self.is_ending).then(early).flatten();
        (self.is_ending, self.last) = (next.is_none(), next.or_else(late));
        self.ordinary = next.filter(|next| is_ordinary(&phases[*next])).unwrap_or(self.ordinary);
        Some((self.last?, false))
    }
}

fn is_ordinary(phase: &ScheduledPhase) -> bool {
    matches!(phase.phase.turn, Turn::Ordinary | Turn::Once)
}
