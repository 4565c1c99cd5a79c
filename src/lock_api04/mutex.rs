//! The mutex behind the traits of 0.4. Its root names the holder, so a guard need not.

use super::{Abort, RawMutex, RawThreadId, lock_api, never_unwind};
use crate::policy::Turn;
use crate::port::Platform;
use crate::primitive::init;
use crate::turnstile::Limit;
use core::{num::NonZeroUsize, time::Duration};

// SAFETY: these are the calls of 0.5, and the hold that `unlock` recovers is the one that they dropped.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutex for RawMutex<P, POLICY> {
    const INIT: Self = init!(Self::new());
    type GuardMarker = lock_api::GuardNoSend;

    #[inline]
    #[track_caller]
    fn lock(&self) {
        Abort.unless_returned(self.goll.write());
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.goll.try_write(|| Limit::Try).is_some()
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the mutex.
        never_unwind(|| unsafe {
            (self.goll).unlock_write(self.goll.recover_hold(Turn::AfterWriter))
        });
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.goll.is_locked()
    }
}

// SAFETY: every unlock hands over to a queued thread.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutexFair for RawMutex<P, POLICY> {
    #[inline]
    unsafe fn unlock_fair(&self) {
        // SAFETY: the caller holds the mutex.
        unsafe { lock_api::RawMutex::unlock(self) };
    }
}

// SAFETY: these enter as `lock` does.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawMutexTimed for RawMutex<P, POLICY> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> bool {
        self.goll.try_write(|| Limit::after(timeout)).is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: P::Instant) -> bool {
        self.goll.try_write(|| Limit::until(deadline)).is_some()
    }
}

// SAFETY: 0.5 asks the same of it.
unsafe impl<P: Platform> lock_api::GetThreadId for RawThreadId<P> {
    const INIT: Self = <Self as ::lock_api::GetThreadId>::INIT;

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        never_unwind(|| ::lock_api::GetThreadId::nonzero_thread_id(self))
    }
}
