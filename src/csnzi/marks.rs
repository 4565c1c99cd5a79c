//! Arrivals with no read-modify-write: a thread marks a leaf of its own.
//!
//! While the root has `MARKS`, the thread whose index is that of a leaf arrives by storing to the
//! leaf's mark and then checking that the root is still open. A closer changes the root and then
//! reads the marks. Each side needs its store ordered before its load, and the mode says who pays.
//!
//! | Mode | Reader | Closer | Entered after | Left when |
//! |---|---|---|---|---|
//! | Root | two read-modify-writes | nothing | | |
//! | Fenced marks | one swap | reads every mark | a streak of reads | writes come too close together |
//! | Plain marks | nothing | the platform's barrier too | many reads with no write | anyone writes |
//!
//! A departure is a plain store in both modes. So a closer that is going to sleep, and relies on the
//! last departure to notice it, pays for the barrier in both. Threads without a leaf of their own, and
//! nested arrivals, use the leaves' counters.
//!
//! # Invariants
//!
//! 1. `MARKS` counts as surplus. It is cleared only by a thread that saw no mark set while the root
//!    was closed or on trial and not plain, and that keeps it so in between.
//! 2. The root stops being plain only after a barrier that follows its closing or the start of a
//!    trial, by a thread that keeps it so in between.
//!
//! Both need a lock above, so the public [`Csnzi`](super::Csnzi) never uses marks. With marks,
//! [`Departure::Last`] may be reported more than once, and means "call [`Tree::settle`]".

use super::leaf::{Leaf, Mark};
use super::node::Node;
use super::root::Root;
use super::tree::Tree;
use super::{Departure, trend::Trend};
use crate::port::Platform;
use crate::primitive::{Ordering::SeqCst, abort_on_unwind, fence, light_fence, spin_loop};

impl<P: Platform, const LEAVES: usize, X> Tree<P, LEAVES, X> {
    /// Whether marks are compiled in.
    pub(super) const CAN_MARK: bool = LEAVES > 0 && P::BARRIER.is_some();

    /// How long a closer waits for a mark, or a reader for a writer, before it does something dearer.
    const BRIEFLY: u32 = P::SPINS / 4;

    /// The index of the caller's own leaf, if it has one and has not marked it already.
    #[inline(always)]
    pub(super) fn free_mark(&self) -> Option<usize> {
        self.own_mark(|mark| !mark.is_set())
    }

    /// The index of the caller's own leaf, if it has one whose mark is `wanted`.
    #[inline(always)]
    pub(super) fn own_mark(&self, wanted: impl FnOnce(&Mark) -> bool) -> Option<usize> {
        let index = (Self::CAN_MARK && !P::in_interrupt()).then(P::thread_index)??;
        wanted(&self.leaves.get(index)?.mark).then_some(index)
    }

    /// Arrives at the caller's [free mark](Self::free_mark), if the root is open to the same kind
    /// of marks as `root`.
    ///
    /// Otherwise it takes the mark back. A closer may have been waiting for it, and then
    /// `emptied` is called.
    #[inline(always)]
    pub(super) fn arrive_by_mark(
        &self,
        index: usize,
        root: Root,
        emptied: impl FnOnce(),
    ) -> Option<Node> {
        let leaf = self.leaf(index);
        let now = if root.is_plain() {
            leaf.mark.set();
            // Partner of the barrier in `order_marks`.
            light_fence();
            self.root.load()
        } else {
            if leaf.mark.count_arrival() {
                self.consider_plain(leaf);
            }
            // Partner of the fences in `order_marks` and `is_unmarked`.
            leaf.mark.set_fenced();
            self.root.load_in_order()
        };
        if now.allows_marks_as(root) {
            return Some(Node::mark(index, root));
        }
        self.take_mark_back(index, emptied);
        None
    }

