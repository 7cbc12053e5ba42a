//! Groups the cases of the enabled rules into stages: sets that can be matched on one model and rewritten together.

use clif_rules_compiler::ir::Opcode;
use clif_rules_compiler::phases::{Phase, Timing};
use std::sync::Arc;

use super::heuristics::Heuristic;
use super::{BuildError, Preset, RuleInfo, Rules};
use crate::model::changes::Changes;
use crate::model::effects::{Sort, Traits, sort_number};
use crate::plan::goal::{Batching, Plan, Program};

/// A rule, and what the optimizer makes of it.
pub(super) struct Entry {
    pub name: Arc<str>,
    pub file: Rules,
    pub index: usize,
    pub preset: Option<Preset>,
    pub enabled: bool,
}

pub(super) struct Scheduled {
    /// Its rule, among the optimizer's.
    pub rule: usize,
    pub plan: Arc<Plan>,
    /// The plan's, at hand, since most cases go no further in a small function.
    pub requires: Traits,
    pub sort: Option<u8>,
    file: Rules,
    index: (usize, usize),
    pub heuristics: Vec<Heuristic>,
    pub wakes: Changes,
    pub is_incremental: bool,
}

pub(super) struct ScheduledPhase {
    pub phase: Phase,
    pub stages: Vec<Stage>,
    /// One of its rules names no phase.
    pub sees_everything: bool,
    /// What wakes any of its cases.
    pub wakes: Changes,
}

pub(super) struct Stage {
    /// Local cases. They run in one walk over the function, each seeing what the others have done before.
    pub sweep: Vec<Scheduled>,
    /// For each sort, a bit for each of `sweep` that can match if the node has it, or its first or second operand.
    by_sort: Option<Box<[[u64; 3]; 256]>>,
    pub batch: Vec<Scheduled>,
    pub batching: Batching,
    /// Its rule names no phase, and so looks at dead code too.
    pub sees_everything: bool,
    /// What wakes any of its cases.
    pub wakes: Changes,
    /// What all its cases require.
    pub requires: Traits,
}

impl Entry {
    pub fn new(file: &Rules, index: usize) -> Entry {
        let rule = &file.plans().rules[index];
        let preset = rule.timing.preset.and_then(Preset::of);
        Entry { name: rule.name.clone(), file: file.clone(), index, preset, enabled: true }
    }

    pub fn timing(&self) -> Timing {
        self.file.plans().rules[self.index].timing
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
            // A host's heuristic may look at anything.
            let is_transparent = self.timing().names_phase && plan.heuristics.is_empty();
            Ok(Scheduled {
                rule,
                plan: plan.clone(),
                requires: plan.requires,
                sort: plan.sort.map(sort_number),
                file: self.file.clone(),
                index: (self.index, number),
                heuristics,
                wakes: if is_transparent { plan.wakes } else { Changes::ALL },
                is_incremental: is_transparent && plan.is_incremental,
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

pub(super) fn phases(entries: &[Entry], heuristics: &[(String, Heuristic)]) -> Result<Vec<ScheduledPhase>, BuildError> {
    let mut phases: Vec<_> = entries.iter().filter(|entry| entry.enabled).map(|entry| entry.timing().phase).collect();
    phases.sort_unstable();
    phases.dedup();
    let schedule = |phase| {
        let stages = stages(phase, entries, heuristics)?;
        let sees_everything = stages.iter().any(|stage| stage.sees_everything);
        Ok(ScheduledPhase { phase, sees_everything, wakes: stages.iter().map(|stage| stage.wakes).collect(), stages })
    };
    phases.into_iter().map(schedule).collect()
}

fn stages(phase: Phase, entries: &[Entry], heuristics: &[(String, Heuristic)]) -> Result<Vec<Stage>, BuildError> {
    let (mut stages, mut previous) = (Vec::<Stage>::new(), None);
    for (rule, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.enabled && entry.timing().phase == phase)
    {
        for case in entry.cases(rule, heuristics)? {
            let (batching, sees_everything) = (case.plan.batching, !entry.timing().names_phase);
            let company = match batching {
                _ if sees_everything => None,
                Batching::WithOthers | Batching::Reshaping | Batching::DropsCalls => Some((batching, 0)),
                Batching::WithinRule => Some((batching, rule)),
                Batching::WithinCase | Batching::OneAtATime => None,
            };
            if std::mem::replace(&mut previous, company) != company || company.is_none() {
                stages.push(Stage {
                    sweep: Vec::new(),
                    by_sort: None,
                    batch: Vec::new(),
                    batching,
                    sees_everything,
                    wakes: Changes::NONE,
                    requires: Traits::ALL,
                });
            }
            stages.last_mut().expect("there is one by now").add(case);
        }
    }
    Ok(stages)
}

impl Stage {
    /// Those of the `cases` of the sweep that may match at a node of this sort.
    #[inline(always)]
    pub fn cases_for(&self, sort: u8, cases: u64) -> u64 {
        self.by_sort.as_ref().map_or(0, |by_sort| by_sort[usize::from(sort)][0] & cases)
    }

    /// The same for a node whose leading operands have these sorts.
    #[inline(always)]
    pub fn cases_for_operands(&self, sorts: [u8; 2], cases: u64) -> u64 {
        let [first, second] = sorts.map(usize::from);
        self.by_sort.as_ref().map_or(0, |by_sort| by_sort[first][1] & by_sort[second][2] & cases)
    }

    fn add(&mut self, case: Scheduled) {
        let plan = &case.plan;
        (self.requires, self.wakes) = (self.requires & plan.requires, self.wakes | case.wakes);
        if !plan.is_local || !case.heuristics.is_empty() || self.sweep.len() == u64::BITS as usize {
            return self.batch.push(case);
        }
        let by_sort = self.by_sort.get_or_insert_with(|| Box::new([[0; 3]; 256]));
        let bit = 1 << self.sweep.len();
        for (sort, cases) in (0..=u8::MAX).zip(by_sort.iter_mut()) {
            let fits = plan
                .operand_sorts
                .map(|wanted| wanted.is_none_or(|wanted| sort_number(Sort::Instruction(wanted)) == sort));
            cases[1..].iter_mut().zip(fits).for_each(|(cases, fits)| *cases |= if fits { bit } else { 0 });
        }
        let sorts = Opcode::ALL.iter().copied().map(Sort::Instruction).chain(Sort::OTHERS);
        sorts.filter(|sort| plan.can_match(*sort)).for_each(|sort| by_sort[usize::from(sort_number(sort))][0] |= bit);
        self.sweep.push(case);
    }
}
