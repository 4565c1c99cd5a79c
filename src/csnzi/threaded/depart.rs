//! The paper's `Depart`.

use super::arrive::Node;
use super::{Share, Threaded, Ticket};
use crate::port::{Name, Platform, Slot};
use crate::primitive::{Ordering::SeqCst, fence, light_fence};
use core::hint::cold_path;

/// A departure, or an arrival taken back, that waiters must hear of in a step (invariant 4).
#[derive(Clone, Copy)]
#[must_use]
pub(crate) struct Departed {
    /// The slot that has become free, which may be on their roster.
    pub(crate) freed: Option<&'static Slot>,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// The common departure, for inlining. Returns whether `ticket` was of that kind.
    #[inline(always)]
    pub(crate) fn depart_fast(&self, ticket: Ticket, step: impl FnOnce(Departed)) -> bool {
        let Some(slot) = ticket.first_leaf().filter(|_| Self::HAS_LEAVES) else {
            cold_path();
            return false;
        };
        debug_assert!(!slot.is_shared());
        if let Some(departed) = self.free_leaf(slot) {
            step(departed);
        }
        true
    }

    /// The paper's `Depart`.
    #[inline(always)]
    pub(crate) fn depart(&self, ticket: Ticket, share: Share) -> Option<Departed> {
        if Self::HAS_LEAVES && !ticket.is_at(Node::Root) {
            return self.free_leaf(Self::drop_guard(ticket, share)?);
        }
        debug_assert!(
            ticket.slot().is_none_or(|slot| !slot.is_free()),
            "invariant 1"
        );
        let left = self.root.subtract(share);
        let awaited = left
            .root()
            .is_contended()
            .then_some(Departed { freed: None });
        let Some(slot) = Self::drop_guard(ticket, share) else {
            return awaited;
        };
        let departed = if Self::HAS_LEAVES {
            // A trial may have missed the slot, so its writer can enter before anyone has seen the slot free.
            // A later waiter could then find the slot still set, skip the barrier because the root now says
            // `FENCED`, and wait for a step that this thread never makes. So after a trial it fences.
            if slot.name().is_leaf() && !left.root().is_on_trial() {
                self.free_leaf(slot)
            } else {
                self.free_fenced(slot)
            }
        } else if usize::BITS >= 64 && awaited.is_none() && !left.has_surplus() {
            // The tag has died with the count, so no waiter will look for this slot, unless a new tag is
            // the same by chance. The roster survives that, but where tags are short it is too likely.
            slot.set(Name::FREE);
            None
        } else {
            self.free_fenced(slot)
        };
        departed.or(awaited)
    }

    /// Frees the leaf `slot`, without a fence if waiters will use the barrier.
    #[inline(always)]
    fn free_leaf(&self, slot: &'static Slot) -> Option<Departed> {
        debug_assert!(self.is_leaf(slot));
        if !Self::HAS_BARRIER {
            return self.free_fenced(slot);
        }
        slot.set(Name::FREE);
        // Partner of the barrier in `find_readers`: we see the waiter, or it sees the free slot.
        light_fence();
        if !self.root.load().is_fenced_or_contended() {
            return None;
        }
        // Partner of the fence in `find_readers`.
        fence(SeqCst);
        self.tell_waiters(slot)
    }

    /// Frees `slot`, which a waiter may be about to find.
    #[inline(always)]
    fn free_fenced(&self, slot: &'static Slot) -> Option<Departed> {
        // Partner of the fence in `find_readers`.
        slot.set_fenced(Name::FREE);
        self.tell_waiters(slot)
    }

    /// What the waiters must hear, if there are any, now that the caller has freed `slot` and fenced.
    #[inline(always)]
    fn tell_waiters(&self, slot: &'static Slot) -> Option<Departed> {
        let is_awaited = self.root.load_in_order().is_contended();
        is_awaited.then_some(Departed { freed: Some(slot) })
    }

    /// Frees `slot`, whose arrival has failed. The root may have no sharers, and so cannot say whether to
    /// fence.
    #[cold]
    #[inline(never)]
    pub(crate) fn take_back(&self, slot: &'static Slot, step: impl FnOnce(Departed)) {
        if let Some(departed) = self.free_fenced(slot) {
            step(departed);
        }
    }

    /// Frees the slot of a reader whose `share` has become a write, unless other guards remain.
    #[inline]
    pub(crate) fn unname(&self, ticket: Ticket, share: Share) -> Option<Departed> {
        debug_assert!(self.root.peek().is_held());
        let freed = Self::drop_guard(ticket, share);
        // It needs no fence. A waiter that queues behind a held root does not search, and one that came
        // before the write had made the root contended.
        if let Some(slot) = freed {
            slot.set(Name::FREE);
        }
        self.root
            .load()
            .is_contended()
            .then_some(Departed { freed })
    }

    /// Takes one guard off the slot of `ticket`. Returns the slot if that was its last.
    #[inline(always)]
    fn drop_guard(ticket: Ticket, share: Share) -> Option<&'static Slot> {
        let slot = ticket.slot().filter(|_| Self::NAMES)?;
        if share == Share::Upgradable {
            slot.toggle_upgradable();
        }
        (!slot.unshare()).then_some(slot)
    }

    /// Turns the upgradable read of `ticket` into a plain one.
    #[inline]
    pub(crate) fn demote(&self, ticket: Ticket) -> Option<Departed> {
        ticket.slot().inspect(|slot| slot.toggle_upgradable());
        let is_awaited = self.root.demote_upgradable().is_contended();
        is_awaited.then_some(Departed { freed: None })
    }
}
