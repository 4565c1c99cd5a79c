//! The CPU time of threads that wait out holds of 10 ms.
//!
//! The holder sleeps and is not counted. Every waiter arrives anew for every hold, and is charged
//! from its call until it has released the lock.

use std::thread;
use std::time::Duration;

use super::queue;
use crate::case::{Case, Reads};
use crate::cpu_time;
use crate::lock::{Lock, enter};
use crate::sample::{Metric, Sample};

const HOLD: Duration = Duration::from_millis(10);

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let pass = |lock: &L::Of<()>| {
        let read = case.reads == Reads(100.0);
        let ((), used) = cpu_time::of_thread(|| enter::<L, _>(lock, read, || ()));
        used.expect("Linux counts CPU time")
    };
    let (used, elapsed) = queue::run::<L, _>(case, window, || thread::sleep(HOLD), pass);
    let used: Duration = used.iter().flatten().sum();
    Sample(vec![(Metric::CPU, 100.0 * used.div_duration_f64(elapsed))])
}
