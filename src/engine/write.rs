//! The paper's `WriterLock` and `WriterUnlock`, and the conversions to and from a write.

use super::enter::Outside;
use super::{Goll, Hold, Holder};
use crate::csnzi::threaded::{Counts, Manner, Root, Share, Ticket};
use crate::port::{Call, Platform, Slot};
use crate::primitive::abort_on_unwind;
use crate::trace::Kind;
use crate::turnstile::{self, Entry, Limit, Refusal, Resource, Role, Site, Span, Woken};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Writes, or panics with the reason why it never could.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn write(&self) -> Hold<P> {
        let _call = Call::<P>::begin();
        let me = Holder::current();
        if !self.take_free(me) {
            self.write_slowly();
        }
        Hold::begin(me, Role::Write)
    }

    /// The rest of [`write`](Self::write). A microcontroller saves the stack frame.
    #[cfg_attr(any(target_has_atomic = "64", feature = "futex"), cold, inline(never))]
    #[cfg_attr(not(any(target_has_atomic = "64", feature = "futex")), inline(always))]
    #[track_caller]
    fn write_slowly(&self) {
        // Other sharers are no sign of contention, so this comes before any preparation for a wait.
        if LEAVES > 0 && self.take(Role::Write, Manner::Eager) {
            return;
        }
        if let Err(refusal) = self.acquire_exclusive(Role::Write, &Limit::Block, Site::caller()) {
            refusal.raise::<P>();
        }
    }

    /// Writes within `limit`, which is worked out only if the lock is busy.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn try_write(&self, limit: impl FnOnce() -> Limit<P::Instant>) -> Option<Hold<P>> {
        let _call = Call::<P>::begin();
        let me = Holder::current();
        if !self.take_free(me) {
            Refusal::or_busy::<P, _>(self.acquire_exclusive(
                Role::Write,
                &limit(),
                Site::caller(),
            ))?;
        }
        Some(Hold::begin(me, Role::Write))
    }

    /// One try at the common way in.
    #[inline(always)]
    fn take_free(&self, me: Holder<P>) -> bool {
        if Self::NAMES {
            self.csnzi.close_fast(me.thread(), me.in_root())
        } else {
            // Without named readers there is no tag and no sharer, so a free root has only one value.
            self.csnzi.root.replace(Counts::EMPTY.root(), me.in_root())
        }
    }

    /// Every other way in: by trying again, or through the queue.
    #[cold]
    #[inline(never)]
    fn acquire_exclusive(
        &self,
        role: Role,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Result<(), Refusal> {
        let span = self.span(role, site);
        match self.take_outside(role, limit, span) {
            Outside::Entered => return Ok(()),
            Outside::Refused(refusal) => return Err(refusal),
            Outside::Overtake | Outside::Queue => {}
        }
        let result = turnstile::wait(self, role, limit);
        span.end::<P>(limit, result);
        result
    }

    /// It is a call of its own so that the wait after it is a tail call, and needs less stack.
    #[inline(never)]
    fn take_outside(&self, role: Role, limit: &Limit<P::Instant>, span: Span) -> Outside {
        self.enter_outside(role, limit, span, &mut |manner| self.take(role, manner))
    }

    /// Enters as `role` without the metalock, unless that would wrong a holder or a waiter.
    #[inline(always)]
    fn take(&self, role: Role, manner: Manner) -> bool {
        let me = Holder::<P>::current();
        let upgrader = me.thread().filter(|_| LEAVES > 0 && role == Role::Upgrade);
        let own = upgrader.and_then(|me| self.csnzi.upgradable_slot(me));
        self.take_beside(role, Ticket::recovered(own).unshared_slot(), manner)
    }

    /// The same, where `own` is the slot of a read that is to become the write. A guard that has been passed to
    /// another copy of the crate has its slot in another record than the caller's present one.
    #[inline(always)]
    fn take_beside(&self, role: Role, own: Option<&Slot>, manner: Manner) -> bool {
        let me = Holder::<P>::current();
        self.csnzi
            .close_if_empty((me.thread(), own), manner, |root| {
                // An upgrade goes ahead of the queue anyway.
                let counts = if READS && role == Role::Upgrade {
                    root.counts()
                } else {
                    root.uncontended()
                };
                (self.has_room(counts?, role)).then(|| root.becoming(me.in_root()))
            })
    }

    /// Turns the upgradable read of `ticket` into a write. On failure it is still held.
    ///
    /// # Safety
    ///
    /// `ticket` is the caller's upgradable read of this lock.
    #[inline]
    pub(crate) unsafe fn upgrade(
        &self,
        ticket: Ticket,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Result<Hold<P>, Refusal> {
        let _call = Call::<P>::begin();
        // Beside an upgradable read, only `begin_upgrade` can have made the root held.
        let has_entered = self.is_locked_exclusive()
            || (LEAVES > 0
                && self.take_beside(Role::Upgrade, ticket.unshared_slot(), Manner::Polite));
        if !has_entered {
            self.acquire_exclusive(Role::Upgrade, limit, site)?;
        }
        Ok(self.finish_upgrade(ticket, Share::Upgradable))
    }

    /// Does the waiting of an upgrade, for a caller that cannot get at its ticket.
    ///
    /// # Safety
    ///
    /// The caller has the upgradable read of this lock. After a success it calls [`upgrade`](Self::upgrade),
    /// which then cannot fail, within the same [`Call`].
    pub(crate) unsafe fn begin_upgrade(
        &self,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Result<(), Refusal> {
        self.acquire_exclusive(Role::Upgrade, limit, site)
    }

    /// Turns the read of `ticket` into a write if it is the only hold. It goes ahead of any waiter.
    ///
    /// # Safety
    ///
    /// `ticket` is the caller's, from [`arrive_to_upgrade`](Self::arrive_to_upgrade). On success it is
    /// not used again.
    pub(crate) unsafe fn upgrade_sole_reader(&self, ticket: Ticket) -> Option<Hold<P>> {
        let _call = Call::<P>::begin();
        let me = Holder::<P>::current();
        let held = |root: Root| {
            (root.counts()?.has_one_read_at_most()).then(|| root.becoming(me.in_root()))
        };
        let writer = (me.thread(), ticket.unshared_slot());
        let has_entered = self.csnzi.close_if_empty(writer, Manner::Polite, held);
        has_entered.then(|| self.finish_upgrade(ticket, Share::Read))
    }

    /// Waiters boost the caller as a reader until this makes a step, and as the owner from then on.
    #[inline]
    fn finish_upgrade(&self, ticket: Ticket, share: Share) -> Hold<P> {
        if let Some(left) = self.csnzi.unname(ticket, share) {
            self.hand_over(left);
        }
        Hold::begin(Holder::current(), Role::Upgrade)
    }

    /// Unlike the paper's, it takes the metalock only when there are waiters.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    #[inline(always)]
    pub(crate) unsafe fn unlock_write(&self, hold: Hold<P>) {
        let _call = Call::<P>::begin();
        hold.holder.note_erased();
        // With waiters this fails, so the root names the caller until it has made a step. A waiter
        // would otherwise have nobody to boost, and the next owner of a mutex might free it.
        if !self
            .csnzi
            .root
            .replace(hold.holder.in_root(), Counts::EMPTY.root())
        {
            self.stop_writing(hold, Counts::EMPTY, None);
        }
    }

    /// Turns a write into a read of the kind `share`, and admits the readers whose turn it is.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    #[inline]
    pub(crate) unsafe fn downgrade(&self, hold: Hold<P>, share: Share) -> Ticket {
        let _call = Call::<P>::begin();
        let me = self.csnzi.reader();
        let claim = self.csnzi.claim(me);
        let entry = me.zip(claim.free_slot());
        let kept = self.csnzi.with_reader(Counts::EMPTY, share, entry);
        hold.holder.note_erased();
        if !self.csnzi.root.replace(hold.holder.in_root(), kept.root()) {
            self.stop_writing(hold, kept, entry);
        }
        Ticket::counted(claim, share)
    }

    /// Changes a held root that has a flag set to `kept`. `reader` is the caller, if that counts it.
    #[cold]
    #[inline(never)]
    pub(super) fn stop_writing(&self, hold: Hold<P>, kept: Counts, reader: Option<Entry<P>>) {
        let root = &self.csnzi.root;
        loop {
            let old = root.peek();
            if !old.is_contended() {
                // The metalock is not held, because the next owner of a mutex may free it at once.
                if root.replace(old, old.becoming(kept.root())) {
                    return;
                }
                continue;
            }
            let mut handed = false;
            turnstile::update(self, |line| {
                // The root stays contended, so nobody barges in before the handoff.
                handed = root.replace(old, old.becoming(kept.with_closed(true).root()));
                if handed {
                    if let Some(reader) = reader.filter(|_| Self::NAMES) {
                        line.add_reader(reader);
                    }
                    self.admit_in_turn(line, hold.next_turn);
                }
            });
            if handed {
                return;
            }
        }
    }

    /// Gives up the write `hold`, waits on `condvar`, and replaces `hold` with a new write.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    #[track_caller]
    pub(crate) unsafe fn wait_on(
        &self,
        condvar: &dyn Resource<P>,
        hold: &mut Hold<P>,
        limit: &Limit<P::Instant>,
        site: Site,
    ) -> Woken {
        let _call = Call::<P>::begin();
        // SAFETY: the caller's promise. It is called once at most.
        let unlock = || unsafe { self.unlock_write(Hold { ..*hold }) };
        let span = Span::new(condvar, Kind::Condvar, Role::Write, site);
        span.begin::<P>();
        let result = turnstile::wait_for_notice(condvar, self, &Self::POLICY, limit, &unlock);
        let outcome = match result {
            Ok(Woken::TimedOut) => Err(Refusal::Busy),
            other => other.map(drop),
        };
        span.end::<P>(limit, outcome);
        let woken = match result {
            Ok(woken) => woken,
            Err(refusal) => refusal.raise::<P>(),
        };
        // The caller's guard must be valid again whatever happens, so this cannot refuse or unwind.
        *hold = abort_on_unwind(|| {
            let me = Holder::current();
            if woken != Woken::Owner && !self.take_free(me) {
                let result = if P::STOPS && woken == Woken::Notified {
                    self.acquire_notified(condvar, site)
                } else {
                    self.acquire_exclusive(Role::Write, &Limit::Endless, site)
                };
                if let Err(refusal) = result {
                    refusal.raise::<P>();
                }
            }
            Hold::begin(me, Role::Write)
        });
        woken
    }

    /// [`acquire_exclusive`](Self::acquire_exclusive) for a thread that has a notification of `condvar`.
    #[cold]
    fn acquire_notified(&self, condvar: &dyn Resource<P>, site: Site) -> Result<(), Refusal> {
        let (span, limit) = (self.span(Role::Write, site), &Limit::Endless);
        if self.take_outside(Role::Write, limit, span) == Outside::Entered {
            return Ok(());
        }
        let result = turnstile::wait_notified(condvar, self, &Self::POLICY);
        span.end::<P>(limit, result);
        result
    }
}
