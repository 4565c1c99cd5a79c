//! The statically dispatched interface through which workloads use a lock.

use crossbeam_utils::CachePadded;

/// A type of lock, over whatever data a workload puts in it.
pub(crate) trait Lock {
    type Of<T: Send + Sync>: Sync;

    fn new<T: Send + Sync>(value: T) -> Self::Of<T>;
    fn write<T: Send + Sync, R>(lock: &Self::Of<T>, section: impl FnOnce(&mut T) -> R) -> R;

    /// A mutex has no shared mode, so by default a read excludes everyone.
    #[inline(always)]
    fn read<T: Send + Sync, R>(lock: &Self::Of<T>, section: impl FnOnce(&T) -> R) -> R {
        Self::write(lock, |value| section(value))
    }

    /// Makes a lock that starts a cache line and shares none with anything but its data.
    fn place<T: Send + Sync>(value: T) -> Box<CachePadded<Self::Of<T>>> {
        Box::new(CachePadded::new(Self::new(value)))
    }
}

/// Runs `section` under the read lock or the write lock.
#[inline(always)]
pub(crate) fn enter<L: Lock, R>(lock: &L::Of<()>, read: bool, section: impl FnOnce() -> R) -> R {
    if read {
        L::read(lock, |()| section())
    } else {
        L::write(lock, |()| section())
    }
}
