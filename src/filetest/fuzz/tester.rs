//! Takes generated programs through the optimizer and the comparison.
//!
//! Many programs share one quick run. Only one that looks wrong there is run again, alone and with more patience.

use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::{Error, Result, bail};
use cranelift_codegen::ir::Function;

use super::structure::check_structure;
use super::target::{Target, knowing_the_table, table};
use crate::filetest::backends::check_compiles;
use crate::filetest::comparison::{Compared, Obstacle, Trial, compare, compare_together};
use crate::filetest::jit::{Call, Compiler, Ending, GLANCE};
use crate::filetest::print::{check_round_trip, print};
use crate::filetest::run_line::{expecting, spell_call};
use crate::filetest::trap_location::{misplaced_trap, trap_has_moved};
use crate::filetest::{Counterexample, Options, optimize_functions};
use crate::{Optimizer, Report};

/// A call that ends does so within microseconds. The rest is room for an emulator to translate it.
const TIME_LIMIT: Duration = Duration::from_millis(50);

/// Functions, and calls of the first.
#[derive(Clone)]
pub(in crate::filetest) struct Program {
    pub functions: Vec<Function>,
    pub calls: Vec<Call>,
    /// Whether a call may go on for ever.
    pub may_spin: bool,
}

impl Program {
    fn first_calls(&self) -> Vec<Call> {
        within(&self.calls, if self.may_spin { GLANCE } else { TIME_LIMIT })
    }

    fn filetest(&self, target: &Target, run_line: &str) -> String {
        let helpers: String = self.functions[1..].iter().map(|function| format!("\n{}", print(function))).collect();
        let text = format!("{}\n{}{run_line}\n{helpers}", target.header, print(&self.functions[0]));
        // Cranelift leaves a wide margin for source locations.
        text.replace(&" ".repeat(31), "     ")
    }
}

/// A program, and what the optimizer has made of it.
pub(in crate::filetest) struct Case {
    program: Program,
    /// An error is a failure that shows without running anything.
    optimized: Result<Vec<Function>, String>,
    pub report: Report,
}

impl Case {
    pub fn new(program: Program, optimizer: &Optimizer, target: &Target, mut options: Options) -> Case {
        // The threads share out cases, not the functions of one case.
        options.jobs = 1;
        let (mut functions, mut report) = (program.functions.clone(), Report::default());
        let optimized = optimize_functions(&knowing_the_table(optimizer), &mut functions, &*target.isa, options)
            .map(|reports| reports.iter().for_each(|part| report.merge(part)))
            .map_err(|error| error.to_string())
            .and_then(|()| {
                program.functions.iter().zip(&functions).try_for_each(|(old, new)| check_structure(old, new))
            })
            .map(|()| functions);
        Case { program, optimized, report }
    }

    /// Whether the optimizer has done anything that could be wrong.
    fn is_changed(&self) -> bool {
        self.optimized.as_ref() != Ok(&self.program.functions)
    }

    /// Whether a rule has made a rewrite, or has failed on the way to one.
    #[cfg(feature = "prove")]
    pub fn has_fired(&self) -> bool {
        self.report.total() > 0 || self.optimized.is_err()
    }

    /// Checks what needs no run: that the output can be read again, and compiles for `target` if the input does.
    pub fn check_output(&self, target: &Target, options: Options) -> Outcome {
        let checked = self.optimized.as_ref().map_err(String::clone).and_then(|optimized| {
            optimized.iter().try_for_each(check_round_trip)?;
            check_compiles(&self.program.functions, optimized, &*target.isa, options)
        });
        checked.map_or_else(|cause| self.fails(target, "", cause), |()| Outcome::Agrees)
    }

    fn fails(&self, target: &Target, run_line: &str, difference: String) -> Outcome {
        Outcome::Fails(Counterexample { filetest: self.program.filetest(target, run_line), difference })
    }
}

pub(in crate::filetest) enum Outcome {
    Agrees,
    /// The optimized code is wrong only at `opt_level=speed`, where stock Cranelift gets the original wrong too.
    StockIsWrong,
    Fails(Counterexample),
}

/// What may be taken for granted about the programs and the rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::filetest) enum Inputs {
    /// Every program compiles and keeps its promises, and the rules should emit only what the back end has.
    Careful,
    /// A call that crashes in the original, and code that the back end lacks, show nothing.
    Wild,
}

pub(in crate::filetest) struct Tester {
    pub target: Target,
    inputs: Inputs,
    compiler: Compiler,
}

impl Tester {
    pub fn new(target: Target, inputs: Inputs) -> Result<Tester> {
        let mut compiler = Compiler::new(&*target.isa).map_err(Error::msg)?;
        compiler.data.push(table());
        Ok(Tester { compiler, target, inputs })
    }

