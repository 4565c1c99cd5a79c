//! The workload of Lev, Luchangco and Olszewski, "Scalable Reader-Writer Locks": threads acquire
//! and release one lock, and do nothing inside or outside it.

use std::time::Duration;

use super::Mix;
use crate::locks::Lock;
use crate::plan::{Case, Reads};
use crate::sample::Sample;
use crate::window::measure;

pub(super) const READS: &[Reads] = &[
    Reads(100.0),
    Reads(99.0),
    Reads(95.0),
    Reads(80.0),
    Reads(50.0),
    Reads(0.0),
];

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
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
