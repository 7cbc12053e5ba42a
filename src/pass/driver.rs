//! Runs an optimizer's phases over one function, until none is awake.

use bitvec::vec::BitVec;
use clif_rules_compiler::phases::{Phase, Turn};
use std::mem::{replace, take};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cranelift_codegen::ir::{Function, MemFlags};

use super::schedule::ScheduledPhase;
use super::{Limit, Optimizer, Report, StopReason, Workspace};
use crate::logic::Node;
use crate::model::Target;
use crate::model::changes::{Changes, ESCAPES, LAYOUT, LEAKS};
use crate::rewrite;

/// The steps that one case may take in one run: so many for each node, and some for any function. Only a rule that
/// tries a product of bindings gets there, and this ends it within seconds.
pub(super) const WORK: (u64, u64) = (2_000, 2_000_000);
/// The second of these, in a phase that sets the first. Small functions are cheap, and so are never cut short.
pub(super) const SPARE_STEPS: u64 = 6_000;
/// How often a phase without a limit of its own may rewrite. Rules that undo each other would go on for ever.
const MOST_RUNS: u64 = 64;
/// How many times its size, and how many nodes more, a function may grow to. No rule that pays comes near.
const MAX_GROWTH: (u64, u64) = (8, 4_096);
/// Copied blocks add up to at most a quarter of a function, and so many instructions, parameters and arguments more.
/// That bounds the growth of code, and leaves small functions free.
const SPARE_COPIES: usize = 2_000;

/// Functions with more distinct memory flags are left alone, so that Cranelift's table of them cannot overflow.
const MAX_FLAGS: u32 = 8_192;

/// Counts by rule, kept between functions to spare allocations.
#[derive(Default)]
pub(super) struct Tally {
    pub fired: Vec<u64>,
    /// The rules that ran out of work.
    pub stopped: BitVec,
    /// By rule, and then for the model and the rewriter.
    times: Vec<Duration>,
}

/// What a stretch of time was spent on.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Rule(usize),
    Model,
    Rewriter,
}

/// How far the optimization of a function has come.
pub(super) struct Progress {
    pub report: Report,
    pub last_fired: usize,
    pub is_done: bool,
}

pub(super) struct Driver<'a> {
    pub optimizer: &'a Optimizer,
    pub func: &'a mut Function,
    pub target: Target<'a>,
    pub workspace: &'a mut Workspace,
    pub progress: Progress,
    /// The phase at hand, what has changed since its last run, and the first epoch that it has not looked at.
    pub phase: Phase,
    pub pending: Changes,
    pub since: u32,
    /// Whether this run of it has rewritten anything.
    pub has_rewritten: bool,
    clock: Option<Instant>,
}

pub(super) fn optimize(
    optimizer: &Optimizer,
    func: &mut Function,
    target: Target<'_>,
    workspace: &mut Workspace,
) -> Report {
    let (tally, rules) = (&mut workspace.tally, optimizer.rules.len());
    refill(&mut tally.fired, rules, 0);
    tally.stopped.clear();
    tally.stopped.resize(rules, false);
    refill(&mut tally.times, if optimizer.timed { rules + 2 } else { 0 }, Duration::ZERO);
    let progress = Progress { report: Report::default(), last_fired: 0, is_done: false };
    let mut driver = Driver {
        optimizer,
        func,
        target,
        workspace,
        progress,
        phase: Phase::default(),
        pending: Changes::ALL,
        since: 0,
        has_rewritten: false,
        clock: optimizer.timed.then(Instant::now),
    };
    if !has_many_flags(driver.func) {
        let withdrawn = rewrite::Withdrawn::from(driver.func);
        driver.run();
        if driver.workspace.tally.fired.iter().all(|count| *count == 0) {
            withdrawn.restore(driver.func);
        }
    }
    driver.into_report()
}

fn has_many_flags(func: &Function) -> bool {
    MemFlags::with_number(MAX_FLAGS).is_some_and(|last| func.dfg.mem_flags.is_valid(last))
}

fn refill<T: Clone>(list: &mut Vec<T>, len: usize, value: T) {
    list.clear();
    list.resize(len, value);
}

/// Lets `state` search for as long as one case may.
pub(super) fn allow_work(state: &mut crate::search::State, nodes: Node, (per_node, base): (u64, u64)) {
    state.limit = state.work + base + per_node * u64::from(nodes);
}

impl Progress {
    pub fn stop(&mut self, reason: StopReason, rule: &str) {
        self.report.note_stop(reason, rule);
        self.is_done = true;
    }
}

