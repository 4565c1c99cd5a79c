//! The paper's `Arrive`.

use super::{Claim, Counts, Departed, Share, Threaded};
use crate::port::{self, Platform, Slot, Thread};
use crate::primitive::{ROOMY, light_fence};
use core::{hint::cold_path, num::NonZero, ptr, ptr::NonNull};

/// Where a reader arrived: the address of the slot that names it, or zero, plus its [`Node`].
///
/// It is one word, so that a guard stays in registers, and the commonest is the slot's plain address.
#[derive(Clone, Copy)]
pub(crate) struct Ticket(NonNull<Slot>);

// SAFETY: it stands for a shared reference to a `Slot`, which is `Sync`.
unsafe impl Send for Ticket {}
// SAFETY: as for `Send`.
unsafe impl Sync for Ticket {}

/// The node of the C-SNZI at which a reader has to depart.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Node {
    /// The thread's first slot, which stands for this guard alone.
    FirstLeaf = 0,
    Leaf = 1,
    /// The reader is counted. Only such a reader may lack a slot.
    Root = 2,
}

const NODE: usize = 0b11;
static_assertions::const_assert!(align_of::<Slot>() > NODE);

impl Ticket {
    /// The ticket of a thread that has just been counted as `share`, and named if its `claim` was free.
    #[inline(always)]
    pub(crate) fn counted(claim: Claim, share: Share) -> Self {
        let slot = match claim {
            Claim::Nothing => None,
            Claim::Free(slot) => Some(slot),
            Claim::Shared(slot) => {
                slot.share();
                Some(slot)
            }
        };
        if let (Some(slot), Share::Upgradable) = (slot, share) {
            slot.toggle_upgradable();
        }
        Self::recovered(slot)
    }

    /// The ticket of a counted read that `slot` stands for already.
    #[inline(always)]
    pub(crate) fn recovered(slot: Option<&'static Slot>) -> Self {
        match slot {
            Some(slot) => Self::at(Node::Root, slot),
            None => Self(NonNull::without_provenance(
                const { NonZero::new(Node::Root as usize).unwrap() },
            )),
        }
    }

    #[inline(always)]
    fn at(node: Node, slot: &'static Slot) -> Self {
        // SAFETY: a slot is larger than any node.
        Self(unsafe { NonNull::from(slot).byte_add(node as usize) })
    }

    #[inline(always)]
    pub(super) fn is_at(self, node: Node) -> bool {
        self.0.addr().get() & NODE == node as usize
    }

    /// The slot that names the reader.
    #[inline(always)]
    pub(super) fn slot(self) -> Option<&'static Slot> {
        // SAFETY: without its node it is null, or came from a `'static` reference in `at`.
        unsafe { self.0.as_ptr().map_addr(|word| word & !NODE).as_ref() }
    }

    /// The slot, if the reader is at its first leaf.
    #[inline(always)]
    pub(super) fn first_leaf(self) -> Option<&'static Slot> {
        if !self.is_at(Node::FirstLeaf) {
            return None;
        }
        // SAFETY: `at` has added nothing to the `'static` reference.
        Some(unsafe { self.0.as_ref() })
    }

    /// The reader's slot, if that stands for no other guard.
    #[inline]
    pub(crate) fn unshared_slot(self) -> Option<&'static Slot> {
        self.slot().filter(|slot| !slot.is_shared())
    }
}

