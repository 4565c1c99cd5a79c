//! The types at the crate root: the default platform and policy, named as in parking_lot and std.

use crate::platform::DefaultPlatform;
use crate::policy::{Order, Policy};
use crate::primitive::const_fn;
use crate::{barrier, condvar, mutex, once, rwlock, semaphore, wait_queue};
use core::time::Duration;

pub use crate::barrier::BarrierWaitResult;
pub use crate::once::OnceState;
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

/// An [`RwLock`] under [`Order::ReadersFirst`]: a reader waits only for a writer that holds the lock. So
/// reads nest on every platform, and writers can starve.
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
/// The lock inside a [`RecursiveRwLock`], with no data.
pub type RawRwLockRecursive =
    rwlock::RawRwLock<DefaultPlatform, { Policy::DEFAULT.order(Order::ReadersFirst).bits() }>;

/// A mutex with priority inheritance. It takes at most four words beside the data. See [`mutex`].
pub type Mutex<T> = mutex::Mutex<T>;
/// Access through a [`Mutex`].
pub type MutexGuard<'a, T> = mutex::MutexGuard<'a, T>;
/// Access to a part of the data in a [`Mutex`].
pub type MappedMutexGuard<'a, T> = mutex::MappedMutexGuard<'a, T>;
/// The lock inside a [`Mutex`], with no data.
pub type RawMutex = mutex::RawMutex;

/// A [`Mutex`] that threads enter in the order of their arrival, whatever their priorities. Its holder
/// still inherits. It has no [patience](Policy::patience), so it is slow under heavy contention.
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;
/// Access through a [`FairMutex`].
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;
/// Access to a part of the data in a [`FairMutex`].
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;
/// The lock inside a [`FairMutex`], with no data.
pub type RawFairMutex = mutex::RawMutex<
    DefaultPlatform,
    {
        Policy::DEFAULT
            .order(Order::Fifo)
            .patience(Duration::ZERO)
            .bits()
    },
>;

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

/// Runs one initialiser, which inherits from the threads that wait for it. See [`once`].
pub type Once = once::Once;
/// A value that is written once. See [`once::OnceLock`].
pub type OnceLock<T> = once::OnceLock<T>;
/// A value that is made on first use. See [`once::LazyLock`].
pub type LazyLock<T, F = fn() -> T> = once::LazyLock<T, F>;

/// Lets threads go on in groups of a fixed size. See [`barrier::Barrier`].
pub type Barrier = barrier::Barrier;

const_fn! {
    /// An unlocked [`Mutex`]. It is parking_lot 0.12's other name for `Mutex::new`.
    pub fn const_mutex<T>(value: T) -> Mutex<T> {
        Mutex::from_raw(RawMutex::new(), value)
    }
}

const_fn! {
    /// An unlocked [`FairMutex`]. It is parking_lot 0.12's other name for `FairMutex::new`.
    pub fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
        FairMutex::from_raw(RawFairMutex::new(), value)
    }
}

const_fn! {
    /// An unlocked [`ReentrantMutex`]. It is parking_lot 0.12's other name for `ReentrantMutex::new`.
    pub fn const_reentrant_mutex<T>(value: T) -> ReentrantMutex<T> {
        ReentrantMutex::from_raw(RawMutex::new(), lock_api::GetThreadId::INIT, value)
    }
}

const_fn! {
    /// An unlocked [`RwLock`]. It is parking_lot 0.12's other name for `RwLock::new`.
    pub fn const_rwlock<T>(value: T) -> RwLock<T> {
        RwLock::from_raw(RawRwLock::new(), value)
    }
}

#[cfg(not(loom))]
static_assertions::const_assert!(size_of::<Mutex<()>>() <= 4 * size_of::<usize>());
#[cfg(not(loom))]
static_assertions::const_assert!(size_of::<CompactRwLock<()>>() <= 40);
#[cfg(all(target_pointer_width = "64", not(loom)))]
static_assertions::const_assert!(size_of::<RwLock<()>>() <= 40);
