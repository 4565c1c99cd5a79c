//! The paper's `ReaderLock` and `ReaderUnlock`, for both kinds of read.

use super::Goll;
use super::enter::Outside;
use crate::csnzi::threaded::{Counts, Departed, DuringTrial, Share, Ticket};
use crate::port::{Call, Name, Platform};
use crate::primitive::ROOMY;
use crate::turnstile::{self, Limit, Refusal, Role, Site};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Reads, or panics with the reason why it never could.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn read(&self, share: Share) -> Ticket {
        let _call = Call::<P>::begin();
        match self.arrive_fast(share) {
            Some(ticket) => ticket,
            None => self.read_slowly(share),
        }
    }

    /// The rest of [`read`](Self::read). A microcontroller saves the stack frame.
    #[cfg_attr(any(target_has_atomic = "64", feature = "futex"), inline(never))]
    #[cfg_attr(not(any(target_has_atomic = "64", feature = "futex")), inline(always))]
    #[track_caller]
    fn read_slowly(&self, share: Share) -> Ticket {
        if let Some(ticket) = self.arrive(share, DuringTrial::Defer) {
            return ticket;
        }
        match self.acquire_shared(share, &Limit::Block, Site::caller()) {
            Ok(ticket) => ticket,
            Err(refusal) => refusal.raise::<P>(),
        }
    }

    /// Reads within `limit`, which is worked out only if the lock is busy.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn try_read(
        &self,
        share: Share,
        limit: impl FnOnce() -> Limit<P::Instant>,
    ) -> Option<Ticket> {
        let _call = Call::<P>::begin();
        // A leaf is set before the root is read, and taking it back from a contended lock needs the metalock.
        // A thread that polls must not keep that from the waiters.
        let arrived = if LEAVES > 0 && self.is_contended() {
            None
        } else {
            self.arrive_fast(share).or_else(|| self.arrive_again(share))
        };
        match arrived {
            None => Refusal::or_busy::<P, _>(self.acquire_shared(share, &limit(), Site::caller())),
            ticket => ticket,
        }
    }

    #[inline(always)]
    fn arrive_fast(&self, share: Share) -> Option<Ticket> {
        match share {
            Share::Read => self.csnzi.arrive_fast(|left| self.hand_over(left)),
            Share::Upgradable if ROOMY => self.arrive_at_root(share, DuringTrial::Defer),
            Share::Upgradable => None,
        }
    }

    #[cfg_attr(any(target_has_atomic = "64", feature = "futex"), inline(never))]
    fn arrive_again(&self, share: Share) -> Option<Ticket> {
        self.arrive(share, DuringTrial::Defer)
    }

    /// The paper's `Arrive`: at a leaf if it can, and otherwise at the root.
    #[inline(always)]
    fn arrive(&self, share: Share, during_trial: DuringTrial) -> Option<Ticket> {
        if LEAVES > 0
            && share == Share::Read
            && let Some(ticket) = self.csnzi.arrive_at_leaf(|left| self.hand_over(left))
        {
            return Some(ticket);
        }
        self.arrive_at_root(share, during_trial)
    }

    #[inline(never)]
    fn arrive_at_root(&self, share: Share, during_trial: DuringTrial) -> Option<Ticket> {
        self.csnzi
            .arrive_at_root(share, during_trial, |left| self.hand_over(left))
    }

    /// Every other way in: by trying again, or through the queue.
    #[cold]
    #[inline(never)]
    fn acquire_shared(
        &self,
        share: Share,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Result<Ticket, Refusal> {
        let me = self.csnzi.reader();
        // A waiting writer waits for a thread that reads already. A try call need not pass it.
        let again = !matches!(limit, Limit::Try) && me.is_some_and(|me| self.csnzi.is_read_by(me));
        let role = match (share, again) {
            (Share::Read, false) => Role::Read,
            (Share::Read, true) => Role::ReadAgain,
            (Share::Upgradable, false) => Role::Upgradable,
            (Share::Upgradable, true) => Role::UpgradableAgain,
        };
        let mut ticket = None;
        let span = self.span(role, site);
        let outside = self.enter_outside(role, limit, span, &mut |_| {
            ticket = self.arrive(share, DuringTrial::Arrive);
            ticket.is_some()
        });
        let limit = match (ticket, outside) {
            (Some(ticket), _) => return Ok(ticket),
            (None, Outside::Refused(refusal)) => return Err(refusal),
            (None, Outside::Overtake) => const { &Limit::Try },
            (None, _) => limit,
        };
        // Whoever admits us arrives at the root on our behalf, and names us in the reserved slot.
        let claim = self.csnzi.claim(me);
        claim.free_slot().inspect(|slot| slot.set(Name::RESERVED));
        let result = turnstile::wait(self, role, limit);
        if outside == Outside::Queue {
            span.end::<P>(limit, result);
        }
        match result {
            Ok(()) => Ok(Ticket::counted(claim, share)),
            Err(refusal) => {
                claim.free_slot().inspect(|slot| slot.set(Name::FREE));
                Err(refusal)
            }
        }
    }

    /// Arrives at the root for a caller that reads already. It fails if that read is clearly not the only
    /// one. This is the trade of Section 3.2.1.
    pub(crate) fn arrive_to_upgrade(&self) -> Option<Ticket> {
        self.arrive_past_waiters(Counts::has_one_read_at_most)
    }

    /// Arrives at the root, past any waiter and any limit, if it has counts that `allow` it.
    pub(super) fn arrive_past_waiters(&self, allow: fn(Counts) -> bool) -> Option<Ticket> {
        let _call = Call::<P>::begin();
        let me = self.csnzi.reader();
        loop {
            let root = self.csnzi.root.peek();
            let counts = root.counts().filter(|&counts| allow(counts))?;
            let claim = self.csnzi.claim(me);
            let entry = me.zip(claim.free_slot());
            let new = self.csnzi.with_reader(counts, Share::Read, entry).root();
            let mut arrived = false;
            if root.is_contended() {
                turnstile::update(self, |line| {
                    arrived = self.csnzi.root.replace(root, new);
                    if let Some(entry) = entry.filter(|_| arrived) {
                        line.add_reader(entry);
                    }
                });
            } else {
                arrived = self.csnzi.root.replace(root, new);
            }
            if arrived {
                return Some(Ticket::counted(claim, Share::Read));
            } else if let Some(slot) = claim.free_slot() {
                self.csnzi.take_back(slot, |left| self.hand_over(left));
            }
        }
    }

    /// Ends a read.
    ///
    /// # Safety
    ///
    /// `ticket` is the caller's read of this lock, of the kind `share`.
    #[inline(always)]
    pub(crate) unsafe fn unlock_read(&self, ticket: Ticket, share: Share) {
        let _call = Call::<P>::begin();
        if share == Share::Upgradable {
            self.depart_upgradable(ticket);
        } else if !self.csnzi.depart_fast(ticket, |left| self.hand_over(left)) {
            self.depart(ticket);
        }
    }

    #[inline(never)]
    fn depart(&self, ticket: Ticket) {
        if let Some(left) = self.csnzi.depart(ticket, Share::Read) {
            self.hand_over(left);
        }
    }

    #[inline(never)]
    fn depart_upgradable(&self, ticket: Ticket) {
        if let Some(left) = self.csnzi.depart(ticket, Share::Upgradable) {
            self.hand_over(left);
        }
    }

    /// Turns an upgradable read into a plain one, with the same ticket.
    ///
    /// # Safety
    ///
    /// `ticket` is the caller's upgradable read of this lock.
    #[inline]
    pub(crate) unsafe fn downgrade_upgradable(&self, ticket: Ticket) -> Ticket {
        let _call = Call::<P>::begin();
        if let Some(left) = self.csnzi.demote(ticket) {
            self.hand_over(left);
        }
        ticket
    }

    /// Takes a reader that has left off the roster, and lets in whoever may enter. Unlike the paper's,
    /// it may find that every waiter has timed out.
    #[cold]
    #[inline(never)]
    pub(super) fn hand_over(&self, left: Departed) {
        turnstile::update(self, |line| {
            if let Some(slot) = left.freed.filter(|_| Self::NAMES) {
                line.roster.remove(slot);
            }
        });
    }
}
