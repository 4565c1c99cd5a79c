//! Threads that have read locks of their own, and now sleep.

use std::sync::Barrier;
use std::thread;

use crate::lock::Lock;
use crate::sample::Sample;

/// Enough for an adaptive lock to give its reader whatever it keeps for each thread.
const READS: usize = 2000;
const STACK_BYTES: usize = 128 << 10;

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
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            (builder.spawn_scoped(scope, bystander)).expect("cannot start a thread");
            has_read.wait();
        }
        let sample = run();
        done.wait();
        sample
    })
}
