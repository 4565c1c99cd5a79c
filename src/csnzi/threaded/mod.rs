//! The C-SNZI of a lock, whose leaves live with their threads.
//!
//! A reader writes the lock's name into a [`Slot`](crate::port::Slot) of its own record, which makes the
//! slot a *leaf*. The root remembers the *sharers*: the threads that have read since the last write. As in
//! the paper, a leaf propagates to the root only on its first arrival. A writer looks at the slots of the
//! sharers, and empties the set as it enters.
//!
//! Some readers are also *counted* in the root: the upgradable reader, one that a handoff or a downgrade
//! lets in, one that meets a writer's trial, and one that cannot have a leaf. A lock without leaves counts
//! every reader, and its slots only say whom to boost.
//!
//! | File | Job |
//! |---|---|
//! | `root.rs` | The layout of the root, and its memory orderings |
//! | `naming.rs` | What a slot holds to stand for this lock, and which slot a read takes |
//! | `arrive.rs`, `depart.rs` | The paper's `Arrive` and `Depart` |
//! | `close.rs` | The paper's `CloseIfEmpty` and `Query` |
//! | `search.rs` | How a queued thread finds the readers that it waits for |
//! | `sample.rs` | When readers may stop fencing |
//!
//! # Invariants
//!
//! 1. A reader sets its slot before it checks or changes the root, and frees it only after it has left
//!    the count. So there is no moment at which it is in the way and cannot be found.
//! 2. A read that is not counted stands only if the root, read after the slot was set, is *open* and has the
//!    thread among its sharers. A writer sets `TRIAL` or `CONTENDED`, either of which ends that, and then reads
//!    the slots. Each side orders its store before its load: by an atomic instruction, or while the root says
//!    `PLAIN` by the writer's barrier.
//! 3. Sharers leave the root only all at once, when a writer enters. That writer has found their leaves
//!    empty while one of the two flags stayed set, or is the only sharer itself.
//! 4. A thread that frees a slot then reads the root, and makes a step if it is contended. It fences in
//!    between if the root says `FENCED`. Otherwise a waiter calls the barrier before it relies on that step.
//! 5. `FENCED` is set only in a root that has no sharers, so no reader has left without a fence behind it.

mod arrive;
mod close;
mod depart;
mod naming;
#[cfg(feature = "lock_api_04")]
mod recover;
mod root;
mod sample;
mod search;
#[cfg(goll_sim)]
pub(crate) mod snapshot;

pub(crate) use arrive::{DuringTrial, Ticket};
pub(crate) use close::Manner;
pub(crate) use depart::Departed;
pub(crate) use naming::Claim;
pub(crate) use root::{Counts, Root, Share};

use super::MAX_LEAVES;
use crate::policy::{Inherit, Policy};
use crate::port::Platform;
use crate::primitive::{array, const_fn};
use core::marker::PhantomData;
use naming::Identity;
use root::AtomicRoot;

/// A C-SNZI that keeps the rules above, if its callers make the steps of invariant 4.
///
/// Only the first [`Identity`] is used. An array is the one way to make it take no room when it is not
/// needed, so `ROOM` is zero, or else whatever the caller can name that is not.
#[repr(C)]
pub(crate) struct Threaded<P, const POLICY: u32, const LEAVES: usize, const ROOM: usize> {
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
            const {
                assert!(LEAVES <= MAX_LEAVES, "goll: LEAVES is at most 256");
                assert!(ROOM > 0 || !Self::HAS_LEAVES);
            }
            Self {
                identity: array![Identity::new(); ROOM],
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

    /// Whether some leaf may be occupied, given the root's `counts`.
    #[inline(always)]
    pub(crate) fn has_sharers(counts: Counts) -> bool {
        Self::HAS_LEAVES && !counts.sharers().is_empty()
    }
}
