//! Puts a variable with several assignments into SSA form.
//!
//! From each read it walks back to the assignments, and notes a parameter at each merge on the way. Parameters that
//! turn out to get only one value are dropped before any is made, as in Braun and others (CC 2013).

use cranelift_codegen::ir::{BlockArg, Function, Type, Value};

use super::edges::change_edge;
use crate::logic::Node;
use crate::model::effects::INST;
use crate::model::{Model, NONE};

/// Cranelift numbers a block's parameters in 16 bits.
const MAX_PARAMS: usize = 60_000;

/// Deeply nested loops can keep a needless parameter, which is still correct.
const MOST_PASSES: usize = 12;

/// What the variable holds at some point: an assignment, by its index, or a parameter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Assignment(u32),
    Merge(u32),
}

#[derive(Clone, Copy)]
struct RunState {
    /// The variable that the rest is about.
    variable: u64,
    /// The last assignment in the run, or `NONE`.
    last: u32,
    incoming: Option<Source>,
}

struct Merge {
    run: u32,
    /// Where its inputs start.
    first_input: u32,
    /// Itself, unless it has turned out to be a copy.
    source: Source,
    param: Option<Value>,
}

#[derive(Default)]
pub(super) struct Builder {
    variable: u64,
    runs: Vec<RunState>,
    /// The node of each assignment, in order, and the first assignment of an equal value.
    assignments: Vec<(Node, u32)>,
    merges: Vec<Merge>,
    /// How many of them have their inputs.
    connected: usize,
    inputs: Vec<Source>,
    chain: Vec<u32>,
    order: Vec<u32>,
    /// The arguments that edges are to get, in the order of their parameters.
    arguments: Vec<(Node, Value)>,
}

impl Builder {
    /// Starts on a variable that is assigned right after each of these nodes, which are in order. Each comes with the
    /// index of an assignment of the same value, which may be its own.
    pub fn start(&mut self, model: &Model, assignments: impl Iterator<Item = (Node, u32)>) {
        self.variable += 1;
        self.runs.resize(self.runs.len().max(model.graph.runs()), RunState { variable: 0, last: NONE, incoming: None });
        self.merges.clear();
        self.connected = 0;
        self.inputs.clear();
        self.assignments.clear();
        self.assignments.extend(assignments);
        for index in 0..self.assignments.len() {
            self.run(model.graph.run_of(self.assignments[index].0)).last = index as u32;
        }
    }

    #[inline]
    fn run(&mut self, run: u32) -> &mut RunState {
        let state = &mut self.runs[run as usize];
        if state.variable != self.variable {
            *state = RunState { variable: self.variable, last: NONE, incoming: None };
        }
        state
    }

    /// What the variable holds just before `node`. Nothing if some path gets there without assigning it.
    pub fn read(&mut self, model: &Model, node: Node) -> Option<Source> {
        // No path comes back to the entry, so one other assignment holds wherever it dominates.
        if let [(0, _), (only, same)] | [(only, same)] = self.assignments[..]
            && model.traits(only).meets(INST)
            && model.precedes(only, node)
        {
            return Some(Source::Assignment(same));
        }
        let run = model.graph.run_of(node);
        match self.assignments[..self.assignments.partition_point(|(at, _)| *at < node)].last() {
            Some(&(at, same)) if model.graph.run_of(at) == run => Some(Source::Assignment(same)),
            _ => self.incoming(model, run),
        }
    }

    fn incoming(&mut self, model: &Model, mut run: u32) -> Option<Source> {
        self.chain.clear();
        let source = loop {
            if let Some(known) = self.run(run).incoming {
                break known;
            }
            self.chain.push(run);
            let start = model.graph.back_to(run, || self.unassigned_from(model, run));
            if start != run {
                run = start;
                continue;
            }
            match *model.graph.runs_ahead(run, true) {
                [] => return None,
                [only] => match self.run(only).last {
                    NONE => run = only,
                    last => break Source::Assignment(self.assignments[last as usize].1),
                },
                _ => {
                    let source = Source::Merge(self.merges.len() as u32);
                    self.merges.push(Merge { run, first_input: NONE, source, param: None });
                    break source;
                }
            }
        };
        self.chain.iter().for_each(|run| self.runs[*run as usize].incoming = Some(source));
        Some(source)
    }

    /// The run after the last one before `run` that has an assignment.
    #[inline]
    fn unassigned_from(&self, model: &Model, run: u32) -> u32 {
        let start = model.graph.nodes(run).start;
        let earlier = &self.assignments[..self.assignments.partition_point(|(at, _)| *at < start)];
        earlier.last().map_or(0, |(at, _)| model.graph.run_of(*at) + 1)
    }

    /// [`Builder::gather`] and [`Builder::prune`], for a variable whose assignments do not read it.
    pub fn connect(&mut self, func: &Function, model: &Model, tries: &mut usize) -> Option<usize> {
        self.gather(func, model, tries)?;
        Some(self.prune())
    }

