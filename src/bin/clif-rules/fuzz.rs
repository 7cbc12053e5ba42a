//! `clif-rules fuzz`

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clif_rules::Optimizer;
use clif_rules::filetest::{Findings, fuzz, write_whole};

use crate::progress::Progress;
use crate::selection::{Selection, threads};

#[derive(clap::Args)]
pub struct Arguments {
    /// The same seed gives the same programs
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many programs to try
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    cases: u64,
    /// Where to write the filetest of a failure [default: standard output]
    #[arg(short, long, value_name = "OUT.clif")]
    output: Option<PathBuf>,
    /// Try this many programs at once [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    // The fuzzer is for the rules that the prover cannot reach, too.
    let optimizer = arguments.selection.builder_without_proofs()?.build()?;
    let options = arguments.selection.options(threads(arguments.jobs));
    let mut progress = Progress::start("cases", arguments.cases);
    let findings =
        fuzz(&optimizer, arguments.seed, arguments.cases, options, |findings| progress.show(findings.cases))?;
    progress.clear();

    let mut out = io::stdout().lock();
    let Some(failure) = &findings.failure else {
        write_counts(&mut out, &optimizer, &findings)?;
        writeln!(out, "{} cases in {:.1} s, no mismatch", findings.cases, progress.seconds())?;
        return Ok(ExitCode::SUCCESS);
    };
    let filetest = format!("{}{}", arguments.selection.filetest_header()?, failure.filetest);
    writeln!(io::stderr(), "mismatch in case {} of seed {}: {}", findings.cases, arguments.seed, failure.difference)?;
    match &arguments.output {
        Some(path) => {
            write_whole(path, &filetest)?;
            writeln!(out, "to see it again: clif-rules test {}", path.display())?;
        }
        None => out.write_all(filetest.as_bytes())?,
    }
    Ok(ExitCode::FAILURE)
}

fn write_counts(out: &mut impl Write, optimizer: &Optimizer, findings: &Findings) -> io::Result<()> {
    let rules = optimizer.rules();
    let enabled = rules.iter().filter(|rule| rule.enabled).map(|rule| rule.name.as_str());
    let mut counts: Vec<_> = findings.report.fired().collect();
    counts.extend(enabled.filter(|rule| findings.report.count(rule) == 0).map(|rule| (rule, 0)));
    counts.sort_by_key(|(rule, count)| (std::cmp::Reverse(*count), *rule));
    for (rule, count) in counts {
        writeln!(out, "{count:>10}  {rule}{}", if count == 0 { "  (never fired, so not tested)" } else { "" })?;
    }
    if let Some(stop) = findings.report.stop() {
        writeln!(out, "in at least one case, {stop}")?;
    }
    if findings.inconclusive > 0 {
        writeln!(
            out,
            "in {} cases, stock Cranelift disagrees with itself: at opt_level=speed it gets the original wrong",
            findings.inconclusive
        )?;
    }
    Ok(())
}
