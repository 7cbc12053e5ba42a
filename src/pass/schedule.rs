//! Groups the cases of the enabled rules into stages: sets that can be matched on one model and rewritten together.

use std::sync::Arc;

use super::heuristics::Heuristic;
use super::library::{self, Lines};
use super::{BuildError, Preset, RuleInfo, Rules};
use crate::logic::Node;
use crate::model::Model;
use crate::model::effects::{self, OTHER_NODES, Traits};
use crate::plan::goal::{Batching, Plan, Program};

/// How often the added rules run on one function, at most.
const MOST_ROUNDS: u8 = 64;

/// A rule, and what the optimizer makes of it.
pub(super) struct Entry {
    pub name: Arc<str>,
    pub file: Rules,
    pub index: usize,
    pub preset: Option<Preset>,
    pub enabled: bool,
    pub line: Lines,
    pub wakes: Lines,
}

pub(super) struct Scheduled {
    /// Its rule, among the optimizer's.
    pub rule: usize,
    pub plan: Arc<Plan>,
    file: Rules,
    index: (usize, usize),
    pub heuristics: Vec<Heuristic>,
    pub thrift: Option<u64>,
}

pub(super) struct Stage {
    /// Local cases. They run in one walk over the function, each seeing what the others have done before.
    pub sweep: Vec<Scheduled>,
    /// For each sort, a bit for each of `sweep` that can match if the node has it, or its first or second operand.
    by_sort: Option<Box<[[u64; 3]; 256]>>,
    pub batch: Vec<Scheduled>,
    pub batching: Batching,
    /// What all its cases require.
    pub requires: Traits,
}

pub(super) struct Line {
    pub bit: Lines,
    pub most_runs: u8,
    pub stages: Vec<Stage>,
}

impl Entry {
    /// An added rule.
    pub fn new(file: &Rules, index: usize) -> Entry {
        let name = file.plans().rules[index].name.clone();
        Entry { name, file: file.clone(), index, preset: None, enabled: true, line: library::ADDED, wakes: !0 }
    }

    pub fn info(&self) -> RuleInfo {
        RuleInfo {
            name: self.name.to_string(),
            file: self.file.source().name.clone(),
            summary: self.file.summary(self.index),
            preset: self.preset,
            enabled: self.enabled,
        }
    }

    fn cases(&self, rule: usize, heuristics: &[(String, Heuristic)]) -> Result<Vec<Scheduled>, BuildError> {
        let find = |name: &str| {
            let unknown = || BuildError::UnknownHeuristic { rule: self.name.to_string(), name: name.into() };
            heuristics.iter().rfind(|known| known.0 == name).map(|known| known.1.clone()).ok_or_else(unknown)
        };
        let cases = self.file.plans().rules[self.index].cases.iter();
        let scheduled = cases.enumerate().map(|(number, plan)| {
            let heuristics = plan.heuristics.iter().map(|name| find(name)).collect::<Result<_, _>>()?;
            Ok(Scheduled {
                rule,
                plan: plan.clone(),
                file: self.file.clone(),
                index: (self.index, number),
                heuristics,
                thrift: library::LINES.get(self.line.trailing_zeros() as usize).and_then(|line| line.thrift),
            })
        });
        scheduled.collect()
    }
}

impl Scheduled {
    pub fn program(&self) -> &Program {
        &self.file.plans().program
    }

    pub fn case(&self) -> &crate::plan::Case {
        &self.file.checked().rules[self.index.0].cases[self.index.1]
    }
}

/// `entries` are in the order of their lines. Added rules run before the late lines, so that they see the code that
/// their authors would expect.
pub(super) fn lines(entries: &[Entry], heuristics: &[(String, Heuristic)]) -> Result<Vec<Line>, BuildError> {
    let (mut lines, mut previous) = (Vec::<Line>::new(), None);
    for (rule, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.enabled) {
        if lines.last().is_none_or(|last| last.bit != entry.line) {
            let most_runs =
                library::LINES.get(entry.line.trailing_zeros() as usize).map_or(MOST_ROUNDS, |line| line.most_runs);
            lines.push(Line { bit: entry.line, most_runs, stages: Vec::new() });
        }
        let stages = &mut lines.last_mut().expect("there is one by now").stages;
        for case in entry.cases(rule, heuristics)? {
            let batching = case.plan.batching;
            // An added case runs alone, since it may not have been proved to be of the kind that it looks.
            let company = match batching {
                _ if entry.line == library::ADDED => None,
                Batching::WithOthers | Batching::Reshaping => Some((batching, 0)),
                Batching::WithinRule => Some((batching, rule)),
                Batching::WithinCase | Batching::OneAtATime => None,
            };
            if std::mem::replace(&mut previous, company) != company || company.is_none() || stages.is_empty() {
                stages.push(Stage { sweep: Vec::new(), by_sort: None, batch: Vec::new(), batching, requires: !0 });
            }
            stages.last_mut().expect("there is one by now").add(case);
        }
    }
    lines.sort_by_key(|line| line.bit & library::LATE != 0);
    Ok(lines)
}

impl Stage {
    /// A bit for each case of the sweep that may match at `node`.
    #[inline(always)]
    pub fn cases_at(&self, model: &mut Model, node: Node) -> u64 {
        let Some(by_sort) = &self.by_sort else { return 0 };
        let cases = |sort: u8, place: usize| by_sort[usize::from(sort)][place];
        let own = cases(model.sorts()[node as usize], 0);
        let operands = if own == 0 { None } else { model.update_operands(node) };
        operands.map_or(own, |[first, second]| own & cases(first, 1) & cases(second, 2))
    }

    fn add(&mut self, case: Scheduled) {
        let plan = &case.plan;
        self.requires &= plan.requires;
        if !plan.is_local || !case.heuristics.is_empty() || self.sweep.len() == u64::BITS as usize {
            return self.batch.push(case);
        }
        let by_sort = self.by_sort.get_or_insert_with(|| Box::new([[0; 3]; 256]));
        let bit = 1 << self.sweep.len();
        for (sort, cases) in (0..=u8::MAX).zip(by_sort.iter_mut()) {
            let fits = plan.operand_sorts.map(|wanted| wanted.is_none_or(|wanted| wanted == sort));
            cases[1..].iter_mut().zip(fits).for_each(|(cases, fits)| *cases |= if fits { bit } else { 0 });
        }
        let by_flags = effects::MAY_TRAP | effects::OBSERVES | effects::ON_DEMAND;
        let instructions = cranelift_codegen::ir::Opcode::all()
            .iter()
            .map(|opcode| (*opcode as u8, effects::of_opcode(*opcode) | by_flags));
        let others = OTHER_NODES.into_iter().enumerate().map(|(which, traits)| (effects::sort(which), traits));
        let mut add = |sort: u8| by_sort[usize::from(sort)][0] |= bit;
        match plan.sort {
            Some(sort) => add(sort),
            None => instructions
                .chain(others)
                .filter(|(sort, traits)| plan.can_match(*sort, *traits))
                .for_each(|(sort, _)| add(sort)),
        }
        self.sweep.push(case);
    }
}
