//! Giving back a grant for a stopped thread, which has not collected it.

use super::{Goll, Hold, Holder};
use crate::csnzi::threaded::{Claim, Counts, Share, Ticket};
use crate::policy::Turn;
use crate::port::{Name, Platform};
use crate::turnstile::{Resource, Role, Waiter};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Leaves the thread of `waiter` as it was before it queued.
    pub(super) fn give_back(&self, waiter: &Waiter<P>) {
        self.after_grant(waiter);
        if let Some(share) = Self::share_of(waiter.role()) {
            let slot = waiter.named_in.get();
            let ticket = Ticket::counted(slot.map_or(Claim::Nothing, Claim::Free), share);
            // SAFETY: it is the read that was granted, and its thread is stopped.
            unsafe { self.unlock_read(ticket, share) };
            slot.inspect(|slot| slot.set(Name::RESERVED));
            return;
        }
        let holder = Holder::of(waiter.thread());
        let (mut kept, mut reader, mut next_turn) = (Counts::EMPTY, None, Turn::AfterWriter);
        if READS && waiter.role() == Role::Upgrade {
            reader = (waiter.thread())
                .and_then(|thread| Some((thread, self.csnzi.upgradable_slot(thread)?)));
            kept = self
                .csnzi
                .with_admitted_reader(kept, Share::Upgradable, reader);
            next_turn = Turn::AfterUpgrade;
        }
        self.stop_writing(Hold { holder, next_turn }, kept, reader);
    }
}
