//! One thread that reads and writes a lock in a loop. The figures are for each acquisition.

use goll::lock_api::{RawRwLock, RwLock};

use crate::case::{Cases, count_as, touch};

const WRITE_PERCENTS: [u64; 4] = [0, 1, 5, 20];
const ACQUISITIONS: usize = 100_000;

pub(crate) fn add(cases: &mut Cases) {
    for percent in WRITE_PERCENTS {
        let name = format!("mix: RwLock, {percent}% writes");
        cases.add(name, move || mix::<goll::RawRwLock>(percent));
    }
    for percent in WRITE_PERCENTS {
        let name = format!("mix: CompactRwLock, {percent}% writes");
        cases.add(name, move || mix::<goll::RawCompactRwLock>(percent));
    }
    #[cfg(not(feature = "first-release"))]
    for percent in WRITE_PERCENTS {
        cases.add(format!("mix: no barriers, {percent}% writes"), move || {
            goll::platform::linux::forbid_barriers();
            mix::<goll::RawRwLock>(percent);
        });
    }
}

fn mix<R: RawRwLock>(percent: u64) {
    let lock = RwLock::<R, u64>::new(0);
    let writes = choose_writes(percent);
    let pass = || {
        for &is_write in &writes {
            if is_write {
                *lock.write() += 1;
            } else {
                touch(lock.read());
            }
        }
    };
    // The first pass lets the lock adapt to the mix.
    pass();
    count_as(ACQUISITIONS, pass);
}

/// Which acquisitions are writes. They come at irregular intervals, which are the same in every run.
fn choose_writes(percent: u64) -> Vec<bool> {
    // A linear congruential generator with Knuth's constants. A crate's could change with its version.
    let mut state = 0u64;
    let is_write = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005);
        state = state.wrapping_add(1_442_695_040_888_963_407);
        (state >> 32) % 100 < percent
    };
    (0..ACQUISITIONS).map(is_write).collect()
}
