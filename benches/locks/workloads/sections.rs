//! Threads that work as long inside the lock as outside it.

use std::time::Duration;

use super::mix::Mix;
use crate::case::Case;
use crate::effort::Effort;
use crate::lock::{Lock, enter};
use crate::sample::Sample;
use crate::window::measure;

pub(super) const LONG: Duration = Duration::from_micros(2);

pub(super) fn run<L: Lock>(section: Duration, case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let mix = Mix::new(case.reads);
    measure(case.threads, window, |mut rng| {
        let mut effort = Effort::of(section);
        move || {
            enter::<L, _>(lock, mix.next_is_read(&mut rng), || effort.spend());
            effort.spend();
        }
    })
}
