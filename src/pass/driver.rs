//! Runs an optimizer's stages over one function, round after round, until nothing changes.

use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cranelift_codegen::ir::{Function, MemFlags};

use super::schedule::{Scheduled, Stage};
use super::{Candidate, Optimizer, Report, StopReason, Workspace};
use crate::logic::Node;
use crate::model::{Target, View, needs};
use crate::plan::goal::Batching;
use crate::rewrite::{self, Change};
use crate::search::Search;

const MAX_ROUNDS: usize = 24;

/// The steps that one case may take in one round: so many for each node, and some for any function.
const WORK_PER_NODE: u64 = 2_000;
const WORK_BASE: u64 = 2_000_000;

/// How many times its size, and how many nodes more, a function may grow to.
const MAX_GROWTH: (u64, u64) = (8, 4_096);

/// Functions with more distinct memory flags are left alone, so that Cranelift's table of them cannot overflow.
const MAX_FLAGS: u32 = 8_192;

/// Counts by rule, kept between functions to spare allocations.
#[derive(Default)]
pub(super) struct Tally {
    fired: Vec<u64>,
    /// The rules that ran out of work.
    stopped: Vec<bool>,
    /// For each stage, the number of changes that it last ran after.
    seen: Vec<u64>,
    /// By rule, and then for the model and the rewriter.
    times: Vec<Duration>,
}

struct Driver<'a> {
    optimizer: &'a Optimizer,
    func: &'a mut Function,
    target: Target<'a>,
    workspace: &'a mut Workspace,
    report: Report,
    changes: u64,
    is_model_stale: bool,
    is_done: bool,
    last_fired: usize,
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
    refill(&mut tally.stopped, rules, false);
    refill(&mut tally.seen, optimizer.stages.len(), 0);
    refill(&mut tally.times, if optimizer.timed { rules + 2 } else { 0 }, Duration::ZERO);
    let (report, clock) = (Report::default(), optimizer.timed.then(Instant::now));
    let mut driver = Driver {
        optimizer,
        func,
        target,
        workspace,
        report,
        changes: 1,
        is_model_stale: true,
        is_done: false,
        last_fired: 0,
        clock,
    };
    driver.run();
    driver.into_report()
}

fn refill<T: Clone>(list: &mut Vec<T>, len: usize, value: T) {
    list.clear();
    list.resize(len, value);
}

/// Lets `state` search for as long as one case may.
pub(super) fn allow_work(state: &mut crate::search::State, nodes: Node) {
    (state.work, state.limit) = (0, WORK_BASE + WORK_PER_NODE * u64::from(nodes));
}

