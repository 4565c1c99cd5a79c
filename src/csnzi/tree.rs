//! The C-SNZI algorithm: a root and its leaves.
//!
//! # Invariants
//!
//! 1. Every arrival is counted at the root, directly or through its leaf's link.
//! 2. Nothing is added to a closed root without surplus, so exactly one operation drains a closed
//!    root. That operation reports [`Departure::Last`].
//! 3. Whoever closes a root that has linked leaves calls [`Tree::collect`]. After that, no leaf is
//!    sticky for longer than a call to [`Tree::link`].

use super::leaf::{Leaf, Mark, Visit};
use super::node::{Node, NodeKind};
use super::root::{AtomicRoot, Counts, Root};
use super::trend::Trend;
use super::{Departure, MAX_LEAVES};
use crate::port::Platform;
use crate::primitive::{
    AtomicU32,
    Ordering::{Relaxed, SeqCst},
    array, const_fn, fence,
};
use core::{hint::cold_path, marker::PhantomData};

/// The reads in a row, with no write between, after which contention moves readers to the leaves.
/// With fewer, a writer would spend more on collecting a leaf than its reader had saved.
const STREAK_FOR_LEAVES: usize = 16;

/// Whether an arrival may bring marks into use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Marks {
    Allowed,
    Never,
}

/// A C-SNZI whose callers keep its rules. Each leaf has room for an `X`.
// The last leaf's padding keeps it off the root's cache line.
#[repr(C)]
pub(crate) struct Tree<P, const LEAVES: usize, X> {
    pub(crate) leaves: [Leaf<X>; LEAVES],
    pub(crate) root: AtomicRoot,
    /// Only the first is used. It is an array so that it takes no room where there are no leaves.
    trend: [AtomicU32; LEAVES],
    platform: PhantomData<fn() -> P>,
}

impl<P: Platform, const LEAVES: usize, X> Tree<P, LEAVES, X> {
    const_fn! {
        pub(crate) fn new(leaves: [Leaf<X>; LEAVES], root: Root) -> Self {
            const { assert!(LEAVES <= MAX_LEAVES, "goll: LEAVES is at most 256") };
            Self {
                leaves,
                trend: array![AtomicU32::new(0); LEAVES],
                root: AtomicRoot::new(root),
                platform: PhantomData,
            }
        }
    }

    /// One short try at [`arrive`](Self::arrive), for inlining.
    #[inline(always)]
    pub(crate) fn arrive_fast(&self, marks: Marks, emptied: impl FnOnce()) -> Option<Node> {
        let marks = Self::CAN_MARK && marks == Marks::Allowed;
        if marks {
            if let Some(index) = self.own_mark(Mark::is_armed) {
                return self.arrive_by_mark(index, Root::PLAIN_MARKS, emptied);
            }
            // Beside an atomic instruction a jump is free, so the path without one gets the straight line.
            cold_path();
        }
        let root = self.root.peek();
        if marks
            && root.is_open_to_marks()
            && let Some(index) = self.free_mark()
        {
            return self.arrive_by_mark(index, root, emptied);
        }
        let counts = root.open_counts()?;
        let new = if LEAVES == 0 && !counts.is_full() {
            root.plus(Root::ARRIVAL)
        } else if LEAVES > 0 && root.is_quiet() {
            root.plus(Root::COUNTED_ARRIVAL)
        } else if LEAVES > 0 && counts.has_tree() {
            let index = Self::own_leaf();
            return matches!(self.leaf(index).arrive(), Visit::Arrived)
                .then_some(Node::leaf(index));
        } else {
            return None;
        };
        self.root.replace(root, new).then_some(Node::ROOT)
    }

    /// The paper's `Arrive`. Fails if the root is closed or full.
    ///
    /// Marks come into use only with [`Marks::Allowed`]. Taking one back may call `emptied`.
    #[inline(never)]
    pub(crate) fn arrive(&self, marks: Marks, emptied: impl Fn()) -> Option<Node> {
        let (index, mut collided) = (Self::own_leaf(), false);
        loop {
            let root = self.root.peek();
            let counts = root.open_counts()?;
            let crowded = self.should_arrive_at_tree(root, counts, collided);
            let may_mark = marks == Marks::Allowed && !root.is_on_trial();
            if let Some(index) = self.free_mark().filter(|_| may_mark) {
                if root.has_marks() {
                    match self.arrive_by_mark(index, root, &emptied) {
                        None => continue,
                        node => return node,
                    }
                } else if (crowded || root.has_long_streak()) && P::barrier_works() {
                    self.begin_marks(root);
                    continue;
                }
            }
            let mut to_link = None;
            if crowded {
                match self.leaf(index).arrive() {
                    // As in the paper, this counts as an arrival at the moment the root was open.
                    Visit::Arrived => return Some(Node::leaf(index)),
                    Visit::Unlinked if counts.can_link() => to_link = Some(index),
                    Visit::Unlinked | Visit::Full => {}
                }
            }
            if counts.is_full() {
                return None;
            }
            // A reader links its leaf for next time, and arrives directly for now. That arrival
            // keeps anything done while linking from being the last departure.
            let new = Self::with_arrival(root).plus(Root::links(to_link.is_some().into()));
            if self.root.replace(root, new) {
                if let Some(index) = to_link {
                    self.link(self.leaf(index));
                }
                return Some(Node::ROOT);
            }
            collided = true;
        }
    }

