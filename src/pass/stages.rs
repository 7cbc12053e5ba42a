//! Runs one stage: finds its matches, lets heuristics and fuel choose among them, and has them rewritten.

use super::driver::{Driver, Part, Progress, THRIFTY_BASE, Tally, WORK, allow_work};
use super::schedule::{Scheduled, Stage};
use super::{Candidate, Optimizer, StopReason, Workspace};
use crate::logic::Node;
use crate::model::{View, effects, needs};
use crate::plan::goal::Batching;
use crate::search::Search;

/// With more slots than this, questions about them go faster with an index of their accesses.
const MANY_SLOTS: usize = 64;

/// Is shown each rewrite that is taken, with its bindings in the frame.
pub(super) type Observer = std::sync::Arc<dyn Fn(&Scheduled, &Search<'_>, Node) + Send + Sync>;

/// Decides which matches become edits.
struct Gate<'a> {
    optimizer: &'a Optimizer,
    case: &'a Scheduled,
    tally: &'a mut Tally,
    progress: &'a mut Progress,
}

impl Gate<'_> {
    /// Offers the match in the frame, and says whether it was taken.
    #[inline]
    fn offer(&mut self, search: &mut Search<'_>, node: Node) -> bool {
        let (case, entry) = (self.case, &self.optimizer.rules[self.case.rule]);
        let accepts = |heuristic: &super::heuristics::Heuristic| {
            let (variables, frame) = (&case.case().variables, &search.state.frame);
            heuristic(&Candidate { view: search.view, node, variables, bound: case.plan.bound(), frame })
        };
        let (mark, can_go_on) = (search.state.edits.mark(), !self.progress.is_done && !search.state.is_exhausted());
        search.state.edits.author = case.rule as u32;
        if !can_go_on || !case.heuristics.iter().all(accepts) || !search.instantiate(&case.plan, node) {
            return false;
        }
        if !self.optimizer.take_fuel() {
            search.state.edits.go_back(mark);
            self.progress.stop(StopReason::Fuel, &entry.name);
            return false;
        }
        log::trace!("{}: {} rewrites {}", search.view.func.name, entry.name, search.view.describe(node));
        if let Some(observer) = &self.optimizer.observer {
            observer(case, search, node);
        }
        self.tally.fired[case.rule] += 1;
        if entry.line == super::library::ADDED {
            self.progress.last_added = Some(case.rule);
        }
        (self.progress.last_fired, self.progress.awake) = (case.rule, self.progress.awake | entry.wakes);
        true
    }
}

