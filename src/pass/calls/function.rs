//! Optimizes one function of a module: runs the rules, inlines, and does both again while that finds more.

use std::mem;
use std::sync::{Arc, LazyLock, OnceLock};

use cranelift_codegen::Context;
use cranelift_codegen::ir::{FuncRef, Function, Inst};
use cranelift_codegen::isa::TargetIsa;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ModuleOptions;
use super::body::Body;
use super::budget::Budget;
use super::cost::{Allowance, Caller, Choice, Target};
use super::graph::{CallGraph, callee_name, direct_callee, mentioned_names};
use super::heat::Heat;
use super::inline;
use super::reason::Refusal;
use super::trace::{Call, Round};
use crate::model::instructions;
use crate::pass::summaries::Subject;
use crate::pass::{Optimizer, Report, StopReason, Summary, Workspace, is_usable, target};

/// How often a function takes in bodies. Each time runs the rules again, and a fourth seldom finds anything.
const ROUNDS: usize = 3;

static INLINE: LazyLock<Arc<str>> = LazyLock::new(|| "(inline)".into());

/// What its callers know of a function.
pub(super) struct Finished<'a> {
    func: &'a Function,
    summary: Summary,
    body: Result<Body, Refusal>,
    /// The finished functions that it still mentions.
    known: Vec<usize>,
}

/// The module, part of the way through. All threads share it.
pub(super) struct Progress<'a> {
    pub optimizer: &'a Optimizer,
    pub isa: &'a dyn TargetIsa,
    pub options: &'a ModuleOptions,
    pub graph: &'a CallGraph,
    pub budget: &'a Budget,
    /// For each function that something calls: nothing until it is finished, and `None` if it is invalid.
    pub finished: Vec<OnceLock<Option<Finished<'a>>>>,
}

/// A function to optimize, and where to say what happened.
pub(super) struct Task<'a> {
    pub index: usize,
    pub func: &'a mut Function,
    pub record: &'a mut Record,
}

/// What has happened to a function.
#[derive(Default)]
pub(super) struct Record {
    pub report: Report,
    pub trace: Option<Vec<Round>>,
    /// Those of the calls that it is left with.
    pub summaries: Vec<(FuncRef, Summary)>,
    /// The late phases have run.
    pub is_finished: bool,
}

/// The module as one function sees it.
struct Outlook<'p, 'a> {
    progress: &'p Progress<'a>,
    index: usize,
    /// The functions that are sure to be finished. Others may be too, but that depends on the threads.
    known: FxHashSet<usize>,
}

impl<'a> Progress<'a> {
    /// Returns how many of the `allowed` instructions inlining has added.
    pub fn optimize(&self, task: Task<'a>, allowed: usize, workspace: &mut Workspace) -> usize {
        let Task { index, func, record: Record { report, trace, summaries, .. } } = task;
        if !is_usable(func, self.isa) {
            self.finished[index].get_or_init(|| None);
            return 0;
        }
        let mut outlook = Outlook { progress: self, index, known: self.graph.earlier_callees(index).collect() };
        let mut context = Context::for_function(mem::replace(func, Function::new()));
        let (mut allowance, mut rounds_left) = (Allowance::new(allowed, self.budget.is_already_inlined), ROUNDS);
        loop {
            // Optimizing first shows the cost model which arguments are constants and slot addresses.
            *summaries = outlook.summaries(&context.func);
            if let Some(trace) = trace {
                trace.push(Round::new(self.optimizer, &context.func, summaries));
            }
            report.merge_run(&self.optimizer.rewrite(&mut context.func, self.isa, summaries, workspace));

            let mut choice = outlook.choose(&mut context, &mut allowance);
            if rounds_left == 0 {
                keep_from(&mut choice, 0, Refusal::Rounds);
            } else if let Some(unpaid) = choice.taken.iter().position(|_| !self.optimizer.take_fuel()) {
                keep_from(&mut choice, unpaid, Refusal::Fuel);
                report.note_stop(StopReason::Fuel, &INLINE);
            }
            if let Some(round) = trace.as_mut().and_then(|trace| trace.last_mut()) {
                round.calls = describe(&context.func, &choice);
            }
            if choice.taken.is_empty() {
                break;
            }
            let sites: Vec<_> = choice.taken.iter().map(|(site, _)| *site).collect();
            sites.iter().for_each(|site| outlook.learn_from(site.callee));
            inline::apply(&mut context, &sites);
            report.add_fired(&INLINE, sites.len() as u64);
            rounds_left -= 1;
        }

        let heat = self.graph.is_called(index).then(|| outlook.heat(&mut context));
        let body = heat.map(|heat| Body::new(&context.func, &heat));
        *func = context.func;
        if let Some(body) = body {
            let callees_may_unwind = summaries.iter().any(|(_, summary)| summary.unless_it_unwinds);
            let summary = Subject::new(func, target(self.isa, summaries, &self.optimizer.assumed), workspace)
                .detailed_summary(callees_may_unwind);
            let func = &*func;
            let mentioned = mentioned_names(func).filter_map(|name| self.graph.index_of(&name));
            let known = mentioned.filter(|callee| outlook.known.contains(callee)).collect();
            self.finished[index].get_or_init(|| Some(Finished { func, summary, body, known }));
        }
        allowed - allowance.instructions
    }

    fn finished(&self, index: usize) -> Option<&Finished<'a>> {
        self.finished[index].get()?.as_ref()
    }
}

