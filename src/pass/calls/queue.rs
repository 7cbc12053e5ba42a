//! Hands jobs to threads, so that each job gets the same input however many threads there are.
//!
//! Jobs have a fixed order, and one budget to share. A job may spend what those before it leave, up to its own cap. It
//! starts once the jobs that it needs are done and that amount is certain, which is at once while the budget would
//! cover the caps of all earlier jobs that are not done.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::{panic, thread};

/// How far past the first unfinished job to look for work. It keeps the search short behind one long job.
const LOOKAHEAD: usize = 512;

pub(super) struct Job<T> {
    pub input: T,
    /// The places of the earlier jobs that must be done first.
    pub needs: Vec<usize>,
    /// The most that it may spend.
    pub cap: usize,
}

enum Status<T> {
    Waiting(Job<T>),
    Running { cap: usize },
    Done { spent: usize },
}

struct State<T> {
    jobs: Vec<Status<T>>,
    /// The first job that is not done, and what those before it have left.
    first: usize,
    budget: usize,
    /// Whether a job has panicked, so that nobody may wait for it.
    is_abandoned: bool,
}

impl<T> State<T> {
    /// The place of a job that can start, and what it may spend.
    fn ready(&self) -> Option<(usize, usize)> {
        let (mut at_least, mut at_most) = (self.budget, self.budget);
        let is_done = |&place: &usize| matches!(self.jobs[place], Status::Done { .. });
        for (place, status) in self.jobs.iter().enumerate().skip(self.first).take(LOOKAHEAD) {
            match status {
                Status::Waiting(job)
                    if at_least.min(job.cap) == at_most.min(job.cap) && job.needs.iter().all(is_done) =>
                {
                    return Some((place, at_least.min(job.cap)));
                }
                Status::Waiting(Job { cap, .. }) | Status::Running { cap } => at_least = at_least.saturating_sub(*cap),
                Status::Done { spent } => (at_least, at_most) = (at_least.saturating_sub(*spent), at_most - spent),
            }
        }
        None
    }

    fn finish(&mut self, place: usize, spent: usize) {
        self.jobs[place] = Status::Done { spent };
        while let Some(Status::Done { spent }) = self.jobs.get(self.first) {
            self.budget -= spent;
            self.first += 1;
        }
    }
}

struct Queue<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

impl<T> Queue<T> {
    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next(&self) -> Option<(usize, T, usize)> {
        let mut state = self.lock();
        while !state.is_abandoned && state.first < state.jobs.len() {
            if let Some((place, allowed)) = state.ready()
                && let Status::Waiting(job) =
                    std::mem::replace(&mut state.jobs[place], Status::Running { cap: allowed })
            {
                return Some((place, job.input, allowed));
            }
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }

    fn serve<S>(&self, scratch: &mut S, work: impl Fn(T, usize, &mut S) -> usize) {
        let _watch = Watch(self);
        while let Some((place, input, allowed)) = self.next() {
            let spent = work(input, allowed, scratch);
            self.lock().finish(place, spent);
            self.changed.notify_all();
        }
    }
}

/// Sends the other threads home if this one panics.
struct Watch<'a, T>(&'a Queue<T>);

impl<T> Drop for Watch<'_, T> {
    fn drop(&mut self) {
        self.0.lock().is_abandoned |= thread::panicking();
        self.0.changed.notify_all();
    }
}

/// Calls `work` with each job's input and what it may spend. That returns what it did spend.
pub(super) fn run<T: Send, S: Default>(
    jobs: Vec<Job<T>>,
    budget: usize,
    threads: usize,
    scratch: &mut S,
    work: impl Fn(T, usize, &mut S) -> usize + Sync,
) {
    let threads = threads.min(jobs.len());
    let state = State { jobs: jobs.into_iter().map(Status::Waiting).collect(), first: 0, budget, is_abandoned: false };
    let queue = Queue { state: Mutex::new(state), changed: Condvar::new() };
    thread::scope(|scope| {
        // If the system grants fewer threads, the others take over their share.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, || queue.serve(&mut S::default(), &work)).ok();
        let others: Vec<_> = (1..threads).map_while(spawn).collect();
        queue.serve(scratch, &work);
        for other in others {
            other.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
    });
}