impl Driver<'_> {
    fn run(&mut self) {
        rewrite::unshare_tables(self.func);
        self.workspace.model.start();
        self.refresh_model();
        self.workspace.model.epoch = 1;
        self.workspace.search.copy_allowance = SPARE_COPIES + self.workspace.model.len() as usize / 4;
        self.workspace.rewriter.start_function(self.workspace.model.len());
        let (phases, most_nodes) =
            (&self.optimizer.phases, u64::from(self.workspace.model.len()) * MAX_GROWTH.0 + MAX_GROWTH.1);
        self.workspace.agenda.start(phases, self.optimizer.scope);
        while !self.progress.is_done
            && let Some((index, is_repeat)) = self.workspace.agenda.next(phases)
        {
            self.take_turn(index, is_repeat, most_nodes);
        }
        // A folded branch can leave unreachable blocks that use what has been deleted since.
        if self.workspace.rewriter.has_cut_edges() {
            self.refresh_model();
        }
    }

    fn take_turn(&mut self, index: usize, is_repeat: bool, most_nodes: u64) {
        let (scheduled, Workspace { model, agenda, .. }) = (&self.optimizer.phases[index], &mut *self.workspace);
        let state = &mut agenda.states[index];
        (self.phase, self.has_rewritten) = (scheduled.phase, false);
        (self.pending, self.since) = (take(&mut state.pending), replace(&mut state.since, model.epoch + 1));
        if state.runs >= scheduled.phase.runs.unwrap_or(MOST_RUNS) {
            let rule = &self.optimizer.rules[state.last_rule].name;
            match scheduled.phase.runs {
                Some(runs) if state.runs == runs => self.progress.report.note_limit(rule, Limit::Runs),
                Some(_) => {}
                None => self.progress.report.note_stop(StopReason::Rounds, rule),
            }
            state.runs += 1;
            return;
        }
        model.epoch += 1;

        if model.has_stale_escapes && scheduled.wakes.aspects.meets(LEAKS) {
            match is_repeat {
                true => state.pending.aspects |= LEAKS,
                false => model.stale = true,
            }
        }
        self.refresh_model();
        self.run_phase(scheduled, most_nodes);
        if self.has_rewritten {
            let (state, model) = (&mut self.workspace.agenda.states[index], &self.workspace.model);
            // One sweep has followed up its own rewrites, unless they changed edges or left new code behind it.
            if matches!(&scheduled.stages[..], [only] if only.batch.is_empty())
                && !model.stale
                && state.pending.added.is_empty()
            {
                (state.pending, state.since) = (Changes::NONE, model.epoch + 1);
            }
            (state.runs, state.last_rule) = (state.runs + 1, self.progress.last_fired);
            if scheduled.phase.turn != Turn::Final {
                self.workspace.agenda.start_over();
            }
        }
    }

    fn run_phase(&mut self, scheduled: &ScheduledPhase, most_nodes: u64) {
        for stage in &scheduled.stages {
            if !self.progress.is_done && (self.since == 0 || stage.wakes.meets(self.pending)) {
                self.run_stage(stage);
            }
            if u64::from(self.workspace.model.len()) > most_nodes {
                self.progress.stop(StopReason::Work, &self.optimizer.rules[self.progress.last_fired].name);
            }
        }
    }

    /// Tells every phase what the model has seen change.
    pub fn wake(&mut self) {
        let changes = take(&mut self.workspace.model.changes);
        self.workspace.agenda.note(changes);
        self.pending = self.pending | changes;
    }

    /// Puts the time since the last call down to `part`.
    #[inline]
    pub fn charge(&mut self, part: Part) {
        if let Some(clock) = &mut self.clock {
            let (now, rules) = (Instant::now(), self.optimizer.rules.len());
            let index = match part {
                Part::Rule(rule) => rule,
                Part::Model => rules,
                Part::Rewriter => rules + 1,
            };
            self.workspace.tally.times[index] += now - replace(clock, now);
        }
    }

    #[inline]
    pub fn refresh_model(&mut self) {
        let model = &mut self.workspace.model;
        if model.stale {
            let had = model.private_slots();
            model.build(self.func, self.target);

            self.progress.is_done |= model.pins_blocks || has_many_flags(self.func);
            model.changes.aspects |= ESCAPES.when(model.private_slots() > had) | LAYOUT;
            if !model.pins_blocks {
                self.workspace.rewriter.drop_unreachable_blocks(self.func, model);
            }
            self.wake();
            self.charge(Part::Model);
        }
    }

    fn into_report(self) -> Report {
        static PARTS: LazyLock<[Arc<str>; 2]> = LazyLock::new(|| ["(model)".into(), "(rewriter)".into()]);
        let (tally, names) = (&self.workspace.tally, self.optimizer.rules.iter().map(|entry| &entry.name));
        let mut report = self.progress.report;
        let fired = names.clone().zip(&tally.fired).filter(|(_, count)| **count > 0);
        report.fired.extend(fired.map(|(name, count)| (name.clone(), *count)));
        for (name, time) in names.chain(&*PARTS).zip(&tally.times).filter(|(_, time)| !time.is_zero()) {
            report.add_time(name, *time);
        }
        log::debug!("{}: {} rewrites", self.func.name, report.total());
        report.stop().into_iter().for_each(|stop| log::info!("{}: {stop}", self.func.name));
        report
    }
}
