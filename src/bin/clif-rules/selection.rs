//! The flags that choose what the optimizer does, shared by the subcommands.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::{path, thread};

use anyhow::Result;
use clif_rules::filetest::{Options, preset_named, volatile_named};
use clif_rules::{Builder, Optimizer, Preset, Volatile};

use crate::rule_files;

#[derive(clap::Args)]
#[command(next_help_heading = "Choosing rules")]
pub struct Selection {
    /// The shipped rules to start from
    #[arg(long, value_name = "none|fast|full", default_value = "full", value_parser = preset_named)]
    preset: Preset,
    /// Add the rules of a file
    #[arg(long, value_name = "FILE")]
    rules: Vec<PathBuf>,
    /// Run added rules without proving them
    #[arg(long)]
    allow_unproved: bool,
    /// Turn a rule on
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    enable: Vec<String>,
    /// Turn a rule off
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    disable: Vec<String>,
    /// Optimize across the calls within a file, with inlining and callee summaries
    #[arg(long)]
    inline: bool,
    /// Keep loads and stores exactly as they are: all outside private slots, those of an alias region, or those at
    /// a source location
    #[arg(long, value_name = "shared|region=ID|@LOCATION", value_delimiter = ',', value_parser = spelled_volatile)]
    volatile: Vec<(String, Volatile)>,
    /// Stop after N rewrites, to bisect a miscompile
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,
}

impl Selection {
    /// The chosen rules. Added ones must be proved, unless the user has waived that.
    pub fn builder(&self) -> Result<Builder> {
        self.load(self.allow_unproved)
    }

    /// The chosen rules, for commands that only look at them or hunt for their mistakes.
    pub fn builder_without_proofs(&self) -> Result<Builder> {
        self.load(true)
    }

    fn load(&self, allow_unproved: bool) -> Result<Builder> {
        let mut builder = Optimizer::builder().preset(self.preset);
        for path in &self.rules {
            builder = rule_files::add(builder, path, allow_unproved)?;
        }
        builder = self.enable.iter().map(String::as_str).fold(builder, Builder::enable);
        builder = self.disable.iter().map(String::as_str).fold(builder, Builder::disable);
        builder = self.volatile.iter().map(|(_, accesses)| *accesses).fold(builder, Builder::volatile);
        Ok(self.fuel.into_iter().fold(builder, Builder::fuel))
    }

    /// The directives by which a filetest makes the same choice.
    pub fn filetest_header(&self) -> Result<String> {
        let mut header = format!("; preset: {:?}\n", self.preset).to_lowercase();
        for path in &self.rules {
            header += &format!("; rules: {}\n", path::absolute(path)?.display());
        }
        header.extend(self.enable.iter().map(|rule| format!("; enable: {rule}\n")));
        header.extend(self.disable.iter().map(|rule| format!("; disable: {rule}\n")));
        header.extend(self.volatile.iter().map(|(name, _)| format!("; volatile: {name}\n")));
        header.extend(self.inline.then_some("; inline: on\n"));
        Ok(header)
    }

    /// How to go over the functions of a file, with up to `jobs` threads.
    pub fn options(&self, jobs: usize) -> Options {
        let mut options = Options::default();
        // Threads would race for the fuel, and bisecting needs the same rewrites every time.
        options.jobs = if self.fuel.is_some() { 1 } else { jobs };
        options.inline = self.inline;
        options
    }
}

/// The number of threads that `--jobs` asks for.
pub fn threads(jobs: Option<NonZeroUsize>) -> usize {
    jobs.or_else(|| thread::available_parallelism().ok()).map_or(1, usize::from)
}

fn spelled_volatile(name: &str) -> Result<(String, Volatile), String> {
    Ok((name.into(), volatile_named(name)?))
}
