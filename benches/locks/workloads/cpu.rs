//! The CPU time of threads that wait out holds of 10 ms.
//!
//! The holder sleeps and is not counted. Every waiter arrives anew for every hold, and is charged
//! from its call until it has released the lock.

use std::thread;
use std::time::Duration;

use super::{enter, queue};
use crate::locks::Lock;
use crate::plan::{Case, Reads};
use crate::sample::{Metric, Sample};

const HOLD: Duration = Duration::from_millis(10);

fn thread_cpu_time() -> Duration {
    let mut time = libc::timespec::default();
    // SAFETY: `time` is valid to write.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    assert_eq!(status, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let pass = |lock: &L::Of<()>| {
        let before = thread_cpu_time();
        enter::<L, _>(lock, case.reads == Reads(100.0), || ());
        thread_cpu_time() - before
    };
    let (used, elapsed) = queue::run::<L, _>(case, window, || thread::sleep(HOLD), pass);
    let used: Duration = used.iter().flatten().sum();
    Sample(vec![(Metric::CPU, 100.0 * used.div_duration_f64(elapsed))])
}
