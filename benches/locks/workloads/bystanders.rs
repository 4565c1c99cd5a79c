//! Threads that have read locks of their own, and now sleep.

use std::sync::Barrier;
use std::thread;

use super::drive::spawn_small;
use crate::lock::Lock;
use crate::sample::Sample;

/// Enough for an adaptive lock to give its reader whatever it keeps for each thread.
const READS: usize = 2000;

/// Makes `run` beside `count` of them.
pub(super) fn beside<L: Lock>(count: usize, run: impl FnOnce() -> Sample) -> Sample {
    let (has_read, done) = (Barrier::new(2), Barrier::new(count + 1));
    let bystander = || {
        let lock = L::place(());
        (0..READS).for_each(|_| L::read(&lock, |()| ()));
        has_read.wait();
        done.wait();
    };
    thread::scope(|scope| {
        for _ in 0..count {
            spawn_small(scope, bystander);
            has_read.wait();
        }
        let sample = run();
        done.wait();
        sample
    })
}
