//! Interruptible waits on the condition variable.

use super::sealed::Sealed;
use crate::condvar::{Condvar, RawCondvar};
use crate::mutex::{LockState, MutexGuard, RawMutex};
use crate::port::Platform;
use crate::turnstile::{Limit, Site, Woken};
use core::cell::Cell;

/// Interruptible waits on a [`Condvar`].
pub trait InterruptibleCondvar<P: Platform, const POLICY: u32>: Sealed {
    forms! {
        /// Unlocks the mutex, and waits to be notified.
        ///
        /// The mutex is locked again even after an error, and that wait cannot be interrupted. A wait
        /// that fails has consumed no notification.
        fn wait_interruptible, wait_interruptible_for, wait_interruptible_until<T: ?Sized>(
            &self, guard: &mut MutexGuard<'_, T, P, POLICY>
        ) -> ();
    }
}

impl<P: Platform, const POLICY: u32> Sealed for Condvar<P, POLICY> {}

impl<P: Platform, const POLICY: u32> InterruptibleCondvar<P, POLICY> for Condvar<P, POLICY> {
    forms! {
        fn wait_interruptible, wait_interruptible_for, wait_interruptible_until<T: ?Sized>(
            &self, guard: &mut MutexGuard<'_, T, P, POLICY>
        ) -> ()
        = |limit| {
            let bridge = lock_api::Condvar::<Bridge<'_, P, POLICY>>::new();
            bridge.raw().request.set(Some((self.raw(), limit(), Site::caller())));
            bridge.wait(guard);
            bridge.raw().was_notified.get().then_some(())
        };
    }
}

/// `lock_api` shows the state of a guard only to a condition variable. This one passes a single wait on.
struct Bridge<'a, P: Platform, const POLICY: u32> {
    request: Cell<Option<Request<'a, P, POLICY>>>,
    was_notified: Cell<bool>,
}

type Request<'a, P, const POLICY: u32> = (
    &'a RawCondvar<P, POLICY>,
    Limit<<P as Platform>::Instant>,
    Site,
);

// SAFETY: the mutex is held on return, as after any wait of a `RawCondvar`.
unsafe impl<P: Platform, const POLICY: u32> lock_api::RawCondvar for Bridge<'_, P, POLICY> {
    const INIT: Self = Self {
        request: Cell::new(None),
        was_notified: Cell::new(false),
    };
    type RawMutex = RawMutex<P, POLICY>;

    unsafe fn wait(&self, mutex: &RawMutex<P, POLICY>, state: &mut LockState<P>) {
        if let Some((condvar, limit, site)) = self.request.take() {
            // SAFETY: the caller's promise.
            let woken = unsafe { condvar.wait_within(mutex, state, &limit, site) };
            self.was_notified.set(woken != Woken::TimedOut);
        }
    }

    /// Nobody waits on the bridge itself.
    fn notify_one(&self) -> bool {
        false
    }

    fn notify_all(&self) -> usize {
        0
    }
}
