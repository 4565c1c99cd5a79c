//! The paper's `CloseIfEmpty` and `Query`. Neither needs a lock.
//!
//! The paper's leaves tell the root when they empty. Ours do not, so a writer has to look at them. It does
//! so in a *trial*: it sets `TRIAL`, looks at the sharers' slots, and then enters or clears the flag. The
//! sharers stay in the root meanwhile, and readers can still be counted. So a trial that fails leaves no
//! trace, and a writer that is preempted in one holds nothing.

use super::{Counts, Root, Threaded};
use crate::port::{Platform, Reader, Slot, Thread};
use crate::primitive::spin_loop;
use core::ptr;

/// How a writer treats readers that it can see at the leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// It keeps new readers from the leaves for a moment, in case those inside are about to leave.
    Eager,
    /// It fails without disturbing anyone.
    Polite,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// How long a writer waits for the leaves, or a reader for a trial, before it does something dearer.
    pub(super) const BRIEFLY: u32 = P::SPINS / 4;

    /// One short try at the common way in, for inlining. `held` is the root that names `me`, the caller.
    #[inline(always)]
    pub(crate) fn close_fast(&self, me: Option<&Thread<P>>, held: Root) -> bool {
        let root = self.root.peek();
        let is_free = if Self::HAS_LEAVES {
            let is_alone = |me: &Thread<P>| {
                root.has_only(me.member()) && self.is_home_of(me) && me.reader.is_plainly_idle()
            };
            root == Counts::EMPTY.root() || me.is_some_and(is_alone)
        } else {
            root.is_free_apart_from_tag()
        };
        is_free && self.root.replace(root, held)
    }

    /// The paper's `CloseIfEmpty`: changes the root to what `held` makes of it, if no leaf is occupied.
    ///
    /// `held` is asked again whenever the root changes, and may refuse. `own` is a leaf of `me`, the caller,
    /// that is to become the write, and so does not count.
    #[inline(always)]
    pub(crate) fn close_if_empty(
        &self,
        (me, own): (Option<&'static Thread<P>>, Option<&Slot>),
        manner: Manner,
        held: impl Fn(Root) -> Option<Root>,
    ) -> bool {
        loop {
            let root = self.root.load();
            let (Some(counts), Some(new)) = (root.counts(), held(root)) else {
                return false;
            };
            let alone = me.filter(|me| self.is_home_of(me) && counts.has_sole_sharer(me.member()));
            if let Some(me) = alone {
                // Any other reader would have to change the root, so there is no need for a trial.
                if !self.has_left(&me.reader, own, &mut 0) {
                    return false;
                }
            } else if Self::has_sharers(counts) {
                if !self.is_worth_a_trial(counts, own, manner) {
                    return false;
                } else if self.root.begin_trial(root) {
                    return self.finish_trial(counts, own, held);
                }
                continue;
            }
            if self.root.replace(root, new) {
                return true;
            }
        }
    }

    #[inline(always)]
    fn is_worth_a_trial(&self, counts: Counts, own: Option<&Slot>, manner: Manner) -> bool {
        // A handler must not call the barrier.
        if counts.root().is_on_trial() || (counts.is_plain() && P::in_interrupt()) {
            return false;
        }
        manner == Manner::Eager || self.outwait_leaves(counts, own, 0)
    }

    /// Looks at the sharers of `counts`, in which the caller has just set `TRIAL`, and ends the trial.
    #[inline(always)]
    fn finish_trial(
        &self,
        counts: Counts,
        own: Option<&Slot>,
        held: impl Fn(Root) -> Option<Root>,
    ) -> bool {
        if counts.is_plain() {
            self.order_plain_reads();
        }
        let is_empty = self.outwait_leaves(counts, own, Self::BRIEFLY);
        loop {
            let root = self.root.peek();
            debug_assert!(root.is_on_trial(), "invariant 3");
            let entered = held(root).filter(|_| is_empty);
            // After a failure readers fence again, so that the next writer needs no barrier.
            let failed = root.counts().map_or(root, |now| now.without_plain().root());
            if self
                .root
                .replace(root, entered.unwrap_or(failed).with_trial(false))
            {
                return entered.is_some();
            }
        }
    }

    /// Spins at most `spins` times in all for the sharers of `counts` to leave every leaf but `own`. Returns
    /// whether they have.
    #[inline]
    pub(super) fn outwait_leaves(
        &self,
        counts: Counts,
        own: Option<&Slot>,
        mut spins: u32,
    ) -> bool {
        let Some(home) = self.home() else {
            debug_assert!(counts.sharers().is_empty());
            return true;
        };
        home.all(counts.sharers(), |reader| {
            self.has_left(reader, own, &mut spins)
        })
    }

    /// Whether `reader` occupies no leaf but `own`, or has left it before `spins` runs down to zero.
    #[inline(always)]
    fn has_left(&self, reader: &Reader, own: Option<&Slot>, spins: &mut u32) -> bool {
        let name = self.name();
        for slot in reader.used_slots() {
            while slot.name_in_order() == name && !own.is_some_and(|own| ptr::eq(own, slot)) {
                if *spins == 0 {
                    return false;
                }
                *spins -= 1;
                spin_loop();
            }
        }
        true
    }

    /// The paper's `Query`: whether anyone has arrived and not departed, given `counts` that were acquired.
    #[inline]
    pub(crate) fn has_surplus(&self, counts: Counts) -> bool {
        counts.has_surplus() || (Self::has_sharers(counts) && !self.outwait_leaves(counts, None, 0))
    }

    /// Spins briefly for a trial to end, since a reader that arrived now would make it fail.
    #[inline]
    pub(crate) fn outwait_trial(&self) {
        for _ in 0..if Self::HAS_LEAVES { Self::BRIEFLY } else { 0 } {
            if !self.root.peek().is_on_trial() {
                return;
            }
            spin_loop();
        }
    }
}
