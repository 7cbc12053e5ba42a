//! Runs compiled code in a child process, so that nothing it does can harm the caller.
//!
//! The child makes one call after another on a stack of its own, and sends a record of each down a pipe. A trap,
//! a fault or the timer raises a signal. The handler notes it and points the thread at the top of [`resume`], on an
//! empty stack, so no frame is ever unwound. If the child dies all the same, a new one takes the remaining jobs.
//!
//! The parent may have other threads, which may hold locks, so the child neither locks nor allocates.
#![allow(unsafe_code, reason = "calling compiled code and catching its traps takes raw pointers and signals")]

use std::io::{self, BufReader, PipeWriter, Read, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicI32, AtomicPtr, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{hint, mem, ptr, slice};

use libc::{c_int, c_void};

use super::world::{LOG_CELLS, Memory, World};
use super::{BUFFER, BUFFER_BYTES, GLANCE, Job, Record, STACK};

const START: c_int = libc::SIGUSR1;
const TIME_UP: c_int = libc::SIGVTALRM;
const GLANCE_OVER: c_int = libc::SIGALRM;
const SIGNALS: [c_int; 8] =
    [START, TIME_UP, GLANCE_OVER, libc::SIGILL, libc::SIGTRAP, libc::SIGFPE, libc::SIGSEGV, libc::SIGBUS];

/// The largest page size of the supported hosts.
const PAGE: u64 = 64 << 10;
const SIGNAL_STACK: Range<u64> = 0x18_0000_0000..0x18_0000_0000 + 4 * PAGE;
/// The exit status of a child that could not set itself up.
const NO_SETUP: c_int = 71;
/// The cells before the results in a record: signal, instruction, nanoseconds and length of the log.
const HEADER_CELLS: usize = 4;

/// Byte `n` of a fresh buffer holds `n` modulo 256.
static FRESH_BUFFER: [u8; BUFFER_BYTES] = {
    let (mut bytes, mut offset) = ([0; BUFFER_BYTES], 0);
    while offset < BUFFER_BYTES {
        bytes[offset] = offset as u8;
        offset += 1;
    }
    bytes
};

// These are set only in the child, which has one thread.
static CHILD: AtomicPtr<Child> = AtomicPtr::new(ptr::null_mut());
static SIGNAL: AtomicI32 = AtomicI32::new(0);
static CLOCK: AtomicI32 = AtomicI32::new(libc::ITIMER_VIRTUAL);
static SIGNAL_PC: AtomicU64 = AtomicU64::new(0);

struct Child<'a, 'w> {
    /// The running job, and those after it.
    jobs: &'a [Job],
    world: &'a mut World<'w>,
    results: Vec<u128>,
    message: Vec<u8>,
    pipe: PipeWriter,
}

/// Runs `jobs` in order, and gives a record for each.
pub(super) fn run(jobs: &[Job], mut world: World) -> io::Result<Vec<Record>> {
    let mut records = Vec::with_capacity(jobs.len());
    let most_results = jobs.iter().map(|job| job.result_count).max().unwrap_or(0);
    while records.len() < jobs.len() {
        let remaining = &jobs[records.len()..];
        let (reader, pipe) = io::pipe()?;
        let message = Vec::with_capacity(16 * (HEADER_CELLS + most_results + LOG_CELLS) + BUFFER_BYTES);
        let mut child = Child { jobs: remaining, world: &mut world, results: vec![0; most_results], message, pipe };
        // SAFETY: the child makes only calls that are safe after a fork, and never returns.
        let pid = match unsafe { libc::fork() } {
            -1 => return Err(io::Error::last_os_error()),
            0 => unsafe { start(&mut child) },
            pid => pid,
        };
        drop(child);
        let mut reader = BufReader::with_capacity(1 << 16, reader);
        records.extend(remaining.iter().map_while(|job| receive(&mut reader, job)));
        let status = reap(pid);
        if libc::WIFEXITED(status) && libc::WEXITSTATUS(status) == NO_SETUP {
            return Err(io::Error::other("the system refused the memory or the signals that it needs"));
        }
        if records.len() < jobs.len() {
            records.push(Record { signal: Some((libc::WTERMSIG(status), 0)), ..Record::default() });
        }
    }
    Ok(records)
}

fn receive(reader: &mut impl Read, job: &Job) -> Option<Record> {
    let mut cells = |count: usize| -> Option<Vec<u128>> {
        let mut cell = [0; 16];
        (0..count).map(|_| reader.read_exact(&mut cell).ok().map(|()| u128::from_ne_bytes(cell))).collect()
    };
    let [signal, pc, nanoseconds, log_length] = <[u128; HEADER_CELLS]>::try_from(cells(HEADER_CELLS)?).ok()?;
    let (results, log) = (cells(job.result_count)?, cells(LOG_CELLS.min(log_length as usize))?);
    let mut memory = vec![0; BUFFER_BYTES];
    reader.read_exact(&mut memory).ok()?;
    Some(Record {
        signal: (signal != 0).then_some((signal as c_int, pc as u64)),
        timed_out: matches!(signal as c_int, TIME_UP | GLANCE_OVER),
        elapsed: Duration::from_nanos(nanoseconds as u64),
        results,
        log,
        memory,
    })
}

fn reap(pid: libc::pid_t) -> c_int {
    let mut status = 0;
    // SAFETY: `pid` is our own child, and `status` outlives the call.
    while unsafe { libc::waitpid(pid, &mut status, 0) } < 0
        && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
    {}
    status
}

/// Sets the child up and starts its first job.
///
/// # Safety
///
/// Only a freshly forked process may call this, since it takes over the signals and never gives them back.
unsafe fn start(child: &mut Child) -> ! {
    CHILD.store(ptr::from_mut(child).cast(), SeqCst);
    // SAFETY: the mappings replace nothing, and all zeros is a valid `sigaction`.
    unsafe {
        let map = |range: Range<u64>| {
            let (start, bytes) =
                (ptr::without_provenance_mut(range.start as usize), (range.end - range.start) as usize);
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED_NOREPLACE;
            libc::mmap(start, bytes, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) == start
        };
        let ss_sp = ptr::without_provenance_mut(SIGNAL_STACK.start as usize);
        let signal_stack = libc::stack_t { ss_sp, ss_flags: 0, ss_size: 4 * PAGE as usize };
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = (on_signal as *const ()).expose_provenance();
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        let none_blocked = action.sa_mask;
        libc::sigfillset(&mut action.sa_mask);
        let is_ready = [BUFFER.end - PAGE..BUFFER.end, STACK, SIGNAL_STACK].into_iter().all(map)
            && libc::sigaltstack(&signal_stack, ptr::null_mut()) == 0
            && SIGNALS.iter().all(|signal| libc::sigaction(*signal, &action, ptr::null_mut()) == 0)
            && libc::sigprocmask(libc::SIG_SETMASK, &none_blocked, ptr::null_mut()) == 0;
        if is_ready {
            // The child holds both ends of the pipe, so without this it would wait for ever on a killed parent.
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
            libc::raise(START);
        }
        libc::_exit(NO_SETUP)
    }
}

extern "C" fn on_signal(signal: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    stop_timer();
    // SAFETY: with `SA_SIGINFO`, the kernel passes the registers that it restores when the handler returns.
    let registers = unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext };
    let resume = (resume as *const ()).expose_provenance() as u64;
    #[cfg(target_arch = "x86_64")]
    let pc = {
        // A function expects to find a return address on an aligned stack.
        registers.gregs[libc::REG_RSP as usize] = STACK.end as i64 - 8;
        mem::replace(&mut registers.gregs[libc::REG_RIP as usize], resume as i64) as u64
    };
    #[cfg(target_arch = "aarch64")]
    let pc = {
        registers.sp = STACK.end;
        mem::replace(&mut registers.pc, resume)
    };
    // The timer can go off together with a trap, and then the trap counts.
    if SIGNAL.compare_exchange(0, signal, SeqCst, SeqCst).is_ok() {
        SIGNAL_PC.store(pc, SeqCst);
    }
}