impl Driver<'_> {
    fn run(&mut self) {
        rewrite::unshare_tables(self.func);
        self.refresh_model();
        let most_nodes = u64::from(self.workspace.model.len()) * MAX_GROWTH.0 + MAX_GROWTH.1;
        for round in 1..=MAX_ROUNDS {
            let before = self.changes;
            for (index, stage) in self.optimizer.stages.iter().enumerate() {
                if !self.is_done
                    && std::mem::replace(&mut self.workspace.tally.seen[index], self.changes) != self.changes
                {
                    self.run_stage(stage);
                }
                if u64::from(self.workspace.model.len()) > most_nodes {
                    self.stop(StopReason::Work, self.last_fired);
                }
            }
            self.is_model_stale |= self.workspace.model.loosened;
            if self.is_done || self.changes == before {
                break;
            } else if round == MAX_ROUNDS {
                self.stop(StopReason::Rounds, self.last_fired);
            }
        }
        if self.changes > 1 {
            // A folded branch can leave unreachable blocks that use what has been deleted since.
            self.refresh_model();
            self.func.dfg.resolve_all_aliases();
            self.charge(self.optimizer.rules.len() + 1);
        }
    }

    fn stop(&mut self, reason: StopReason, rule: usize) {
        self.report.note_stop(reason, &self.optimizer.rules[rule].name);
        self.is_done = true;
    }

    /// Puts the time since the last call down to a part of the tally.
    #[inline]
    fn charge(&mut self, part: usize) {
        if let Some(clock) = &mut self.clock {
            let now = Instant::now();
            self.workspace.tally.times[part] += now - std::mem::replace(clock, now);
        }
    }

    fn refresh_model(&mut self) {
        if std::mem::take(&mut self.is_model_stale) {
            let model = &mut self.workspace.model;
            model.build(self.func, self.target);
            self.is_done |= model.pins_blocks
                || MemFlags::with_number(MAX_FLAGS).is_some_and(|last| self.func.dfg.mem_flags.is_valid(last));
            if !model.pins_blocks {
                rewrite::drop_unreachable_blocks(self.func, model);
            }
            self.charge(self.optimizer.rules.len());
        }
    }

    fn can_match(&self, case: &Scheduled) -> bool {
        case.plan().requires & !self.workspace.model.present == 0
            && !self.workspace.tally.stopped[case.rule]
            && !self.is_done
    }

    fn run_stage(&mut self, stage: &Stage) {
        allow_work(&mut self.workspace.search, self.workspace.model.len());
        loop {
            self.refresh_model();
            self.workspace.search.edits.clear(self.workspace.model.len());
            self.workspace.rewriter.start();
            self.sweep(stage);
            stage.batch.iter().for_each(|case| self.search(case, stage.batching));
            let Workspace { model, search, rewriter, .. } = &mut *self.workspace;
            let change = rewriter.finish(self.func, model, &search.edits, self.target);
            self.changes += u64::from(change != Change::Nothing);
            self.is_model_stale = change == Change::Anything;
            search.work += u64::from(model.len()) * 16;
            self.charge(self.optimizer.rules.len() + 1);
            if change == Change::Nothing || stage.batching != Batching::OneAtATime {
                return;
            }
        }
    }

    fn sweep(&mut self, stage: &Stage) {
        let possible = stage.sweep.iter().enumerate().filter(|(_, case)| self.can_match(case));
        let (cases, needs) =
            possible.fold((0, 0), |(cases, needs), (index, case)| (cases | 1 << index, needs | case.plan().needs));
        if cases == 0 {
            return;
        }
        self.workspace.model.provide(self.func, needs & !needs::EXPRESSIONS);
        let indexes_expressions = needs & needs::EXPRESSIONS != 0;
        if indexes_expressions {
            self.workspace.model.forget_expressions(self.func);
        }
        for node in 0..self.workspace.model.len() {
            let mut here: u64 = stage.sweep_at[usize::from(self.workspace.model.sorts()[node as usize])] & cases;
            if indexes_expressions {
                self.workspace.model.index_expression(self.func, node);
            }
            while here != 0 && self.workspace.model.traits(node) != 0 && !self.is_done {
                self.try_at(&stage.sweep[here.trailing_zeros() as usize], node);
                here &= here - 1;
            }
        }
        if !self.workspace.search.edits.edits.is_empty() {
            self.workspace.model.reroot_locations();
        }
        if self.workspace.search.is_exhausted() {
            self.give_up(&stage.sweep[0]);
        }
    }

    #[inline]
    fn try_at(&mut self, case: &Scheduled, node: Node) {
        let Workspace { model, search, matches, .. } = &mut *self.workspace;
        matches.clear();
        Search { view: View { func: self.func, model }, program: case.program(), state: search }.start(
            case.plan(),
            node,
            matches,
        );
        if matches.len() > 0 && !search.is_exhausted() {
            self.accept(case, usize::MAX);
            let Workspace { model, search, rewriter, .. } = &mut *self.workspace;
            rewriter.emit(self.func, model, &search.edits);
        }
        self.charge(case.rule);
    }

    fn search(&mut self, case: &Scheduled, batching: Batching) {
        if !self.can_match(case) {
            return;
        }
        let Workspace { model, search, .. } = &mut *self.workspace;
        model.provide(self.func, case.plan().needs | if case.heuristics.is_empty() { 0 } else { needs::LOOPS });
        if batching != Batching::OneAtATime {
            allow_work(search, model.len());
        }
        self.charge(self.optimizer.rules.len());
        let Workspace { model, search, matches, .. } = &mut *self.workspace;
        Search { view: View { func: self.func, model }, program: case.program(), state: search }
            .find_all(case.plan(), matches);
        match search.is_exhausted() {
            true => self.give_up(case),
            false => self.accept(case, if batching == Batching::OneAtATime { 1 } else { usize::MAX }),
        }
        self.charge(case.rule);
    }

    fn give_up(&mut self, case: &Scheduled) {
        self.workspace.tally.stopped[case.rule] = true;
        self.report.note_stop(StopReason::Work, &self.optimizer.rules[case.rule].name);
    }

    /// Turns at most `most` of the matches into edits.
    fn accept(&mut self, case: &Scheduled, mut most: usize) {
        let (Workspace { model, search, matches, tally, .. }, plan) = (&mut *self.workspace, case.plan());
        let mut search = Search { view: View { func: self.func, model }, program: case.program(), state: search };
        for index in 0..matches.len() {
            let node = search.recall(plan, matches, index);
            let accepts = |heuristic: &super::heuristics::Heuristic| {
                let (variables, frame) = (&case.case().variables, &search.state.frame);
                heuristic(&Candidate { view: search.view, node, variables, bound: plan.bound(), frame })
            };
            let mark = search.state.edits.mark();
            if most == 0 || !case.heuristics.iter().all(accepts) || !search.instantiate(plan, node) {
                continue;
            }
            let burn = |fuel: &Arc<std::sync::atomic::AtomicU64>| {
                fuel.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1))
            };
            if self.optimizer.fuel.as_ref().is_some_and(|fuel| burn(fuel).is_err()) {
                search.state.edits.go_back(mark);
                return self.stop(StopReason::Fuel, case.rule);
            }
            log::trace!(
                "{}: {} rewrites {}",
                self.func.name,
                self.optimizer.rules[case.rule].name,
                search.view.describe(node)
            );
            (tally.fired[case.rule], self.last_fired, most) = (tally.fired[case.rule] + 1, case.rule, most - 1);
        }
    }

    fn into_report(mut self) -> Report {
        static PARTS: LazyLock<[Arc<str>; 2]> = LazyLock::new(|| ["(model)".into(), "(rewriter)".into()]);
        let (tally, names) = (&self.workspace.tally, self.optimizer.rules.iter().map(|entry| &entry.name));
        for (name, count) in names.clone().zip(&tally.fired).filter(|(_, count)| **count > 0) {
            self.report.add_fired(name, *count);
        }
        for (name, time) in names.chain(&*PARTS).zip(&tally.times).filter(|(_, time)| !time.is_zero()) {
            self.report.add_time(name, *time);
        }
        log::debug!("{}: {} rewrites", self.func.name, self.report.total());
        self.report.stop().into_iter().for_each(|stop| log::info!("{}: {stop}", self.func.name));
        self.report
    }
}
