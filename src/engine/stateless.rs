//! What a caller needs whose guards carry nothing: the lock and the thread's record say what it holds.

use super::{Goll, Hold, Holder};
use crate::csnzi::threaded::{Share, Ticket};
use crate::policy::Turn;
use crate::port::Platform;

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// The caller's write, after which it is `next_turn`.
    ///
    /// # Safety
    ///
    /// The caller writes this lock.
    #[inline(always)]
    pub(crate) unsafe fn recover_hold(&self, next_turn: Turn) -> Hold<P> {
        // SAFETY: the root names the caller, which stored that or has acquired it with its grant.
        let holder = unsafe { Holder::at(self.csnzi.root.peek().holder()) };
        Hold { holder, next_turn }
    }

    /// A ticket for the caller's read of the kind `share`. A lock with leaves fails the build.
    #[inline]
    pub(crate) fn recover_ticket(&self, share: Share) -> Ticket {
        match share {
            Share::Read => self.csnzi.recover_read(),
            Share::Upgradable => {
                let me = self.csnzi.reader();
                Ticket::recovered(me.and_then(|me| self.csnzi.upgradable_slot(me)))
            }
        }
    }

    /// Reads beside a counted reader, past any waiter and the limit of `Inherit::All`. It fails if
    /// there is no such reader, or the count is full.
    pub(crate) fn join_readers(&self) -> Option<Ticket> {
        self.arrive_past_waiters(|counts| counts.has_surplus() && !counts.is_full())
    }
}
