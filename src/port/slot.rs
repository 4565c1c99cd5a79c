//! The slots of a thread's record, in which it names the locks that it reads.
//!
//! # Invariants
//!
//! 1. Only its thread stores to a slot's `name`, `tag` and `shares`. The exception is a reserved
//!    slot, which whoever grants the thread its read fills in.
//! 2. `links` and `lent` change only under the metalock of the lock whose roster the slot is on, and
//!    `lent` under the record's lock too.
//! 3. Nothing is ever reached through a name, because its lock may have been moved or dropped.
//! 4. A free slot counts no guard.

use super::Priority;
use crate::primitive::{
    Atomic, AtomicU8, AtomicUsize, Half, MODEL_SCALE,
    Ordering::{Acquire, Relaxed, Release, SeqCst},
    ROOMY, Small, array, const_fn, model_fence,
};
use core::num::NonZero;

/// How many slots a thread has. Where there is room, the first is for the fast path, and stands for one guard
/// only. Each of the others stands for any number of guards of one lock, so a thread can always name eight locks.
pub(crate) const SLOTS: usize = if ROOMY && !MODEL_SCALE { 1 + 8 } else { 2 };

/// What a slot says that its thread reads. The two low bits tell the kinds apart.
///
/// | Bits | The rest |
/// |---|---|
/// | `00` | The address of a lock without leaves, or zero in a free slot |
/// | `01` | The serial number of a lock, of which the slot is a leaf |
/// | `11` | The serial number of a lock, to which the thread is a stranger |
/// | `10` | Says whether the slot is reserved or lost |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name(usize);

impl Name {
    pub(crate) const FREE: Self = Self(0);
    /// The thread is queued for a read.
    pub(crate) const RESERVED: Self = Self(0b010);
    /// A guard remains, but its lock is no longer at the address that the slot named.
    pub(crate) const LOST: Self = Self(0b110);

    const LEAF: usize = 0b01;
    const STRANGER: usize = 0b11;

    /// The lock at `address`. A [`Tag`] goes with it.
    #[inline(always)]
    pub(crate) const fn of_address(address: usize) -> Self {
        debug_assert!(address & Self::STRANGER == 0);
        Self(address)
    }

    /// The leaves of the lock with this serial number, whose two highest bits are dropped.
    #[inline(always)]
    pub(super) const fn of_serial(serial: usize) -> Self {
        Self(serial << 2 | Self::LEAF)
    }

    /// The name that strangers use for the lock whose leaves have this one.
    #[inline(always)]
    pub(crate) const fn for_strangers(self) -> Self {
        Self(self.0 | Self::STRANGER)
    }

    #[inline(always)]
    pub(crate) const fn is_leaf(self) -> bool {
        self.0 & Self::STRANGER == Self::LEAF
    }

    #[inline(always)]
    pub(crate) const fn from_bits(bits: usize) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub(crate) const fn bits(self) -> usize {
        self.0
    }
}

/// Tells one spell of counted reads at an address from others, which may be those of another lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) NonZero<Half>);

const UPGRADABLE: Small = 1 << (Small::BITS - 1);
const MOST_SHARES: Small = UPGRADABLE - 1;

/// A slot's place on a roster; see `turnstile::roster`.
pub(crate) struct Links {
    /// The next entry, or zero if the slot is on no roster.
    pub(crate) next: AtomicUsize,
    /// A microcontroller has no room for these, and walks the roster instead.
    pub(crate) back: [BackLinks; ROOMY as usize],
}

/// What lets a slot leave its roster without a walk.
pub(crate) struct BackLinks {
    pub(crate) previous: AtomicUsize,
    /// The address of the turnstile whose roster it is, or zero.
    pub(crate) turnstile: AtomicUsize,
}

/// One lock that a thread reads, with one guard or many.
#[repr(C)]
pub(crate) struct Slot {
    name: AtomicUsize,
    pub(crate) links: Links,
    /// `Relaxed`: the change of the lock's root that counts the reader publishes it.
    tag: Atomic<Half>,
    /// `| UPGRADABLE | guards beyond the first |`. `Relaxed`: another thread acts on it only while
    /// this one is blocked, and so has fenced.
    shares: Atomic<Small>,
    /// The level that the lock's waiters lend. `Relaxed`, by invariant 2.
    lent: AtomicU8,
}

impl Slot {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                name: AtomicUsize::new(Name::FREE.0),
                tag: Atomic::<Half>::new(0),
                shares: Atomic::<Small>::new(0),
                lent: AtomicU8::new(0),
                links: Links {
                    next: AtomicUsize::new(0),
                    back: array![
                        BackLinks { previous: AtomicUsize::new(0), turnstile: AtomicUsize::new(0) };
                        ROOMY as usize
                    ],
                },
            }
        }
    }

    #[inline(always)]
    pub(crate) fn name(&self) -> Name {
        // Acquire: partner of `set`, so a writer that finds a leaf gone sees that its read is over.
        Name(self.name.load(Acquire))
    }

    /// The name, read after an earlier `SeqCst` change of a lock's root.
    #[inline(always)]
    pub(crate) fn name_in_order(&self) -> Name {
        // SeqCst: partner of `set_fenced`. It also acquires, as `name` does.
        Name(self.name.load(SeqCst))
    }

    /// The name, for the slot's thread or one that is ordered after it.
    #[inline(always)]
    pub(crate) fn own_name(&self) -> Name {
        Name(self.name.load(Relaxed))
    }

    /// Whether it is free, for the same callers.
    #[inline(always)]
    pub(crate) fn is_free(&self) -> bool {
        self.own_name() == Name::FREE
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
        // SeqCst: partner of `name_in_order`.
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
        let shares = self.shares.load(Relaxed);
        self.shares.store(shares ^ UPGRADABLE, Relaxed);
    }

    /// Whether it stands for more than one guard.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.shares.load(Relaxed) & MOST_SHARES != 0
    }

    /// Whether there is room to count another guard.
    #[inline]
    pub(crate) fn can_share(&self) -> bool {
        self.shares.load(Relaxed) & MOST_SHARES != MOST_SHARES
    }

    /// Counts one guard more.
    #[inline]
    pub(crate) fn share(&self) {
        debug_assert!(!self.is_free(), "invariant 4");
        self.shares.store(self.shares.load(Relaxed) + 1, Relaxed);
    }

    /// Counts one guard less, unless it is the last. Returns whether others remain.
    #[inline(always)]
    pub(crate) fn unshare(&self) -> bool {
        let shares = self.shares.load(Relaxed);
        let others_remain = shares & MOST_SHARES != 0;
        if others_remain {
            self.shares.store(shares - 1, Relaxed);
        }
        others_remain
    }

    /// Takes it off a roster whose waiters no longer exist, and frees it if its thread `is_gone` too.
    pub(crate) fn reset(&self, is_gone: bool) {
        self.links.next.store(0, Relaxed);
        for back in &self.links.back {
            back.turnstile.store(0, Relaxed);
        }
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
