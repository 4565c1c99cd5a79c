//! The whole life of a short-lived lock: it is boxed, read once and dropped.

use std::hint::black_box;
use std::time::Duration;

use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    measure(case.threads, window, |_| {
        || {
            let lock = black_box(Box::new(L::new(0u64)));
            black_box(L::read(&lock, |value| *value));
        }
    })
}
