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
use crate::monitor::Monitor;
use crate::sample::Sample;
use crate::window::warm_up;

pub(super) fn run<M: Monitor>(case: Case, window: Duration) -> Sample {
    let monitor = CachePadded::new((M::Mutex::<u64>::default(), M::Condvar::default()));
    let (count, condvar) = &*monitor;
    let threads = case.threads.get() as u64;
    // The arrivals of all finished rounds, and of the final round once that is known.
    let (finished, last) = (AtomicU64::new(0), AtomicU64::new(u64::MAX));
    let done = AtomicBool::new(false);

    let member = || {
        let mut goal = 0;
        while goal < last.load(Relaxed) {
            goal += threads;
            let mut arrivals = M::lock(count);
            *arrivals += 1;
            if *arrivals == goal {
                finished.store(goal, Relaxed);
                if done.load(Relaxed) {
                    // The mutex publishes it, so all threads leave after the same round.
                    last.store(goal, Relaxed);
                }
                M::notify_all(condvar);
            }
            while *arrivals < goal {
                arrivals = M::wait(condvar, arrivals);
            }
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
