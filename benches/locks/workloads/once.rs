//! Threads that read a cell which has been initialised, or initialise new cells.

use std::hint::black_box;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::case::{Case, Workload};
use crate::sample::Sample;
use crate::window::measure;

/// Reads in one operation. With only one, the placement of the loop would decide the result.
const READS: usize = 8;

/// `init` calls `get_or_init` on a cell.
pub(crate) fn run<C: Default + From<u64> + Sync>(
    get: impl Fn(&C) -> Option<&u64> + Sync,
    init: impl Fn(&C) -> &u64 + Sync,
    case: Case,
    window: Duration,
) -> Sample {
    match case.workload {
        Workload::OnceGet => read(get, case, window),
        Workload::OnceInit => measure(case.threads, window, |_| {
            || {
                black_box(*init(black_box(&C::default())));
            }
        }),
        other => unreachable!("{} does not suit a cell", other.name()),
    }
}

fn read<C: From<u64> + Sync>(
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
