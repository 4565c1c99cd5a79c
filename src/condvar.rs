//! The condition variable, with a choice of platform and policy.
//!
//! [`crate::Condvar`] is this with the defaults. The methods are those of [`lock_api::Condvar`].
//!
//! - A wait ends only by a notification, its deadline or a [suspension](crate::port::Thread::suspend) of
//!   its thread. A waiter that times out has consumed no notification, and one that is suspended or
//!   deleted while it waits for the mutex passes its own on.
//! - The most urgent waiter is notified first, or under
//!   [`Order::Fifo`](crate::policy::Order::Fifo) the earliest.
//! - `notify_one` and `notify_all` return exactly how many threads they notified. They never wait.
//!   An interrupt handler may call them if the platform's [metalock](crate::port::Metalock) holds it off. The
//!   default one on bare metal does so only with a critical section, and none does so for a signal handler.
//! - While any waiter is real-time, or with a [patience](Policy::patience) of zero, notified threads move
//!   to the mutex's queue and wake one at a time, each as the owner. Otherwise they are woken to lock
//!   the mutex for themselves.
//!
//! # Panics
//!
//! A wait panics, with the mutex still held, in an interrupt handler or while other threads wait
//! with a different mutex.

use crate::mutex::{LockState, RawMutex};
use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::{Platform, deadline_after};
use crate::primitive::{AtomicU8, Ordering::Relaxed, const_fn, init};
use crate::turnstile::{self, Limit, Line, Resource, Site, Turnstile, Woken};
use core::{fmt, time::Duration};

/// A condition variable for the [`Mutex`](crate::mutex::Mutex) with the same parameters.
pub type Condvar<P = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> =
    lock_api::Condvar<RawCondvar<P, POLICY>>;

/// What is inside a [`Condvar`].
pub struct RawCondvar<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }>
{
    waiters: Waiters<P>,
}

/// The queue, apart from the policy so that all policies share its code.
struct Waiters<P: Platform> {
    turnstile: Turnstile<P>,
    /// Not zero while the queue has waiters. It is `Relaxed`: a waiter sets it before it unlocks the
    /// mutex, and that orders it before any notification that the waiter must not miss.
    any: AtomicU8,
}

impl<P: Platform> Resource<P> for Waiters<P> {
    fn turnstile(&self) -> &Turnstile<P> {
        &self.turnstile
    }

    fn admit(&self, line: &Line<'_, P>) {
        self.any.store((!line.queue().is_empty()).into(), Relaxed);
    }
}

impl<P: Platform, const POLICY: u32> RawCondvar<P, POLICY> {
    const_fn! {
        /// A condition variable with no waiters.
        #[must_use]
        pub fn new() -> Self {
            let waiters = Waiters { turnstile: Turnstile::new(), any: AtomicU8::new(0) };
            Self { waiters }
        }
    }

    /// Whether any thread waits to be notified.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.waiters.any.load(Relaxed) != 0
    }

    /// # Safety
    ///
    /// `state` is the caller's hold on `mutex`.
    #[inline]
    #[track_caller]
    pub(crate) unsafe fn wait_within(
        &self,
        mutex: &RawMutex<P, POLICY>,
        state: &mut LockState<P>,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Woken {
        // SAFETY: the caller's promise.
        unsafe { (mutex.goll).wait_on(&self.waiters, &mut state.hold, limit, site) }
    }

    #[inline]
    fn notify(&self, most: usize) -> usize {
        if self.has_waiters() {
            turnstile::notify(&self.waiters, const { Policy::from_bits(POLICY) }, most)
        } else {
            0
        }
    }
}

impl<P: Platform, const POLICY: u32> Default for RawCondvar<P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for RawCondvar<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("RawCondvar")
            .field("has_waiters", &self.has_waiters()))
        .finish()
    }
}

// SAFETY: a waiter is queued before it unlocks the mutex, and holds the mutex again on return. It
// unwinds only before it has unlocked.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawCondvar for RawCondvar<P, POLICY> {
    const INIT: Self = init!(Self::new());
    type RawMutex = RawMutex<P, POLICY>;

    #[inline]
    #[track_caller]
    unsafe fn wait(&self, mutex: &RawMutex<P, POLICY>, state: &mut LockState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.wait_within(mutex, state, &Limit::Endless, Site::caller()) };
    }

    #[inline]
    fn notify_one(&self) -> bool {
        self.notify(1) != 0
    }

    #[inline]
    fn notify_all(&self) -> usize {
        self.notify(usize::MAX)
    }
}

// SAFETY: as for `wait`. It times out only once the clock has reached the deadline.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawCondvarTimed for RawCondvar<P, POLICY> {
    fn checked_duration_to_instant(timeout: &Duration) -> Option<P::Instant> {
        deadline_after(*timeout)
    }

    #[inline]
    #[track_caller]
    unsafe fn wait_until(
        &self,
        mutex: &RawMutex<P, POLICY>,
        state: &mut LockState<P>,
        deadline: &P::Instant,
    ) -> bool {
        let limit = Limit::until(*deadline);
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.wait_within(mutex, state, &limit, Site::caller()) == Woken::TimedOut }
    }
}
