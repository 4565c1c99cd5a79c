//! Rounds in which every thread arrives at a held lock, waits out the hold and passes through.

use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::drive::{beside, rounds};
use crate::case::Case;
use crate::lock::Lock;

/// In each round this thread takes the write lock, lets the case's threads call `pass`, and calls
/// `hold` before it releases. Between rounds they sleep, so none starts or exits during one.
///
/// Returns what each thread's `pass` gave in each round, and the time that the rounds took.
pub(super) fn run<L: Lock, R: Send>(
    case: Case,
    window: Duration,
    hold: impl Fn(),
    pass: impl Fn(&L::Of<()>) -> R + Sync,
) -> (Vec<Vec<R>>, Duration) {
    let lock = L::place(());
    // It orders the accesses to `done`.
    let barrier = Barrier::new(case.threads.get() + 1);
    let done = AtomicBool::new(false);

    let waiter = || {
        let mut results = Vec::new();
        barrier.wait();
        loop {
            barrier.wait();
            if done.load(Relaxed) {
                return results;
            }
            results.push(pass(&lock));
            barrier.wait();
        }
    };
    beside(case, waiter, || {
        barrier.wait();
        let start = Instant::now();
        rounds(window, || {
            L::write(&lock, |()| {
                barrier.wait();
                hold();
            });
            barrier.wait();
        });
        let elapsed = start.elapsed();
        done.store(true, Relaxed);
        barrier.wait();
        elapsed
    })
}
