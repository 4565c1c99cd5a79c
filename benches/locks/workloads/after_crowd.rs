//! One thread's rate on a lock that thousands of other threads have read once, and its rate before.
//!
//! The same thread makes both measurements, since a new one could inherit the record of one that has
//! exited. It is always one thread, whatever the case says.

use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::drive::{rounds, spawn_small};
use super::mix::Mix;
use crate::case::Case;
use crate::lock::{Lock, enter};
use crate::sample::{Metric, Sample, micros};
use crate::window::warm_up;

const CROWD: usize = 10_000;
/// Acquisitions between two readings of the clock.
const BATCH: usize = 4096;
/// Reads that bring an adaptive lock to its fastest reads, in which the crowd leaves most behind.
const SPELL: usize = 100_000;

/// What each thread of the crowd does once they have all read.
#[derive(Clone, Copy)]
pub(super) enum Fate {
    Exits,
    Sleeps,
}

pub(super) fn run<L: Lock>(fate: Fate, case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let warm_rate = || {
        rate::<L>(lock, case, warm_up(window));
        rate::<L>(lock, case, window)
    };
    let (has_read, reads) = mpsc::channel();
    let dismissal = Barrier::new(CROWD + 1);
    let visitor = || {
        L::read(lock, |()| ());
        has_read.send(()).unwrap();
        dismissal.wait();
    };

    let before = warm_rate();
    (0..SPELL).for_each(|_| L::read(lock, |()| ()));
    let after = thread::scope(|scope| {
        let crowd: Vec<_> = (0..CROWD).map(|_| spawn_small(scope, visitor)).collect();
        reads.iter().take(CROWD).for_each(drop);
        let dismiss = || {
            dismissal.wait();
            // Unlike the end of a scope, this waits for each thread's destructors.
            crowd.into_iter().for_each(|thread| thread.join().unwrap());
        };
        match fate {
            Fate::Exits => {
                dismiss();
                warm_rate()
            }
            Fate::Sleeps => {
                let after = warm_rate();
                dismiss();
                after
            }
        }
    });
    Sample(vec![
        (Metric::THROUGHPUT, after),
        (Metric::KEPT, after / before),
    ])
}

/// Million acquisitions a second, by the calling thread. Out of line, so that both rates are of the
/// very same code.
#[inline(never)]
fn rate<L: Lock>(lock: &L::Of<()>, case: Case, window: Duration) -> f64 {
    let (mix, mut rng) = (Mix::new(case.reads), Rng::with_seed(0));
    let start = Instant::now();
    let batches = rounds(window, || {
        for _ in 0..BATCH {
            enter::<L, _>(lock, mix.next_is_read(&mut rng), || ());
        }
    });
    (batches.len() * BATCH) as f64 / micros(start.elapsed())
}