impl<'p, 'a> Outlook<'p, 'a> {
    /// The finished function that `callee` names in `caller`, with its index.
    fn resolve(&self, caller: &Function, callee: FuncRef) -> Result<(usize, &'p Finished<'a>), Refusal> {
        let declared = &caller.dfg.ext_funcs[callee];
        let unknown = if declared.patchable { Refusal::Patchable } else { Refusal::Unknown };
        let index = callee_name(caller, callee).and_then(|name| self.progress.graph.index_of(&name)).ok_or(unknown)?;
        if !self.known.contains(&index) {
            return Err(Refusal::Cycle);
        }
        let finished = self.progress.finished(index).ok_or(Refusal::Unknown)?;
        let agrees = caller.dfg.signatures[declared.signature] == finished.func.signature;
        agrees.then_some((index, finished)).ok_or(Refusal::Signature)
    }

    /// A copy of `callee` brings its calls along.
    fn learn_from(&mut self, callee: &Function) {
        let finished = self.progress.graph.index_of(&callee.name).and_then(|index| self.progress.finished(index));
        self.known.extend(finished.into_iter().flat_map(|finished| &finished.known));
    }

    fn summaries(&self, caller: &Function) -> Vec<(FuncRef, Summary)> {
        let summary = |callee| {
            let name = callee_name(caller, callee)?;
            let is_itself = self.progress.graph.index_of(&name) == Some(self.index)
                && caller.dfg.signatures[caller.dfg.ext_funcs[callee].signature] == caller.signature;
            let assumed = self.progress.options.assumed.get(&name).copied();
            let itself = || is_itself.then_some(Summary { is_itself, ..Summary::default() });
            assumed.or_else(itself).or_else(|| Some(self.resolve(caller, callee).ok()?.1.summary))
        };
        caller.dfg.ext_funcs.keys().filter_map(|callee| Some((callee, summary(callee)?))).collect()
    }

    /// Also brings the analyses of `context` up to date.
    fn heat(&self, context: &mut Context) -> Heat {
        context.flowgraph();
        context.compute_loop_analysis();
        let func = &context.func;
        let callee = |call| self.resolve(func, direct_callee(func, call)?).ok();
        Heat::of(context, |call| callee(call).is_some_and(|(_, finished)| finished.summary.never_returns))
    }

    fn target(&self, caller: &Function, call: Inst) -> Result<Target<'p>, Refusal> {
        let (index, finished) = self.resolve(caller, direct_callee(caller, call).ok_or(Refusal::Indirect)?)?;
        let graph = self.progress.graph;
        // A call that came with another body is still in that body too.
        let is_only_use = graph.has_one_use(index) && graph.calls(self.index, index);
        Ok(Target { func: finished.func, body: finished.body.as_ref().map_err(|refusal| *refusal)?, is_only_use })
    }

    fn choose(&self, context: &mut Context, allowance: &mut Allowance) -> Choice<'p> {
        let (func, graph) = (&context.func, self.progress.graph);
        let calls = instructions(func).filter(|&inst| func.dfg.insts[inst].opcode().is_call());
        let mut calls: Vec<_> = calls.map(|call| (call, self.target(func, call))).collect();
        if calls.iter().all(|(_, target)| target.is_err()) {
            let kept = calls.into_iter().filter_map(|(call, target)| Some((call, target.err()?))).collect();
            return Choice { taken: Vec::new(), kept };
        }
        note_copied_calls(&mut calls);
        let heat = self.heat(context);
        let is_shared = graph.is_called(self.index) && !graph.has_one_use(self.index);
        Caller::new(context, &heat, is_shared).choose(calls, allowance)
    }
}

/// A rule may have copied the block with a function's only call.
fn note_copied_calls(calls: &mut [(Inst, Result<Target<'_>, Refusal>)]) {
    let targets = calls.iter_mut().filter_map(|(_, target)| target.as_mut().ok());
    let only_uses: Vec<_> = targets.filter(|target| target.is_only_use).collect();
    let mut seen = FxHashSet::default();
    let names = only_uses.iter().map(|target| &target.func.name);
    let repeated: FxHashSet<_> = names.filter(|&name| !seen.insert(name)).collect();
    only_uses.into_iter().for_each(|target| target.is_only_use = !repeated.contains(&target.func.name));
}

fn keep_from(choice: &mut Choice<'_>, first: usize, refusal: Refusal) {
    choice.kept.extend(choice.taken.drain(first..).map(|(site, _)| (site.call, refusal)));
}

/// Calls that are kept are judged again in the next round, so only the last lists them.
fn describe(func: &Function, choice: &Choice<'_>) -> Vec<Call> {
    let is_inlined = !choice.taken.is_empty();
    let mut reasons: FxHashMap<_, _> = if is_inlined {
        choice.taken.iter().map(|(site, motive)| (site.call, motive.to_string())).collect()
    } else {
        choice.kept.iter().map(|(call, refusal)| (*call, refusal.to_string())).collect()
    };
    let call = |inst| {
        let reason = reasons.remove(&inst)?;
        let name = |callee: FuncRef| func.dfg.ext_funcs[callee].name.display(Some(&func.params)).to_string();
        let statement = format!("{}: {}", func.layout.inst_block(inst)?, func.dfg.display_inst(inst));
        Some(Call { statement, callee: direct_callee(func, inst).map(name), is_inlined, reason })
    };
    instructions(func).filter_map(call).collect()
}
