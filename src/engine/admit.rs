//! The handoff: choosing who enters, and entering the root on their behalf.

use super::{Goll, Holder};
use crate::csnzi::Root;
use crate::policy::{Inherit, Order, Turn};
use crate::port::{Loan, Platform, Thread};
use crate::turnstile::{Line, Queue, Resource, Role, Turnstile, Waiter};

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    /// Admits waiters until the holders or the order forbid it, and sets the flags for the rest.
    ///
    /// A group of readers enters here one by one, which has the effect of the paper's
    /// `OpenWithArrivals`: the root stays closed meanwhile, and none of them is let go before the end.
    #[inline(never)]
    pub(super) fn admit_in_turn(&self, line: &Line<'_, P>, turn: Turn) {
        let queue = line.queue();
        if !queue.is_empty() {
            if Self::SEATED {
                self.set_seats_frozen(true);
            }
            // One instruction that cannot fail, so a stream of readers cannot delay the close.
            // A reader closes the root only below, if it has to stay: it must not fail a `try_read`
            // just by passing through.
            let root = self.csnzi.root.peek();
            let flags = Root::OPEN
                .with_contended(true)
                .with_closed(Self::best_writer(queue).is_some());
            if !root.is_contended() || (root.is_open() && !flags.is_open()) {
                self.csnzi.root.set(flags);
            }
        }
        loop {
            // Only a step opens a root that has waiters.
            let root = self.csnzi.settle();
            let Some(waiter) = self.next(queue, root, turn) else {
                let due = root.with_closed(if root.is_held() {
                    root.is_contended()
                } else {
                    Self::needs_closed(queue)
                });
                if due == root || self.csnzi.root.replace(root, due) {
                    break;
                }
                continue;
            };
            let (role, holder) = (waiter.role(), Holder::of(waiter.thread()));
            if self
                .csnzi
                .root
                .replace(root, Self::entered(root, role, holder))
            {
                if Self::SEATED && role != Role::Upgrade {
                    self.give_seat(holder);
                }
                // SAFETY: `next` found it in the queue.
                unsafe { line.choose(waiter) };
            }
        }
        if turn == Turn::AfterWriter && Self::POLICY.order == Order::Solaris {
            // Writers that downgrade could otherwise take up the room at every turn of the readers.
            for role in [Role::Read, Role::Upgradable] {
                if let Some(reader) = queue.best(Order::Solaris, [role; 2]) {
                    reader.missed_turn.set(true);
                }
            }
        }
    }

    /// Whether someone waits for readers to leave. One who wants only the upgradable read does not.
    #[inline]
    fn needs_closed(queue: &Queue<P>) -> bool {
        Self::best_writer(queue).is_some()
            || queue.best(Self::POLICY.order, [Role::Read; 2]).is_some()
    }

    #[inline]
    fn best_writer(queue: &Queue<P>) -> Option<&Waiter<P>> {
        queue.best(Self::POLICY.order, [Role::Write, Role::Upgrade])
    }

    /// The waiter that may enter now, if any.
    #[inline]
    fn next<'a>(&self, queue: &'a Queue<P>, root: Root, turn: Turn) -> Option<&'a Waiter<P>> {
        let order = Self::POLICY.order;
        let counts = root.counts().filter(|_| !queue.is_empty())?;
        // An upgrader already holds off every writer, so it goes first.
        let upgrader = queue.best(order, [Role::Upgrade; 2]);
        if upgrader.is_some() && Self::has_room(root, Role::Upgrade) {
            return upgrader;
        } else if Self::SEATED && !self.has_free_seat() {
            return None;
        }
        let also = if counts.has_upgradable() {
            Role::Read
        } else {
            Role::Upgradable
        };
        let writer = Self::best_writer(queue);
        let reader = queue.best(order, [Role::Read, also]).filter(|reader| {
            let turn = reader.turn(turn);
            // Threads that loop on `try_read` must not hold off an upgrade, under any order.
            !(upgrader.is_some() && reader.is_trying())
                && writer
                    .is_none_or(|writer| order.admits_reader(reader.place(), writer.place(), turn))
        });
        reader
            .or(writer)
            .filter(|next| Self::has_room(root, next.role()))
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Resource<P> for Goll<P, POLICY, LEAVES> {
    fn turnstile(&self) -> &Turnstile<P> {
        &self.turnstile
    }

    fn admit(&self, line: &Line<'_, P>) {
        self.admit_in_turn(line, Turn::Ordinary);
    }

    fn free_holders(&self) {
        // Only the holder of the metalock changes this flag.
        if self.is_contended() {
            self.csnzi.root.clear(Root::AWAITED);
        }
        if Self::SEATED {
            self.set_seats_frozen(false);
        }
    }

    fn after_grant(&self, waiter: &Waiter<P>) {
        // The owner of a mutex may free it as soon as it has unlocked it, so its granter must be gone.
        if LEAVES == 0 && waiter.role() == Role::Write {
            self.turnstile.wait_for_steps();
        }
    }

    fn after_queueing(&self, waiter: &Waiter<P>) {
        self.collect();
        if waiter.role().is_exclusive() {
            // While we are queued the root stays closed, and once we are granted it is held.
            self.await_marks();
        }
    }

    fn places(&self) -> usize {
        if Self::SEATED { LEAVES } else { 1 }
    }

    fn holder(&self, place: usize) -> Option<&'static Thread<P>> {
        match self.seat(place) {
            Some(seat) => seat.holder().thread(),
            // SAFETY: a held root has the address of a `Holder`, and `load` acquires it.
            None => unsafe { Holder::at(self.csnzi.root.load().holder()) }.thread(),
        }
    }

    fn loan(&self, place: usize) -> Option<&Loan<P>> {
        self.seat(place).map(|seat| &seat.loan)
    }

    fn boosted_places(&self) -> usize {
        if Self::POLICY.inherit == Inherit::None {
            0
        } else {
            self.places()
        }
    }

    fn waits_for_each_holder(&self, queue: &Queue<P>, waiter: &Waiter<P>) -> bool {
        // A reader among readers is stuck only behind a writer that is stuck itself. That need not
        // be the best writer, which may time out.
        let bars = |writer: &Waiter<P>| {
            let order = Self::POLICY.order;
            writer.role().is_exclusive()
                && writer.waits_forever()
                && !order.admits_reader(waiter.place(), writer.place(), waiter.turn(Turn::Ordinary))
        };
        !Self::SEATED
            || waiter.role().is_exclusive()
            || self.is_locked_exclusive()
            || queue.iter().any(bars)
    }
}
