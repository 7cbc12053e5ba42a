//! Solves one until.
//!
//! An until is the fixpoint `Z = goal | hold & next(Z)`: the greatest for `W`, the least for `U`. Over a run of nodes
//! that equation composes into one [`Transfer`], so state is kept only at the end of each run.
//!
//! Work follows demand. Questions are first passed along the paths until some node settles them, and the fixpoint
//! then runs over just the runs and bits that were asked about. A substitution that is settled inside its own run
//! costs nothing elsewhere, and a large function costs no more than the regions that its questions span.

use std::collections::BinaryHeap;
use std::ops::Range;

use super::{Checker, Graph, Model, Node, Question, Until, Word};

/// With a question for every so many runs, looking at all of them costs no more than answering does.
const DENSE: usize = 8;

/// `Z = sure | open & beyond`, where `beyond` is the value that paths meet after these nodes.
#[derive(Clone, Copy, Default, PartialEq)]
struct Transfer {
    sure: Word,
    open: Word,
}

impl Transfer {
    fn apply(self, beyond: Word) -> Word {
        self.sure | self.open & beyond
    }

    /// `self`, and then `later` along the path.
    fn then(self, later: Transfer) -> Transfer {
        Transfer { sure: self.apply(later.sure), open: self.open & later.open }
    }
}

#[derive(Clone, Default)]
struct Run {
    /// The batch that this was computed for.
    batch: u64,
    whole: Transfer,
    steps: Range<u32>,
    beyond: Word,
    asked: Word,
    /// The bits that are yet to be passed on.
    pending: Word,
    /// The bits of `asked` that the fixpoint has yet to settle.
    unsettled: Word,
    queued: bool,
    /// The quiet run whose value this one takes, in place of its neighbours'.
    shortcut: Option<u32>,
    /// The list of the runs that have a shortcut to this one: its head, and this run's own link in such a list.
    first_follower: Option<u32>,
    next_follower: Option<u32>,
}

impl Run {
    fn ahead<'a>(&'a self, graph: &'a Graph, run: u32, past: bool) -> &'a [u32] {
        if self.shortcut.is_some() { self.shortcut.as_slice() } else { graph.runs_ahead(run, past) }
    }
}

/// The state of one until.
#[derive(Default)]
pub(super) struct Fixpoint {
    runs: Vec<Run>,
    /// For each run, against the paths: the nodes where something happens, each with the transfer from there on.
    steps: Vec<(Node, Transfer)>,
    quiet: Option<Transfer>,
    unsettled: Vec<u32>,
    /// Runs with something pending, in the order of the paths. Then those to solve again, against it.
    queue: BinaryHeap<u32>,
}

impl Fixpoint {
    /// Its runs know which batch they are from, and so need no clearing.
    pub fn start(&mut self) {
        self.steps.clear();
        self.quiet = None;
    }

    #[inline]
    pub fn make_room(&mut self, graph: &Graph) {
        if self.runs.len() < graph.runs() {
            self.runs.resize(graph.runs(), Run::default());
        }
    }
}

pub(super) struct Solver<'a, M: Model> {
    pub checker: &'a mut Checker,
    pub state: &'a mut Fixpoint,
    pub graph: &'a Graph,
    pub model: &'a mut M,
    pub until: &'a Until<M::Atom>,
}

