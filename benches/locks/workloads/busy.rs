//! Threads that compute without a pause, and use no lock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::effort::Effort;
use crate::sample::Sample;

const THREADS: usize = 4;

pub(super) fn compute_until(done: &AtomicBool) {
    let mut effort = Effort::of(Duration::from_micros(10));
    while !done.load(Relaxed) {
        effort.spend();
    }
}

/// Makes `run` beside [`THREADS`] of them.
pub(super) fn beside(run: impl FnOnce() -> Sample) -> Sample {
    let done = CachePadded::new(AtomicBool::new(false));
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| compute_until(&done));
        }
        let sample = run();
        done.store(true, Relaxed);
        sample
    })
}
