//! The waits of a mostly sleeping thread, for a mutex that another holds half the time.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::drive::{beside, rounds};
use crate::case::Case;
use crate::effort::Effort;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::warm_up;

const HOLD: Duration = Duration::from_micros(20);
const NAP: Duration = Duration::from_millis(1);

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let lock = L::place(());
    let done = AtomicBool::new(false);
    let holder = || {
        let mut effort = Effort::of(HOLD);
        while !done.load(Relaxed) {
            L::write(&lock, |()| effort.spend());
            effort.spend();
        }
    };
    let wait = || {
        thread::sleep(NAP);
        let asked = Instant::now();
        L::write(&lock, |()| asked.elapsed())
    };
    let (_, waits) = beside(case, holder, || {
        rounds(warm_up(window), wait);
        let waits = rounds(window, wait);
        done.store(true, Relaxed);
        waits
    });
    Sample::of_waits(waits)
}
