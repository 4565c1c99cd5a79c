//! Threads queue behind one long hold, then each works as long inside the lock as outside it.
//!
//! The window opens when the long hold ends. A lock that keeps handing itself to sleeping threads
//! never works off the queue.

use std::thread;
use std::time::Duration;

use crate::case::Case;
use crate::effort::Effort;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure_after;

const LONG_HOLD: Duration = Duration::from_millis(30);

pub(super) fn run<L: Lock>(section: Duration, case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let effort = Effort::of(section);
    let long_hold = |start: &dyn Fn()| {
        L::write(lock, |()| {
            start();
            thread::sleep(LONG_HOLD);
        });
    };
    measure_after(long_hold, case.threads, window, move |_| {
        let mut effort = effort;
        move || {
            L::write(lock, |()| effort.spend());
            effort.spend();
        }
    })
}
