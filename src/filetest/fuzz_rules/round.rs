//! One round of the rule fuzzer: a few examples, some mutants of each, their proofs, and their runs.
//!
//! Seeing whether a rule fires is far cheaper than proving it, so that comes first.

use anyhow::Result;
use fastrand::Rng;

use super::draft::{self, Draft};
use super::mutate::{mutate, pin_facts, pin_type};
use super::vocabulary::TYPES;
use super::{RuleFault, RuleFindings, fingerprint};
use crate::filetest::counterexample::random_calls;
use crate::filetest::fuzz::recipe::Recipe;
use crate::filetest::fuzz::shrink::shrink;
use crate::filetest::fuzz::target::Target;
use crate::filetest::fuzz::tester::{Case, Inputs, Outcome, Program, Tester};
use crate::filetest::panics::catch_panic;
use crate::filetest::sketch::{Style, sketch};
use crate::filetest::{ClifFile, Counterexample, Options};
use crate::prove::{Prover, Verdict};
use crate::{Optimizer, Preset, Rules};

const EXAMPLES: usize = 3;
const MUTANTS_PER_EXAMPLE: usize = 6;
const TYPES_TRIED: usize = 4;
const MOST_MUTATIONS: usize = 3;
/// The programs of the program fuzzer that all rules of the round share.
const SHARED_PROGRAMS: usize = 80;
const SKETCHES: u64 = 30;
const CALLS_PER_SKETCH: usize = 12;
/// A rule runs on up to this many programs of either sort that it changes.
const RUNS_PER_SORT: usize = 12;
/// The programs on which all rules run together, and with the shipped ones.
const RUNS_TOGETHER: usize = 10;

pub(super) struct Round {
    rng: Rng,
    tester: Tester,
    shared: Vec<(Recipe, Program)>,
    findings: RuleFindings,
}

impl Round {
    pub fn run(prover: &Prover, examples: &[Draft], mut rng: Rng) -> Result<RuleFindings> {
        let tester = Tester::new(Target::host(true)?, Inputs::Wild)?;
        let recipes = (0..SHARED_PROGRAMS).map(|_| Recipe::random(&mut rng));
        let shared = recipes.map(|recipe| (recipe.clone(), recipe.program(&*tester.target.isa))).collect();
        let mut round = Round { rng, tester, shared, findings: RuleFindings::default() };

        // Rules in one file share a solver, and the proofs of their facts.
        let mut files: Vec<Vec<Draft>> = Vec::new();
        for (mutant, fact_type) in round.mutants(examples) {
            round.findings.generated += 1;
            let Some(mutant) = round.pinned_and_firing(mutant, fact_type)? else { continue };
            round.findings.fired += 1;
            match files.iter_mut().find(|file| file.iter().all(|other| other.agrees_with(&mutant))) {
                Some(file) => file.push(mutant),
                None => files.push(vec![mutant]),
            }
        }
        for file in &files {
            let (proved, faults) =
                (round.prove(prover, &file.iter().collect::<Vec<_>>())?, round.findings.faults.len());
            proved.iter().try_for_each(|rule| round.run_alone(rule))?;
            if !proved.is_empty() && round.findings.faults.len() == faults {
                round.run_together(proved)?;
            }
        }
        Ok(round.findings)
    }

    /// Each comes with the type that its facts are restricted to, if it has any.
    fn mutants(&mut self, examples: &[Draft]) -> Vec<(Draft, Option<&'static str>)> {
        let (rng, mut mutants) = (&mut self.rng, Vec::new());
        for _ in 0..EXAMPLES {
            let mut example = examples[rng.usize(..examples.len())].clone();
            let has_facts = example.definitions.iter().any(|text| text.starts_with("fact"));
            let fact_type = ["i8", "i32", "i64"][rng.usize(..3)];
            if has_facts && pin_facts(&mut example, fact_type).is_none() {
                continue;
            }
            for _ in 0..MUTANTS_PER_EXAMPLE {
                let mut start = example.clone();
                // A filter only drops matches, but an insertion needs one to stop.
                if !start.left.ends_with("skip") && rng.u8(..4) > 0 {
                    start.filter.clear();
                }
                let count = rng.usize(1..=MOST_MUTATIONS).min(rng.usize(1..=MOST_MUTATIONS));
                let mutant = (0..count).try_fold(start, |draft, _| mutate(&draft, examples, rng));
                mutants.extend(mutant.map(|mutant| (mutant, has_facts.then_some(fact_type))));
            }
        }
        mutants
    }

