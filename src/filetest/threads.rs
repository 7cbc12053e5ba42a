//! Shares pieces of work among threads, and gives the results in an order that does not depend on how many there are.

use std::{iter, panic, thread};

/// The results of `work` on `pieces`, in order. Up to `jobs` are worked on at once, whenever one more is asked for.
pub(super) fn in_order<P: Send, R: Send>(
    mut pieces: impl Iterator<Item = P>,
    jobs: usize,
    work: impl Fn(P) -> R + Sync,
) -> impl Iterator<Item = R> {
    let next_results = move || {
        let (own, work) = (pieces.next()?, &work);
        Some(thread::scope(|scope| {
            let others = pieces.by_ref().take(jobs.saturating_sub(1));
            let others: Vec<_> = others.map(|piece| scope.spawn(move || work(piece))).collect();
            let joined =
                others.into_iter().map(|other| other.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
            iter::once(work(own)).chain(joined).collect::<Vec<_>>()
        }))
    };
    iter::from_fn(next_results).flatten()
}