    /// Finds what flows into each merge that the reads have reached since the last call, and gives those inputs. Each
    /// uses up one of the `tries`.
    pub fn gather(&mut self, func: &Function, model: &Model, tries: &mut usize) -> Option<&[Source]> {
        let known = self.inputs.len();
        while let Some(merge) = self.merges.get_mut(self.connected) {
            (merge.first_input, self.connected) = (self.inputs.len() as u32, self.connected + 1);
            let run = merge.run;
            (func.dfg.num_block_params(model.block_of(model.graph.nodes(run).start).block) < MAX_PARAMS)
                .then_some(())?;
            *tries = tries.checked_sub(model.graph.runs_ahead(run, true).len())?;
            for &from in model.graph.runs_ahead(run, true) {
                let input = match self.run(from).last {
                    NONE => self.incoming(model, from)?,
                    last => Source::Assignment(self.assignments[last as usize].1),
                };
                self.inputs.push(input);
            }
        }
        Some(&self.inputs[known..])
    }

    /// Drops the merges with one input, and says how many block arguments the others take.
    pub fn prune(&mut self) -> usize {
        self.order.clear();
        self.order.extend(0..self.merges.len() as u32);
        self.order.sort_unstable_by_key(|merge| self.merges[*merge as usize].run);
        for _ in 0..MOST_PASSES {
            if !self.drop_copies() {
                break;
            }
            self.order.reverse();
        }
        self.order.iter().map(|merge| self.inputs_of(*merge).len()).sum()
    }

    fn inputs_of(&self, merge: u32) -> std::ops::Range<usize> {
        let end = self.merges.get(merge as usize + 1).map_or(self.inputs.len(), |next| next.first_input as usize);
        self.merges[merge as usize].first_input as usize..end
    }

    /// Says whether another pass could drop more.
    fn drop_copies(&mut self) -> bool {
        let mut order = std::mem::take(&mut self.order);
        let before = order.len();
        order.retain(|&merge| {
            let (own, mut only) = (Source::Merge(merge), None);
            for input in self.inputs_of(merge) {
                let input = self.find(self.inputs[input]);
                if input != own && *only.get_or_insert(input) != input {
                    return true;
                }
            }
            self.merges[merge as usize].source = only.unwrap_or(own);
            only.is_none()
        });
        self.order = order;
        self.order.len() < before && !self.order.is_empty()
    }

    fn find(&mut self, source: Source) -> Source {
        let mut found = source;
        while let Source::Merge(merge) = found
            && self.merges[merge as usize].source != found
        {
            found = self.merges[merge as usize].source;
        }
        let mut on_the_way = source;
        while let Source::Merge(merge) = on_the_way
            && on_the_way != found
        {
            on_the_way = std::mem::replace(&mut self.merges[merge as usize].source, found);
        }
        found
    }

    /// [`Builder::add_params`] and [`Builder::make_arguments`], for a variable whose assignments do not read it.
    pub fn make_params(
        &mut self,
        func: &mut Function,
        model: &mut Model,
        ty: Type,
        assigned: &mut dyn FnMut(&mut Function, &mut Model, u32) -> Value,
    ) {
        self.add_params(func, model, ty);
        self.make_arguments(func, model, assigned);
    }

    /// Makes the parameters that remain.
    pub fn add_params(&mut self, func: &mut Function, model: &mut Model, ty: Type) {
        for &merge in &self.order {
            let head = model.graph.nodes(self.merges[merge as usize].run).start;
            let param = func.dfg.append_block_param(model.block_of(head).block, ty);
            model.define(param, head, ty);
            self.merges[merge as usize].param = Some(param);
        }
    }

    /// Finds the arguments of those parameters. `assigned` gives the value of an assignment.
    pub fn make_arguments(
        &mut self,
        func: &mut Function,
        model: &mut Model,
        assigned: &mut dyn FnMut(&mut Function, &mut Model, u32) -> Value,
    ) {
        for index in 0..self.order.len() {
            let merge = self.order[index];
            for (nth, input) in self.inputs_of(merge).enumerate() {
                let from = model.graph.runs_ahead(self.merges[merge as usize].run, true)[nth];
                let value =
                    self.value(self.inputs[input]).unwrap_or_else(|assignment| assigned(func, model, assignment));
                model.pass(value);
                self.arguments.push((model.graph.nodes(from).end - 1, value));
            }
        }
    }

    /// The parameter that `source` stands for, or else its assignment.
    pub fn value(&mut self, source: Source) -> Result<Value, u32> {
        match self.find(source) {
            Source::Assignment(assignment) => Err(assignment),
            Source::Merge(merge) => Ok(self.merges[merge as usize].param.expect("the parameters have been made")),
        }
    }

    /// Adds the arguments for all the parameters made so far, changing each edge once.
    pub fn pass_arguments(&mut self, func: &mut Function, model: &Model) {
        self.arguments.sort_by_key(|(edge, _)| *edge);
        for group in self.arguments.chunk_by(|a, b| a.0 == b.0) {
            change_edge(func, *model.point(group[0].0), |_, args| {
                args.extend(group.iter().map(|(_, value)| BlockArg::Value(*value)))
            });
        }
        self.arguments.clear();
    }
}
