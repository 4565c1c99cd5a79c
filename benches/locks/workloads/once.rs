//! Threads that read a cell which has been initialised.

use std::hint::black_box;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::case::Case;
use crate::sample::Sample;
use crate::window::measure;

/// Reads in one operation. With only one, the placement of the loop would decide the result.
const READS: usize = 8;

pub(crate) fn run<C: From<u64> + Sync>(
    get: impl Fn(&C) -> Option<&u64> + Sync,
    case: Case,
    window: Duration,
) -> Sample {
    let cell = CachePadded::new(C::from(1));
    let (cell, get): (&C, _) = (black_box(&cell), &get);
    measure(case.threads, window, |_| {
        move || {
            for _ in 0..READS {
                black_box(get(cell).copied().expect("it has a value"));
            }
        }
    })
}
