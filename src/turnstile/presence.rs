//! The word in a thread's record that says where it waits.
//!
//! | Word | Meaning |
//! |---|---|
//! | 0 | Not waiting |
//! | waiter's address | Blocked, or withdrawn and about to leave |
//! | … with `CHOSEN` | An owner, which may not have been woken yet |
//! | `CHOSEN` alone | Napping outside any queue |
//! | … with `PINNED` | A chain walk is reading the waiter, so it must not leave |
//! | … with `OVERDUE` | Its priority has changed as a reader, and no walk has followed that yet |
//!
//! A blocking thread publishes its waiter and then reads its own priority and whether its holders
//! are blocked. A booster stores a priority and then reads whether that thread is blocked. The two
//! `SeqCst` fences here make at least one side of each such race see the other.

use super::Waiter;
use crate::port::{Metalock, Parker, Platform, Thread, locked};
use crate::primitive::{
    Ordering::{Acquire, Relaxed, Release, SeqCst},
    fence,
};
use core::ptr;

const CHOSEN: usize = 1;
const PINNED: usize = 1 << 1;
const OVERDUE: usize = 1 << 2;

fn is_blocked(word: usize) -> bool {
    word != 0 && word & CHOSEN == 0
}

/// Orders a change of priority before the checks that follow. Partner of the fence in `publish`.
#[inline]
pub(super) fn fence_after_boost() {
    fence(SeqCst);
}

impl<P: Platform> Thread<P> {
    /// Says that the thread, which is the caller's, waits at `waiter`.
    #[inline]
    pub(super) fn publish(&self, waiter: &Waiter<P>) {
        let address = ptr::from_ref(waiter).expose_provenance();
        // Release: partner of `pin`, which goes on to read the waiter.
        self.presence.store(address, Release);
        // Partner of `fence_after_boost`, and of this fence in other threads.
        fence(SeqCst);
    }

    /// Runs `nap` in the caller's thread, which is in no queue. A boost meanwhile [rouses](Self::rouse) it.
    #[inline]
    pub(super) fn doze(&self, nap: impl FnOnce()) {
        // Relaxed, twice: there is no waiter to publish.
        self.presence.store(CHOSEN, Relaxed);
        // Partner of `fence_after_boost`.
        fence(SeqCst);
        nap();
        self.presence.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn mark_chosen(&self) {
        // Relaxed: a hint. Whoever acts on a waiter checks its stage under the metalock.
        self.presence.fetch_or(CHOSEN, Relaxed);
    }

    /// Ends the wait of the caller's thread. On return nobody reads its waiter.
    #[inline]
    pub(super) fn leave(&self) {
        // Acquire: partner of `unpin`, so a finished walk's reads come before the frame is reused.
        if self.presence.swap(0, Acquire) & PINNED != 0 {
            locked(P::Metalock::chain(), || {});
        }
    }

    /// Leaves the record as if its thread had never waited or been waited for. In the child of a `fork`,
    /// every wait has ended so. A thread that `is_gone` also reads nothing.
    ///
    /// # Safety
    ///
    /// No thread is in a call on a lock but, at most, at its very start, and none but the caller goes on.
    #[allow(dead_code, reason = "only platforms with `fork` call it")]
    pub(crate) unsafe fn forget_other_threads(&self, is_gone: bool) {
        // Relaxed: there is only one thread.
        self.presence.store(0, Relaxed);
        self.walk_depth.set(0);
        self.reader
            .slots
            .iter()
            .for_each(|slot| slot.reset(is_gone));
        self.forget_lenders();
    }

    #[inline]
    pub(super) fn is_blocked(&self) -> bool {
        // Relaxed: ordered by the fences.
        is_blocked(self.presence.load(Relaxed))
    }

    /// Whether the thread is blocked, chosen or napping, and so may be asleep.
    #[inline]
    pub(crate) fn is_waiting(&self) -> bool {
        // Relaxed: ordered by the fences.
        self.presence.load(Relaxed) != 0
    }

    /// Wakes the thread if it has been made an owner and is still asleep.
    ///
    /// The thread that chose it may have been preempted before the wake, at a low priority. Boosting
    /// a sleeper would then help nobody.
    #[inline]
    pub(super) fn rouse(&self) {
        if self.is_chosen() {
            self.parker().unpark();
        }
    }

    #[inline]
    pub(super) fn is_chosen(&self) -> bool {
        // Relaxed: it was marked under the metalock through which we know it as a holder, or else
        // before the fence in `doze`.
        self.presence.load(Relaxed) & CHOSEN != 0
    }

    /// If the thread is blocked, notes that a walk has to follow the change just made to its priority.
    #[inline]
    pub(super) fn mark_overdue(&self) {
        fence_after_boost();
        let marked = |word| is_blocked(word).then_some(word | OVERDUE);
        // Release: partner of `clear_overdue`.
        let _ = self.presence.fetch_update(Release, Relaxed, marked);
    }

    #[inline]
    pub(super) fn is_overdue(&self) -> bool {
        // Relaxed: whoever has to see the mark made it, or has held the same metalock since.
        self.presence.load(Relaxed) & (CHOSEN | OVERDUE) == OVERDUE
    }

    /// Notes that the caller, which holds the chain lock, is about to follow the thread's priority.
    #[inline]
    pub(super) fn clear_overdue(&self) {
        // Acquire: partner of `mark_overdue`.
        self.presence.fetch_and(!OVERDUE, Acquire);
    }

    /// If the thread is blocked, keeps it from leaving until [`unpin`](Self::unpin) or until the
    /// caller drops the chain lock, which it holds.
    pub(super) fn pin(&self) -> bool {
        let pinned = |word| is_blocked(word).then_some(word | PINNED);
        // Acquire: partner of `publish`.
        (self.presence.fetch_update(Acquire, Relaxed, pinned)).is_ok()
    }

    #[inline]
    pub(super) fn unpin(&self) {
        // Release: partner of `leave`.
        self.presence.fetch_and(!PINNED, Release);
    }

    /// The thread's waiter, unless it is already trying to leave.
    ///
    /// # Safety
    ///
    /// The thread stays pinned for as long as the result is used.
    #[inline]
    pub(super) unsafe fn pinned_waiter(&self) -> Option<&Waiter<P>> {
        // Relaxed: it is the address that `pin` acquired, or zero.
        let address = self.presence.load(Relaxed) & !(CHOSEN | PINNED | OVERDUE);
        // SAFETY: `publish` exposed the address, and `leave` does not return while we have it pinned.
        unsafe { ptr::with_exposed_provenance::<Waiter<P>>(address).as_ref() }
    }
}
