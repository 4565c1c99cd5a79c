//! Threads and rounds, for the workloads that keep their own time.

use std::thread;
use std::time::{Duration, Instant};

use crate::case::Case;

/// Runs `work` on each of the case's threads, and `lead` on this one. Returns what each made.
pub(super) fn beside<W: Send, R>(
    case: Case,
    work: impl Fn() -> W + Sync,
    lead: impl FnOnce() -> R,
) -> (Vec<W>, R) {
    thread::scope(|scope| {
        let workers: Vec<_> = (0..case.threads.get())
            .map(|_| scope.spawn(&work))
            .collect();
        let led = lead();
        (
            workers.into_iter().map(|w| w.join().unwrap()).collect(),
            led,
        )
    })
}

/// Repeats `round`, at least once, until `window` has passed.
pub(super) fn rounds<R>(window: Duration, mut round: impl FnMut() -> R) -> Vec<R> {
    let start = Instant::now();
    let mut results = vec![round()];
    while start.elapsed() < window {
        results.push(round());
    }
    results
}
