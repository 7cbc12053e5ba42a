//! Decides parts of a rule at single nodes, with the same planner and search that run the whole rule.

use crate::logic::Node;
use crate::model::{Datum, View};
use crate::pass::Rules;
use crate::pass::driver::{WORK, allow_work};
use crate::plan::goal::{Goals, Register};
use crate::plan::{Case, Form, Formula, Prober, Vars};
use crate::search::{Search, State};
use crate::syntax::{Source, Span};

/// What some of a case's variables stand for.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Binding {
    pub bound: Vars,
    pub data: Vec<Datum>,
}

/// A conjunction, planned for bindings of certain variables.
pub(super) struct Test {
    goals: Goals,
    binds: Vars,
}

pub(super) struct Solver<'a> {
    pub view: View<'a>,
    pub file: &'a Rules,
    prober: Prober<'a>,
    state: State,
    /// Whether some search since this was cleared ran out of work, so that its answer means nothing.
    pub gave_up: bool,
}

impl<'a> Solver<'a> {
    pub fn new(view: View<'a>, file: &'a Rules, case: &Case) -> Solver<'a> {
        let (prober, mut state) = (Prober::new(&file.checked().definitions, &case.variables), State::default());
        state.edits.clear(view.model.len());
        Solver { view, file, prober, state, gave_up: false }
    }

    /// Nothing if the formulas cannot bind those of their variables that are not `bound`.
    pub fn plan(&mut self, formulas: &[&Formula], bound: Vars) -> Option<Test> {
        let binds = formulas.iter().map(|formula| formula.free).collect::<Vars>();
        Some(Test { goals: self.prober.goals(formulas, bound)?, binds })
    }

    /// At most `most` of the ways in which `given` extends to pass `test` at `node`.
    pub fn solutions(&mut self, test: &Test, given: &Binding, node: Node, most: usize) -> Vec<Binding> {
        allow_work(&mut self.state, self.view.model.len(), WORK);
        given.bound.iter().for_each(|var| self.state.frame[var as Register] = given.data[var]);
        let mut search = Search { view: self.view, program: self.prober.program(), state: &mut self.state };
        let mut found = Vec::new();
        search.solve(&test.goals, node, &mut |search| {
            let mut binding = Binding { bound: given.bound | test.binds, data: given.data.clone() };
            test.binds.iter().for_each(|var| binding.data[var] = search.state.frame[var as Register]);
            if !found.contains(&binding) {
                found.push(binding);
            }
            found.len() == most
        });
        self.gave_up |= self.state.is_exhausted();
        found
    }

    pub fn holds(&mut self, test: &Test, given: &Binding, node: Node) -> bool {
        !self.solutions(test, given, node, 1).is_empty()
    }

    /// The first conjunct of `formula` that is false on its own at `node`, or else all of it.
    pub fn blame<'f>(&mut self, formula: &'f Formula, given: &Binding, node: Node) -> &'f Formula {
        let parts = conjuncts(formula, self.file.source());
        let is_false =
            |part: &&Formula| self.plan(&[part], given.bound).is_some_and(|test| !self.holds(&test, given, node));
        parts.into_iter().find(is_false).unwrap_or(formula)
    }

    /// The rule's own words, on one line.
    pub fn quote(&self, span: Span) -> String {
        let lines = self.file.source().text.get(span.range()).unwrap_or_default().lines();
        let words = lines.flat_map(|line| line.split(';').next().unwrap_or_default().split_whitespace());
        format!("`{}`", words.collect::<Vec<_>>().join(" "))
    }
}

/// The parts that the author joined with `and`. A label stays whole.
pub(super) fn conjuncts<'f>(formula: &'f Formula, source: &Source) -> Vec<&'f Formula> {
    let is_written = |pair: &[Formula]| {
        let between = source.text.get(pair[0].span.end as usize..pair[1].span.start as usize);
        formula.span.start <= pair[0].span.start
            && pair[1].span.end <= formula.span.end
            && between.is_some_and(|text| text.contains("and"))
    };
    match &formula.form {
        Form::And(parts) if parts.windows(2).all(is_written) => {
            parts.iter().flat_map(|part| conjuncts(part, source)).collect()
        }
        _ => vec![formula],
    }
}