    /// The outcome of each case, up to the first that fails.
    pub fn judge_all(&mut self, cases: &[Case]) -> Result<Vec<Outcome>> {
        let calls: Vec<_> = cases.iter().map(|case| case.program.first_calls()).collect();
        let trials = cases.iter().zip(&calls).filter(|(case, _)| case.is_changed()).filter_map(|(case, calls)| {
            let (original, optimized) = (&case.program.functions, case.optimized.as_ref().ok()?);
            Some(Trial { original, optimized, calls, checks_stock: false })
        });
        let runs = compare_together(&mut self.compiler, &trials.collect::<Vec<_>>()).map_err(Error::msg)?;
        let (mut runs, mut outcomes) = (runs.into_iter(), Vec::new());
        for case in cases {
            let is_clear = !case.is_changed()
                || case.optimized.is_ok()
                    && matches!(runs.next(), Some(Ok(runs)) if !runs.iter().any(|run| self.is_suspect(case, run)));
            outcomes.push(if is_clear { Outcome::Agrees } else { self.judge(case)? });
            if matches!(outcomes.last(), Some(Outcome::Fails(_))) {
                break;
            }
        }
        Ok(outcomes)
    }

    fn is_suspect(&self, case: &Case, run: &Compared) -> bool {
        match is_well_behaved(&case.program, run) {
            true => run.difference().is_some() || trap_has_moved(run),
            false => self.inputs == Inputs::Careful,
        }
    }

    pub fn judge(&mut self, case: &Case) -> Result<Outcome> {
        let program = &case.program;
        let optimized = match &case.optimized {
            Ok(_) if !case.is_changed() => return Ok(Outcome::Agrees),
            Ok(optimized) => optimized,
            Err(cause) => return Ok(case.fails(&self.target, "", cause.clone())),
        };
        let try_calls = |tester: &mut Tester, calls: &[Call]| match compare(
            &mut tester.compiler,
            &program.functions,
            optimized,
            calls,
        ) {
            Ok(runs) => Ok(ControlFlow::Continue(runs)),
            Err(_) if tester.inputs == Inputs::Wild => Ok(ControlFlow::Break(Outcome::Agrees)),
            Err(Obstacle::Optimized(cause)) => Ok(ControlFlow::Break(case.fails(&tester.target, "", cause))),
            Err(Obstacle::Original(cause)) => bail!("{cause}\n{}", program.filetest(&tester.target, "")),
        };
        let glances = match try_calls(self, &within(&program.calls, GLANCE))? {
            ControlFlow::Continue(runs) => runs,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let has_ended = |index: usize| glances[index].observations().all(|seen| seen.ending != Ending::Endless);
        for suspect in 0..glances.len() {
            if !self.is_suspect(case, &glances[suspect]) {
                continue;
            }
            // Patience is dear, so only one call that may not end gets any at a time.
            let kept = (0..glances.len()).filter(|index| *index == suspect || has_ended(*index));
            let calls = within(kept.map(|index| &program.calls[index]), TIME_LIMIT);
            let outcome = match try_calls(self, &calls)? {
                ControlFlow::Continue(runs) => self.blame(case, &calls, &runs)?,
                ControlFlow::Break(outcome) => outcome,
            };
            if !matches!(outcome, Outcome::Agrees) {
                return Ok(outcome);
            }
        }
        Ok(Outcome::Agrees)
    }

    fn blame(&mut self, case: &Case, calls: &[Call], runs: &[Compared]) -> Result<Outcome> {
        let (original, mut outcome) = (&case.program.functions, Outcome::Agrees);
        let stock_is_wrong =
            runs.iter().any(|run| is_well_behaved(&case.program, run) && run.stock_difference().is_some());
        for (call, run) in calls.iter().zip(runs) {
            if !self.is_suspect(case, run) {
                continue;
            }
            let run_line = expecting(original, call, &run.reference.ending).to_string();
            if !is_well_behaved(&case.program, run) {
                let program = case.program.filetest(&self.target, &run_line);
                bail!("the generator made a program that {}:\n{program}", run.reference.ending);
            }
            if run.differs_only_at_speed() && stock_is_wrong {
                outcome = Outcome::StockIsWrong;
            } else if let Some(mut difference) =
                run.difference().or_else(|| misplaced_trap(&mut self.compiler, original, call, run))
            {
                if run.differs_only_at_speed() {
                    difference += "; either a flag now promises too much, or the new code leads Cranelift into a bug";
                }
                let difference = format!("{}: {difference}", spell_call(original, call));
                return Ok(case.fails(&self.target, &run_line, difference));
            }
        }
        Ok(outcome)
    }
}

fn within<'a>(calls: impl IntoIterator<Item = &'a Call>, time_limit: Duration) -> Vec<Call> {
    calls.into_iter().map(|call| Call { time_limit, ..call.clone() }).collect()
}

fn is_well_behaved(program: &Program, run: &Compared) -> bool {
    match run.reference.ending {
        Ending::Returned(_) | Ending::Trapped(_) => true,
        Ending::Endless => program.may_spin,
        Ending::Crashed(_) => false,
    }
}
