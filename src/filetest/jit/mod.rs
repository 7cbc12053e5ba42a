//! Compiles functions for this host, runs them where they can do no harm, and observes what they do.
//!
//! Errors here are plain text: each is the reason why some code cannot be compiled or run.

mod compiler;
mod glue;
mod image;
mod observation;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod sandbox;
mod world;

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod sandbox {
    pub(super) fn run(_: &[super::Job], _: super::World) -> std::io::Result<Vec<super::Record>> {
        Err(std::io::Error::other("catching traps needs Linux on x86-64 or aarch64"))
    }

    pub(super) extern "C" fn call_out(_: u64, _: *mut u128) {
        unreachable!("no code runs on this host")
    }
}

use std::ops::Range;
use std::time::Duration;

pub(super) use compiler::Compiler;
use cranelift_codegen::data_value::DataValue;
pub(super) use image::{Build, Image};
pub(super) use observation::{Ending, Observation, Values};
#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
use world::World;

/// The memory that run lines call `mem`. Nothing is mapped after it, so an access past its end faults.
/// Its place is fixed, so that a pointer into it is the same number in every run.
pub(super) const BUFFER: Range<u64> = 0x10_0000_f000..0x10_0001_0000;
const BUFFER_BYTES: usize = (BUFFER.end - BUFFER.start) as usize;

/// The stack that compiled code runs on, at an address that no computed value is likely to equal.
const STACK: Range<u64> = 0x23_5a00_0000..0x23_5b00_0000;

/// A time limit for a first look at a call that may never end. It is on the wall clock, since the kernel counts
/// processor time too coarsely, so a busy machine can cut short a call that would have ended.
pub(super) const GLANCE: Duration = Duration::from_micros(400);

/// A call of one function of a file.
#[derive(Clone, Debug)]
pub(super) struct Call {
    pub function: usize,
    pub arguments: Vec<DataValue>,
    /// The processor time after which the call counts as endless, or [`GLANCE`].
    pub time_limit: Duration,
    /// How often to make the call, to time it.
    pub repeats: u64,
}

impl Call {
    pub fn new(function: usize, arguments: Vec<DataValue>, time_limit: Duration) -> Call {
        Call { function, arguments, time_limit, repeats: 1 }
    }
}

/// A call, linked. Each argument and result takes one `u128`.
struct Job {
    trampoline: *const u8,
    callee: *const u8,
    arguments: Vec<u128>,
    result_count: usize,
    time_limit: Duration,
    repeats: u64,
}

/// What a job did, before it is decoded.
#[derive(Default)]
struct Record {
    /// The signal that ended the job and the address of the instruction, unless it returned.
    signal: Option<(i32, u64)>,
    timed_out: bool,
    elapsed: Duration,
    results: Vec<u128>,
    /// See [`world::World::log`].
    log: Vec<u128>,
    memory: Vec<u8>,
}
