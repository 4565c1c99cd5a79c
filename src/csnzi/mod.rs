//! The closable scalable nonzero indicator of "Scalable Reader-Writer Locks" (Lev, Luchangco and
//! Olszewski), Section 2.
//!
//! A C-SNZI tells whether more threads have arrived than departed, without a counter that all of
//! them write. Closing it stops new arrivals and picks out the last departure.
//!
//! ```
//! use goll::csnzi::{Csnzi, Departure};
//! use goll::platform::DefaultPlatform;
//!
//! let users = Csnzi::<DefaultPlatform, 8>::new();
//! let ticket = users.arrive().unwrap();
//! assert!(!users.close(), "somebody is still there");
//! assert!(users.arrive().is_err());
//! assert_eq!(ticket.depart(), Departure::Last);
//! ```

mod leaf;
pub(crate) mod threaded;
mod tree;

#[cfg_attr(
    not(feature = "catalog"),
    allow(unused_imports, reason = "FOLL and ROLL use them")
)]
pub(crate) use tree::{Closing, Node, Tree};

use crate::port::Platform;
use crate::primitive::const_fn;
use core::{fmt, marker::PhantomData};
use lock_api::GuardNoSend;

/// The most leaves that a C-SNZI, or a lock built on one, can have.
pub const MAX_LEAVES: usize = 256;

/// The width of the count of arrivals in a root.
const COUNT_BITS: u32 = if usize::BITS >= 64 { 24 } else { 12 };
/// The most arrivals that a root accepts. The rest of the field is for those that cannot fail.
const MAX_COUNT: usize = (1 << COUNT_BITS) - 4;

/// A closable scalable nonzero indicator with `LEAVES` cache-padded leaves.
///
/// Threads arrive at the root until it is contended, and then at the leaf that [`Platform::cpu`]
/// picks. An arrival has acquire ordering. Whoever learns that a closed indicator is empty sees
/// everything done before every departure, and opening releases to later arrivals.
///
/// The indicator never blocks. Each time it is closed, exactly one call learns that it is empty: a
/// close that returns `true`, or a departure that returns [`Departure::Last`].
pub struct Csnzi<P, const LEAVES: usize> {
    tree: Tree<P, LEAVES>,
}

/// What [`Csnzi::query`] saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Status {
    /// Whether there have been more arrivals than departures.
    pub nonzero: bool,
    /// Whether arrivals are accepted.
    pub open: bool,
}

/// The result of a departure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use = "only the last departure learns that a closed indicator is empty"]
pub enum Departure {
    /// The indicator is open, or still has a surplus.
    NotLast,
    /// The indicator is closed, and this departure emptied it.
    Last,
}

/// Why [`Csnzi::arrive`] failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ArriveError {
    /// The indicator is closed.
    Closed,
    /// The surplus is too large to count.
    Full,
}

impl fmt::Display for ArriveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "the indicator is closed",
            Self::Full => "the indicator cannot count another arrival",
        })
    }
}

impl core::error::Error for ArriveError {}

impl<P: Platform, const LEAVES: usize> Csnzi<P, LEAVES> {
    /// The surplus that always fits: 2²⁴ − 4 on 64-bit targets and 2¹² − 4 on 32-bit ones. Each
    /// leaf in use holds some more.
    pub const CAPACITY: usize = MAX_COUNT;

    const_fn! {
        /// An open indicator with no surplus.
        #[must_use]
        pub fn new() -> Self {
            Self { tree: Tree::new(false) }
        }
    }