    /// The paper's `Depart`, at the root or a counter. `node` comes from an arrival that has not departed.
    #[inline(always)]
    pub(crate) fn depart(&self, node: Node) -> Departure {
        if LEAVES == 0 || node.kind == NodeKind::Root {
            self.depart_root(Root::ARRIVAL)
        } else if self.leaf(node.index).depart() {
            self.depart_root(Root::links(1))
        } else {
            Departure::NotLast
        }
    }

    /// The common part of `Depart`, at any node. Returns whether [`finish_departure`] must follow.
    ///
    /// It has no call in it, because a guard's drop is inlined only while it stays this small.
    ///
    /// [`finish_departure`]: Self::finish_departure
    #[inline(always)]
    pub(crate) fn depart_fast(&self, node: Node) -> bool {
        if Self::CAN_MARK {
            if node.kind == NodeKind::PlainMark {
                return self.depart_by_mark(node.index, true);
            }
            cold_path();
        }
        if LEAVES == 0 || node.kind == NodeKind::Root {
            !self.root.trade(Root::ARRIVAL, Root::OPEN).is_open()
        } else if Self::CAN_MARK && node.kind == NodeKind::FencedMark {
            self.depart_by_mark(node.index, false)
        } else {
            self.leaf(node.index).depart()
        }
    }

    /// The rest of a departure from a node of this `kind`. Several may report the same last one.
    #[inline]
    pub(crate) fn finish_departure(&self, kind: NodeKind) -> Departure {
        match kind {
            NodeKind::Counter if LEAVES > 0 => self.depart_root(Root::links(1)),
            NodeKind::FencedMark | NodeKind::PlainMark if Self::CAN_MARK => self.check_last(),
            _ => Self::departure_that_left(self.root.peek()),
        }
    }

    /// Unlinks the idle leaves, and makes each busy one unlink when it empties.
    ///
    /// Any number of threads may collect at any time, so a closer that is preempted halfway holds
    /// up nobody else.
    #[inline]
    pub(crate) fn collect(&self) -> Departure {
        let links = self.root.peek().counts().map_or(0, Counts::tree);
        if LEAVES == 0 || links == 0 {
            return Departure::NotLast;
        }
        // Partner of the fence in `link`: we see the linked leaf, or its linker sees the closed root.
        fence(SeqCst);
        let linked = self.leaves.iter().filter(|leaf| leaf.is_linked());
        match linked.take(links).filter(|leaf| leaf.unstick()).count() {
            0 => Departure::NotLast,
            idle => self.depart_root(Root::links(idle)),
        }
    }

    /// Whether anyone has arrived and not departed, given a recent `root`. Idle leaves do not count.
    #[inline]
    pub(crate) fn has_surplus(&self, root: Root) -> bool {
        root.counts().is_some_and(|counts| counts.direct() > 0) || self.has_tree_surplus(root)
    }

    /// The part of [`has_surplus`](Self::has_surplus) that is at the leaves.
    #[inline]
    pub(crate) fn has_tree_surplus(&self, root: Root) -> bool {
        (root.counts().is_some_and(Counts::has_tree) || root.has_marks())
            && self.leaves.iter().any(Leaf::is_occupied)
    }

    /// The paper's `ShouldArriveAtTree`: others are there already, or the root is contended.
    #[inline(always)]
    fn should_arrive_at_tree(&self, root: Root, counts: Counts, collided: bool) -> bool {
        // Once writes have proved too frequent for marks, it takes more to believe that they are rare.
        let rarely_written = root.has_long_streak()
            || (counts.streak() >= STREAK_FOR_LEAVES && self.trend().is_untried());
        let contended = collided || counts.direct() > 0;
        LEAVES > 0 && (counts.has_tree() || root.has_marks() || (contended && rarely_written))
    }

    #[inline(always)]
    fn with_arrival(root: Root) -> Root {
        if LEAVES == 0 || root.has_marks() {
            root.plus(Root::ARRIVAL)
        } else if root.has_long_streak() {
            root.with_streak(STREAK_FOR_LEAVES).plus(Root::ARRIVAL)
        } else {
            root.plus(Root::COUNTED_ARRIVAL)
        }
    }

    /// The paper's `GetLeafForThread`.
    #[inline(always)]
    fn own_leaf() -> usize {
        if LEAVES == 0 { 0 } else { P::cpu() % LEAVES }
    }

    #[inline(always)]
    pub(super) fn leaf(&self, index: usize) -> &Leaf<X> {
        &self.leaves[index % LEAVES.max(1)]
    }

    #[inline(always)]
    pub(super) fn trend(&self) -> Trend {
        Trend::from_bits(self.trend.first().map_or(0, |trend| trend.load(Relaxed)))
    }

    #[inline(always)]
    pub(super) fn set_trend(&self, new: Trend) {
        if let Some(trend) = self.trend.first() {
            trend.store(new.to_bits(), Relaxed);
        }
    }

    /// Gives `leaf` the link that the caller has added to the root, along with its own arrival.
    fn link(&self, leaf: &Leaf<X>) {
        let unused = !leaf.link() || {
            // Partner of the fence in `collect`.
            fence(SeqCst);
            !self.root.peek().is_open() && leaf.unstick()
        };
        if unused {
            self.root.trade(Root::links(1), Root::OPEN);
        }
    }

    #[inline(always)]
    fn depart_root(&self, what: Root) -> Departure {
        Self::departure_that_left(self.root.trade(what, Root::OPEN))
    }

    #[inline(always)]
    fn departure_that_left(root: Root) -> Departure {
        let is_drained = |counts: Counts| counts.without_marks().is_drained();
        if !root.is_open() && root.counts().is_some_and(is_drained) {
            Departure::Last
        } else {
            Departure::NotLast
        }
    }
}
