//! The interface of parking_lot 0.13 on the locks of [`goll`], for use in `[patch]`.
//!
//! Both are built on `lock_api` 0.5, so reads scale and a deadlock report unwinds.

mod raw_rwlock;

#[cfg(feature = "send_guard")]
compile_error!(
    "goll: parking_lot's feature `send_guard` cannot be honoured. A lock records the thread that \
     holds it, to lend it priority and to find deadlocks, so a guard must stay on that thread. \
     `cargo tree -e features -i parking_lot@0.13` shows which crate asks for the feature."
);

/// The detector of `parking_lot_core`, for locks that other crates build on that.
///
/// It never lists a lock of this crate: the call that would close a cycle of those is refused with
/// `goll: deadlock`, with or without this feature.
#[cfg(feature = "deadlock_detection")]
pub mod deadlock {
    pub use parking_lot_core::deadlock::check_deadlock;
}

pub use lock_api;
#[cfg(feature = "arc_lock")]
pub use lock_api::{
    ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
    ArcRwLockWriteGuard,
};

/// The only value of the type, which in parking_lot is a unit struct.
#[expect(non_upper_case_globals)]
pub const RawThreadId: RawThreadId = <RawThreadId as lock_api::GetThreadId>::INIT;

pub use goll::{
    Condvar, FairMutex, FairMutexGuard, MappedFairMutexGuard, MappedMutexGuard,
    MappedReentrantMutexGuard, Mutex, MutexGuard, Once, OnceState, RawCondvar, RawFairMutex,
    RawMutex, RawThreadId, ReentrantMutex, ReentrantMutexGuard, WaitTimeoutResult,
};
pub use raw_rwlock::RawRwLock;

/// The lock inside a [`RecursiveRwLock`], with no data.
pub type RawRwLockRecursive = RawRwLock<true>;

/// A reader-writer lock that behaves as [`goll::RwLock`].
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;
/// Shared access through an [`RwLock`].
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;
/// Exclusive access through an [`RwLock`].
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;
/// Shared access through an [`RwLock`], with the sole right to upgrade.
pub type RwLockUpgradableReadGuard<'a, T> = lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;
/// Shared access to a part of the data in an [`RwLock`].
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;
/// Exclusive access to a part of the data in an [`RwLock`].
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;

/// A reader-writer lock that behaves as [`goll::RecursiveRwLock`].
pub type RecursiveRwLock<T> = lock_api::RwLock<RawRwLockRecursive, T>;
/// Shared access through a [`RecursiveRwLock`].
pub type RecursiveRwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLockRecursive, T>;
/// Exclusive access through a [`RecursiveRwLock`].
pub type RecursiveRwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLockRecursive, T>;
/// Shared access through a [`RecursiveRwLock`], with the sole right to upgrade.
pub type RecursiveRwLockUpgradableReadGuard<'a, T> =
    lock_api::RwLockUpgradableReadGuard<'a, RawRwLockRecursive, T>;
/// Shared access to a part of the data in a [`RecursiveRwLock`].
pub type MappedRecursiveRwLockReadGuard<'a, T> =
    lock_api::MappedRwLockReadGuard<'a, RawRwLockRecursive, T>;
/// Exclusive access to a part of the data in a [`RecursiveRwLock`].
pub type MappedRecursiveRwLockWriteGuard<'a, T> =
    lock_api::MappedRwLockWriteGuard<'a, RawRwLockRecursive, T>;
