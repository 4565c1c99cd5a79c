//! Threads and rounds, for the workloads that keep their own time.

use std::thread::{self, Scope, ScopedJoinHandle};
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

/// Starts a thread with a small stack, so that thousands fit.
pub(super) fn spawn_small<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> ScopedJoinHandle<'scope, ()> {
    const STACK_BYTES: usize = 128 << 10;
    let builder = thread::Builder::new().stack_size(STACK_BYTES);
    let started = builder.spawn_scoped(scope, work);
    started.expect("cannot start a thread")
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
