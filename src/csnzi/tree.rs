//! The C-SNZI as the paper has it: a root, and leaves that count.
//!
//! ```text
//! root:  | direct | streak | tree | CLOSED |
//! ```
//!
//! `direct` counts arrivals at the root, and `tree` the leaves linked to it. `streak` counts the
//! first few direct arrivals after an opening.
//!
//! Every change of the root is a read-modify-write that acquires and releases. Each is the partner of
//! the later ones, and of the acquiring loads.
//!
//! # Invariants
//!
//! 1. Every arrival is counted at the root, directly or through its leaf's link.
//! 2. Nothing is added to a closed root without surplus, so exactly one operation drains a closed
//!    root. That operation reports [`Departure::Last`].
//! 3. Whoever closes a root that has linked leaves calls [`Tree::collect`]. After that, no leaf is
//!    sticky for longer than a call to [`Tree::link`].

use super::leaf::{Leaf, Visit};
use super::{ArriveError, COUNT_BITS, Departure, MAX_COUNT, MAX_LEAVES, Status};
use crate::port::Platform;
use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed, SeqCst},
    array, const_fn, fence,
};
use core::marker::PhantomData;

const CLOSED: usize = 1;
const LINK: usize = 1 << 1;
const STREAK: usize = LINK << 9;
/// After this many arrivals, contention moves them to the leaves. With fewer, a closer would spend
/// more on collecting a leaf than its thread had saved.
const LONG_STREAK: usize = 16 * STREAK;
const DIRECT: usize = 2 * LONG_STREAK;
const LINKS: usize = STREAK - LINK;

static_assertions::const_assert!(DIRECT.ilog2() + COUNT_BITS <= usize::BITS);
static_assertions::const_assert!(LINKS / LINK > MAX_LEAVES);

const fn is_open(root: usize) -> bool {
    root & CLOSED == 0
}

const fn is_drained(root: usize) -> bool {
    root < DIRECT && root & LINKS == 0
}

/// The node at which an arrival was made, and must depart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Node {
    Root,
    Leaf(usize),
}

/// What [`Tree::close`] found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Closing {
    WasClosed,
    /// A later departure will be the last.
    Occupied,
    Emptied,
}

/// A C-SNZI whose callers keep its rules.
// The last leaf's padding keeps it off the root's cache line.
#[repr(C)]
pub(crate) struct Tree<P, const LEAVES: usize> {
    leaves: [Leaf; LEAVES],
    root: AtomicUsize,
    platform: PhantomData<fn() -> P>,
}

impl<P: Platform, const LEAVES: usize> Tree<P, LEAVES> {
    const_fn! {
        /// A tree with no surplus.
        pub(crate) fn new(closed: bool) -> Self {
            const { assert!(LEAVES <= MAX_LEAVES, "goll: LEAVES is at most 256") };
            Self {
                leaves: array![Leaf::new(); LEAVES],
                root: AtomicUsize::new(closed as usize * CLOSED),
                platform: PhantomData,
            }
        }
    }

    /// The paper's `Arrive`.
    #[inline]
    pub(crate) fn arrive(&self) -> Result<Node, ArriveError> {
        let mut collided = false;
        loop {
            let root = self.peek();
            if !is_open(root) {
                return Err(ArriveError::Closed);
            }
            let mut to_link = None;
            if Self::should_arrive_at_tree(root, collided) {
                let index = P::cpu() % LEAVES;
                match self.leaves[index].arrive() {
                    // As in the paper, this counts as an arrival at the moment the root was open.
                    Visit::Arrived => return Ok(Node::Leaf(index)),
                    Visit::Unlinked if root & LINKS != LINKS => to_link = Some(&self.leaves[index]),
                    Visit::Unlinked | Visit::Full => {}
                }
            }
            if root / DIRECT >= MAX_COUNT {
                return Err(ArriveError::Full);
            }
            // A thread links its leaf for next time, and arrives directly for now. That arrival
            // keeps anything done while linking from being the last departure.
            let streak = if root & LONG_STREAK == 0 { STREAK } else { 0 };
            if self.replace(root, root + DIRECT + streak + to_link.map_or(0, |_| LINK)) {
                to_link.inspect(|leaf| self.link(leaf));
                return Ok(Node::Root);
            }
            collided = true;
        }
    }

