//! The condition variable for guards of 0.4, which has none of its own.

use super::{MutexGuard, lock_api};
use crate::condvar::RawCondvar;
use crate::mutex::LockState;
use crate::platform::DefaultPlatform;
use crate::policy::{Policy, Turn};
use crate::port::Platform;
use crate::primitive::const_fn;
use crate::turnstile::{Limit, Site, Woken};
use ::lock_api::RawCondvar as _;
use core::{fmt, time::Duration};

/// A condition variable for the [`Mutex`](super::Mutex) with the same parameters.
///
/// Its methods are those of parking_lot 0.12, and its rules and panics those of
/// [`condvar`](crate::condvar).
pub struct Condvar<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> {
    raw: RawCondvar<P, POLICY>,
}

/// How a timed wait on a [`Condvar`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out before a notification came.
    #[inline]
    #[must_use]
    pub const fn timed_out(self) -> bool {
        self.0
    }
}

impl<P: Platform, const POLICY: u32> Condvar<P, POLICY> {
    const_fn! {
        /// A condition variable with no waiters.
        #[must_use]
        pub fn new() -> Self {
            Self { raw: RawCondvar::new() }
        }
    }

    /// Notifies the first waiter, and returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        self.raw.notify_one()
    }

    /// Notifies every waiter, and returns how many there were.
    #[inline]
    pub fn notify_all(&self) -> usize {
        self.raw.notify_all()
    }

    /// Unlocks the mutex, waits to be notified, and locks it again.
    #[inline]
    #[track_caller]
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T, P, POLICY>) {
        self.wait_within(guard, &Limit::Endless);
    }

    /// Waits to be notified, for at most `timeout`.
    #[inline]
    #[track_caller]
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_within(guard, &Limit::after(timeout))
    }

    /// Waits to be notified, until `deadline` at the latest.
    #[inline]
    #[track_caller]
    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        deadline: P::Instant,
    ) -> WaitTimeoutResult {
        self.wait_within(guard, &Limit::until(deadline))
    }

    /// Waits for as long as `condition` is true.
    #[inline]
    #[track_caller]
    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        condition: F,
    ) {
        self.wait_while_within(guard, condition, &Limit::Endless);
    }

    /// Waits while `condition` is true, for at most `timeout` in all. After a timeout it does not
    /// ask `condition` again.
    #[inline]
    #[track_caller]
    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_while_within(guard, condition, &Limit::after(timeout))
    }

    /// Waits while `condition` is true, until `deadline` at the latest. After a timeout it does not
    /// ask `condition` again.
    #[inline]
    #[track_caller]
    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        condition: F,
        deadline: P::Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_within(guard, condition, &Limit::until(deadline))
    }

    #[track_caller]
    fn wait_while_within<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        mut condition: impl FnMut(&mut T) -> bool,
        limit: &Limit<P::Instant>,
    ) -> WaitTimeoutResult {
        while condition(guard) {
            if self.wait_within(guard, limit).timed_out() {
                return WaitTimeoutResult(true);
            }
        }
        WaitTimeoutResult(false)
    }

    #[track_caller]
    fn wait_within<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T, P, POLICY>,
        limit: &Limit<P::Instant>,
    ) -> WaitTimeoutResult {
        // SAFETY: `guard` proves that the caller holds the mutex, and nothing can reach the data
        // through it meanwhile. The wait holds the mutex again when it returns or unwinds, and the
        // guard's unlock recovers that hold.
        let woken = unsafe {
            let mutex = lock_api::MutexGuard::mutex(guard).raw();
            let mut state = LockState::new(mutex.goll.recover_hold(Turn::AfterWriter));
            self.raw
                .wait_within(mutex, &mut state, limit, Site::caller())
        };
        WaitTimeoutResult(woken == Woken::TimedOut)
    }
}

impl<P: Platform, const POLICY: u32> Default for Condvar<P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for Condvar<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Condvar { .. }")
    }
}
