//! Finding the ticket of a counted reader that has not kept it.

use super::{Threaded, Ticket};
use crate::port::{Platform, Slot};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// A ticket for a plain read that the caller holds.
    ///
    /// A thread's plain reads are interchangeable, so any slot that stands for one will do. If there
    /// is none the read departs unnamed, which the root counts just the same.
    #[inline]
    pub(crate) fn recover_read(&self) -> Ticket {
        const { assert!(!Self::HAS_LEAVES, "a leaf that is not found is never left") };
        let has_read = |slot: &&Slot| self.is_counted(slot) && !slot.is_just_upgradable();
        let me = self.reader();
        Ticket::recovered(me.and_then(|me| me.reader.used_slots().iter().find(has_read)))
    }
}
