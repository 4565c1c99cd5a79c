//! The handoff: choosing who enters, and entering the root on their behalf.

use super::{Goll, Holder};
use crate::csnzi::threaded::{Counts, Root, Share, Threaded};
use crate::policy::{Inherit, Order, Turn};
use crate::port::{Name, Platform, Thread};
use crate::turnstile::{
    self, Effect, Entry, Line, Queue, Resource, Role, Roles, Turnstile, Waiter,
};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Admits waiters until the holders or the order forbid it, and sets the flags for the rest.
    ///
    /// A group of readers enters here one by one, which has the effect of the paper's
    /// `OpenWithArrivals`: the root stays contended meanwhile, and none is let go before the end.
    #[inline(never)]
    pub(super) fn admit_in_turn(&self, line: &Line<'_, P>, turn: Turn) {
        let (queue, root) = (line.queue(), &self.csnzi.root);
        // Only the holder of the metalock changes this flag.
        if !self.is_contended() {
            if queue.is_empty() {
                return;
            }
            root.begin_contention();
        }
        loop {
            let old = root.load();
            let Some(counts) = old.counts() else {
                // There is no reader to find, and each that comes will be admitted here.
                line.roster.is_complete.set(true);
                break;
            };
            let Some(waiter) = self.next(line, counts, turn) else {
                let mut due = counts.with_closed(Self::needs_closed(queue));
                if line.roster.is_complete.get() {
                    due = Threaded::<P, POLICY, LEAVES, ROOM>::after_search(due);
                }
                let due = due.root();
                if due == old || root.replace(old, due) {
                    break;
                }
                continue;
            };
            let entered = match Self::share_of(waiter.role()) {
                Some(share) => self.admit_reader(line, waiter, old, counts, share),
                None => root.replace(old, old.becoming(Holder::of(waiter.thread()).in_root())),
            };
            if entered {
                // SAFETY: `next` found it in the queue.
                unsafe { line.choose(waiter) };
            }
        }
        if READS && turn == Turn::AfterWriter && Self::POLICY.order == Order::Solaris {
            // Writers that downgrade could otherwise take up the room at every turn of the readers.
            for roles in [Roles::PLAIN, Roles::UPGRADABLE] {
                if let Some(reader) = queue.best(Order::Solaris, roles) {
                    reader.missed_turn.set(true);
                }
            }
        }
    }

    /// Changes the root from `old` to `counts` with `waiter` among them, and puts it on the roster.
    #[inline]
    fn admit_reader(
        &self,
        line: &Line<'_, P>,
        waiter: &Waiter<P>,
        old: Root,
        counts: Counts,
        share: Share,
    ) -> bool {
        let entry = waiter.thread().filter(|_| Self::NAMES).and_then(|thread| {
            let mut slots = thread.reader.slots.iter();
            Some((thread, slots.find(|slot| slot.name() == Name::RESERVED)?))
        });
        let new = self.csnzi.with_admitted_reader(counts, share, entry);
        let entered = self.csnzi.root.replace(old, new.root());
        match entry {
            Some(entry) if entered => {
                if P::STOPS {
                    waiter.named_in.set(Some(entry.1));
                }
                line.add_reader(entry);
            }
            Some((_, slot)) => slot.set(Name::RESERVED),
            None => {}
        }
        entered
    }

    /// Whether a new reader would have to wait. Nobody does for one who wants the upgradable read.
    #[inline]
    fn needs_closed(queue: &Queue<P>) -> bool {
        READS && (queue.best(Self::POLICY.order, Roles::CLOSING)).is_some()
    }

    /// The waiter that may enter now, if any.
    #[inline]
    fn next<'a>(&self, line: &'a Line<'_, P>, counts: Counts, turn: Turn) -> Option<&'a Waiter<P>> {
        let (queue, order) = (line.queue(), Self::POLICY.order);
        if !READS {
            return queue.best(order, Roles::EXCLUSIVE);
        }
        // An upgrader already holds off every writer, so it goes first.
        let upgrader = queue.best(order, Roles::UPGRADE);
        if upgrader.is_some_and(|upgrader| self.fits(upgrader, line, counts)) {
            return upgrader;
        }
        let due = Self::due(queue, counts, turn, upgrader.is_some())?;
        self.fits(due, line, counts).then_some(due)
    }

    /// The waiter whose turn it is by the policy's order, whether or not the holders leave it room.
    #[inline]
    fn due(queue: &Queue<P>, counts: Counts, turn: Turn, has_upgrader: bool) -> Option<&Waiter<P>> {
        let order = Self::POLICY.order;
        let writer = queue.best(order, Roles::EXCLUSIVE);
        let readers = if counts.has_upgradable() {
            Roles::PLAIN
        } else {
            Roles::SHARED
        };
        if let Some(reader) = queue.best(order, readers) {
            // Threads that loop on `try_read` must not hold off an upgrade, under any order.
            let must_defer = has_upgrader && reader.is_trying();
            let goes_first = |writer: &Waiter<P>| {
                order.admits_reader(reader.place(), writer.place(), reader.turn(turn))
            };
            if !must_defer && writer.is_none_or(goes_first) {
                return Some(reader);
            }
        }
        // No writer can enter before a thread that reads already, so that thread waits for none.
        if Self::NAMES
            && let Some(nested) = queue.best(order, readers.among(Roles::AGAIN))
        {
            return Some(nested);
        }
        writer
    }

    /// Whether the holders leave room for `waiter`.
    #[inline]
    fn fits(&self, waiter: &Waiter<P>, line: &Line<'_, P>, counts: Counts) -> bool {
        if !self.has_room(counts, waiter.role()) {
            return false;
        }
        let has_sharers = Threaded::<P, POLICY, LEAVES, ROOM>::has_sharers(counts);
        if waiter.role().is_in(Roles::SHARED) || !has_sharers {
            return true;
        }
        // Each reader takes itself off the roster as it leaves, so this seldom looks beyond the first.
        let blocks = |(_, slot): Entry<P>| {
            // There is only one upgradable read, and so it is the waiter's.
            let is_upgraded = waiter.role() == Role::Upgrade && slot.is_just_upgradable();
            self.csnzi.is_leaf(slot) && !is_upgraded
        };
        line.roster.is_complete.get() && !line.roster.iter().any(blocks)
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Resource<P> for Goll<P, POLICY, LEAVES, ROOM, READS>
{
    fn turnstile(&self) -> &Turnstile<P> {
        &self.turnstile
    }

    fn admit(&self, line: &Line<'_, P>) {
        self.admit_in_turn(line, Turn::Ordinary);
    }

    fn free_holders(&self) {
        if self.is_contended() {
            self.csnzi.root.end_contention();
        }
    }

    fn after_grant(&self, waiter: &Waiter<P>) {
        // The owner of a mutex may free it as soon as it has unlocked it, so its granter must be gone.
        if LEAVES == 0 && ROOM == 0 && waiter.role() == Role::Write {
            self.turnstile.wait_for_steps();
        }
    }

    fn revoke(&self, waiter: &Waiter<P>) {
        if P::STOPS {
            self.give_back(waiter);
        }
    }

    fn after_queueing(&self, waiter: &Waiter<P>) -> Effect {
        if Self::NAMES && !waiter.knows_readers.get() {
            self.enrol_readers(waiter)
        } else {
            Effect::NONE
        }
    }

    fn owner(&self) -> Option<&'static Thread<P>> {
        // SAFETY: a held root has the address of a `Holder`, and `load` acquires it.
        unsafe { Holder::at(self.csnzi.root.load().holder()) }.thread()
    }

    fn inherits(&self) -> bool {
        Self::POLICY.inherit != Inherit::None
    }

    fn lend_to_readers(&self, line: &Line<'_, P>) -> Effect {
        if !Self::NAMES {
            return Effect::NONE;
        }
        let effect = line
            .roster
            .relend(|reader| Self::owed_to(line.queue(), reader));
        if line.queue().is_empty() {
            line.roster.clear();
        }
        effect
    }

    fn sweeper(&self) -> fn() {
        if Self::NAMES {
            turnstile::sweep::<P>
        } else {
            || {}
        }
    }

    fn find_blocking_readers(
        &self,
        queue: &Queue<P>,
        waiter: &Waiter<P>,
        found: &mut dyn FnMut(&'static Thread<P>),
    ) {
        if Self::NAMES {
            Self::blocking_readers(queue, waiter, found);
        }
    }
}
