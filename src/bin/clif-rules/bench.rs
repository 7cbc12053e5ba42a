//! `clif-rules bench`

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clif_rules::filetest::{Measurement, bench, clif_files};

use crate::selection::Selection;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files whose `; run:` lines are the workload, or folders to search for them
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// How often to time each version
    #[arg(long, value_name = "N", default_value = "15")]
    rounds: NonZeroUsize,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let optimizer = arguments.selection.builder()?.build()?;
    let options = arguments.selection.options(1);
    let files = clif_files(&arguments.paths)?;
    let names: Vec<_> = files.iter().map(|path| path.file_stem().unwrap_or_default().to_string_lossy()).collect();
    let width = names.iter().map(|name| name.len()).max().unwrap_or(0);
    let mut out = io::stdout().lock();
    let mut speedups = Vec::new();
    for (path, name) in files.iter().zip(names) {
        let Measurement { rounds, code_bytes, compile_time, .. } =
            bench(path, &optimizer, options, arguments.rounds.get())?;
        if speedups.is_empty() {
            writeln!(out, "stock Cranelift at opt_level=speed -> with the rules; medians of {} rounds", rounds.len())?;
            writeln!(
                out,
                "{:width$}  speed-up  {:11}  {:20}  {:14}  compile time",
                "", "quartiles", "run time", "code bytes"
            )?;
        }
        let [low, speedup, high] = quartiles(rounds.iter().map(|round| round.original / round.optimized));
        let original = quartiles(rounds.iter().map(|round| round.original))[1];
        let optimized = quartiles(rounds.iter().map(|round| round.optimized))[1];
        let spread = format!("{low:.2}-{high:.2}");
        let run = format!("{:.1?} -> {:.1?}", Duration::from_secs_f64(original), Duration::from_secs_f64(optimized));
        let code = format!("{} -> {}", code_bytes.original, code_bytes.optimized);
        let compile = format!("{:.1?} -> {:.1?}", compile_time.original, compile_time.optimized);
        writeln!(out, "{name:width$}  {speedup:7.2}x  {spread:11}  {run:20}  {code:14}  {compile}")?;
        speedups.push(speedup);
    }
    if speedups.len() > 1 {
        let mean = (speedups.iter().map(|speedup| speedup.ln()).sum::<f64>() / speedups.len() as f64).exp();
        writeln!(out, "geometric mean of {} files: {mean:.2}x", speedups.len())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn quartiles(samples: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut samples: Vec<f64> = samples.collect();
    samples.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| samples[samples.len() * quarter / 4])
}