    #[cold]
    #[inline(never)]
    fn take_mark_back(&self, index: usize, emptied: impl FnOnce()) {
        self.leaf(index).mark.clear(false);
        // A light fence will not do. If the root was no longer plain when we marked, a closer that saw
        // no mark skips the barrier, and may then see ours. Partner of the fence in `is_unmarked`.
        fence(SeqCst);
        if self.check_last() == Departure::Last {
            emptied();
        }
    }

    /// Clears the mark. Returns whether the root is closed, so that [`check_last`](Self::check_last) is due.
    #[inline(always)]
    pub(super) fn depart_by_mark(&self, index: usize, arm: bool) -> bool {
        self.leaf(index).mark.clear(arm);
        // Partner of the barrier in `await_marks`: we see the closed root, or it sees our departure.
        light_fence();
        !self.root.peek().is_open()
    }

    /// Whether a closed root now waits for no mark.
    #[cold]
    #[inline(never)]
    pub(super) fn check_last(&self) -> Departure {
        if Self::awaits_marks(self.root.peek()) && self.is_unmarked() {
            Departure::Last
        } else {
            Departure::NotLast
        }
    }

    #[inline]
    fn awaits_marks(root: Root) -> bool {
        Self::CAN_MARK && !root.is_open() && root.has_marks()
    }

    fn is_unmarked(&self) -> bool {
        // Partner of the fenced mark in `arrive_by_mark`, and of this one in another last departure.
        fence(SeqCst);
        !self.leaves.iter().any(|leaf| leaf.mark.is_set())
    }

    /// Makes every mark set under `old`, the root before it was closed, visible to the caller.
    fn order_marks(old: Root) {
        match P::BARRIER {
            Some(barrier) if old.is_plain() => abort_on_unwind(barrier),
            _ => fence(SeqCst),
        }
    }

    /// Spins briefly for each mark to clear. Returns the leaves' total of arrivals if all did.
    #[inline]
    fn outwait_marks(&self) -> Option<u32> {
        let (mut spins, mut arrivals) = (Self::BRIEFLY, 0u32);
        for leaf in &self.leaves {
            while leaf.mark.is_set() {
                spins = spins.checked_sub(1)?;
                spin_loop();
            }
            arrivals = arrivals.wrapping_add(leaf.mark.arrivals());
        }
        Some(arrivals)
    }

    /// Changes the root to what `held` makes of it, if there is no surplus in its marks. `held` is
    /// asked again whenever the root changes, and may refuse. Returns the old root.
    ///
    /// To look at the marks it starts a *trial*, which stops new ones. The root stays open meanwhile,
    /// so a trial that fails has kept nobody out.
    #[inline]
    pub(crate) fn take(&self, held: impl Fn(Root) -> Option<Root>) -> Option<Root> {
        loop {
            let root = self.root.peek();
            let new = held(root)?;
            if Self::CAN_MARK && root.has_marks() {
                // A handler must not call the barrier.
                return (!P::in_interrupt()).then(|| self.take_on_trial(held))?;
            } else if self.root.replace(root, new) {
                return Some(root);
            }
        }
    }

    fn take_on_trial(&self, held: impl Fn(Root) -> Option<Root>) -> Option<Root> {
        let old = self.root.set(Root::TRIAL);
        if old.is_on_trial() {
            return None;
        }
        let mut unmarked = true;
        if old.has_marks() {
            Self::order_marks(old);
            let arrivals = self.outwait_marks();
            self.note_write(arrivals, old.is_plain());
            unmarked = arrivals.is_some();
        }
        loop {
            let root = self.root.peek();
            let taken = held(root).filter(|_| unmarked);
            let fenced = if root.has_marks() {
                root.with_marks()
            } else {
                root
            };
            if self
                .root
                .replace(root, taken.unwrap_or(fenced).without_trial())
            {
                return taken.map(|_| root);
            }
        }
    }

    /// Updates the trend. The root is closed or on trial for the caller, who therefore must not unwind.
    #[inline]
    fn note_write(&self, arrivals: Option<u32>, was_plain: bool) {
        let works = abort_on_unwind(P::barrier_works);
        self.set_trend(self.trend().after_write(arrivals, was_plain, works));
    }

