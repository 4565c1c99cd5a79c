//! Sleeping on a futex in the thread's record, which outlives every waker.

use super::record::{self, Local};
use super::{Instant, futex};
use crate::port::Parker;
use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Release};

/// Set by a waker, and cleared by the sleeper.
const WOKEN: u32 = 1;
/// Set and cleared by the sleeper alone, so that every waker who sees it makes the system call.
const ASLEEP: u32 = 1 << 1;

/// A [`Parker`] on a futex.
#[derive(Clone, Copy)]
pub struct FutexParker(pub(super) &'static Local);

impl FutexParker {
    /// Whether there has been an `unpark` since the last sleep of the caller, whose parker this is.
    pub(super) fn take_wake(self) -> bool {
        // Acquire: partner of `unpark`.
        self.0.futex.swap(0, Acquire) & WOKEN != 0
    }
}

impl Parker for FutexParker {
    type Instant = Instant;

    #[inline]
    fn current() -> Self {
        Self(record::current().local())
    }

    fn park(self, deadline: Option<Instant>) {
        let word = &self.0.futex;
        // Acquire: partner of `unpark`.
        if word.fetch_or(ASLEEP, Acquire) & WOKEN == 0 {
            let left = deadline.map(|end| end.saturating_duration_since(Instant::now()));
            futex::wait(word, ASLEEP, left);
        }
        self.take_wake();
    }

    fn unpark(self) {
        // Release: partner of `park`.
        if self.0.futex.fetch_or(WOKEN, Release) & ASLEEP != 0 {
            futex::wake(&self.0.futex);
        }
    }
}

impl fmt::Debug for FutexParker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FutexParker").field(&self.0.id()).finish()
    }
}