/// What a reader does if a writer is looking at the leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DuringTrial {
    /// It fails, and so gives the writer a chance.
    Defer,
    /// It arrives at the root, and so makes the writer fail.
    Arrive,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// One short try at the common arrival, for inlining. It uses only the first slot.
    #[inline(always)]
    pub(crate) fn arrive_fast(&self, step: impl FnOnce(Departed)) -> Option<Ticket> {
        let me = (ROOMY && Self::NAMES).then(port::current::<P>)??;
        let slot = &me.reader.slots[0];
        let (has_arrived, node) = if Self::HAS_LEAVES {
            if !self.can_occupy(me, slot) {
                cold_path();
                return None;
            }
            (self.occupy(me, slot), Node::FirstLeaf)
        } else {
            let root = self.root.peek();
            if !root.is_free_apart_from_tag() || !slot.is_free() || !me.has_joined() {
                return None;
            }
            let alone = self.with_reader(Counts::EMPTY, Share::Read, Some((me, slot)));
            (self.root.replace(root, alone.root()), Node::Root)
        };
        if !has_arrived {
            self.take_back(slot, step);
            return None;
        }
        Some(Ticket::at(node, slot))
    }

    /// The paper's `TreeArrive`, at a free `slot` of `me`, the caller. It takes at most one atomic
    /// instruction: on the slot if the thread is a sharer already, and otherwise on the root.
    ///
    /// If it fails, the caller [takes the slot back](Self::take_back).
    #[inline(always)]
    fn occupy(&self, me: &Thread<P>, slot: &Slot) -> bool {
        debug_assert!(self.can_occupy(me, slot));
        let name = self.name();
        slot.set(name);
        if Self::HAS_BARRIER {
            // Partner of the barrier that a writer calls for a `PLAIN` root.
            light_fence();
        }
        let root = self.root.load();
        if Self::HAS_BARRIER && root.is_plain_for(me.member()) {
            return true;
        }
        if Self::HAS_BARRIER {
            // Beside an atomic instruction a jump is free, so the path without one gets the straight line.
            cold_path();
        }
        if root.is_open_to(me.member()) {
            slot.set_fenced(name);
            let has_arrived = self.root.load_in_order().is_open_to(me.member());
            if has_arrived {
                self.note_read(me);
            }
            return has_arrived;
        }
        let Some(counts) = root.open() else {
            return false;
        };
        // The change of the root releases the slot to every later writer.
        let joined = counts.with_sharer(me.member(), Self::must_fence);
        self.root.replace(root, joined.root())
    }

    /// One try at arriving at any leaf, for a read that [`arrive_fast`](Self::arrive_fast) has not served.
    #[inline(always)]
    pub(crate) fn arrive_at_leaf(&self, step: impl FnOnce(Departed)) -> Option<Ticket> {
        let me = Self::HAS_LEAVES.then(|| self.reader())??;
        if !self.is_home_of(me) || self.root.peek().open().is_none() {
            return None;
        }
        match self.claim(Some(me)) {
            Claim::Free(slot) if self.occupy(me, slot) => {
                let is_first = ROOMY && ptr::eq(slot, &me.reader.slots[0]);
                Some(Ticket::at(
                    if is_first {
                        Node::FirstLeaf
                    } else {
                        Node::Leaf
                    },
                    slot,
                ))
            }
            Claim::Free(slot) => {
                self.take_back(slot, step);
                None
            }
            // The root has been open, so any trial that missed the slot is over. Every later one finds it.
            Claim::Shared(slot) if self.is_leaf(slot) => {
                slot.share();
                Some(Ticket::at(Node::Leaf, slot))
            }
            Claim::Shared(_) | Claim::Nothing => None,
        }
    }

    /// The paper's `Arrive` at the root. It fails if the root is held, contended or full.
    #[inline(always)]
    pub(crate) fn arrive_at_root(
        &self,
        share: Share,
        during_trial: DuringTrial,
        step: impl Fn(Departed),
    ) -> Option<Ticket> {
        let me = self.reader();
        let defers = Self::HAS_LEAVES && share == Share::Read && during_trial == DuringTrial::Defer;
        loop {
            let root = self.root.peek();
            let counts = root.uncontended()?;
            if !self.has_room(counts, share) || (defers && root.is_on_trial()) {
                return None;
            }
            let claim = self.claim(me);
            if self.count_in(counts, share, me.zip(claim.free_slot())) {
                return Some(Ticket::counted(claim, share));
            } else if let Some(slot) = claim.free_slot() {
                self.take_back(slot, &step);
            }
        }
    }

    /// Counts a reader at the root, which had room for it in `counts`, unless a writer comes first.
    ///
    /// A try that loses to another reader has fetched the root's cache line, so the next follows at
    /// once. The slot stays set meanwhile: a waiter that finds it makes every later try fail.
    #[inline(always)]
    fn count_in(
        &self,
        mut counts: Counts,
        share: Share,
        reader: Option<(&Thread<P>, &Slot)>,
    ) -> bool {
        let was_on_trial = counts.root().is_on_trial();
        loop {
            let new = self.with_reader(counts, share, reader);
            if self.root.replace(counts.root(), new.root()) {
                return true;
            }
            let root = self.root.peek();
            let is_same_trial = !Self::HAS_LEAVES || root.is_on_trial() == was_on_trial;
            match root.uncontended() {
                Some(now) if is_same_trial && self.has_room(now, share) => counts = now,
                _ => return false,
            }
        }
    }

    /// `counts` with one more counted reader. If that has a free slot, it is named there first.
    #[inline(always)]
    pub(crate) fn with_reader(
        &self,
        counts: Counts,
        share: Share,
        reader: Option<(&Thread<P>, &Slot)>,
    ) -> Counts {
        self.name_and_count(counts, share, reader, Self::must_fence)
    }

    /// The same for a reader that a step lets in. If it is the first sharer, the sharers fence as they leave.
    /// The lock is contended, so that is likely to spare a waiter the barrier.
    #[inline(always)]
    pub(crate) fn with_admitted_reader(
        &self,
        counts: Counts,
        share: Share,
        reader: Option<(&Thread<P>, &Slot)>,
    ) -> Counts {
        self.name_and_count(counts, share, reader, || Self::HAS_BARRIER)
    }
}
