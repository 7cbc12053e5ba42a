//! `clif-rules fuzz-rules`

use std::fs;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clif_rules::filetest::{RuleFault, fuzz_rules, read_rules, write_whole};
use clif_rules::prove::{Prover, Solver};

use crate::progress::Progress;
use crate::rule_files::default_solver;
use crate::selection::threads;

#[derive(clap::Args)]
pub struct Arguments {
    /// The same seed gives the same rules
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many different rules to prove and run
    #[arg(long, value_name = "N", default_value_t = 200)]
    rules_wanted: u64,
    /// Start from the rules of this file too
    #[arg(long, value_name = "FILE")]
    rules: Vec<PathBuf>,
    /// Write each fault into this folder, as a rule file and a filetest [default: standard output]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Do not stop at the first fault
    #[arg(long)]
    keep_going: bool,
    /// z3, cvc5, or the path of either [default: $CLIF_RULES_SOLVER, or z3]
    #[arg(long, value_name = "PROGRAM")]
    solver: Option<PathBuf>,
    /// The time that one query may take
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 500, value_parser = clap::value_parser!(u64).range(1..))]
    timeout_ms: u64,
    /// Use this many threads, each with a solver [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let added = arguments.rules.iter().map(|path| read_rules(path)).collect::<Result<Vec<_>>>()?;
    let solver = arguments.solver.clone().map_or_else(default_solver, Solver::new);
    let prover = Prover::default().solver(solver).timeout(Duration::from_millis(arguments.timeout_ms));
    if let Some(folder) = &arguments.output {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let (mut progress, mut shown, mut written) = (Progress::start("rules", arguments.rules_wanted), 0, Ok(()));
    let findings = fuzz_rules(&prover, &added, arguments.seed, threads(arguments.jobs), |findings| {
        // At once, so that a long run that is cut short has lost nothing.
        written = (1..).zip(&findings.faults).skip(shown).try_for_each(|(number, fault)| {
            let name = format!("seed{}_fault{number}", arguments.seed);
            progress.clear();
            writeln!(io::stderr(), "fault {number}, after {} rules: {}", findings.tested(), fault.cause)?;
            write_fault(fault, &name, arguments.output.as_deref())
        });
        shown = findings.faults.len();
        progress.show(findings.tested());
        let is_done = findings.tested() >= arguments.rules_wanted || shown > 0 && !arguments.keep_going;
        if is_done || written.is_err() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    written?;
    progress.clear();

    let mut out = io::stdout().lock();
    let (generated, fired, tested, programs) =
        (findings.generated, findings.fired, findings.tested(), findings.programs);
    writeln!(out, "{generated} rules generated, {fired} fired, {tested} proved and run on {programs} programs")?;
    let outcome = match findings.faults.len() {
        0 => "no mismatch".into(),
        1 => "1 fault".into(),
        count => format!("{count} faults"),
    };
    writeln!(out, "{tested} rules in {:.1} s, {outcome}", progress.seconds())?;
    Ok(if findings.faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn write_fault(fault: &RuleFault, name: &str, folder: Option<&Path>) -> Result<()> {
    let filetest = fault.filetest.as_ref().map(|filetest| format!("; rules: {name}.rules\n{filetest}"));
    let files = [("rules", Some(&fault.rules)), ("clif", filetest.as_ref())];
    for (extension, text) in files.into_iter().filter_map(|(extension, text)| Some((extension, text?))) {
        match folder.map(|folder| folder.join(format!("{name}.{extension}"))) {
            Some(path) => {
                write_whole(&path, text).and_then(|()| Ok(writeln!(io::stdout(), "wrote {}", path.display())?))?
            }
            None => writeln!(io::stdout(), "; {name}.{extension}\n{text}")?,
        }
    }
    Ok(())
}
