//! What feature `trace` tells [`Platform::trace`] about contention.
//!
//! A call that finds its lock busy and may wait gives [`Event::Wait`], and then one of `Grant`, `Timeout`
//! and `GiveUp` with the same [`Wait`]. Both come from the waiting thread, and the time between them
//! includes its [patience](crate::policy::Policy::patience). Other calls give no event.

use crate::port::{Platform, Priority, Thread};
use crate::primitive::abort_on_unwind;
use core::{fmt, panic::Location};

#[cfg(all(feature = "std", feature = "trace"))]
pub use crate::platform::collector::{Collector, StartError, Total, Trace};

/// Something that happened to a thread.
#[non_exhaustive]
pub enum Event<P: Platform> {
    /// The caller begins to wait.
    Wait(Wait),
    /// It has what it waited for. From a condition variable or a wait queue, that is a wake.
    Grant(Wait),
    /// Its deadline has passed.
    Timeout(Wait),
    /// It has been interrupted, or refused as a deadlock or other misuse.
    GiveUp(Wait),
    /// A boost has begun, changed or ended. The caller is any thread or
    /// handler, and holds metalocks.
    #[non_exhaustive]
    Boost {
        /// The thread whose priority it is.
        thread: &'static Thread<P>,
        /// Its own priority.
        base: Priority,
        /// The priority that it now has. If that is `base`, the boost has ended.
        effective: Priority,
    },
}

impl<P: Platform> Event<P> {
    /// Passes the event to the platform, if the feature is on.
    #[inline(always)]
    pub(crate) fn emit(self) {
        if cfg!(feature = "trace") {
            abort_on_unwind(|| P::trace(self));
        }
    }
}

impl<P: Platform> Clone for Event<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Event<P> {}

impl<P: Platform> fmt::Debug for Event<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, wait) = match self {
            Self::Wait(wait) => ("Wait", wait),
            Self::Grant(wait) => ("Grant", wait),
            Self::Timeout(wait) => ("Timeout", wait),
            Self::GiveUp(wait) => ("GiveUp", wait),
            Self::Boost {
                base, effective, ..
            } => {
                let mut boost = f.debug_struct("Boost");
                return (boost.field("base", base).field("effective", effective))
                    .finish_non_exhaustive();
            }
        };
        f.debug_tuple(name).field(wait).finish()
    }
}

/// One call that waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Wait {
    /// What it waits for.
    pub lock: LockId,
    /// How it wants that.
    pub access: Access,
    /// Where the call is. For a method that `lock_api` gives a `Condvar` or a `ReentrantMutex`, that is
    /// inside `lock_api`, which does not pass its caller on.
    pub site: &'static Location<'static>,
}

/// Names a lock for as long as that stays in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct LockId {
    /// The address of the raw lock, which lies inside the lock with the data.
    pub address: usize,
    /// What type of lock it is.
    pub kind: Kind,
}

impl fmt::Display for LockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {:#x}", self.kind, self.address)
    }
}

/// A type of lock. Those that are built on another, as `Once` is on a mutex, have that one's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A mutex.
    Mutex,
    /// A reader-writer lock.
    RwLock,
    /// Either of those, on a microcontroller, where they are the same code.
    Lock,
    /// A condition variable.
    Condvar,
    /// A semaphore.
    Semaphore,
    /// A wait queue.
    WaitQueue,
}

/// A way to hold a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Access {
    /// Shared.
    Read,
    /// Shared, with the sole right to upgrade.
    Upgradable,
    /// Exclusive, in place of the upgradable read that the thread has.
    Upgrade,
    /// Exclusive, or the only way that the lock has.
    Write,
}