    /// `mutant`, restricted to a type with which it fires, if there is one.
    fn pinned_and_firing(&mut self, mutant: Draft, fact_type: Option<&str>) -> Result<Option<Draft>> {
        let mut rng = Rng::with_seed(fingerprint(&mutant));
        if !self.fires(&mutant)? {
            return Ok(None);
        }
        for _ in 0..TYPES_TRIED {
            let (mut pinned, ty) = (mutant.clone(), fact_type.unwrap_or(TYPES[rng.usize(..TYPES.len())]));
            if pin_type(&mut pinned, ty, &mut rng).is_none() || self.fires(&pinned)? {
                return Ok(Some(pinned));
            }
        }
        Ok(None)
    }

    fn fires(&mut self, mutant: &Draft) -> Result<bool> {
        let Some(rules) = draft::parse(&[mutant]) else { return Ok(false) };
        let (optimizer, seed) = (optimizer(&rules, Preset::None)?, fingerprint(mutant));
        let mut programs = sketches(&rules, seed).chain(self.shared.iter().map(|(_, program)| program.clone()));
        Ok(programs.any(|program| self.case(program, &optimizer).has_fired()))
    }

    /// Those of `drafts` that are proved.
    fn prove<'a>(&mut self, prover: &Prover, drafts: &[&'a Draft]) -> Result<Vec<&'a Draft>> {
        let Some(rules) = draft::parse(drafts) else { return Ok(Vec::new()) };
        let findings = match catch_panic(|| prover.examine(&rules).collect::<Result<Vec<_>, _>>()) {
            Ok(findings) => findings?,
            Err(panic) => {
                let (rules, cause) = (draft::file(drafts), format!("the prover panicked: {panic}"));
                self.findings.faults.push(RuleFault { rules, filetest: None, cause });
                return Ok(Vec::new());
            }
        };
        let is_proved = |index: &usize| {
            findings
                .iter()
                .any(|finding| finding.name == draft::rule_name(*index) && finding.verdict == Verdict::Proved)
        };
        Ok((0..drafts.len()).filter(is_proved).map(|index| drafts[index]).collect())
    }

    fn case(&self, program: Program, optimizer: &Optimizer) -> Case {
        Case::new(program, optimizer, &self.tester.target, Options::default())
    }

    fn run_alone(&mut self, rule: &Draft) -> Result<()> {
        let Some(rules) = draft::parse(&[rule]) else { return Ok(()) };
        let optimizer = optimizer(&rules, Preset::None)?;
        let sketched = sketches(&rules, fingerprint(rule)).map(|program| (None, self.case(program, &optimizer)));
        let shared =
            self.shared.iter().map(|(recipe, program)| (Some(recipe.clone()), self.case(program.clone(), &optimizer)));
        let (recipes, cases): (Vec<_>, Vec<_>) = worth_running(sketched).chain(worth_running(shared)).unzip();
        self.findings.proved.insert(fingerprint(rule));
        if let Some((index, evidence)) = self.first_failure(&cases)? {
            self.report(&[rule], Preset::None, recipes[index].clone(), evidence)?;
        }
        Ok(())
    }

    fn run_together(&mut self, mut drafts: Vec<&Draft>) -> Result<()> {
        let Some(rules) = draft::parse(&drafts) else { return Ok(()) };
        let preset = if self.rng.bool() { Preset::Full } else { Preset::None };
        let all = optimizer(&rules, preset)?;
        let cases = self.shared.iter().map(|(recipe, program)| (recipe.clone(), self.case(program.clone(), &all)));
        let (recipes, cases): (Vec<_>, Vec<_>) = worth_running(cases).take(RUNS_TOGETHER).unzip();
        let Some((index, mut evidence)) = self.first_failure(&cases)? else { return Ok(()) };
        for dropped in (0..drafts.len()).rev() {
            let mut fewer = drafts.clone();
            fewer.remove(dropped);
            let Some(rules) = draft::parse(&fewer) else { continue };
            if let Some(still) = self.failure_of(&recipes[index], &optimizer(&rules, preset)?) {
                (drafts, evidence) = (fewer, still);
            }
        }
        self.report(&drafts, preset, Some(recipes[index].clone()), evidence)
    }

    fn first_failure(&mut self, cases: &[Case]) -> Result<Option<(usize, Counterexample)>> {
        self.findings.programs += cases.len() as u64;
        let mut outcomes = self.tester.judge_all(cases)?;
        Ok(if let Some(Outcome::Fails(evidence)) = outcomes.pop() { Some((outcomes.len(), evidence)) } else { None })
    }

    fn failure_of(&mut self, recipe: &Recipe, optimizer: &Optimizer) -> Option<Counterexample> {
        let case = self.case(recipe.program(&*self.tester.target.isa), optimizer);
        if let Ok(Outcome::Fails(evidence)) = self.tester.judge(&case) { Some(evidence) } else { None }
    }

    fn report(
        &mut self,
        drafts: &[&Draft],
        preset: Preset,
        recipe: Option<Recipe>,
        mut evidence: Counterexample,
    ) -> Result<()> {
        let rules = if drafts.is_empty() { "; The shipped rules do it alone.\n".into() } else { draft::file(drafts) };
        if let Some(recipe) = recipe {
            let optimizer = optimizer(&Rules::parse("mutants.rules", &rules)?, preset)?;
            shrink(recipe, |smaller| self.failure_of(smaller, &optimizer).map(|still| evidence = still).is_some());
        }
        let filetest = format!("; preset: {}\n{}", format!("{preset:?}").to_lowercase(), evidence.filetest);
        self.findings.faults.push(RuleFault { rules, filetest: Some(filetest), cause: evidence.difference });
        Ok(())
    }
}

