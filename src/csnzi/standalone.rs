//! Closing and opening a C-SNZI that is no lock word, and so is never held and has no marks.

use super::leaf::{Leaf, Spare};
use super::{Counts, Departure, Root, Tree};
use crate::port::Platform;
use crate::primitive::{array, const_fn};

/// What [`Tree::close`] found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Closing {
    WasClosed,
    /// A later departure will be the last.
    Occupied,
    Emptied,
}

impl<P: Platform, const LEAVES: usize> Tree<P, LEAVES, Spare> {
    const_fn! {
        pub(crate) fn standalone(root: Root) -> Self {
            Self::new(array![Leaf::new([0; 4]); LEAVES], root)
        }
    }

    /// The paper's `Close`.
    pub(crate) fn close(&self) -> Closing {
        let old = self.root.set(Root::OPEN.with_closed(true));
        if !old.is_open() {
            Closing::WasClosed
        } else if old.counts().is_some_and(Counts::is_drained) || self.collect() == Departure::Last
        {
            Closing::Emptied
        } else {
            Closing::Occupied
        }
    }

    /// The paper's `CloseIfEmpty`. If collecting idle leaves turns out to be the last departure after
    /// someone else's close, it calls `emptied` and fails.
    pub(crate) fn close_if_empty(&self, emptied: impl FnOnce()) -> bool {
        let root = self.root.peek();
        if root.is_open() && !self.has_surplus(root) && self.collect() == Departure::Last {
            emptied();
            return false;
        }
        loop {
            let root = self.root.peek();
            if !root.is_just(Root::OPEN) {
                return false;
            } else if self.root.replace(root, root.with_closed(true)) {
                return true;
            }
        }
    }

    /// The paper's `Open` and `OpenWithArrivals`.
    #[track_caller]
    pub(crate) fn reopen(&self, new: Root) {
        let root = self.root.load();
        assert!(
            !root.is_open()
                && root.counts().is_some_and(Counts::is_drained)
                && self.root.replace(root, new),
            "goll: only a closed C-SNZI with no surplus can be opened"
        );
    }
}
