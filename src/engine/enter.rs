//! Entering without the queue, past leaves that may only look occupied.

use super::{Goll, Hold, Holder};
use crate::csnzi::{Departure, Node, Root};
use crate::port::Platform;
use crate::turnstile::{Refusal, Role};

/// How a writer treats readers that it can see at the leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    /// It holds off new readers for a moment, in case those inside are about to leave.
    Eager,
    /// It fails without disturbing anyone.
    Polite,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    /// Enters without the metalock, unless that would wrong a holder or a waiter.
    #[inline(never)]
    pub(super) fn try_enter(&self, role: Role, manner: Manner) -> Option<Node> {
        if role == Role::Read && !Self::SEATED {
            return self.csnzi.arrive(Self::MARKS, || self.hand_over());
        }
        let me = Holder::current();
        let entered = |root: Root| {
            // An upgrade goes ahead of the queue anyway.
            let unopposed = role == Role::Upgrade || (root.is_open() && !root.is_contended());
            (unopposed && Self::fits(root.counts()?.without_marks(), role))
                .then(|| Self::entered(root, role, me))
        };
        if role.is_exclusive() && !self.clear_leaves(manner) {
            return None;
        }
        let sits = Self::SEATED && role != Role::Upgrade;
        entered(self.csnzi.root.peek())?;
        if sits && !self.take_seat(me) {
            return None;
        }
        let succeeded = if role.is_exclusive() {
            self.take(entered)
        } else {
            self.csnzi.root.update(entered)
        };
        if sits && !succeeded {
            self.leave_seat(me);
        }
        succeeded.then_some(Node::ROOT)
    }

    /// Unlinks idle leaves, so that they do not make a free lock look busy. Returns `false` if it is
    /// not worth trying to write.
    #[inline]
    fn clear_leaves(&self, manner: Manner) -> bool {
        let root = self.csnzi.root.peek();
        let Some(counts) = root.counts().filter(|_| LEAVES > 0 && !Self::SEATED) else {
            return true;
        };
        if (counts.has_tree() || manner == Manner::Polite) && self.csnzi.has_tree_surplus(root) {
            return false;
        }
        self.collect();
        true
    }

    /// Changes the root to what `held` makes of it, unless that refuses or a leaf is marked.
    #[inline]
    fn take(&self, held: impl Fn(Root) -> Option<Root>) -> bool {
        let old = self.csnzi.take(held);
        if old.is_some_and(Root::is_contended) {
            // The waiters have a holder to boost now.
            self.hand_over();
        }
        old.is_some()
    }

    /// Unlinks idle leaves. If that drains a closed root, we are the last reader.
    #[inline]
    pub(super) fn collect(&self) {
        if self.csnzi.collect() == Departure::Last {
            self.hand_over();
        }
    }

    /// Makes the last marked reader hand over, or does so itself. It may call the barrier.
    #[inline]
    pub(super) fn await_marks(&self) {
        if self.csnzi.await_marks() == Departure::Last {
            self.hand_over();
        }
    }

    /// Arrives at the root for a caller that already reads, if its first arrival may be at a leaf.
    ///
    /// Departing from the first then completes the trade of Section 3.2.1. It fails if the root is full.
    pub(crate) fn arrive_again(&self) -> Result<Option<Hold<P>>, Refusal> {
        loop {
            let root = self.csnzi.root.peek();
            let counts = root.counts().ok_or(Refusal::Busy)?;
            if !(counts.has_tree() || root.has_marks()) {
                return Ok(None);
            } else if counts.is_full() {
                return Err(Refusal::TooManyReaders);
            } else if self.csnzi.root.replace(root, root.plus(Root::ARRIVAL)) {
                return Ok(Some(Hold::unrecorded(Node::ROOT)));
            }
        }
    }

    /// Turns the caller's read into a write if it is the only holder, and at the root. It goes ahead
    /// of any waiter.
    ///
    /// # Safety
    ///
    /// The caller reads this lock, and on success never ends that read.
    pub(crate) unsafe fn upgrade_sole_reader(&self) -> Option<Hold<P>> {
        let me = if Self::SEATED {
            self.own_seat()
        } else {
            Holder::current()
        };
        let held = |root: Root| {
            let counts = root.counts()?;
            (counts.direct() == 1 && !counts.has_tree() && !counts.has_upgradable())
                .then(|| Self::entered(root, Role::Write, me))
        };
        if !self.clear_leaves(Manner::Polite) || !self.take(held) {
            return None;
        } else if !Self::SEATED {
            me.note_recorded();
        }
        Some(Hold::upgraded(me))
    }
}
