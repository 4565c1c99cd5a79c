//! Threads that repeat one operation on a primitive that they share.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::case::Case;
use crate::sample::Sample;
use crate::window::measure;

pub(crate) fn run<T: Sync>(
    value: T,
    case: Case,
    window: Duration,
    operation: impl Fn(&T) + Sync,
) -> Sample {
    let placed = CachePadded::new(value);
    let (value, operation): (&T, _) = (&placed, &operation);
    measure(case.threads, window, |_| move || operation(value))
}
