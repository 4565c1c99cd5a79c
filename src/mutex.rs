//! Mutexes, with a choice of platform and policy.
//!
//! [`crate::Mutex`] and [`crate::ReentrantMutex`] are these with the defaults. The methods are those
//! of [`lock_api::Mutex`] and [`lock_api::ReentrantMutex`].
//!
//! # Panics
//!
//! A blocking call panics, and leaves the mutex as it was, if it would deadlock or wait in an
//! interrupt handler. A panic under a guard releases the mutex, and nothing is poisoned.
//!
//! # Freeing the mutex
//!
//! Once a thread has locked and unlocked a mutex, no earlier unlock is still using it. So, as with a
//! POSIX mutex, unsafe code may free it then if it knows that nobody else will lock it. No other
//! primitive of this crate allows that.

use crate::engine::Goll;
use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::Platform;
use crate::primitive::{ROOMY, const_fn, init};
use crate::turnstile::Limit;
use core::{fmt, marker::PhantomData, num::NonZeroUsize, time::Duration};

/// Declares an alias of a `lock_api` type over [`RawMutex`].
macro_rules! alias {
    ($(#[$doc:meta])* $name:ident $($life:lifetime)? $(, $id:ident)?) => {
        $(#[$doc])*
        pub type $name<$($life,)? T, P = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> =
            lock_api::$name<$($life,)? RawMutex<P, POLICY>, $($id<P>,)? T>;
    };
}

alias! {
    /// A mutex around a `T`, on the [`Platform`] `P`, with a `POLICY` made by [`Policy::bits`].
    Mutex
}
alias! {
    /// Access through a [`Mutex`].
    MutexGuard 'a
}
alias! {
    /// Access to a part of the data in a [`Mutex`].
    MappedMutexGuard 'a
}
alias! {
    /// A mutex that its holder may lock again. It needs [`Platform::thread_id`].
    ReentrantMutex, RawThreadId
}
alias! {
    /// Shared access through a [`ReentrantMutex`].
    ReentrantMutexGuard 'a, RawThreadId
}
alias! {
    /// Shared access to a part of the data in a [`ReentrantMutex`].
    MappedReentrantMutexGuard 'a, RawThreadId
}

/// The lock inside a [`Mutex`], with no data: GOLL without leaves or readers.
pub struct RawMutex<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> {
    /// On a microcontroller it is a reader-writer lock that nobody reads, so that the two share code.
    pub(crate) goll: Goll<P, POLICY, 0, 0, { !ROOMY }>,
}

/// Keeps the name out of the interface.
mod state {
    crate::engine::guard_state! {
        /// What the guard of a [`RawMutex`](super::RawMutex) carries.
        LockState(crate::engine::Hold<P>)
    }
}
pub(crate) use state::LockState;

impl<P: Platform, const POLICY: u32> RawMutex<P, POLICY> {
    const_fn! {
        /// An unlocked mutex.
        #[must_use]
        pub fn new() -> Self {
            Self { goll: Goll::new() }
        }
    }

    /// Whether any thread is queued. A patient thread that is still retrying does not count.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.goll.is_contended()
    }
}

impl<P: Platform, const POLICY: u32> Default for RawMutex<P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for RawMutex<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.goll.describe(f, "RawMutex")
    }
}

// SAFETY: these are the exclusive calls of `RawRwLock`, whose argument holds here too.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutex for RawMutex<P, POLICY> {
    const INIT: Self = init!(Self::new());
    type Guard = LockState<P>;

    #[inline]
    #[track_caller]
    fn lock(&self) -> LockState<P> {
        LockState::new(self.goll.write())
    }

    #[inline]
    fn try_lock(&self) -> Option<LockState<P>> {
        (self.goll.try_write(|| Limit::Try)).map(LockState::new)
    }

    #[inline]
    unsafe fn unlock(&self, state: LockState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_write(state.hold) };
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.goll.is_locked()
    }
}

// SAFETY: every unlock hands over to a queued thread, and the bump aborts if it cannot relock.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutexFair for RawMutex<P, POLICY> {
    #[inline]
    unsafe fn unlock_fair(&self, state: LockState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_write(state.hold) };
    }
}

// SAFETY: these enter as `lock` does, and fail only once the clock has reached the deadline.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutexTimed for RawMutex<P, POLICY> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> Option<LockState<P>> {
        (self.goll.try_write(|| Limit::after(timeout))).map(LockState::new)
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<LockState<P>> {
        (self.goll.try_write(|| Limit::until(deadline))).map(LockState::new)
    }
}

/// How a [`ReentrantMutex`] tells threads apart: by [`Platform::thread_id`].
// Invariant, because a subtype of `P` could be another platform, with other numbers.
pub struct RawThreadId<P = DefaultPlatform>(PhantomData<fn(P) -> P>);

// SAFETY: `Platform` promises the same of `thread_id`, and a handler is never given a thread's ID.
unsafe impl<P: Platform> lock_api::GetThreadId for RawThreadId<P> {
    const INIT: Self = Self(PhantomData);

    #[inline(always)]
    #[track_caller]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        assert!(
            !P::in_interrupt(),
            "goll: cannot use a ReentrantMutex in an interrupt handler"
        );
        P::thread_id()
            .expect("goll: a ReentrantMutex needs the platform to name the current thread")
    }
}

impl<P> fmt::Debug for RawThreadId<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RawThreadId")
    }
}
