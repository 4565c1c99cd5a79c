//! What a call did to memory, told from its accesses and not from any lock's private layout.

use crate::fiber::Fiber;
use crate::locks::Lock;
use crate::plan::LockId;
use goll::Access;
use std::{ops::Range, ptr};

/// Where the locks of a run are.
pub(crate) struct Layout {
    extents: Vec<Range<usize>>,
    /// The word of each lock that tells whether it has waiters.
    words: Vec<usize>,
}

impl Layout {
    pub(crate) fn of(locks: &[Box<dyn Lock>]) -> Self {
        let extent = |lock: &dyn Lock| {
            let start = ptr::from_ref(lock).addr();
            start..start + size_of_val(lock)
        };
        let word = |lock: &dyn Lock| {
            // SAFETY: a query leaves nothing pointing into its frames.
            let mut query = unsafe { Fiber::new(|| _ = lock.has_waiters()) };
            query.resume().expect("a query reads the lock").1
        };
        Self {
            extents: locks.iter().map(|lock| extent(&**lock)).collect(),
            words: locks.iter().map(|lock| word(&**lock)).collect(),
        }
    }

    pub(crate) fn site(&self, address: usize) -> Option<Site> {
        let lock = self
            .extents
            .iter()
            .position(|extent| extent.contains(&address))?;
        Some(if address == self.words[lock] {
            Site::Word(LockId(lock))
        } else {
            Site::Rest(LockId(lock))
        })
    }
}

/// A part of a lock.
#[derive(Clone, Copy)]
pub(crate) enum Site {
    Word(LockId),
    Rest(LockId),
}

/// The ways into and out of a lock, from the cheapest. A call is of the dearest that it used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Way {
    /// Only loads and stores.
    #[default]
    Plain,
    /// A fence, or a read-modify-write away from the lock's word.
    Fenced,
    /// A read-modify-write of the lock's word.
    Root,
    /// The lock's metalock.
    Queued,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Trace {
    pub(crate) way: Way,
    /// A bit for each lock that the call has touched.
    touched: u32,
}

impl Trace {
    pub(crate) fn add(&mut self, access: Access, site: Option<Site>) {
        if let Some(Site::Word(lock) | Site::Rest(lock)) = site {
            self.touched |= 1 << lock.0;
        }
        self.way = self.way.max(match (access, site) {
            (Access::Spin, Some(_)) => Way::Queued,
            (Access::Modify, Some(Site::Word(_))) => Way::Root,
            (Access::Modify | Access::Fence, _) => Way::Fenced,
            _ => Way::Plain,
        });
    }

    pub(crate) fn has_touched(&self, lock: LockId) -> bool {
        self.touched & 1 << lock.0 != 0
    }
}
