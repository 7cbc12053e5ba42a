//! Turns a failed proof into a program that the rule breaks.

use std::collections::HashSet;

use anyhow::Result;
use fastrand::Rng;

use super::counterexample::search_calls;
use super::sketch::{Style, sketch};
use super::{Counterexample, Options, fuzz};
use crate::prove::Finding;
use crate::{Optimizer, Preset, Rules};

const SKETCHES: u64 = 900;
/// Small programs come first: these have only what the rule mentions, and each later round has one more bystander.
const BARE: u64 = 4;
const ROUND: u64 = 300;
/// Each run that does not end takes its whole time limit, so this keeps the search to seconds.
const MOST_ENDLESS_RUNS: usize = 1_000;
const FUZZ_CASES: u64 = 200;

/// Looks for a program whose behaviour is changed by the rule of `rules` that `finding` is about.
///
/// It builds small programs from the rule's own patterns and the solver's model, and then tries the fuzzer's. Both
/// versions of a program are run, so one that is returned really differs. Its filetest does not name the rule file.
///
/// # Errors
///
/// If this host cannot run compiled code.
pub fn refute(rules: &Rules, finding: &Finding) -> Result<Option<Counterexample>> {
    let checked = rules.checked();
    let mut builder = Optimizer::builder().preset(Preset::None).unproved_rules(rules.clone());
    for name in checked.rules.iter().flat_map(|rule| &rule.cases).flat_map(|case| &case.heuristics) {
        builder = builder.heuristic(name, |_| true);
    }
    // A wrong fact can show through any rule of its file.
    let others = rules.names().filter(|name| finding.case.is_some() && *name != finding.name);
    let optimizer = others.fold(builder, |builder, name| builder.disable(name)).build()?;
    if let Some((rule, case)) = finding.case {
        let samples = finding.countermodel.as_ref().map_or(&[][..], |countermodel| &countermodel.samples);
        let (case, mut tried, mut endless_runs) = (&checked.rules[rule].cases[case], HashSet::new(), 0);
        for seed in 0..SKETCHES {
            let bystanders = seed.saturating_sub(BARE).div_ceil(ROUND);
            let style = Style { bystanders, has_loops: bystanders > 1, writes_its_slot: false };
            let program = sketch(case, &checked.contracts, samples, style, Rng::with_seed(seed));
            let Some(program) = program.filter(|program| tried.insert(program.clone())) else { continue };
            // The first few get a longer search for rare arguments.
            let calls: &[_] = if tried.len() <= 2 { &[16, 256] } else { &[4, 28] };
            // Many sketches are ill-typed, or use what this host's backend lacks.
            if let Ok(Some(found)) = search_calls(&program, &optimizer, calls, &mut endless_runs) {
                return Ok(Some(found));
            } else if endless_runs > MOST_ENDLESS_RUNS {
                break;
            }
        }
    }
    Ok(fuzz(&optimizer, 0, FUZZ_CASES, Options::default(), |_| {})?.failure)
}
