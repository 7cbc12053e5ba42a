//! Checks an optimizer by running the code that it produces.
//!
//! Every check rests on one comparison. The original functions, compiled at `opt_level=none`, are the reference.
//! The optimized functions, compiled at `none` and at `speed`, must give the same results, make the same calls,
//! trap with the same code and leave the same memory. Running code needs Linux on x86-64 or aarch64.

mod backends;
mod bench;
mod clif_file;
mod comparison;
mod counterexample;
mod data;
mod directive;
mod fuzz;
#[cfg(feature = "prove")]
mod fuzz_rules;
mod input;
mod jit;
mod limits;
mod optimize;
mod panics;
mod print;
#[cfg(feature = "prove")]
mod refute;
mod run_line;
mod runner;
mod selection;
#[cfg(feature = "prove")]
mod sketch;
mod threads;
mod trap_location;

pub use counterexample::{Counterexample, find_counterexample};
pub use fuzz::{Findings, fuzz};
#[cfg(test)]
pub(crate) use fuzz::{random_program, target::knowing_the_table};
#[cfg(feature = "prove")]
pub use fuzz_rules::{RuleFault, RuleFindings, fuzz_rules};
pub use optimize::Options;
#[cfg(feature = "prove")]
pub use refute::refute;
pub use runner::{Verdict, run_filetest};
#[doc(hidden)]
pub use {
    bench::{Measurement, Pair, bench},
    clif_file::ClifFile,
    directive::{preset_named, volatile_named},
    input::{clif_files, read_rules, read_text, write_whole},
    optimize::{optimize_functions, optimize_together},
};
