//! The workload of "Deadlock-Free Try Reader-Writer Locks", Section 4: as many locks as threads,
//! each over its own array, which every thread tries in the same order.
//!
//! A pass that gets no lock is an overflow, and starts again. It takes a spurious failure. Those of
//! the warm-up count too.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lock_api::{RawRwLock, RwLock};

use super::work::{self, Array};
use crate::case::Case;
use crate::sample::{Metric, Sample};

/// Repeats `pass` until it gets a guard.
#[inline(always)]
fn acquire<G>(overflows: &AtomicU64, pass: impl Fn() -> Option<G>) -> G {
    loop {
        if let Some(guard) = pass() {
            return guard;
        }
        overflows.fetch_add(1, Relaxed);
    }
}

pub(crate) fn run<R: RawRwLock + Sync>(case: Case, window: Duration) -> Sample {
    // `catalog::Pool` makes the same pass, but its length is fixed at compile time.
    let pool: Vec<RwLock<R, Array>> = (0..case.threads.get())
        .map(|_| RwLock::new(Array::ZERO))
        .collect();
    let overflows = CachePadded::new(AtomicU64::new(0));
    let mut sample = work::alternate(
        case,
        window,
        |rng| acquire(&overflows, || pool.iter().find_map(RwLock::try_read)).read(rng),
        |rng| acquire(&overflows, || pool.iter().find_map(RwLock::try_write)).write(rng),
    );
    for lock in pool {
        lock.into_inner().check();
    }
    let overflows = overflows.load(Relaxed) as f64;
    sample.0.push((Metric::OVERFLOWS, overflows));
    sample
}
