//! Threads that go through a barrier, round after round. Each arrival counts as one acquisition.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::drive::beside;
use crate::case::Case;
use crate::cpu_time;
use crate::sample::Sample;
use crate::window::warm_up;

/// `wait` returns whether the caller leads its round.
pub(crate) fn run<B: Sync>(
    new: fn(usize) -> B,
    wait: impl Fn(&B) -> bool + Sync,
    case: Case,
    window: Duration,
) -> Sample {
    let barrier = CachePadded::new(new(case.threads.get()));
    // How many rounds have finished, and the number of the final one once that is known.
    let (finished, last) = (
        CachePadded::new(AtomicU64::new(0)),
        AtomicU64::new(u64::MAX),
    );
    let done = AtomicBool::new(false);

    let member = || {
        let mut round = 0;
        while round < last.load(Relaxed) {
            round += 1;
            if wait(&barrier) {
                finished.store(round, Relaxed);
                if done.load(Relaxed) {
                    // The next round publishes it, so all threads leave after that one.
                    last.fetch_min(round + 1, Relaxed);
                }
            }
        }
    };
    let (_, sample) = beside(case, member, || {
        thread::sleep(warm_up(window));
        let (start, before) = (Instant::now(), finished.load(Relaxed));
        let ((), cpu) = cpu_time::of_process(|| thread::sleep(window));
        let arrivals = (finished.load(Relaxed) - before) * case.threads.get() as u64;
        let sample = Sample::of_rate(arrivals, start.elapsed(), cpu);
        done.store(true, Relaxed);
        sample
    });
    sample
}