impl Driver<'_> {
    #[inline]
    fn can_match(&self, case: &Scheduled) -> bool {
        case.plan.requires & !self.workspace.model.present == 0 && !self.workspace.tally.stopped[case.rule]
    }

    pub(super) fn run_stage(&mut self, stage: &Stage) {
        allow_work(&mut self.workspace.search, self.workspace.model.len(), WORK);
        loop {
            self.refresh_model();
            if stage.requires & !self.workspace.model.present != 0 || self.progress.is_done {
                return;
            }
            self.workspace.search.edits.clear(self.workspace.model.len());
            let is_thrifty = stage.batch.first().is_some_and(|case| case.thrift.is_some());
            self.workspace.rewriter.start(is_thrifty);
            self.sweep(stage);
            stage.batch.iter().for_each(|case| self.search(case, stage.batching));
            let Workspace { model, search, rewriter, tally, .. } = &mut *self.workspace;
            if search.edits.edits.is_empty() {
                return;
            }
            rewriter.finish(self.func, model, &search.edits, self.target);
            rewriter.abandoned().for_each(|edit| tally.fired[search.edits.edits[edit].author as usize] -= 1);
            search.work += u64::from(model.len()) * 16;
            self.charge(Part::Rewriter);
            if stage.batching != Batching::OneAtATime {
                return;
            }
        }
    }

    #[inline(never)]
    fn sweep(&mut self, stage: &Stage) {
        let possible = stage.sweep.iter().enumerate().filter(|(_, case)| self.can_match(case));
        let (cases, needs) =
            possible.fold((0, 0), |(cases, needs), (index, case)| (cases | 1 << index, needs | case.plan.needs));
        if cases == 0 {
            return;
        }
        let (model, indexes_expressions) = (&mut self.workspace.model, needs & needs::EXPRESSIONS != 0);
        model.provide(self.func, needs & !needs::EXPRESSIONS);
        if indexes_expressions {
            model.forget_expressions(self.func);
        }
        // A deletion can leave earlier code unused, and a replacement can simplify later code.
        let (len, backwards) = (model.len(), stage.batching == Batching::WithinRule);
        let is_about_unused = stage.sweep.iter().all(|case| case.plan.is_about_unused);
        for step in 0..len {
            let (model, node) = (&mut self.workspace.model, if backwards { len - 1 - step } else { step });
            let is_moot = match self.since {
                _ if model.traits(node) == 0 => true,
                _ if is_about_unused => !model.is_unused(node),
                None => false,
                Some(0) => model.is_dead(node),
                // New code may be waiting for its first use.
                Some(since) => !model.is_touched(self.func, node, since),
            };
            let here = if is_moot { continue } else { stage.cases_at(model, node) & cases };
            if here == 0 && self.since.is_some() {
                continue;
            }
            if indexes_expressions {
                model.index_expression(self.func, node);
            }
            self.try_at(stage, here, node);
        }
        let Workspace { model, search, .. } = &mut *self.workspace;
        if !search.edits.edits.is_empty() && !stage.batch.is_empty() {
            model.settle();
        }
        if search.is_exhausted() {
            self.give_up(&stage.sweep[0]);
        }
    }

    /// Tries `cases` of the sweep in turn, until one replaces the instruction.
    #[inline]
    fn try_at(&mut self, stage: &Stage, mut cases: u64, node: Node) {
        let is_instruction = self.workspace.model.traits(node) & effects::INST != 0;
        while cases != 0 {
            let (case, mut fired) = (&stage.sweep[cases.trailing_zeros() as usize], false);
            cases &= cases - 1;
            if self.workspace.model.traits(node) & (case.plan.demands | case.plan.excludes) != case.plan.demands {
                continue;
            }
            let Workspace { model, search: state, tally, rewriter, .. } = &mut *self.workspace;
            let mut gate = Gate { optimizer: self.optimizer, case, tally, progress: &mut self.progress };
            let mut search = Search { view: View { func: self.func, model }, program: case.program(), state };
            search.solve(&case.plan.phases[0].goals, node, &mut |search| {
                fired |= gate.offer(search, node);
                fired && is_instruction
            });
            if fired {
                rewriter.emit(self.func, model, &state.edits);
                cases = if is_instruction { 0 } else { cases };
            }
            self.charge(Part::Rule(case.rule));
        }
    }

    fn search(&mut self, case: &Scheduled, batching: Batching) {
        if !self.can_match(case) || !self.workspace.model.has_sort(case.plan.sort) {
            return;
        }
        let Workspace { model, search, .. } = &mut *self.workspace;
        let for_heuristics = if case.heuristics.is_empty() { 0 } else { needs::LOOPS };
        let asks_about_slots = case.plan.phases.len() > 1 && case.plan.requires & effects::PRIVATE_SLOT != 0;
        let for_speed = if asks_about_slots && model.slots.len() > MANY_SLOTS { needs::ACCESSES } else { 0 };
        model.provide(self.func, case.plan.needs | for_heuristics | for_speed);
        if batching != Batching::OneAtATime {
            allow_work(search, model.len(), case.thrift.map_or(WORK, |per_node| (per_node, THRIFTY_BASE)));
        }
        self.charge(Part::Model);
        let Workspace { model, search: state, matches, tally, .. } = &mut *self.workspace;
        let mut search = Search { view: View { func: self.func, model }, program: case.program(), state };
        let mut gate = Gate { optimizer: self.optimizer, case, tally, progress: &mut self.progress };
        search.find_all(&case.plan, self.since.unwrap_or(0), matches, &mut |search, node| {
            gate.offer(search, node) && batching == Batching::OneAtATime
        });
        if search.state.is_exhausted() {
            self.give_up(case);
        }
        self.charge(Part::Rule(case.rule));
    }

    fn give_up(&mut self, case: &Scheduled) {
        self.workspace.tally.stopped[case.rule] = true;
        if case.thrift.is_none() {
            self.progress.report.note_stop(StopReason::Work, &self.optimizer.rules[case.rule].name);
        } else {
            log::debug!("{}: {} gave up", self.func.name, self.optimizer.rules[case.rule].name);
        }
    }
}
