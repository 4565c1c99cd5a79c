//! The C-SNZI of a lock, whose leaves live with their threads.
//!
//! A reader writes the lock's name into a [`Slot`](crate::port::Slot) of its own record. While writes
//! are rare the slot is a *leaf*: that store is the whole arrival. Otherwise the reader also counts
//! itself at the root, and the slot only says who it is. `readers.rs` has the paper's `Arrive` and
//! `Depart`, `writers.rs` has `CloseIfEmpty` and `Query`, and `trend.rs` picks the [`Mode`].
//!
//! # Names
//!
//! A guard can be forgotten, and its lock moved or dropped, so an address is not enough of a name.
//!
//! - A leaf has the lock's *number*, which moves with the lock and which its registry gives out once.
//!   Threads of other registries, which belong to other copies of the crate, are counted instead.
//! - A counted reader's slot has the lock's address and the root's *tag*, which is drawn anew whenever
//!   the count leaves zero. That takes no room in the lock. Exclusion never depends on it.
//!
//! # Invariants
//!
//! 1. A reader sets its slot before it checks or changes the root, and frees it only after it has left
//!    the root. So there is no moment at which it is in the way and cannot be found.
//! 2. An arrival at a leaf stands only if the root, read after the slot was set, is in a leaf mode and
//!    is neither contended nor on trial. A writer sets one of those flags and then reads the slots. Each
//!    side orders its store before its load: by a fence, or in plain mode by the writer's barrier.
//! 3. The mode falls only while one of those flags has stayed set since such a look. It leaves
//!    `Plain` only after a barrier, and reaches `Counted` only with no leaf occupied.
//! 4. A thread that frees a slot then reads the root, and makes a step if it is contended. A waiter
//!    that has found the slot set can rely on that.

mod readers;
#[cfg(feature = "lock_api_04")]
mod recover;
mod root;
mod trend;
mod writers;

pub(crate) use readers::{Claim, Departed, DuringTrial, Ticket};
pub(crate) use root::{Counts, Mode, Root, Share};
pub(crate) use writers::Manner;

use super::MAX_LEAVES;
use crate::policy::{Inherit, Policy};
use crate::port::{Name, Platform, Registry, Tag, Thread};
use crate::primitive::{
    AtomicU8, AtomicU32, AtomicUsize,
    Ordering::{Acquire, Relaxed, SeqCst},
    array, const_fn,
};
use core::{marker::PhantomData, ptr};
use root::AtomicRoot;

/// What a lock needs in order to have leaves.
///
/// `home` and `number` are set once, with `SeqCst`, and so is each hint. The partners are the
/// acquiring loads of a reader and the fence of a writer, which so sees all that the reader saw.
struct Identity {
    /// The address of the registry in which the leaves are, or zero.
    home: AtomicUsize,
    /// The lock's number there, or zero.
    number: AtomicU32,
    /// A [`Trend`](trend::Trend).
    trend: AtomicU32,
}

/// A C-SNZI that keeps the rules above, if its callers keep invariant 4.
///
/// Only the first [`Identity`] is used. An array is the one way to make it take no room when it is not
/// needed, so `ROOM` is zero, or else whatever the caller can name that is not.
#[repr(C)]
pub(crate) struct Threaded<P, const POLICY: u32, const LEAVES: usize, const ROOM: usize> {
    /// A bit for each group of threads, or for several, which says that one of them has had a leaf.
    hints: [AtomicU8; LEAVES],
    identity: [Identity; ROOM],
    pub(crate) root: AtomicRoot,
    platform: PhantomData<fn() -> P>,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    const POLICY: Policy = Policy::from_bits(POLICY);

    /// Whether readers use slots at all.
    pub(crate) const NAMES: bool = !matches!(Self::POLICY.inherit, Inherit::Exclusive);
    /// Whether slots can be leaves.
    pub(crate) const HAS_LEAVES: bool =
        LEAVES > 0 && matches!(Self::POLICY.inherit, Inherit::None | Inherit::Owner);
    /// Whether leaves can rely on the platform's barrier.
    const HAS_BARRIER: bool = Self::HAS_LEAVES && Self::POLICY.barrier && P::BARRIER.is_some();

    const_fn! {
        pub(crate) fn new() -> Self {
            const { assert!(LEAVES <= MAX_LEAVES, "goll: LEAVES is at most 256") };
            Self {
                hints: array![AtomicU8::new(0); LEAVES],
                identity: array![
                    Identity {
                        home: AtomicUsize::new(0),
                        number: AtomicU32::new(0),
                        trend: AtomicU32::new(0),
                    };
                    ROOM
                ],
                root: AtomicRoot::new(),
                platform: PhantomData,
            }
        }
    }

    /// Whether there is room for one more counted reader of this kind.
    #[inline(always)]
    pub(crate) fn has_room(&self, counts: Counts, share: Share) -> bool {
        let fits = if Self::POLICY.inherit == Inherit::All {
            counts.count() + usize::from(counts.has_upgradable()) < LEAVES
        } else {
            !counts.is_full()
        };
        fits && !(share == Share::Upgradable && counts.has_upgradable())
    }

    #[inline(always)]
    fn identity(&self) -> Option<&Identity> {
        self.identity.first().filter(|_| Self::HAS_LEAVES)
    }

    #[inline(always)]
    fn counted_name(&self) -> Name {
        Name::counted(ptr::from_ref(&self.root).addr())
    }

    /// The tag of the counted readers, as of some moment since the caller last arrived.
    #[inline]
    pub(crate) fn tag(&self) -> Option<Tag> {
        self.root.peek().counts().and_then(Counts::tag)
    }

    /// The name in the lock's leaves, and the registry in which they are, once it has those.
    #[inline]
    fn leaves(&self) -> Option<(Name, &'static Registry)> {
        let identity = self.identity()?;
        let number = identity.number.load(Acquire);
        let home = ptr::with_exposed_provenance::<Registry>(identity.home.load(Acquire));
        // SAFETY: it is zero, or was exposed from a `&'static Registry` in `settle_down`.
        let home = unsafe { home.as_ref() }?;
        (number != 0).then_some((Name::leaf(number), home))
    }

    /// The name in the lock's leaves, if `me`, the caller, can have one.
    #[inline]
    fn own_leaf_name(&self, me: &Thread<P>) -> Option<Name> {
        let (name, home) = self.leaves()?;
        (ptr::from_ref(home).addr() == me.home()).then_some(name)
    }

    /// Gives the lock a home and a number in `registry`, unless it has them. Returns whether it now does.
    fn settle_down(&self, registry: &'static Registry) -> bool {
        let Some(identity) = self.identity() else {
            return false;
        };
        if self.leaves().is_none() {
            let own = ptr::from_ref(registry).expose_provenance();
            let home = identity.home.compare_exchange(0, own, SeqCst, Acquire);
            if (home.is_ok() || home == Err(own))
                && let Some(number) = registry.number_lock()
            {
                let _ = identity.number.compare_exchange(0, number, SeqCst, Relaxed);
            }
        }
        self.leaves().is_some()
    }

    /// The byte of hints for the groups in `byte`. With few leaves, it serves other groups too.
    #[inline(always)]
    fn hints(&self, byte: usize) -> &AtomicU8 {
        &self.hints[byte % LEAVES.max(1)]
    }
}
