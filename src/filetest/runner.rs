//! Runs one filetest.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use filecheck::{CheckerBuilder, NO_VARIABLES};

use super::backends::check_compiles;
use super::clif_file::{ClifFile, NoBackend};
use super::comparison::{Obstacle, compare};
use super::directive::{Directive, Topic};
use super::jit::Compiler;
use super::optimize::{Options, optimize_functions};
use super::print::{check_round_trip, print};
use super::run_line::{RunLine, run_lines, spell_call};
use super::selection::select_rules;
use super::trap_location::misplaced_trap;
use crate::syntax::nearest;
use crate::{Builder, Optimizer, Report};

/// How a filetest went.
#[derive(Debug)]
pub enum Verdict {
    /// Everything that the file asks for holds.
    #[non_exhaustive]
    Passed {
        /// What fired, over all functions.
        report: Report,
        /// For each run line, the call and how both versions ended.
        runs: Vec<String>,
        /// The run lines on which stock Cranelift at `opt_level=speed` gets the original wrong.
        stock_faults: Vec<String>,
    },
    /// The file, line and cause of the first failure.
    Failed(String),
    /// Why this host or stock Cranelift cannot run the file.
    Skipped(String),
}

/// Runs the filetest at `path` with the rules of `builder`, as the file's header adjusts them.
pub fn run_filetest(path: &Path, builder: &Builder, options: Options) -> Verdict {
    check_file(path, builder, options).unwrap_or_else(|error| match error.downcast_ref::<NoBackend>() {
        Some(reason) => Verdict::Skipped(reason.to_string()),
        None => Verdict::Failed(format!("{error:#}")),
    })
}

fn check_file(path: &Path, builder: &Builder, mut options: Options) -> Result<Verdict> {
    let file = ClifFile::read(path)?;
    check_layout(&file)?;
    let optimizer = select_rules(&file, path, builder.clone(), &mut options)?;
    let lines = if file.has_command("run") || file.commands.is_empty() { run_lines(&file)? } else { Vec::new() };

    let (mut report, mut runs, mut stock_faults, mut obstacle) = (Report::default(), Vec::new(), Vec::new(), None);
    for (index, isa) in file.targets.iter().enumerate() {
        // A file may name targets that some of its functions are not valid for, if only `test run` reads them.
        if index > 0
            && file.functions.iter().any(|function| cranelift_codegen::verify_function(function, &**isa).is_err())
        {
            continue;
        }
        let mut optimized = file.functions.clone();
        let reports = optimize_functions(&optimizer, &mut optimized, &**isa, options)
            .map_err(|error| anyhow!("{}: {error}", file.name))?;
        if index == 0 {
            for (function, function_report) in reports.iter().enumerate() {
                check_firing(&file, function, &optimizer, function_report, &optimized[function])?;
                check_text(&file, function, &optimized[function])?;
                check_round_trip(&optimized[function]).map_err(|cause| file.error_at(file.lines[function], cause))?;
                report.merge(function_report);
            }
        }
        if !lines.is_empty() {
            match check_runs(&file, &lines, &optimized, &**isa)? {
                Ok(seen) => {
                    Seen { runs, stock_faults } = seen;
                    continue;
                }
                Err(reason) => obstacle = obstacle.or(Some(reason)),
            }
        }
        check_compiles(&file.functions, &optimized, &**isa, options)
            .map_err(|cause| anyhow!("{}: {cause}", file.name))?;
    }
    Ok(match obstacle {
        Some(reason) if runs.is_empty() => Verdict::Skipped(format!("{}: {reason}", file.name)),
        _ => Verdict::Passed { report, runs, stock_faults },
    })
}

/// Refuses directives that stand where they would check nothing.
fn check_layout(file: &ClifFile) -> Result<()> {
    if file.functions.is_empty() {
        bail!("{}: there is no function in this file", file.name);
    }
    let in_header = file.header_directives.iter().filter(|found| matches!(found.topic, Topic::Firing | Topic::Run));
    let in_functions = file.directives.iter().flatten().filter(|found| found.topic == Topic::Selection);
    if let Some(found) = in_header.chain(in_functions).next() {
        let place = if found.topic == Topic::Selection { "before the first function" } else { "after its function" };
        return Err(file.error_at(found.line, format!("`; {}:` belongs {place}", found.keyword)));
    }
    // Cranelift's other commands give these directives a meaning of their own.
    if !file.commands.iter().all(|command| command == "run" || command == "rules") {
        return Ok(());
    }
    for found in file.directives.iter().flatten() {
        let needed = match found.topic {
            Topic::Text => "rules",
            Topic::Run if !file.commands.is_empty() => "run",
            _ => continue,
        };
        if !file.has_command(needed) {
            return Err(
                file.error_at(found.line, format!("`; {}:` needs `test {needed}` in the header", found.keyword))
            );
        }
    }
    Ok(())
}

