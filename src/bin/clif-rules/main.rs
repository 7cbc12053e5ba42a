//! The `clif-rules` command.

mod bench;
mod explain;
mod exports;
mod fuzz;
mod fuzz_rules;
mod opt;
mod progress;
mod prove;
mod query;
mod rule_files;
mod rules;
mod selection;
mod stats;
mod test;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// Optimizes Cranelift IR with proved rewrite rules.
#[derive(Parser)]
#[command(name = "clif-rules", version)]
enum Command {
    /// Optimize the functions of a CLIF file
    Opt(opt::Arguments),
    /// Run filetests on the original and the optimized functions
    Test(test::Arguments),
    /// Prove rules sound, or refute them
    Prove(prove::Arguments),
    /// Hunt for miscompiles with generated programs
    Fuzz(fuzz::Arguments),
    /// Hunt for faults in the prover and the engine with generated rules
    FuzzRules(fuzz_rules::Arguments),
    /// Time the original and the optimized functions
    Bench(bench::Arguments),
    /// Show each rewrite, or why a rule does not fire or a call is not inlined
    Explain(explain::Arguments),
    /// List the nodes and substitutions that satisfy a formula
    Query(query::Arguments),
    /// List the rules
    Rules(rules::Arguments),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Opt(arguments) => opt::run(&arguments),
        Command::Test(arguments) => test::run(&arguments),
        Command::Prove(arguments) => prove::run(&arguments),
        Command::Fuzz(arguments) => fuzz::run(&arguments),
        Command::FuzzRules(arguments) => fuzz_rules::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Query(arguments) => query::run(&arguments),
        Command::Rules(arguments) => rules::run(&arguments),
    };
    outcome.unwrap_or_else(|error| {
        // The status that a shell reports for a command whose reader has left.
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            return ExitCode::from(141);
        }
        let message = format!("{error:#}");
        // Mistakes in rules come with a heading of their own.
        let heading = if message.starts_with("error") { "" } else { "error: " };
        // If standard error is closed too, the status is all that is left.
        let _ = writeln!(io::stderr(), "{heading}{message}");
        ExitCode::FAILURE
    })
}
