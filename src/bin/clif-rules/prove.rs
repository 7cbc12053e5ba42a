//! `clif-rules prove`: proves rule files, and refutes wrong rules with a program.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;
use std::{fs, path};

use anyhow::{Context, Result};
use clif_rules::Rules;
use clif_rules::filetest::{Counterexample, read_rules, refute, write_whole};
use clif_rules::prove::{Finding, Prover, Solver, Verdict};
use serde_json::json;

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
    /// Write each counterexample into this folder as a filetest, and not to standard output
    #[arg(long, value_name = "DIR")]
    counterexamples: Option<PathBuf>,
    /// Print one JSON object for each rule, and one for the totals
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let files: Vec<_> = match &arguments.files[..] {
        [] => Rules::shipped().into_iter().map(|rules| (rules, None)).collect(),
        paths => paths.iter().map(|path| Ok((read_rules(path)?, Some(path.as_path())))).collect::<Result<_>>()?,
    };
    let solver = arguments.solver.clone().map_or_else(default_solver, Solver::new);
    let prover = Prover::default().solver(solver).timeout(Duration::from_secs(arguments.timeout));
    let prover = arguments.emit_smt.iter().fold(prover, Prover::emit_smt);
    let (mut out, mut verdicts) = (io::stdout().lock(), Vec::new());
    for (rules, path) in &files {
        for finding in prover.examine(rules) {
            let outcome = Outcome::of(finding?, rules, *path, arguments.counterexamples.as_deref())?;
            if arguments.json { writeln!(out, "{}", outcome.to_json()) } else { outcome.print(&mut out) }?;
            verdicts.push(outcome.finding.verdict);
        }
    }
    let count = |verdict| verdicts.iter().filter(|own| **own == verdict).count();
    let [proved, refuted, unknown] = [Verdict::Proved, Verdict::Refuted, Verdict::Unknown].map(count);
    match arguments.json {
        true => writeln!(out, "{}", json!({ "proved": proved, "refuted": refuted, "unknown": unknown }))?,
        false => writeln!(out, "{proved} proved, {refuted} refuted, {unknown} unknown")?,
    }
    Ok(if proved == verdicts.len() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

struct Outcome {
    finding: Finding,
    /// An error says why no program could be run.
    program: Result<Option<Counterexample>>,
    written: Option<PathBuf>,
}

impl Outcome {
    fn of(mut finding: Finding, rules: &Rules, path: Option<&Path>, folder: Option<&Path>) -> Result<Outcome> {
        let mut program = if finding.states().is_empty() { Ok(None) } else { refute(rules, &finding) };
        let mut written = None;
        // A false obligation may only mean a weak witness. It takes a program to show that the rule is wrong.
        if finding.verdict == Verdict::Refuted {
            finding.verdict = Verdict::Unknown;
        }
        if let Ok(Some(found)) = &mut program {
            finding.verdict = Verdict::Refuted;
            found.filetest = format!("; {}\n{}{}", found.difference, header(rules, &finding, path)?, found.filetest);
            if let Some(folder) = folder {
                fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
                write_whole(written.insert(folder.join(format!("{}.clif", finding.name))), &found.filetest)?;
            }
        }
        Ok(Outcome { finding, program, written })
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let Finding { verdict, name, elapsed, reason, .. } = &self.finding;
        write!(out, "{verdict:<8}{name:<34}{:>6.2} s", elapsed.as_secs_f64())?;
        match verdict {
            Verdict::Proved if reason.is_empty() => return writeln!(out),
            Verdict::Proved => return writeln!(out, "  {reason}"),
            _ => writeln!(out, "\n{}\n", self.finding)?,
        }
        match (&self.program, &self.written) {
            (Ok(Some(found)), Some(path)) => {
                writeln!(out, "{}\nThe program is in {}.\n", found.difference, path.display())
            }
            (Ok(Some(found)), None) => writeln!(out, "It changes what this program does:\n\n{}", found.filetest),
            (Ok(None), _) if !self.finding.states().is_empty() => {
                writeln!(
                    out,
                    "No program was found that it breaks, so its witness or guard may only be too weak to prove it.\n"
                )
            }
            (Ok(None), _) => Ok(()),
            (Err(cause), _) => writeln!(out, "No program could be tried: {cause:#}\n"),
        }
    }

    fn to_json(&self) -> serde_json::Value {
        let (finding, found) = (&self.finding, self.program.as_ref().ok().and_then(Option::as_ref));
        json!({
            "name": finding.name,
            "verdict": finding.verdict.to_string(),
            "reason": finding.reason,
            "line": finding.line,
            "seconds": finding.elapsed.as_secs_f64(),
            "queries": finding.queries,
            "states": finding.states(),
            "counterexample": found.map(|found| json!({ "difference": found.difference, "filetest": found.filetest })),
        })
    }
}

/// The directives by which a filetest runs only what failed. A fact can show through any rule of its file.
fn header(rules: &Rules, finding: &Finding, path: Option<&Path>) -> Result<String> {
    let is_rule = rules.names().any(|name| name == finding.name);
    let mut header = String::from("; preset: none\n");
    if let Some(path) = path {
        header += &format!("; rules: {}\n", path::absolute(path)?.display());
    }
    for name in rules.names() {
        match (!is_rule || name == finding.name, path) {
            (true, None) => header += &format!("; enable: {name}\n"),
            (false, Some(_)) => header += &format!("; disable: {name}\n"),
            _ => {}
        }
    }
    Ok(header)
}
