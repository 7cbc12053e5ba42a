//! `clif-rules opt`

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clif_rules::Report;
use clif_rules::filetest::{ClifFile, optimize_functions, optimize_together, write_whole};

use crate::exports::Exports;
use crate::selection::{Selection, threads};
use crate::stats::{Size, Stats};

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to optimize, or `-` for standard input
    #[arg(value_name = "IN.clif")]
    input: PathBuf,
    /// Where to write the result [default: standard output]
    #[arg(short, long, value_name = "OUT.clif")]
    output: Option<PathBuf>,
    /// Optimize this many functions at once [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Show on standard error what fired and where the time went
    #[arg(long)]
    stats: bool,
    /// Give the statistics as JSON; with -o, on standard output
    #[arg(long, requires = "stats")]
    json: bool,
    #[command(flatten)]
    exports: Exports,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let optimizer = arguments.selection.builder()?.timed(arguments.stats).build()?;
    let mut file = ClifFile::read(&arguments.input)?;
    let optimizer = file.inform(&optimizer)?;
    let jobs = threads(arguments.jobs);
    let (isa, before) = (file.isa(), Size::of(&file.functions));
    let options = arguments.selection.options(jobs);
    let mut reports = if options.inline {
        let promises = arguments.exports.options(&file.functions)?.threads(jobs);
        optimize_together(&optimizer, &mut file.functions, &*isa, &promises)?
    } else {
        optimize_functions(&optimizer, &mut file.functions, &*isa, options)?
    };
    file.retain(|index| !reports[index].is_unused());
    // The reports of the functions that are left come first, in the same order.
    reports.sort_by_key(Report::is_unused);

    let output = arguments.output.as_deref().filter(|path| *path != Path::new("-"));
    match output {
        Some(path) => write_whole(path, &file.to_text())?,
        None => io::stdout().write_all(file.to_text().as_bytes())?,
    }
    let stats = Stats::new(before, &file.functions, &reports);
    match (arguments.json, output) {
        (true, Some(_)) => writeln!(io::stdout(), "{:#}", stats.to_json())?,
        (true, None) => writeln!(io::stderr(), "{:#}", stats.to_json())?,
        (false, _) => {
            stats.write_warnings(&mut io::stderr())?;
            if arguments.stats {
                stats.write_table(&mut io::stderr())?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
