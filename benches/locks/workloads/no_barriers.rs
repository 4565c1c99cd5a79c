//! The empty section, in a process that has forbidden `membarrier`, as real-time programs do.

use std::time::Duration;

use super::empty;
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    // Each run has a process of its own, so no other run is affected.
    goll::platform::linux::forbid_barriers();
    #[cfg(goll_released)]
    crate::released::forbid_barriers();
    empty::run::<L>(case, window)
}
