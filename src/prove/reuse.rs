//! The witness of a hoist: running the inserted code again would not trap, change memory or give other results.

use super::obligations::{Claim, Obligation, Obligations, completed, obligation};
use super::smt::{Expr, Sort, all};
use super::symbolic::{Class, Point, Run, Scenario, State, Step};
use crate::plan::{Action, Path};

/// What running the code once more does.
struct Repeat {
    start: State,
    run: Run,
    results: Vec<Expr>,
}

impl<'a> Obligations<'a> {
    /// F1 and F2. F3 is that of the inserted code followed by the right side.
    pub(super) fn stays_redundant(self, code: &'a [Action], path: &'a Path) -> [Obligation<'a>; 2] {
        let establishes = obligation("F1", path.enabling.span, move |scenario| {
            self.distant_site(scenario)?;
            scenario.follows_bytes = true;
            let point = scenario.any_statement();
            let first = self.repeat(scenario, code, point.before())?;
            scenario.suppose(point.is(Class::Edge) & first.run.ending.is(0))?;
            let second = self.repeat(scenario, code, first.run.state.clone())?;
            Ok(unchanged(scenario, point, &first, &second, "the inserted code can do something else if it runs again"))
        });
        let preserves = obligation("F2", path.innocuous.span, move |scenario| {
            self.distant_site(scenario)?;
            scenario.follows_bytes = true;
            let point = completed(scenario, &path.innocuous)?;
            let first = self.suppose_redundant(scenario, code, point.before())?;
            let second = self.repeat(scenario, code, point.after())?;
            Ok(unchanged(
                scenario,
                point,
                &first,
                &second,
                "a statement that this lets through can change what the inserted code does",
            ))
        });
        [establishes, preserves]
    }

    pub(super) fn suppose_witness_of_reuse(self, scenario: &mut Scenario<'_>, code: &[Action], state: State) -> Step {
        self.suppose_redundant(scenario, code, state).map(drop)
    }

    fn suppose_redundant(self, scenario: &mut Scenario<'_>, code: &[Action], state: State) -> Step<Repeat> {
        let repeat = self.repeat(scenario, code, state)?;
        let written = repeat
            .run
            .state
            .writes
            .iter()
            // Of a routine whose length is unknown, nothing is supposed.
            .flat_map(|write| (0..write.size.literal().unwrap_or(0)).map(|at| write.start.plus(&Expr::int(at as i64))));
        let keeps_bytes =
            all(written.map(|address| repeat.run.state.byte(&address).equals(&repeat.start.byte(&address))));
        scenario.suppose(repeat.run.ending.is(0) & keeps_bytes)?;
        Ok(repeat)
    }

    fn repeat(self, scenario: &mut Scenario<'_>, code: &[Action], start: State) -> Step<Repeat> {
        let run = scenario.with_the_same_nans(|scenario| scenario.perform(code, self.argument.moved, start.clone()))?;
        let results =
            run.assigned.iter().map(|(_, symbol)| Ok(scenario.bits(symbol, &start)?.1)).collect::<Step<_>>()?;
        Ok(Repeat { start, run, results })
    }
}

fn unchanged(
    scenario: &mut Scenario<'_>,
    point: Point,
    first: &Repeat,
    second: &Repeat,
    problem: &'static str,
) -> Claim {
    let byte = scenario.fresh("byte", Sort::Int);
    let keeps_byte = scenario.byte(&byte, &second.run.state).equals(&second.start.byte(&byte));
    let keeps_results = all(first.results.iter().zip(&second.results).map(|(old, new)| old.equals(new)));
    Claim::new(point, [(problem, second.run.ending.is(0) & keeps_byte & keeps_results)])
}