    /// Adds one to the surplus.
    ///
    /// # Errors
    ///
    /// If the indicator is closed or full. Nothing changes then.
    #[inline]
    pub fn arrive(&self) -> Result<Ticket<'_, P, LEAVES>, ArriveError> {
        self.tree.arrive().map(|node| self.ticket(node))
    }

    /// Whether there is a surplus, and whether the indicator is open.
    ///
    /// An arrival that lasts the whole call is always seen. One that starts or ends during the call
    /// may be missed, because the leaves are read one by one.
    #[must_use]
    pub fn query(&self) -> Status {
        self.tree.query()
    }

    /// Refuses further arrivals. Returns whether the indicator was open and is now empty.
    #[must_use = "if the indicator is empty, no departure will report it"]
    pub fn close(&self) -> bool {
        self.tree.close() == Closing::Emptied
    }

    /// Closes the indicator if it is open and empty, and returns whether it did.
    #[must_use]
    pub fn close_if_empty(&self) -> bool {
        // If a racing `close` found idle leaves linked, it returned false and the news is ours.
        let mut emptied = false;
        self.tree.close_if_empty(|| emptied = true) || emptied
    }

    /// Accepts arrivals again.
    ///
    /// # Panics
    ///
    /// Unless the indicator is closed and empty. Nothing changes then.
    #[track_caller]
    pub fn open(&self) {
        self.tree.reopen(0, false);
    }

    /// Opens the indicator, makes `count` arrivals and, if `close` is set, closes it, all at once.
    ///
    /// # Panics
    ///
    /// Unless the indicator is closed and empty and `count` is at most
    /// [`CAPACITY`](Self::CAPACITY). Nothing changes then.
    #[track_caller]
    pub fn open_with_arrivals(&self, count: usize, close: bool) -> Arrivals<'_, P, LEAVES> {
        assert!(count <= Self::CAPACITY, "goll: too many arrivals to count");
        self.tree.reopen(count, close);
        Arrivals { csnzi: self, count }
    }

    fn ticket(&self, node: Node) -> Ticket<'_, P, LEAVES> {
        Ticket {
            csnzi: self,
            node,
            not_send: PhantomData,
        }
    }
}

impl<P: Platform, const LEAVES: usize> Default for Csnzi<P, LEAVES> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const LEAVES: usize> fmt::Debug for Csnzi<P, LEAVES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Csnzi").field(&self.query()).finish()
    }
}

/// One arrival at a [`Csnzi`], which stays with its thread.
///
/// Dropping a ticket does not depart, because the result of [`depart`](Self::depart) matters.
#[must_use = "the arrival lasts until `depart` is called"]
pub struct Ticket<'a, P, const LEAVES: usize> {
    csnzi: &'a Csnzi<P, LEAVES>,
    node: Node,
    not_send: PhantomData<GuardNoSend>,
}

impl<P: Platform, const LEAVES: usize> Ticket<'_, P, LEAVES> {
    /// Takes one from the surplus, at the node where the arrival was made.
    #[inline]
    pub fn depart(self) -> Departure {
        self.csnzi.tree.depart(self.node)
    }

    /// Whether the arrival was made at the root rather than at a leaf.
    #[must_use]
    pub fn is_direct(&self) -> bool {
        self.node == Node::Root
    }
}

impl<P, const LEAVES: usize> fmt::Debug for Ticket<'_, P, LEAVES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ticket").field(&self.node).finish()
    }
}

/// The tickets for the arrivals of [`Csnzi::open_with_arrivals`]. Unlike a ticket, it can be sent.
#[must_use = "each arrival lasts until its ticket departs"]
pub struct Arrivals<'a, P, const LEAVES: usize> {
    csnzi: &'a Csnzi<P, LEAVES>,
    count: usize,
}

impl<'a, P: Platform, const LEAVES: usize> Iterator for Arrivals<'a, P, LEAVES> {
    type Item = Ticket<'a, P, LEAVES>;

    fn next(&mut self) -> Option<Self::Item> {
        self.count = self.count.checked_sub(1)?;
        Some(self.csnzi.ticket(Node::Root))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count, Some(self.count))
    }
}

impl<P: Platform, const LEAVES: usize> ExactSizeIterator for Arrivals<'_, P, LEAVES> {}

impl<P: Platform, const LEAVES: usize> core::iter::FusedIterator for Arrivals<'_, P, LEAVES> {}

impl<P, const LEAVES: usize> fmt::Debug for Arrivals<'_, P, LEAVES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Arrivals").field(&self.count).finish()
    }
}
