//! A hash map under one lock: look-ups of random keys, and now and then an update.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::Duration;

use super::bystanders;
use super::mix::Mix;
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

const KEYS: u32 = 1024;
const IDLE_THREADS: usize = 1000;

type Map = HashMap<u32, u64>;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place((0..KEYS).map(|key| (key, 0)).collect::<Map>());
    let lock: &L::Of<Map> = &placed;
    let mix = Mix::new(case.reads);
    measure(case.threads, window, |mut rng| {
        move || {
            let key = rng.u32(..KEYS);
            black_box(if mix.next_is_read(&mut rng) {
                L::read(lock, |map| map.get(&key).copied())
            } else {
                L::write(lock, |map| map.insert(key, rng.u64(..)))
            });
        }
    })
}

/// The same, beside idle threads that a writer may have to search for readers.
pub(super) fn run_beside_idle<L: Lock>(case: Case, window: Duration) -> Sample {
    bystanders::beside::<L>(IDLE_THREADS, || run::<L>(case, window))
}
