//! The workload of Lev, Luchangco and Olszewski, "Scalable Reader-Writer Locks": threads acquire
//! and release one lock, and do nothing inside or outside it.

use std::time::Duration;

use super::mix::Mix;
use crate::case::{Case, Reads};
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

pub(crate) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let mix = Mix::new(case.reads);
    match case.reads {
        // A draw costs as much as the fastest lock, so the pure cases make none.
        Reads(100.0) => measure(case.threads, window, |_| move || L::read(lock, |()| ())),
        Reads(0.0) => measure(case.threads, window, |_| move || L::write(lock, |()| ())),
        _ => measure(case.threads, window, |mut rng| {
            move || {
                if mix.next_is_read(&mut rng) {
                    L::read(lock, |()| ());
                } else {
                    L::write(lock, |()| ());
                }
            }
        }),
    }
}
