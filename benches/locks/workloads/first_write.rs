//! The first write after a read-only spell, from the call until the lock is released.
//!
//! The readers never pause. With as many of them as cores, the writer displaces one, which may be
//! inside the lock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::drive::{beside, rounds};
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::{Metric, Sample, micros};

/// Long enough for an adaptive lock to settle on its fastest reads.
const SPELL: Duration = Duration::from_millis(20);

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let lock = L::place(());
    let done = CachePadded::new(AtomicBool::new(false));
    let reader = || {
        while !done.load(Relaxed) {
            L::read(&lock, |()| ());
        }
    };
    let (_, writes) = beside(case, reader, || {
        // A thread's first acquisition may register it, which is not the cost in question.
        L::write(&lock, |()| ());
        let writes = rounds(window, || {
            thread::sleep(SPELL);
            let start = Instant::now();
            L::write(&lock, |()| ());
            micros(start.elapsed())
        });
        done.store(true, Relaxed);
        writes
    });
    Sample::median_of(Metric::FIRST_WRITE, writes)
}
