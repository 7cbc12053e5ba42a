//! Tries one fact or rule, taking the facts that it reads on trust.

use std::time::Instant;

use super::argument::{self, Argument, Witness};
use super::discharge::{Discharger, Failure, outside};
use super::obligations::{self, Obligations};
use super::smt::Session;
use super::symbolic::Frame;
use super::{Finding, ProveError, Prover, Verdict, several};
use crate::plan::{Action, Case, Checked, Contract, Definition, Form, Formula, Function, Literal, Rule, Term};
use crate::syntax::{Source, Span};

/// A rule may take this many times as long as one query.
const QUERIES_OF_TIME: u32 = 6;

/// A definition or a rule, by its number.
#[derive(Clone, Copy)]
pub(super) enum Item {
    Fact(usize),
    Rule(usize),
}

pub(super) struct Examiner<'a> {
    prover: &'a Prover,
    source: &'a Source,
    checked: &'a Checked,
    session: Session,
}

impl<'a> Examiner<'a> {
    pub fn new(prover: &'a Prover, source: &'a Source, checked: &'a Checked) -> Examiner<'a> {
        Examiner { prover, source, checked, session: Session::new(prover.solver.clone(), prover.timeout) }
    }

    pub fn examine(&mut self, item: Item) -> Result<Finding, ProveError> {
        match item {
            Item::Fact(index) => self.fact(index),
            Item::Rule(index) => self.rule(index),
        }
    }

    fn fact(&mut self, index: usize) -> Result<Finding, ProveError> {
        let definitions = &self.checked.definitions;
        let fact = &definitions[index];
        let list = obligations::of_fact(fact, index, fact.meaning.as_ref().expect("a fact has a meaning"));
        self.attempt(&fact.name, fact.span, |discharger| {
            discharger.discharge(&list, &Frame::of_definition(fact, definitions)).map_err(|(_, failure)| failure)
        })
    }

    fn rule(&mut self, index: usize) -> Result<Finding, ProveError> {
        let (rule, definitions, mut current) = (&self.checked.rules[index], &self.checked.definitions, 0);
        let mut finding = self.attempt(&rule.name, rule.span, |discharger| {
            rule.cases.iter().enumerate().try_for_each(|(number, case)| {
                current = number;
                prove_case(case, definitions, discharger)
            })
        })?;
        match finding.verdict {
            Verdict::Proved if rule.cases.iter().all(only_reshapes) => finding.reason = "by construction".into(),
            Verdict::Proved => finding.reason = assumptions(rule, self.checked),
            _ => finding.case = Some((index, current)),
        }
        Ok(finding)
    }

    fn attempt(
        &mut self,
        name: &str,
        span: Span,
        prove: impl FnOnce(&mut Discharger<'_>) -> Result<(), Failure>,
    ) -> Result<Finding, ProveError> {
        let start = Instant::now();
        let mut discharger = Discharger {
            session: &mut self.session,
            definitions: &self.checked.definitions,
            contracts: &self.checked.contracts,
            emit: self.prover.emit.as_deref().map(|folder| (folder, name)),
            deadline: start.checked_add(self.prover.timeout.saturating_mul(QUERIES_OF_TIME)),
            queries: 0,
            settled: Default::default(),
            outlines: Default::default(),
        };
        let (outcome, queries) = (prove(&mut discharger), discharger.queries);

        Ok(Finding { queries, elapsed: start.elapsed(), ..Finding::new(self.source, name, span, outcome)? })
    }
}

/// The contracts of the callees that the rule names, itself or through a fact.
fn assumptions(rule: &Rule, checked: &Checked) -> String {
    let mut formulas: Vec<&Formula> = Vec::new();
    for case in &rule.cases {
        let path = case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]);
        formulas.extend(path.chain(case.rewrites.iter().map(|rewrite| &rewrite.nested)).chain([&case.guard]));
    }
    if formulas.iter().any(|own| own.contains(&|part| matches!(part.form, Form::Defined(..)))) {
        formulas.extend(checked.definitions.iter().flat_map(|definition| &definition.clauses));
    }
    let is_named = |contract: &&Contract| {
        let name = Term::Literal(Literal::Name(contract.callee));
        let names = |part: &Formula| matches!(&part.form, Form::Primitive(_, args) if args.contains(&name));
        let callee = Term::Apply(Function::CalleeNamed, [name.clone()].into());
        let calls = |action: &Action| matches!(action, Action::Emit(own) if own.operands.contains(&callee));
        formulas.iter().any(|formula| formula.contains(&names))
            || rule.cases.iter().flat_map(|case| &case.rewrites).flat_map(|own| &own.to).any(calls)
    };
    let assumed: Vec<_> = checked.contracts.iter().filter(is_named).map(|own| own.callee.to_string()).collect();
    if assumed.is_empty() { String::new() } else { format!("assumes the contract of {}", assumed.join(", ")) }
}

fn only_reshapes(case: &Case) -> bool {
    case.rewrites.iter().all(|rewrite| matches!(rewrite.to[..], [Action::Construct(_)]))
}

fn prove_case(case: &Case, definitions: &[Definition], discharger: &mut Discharger<'_>) -> Result<(), Failure> {
    if only_reshapes(case) && case.rewrites.len() == 1 {
        return Ok(());
    }
    if case.compares_edges(definitions) && (case.rewrites.len() > 1 || !case.temporaries.is_empty()) {
        let reason = "a rule that uses `same_target` or `last_alike` can rewrite only one node, and save nothing";
        return Err(Failure::Unknown(outside(case.span.fault(reason)), None));
    }
    if case.rewrites.len() == 1 {
        return argue(case, &argument::arguments(case), definitions, discharger);
    }
    let mut first_failure = None;
    for parts in several::derivations(case, definitions).map_err(|fault| Failure::Unknown(outside(fault), None))? {
        match parts.iter().try_for_each(|part| argue(&part.case, &part.arguments, definitions, discharger)) {
            Ok(()) => return Ok(()),
            Err(failure) => first_failure = first_failure.or(Some(failure)),
        }
    }
    Err(first_failure.expect("there is always a derivation"))
}

/// Tries each argument in turn. If none works, the failure is that of the one which got furthest.
fn argue(
    case: &Case,
    arguments: &[Argument],
    definitions: &[Definition],
    discharger: &mut Discharger<'_>,
) -> Result<(), Failure> {
    let (frame, mut furthest) = (Frame::of_case(case, definitions), None);
    let mut attempt =
        |argument: &Argument| discharger.discharge(&Obligations { case, argument, definitions }.list(), &frame);
    for argument in arguments {
        let looks_back = matches!(argument.witness, Witness::State(_)) && argument.path.is_some();
        let outcome = match attempt(argument) {
            Err(first @ (1.., Failure::Refuted(..) | Failure::Unknown(_, Some(_)))) if looks_back => {
                let recalling = Argument { recalls_enabling: true, ..argument.clone() };
                attempt(&recalling).map_err(|second| if second.0 > first.0 { second } else { first })
            }
            outcome => outcome,
        };
        let Err((at, failure)) = outcome else { return Ok(()) };
        // An argument without a witness of any substance gets far, but explains little.
        let progress = if argument.is_last_resort(case) { 0 } else { at };
        if furthest.as_ref().is_none_or(|(best, _)| progress > *best) {
            furthest = Some((progress, failure));
        }
    }
    Err(furthest.expect("there is always an argument").1)
}
