//! The cost of passing the lock down a queue of sleeping writers.
//!
//! It is the time from the release to the last writer's entry, divided by the writers. So it
//! includes waking each, and the queue shrinks from the case's length to nothing.

use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::queue;
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::{Metric, Sample, micros};

/// How long the writers get to fall asleep after the last has arrived.
const SETTLE: Duration = Duration::from_millis(30);

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let writers = case.threads.get();
    let arrived = AtomicUsize::new(0);
    let releases = Mutex::new(Vec::new());
    let hold = || {
        while arrived.load(Relaxed) < writers {
            thread::yield_now();
        }
        arrived.store(0, Relaxed);
        thread::sleep(SETTLE);
        releases.lock().unwrap().push(Instant::now());
    };
    let (entries, _) = queue::run::<L, _>(case, window, hold, |lock| {
        arrived.fetch_add(1, Relaxed);
        L::write(lock, |()| Instant::now())
    });

    let cost = |(round, release): (usize, Instant)| {
        let last = entries
            .iter()
            .map(|own| own[round])
            .fold(release, Instant::max);
        micros(last - release) / writers as f64
    };
    let releases = releases.into_inner().unwrap().into_iter();
    Sample::median_of(Metric::HANDOFF, releases.enumerate().map(cost).collect())
}