    /// Sees to it that a closed root learns when its marks have cleared: from the result, or else from
    /// a departure. The root must not open until this returns.
    #[inline]
    pub(crate) fn await_marks(&self) -> Departure {
        let root = self.root.peek();
        if !Self::awaits_marks(root) {
            return Departure::NotLast;
        }
        if root.is_plain() || self.outwait_marks().is_none() || !self.is_unmarked() {
            Self::order_marks(root.with_plain());
        }
        loop {
            let root = self.root.peek();
            if !root.has_marks() || !root.is_plain() {
                return self.check_last();
            } else if self.root.replace(root, root.with_marks()) {
                self.note_write(None, true);
            }
        }
    }

    /// The root, after dropping `MARKS` if it is closed and they have all cleared. Nobody may open
    /// the root during the call.
    #[inline]
    pub(crate) fn settle(&self) -> Root {
        loop {
            let root = self.root.load();
            if !Self::awaits_marks(root) || root.is_plain() || !self.is_unmarked() {
                return root;
            }
            self.root.replace(root, root.without_marks());
        }
    }

    /// The root that a writer should leave behind it.
    #[inline(always)]
    pub(crate) fn reopened(&self) -> Root {
        if Self::CAN_MARK && self.trend().favours_marks() {
            Root::OPEN.with_marks()
        } else {
            Root::OPEN
        }
    }

    /// Spins briefly for the root to open, if writes are rare. Returns whether it did.
    ///
    /// Backing off suits a lock that one thread at a time uses best. Here all threads run in parallel
    /// again as soon as the writer has left.
    #[inline]
    pub(crate) fn outwait_rare_write(&self) -> bool {
        let is_written = |root: Root| root.is_held() || root.is_on_trial();
        Self::CAN_MARK
            && is_written(self.root.peek())
            && self.trend().favours_marks()
            && (0..Self::BRIEFLY).any(|_| {
                spin_loop();
                !is_written(self.root.peek())
            })
    }

    /// Goes from the root to fenced marks, if the root is still `root`.
    pub(super) fn begin_marks(&self, root: Root) {
        if self.root.replace(root, root.with_marks()) {
            self.set_trend(self.trend().restarted());
        }
    }

    /// Goes from fenced to plain marks, if the owner of `leaf` has seen no write for long enough.
    #[cold]
    #[inline(never)]
    fn consider_plain(&self, leaf: &Leaf<X>) {
        let trend: Trend = self.trend();
        let root = self.root.peek();
        if leaf.mark.count_quiet_spell(trend) && root.is_open_to_marks() && P::barrier_works() {
            self.root.replace(root, root.with_plain());
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::csnzi::Spare;
    use crate::platform::{SpinMetalock, SpinParker};
    use crate::port::NoClock;
    use core::cell::Cell;

    std::thread_local! {
        static TREE: Tree<Meddling, 1, Spare> = const { Tree::standalone(Root::OPEN) };
        static AFTER_BARRIER: Cell<Root> = const { Cell::new(Root::OPEN) };
    }

    /// A platform on which the root changes during the barrier, as if by other threads.
    struct Meddling;

    // SAFETY: only one thread uses each tree.
    unsafe impl Platform for Meddling {
        type Instant = NoClock;
        type Parker = SpinParker;
        type Metalock = SpinMetalock;

        const BARRIER: Option<fn()> = Some(|| put(AFTER_BARRIER.get()));
    }

    fn put(root: Root) {
        TREE.with(|tree| assert!(tree.root.replace(tree.root.peek(), root)));
    }

    #[test]
    fn awaiting_marks_leaves_alone_a_root_that_moved_on_during_the_barrier() {
        let granted = Root::held_by(!15);
        {
            put(Root::OPEN.with_marks().with_closed(true));
            AFTER_BARRIER.set(granted);
            TREE.with(|tree| {
                tree.leaf(0).mark.set();
                assert_eq!(tree.await_marks(), Departure::NotLast);
                assert_eq!(tree.root.peek(), granted);
            });
        }
    }
}
