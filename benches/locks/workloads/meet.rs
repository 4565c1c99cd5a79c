//! Threads that meet in rounds: the last to arrive wakes the others by `notify_all`.
//!
//! Each arrival counts as one acquisition. Every thread arrives once a round, so shares are even.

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

/// A count under a mutex, and a condition variable.
pub(crate) trait Monitor: Default + Sync {
    /// Under the mutex, calls `update`, which returns a goal for the count. Notifies all if the
    /// count has reached the goal, and otherwise waits until it has.
    fn update_and_wait(&self, update: impl FnOnce(&mut u64) -> u64);
}

pub(crate) fn run<M: Monitor>(case: Case, window: Duration) -> Sample {
    let monitor = CachePadded::new(M::default());
    let threads = case.threads.get() as u64;
    // The arrivals of all finished rounds, and of the final round once that is known.
    let (finished, last) = (AtomicU64::new(0), AtomicU64::new(u64::MAX));
    let done = AtomicBool::new(false);

    let member = || {
        let mut goal = 0;
        while goal < last.load(Relaxed) {
            goal += threads;
            monitor.update_and_wait(|arrivals| {
                *arrivals += 1;
                if *arrivals == goal {
                    finished.store(goal, Relaxed);
                    if done.load(Relaxed) {
                        // The mutex publishes it, so all threads leave after the same round.
                        last.store(goal, Relaxed);
                    }
                }
                goal
            });
        }
    };
    let (_, sample) = beside(case, member, || {
        thread::sleep(warm_up(window));
        let (start, before) = (Instant::now(), finished.load(Relaxed));
        let ((), cpu) = cpu_time::of_process(|| thread::sleep(window));
        let sample = Sample::of_rate(finished.load(Relaxed) - before, start.elapsed(), cpu);
        done.store(true, Relaxed);
        sample
    });
    sample
}
