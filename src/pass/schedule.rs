//! Groups the cases of the enabled rules into stages: sets that can be matched on one model and rewritten together.

use std::sync::Arc;

use super::heuristics::Heuristic;
use super::{BuildError, Preset, RuleInfo, Rules};
use crate::model::effects::{self, OTHER_NODES};
use crate::plan::goal::{Batching, Plan, Program};

/// A rule, and what the optimizer makes of it.
pub(super) struct Entry {
    pub name: Arc<str>,
    pub file: Rules,
    pub index: usize,
    pub preset: Option<Preset>,
    pub enabled: bool,
    /// Its line in the round, if it is shipped.
    pub line: Option<usize>,
}

pub(super) struct Scheduled {
    /// Its rule, among the optimizer's.
    pub rule: usize,
    file: Rules,
    index: (usize, usize),
    pub heuristics: Vec<Heuristic>,
}

pub(super) struct Stage {
    /// Local cases. They run in one walk over the function, each seeing what the others have done before.
    pub sweep: Vec<Scheduled>,
    /// For each sort of node, a bit for each of `sweep` that can match there.
    pub sweep_at: Vec<u64>,
    pub batch: Vec<Scheduled>,
    pub batching: Batching,
}

impl Entry {
    pub fn new(file: &Rules, index: usize) -> Entry {
        Entry {
            name: file.checked.rules[index].name.clone(),
            file: file.clone(),
            index,
            preset: None,
            enabled: true,
            line: None,
        }
    }

    pub fn info(&self) -> RuleInfo {
        RuleInfo {
            name: self.name.to_string(),
            file: self.file.checked.source.name.clone(),
            summary: self.file.summary(self.index),
            preset: self.preset,
            enabled: self.enabled,
        }
    }
}

impl Scheduled {
    #[inline]
    pub fn plan(&self) -> &Plan {
        &self.file.plans.rules[self.index.0][self.index.1]
    }

    pub fn program(&self) -> &Program {
        &self.file.plans.program
    }

    pub fn case(&self) -> &crate::plan::Case {
        &self.file.checked.rules[self.index.0].cases[self.index.1]
    }
}

/// Only shipped rules share a stage with other rules. An added one may not have been proved to keep the state.
pub(super) fn stages(entries: &[Entry], heuristics: &[(String, Heuristic)]) -> Result<Vec<Stage>, BuildError> {
    let (mut stages, mut previous) = (Vec::<Stage>::new(), None);
    for (rule, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.enabled) {
        for (case, checked) in entry.file.checked.rules[entry.index].cases.iter().enumerate() {
            let find = |name: &str| {
                let unknown = || BuildError::UnknownHeuristic { rule: entry.name.to_string(), name: name.into() };
                heuristics.iter().rfind(|known| known.0 == name).map(|known| known.1.clone()).ok_or_else(unknown)
            };
            let heuristics = checked.heuristics.iter().map(|name| find(name)).collect::<Result<_, _>>()?;
            let scheduled = Scheduled { rule, file: entry.file.clone(), index: (entry.index, case), heuristics };
            let batching = scheduled.plan().batching;
            let company = entry.line.and_then(|line| match batching {
                Batching::WithOthers | Batching::Reshaping => Some((batching, line)),
                Batching::WithinRule => Some((batching, rule)),
                Batching::WithinCase | Batching::OneAtATime => None,
            });
            if company.is_none() || std::mem::replace(&mut previous, company) != company {
                stages.push(Stage { sweep: Vec::new(), sweep_at: Vec::new(), batch: Vec::new(), batching });
                previous = company;
            }
            stages.last_mut().expect("one was just added").add(scheduled);
        }
    }
    Ok(stages)
}

impl Stage {
    fn add(&mut self, case: Scheduled) {
        let plan = case.plan();
        if !plan.is_local || !case.heuristics.is_empty() || self.sweep.len() == u64::BITS as usize {
            return self.batch.push(case);
        }
        self.sweep_at.resize(256, 0);
        let all = cranelift_codegen::ir::Opcode::all();
        let opcodes = plan.opcode.as_ref().map_or(all, std::slice::from_ref).iter();
        let instructions =
            opcodes.map(|opcode| (*opcode as u8, effects::of_opcode(*opcode) | effects::MAY_TRAP | effects::OBSERVES));
        let others = OTHER_NODES.into_iter().enumerate().map(|(which, traits)| (effects::sort(which), traits));
        for (sort, _) in instructions.chain(others).filter(|(_, traits)| traits & plan.at != 0) {
            self.sweep_at[usize::from(sort)] |= 1 << self.sweep.len();
        }
        self.sweep.push(case);
    }
}
