//! Spreads jobs over the processor's cores, and gives their results in the order of the jobs.

use std::collections::VecDeque;
use std::num::NonZero;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::{panic, vec};

/// Each has a solver of its own, which can take much memory.
const MOST_WORKERS: usize = 8;
/// Terms are walked by recursion.
const STACK_BYTES: usize = 64 << 20;

/// The jobs that no worker has taken, each with the way to hand in its result.
pub(super) struct Queue<J, R>(Mutex<VecDeque<(J, Sender<R>)>>);

impl<J, R> Queue<J, R> {
    fn take(&self) -> Option<(J, Sender<R>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).pop_front()
    }

    /// Does jobs until there are none.
    pub fn serve(&self, mut work: impl FnMut(J) -> R) {
        while let Some((job, result)) = self.take() {
            // This fails only if nobody wants the result any more.
            let _ = result.send(work(job));
        }
    }
}

pub(super) struct Results<J, R> {
    queue: Arc<Queue<J, R>>,
    awaited: vec::IntoIter<Receiver<R>>,
    workers: Vec<JoinHandle<()>>,
}

/// Runs `worker` on several threads. It must [`Queue::serve`].
pub(super) fn in_order<J: Send + 'static, R: Send + 'static>(
    jobs: Vec<J>,
    worker: impl Fn(&Queue<J, R>) + Send + Sync + 'static,
) -> Results<J, R> {
    let count = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_WORKERS).min(jobs.len());
    let (senders, awaited): (Vec<_>, Vec<_>) = jobs.iter().map(|_| mpsc::channel()).unzip();
    let (queue, worker) = (Arc::new(Queue(Mutex::new(jobs.into_iter().zip(senders).collect()))), Arc::new(worker));
    let spawn = |_| {
        let (queue, worker) = (queue.clone(), worker.clone());
        thread::Builder::new().stack_size(STACK_BYTES).spawn(move || worker(&queue)).ok()
    };
    let workers: Vec<_> = (0..count).map_while(spawn).collect();
    if workers.is_empty() {
        worker(&queue);
    }
    Results { queue, awaited: awaited.into_iter(), workers }
}

impl<J, R> Results<J, R> {
    /// Drops the jobs that have not started and waits for the rest. Gives a worker's panic, if there was one.
    fn stop(&mut self) -> thread::Result<()> {
        while self.queue.take().is_some() {}
        self.workers.drain(..).map(JoinHandle::join).fold(Ok(()), Result::and)
    }
}

impl<J, R> Iterator for Results<J, R> {
    type Item = R;

    fn next(&mut self) -> Option<R> {
        match self.awaited.next()?.recv() {
            Ok(result) => Some(result),
            Err(_) => panic::resume_unwind(self.stop().expect_err("only a panic loses a result")),
        }
    }
}

impl<J, R> Drop for Results<J, R> {
    fn drop(&mut self) {
        // A panic has been printed, and concerns a result that nobody asked for.
        let _ = self.stop();
    }
}
