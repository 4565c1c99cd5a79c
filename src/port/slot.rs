//! The slots of a thread's record, in which it names the locks that it reads.
//!
//! # Invariants
//!
//! 1. Only its thread stores to a slot's `name`, `tag` and `shares`. The exception is a reserved
//!    slot, which whoever grants the thread its read fills in.
//! 2. `link` and `lent` change only under the metalock of the lock whose roster the slot is on, and
//!    `lent` under the record's lock too.
//! 3. Nothing is ever reached through a name, because its lock may have been moved or dropped.

use super::Priority;
use crate::primitive::{
    Atomic, AtomicU8, AtomicUsize, Half, MODEL_SCALE,
    Ordering::{Acquire, Relaxed, Release, SeqCst},
    ROOMY, const_fn, model_fence,
};
use core::num::NonZero;

/// How many locks a thread is sure to be named as the reader of, where there is room.
const LOCKS: usize = 8;

/// How many of a thread's slots can be leaves, counted from the first. Where there is room, a read takes the
/// first whenever that is free, even if another names the same lock, and as a leaf it is never shared.
pub(crate) const LEAF_SLOTS: usize = if ROOMY && !MODEL_SCALE { 1 + LOCKS } else { 2 };

/// How many slots a thread has. A lock can take a second, because a leaf cannot stand for a counted read,
/// such as an upgradable one.
pub(crate) const SLOTS: usize = LEAF_SLOTS + if ROOMY && !MODEL_SCALE { LOCKS } else { 0 };

/// What a slot says that its thread reads. The two low bits say what kind of name it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name(usize);

impl Name {
    /// In the name of a free slot.
    const VACANT: usize = 2;
    /// That of a slot that is free, and remembers nothing.
    pub(crate) const FREE: Self = Self(Self::VACANT);
    /// The thread is queued for a read.
    pub(crate) const RESERVED: Self = Self(0);
    /// A guard remains, but its lock is no longer at the address that the slot named.
    pub(crate) const LOST: Self = Self(4);

    /// A lock that counts the reader, by its address, a multiple of 4. A [`Tag`] goes with it.
    #[inline(always)]
    pub(crate) const fn counted(address: usize) -> Self {
        Self(address)
    }

    /// A lock of which the slot is a leaf, by the number that its registry gave it: one less than a
    /// multiple of 4.
    #[inline(always)]
    pub(crate) const fn leaf(number: u32) -> Self {
        Self((number as usize).wrapping_sub(Self::VACANT))
    }

    /// The [`idle`](Self::idle) form of that name. For zero, which is no number, it is `RESERVED`.
    #[inline(always)]
    pub(crate) const fn idle_leaf(number: u32) -> Self {
        Self(number as usize)
    }

    /// Whether it is that of a [`leaf`](Self::leaf), occupied or idle.
    #[inline(always)]
    pub(crate) const fn is_leaf(self) -> bool {
        self.0 & 1 != 0
    }

    /// That of a slot that is free, and was last the leaf with this name.
    #[inline(always)]
    pub(crate) const fn idle(self) -> Self {
        Self(self.0 | Self::VACANT)
    }
}

/// Tells one spell of counted reads at an address from others, which may be those of another lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) NonZero<Half>);

#[cfg(any(target_has_atomic = "64", feature = "futex"))]
type Shares = u16;
#[cfg(not(any(target_has_atomic = "64", feature = "futex")))]
type Shares = u8;

const UPGRADABLE: Shares = 1 << (Shares::BITS - 1);
const MOST_SHARES: Shares = UPGRADABLE - 1;

/// One lock that a thread reads, with one guard or many.
#[repr(C)]
pub(crate) struct Slot {
    name: AtomicUsize,
    /// The next entry of the roster that the slot is on, or zero; see `turnstile::roster`.
    pub(crate) link: AtomicUsize,
    /// `Relaxed`: the change of the lock's root that counts the reader publishes it.
    tag: Atomic<Half>,
    /// `| UPGRADABLE | guards beyond the first |`. `Relaxed`: another thread acts on it only while
    /// this one is blocked, and so has fenced.
    shares: Atomic<Shares>,
    /// The level that the lock's waiters lend. `Relaxed`, by invariant 2.
    lent: AtomicU8,
}

impl Slot {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                name: AtomicUsize::new(Name::FREE.0),
                tag: Atomic::<Half>::new(0),
                shares: Atomic::<Shares>::new(0),
                lent: AtomicU8::new(0),
                link: AtomicUsize::new(0),
            }
        }
    }

    #[inline(always)]
    pub(crate) fn name(&self) -> Name {
        // Acquire: partner of `set`, so a writer that finds a leaf gone sees that its read is over.
        Name(self.name.load(Acquire))
    }

    #[inline(always)]
    pub(crate) fn is_free(&self) -> bool {
        // Relaxed: the caller is the slot's thread, or is ordered after it.
        self.name.load(Relaxed) & Name::VACANT != 0
    }

    #[inline(always)]
    pub(crate) fn has_tag(&self, tag: Option<Tag>) -> bool {
        tag.is_some_and(|tag| self.tag.load(Relaxed) == tag.0.get())
    }

    #[inline(always)]
    pub(crate) fn set(&self, name: Name) {
        // Release: partner of `name`.
        self.name.store(name.0, Release);
    }

    #[inline(always)]
    pub(crate) fn set_tagged(&self, name: Name, tag: Tag) {
        self.tag.store(tag.0.get(), Relaxed);
        self.set(name);
    }

    /// Sets the name before a later `SeqCst` load. On x86 that is cheaper than a store and a fence.
    #[inline(always)]
    pub(crate) fn set_fenced(&self, name: Name) {
        self.name.swap(name.0, SeqCst);
        model_fence();
    }

    /// Whether it stands for the upgradable read, among others.
    #[inline]
    pub(crate) fn has_upgradable(&self) -> bool {
        self.shares.load(Relaxed) & UPGRADABLE != 0
    }

    /// Whether it stands for the upgradable read and no more.
    #[inline]
    pub(crate) fn is_just_upgradable(&self) -> bool {
        self.shares.load(Relaxed) == UPGRADABLE
    }

    #[inline]
    pub(crate) fn toggle_upgradable(&self) {
        (self.shares).store(self.shares.load(Relaxed) ^ UPGRADABLE, Relaxed);
    }

    /// Whether there is room to count another guard.
    #[inline]
    pub(crate) fn can_share(&self) -> bool {
        self.shares.load(Relaxed) & MOST_SHARES != MOST_SHARES
    }

    #[inline]
    pub(crate) fn share(&self) {
        self.shares.store(self.shares.load(Relaxed) + 1, Relaxed);
    }

    /// Counts one guard less, unless it is the last. Returns whether others remain.
    #[inline(always)]
    pub(crate) fn unshare(&self) -> bool {
        let shares = self.shares.load(Relaxed);
        if shares != 0 {
            self.shares.store(shares - 1, Relaxed);
        }
        shares != 0
    }

    /// Takes it off a roster whose waiters no longer exist, and frees it if its thread `is_gone` too.
    pub(crate) fn reset(&self, is_gone: bool) {
        self.link.store(0, Relaxed);
        self.set_lent(Priority::ORDINARY);
        if is_gone {
            self.set(Name::FREE);
        }
    }

    #[inline]
    pub(crate) fn lent(&self) -> Priority {
        Priority::new(self.lent.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set_lent(&self, priority: Priority) {
        self.lent.store(priority.level(), Relaxed);
    }
}