fn start_timer(limit: Duration) {
    // Processor time, as a rule, so that a busy machine causes no false alarm.
    CLOCK.store(if limit == GLANCE { libc::ITIMER_REAL } else { libc::ITIMER_VIRTUAL }, SeqCst);
    set_timer(limit);
}

fn stop_timer() {
    set_timer(Duration::ZERO);
}

fn set_timer(limit: Duration) {
    let it_value = libc::timeval { tv_sec: limit.as_secs() as _, tv_usec: limit.subsec_micros().into() };
    let timer = libc::itimerval { it_value, it_interval: libc::timeval { tv_sec: 0, tv_usec: 0 } };
    // SAFETY: `timer` outlives the call.
    unsafe { libc::syscall(libc::SYS_setitimer, CLOCK.load(SeqCst), &timer, ptr::null_mut::<libc::itimerval>()) };
}

/// Reports the job that a signal has ended, if any, and runs the rest.
extern "C" fn resume() -> ! {
    let child = CHILD.load(SeqCst);
    // SAFETY: `start` never returns, so `child` stays valid. No reference to it lives across compiled code, which
    // reaches it through `call_out`. The trampoline has the type that `glue::trampoline` gave it.
    unsafe {
        match SIGNAL.swap(0, SeqCst) {
            START => {}
            signal => (*child).finish_job(signal, Duration::ZERO),
        }
        while let Some(job) = (*child).jobs.first() {
            let trampoline: extern "C" fn(*const u8, *const u128, *mut u128) = mem::transmute(job.trampoline);
            (*child).world.reset();
            (*child).results.fill(0);
            let results = (*child).results.as_mut_ptr();
            ptr::copy_nonoverlapping(FRESH_BUFFER.as_ptr(), Mapped::at(BUFFER.start), BUFFER_BYTES);
            start_timer(job.time_limit);
            let start = Instant::now();
            clear_stack();
            (0..job.repeats).for_each(|_| trampoline(job.callee, job.arguments.as_ptr(), results));
            let elapsed = start.elapsed();
            stop_timer();
            (*child).finish_job(0, elapsed);
        }
        libc::_exit(0)
    }
}

