//! Giving the lock up: the paper's `ReaderUnlock` and `WriterUnlock`, and downgrades.

use super::{Goll, Hold};
use crate::csnzi::{Departure, Node, NodeKind, Root};
use crate::port::Platform;
use crate::turnstile::{self, Role};

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    /// Ends a read.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's read of this lock.
    #[inline(always)]
    pub(crate) unsafe fn unlock_read(&self, hold: Hold<P>) {
        if Self::SEATED {
            self.csnzi.depart_fast(Node::ROOT);
            self.finish_reading(hold, true);
        } else if self.csnzi.depart_fast(hold.node()) {
            self.finish_departure(hold.node().kind);
        }
    }

    #[cold]
    #[inline(never)]
    fn finish_departure(&self, kind: NodeKind) {
        if self.csnzi.finish_departure(kind) == Departure::Last {
            self.hand_over();
        }
    }

    /// Ends an upgradable read.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's upgradable read of this lock.
    #[inline]
    pub(crate) unsafe fn unlock_upgradable(&self, hold: Hold<P>) {
        let root = self.csnzi.root.trade(Root::UPGRADABLE, Root::OPEN);
        self.finish_reading(hold, root.is_contended());
    }

    #[inline(always)]
    fn finish_reading(&self, hold: Hold<P>, awaited: bool) {
        if Self::SEATED {
            // If anyone waits the seat is frozen, so leaving it makes the step.
            self.leave_seat(hold.holder());
            hold.holder().note_erased();
        } else if awaited {
            self.hand_over();
        }
    }

    /// Lets in whoever may enter. Unlike the paper's, it may find that every waiter has timed out.
    #[cold]
    #[inline(never)]
    pub(super) fn hand_over(&self) {
        turnstile::update(self, |_| {});
    }

    /// Unlike the paper's, it takes the metalock only when there are waiters.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    #[inline(always)]
    pub(crate) unsafe fn unlock_write(&self, hold: Hold<P>) {
        hold.holder().note_erased();
        let reopened = if Self::SEATED {
            Root::OPEN
        } else {
            self.csnzi.reopened()
        };
        // With waiters this fails, so the root names the caller until it has made a step. A waiter
        // would otherwise have nobody to boost, and the next owner of a mutex might free it.
        if !self
            .csnzi
            .root
            .replace(Self::held_by(hold.holder()), reopened)
        {
            self.stop_writing(hold, Root::OPEN);
        } else if Self::SEATED {
            self.leave_seat(hold.holder());
        }
    }

    /// Turns a write into a read or an upgradable read, and admits the readers whose turn it is.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    #[inline]
    pub(crate) unsafe fn downgrade(&self, hold: Hold<P>, role: Role) -> Hold<P> {
        let holder = hold.holder();
        let kept = Self::entered(Root::OPEN, role, holder);
        if !self.csnzi.root.replace(Self::held_by(holder), kept) {
            self.stop_writing(hold, kept);
        }
        if Self::SEATED {
            Hold::recorded(holder)
        } else {
            holder.note_erased();
            Hold::unrecorded(Node::ROOT)
        }
    }

    /// Turns an upgradable read into a plain one.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's upgradable read of this lock.
    #[inline]
    pub(crate) unsafe fn downgrade_upgradable(&self, hold: Hold<P>) -> Hold<P> {
        // A full root has room for this one arrival, and then refuses the next upgradable reader.
        let root = self.csnzi.root.trade(Root::UPGRADABLE, Root::ARRIVAL);
        if root.is_contended() {
            self.hand_over();
        }
        hold
    }

    /// Ends a write that has waiters, keeping the read `kept` unless that is [`Root::OPEN`].
    #[cold]
    #[inline(never)]
    pub(super) fn stop_writing(&self, hold: Hold<P>, kept: Root) {
        let leaves_seat = Self::SEATED && kept == Root::OPEN;
        loop {
            let mut handed = false;
            turnstile::update(self, |line| {
                // The root stays closed, so nobody barges in before the handoff.
                let vacant = |root: Root| root.becoming(kept).plus(Root::AWAITED);
                handed = (self.csnzi.root).update(|root| root.is_contended().then(|| vacant(root)));
                if handed {
                    if leaves_seat {
                        self.clear_frozen_seat(hold.holder());
                    }
                    self.admit_in_turn(line, hold.next_turn);
                }
            });
            if handed {
                return;
            }
            // The waiters have timed out. Open the root with the metalock dropped, because the next
            // owner of a mutex may free it at once.
            if (self.csnzi.root).update(|root| (!root.is_contended()).then(|| root.becoming(kept)))
            {
                if leaves_seat {
                    self.leave_seat(hold.holder());
                }
                return;
            }
        }
    }
}
