//! Runs one stage: finds its matches, lets heuristics and fuel choose among them, and has them rewritten.

use cranelift_codegen::ir::Function;

use super::driver::{Driver, Part, Progress, SPARE_STEPS, Tally, WORK, allow_work};
use super::schedule::{Scheduled, Stage};
use super::{Candidate, Limit, Optimizer, StopReason, Workspace};
use crate::logic::Node;
use crate::model::{Model, Needs, View, effects, needs};
use crate::plan::goal::Batching;
use crate::search::{Search, bits};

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
            if std::mem::take(&mut search.state.was_too_large) {
                self.progress.report.note_limit(&entry.name, Limit::Copies);
            }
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
        self.progress.last_fired = case.rule;
        true
    }
}

impl Driver<'_> {
    #[inline]
    fn can_match(&self, case: &Scheduled) -> bool {
        let Workspace { model, tally, .. } = &*self.workspace;
        case.requires.is_subset(model.present)
            && model.has_sort(case.sort)
            && (self.since == 0 || case.wakes.meets(self.pending))
            && !tally.stopped[case.rule]
    }

    /// Whether `case` need only look at the sites with a value that has been touched since its last run.
    #[inline]
    fn is_incremental(&self, case: &Scheduled) -> bool {
        case.is_incremental && self.since > 0 && !case.wakes.meets(self.pending.widespread())
    }

    pub(super) fn run_stage(&mut self, stage: &Stage) {
        allow_work(&mut self.workspace.search, self.workspace.model.len(), WORK);
        loop {
            self.refresh_model();
            if !stage.requires.is_subset(self.workspace.model.present) || self.progress.is_done {
                return;
            }
            let possible = stage.sweep.iter().enumerate().filter(|(_, case)| self.can_match(case));
            let swept = possible.fold(0, |cases, (index, _)| cases | 1 << index);
            if swept == 0 && !stage.batch.iter().any(|case| self.can_match(case)) {
                return;
            }
            self.workspace.search.edits.clear(self.workspace.model.len());
            self.workspace.rewriter.start(self.phase.arguments);
            if swept != 0 {
                self.sweep(stage, swept);
            }
            stage.batch.iter().for_each(|case| self.search(case, stage.batching));
            let Workspace { model, search, rewriter, tally, .. } = &mut *self.workspace;
            if search.edits.edits.is_empty() {
                return;
            }
            rewriter.finish(self.func, model, &mut search.edits, self.target);
            let mut made = search.edits.edits.len();
            for edit in search.edits.edits.iter().filter(|edit| edit.is_abandoned) {
                made -= 1;
                tally.fired[edit.author as usize] -= u64::from(!edit.continues);
                self.progress.report.note_limit(&self.optimizer.rules[edit.author as usize].name, Limit::Arguments);
            }
            search.work += u64::from(model.len()) * 16;
            self.has_rewritten |= made > 0;
            self.wake();
            self.charge(Part::Rewriter);
            if stage.batching != Batching::OneAtATime || made == 0 {
                return;
            }
        }
    }

    #[inline(never)]
    fn sweep(&mut self, stage: &Stage, cases: u64) {
        let chosen = || bits(cases).map(|index| (index, &stage.sweep[index]));
        let needs: Needs = chosen().map(|(_, case)| case.plan.needs).collect();
        let (model, indexes_expressions) = (&mut self.workspace.model, needs.meets(needs::EXPRESSIONS));
        model.provide(self.func, needs & !needs::EXPRESSIONS);
        if chosen().all(|(_, case)| !case.plan.demands.is_subset(model.present)) {
            return;
        }
        if indexes_expressions {
            model.forget_expressions(self.func);
        }
        let (len, since) = (model.len(), self.since);
        let everywhere = chosen().filter(|(_, case)| !self.is_incremental(case));
        let everywhere = everywhere.fold(0, |cases, (index, _)| cases | 1 << index);
        // A deletion can leave earlier code unused, and a replacement can simplify later code.
        if stage.batching == Batching::WithinRule {
            self.walk(
                stage,
                cases,
                indexes_expressions,
                (0..len).rev(),
                |model, _, node, here| if model.is_unused(node) { here } else { 0 },
            );
        } else {
            self.walk(stage, cases, indexes_expressions, 0..len, |model, func, node, here| match here {
                // New code may be waiting for its first use.
                _ if since > 0 && model.is_touched(func, node, since) => here,
                _ if here & everywhere == 0 || model.traits(node).is_empty() => 0,
                _ if !stage.sees_everything && model.is_dead(node) => 0,
                _ => here & everywhere,
            });
        }
        let Workspace { model, search, .. } = &mut *self.workspace;
        if !search.edits.edits.is_empty() && !stage.batch.is_empty() {
            model.settle();
        }
        if search.is_exhausted() {
            self.give_up(&stage.sweep[0]);
        }
    }

    /// `narrow` says which of the cases that can match at a node are worth trying there.
    #[inline(always)]
    fn walk(
        &mut self,
        stage: &Stage,
        cases: u64,
        indexes_expressions: bool,
        nodes: impl Iterator<Item = Node>,
        narrow: impl Fn(&Model, &Function, Node, u64) -> u64,
    ) {
        // Such a rule may look for expressions that it cannot rewrite.
        let visits_all = indexes_expressions && stage.sees_everything;
        for node in nodes {
            let model = &mut self.workspace.model;
            let here = stage.cases_for(model.sorts()[node as usize], cases);
            let here = if here == 0 { 0 } else { narrow(model, self.func, node, here) };
            if here != 0 || visits_all && !model.traits(node).is_empty() {
                let here = model.update_operands(node).map_or(here, |sorts| stage.cases_for_operands(sorts, here));
                if here != 0 || visits_all {
                    self.try_at(stage, here, indexes_expressions, node);
                }
            }
        }
    }

    /// Tries `cases` of the sweep in turn, until one replaces the instruction.
    #[inline(never)]
    fn try_at(&mut self, stage: &Stage, mut cases: u64, indexes_expressions: bool, node: Node) {
        if indexes_expressions {
            self.workspace.model.name_expression(self.func, node);
        }
        let is_instruction = self.workspace.model.traits(node).meets(effects::INST);
        while cases != 0 {
            let (case, mut fired) = (&stage.sweep[cases.trailing_zeros() as usize], false);
            cases &= cases - 1;
            if self.workspace.model.traits(node) & (case.plan.demands | case.plan.excludes) != case.plan.demands {
                continue;
            }
            let Workspace { model, search: state, tally, rewriter, .. } = &mut *self.workspace;
            let mut gate = Gate { optimizer: self.optimizer, case, tally, progress: &mut self.progress };
            let mut search = Search { view: View { func: self.func, model }, program: case.program(), state };
            search.solve(&case.plan.segments[0].goals, node, &mut |search| {
                fired |= gate.offer(search, node);
                fired && is_instruction
            });
            if fired {
                rewriter.emit(self.func, model, &mut state.edits);
                cases = if is_instruction { 0 } else { cases };
            }
            self.charge(Part::Rule(case.rule));
        }
        if indexes_expressions {
            self.workspace.model.list_expression(node);
        }
    }

    fn search(&mut self, case: &Scheduled, batching: Batching) {
        let (can_match, since) = (self.can_match(case), if self.is_incremental(case) { self.since } else { 0 });
        let Workspace { model, search, .. } = &mut *self.workspace;
        let has_goal =
            || case.plan.meets.is_empty() || model.all_traits().iter().any(|own| case.plan.meets.is_subset(*own));
        if !can_match || !has_goal() {
            return;
        }
        let for_heuristics = needs::LOOPS.when(!case.heuristics.is_empty());
        let asks_about_slots = case.plan.segments.len() > 1 && case.plan.requires.meets(effects::PRIVATE_SLOT);
        let for_speed = needs::ACCESSES.when(asks_about_slots && model.slots.len() > MANY_SLOTS);
        model.provide(self.func, case.plan.needs | for_heuristics | for_speed);
        if batching != Batching::OneAtATime {
            allow_work(search, model.len(), self.phase.steps.map_or(WORK, |per_node| (per_node, SPARE_STEPS)));
        }
        self.charge(Part::Model);

        let Workspace { model, search: state, matches, tally, .. } = &mut *self.workspace;
        let mut search = Search { view: View { func: self.func, model }, program: case.program(), state };
        let mut gate = Gate { optimizer: self.optimizer, case, tally, progress: &mut self.progress };
        search.find_all(&case.plan, since, matches, &mut |search, node| {
            gate.offer(search, node) && batching == Batching::OneAtATime
        });
        if search.state.is_exhausted() {
            self.give_up(case);
        }
        self.charge(Part::Rule(case.rule));
    }

    fn give_up(&mut self, case: &Scheduled) {
        self.workspace.tally.stopped.set(case.rule, true);
        let (report, rule) = (&mut self.progress.report, &self.optimizer.rules[case.rule].name);
        match self.phase.steps {
            Some(_) => report.note_limit(rule, Limit::Steps),
            None => report.note_stop(StopReason::Work, rule),
        }
    }
}
