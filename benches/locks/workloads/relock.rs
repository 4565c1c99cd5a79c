//! A waiter behind a writer that computes under the lock for 1 ms and relocks at once.
//!
//! A wait is the number of holds that end during it, so 1 is the best possible. The writer stops
//! when the window ends: a wait of about as many holds as the window has milliseconds means that
//! the waiter was never let in.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};
use std::{hint, thread};

use super::drive::{beside, rounds};
use crate::case::{Case, Reads};
use crate::lock::{Lock, enter};
use crate::sample::{Metric, Sample};

const HOLD: Duration = Duration::from_millis(1);

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let lock = L::place(());
    let (begun, ended) = (AtomicU32::new(0), AtomicU32::new(0));
    let done = AtomicBool::new(false);

    let waiter = || {
        let mut waits = Vec::new();
        while !done.load(Relaxed) {
            // Ask only while the writer is inside.
            let before = ended.load(Relaxed);
            if begun.load(Relaxed) == before {
                thread::yield_now();
                continue;
            }
            let after = enter::<L, _>(&lock, case.reads == Reads(100.0), || ended.load(Relaxed));
            waits.push(f64::from(after - before));
        }
        waits
    };
    let hold = |(): &mut ()| {
        begun.fetch_add(1, Relaxed);
        let start = Instant::now();
        while start.elapsed() < HOLD {
            hint::spin_loop();
        }
        ended.fetch_add(1, Relaxed);
    };
    let (waits, ()) = beside(case, waiter, || {
        rounds(window, || L::write(&lock, hold));
        done.store(true, Relaxed);
    });

    let waits = waits.concat();
    let longest = waits.iter().copied().reduce(f64::max);
    let mut sample = Sample::median_of(Metric::MEDIAN_HOLDS, waits);
    sample
        .0
        .extend(longest.map(|holds| (Metric::MAX_HOLDS, holds)));
    sample
}
