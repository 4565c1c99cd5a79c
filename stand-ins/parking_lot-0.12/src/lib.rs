//! The interface of parking_lot 0.12 on the locks of [`goll`], for use in `[patch]`.
//!
//! Crates rely on these being the types of `lock_api` 0.4, so the locks are those of
//! [`goll::lock_api04`], at the cost that it describes.

#[cfg(feature = "send_guard")]
compile_error!(
    "goll: parking_lot's feature `send_guard` cannot be honoured. A lock records the thread that \
     holds it, to lend it priority and to find deadlocks, so a guard must stay on that thread. \
     `cargo tree -e features -i parking_lot@0.12` shows which crate asks for the feature."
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

pub use goll::lock_api04::WaitTimeoutResult;
pub use goll::{Once, OnceState, RawFairMutex, RawMutex, RawThreadId};

/// A condition variable for a [`Mutex`].
pub type Condvar = goll::lock_api04::Condvar;
/// The lock inside an [`RwLock`], with no data.
pub type RawRwLock = goll::lock_api04::RawRwLock;

/// A mutex with priority inheritance.
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;
/// Access through a [`Mutex`].
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;
/// Access to a part of the data in a [`Mutex`].
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;

/// A mutex whose waiters queue at once.
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;
/// Access through a [`FairMutex`].
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;
/// Access to a part of the data in a [`FairMutex`].
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;

/// A mutex that its holder may lock again.
pub type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, RawThreadId, T>;
/// Access through a [`ReentrantMutex`].
pub type ReentrantMutexGuard<'a, T> = lock_api::ReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;
/// Access to a part of the data in a [`ReentrantMutex`].
pub type MappedReentrantMutexGuard<'a, T> =
    lock_api::MappedReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// A reader-writer lock whose readers and writers inherit priority.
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

/// The same as [`Mutex::new`].
pub const fn const_mutex<T>(value: T) -> Mutex<T> {
    Mutex::new(value)
}

/// The same as [`FairMutex::new`].
pub const fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
    FairMutex::new(value)
}

/// The same as [`ReentrantMutex::new`].
pub const fn const_reentrant_mutex<T>(value: T) -> ReentrantMutex<T> {
    ReentrantMutex::new(value)
}

/// The same as [`RwLock::new`].
pub const fn const_rwlock<T>(value: T) -> RwLock<T> {
    RwLock::new(value)
}
