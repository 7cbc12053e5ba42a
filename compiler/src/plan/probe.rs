//! Plans the parts of a rule one at a time, to explain why the whole does not match.

use super::conjuncts::*;
use super::goal::{Goals, Program};
use super::order::Planner;
use crate::checked::*;

/// Plans formulas over the variables of one case.
pub struct Prober<'a>(Planner<'a>);

impl<'a> Prober<'a> {
    /// `definitions` are those of a file that has loaded.
    pub fn new(definitions: &'a [Definition], variables: &[Variable]) -> Prober<'a> {
        let mut planner = Planner::new(definitions);
        planner.plan_definitions().expect("they were planned when the file was loaded");
        planner.enter(variables);
        Prober(planner)
    }

    /// Goals for the solutions of the conjunction, given `bound`. Nothing if it cannot bind its other variables.
    pub fn goals(&mut self, formulas: &[&Formula], bound: Vars) -> Option<Goals> {
        let mut conjuncts = Vec::new();
        formulas.iter().for_each(|formula| flatten(formula, &mut conjuncts));
        // A rule may settle for some of the solutions, where there is no way to list them all.
        [true, false].into_iter().find_map(|complete| {
            let (mut bound, mut goals) = (bound, Vec::new());
            (self.0.complete, self.0.attempts) = (complete, 0);
            self.0.conjunction(conjuncts.clone(), &mut bound, &mut goals).ok().map(|()| goals.into())
        })
    }

    /// What the goals so far refer to.
    pub fn program(&self) -> &Program {
        &self.0.program
    }
}