/// Makes an unwritten slot read as zero, as far as it can, because that is what the optimizer picks for one.
#[inline(never)]
fn clear_stack() {
    hint::black_box(&mut [0u8; 8 << 10]);
}

impl Child<'_, '_> {
    fn finish_job(&mut self, signal: c_int, elapsed: Duration) {
        let (world, pc) = (&*self.world, SIGNAL_PC.load(SeqCst));
        let header: [u128; HEADER_CELLS] = [signal as u128, pc.into(), elapsed.as_nanos(), world.log.len() as u128];
        let results = self.results[..self.jobs[0].result_count].iter().map(|cell| world.mask_cell(*cell));
        self.message.clear();
        for cell in header.into_iter().chain(results).chain(world.log.iter().copied()) {
            self.message.extend_from_slice(&cell.to_ne_bytes());
        }
        for address in BUFFER.step_by(8) {
            self.message.extend_from_slice(&world.mask(Mapped.read(address)).to_ne_bytes());
        }
        self.jobs = if self.pipe.write_all(&self.message).is_ok() { &self.jobs[1..] } else { &[] };
    }
}

/// Where the code of every stand-in leads.
pub(super) extern "C" fn call_out(index: u64, cells: *mut u128) {
    // SAFETY: only compiled code calls this, in the child, with as many aligned cells as its stand-in needs.
    unsafe {
        let world = &mut *(*CHILD.load(SeqCst)).world;
        let cells = slice::from_raw_parts_mut(cells, world.cell_count(index as usize));
        world.call(index as usize, cells, &mut Mapped);
    }
}

/// The buffer and the stack of the child.
struct Mapped;

impl Mapped {
    fn at<T>(address: u64) -> *mut T {
        ptr::with_exposed_provenance_mut(address as usize)
    }
}

impl Memory for Mapped {
    fn read(&self, address: u64) -> u64 {
        // SAFETY: `start` has mapped every address that `Memory` allows.
        unsafe { Mapped::at::<u64>(address).read_unaligned() }
    }

    fn write(&mut self, address: u64, word: u64) {
        // SAFETY: as for `read`.
        unsafe { Mapped::at::<u64>(address).write_unaligned(word) }
    }
}
