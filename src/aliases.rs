//! The types at the crate root: the default platform and policy, named as in parking_lot.

use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::{condvar, mutex, rwlock, semaphore, wait_queue};

pub use lock_api::WaitTimeoutResult;

#[cfg(feature = "arc_lock")]
pub use lock_api::{
    ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
    ArcRwLockWriteGuard,
};

/// A reader-writer lock whose reads scale. See [`rwlock`] for its rules and options.
///
/// A guard stays on its thread, because the lock records who holds it:
///
/// ```compile_fail,E0277
/// static LOCK: goll::RwLock<u8> = goll::RwLock::new(0);
/// let guard = LOCK.write();
/// std::thread::spawn(move || drop(guard));
/// ```
pub type RwLock<T> = rwlock::RwLock<T>;
/// Shared access through an [`RwLock`].
pub type RwLockReadGuard<'a, T> = rwlock::RwLockReadGuard<'a, T>;
/// Exclusive access through an [`RwLock`].
pub type RwLockWriteGuard<'a, T> = rwlock::RwLockWriteGuard<'a, T>;
/// Shared access through an [`RwLock`], with the sole right to upgrade.
pub type RwLockUpgradableReadGuard<'a, T> = rwlock::RwLockUpgradableReadGuard<'a, T>;
/// Shared access to a part of the data in an [`RwLock`].
pub type MappedRwLockReadGuard<'a, T> = rwlock::MappedRwLockReadGuard<'a, T>;
/// Exclusive access to a part of the data in an [`RwLock`].
pub type MappedRwLockWriteGuard<'a, T> = rwlock::MappedRwLockWriteGuard<'a, T>;
/// The lock inside an [`RwLock`], with no data.
pub type RawRwLock = rwlock::RawRwLock;

/// An [`RwLock`] without leaves: the Solaris lock. It takes at most 40 bytes beside the data, and
/// all its readers write one counter.
pub type CompactRwLock<T> = lock_api::RwLock<RawCompactRwLock, T>;
/// Shared access through a [`CompactRwLock`].
pub type CompactRwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawCompactRwLock, T>;
/// Exclusive access through a [`CompactRwLock`].
pub type CompactRwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawCompactRwLock, T>;
/// Shared access through a [`CompactRwLock`], with the sole right to upgrade.
pub type CompactRwLockUpgradableReadGuard<'a, T> =
    lock_api::RwLockUpgradableReadGuard<'a, RawCompactRwLock, T>;
/// The lock inside a [`CompactRwLock`], with no data.
pub type RawCompactRwLock = rwlock::RawRwLock<DefaultPlatform, { Policy::DEFAULT.bits() }, 0>;

/// A mutex with priority inheritance. It takes at most four words beside the data. See [`mutex`].
pub type Mutex<T> = mutex::Mutex<T>;
/// Access through a [`Mutex`].
pub type MutexGuard<'a, T> = mutex::MutexGuard<'a, T>;
/// Access to a part of the data in a [`Mutex`].
pub type MappedMutexGuard<'a, T> = mutex::MappedMutexGuard<'a, T>;
/// The lock inside a [`Mutex`], with no data.
pub type RawMutex = mutex::RawMutex;

/// A [`Mutex`] that its holder may lock again.
pub type ReentrantMutex<T> = mutex::ReentrantMutex<T>;
/// Shared access through a [`ReentrantMutex`].
pub type ReentrantMutexGuard<'a, T> = mutex::ReentrantMutexGuard<'a, T>;
/// Shared access to a part of the data in a [`ReentrantMutex`].
pub type MappedReentrantMutexGuard<'a, T> = mutex::MappedReentrantMutexGuard<'a, T>;
/// How a [`ReentrantMutex`] tells threads apart.
pub type RawThreadId = mutex::RawThreadId;

/// A condition variable for a [`Mutex`]. See [`condvar`].
pub type Condvar = condvar::Condvar;
/// What is inside a [`Condvar`].
pub type RawCondvar = condvar::RawCondvar;

/// A counting semaphore. See [`semaphore::Semaphore`].
pub type Semaphore = semaphore::Semaphore;

/// Threads that wait until a condition holds, with no mutex. See [`wait_queue::WaitQueue`].
pub type WaitQueue = wait_queue::WaitQueue;

#[cfg(not(loom))]
static_assertions::const_assert!(size_of::<Mutex<()>>() <= 4 * size_of::<usize>());
#[cfg(not(loom))]
static_assertions::const_assert!(size_of::<CompactRwLock<()>>() <= 40);
#[cfg(all(target_pointer_width = "64", not(loom)))]
static_assertions::const_assert!(size_of::<RwLock<()>>() <= 64);