fn check_firing(
    file: &ClifFile,
    index: usize,
    optimizer: &Optimizer,
    report: &Report,
    result: &Function,
) -> Result<()> {
    for directive in file.directives[index].iter().filter(|directive| directive.topic == Topic::Firing) {
        let fail = |cause: String| Err(file.error_at(directive.line, cause));
        let rules = optimizer.rules();
        if directive.names().next().is_none() {
            return fail(format!("`; {}:` names no rule", directive.keyword));
        }
        for name in directive.names() {
            let Some(rule) = rules.iter().find(|rule| rule.name == name) else {
                let near = nearest(name, rules.iter().map(|rule| rule.name.as_str()));
                let help = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
                return fail(format!("there is no rule `{name}`{help}"));
            };
            if !rule.enabled {
                return fail(format!("the rule `{name}` is not enabled; add `; enable: {name}` to the header"));
            }
            let fired = report.count(name) > 0;
            if fired != (directive.keyword == "fires") {
                let verb = if fired { "fired" } else { "did not fire" };
                let all: Vec<_> = report.fired().map(|(rule, _)| rule).collect();
                return fail(format!("`{name}` {verb} in {}\nfired: [{}]\n{result}", result.name, all.join(", ")));
            }
        }
    }
    Ok(())
}

fn check_text(file: &ClifFile, index: usize, optimized: &Function) -> Result<()> {
    let is_check = |directive: &&Directive| directive.topic == Topic::Text;
    let checks: Vec<_> = file.header_directives.iter().chain(&file.directives[index]).filter(is_check).collect();
    if !file.has_command("rules") || checks.is_empty() {
        return Ok(());
    }
    let mut builder = CheckerBuilder::new();
    for check in checks {
        if !builder.directive(&check.to_string()).map_err(|error| file.error_at(check.line, error))? {
            return Err(file.error_at(check.line, format!("`; {}:` has no pattern", check.keyword)));
        }
    }
    let line = file.lines[index];
    match builder.finish().explain(&print(optimized), NO_VARIABLES).map_err(|error| file.error_at(line, error))? {
        (true, _) => Ok(()),
        (false, why) => Err(file.error_at(line, format!("the optimized {} fails its checks:\n{why}", optimized.name))),
    }
}

/// The fields of [`Verdict::Passed`] that come from running.
struct Seen {
    runs: Vec<String>,
    stock_faults: Vec<String>,
}

/// Describes each run, or gives the reason why nothing can run for `isa`.
fn check_runs(
    file: &ClifFile,
    lines: &[RunLine],
    optimized: &[Function],
    isa: &dyn TargetIsa,
) -> Result<Result<Seen, String>> {
    let calls: Vec<_> = lines.iter().map(|line| line.call.clone()).collect();
    let mut compiler = match Compiler::new(isa) {
        Ok(compiler) => compiler,
        Err(reason) => return Ok(Err(reason)),
    };
    compiler.data = file.data()?;
    let compared = match compare(&mut compiler, &file.functions, optimized, &calls) {
        Ok(compared) => compared,
        Err(Obstacle::Original(reason)) => return Ok(Err(reason)),
        Err(Obstacle::Optimized(cause)) => bail!("{}: {cause}", file.name),
    };
    let stock_errs_in = |function: usize| {
        calls.iter().zip(&compared).any(|(call, run)| call.function == function && run.stock_difference().is_some())
    };
    let mut seen = Seen { runs: Vec::new(), stock_faults: Vec::new() };
    for (RunLine { line, call, expectation }, run) in lines.iter().zip(&compared) {
        let (spelled, ending) = (spell_call(&file.functions, call), &run.reference.ending);
        let at_line = |cause: String| file.error_at(*line, format!("{spelled}: {cause}"));
        if !expectation.is_met_by(ending) {
            return Err(at_line(format!("the original {ending}, but the line says it {expectation}")));
        }
        let is_excused = run.differs_only_at_speed() && stock_errs_in(call.function);
        let difference = run.difference().filter(|_| !is_excused);
        if let Some(difference) = difference.or_else(|| misplaced_trap(&mut compiler, &file.functions, call, run)) {
            let stock = run.stock_difference().map(|fault| format!("\nalso, {fault}")).unwrap_or_default();
            return Err(at_line(format!("{difference}{stock}\n{}", print(&optimized[call.function]))));
        }
        seen.stock_faults.extend(run.stock_difference().map(|fault| at_line(fault).to_string()));
        seen.runs.push(format!("{spelled} {ending}"));
    }
    Ok(Ok(seen))
}