fn optimizer(rules: &Rules, preset: Preset) -> Result<Optimizer> {
    Ok(Optimizer::builder().preset(preset).unproved_rules(rules.clone()).build()?)
}

/// The first few cases in which a rule has fired. A rule that only a limit stops makes large functions, so it gets fewer.
fn worth_running<T>(mut cases: impl Iterator<Item = (T, Case)>) -> impl Iterator<Item = (T, Case)> {
    let mut allowance = RUNS_PER_SORT;
    std::iter::from_fn(move || {
        let next = (allowance > 0).then(|| cases.find(|(_, case)| case.has_fired()))??;
        allowance = allowance.saturating_sub(if next.1.report.stop().is_some() { 4 } else { 1 });
        Some(next)
    })
}

/// Programs made from the patterns of the first of `rules`.
fn sketches(rules: &Rules, seed: u64) -> impl Iterator<Item = Program> {
    let (case, mut rng) = (&rules.checked().rules[0].cases[0], Rng::with_seed(seed));
    (0..SKETCHES).filter_map(move |number| {
        let style = Style { bystanders: number % 4, has_loops: true, writes_its_slot: true };
        // Many are ill-typed.
        let functions = ClifFile::parse("<sketch>", &sketch(case, &rules.checked().contracts, &[], style, rng.fork())?)
            .ok()?
            .functions;
        let calls = random_calls(0, &functions[0], CALLS_PER_SKETCH, &mut rng);
        (!calls.is_empty()).then_some(Program { functions, calls, may_spin: true })
    })
}
