//! Reads only, by threads that start after many others have used locks.
//!
//! The others stay alive, so the late threads inherit nothing that those have claimed.

use std::time::Duration;

use super::{bystanders, empty};
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;

const EARLIER_THREADS: usize = 100;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    bystanders::beside::<L>(EARLIER_THREADS, || empty::run::<L>(case, window))
}
