//! `clif-rules rules`

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clif_rules::Preset;

use crate::selection::Selection;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let rules = arguments.selection.builder_without_proofs()?.build()?.rules();
    let width = rules.iter().map(|rule| rule.name.len()).max().unwrap_or(0);
    let mut out = io::stdout().lock();
    for file in rules.chunk_by(|rule, next| rule.file == next.file) {
        writeln!(out, "{}", file[0].file)?;
        for rule in file {
            let state = if rule.enabled { "on" } else { "off" };
            let preset = match rule.preset {
                Some(Preset::Fast) => "fast",
                Some(Preset::Full) => "full",
                _ => "-",
            };
            writeln!(out, "  {:width$}  {state:3}  {preset:4}  {}", rule.name, rule.summary)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
