//! When a rule runs, and in which presets. Proofs ignore all of this.

use crate::syntax::ast::{self, File};
use crate::syntax::{Fault, nearest};

/// Where a rule runs that names no phase.
const DEFAULT: &str = "added";

/// Rules that run one after another, or together where they can. Equal phases of different files are one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Phase {
    /// Its place among the others.
    pub order: u64,
    pub turn: Turn,
    /// With inlining, it waits until that is over, and runs only on the functions that are left.
    pub is_late: bool,
    /// How often it may rewrite one function.
    pub runs: Option<u64>,
    /// The steps for each node after which one of its rules gives up.
    pub steps: Option<u64>,
    /// It adds no block arguments once the phases with such a limit have added so many for each hundred nodes.
    pub arguments: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Turn {
    /// It follows up each rewrite of the ordinary phases at once.
    Eager,
    #[default]
    Ordinary,
    /// An ordinary phase that is not woken again, since what it finds later is not worth the search.
    Once,
    /// It runs when the others have settled, and wakes only the final phases after it.
    Final,
}

/// The smallest preset that has a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    Fast,
    Full,
    /// It runs only if it is enabled by name.
    None,
}

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub phase: Phase,
    /// Otherwise it runs alone, on all the code, after any change.
    pub names_phase: bool,
    pub preset: Option<Membership>,
}

/// Checks the phases that `file` declares, whether or not a rule is in them.
pub(crate) fn check_phases(file: &File<'_>) -> Vec<Fault> {
    let check = |(index, phase): (usize, &ast::Phase<'_>)| match file.phases[..index]
        .iter()
        .any(|own| own.name.text == phase.name.text)
    {
        true => Some(phase.name.span.fault(format!("`{}` is defined twice", phase.name.text))),
        false => options(phase).err(),
    };
    file.phases.iter().enumerate().filter_map(check).collect()
}

pub(crate) fn timing(rule: &ast::Rule<'_>, file: &File<'_>, prelude: &File<'_>) -> Result<Timing, Fault> {
    let (name, known) = (rule.phase.map_or(DEFAULT, |name| name.text), || file.phases.iter().chain(&prelude.phases));
    let Some(phase) = known().find(|phase| phase.name.text == name) else {
        let fault = rule.phase.unwrap_or(rule.name).span.fault(format!("there is no phase called `{name}`"));
        return Err(fault.suggest(name, known().map(|phase| phase.name.text)));
    };
    let preset = rule.preset.map(|preset| match preset.text {
        "fast" => Ok(Membership::Fast),
        "full" => Ok(Membership::Full),
        "none" => Ok(Membership::None),
        other => Err(preset.span.fault(format!("there is no preset `{other}`")).help("choose none, fast or full")),
    });
    Ok(Timing {
        phase: options(phase).unwrap_or_default(),
        names_phase: rule.phase.is_some(),
        preset: preset.transpose()?,
    })
}

fn options(written: &ast::Phase<'_>) -> Result<Phase, Fault> {
    const OPTIONS: [&str; 7] = ["eager", "once", "final", "late", "runs", "steps", "arguments"];
    /// Products with the size of a function then fit their words.
    const GREATEST: u64 = 1_000_000;
    let mut phase = Phase { order: written.order, ..Phase::default() };
    for &(option, number) in &written.options {
        let is_first = match (option.text, number) {
            ("eager", None) => std::mem::replace(&mut phase.turn, Turn::Eager) == Turn::Ordinary,
            ("once", None) => std::mem::replace(&mut phase.turn, Turn::Once) == Turn::Ordinary,
            ("final", None) => std::mem::replace(&mut phase.turn, Turn::Final) == Turn::Ordinary,
            ("late", None) => !std::mem::replace(&mut phase.is_late, true),
            ("runs", Some(1..=GREATEST)) => std::mem::replace(&mut phase.runs, number).is_none(),
            ("steps", Some(..=GREATEST)) => std::mem::replace(&mut phase.steps, number).is_none(),
            ("arguments", Some(..=GREATEST)) => std::mem::replace(&mut phase.arguments, number).is_none(),
            (other, _) => {
                let fault = option.span.fault(format!("a phase takes one of `eager`, `once` and `final`, and `late`, `runs N`, `steps N` and `arguments N`, with N up to {GREATEST} and at least one run"));
                return Err(if nearest(other, OPTIONS).is_some() { fault.suggest(other, OPTIONS) } else { fault });
            }
        };
        if !is_first {
            return Err(option.span.fault(format!("`{}` repeats or contradicts an earlier option", option.text)));
        }
    }
    Ok(phase)
}
