//! What every model shares, whichever primitive it checks.
//!
//! Besides its own assertions, a model fails on a data race in [`Data`] or in the crate's cells, on
//! a lost wake, and if a thread ends with a boost or is still recorded as a holder.

mod barrier;
mod data;
mod deadlock;
mod execution;
mod platform;
mod threads;

pub(crate) use barrier::Barrier;
pub(crate) use data::Data;
pub(crate) use deadlock::is_refused;
pub(crate) use execution::{Preemptions, check, check_outcomes, share, stage};
pub(crate) use platform::{Model, TIMEOUT, Task};
pub(crate) use threads::{
    Spawned, as_handler, as_passing_thread, effective_priority, nap, recorded_priority, run_as,
    sleep_until_priority, spawn, spawn_at, spawn_first, stop_the_clock,
};

use core::time::Duration;
use goll::policy::Policy;
use goll::port::Priority;

pub(crate) const MIDDLE: Priority = Priority::new(1);
pub(crate) const HIGH: Priority = Priority::new(2);

/// The default policy without patience, so a thread that cannot enter queues at once.
pub(crate) const STRICT: Policy = Policy::DEFAULT.patience(Duration::ZERO);