impl<M: Model> Solver<'_, M> {
    pub fn holds(&mut self, node: Node, wanted: Word) -> Word {
        let transfer = self.ask(node, wanted);
        self.settle();
        transfer.apply(self.beyond(node)) & wanted
    }

    pub fn answer(&mut self, questions: &mut [Question]) {
        let certain = if questions.len() * DENSE >= self.graph.runs() { self.true_everywhere() } else { 0 };
        for question in &mut *questions {
            let Transfer { sure, open } = match question.wanted & !certain {
                0 => Transfer { sure: certain, open: 0 },
                _ => self.ask(question.node, question.wanted),
            };
            (question.holds, question.wanted) = (question.wanted & sure, question.wanted & open);
        }
        self.settle();
        for question in questions.iter_mut().filter(|question| question.wanted != 0) {
            question.holds |= question.wanted & self.beyond(question.node);
        }
    }

    #[inline]
    fn beyond(&self, node: Node) -> Word {
        self.state.runs[self.graph.run_of(node) as usize].beyond
    }

    fn at_node(&mut self, node: Node) -> Transfer {
        let all = self.checker.all;
        let sure = self.checker.holds(self.graph, self.model, &self.until.goal, node, all);
        Transfer { sure, open: self.checker.holds(self.graph, self.model, &self.until.hold, node, all & !sure) }
    }

    #[inline]
    fn over_run(&mut self, run: u32) -> Transfer {
        if self.state.runs[run as usize].batch != self.checker.batch {
            self.summarize(run);
        }
        self.state.runs[run as usize].whole
    }

    fn summarize(&mut self, run: u32) {
        let (nodes, first_step) = (self.graph.nodes(run), self.state.steps.len() as u32);
        let mut whole = Transfer { sure: 0, open: self.checker.all };
        let (len, past, busy) = (nodes.len() as u32, self.until.paths.past, self.model.busy(run, nodes.clone()));
        self.checker.work += 1;
        let mut index = 0;
        if let (0, Some(quiet)) = (busy, self.state.quiet) {
            if quiet != whole {
                self.state.steps.push((if past { nodes.start } else { nodes.end - 1 }, quiet));
            }
            (whole, index) = (quiet, len);
        }
        let busy = if past || busy == 0 { busy } else { busy.reverse_bits() >> (Word::BITS - len) };
        while index < len {
            let node = if past { nodes.start + index } else { nodes.end - 1 - index };
            let quiet_nodes = (busy >> index).trailing_zeros();
            let own = match self.state.quiet {
                // A transfer applied twice is the same as applied once.
                Some(quiet) if quiet_nodes > 0 => {
                    index += quiet_nodes;
                    quiet
                }
                _ => {
                    let lookaheads = self.checker.lookaheads;
                    let own = self.at_node(node);
                    self.checker.work += 1;
                    if quiet_nodes > 0 && lookaheads == self.checker.lookaheads {
                        self.state.quiet = Some(own);
                    }
                    index += 1;
                    own
                }
            };
            if own.then(whole) != whole {
                whole = own.then(whole);
                self.state.steps.push((node, whole));
            }
        }
        let steps = first_step..self.state.steps.len() as u32;
        self.state.runs[run as usize] = Run { batch: self.checker.batch, whole, steps, ..Run::default() };
    }

    /// The substitutions for which a weak until has no way to fail: paths end only at its goal, and no node stops them.
    /// The first run rules out most formulas at once, but not a variable that starts with a value.
    fn true_everywhere(&mut self) -> Word {
        if !self.until.weak || !self.until.paths.past {
            return 0;
        }
        let mut certain = self.checker.all;
        for run in 0..self.graph.runs() as u32 {
            self.over_run(run);
            let Run { steps, .. } = &self.state.runs[run as usize];
            let steps = &self.state.steps[steps.start as usize..steps.end as usize];
            certain = steps.iter().fold(certain, |certain, (_, step)| certain & (step.sure | step.open));
            if self.graph.runs_ahead(run, true).is_empty() {
                let at_first = steps.first().filter(|(node, _)| *node == self.graph.nodes(run).start);
                certain &= at_first.map_or(0, |(_, step)| step.sure);
            }
            if certain == 0 {
                break;
            }
        }
        certain
    }

    /// Gives the transfer from `node` to the end of its run, and notes what must be known beyond that.
    #[inline]
    fn ask(&mut self, node: Node, wanted: Word) -> Transfer {
        let run = self.graph.run_of(node);
        self.over_run(run);
        let Run { steps, .. } = &self.state.runs[run as usize];
        let steps = &self.state.steps[steps.start as usize..steps.end as usize];
        let past = self.until.paths.past;
        let on_path = steps.partition_point(|(at, _)| if past { *at <= node } else { *at >= node });
        let transfer = steps[..on_path].last().map_or(Transfer { sure: 0, open: self.checker.all }, |step| step.1);
        self.ask_beyond(run, wanted & transfer.open);
        transfer
    }

    /// The runs that paths meet first have the highest, so that questions gather before they are passed on.
    #[inline(always)]
    fn priority(&self, run: u32) -> u32 {
        if self.until.paths.past { run } else { !run }
    }

    #[inline(always)]
    fn ask_beyond(&mut self, run: u32, wanted: Word) {
        let state = &mut self.state.runs[run as usize];
        let fresh = wanted & !state.asked;
        let is_first = fresh != 0 && state.pending == 0;
        state.pending |= fresh;
        if is_first {
            self.state.queue.push(self.priority(run));
        }
    }

    fn settle(&mut self) {
        if !self.state.queue.is_empty() {
            self.pass_on_questions();
            self.iterate();
        }
    }

    fn pass_on_questions(&mut self) {
        while let Some(run) = self.state.queue.pop().map(|priority| self.priority(priority)) {
            let state = &mut self.state.runs[run as usize];
            let mut fresh = std::mem::take(&mut state.pending);
            if state.unsettled == 0 {
                state.queued = true;
                self.state.unsettled.push(run);
            }
            let is_new = state.asked == 0;
            state.asked |= fresh;
            state.unsettled |= fresh;
            state.beyond |= if self.until.weak { fresh } else { 0 };
            let shortcut = if is_new { self.take_shortcut(run) } else { state.shortcut };
            let ahead = if shortcut.is_some() {
                shortcut.as_slice()
            } else {
                self.graph.runs_ahead(run, self.until.paths.past)
            };
            self.checker.work += ahead.len() as u64;
            // One neighbour can settle a question whatever the others say.
            for &next in ahead {
                let Transfer { sure, open } = self.over_run(next);
                fresh &= if self.until.paths.all { sure | open } else { !sure };
            }
            for &next in ahead {
                self.ask_beyond(next, fresh & self.state.runs[next as usize].whole.open);
            }
        }
    }

    /// A quiet stretch passes values on unchanged, unless its loops count as paths that never get anywhere.
    fn take_shortcut(&mut self, run: u32) -> Option<u32> {
        let (&Until { paths, weak, .. }, identity) = (self.until, Transfer { sure: 0, open: self.checker.all });
        (paths.past && paths.all == weak && self.state.quiet == Some(identity)).then_some(())?;
        let start = Some(self.graph.back_to(run, || self.model.quiet_from(run))).filter(|start| *start != run)?;
        self.over_run(start);
        let next_follower = self.state.runs[start as usize].first_follower.replace(run);
        let state = &mut self.state.runs[run as usize];
        (state.shortcut, state.next_follower) = (Some(start), next_follower);
        Some(start)
    }

    fn iterate(&mut self) {
        let Fixpoint { runs, unsettled, queue, .. } = &mut *self.state;
        let Until { paths, weak, .. } = *self.until;
        // Values flow against the paths, so the past is solved in reverse postorder and the future in postorder.
        let priority = |run: u32| if paths.past { !run } else { run };
        let mut first_round = unsettled.iter().rev().copied();
        while let Some(run) = first_round.next().or_else(|| queue.pop().map(priority)) {
            let ahead = runs[run as usize].ahead(self.graph, run, paths.past);
            self.checker.work += ahead.len() as u64;
            let values = ahead.iter().map(|&next| &runs[next as usize]).map(|next| next.whole.apply(next.beyond));
            let met = values.reduce(|a, b| if paths.all { a & b } else { a | b }).unwrap_or(0);
            let state = &mut runs[run as usize];
            let changed = (met ^ state.beyond) & state.unsettled;
            state.beyond ^= changed;
            state.queued = false;
            let passed_on = changed & state.whole.open;
            if passed_on == 0 {
                continue;
            }
            let (mut neighbours, mut follower) =
                (self.graph.runs_ahead(run, !paths.past).iter().copied(), state.first_follower);
            while let Some(behind) =
                neighbours.next().or_else(|| follower.inspect(|run| follower = runs[*run as usize].next_follower))
            {
                let state = &mut runs[behind as usize];
                let can_change = state.unsettled & if weak { state.beyond } else { !state.beyond };
                if state.batch == self.checker.batch && !state.queued && can_change & passed_on != 0 {
                    state.queued = true;
                    queue.push(priority(behind));
                }
            }
        }
        unsettled.drain(..).for_each(|run| runs[run as usize].unsettled = 0);
    }
}
