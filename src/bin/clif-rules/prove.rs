//! `clif-rules prove`: proves rule files, and refutes wrong rules with a program.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clif_rules::Rules;
use clif_rules::filetest::read_rules;
use clif_rules::prove::{Prover, Solver, Verdict};

use crate::rule_files::default_solver;

#[derive(clap::Args)]
pub struct Arguments {
    /// The rule files [default: the shipped rules]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// z3, cvc5, or the path of either [default: $CLIF_RULES_SOLVER, or z3]
    #[arg(long, value_name = "PROGRAM")]
    solver: Option<PathBuf>,
    /// The time that one query may take
    #[arg(long, value_name = "SECONDS", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    timeout: u64,
    /// Write each query into this folder
    #[arg(long, value_name = "DIR")]
    emit_smt: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let files = match &arguments.files[..] {
        [] => Rules::shipped(),
        paths => paths.iter().map(|path| read_rules(path)).collect::<Result<_>>()?,
    };
    let solver = arguments.solver.clone().map_or_else(default_solver, Solver::new);
    let prover = Prover::default().solver(solver).timeout(Duration::from_secs(arguments.timeout));
    let prover = arguments.emit_smt.iter().fold(prover, Prover::emit_smt);
    let (mut out, mut verdicts) = (io::stdout().lock(), Vec::new());
    for rules in &files {
        for finding in prover.examine(rules) {
            let finding = finding?;
            writeln!(out, "{:<8}{:<28}{:>7.2} s {}", finding.verdict, finding.name, finding.elapsed.as_secs_f64(), finding.queries)?;
            if finding.verdict != Verdict::Proved {
                writeln!(out, "{finding}\n")?;
            }
            verdicts.push(finding.verdict);
        }
    }
    let count = |verdict| verdicts.iter().filter(|own| **own == verdict).count();
    let [proved, refuted, unknown] = [Verdict::Proved, Verdict::Refuted, Verdict::Unknown].map(count);
    writeln!(out, "{proved} proved, {refuted} refuted, {unknown} unknown")?;
    Ok(if proved == verdicts.len() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
