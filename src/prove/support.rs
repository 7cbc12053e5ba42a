//! Facts are proved by one induction, so a fact or rule stands only if all the facts that it reads do.

use super::discharge::Failure;
use super::{Finding, ProveError, Verdict};
use crate::plan::{Case, Checked, Form, Formula};
use crate::syntax::Source;

type Outcome = Result<Finding, ProveError>;

pub(super) struct Support<'a> {
    source: &'a Source,
    checked: &'a Checked,
    /// The definitions whose meaning cannot be relied on.
    unproved: Vec<usize>,
}

impl<'a> Support<'a> {
    pub fn new(source: &'a Source, checked: &'a Checked) -> Support<'a> {
        Support { source, checked, unproved: Vec::new() }
    }

    /// What is left of the findings about all the facts, which come with the numbers of their definitions.
    pub fn of_facts(&mut self, mut findings: Vec<(usize, Outcome)>) -> Vec<Outcome> {
        let definitions = &self.checked.definitions;
        let is_proved = |finding: &Outcome| finding.as_ref().is_ok_and(|own| own.verdict == Verdict::Proved);
        self.unproved.extend(findings.iter().filter(|(_, finding)| !is_proved(finding)).map(|(index, _)| index));
        while let Some((at, failure)) = findings.iter().enumerate().find_map(|(at, (index, _))| {
            let clauses = definitions[*index].clauses.iter().filter(|_| !self.unproved.contains(index));
            self.check(clauses).err().map(|failure| (at, failure))
        }) {
            let (index, finding) = &mut findings[at];
            self.unproved.push(*index);
            *finding = Finding::new(self.source, &definitions[*index].name, definitions[*index].span, Err(failure));
        }
        findings.into_iter().map(|(_, finding)| finding).collect()
    }

    /// What is left of the finding about a rule.
    pub fn of_rule(&self, index: usize, finding: Finding) -> Outcome {
        let (rule, last) = (&self.checked.rules[index], finding.case.map_or(usize::MAX, |(_, case)| case));
        for (number, case) in rule.cases.iter().enumerate().take_while(|(number, _)| *number <= last) {
            if let failure @ Err(_) = self.check(guards(case)) {
                let fallen = Finding::new(self.source, &rule.name, rule.span, failure)?;
                return Ok(Finding { case: Some((index, number)), queries: finding.queries, ..fallen });
            }
        }
        Ok(finding)
    }

    fn check<'f>(&self, formulas: impl Iterator<Item = &'f Formula> + Clone) -> Result<(), Failure> {
        for &index in &self.unproved {
            let reads = |part: &Formula| matches!(part.form, Form::Defined(own, _) if own == index);
            if let Some(formula) = formulas.clone().find(|formula| formula.contains(&reads)) {
                let message = format!("this rests on `{}`, which is not proved", self.checked.definitions[index].name);
                return Err(Failure::Unknown(formula.span.fault(message), None));
            }
        }
        Ok(())
    }
}

fn guards(case: &Case) -> impl Iterator<Item = &Formula> + Clone {
    case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]).chain([&case.guard])
}
