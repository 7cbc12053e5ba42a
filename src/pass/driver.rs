//! Runs an optimizer's lines of rules over one function: always the first that is awake, until none is.

use bitvec::vec::BitVec;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cranelift_codegen::ir::{Function, MemFlags};

use super::library::{self, Lines};
use super::schedule::Stage;
use super::{Optimizer, Report, StopReason, Workspace};
use crate::logic::Node;
use crate::model::Target;
use crate::rewrite;

/// The steps that one case may take in one round: so many for each node, and some for any function.
pub(super) const WORK: (u64, u64) = (2_000, 2_000_000);
/// The second of these, for a line with [`Line::thrift`](library::Line::thrift).
pub(super) const THRIFTY_BASE: u64 = 6_000;

/// How many times its size, and how many nodes more, a function may grow to.
const MAX_GROWTH: (u64, u64) = (8, 4_096);

/// Copied blocks add up to at most a quarter of a function, and so many instructions and parameters more.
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
    pub awake: Lines,
    pub last_fired: usize,
    /// The added rule that fired last, if one did when their line last ran.
    pub last_added: Option<usize>,
    pub is_done: bool,
}

pub(super) struct Driver<'a> {
    pub optimizer: &'a Optimizer,
    pub func: &'a mut Function,
    pub target: Target<'a>,
    pub workspace: &'a mut Workspace,
    pub progress: Progress,
    /// The line at hand looks only at what was touched in this epoch or later.
    pub since: Option<u32>,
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
    let progress =
        Progress { report: Report::default(), awake: library::ALL, last_fired: 0, last_added: None, is_done: false };
    let mut driver =
        Driver { optimizer, func, target, workspace, progress, since: None, clock: optimizer.timed.then(Instant::now) };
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
        let (lines, most_nodes) =
            (&self.optimizer.lines, u64::from(self.workspace.model.len()) * MAX_GROWTH.0 + MAX_GROWTH.1);
        let mut runs = [(0, 0); Lines::BITS as usize];
        while let first = self.progress.awake.trailing_zeros() as usize
            && let Some(stages) = lines.get(first).filter(|_| !self.progress.is_done)
        {
            let (line, (runs, since)) = (&library::LINES[first], &mut runs[first]);
            self.progress.awake &= !line.bit;
            if stages.is_empty() {
                continue;
            } else if *runs < line.most_runs {
                (*runs, self.since) = (*runs + 1, (line.bit & library::INCREMENTAL != 0).then_some(*since));
                // A sweep has already followed up its own rewrites.
                *since = self.workspace.model.epoch + u32::from(stages.iter().all(|stage| stage.batch.is_empty()));
                self.run_line(line.bit, stages, most_nodes);
                self.workspace.model.epoch += 1;
            } else if line.bit == library::ADDED
                && let Some(rule) = self.progress.last_added
            {
                self.progress.report.note_stop(StopReason::Rounds, &self.optimizer.rules[rule].name);
            }
        }
        // A folded branch can leave unreachable blocks that use what has been deleted since.
        if self.workspace.rewriter.has_cut_edges() {
            self.refresh_model();
        }
    }

    fn run_line(&mut self, line: Lines, stages: &[Stage], most_nodes: u64) {
        let model = &mut self.workspace.model;
        // Only the first of the two lines for slots that has rules builds the model again.
        let first_for_slots = if self.optimizer.lines[0].is_empty() { library::SLOT_STORES } else { library::PROMOTE };
        model.stale |= model.has_stale_escapes && line == first_for_slots;
        self.progress.last_added = self.progress.last_added.filter(|_| line != library::ADDED);
        for stage in stages {
            if !self.progress.is_done {
                self.run_stage(stage);
            }
            if u64::from(self.workspace.model.len()) > most_nodes {
                self.progress.stop(StopReason::Work, &self.optimizer.rules[self.progress.last_fired].name);
            }
        }
        // Deleting the stores to slots can loosen more, so the new build waits for that.
        if self.workspace.model.has_stale_escapes && self.progress.awake & library::SLOT_STORES == 0 {
            self.progress.awake |= library::SLOTS;
        }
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
            self.workspace.tally.times[index] += now - std::mem::replace(clock, now);
        }
    }

    #[inline]
    pub fn refresh_model(&mut self) {
        let model = &mut self.workspace.model;
        if model.stale {
            let had = model.private_slots();
            model.build(self.func, self.target);
            self.progress.is_done |= model.pins_blocks || has_many_flags(self.func);
            self.progress.awake |= if model.private_slots() > had { library::SLOTS } else { 0 };
            if !model.pins_blocks {
                self.workspace.rewriter.drop_unreachable_blocks(self.func, model);
            }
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