    /// The paper's `Depart`. `node` comes from an arrival that has not departed.
    #[inline]
    pub(crate) fn depart(&self, node: Node) -> Departure {
        match node {
            Node::Root => self.depart_root(DIRECT),
            Node::Leaf(index) if self.leaves[index].depart() => self.depart_root(LINK),
            Node::Leaf(_) => Departure::NotLast,
        }
    }

    /// The paper's `Query`. Idle leaves are no surplus.
    pub(crate) fn query(&self) -> Status {
        let root = self.root.load(Acquire);
        Status {
            nonzero: root >= DIRECT
                || (root & LINKS != 0 && self.leaves.iter().any(Leaf::is_occupied)),
            open: is_open(root),
        }
    }

    /// The paper's `Close`.
    pub(crate) fn close(&self) -> Closing {
        let old = self.root.fetch_or(CLOSED, AcqRel);
        if !is_open(old) {
            Closing::WasClosed
        } else if is_drained(old) || self.collect() == Departure::Last {
            Closing::Emptied
        } else {
            Closing::Occupied
        }
    }

    /// The paper's `CloseIfEmpty`. If collecting idle leaves turns out to be the last departure after
    /// someone else's close, it calls `emptied` and fails.
    pub(crate) fn close_if_empty(&self, emptied: impl FnOnce()) -> bool {
        let status = self.query();
        if status.open && !status.nonzero && self.collect() == Departure::Last {
            emptied();
            return false;
        }
        let close = |root| (is_open(root) && is_drained(root)).then_some(CLOSED);
        self.root.fetch_update(AcqRel, Relaxed, close).is_ok()
    }

    /// The paper's `Open` and `OpenWithArrivals`, with at most [`MAX_COUNT`] of them.
    #[track_caller]
    pub(crate) fn reopen(&self, arrivals: usize, close: bool) {
        let (root, new) = (self.peek(), arrivals * DIRECT + usize::from(close) * CLOSED);
        assert!(
            !is_open(root) && is_drained(root) && self.replace(root, new),
            "goll: only a closed C-SNZI with no surplus can be opened"
        );
    }

    /// Unlinks the idle leaves, and makes each busy one unlink when it empties.
    ///
    /// Any number of threads may collect at any time, so a closer that is preempted halfway holds
    /// up nobody else.
    fn collect(&self) -> Departure {
        let links = (self.peek() & LINKS) / LINK;
        if links == 0 {
            return Departure::NotLast;
        }
        // Partner of the fence in `link`: we see the linked leaf, or its linker sees the closed root.
        fence(SeqCst);
        let linked = self.leaves.iter().filter(|leaf| leaf.is_linked());
        match linked.take(links).filter(|leaf| leaf.unstick()).count() {
            0 => Departure::NotLast,
            idle => self.depart_root(idle * LINK),
        }
    }

    /// The paper's `ShouldArriveAtTree`: others are there already, or the root is contended.
    #[inline(always)]
    fn should_arrive_at_tree(root: usize, collided: bool) -> bool {
        let contended = collided || root >= DIRECT;
        LEAVES > 0 && (root & LINKS != 0 || (contended && root & LONG_STREAK != 0))
    }

    /// Gives `leaf` the link that the caller has added to the root, along with its own arrival.
    #[cold]
    fn link(&self, leaf: &Leaf) {
        let unused = !leaf.link() || {
            // Partner of the fence in `collect`.
            fence(SeqCst);
            !is_open(self.peek()) && leaf.unstick()
        };
        if unused {
            self.root.fetch_sub(LINK, AcqRel);
        }
    }

    #[inline(always)]
    fn depart_root(&self, what: usize) -> Departure {
        let root = self.root.fetch_sub(what, AcqRel) - what;
        if !is_open(root) && is_drained(root) {
            Departure::Last
        } else {
            Departure::NotLast
        }
    }

    /// A guess for [`replace`](Self::replace), or a snapshot. It orders nothing.
    #[inline(always)]
    fn peek(&self) -> usize {
        self.root.load(Relaxed)
    }

    #[inline(always)]
    fn replace(&self, old: usize, new: usize) -> bool {
        self.root
            .compare_exchange(old, new, AcqRel, Relaxed)
            .is_ok()
    }
}
