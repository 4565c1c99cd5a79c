//! Taking a stopped thread out of its wait, so that it can be suspended or deleted.
//!
//! The thread must be at a safe point (see [`Call`]). There it owes nobody a step, and all that points
//! into its stack is its waiter, which the caller withdraws on its behalf. A suspended thread later
//! finds its wait refused before its time, and so waits again.

use super::step::{Attention, Effect};
use super::waiter::Stage;
use super::{Waiter, chain};
use crate::port::{Call, Name, Parker, Platform, Thread};
use crate::primitive::abort_on_unwind;
use core::fmt;

/// The thread was stopped in the middle of a call on a lock, and has to run a little further.
///
/// Let it run, stop it, and ask again until that succeeds. It sleeps as soon as it has finished the
/// call or has to wait, and goes on only after that success.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct InCall;

impl fmt::Display for InCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the thread was stopped in the middle of a call on a lock")
    }
}

impl core::error::Error for InCall {}

impl<P: Platform> Thread<P> {
    /// Takes the thread out of any queue, so that it holds nobody up while it is suspended.
    ///
    /// Its boosts are taken back. A lock, permit or notification that it has been given and has not
    /// collected goes to the next waiter. It collects a notification by locking the mutex again, and the
    /// wake of a [`WaitQueue`](crate::wait_queue::WaitQueue) by waking. Locks that it holds stay held.
    ///
    /// Resuming needs no call. The thread queues again, behind others of its priority and with its old
    /// deadline, except that a wait on a condition variable returns as if notified.
    ///
    /// The busy-waiting locks of the catalog take no part: a thread that waits for one keeps its place there.
    ///
    /// It needs [`Platform::STOPS`], or fails the build:
    ///
    /// ```compile_fail,E0080
    /// use goll::platform::{Spin, SpinParker};
    /// use goll::port::{Priority, Thread};
    /// static THREAD: Thread<Spin> = Thread::new(SpinParker::new(), Priority::ORDINARY);
    /// let _ = unsafe { THREAD.suspend() };
    /// ```
    ///
    /// # Errors
    ///
    /// If the thread has to run further first.
    ///
    /// # Safety
    ///
    /// The thread is the caller, or the scheduler has stopped it, with no metalock held, and keeps it from
    /// running until this returns, even if it is [unparked](Parker::unpark). All that it has done happens
    /// before this call, and the call before all that it does later. Calls for one thread do not
    /// overlap, and the caller holds no metalock.
    pub unsafe fn suspend(&'static self) -> Result<(), InCall> {
        const {
            assert!(
                P::STOPS && !P::LENDS,
                "goll: suspending or deleting a thread needs `Platform::STOPS`, without `LENDS`"
            );
        }
        let is_in_call = self.is_in_call();
        self.want_stop(is_in_call);
        if is_in_call {
            return Err(InCall);
        }
        let _call = Call::<P>::begin();
        abort_on_unwind(|| {
            // SAFETY: the thread cannot leave its wait while it is stopped, which is as good as a pin.
            if let Some(waiter) = unsafe { self.pinned_waiter() } {
                waiter.evict();
                self.leave();
            }
            self.parker().unpark();
        });
        Ok(())
    }

    /// As [`suspend`](Self::suspend), for a thread that will never run again. Afterwards no lock points
    /// into its stack, which may be freed.
    ///
    /// Locks that it holds stay held for ever, as if it had forgotten their guards, because their data
    /// may be half changed. [`holds_locks`](Self::holds_locks) then says so. If that is `false`, the
    /// record is ready for another thread. A thread that waits to upgrade holds its upgradable read, and
    /// one that waits on a condition variable does not hold the mutex.
    ///
    /// # Errors
    ///
    /// If the thread has to run further first.
    ///
    /// # Safety
    ///
    /// As for `suspend`, and after a success the thread uses no lock or guard again.
    pub unsafe fn delete(&'static self) -> Result<(), InCall> {
        // SAFETY: the caller's promise.
        unsafe { self.suspend() }?;
        for slot in &self.reader.slots {
            if slot.name() == Name::RESERVED {
                slot.set(Name::FREE);
            }
        }
        Ok(())
    }
}

impl<P: Platform> Waiter<P> {
    /// Ends the wait of a stopped thread, and passes on whatever it has been given.
    fn evict(&self) {
        // A notification may move it to its mutex just before a step, so one is not always enough.
        while self.is_at(Stage::Queued) || self.is_at(Stage::Chosen) {
            let Effect {
                blocked, readers, ..
            } = self.give_up(true);
            if readers != Attention::None {
                self.resource().sweeper()();
            }
            if blocked {
                chain::follow_waiter(self, false);
            }
        }
        if self.is_at(Stage::Granted) {
            self.resource().revoke(self);
            self.set_stage(Stage::Outside);
        }
        if self.has_moved() {
            self.first_resource().revoke(self);
        }
    }
}
