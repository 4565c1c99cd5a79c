//! The paper's `CloseIfEmpty` and `Query`, and the search for readers. None of it needs a lock.

use super::{Counts, Mode, Root, Threaded};
use crate::port::{LEAF_SLOTS, Platform, Reader, Registry, Slot};
use crate::primitive::{
    Ordering::{Acquire, SeqCst},
    abort_on_unwind, fence, spin_loop,
};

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
    /// How long a writer waits for a leaf, or a reader for a writer, before it does something dearer.
    const BRIEFLY: u32 = P::SPINS / 4;

    /// Changes the root to what `held` makes of it, if no leaf is occupied. `held` is asked
    /// again whenever the root changes, and may refuse.
    #[inline]
    pub(crate) fn take(&self, manner: Manner, held: impl Fn(Root) -> Option<Root>) -> bool {
        loop {
            let root = self.root.peek();
            let Some(new) = held(root) else {
                return false;
            };
            if Self::HAS_LEAVES && root.mode() != Mode::Counted {
                return (manner == Manner::Eager || self.outwait_leaves(0))
                    && self.take_on_trial(held);
            } else if self.root.replace(root, new) {
                return true;
            }
        }
    }

    /// The root stays open to counted readers during the trial, so one that fails has kept nobody
    /// out, and a writer that is preempted in one holds nothing.
    fn take_on_trial(&self, held: impl Fn(Root) -> Option<Root>) -> bool {
        let old = self.root.begin_trial();
        if old.is_on_trial() {
            return false;
        }
        // A handler must not call the barrier.
        let can_look = old.mode() != Mode::Plain || !P::in_interrupt();
        let is_empty = can_look && {
            self.order_leaves(old.mode());
            self.outwait_leaves(Self::BRIEFLY)
        };
        loop {
            let root = self.root.peek();
            let taken = held(root).filter(|_| is_empty);
            let kept = root
                .counts()
                .filter(|_| can_look)
                .map(Counts::after_barrier);
            let new = taken.or(kept.map(Counts::root)).unwrap_or(root);
            if self.root.replace(root, new.without_trial()) {
                return taken.is_some();
            }
        }
    }

    /// Makes every arrival at a leaf visible to the caller, which has just stopped those in `mode`.
    #[inline]
    fn order_leaves(&self, mode: Mode) {
        if mode == Mode::Plain {
            self.barrier();
        } else {
            // Partner of the fenced changes of a slot in `occupy` and `free`.
            fence(SeqCst);
        }
    }

    #[cold]
    fn barrier(&self) {
        if let Some(barrier) = P::BARRIER.filter(|_| Self::HAS_BARRIER) {
            abort_on_unwind(barrier);
            self.note_barrier();
        }
    }

    /// Spins at most `spins` times for the leaves to be left. Returns whether all were.
    #[inline]
    fn outwait_leaves(&self, mut spins: u32) -> bool {
        self.all_leaves(|_, slot| {
            while spins > 0 && self.is_leaf(slot) {
                spins -= 1;
                spin_loop();
            }
            spins > 0
        })
    }

    /// Whether `accept` is true of every occupied leaf. It visits only the groups that have a hint.
    #[inline]
    fn all_leaves(&self, mut accept: impl FnMut(&'static Reader, &'static Slot) -> bool) -> bool {
        let Some((name, home)) = self.leaves() else {
            return true;
        };
        (0..home.groups_in_use().div_ceil(8)).all(|byte| {
            let mut bits = self.hints(byte).load(Acquire);
            while bits != 0 {
                for reader in home.group(byte * 8 + bits.trailing_zeros() as usize) {
                    let mut slots = reader.slots[..LEAF_SLOTS].iter();
                    if !slots.all(|slot| slot.name() != name || accept(reader, slot)) {
                        return false;
                    }
                }
                bits &= bits - 1;
            }
            true
        })
    }

    /// Whether `slot` has the lock's number. In the lock's registry, that makes it an occupied leaf.
    #[inline]
    pub(crate) fn is_leaf(&self, slot: &Slot) -> bool {
        self.leaves().is_some_and(|(name, _)| slot.name() == name)
    }

    /// Whether `slot` names a counted reader. Only the holder of the metalock can rely on it.
    #[inline]
    pub(crate) fn is_counted(&self, slot: &Slot) -> bool {
        slot.name() == self.counted_name() && slot.has_tag(self.tag())
    }

    /// The paper's `Query`: whether anyone has arrived and not departed, given recent `counts`.
    #[inline]
    pub(crate) fn has_surplus(&self, counts: Counts) -> bool {
        counts.has_surplus() || (counts.mode() != Mode::Counted && !self.outwait_leaves(0))
    }

    /// Shows `found` each counted reader of this copy of the crate. The root stays contended meanwhile.
    #[inline]
    pub(crate) fn find_counted(&self, mut found: impl FnMut(&'static Reader, &'static Slot)) {
        // Partner of the fenced change of a slot in `free`.
        fence(SeqCst);
        let registry = Registry::of::<P>();
        for group in 0..registry.groups_in_use() {
            if self.tag().is_none() {
                return;
            }
            for reader in registry.group(group) {
                for slot in &reader.slots {
                    if slot.name() == self.counted_name() {
                        found(reader, slot);
                    }
                }
            }
        }
    }

    /// Shows `accept` each occupied leaf until it refuses one, and returns whether it took all. Their
    /// threads will see that the root is contended, which it stays meanwhile. It may call the barrier.
    #[inline]
    pub(crate) fn watch_leaves(
        &self,
        accept: impl FnMut(&'static Reader, &'static Slot) -> bool,
    ) -> bool {
        let mode = self.root.load().mode();
        if !Self::HAS_LEAVES || mode == Mode::Counted {
            return true;
        }
        self.order_leaves(mode);
        if mode == Mode::HalfFenced {
            if self.outwait_leaves(Self::BRIEFLY) {
                return true;
            }
            self.barrier();
        }
        self.all_leaves(accept)
    }

    /// Spins briefly for a writer to finish, if writes are rare.
    ///
    /// Backing off suits a lock that one thread at a time uses best. Here all threads run in parallel
    /// again as soon as the writer has left.
    #[inline]
    pub(crate) fn outwait_rare_write(&self) {
        if self.trend().uses_leaves() {
            for _ in 0..Self::BRIEFLY {
                let root = self.root.peek();
                if !root.is_held() && !root.is_on_trial() {
                    return;
                }
                spin_loop();
            }
        }
    }
}
