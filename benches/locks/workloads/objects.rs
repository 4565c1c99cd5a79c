//! Random access to an array of small objects, each with a lock of its own.
//!
//! They are unpadded, so a large lock pays for its size in cache misses.

use std::hint::black_box;
use std::time::Duration;

use super::mix::Mix;
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

pub(super) fn run<L: Lock>(count: usize, case: Case, window: Duration) -> Sample {
    let objects: Vec<_> = (0..count).map(|_| L::new(0u64)).collect();
    let (objects, mix) = (objects.as_slice(), Mix::new(case.reads));
    measure(case.threads, window, |mut rng| {
        move || {
            let object = &objects[rng.usize(..objects.len())];
            if mix.next_is_read(&mut rng) {
                black_box(L::read(object, |value| *value));
            } else {
                L::write(object, |value| *value += 1);
            }
        }
    })
}
