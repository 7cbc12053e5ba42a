//! `clif-rules test`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clif_rules::filetest::{Verdict, clif_files, run_filetest};

use crate::selection::Selection;

#[derive(clap::Args)]
pub struct Arguments {
    /// Filetests, or folders to search for .clif files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Show what fired and each run, as is done for a single file
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let builder = arguments.selection.builder()?;
    // A mistake in the flags is one error, not one for each file.
    builder.clone().build()?;
    let files = clif_files(&arguments.paths)?;
    let (mut passed, mut failed, mut skipped) = (0, 0, 0);
    let mut out = io::stdout().lock();
    for path in &files {
        match run_filetest(path, &builder, arguments.selection.options(1)) {
            Verdict::Passed { report, runs, stock_faults, .. } => {
                passed += 1;
                if arguments.verbose || files.len() == 1 {
                    let fired: Vec<_> = report.fired().map(|(rule, count)| format!("{rule} x{count}")).collect();
                    let fired = if fired.is_empty() { "nothing".into() } else { fired.join(", ") };
                    writeln!(out, "PASS {}\n  fired: {fired}", path.display())?;
                    runs.iter().try_for_each(|run| writeln!(out, "  {run}, both original and optimized"))?;
                }
                stock_faults.iter().try_for_each(|fault| writeln!(out, "NOTE {fault}"))?;
            }
            Verdict::Skipped(reason) => {
                skipped += 1;
                writeln!(out, "SKIP {reason}")?;
            }
            Verdict::Failed(cause) => {
                failed += 1;
                writeln!(out, "FAIL {}", cause.trim_end().replace('\n', "\n  "))?;
            }
        }
    }
    if skipped > 0 && passed + failed == 0 {
        writeln!(io::stderr(), "warning: every file was skipped, so nothing was run")?;
    }
    writeln!(out, "{passed} passed, {failed} failed, {skipped} skipped")?;
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
