//! The locks as raw locks of [`lock_api`] 0.4. Feature `lock_api_04`.
//!
//! ```
//! use goll::lock_api04::{RawMutex, RawRwLock, lock_api};
//!
//! // A kernel changes the raw lock in its own aliases, and nothing else.
//! type Mutex<T> = lock_api::Mutex<RawMutex, T>;
//! type RwLock<T> = lock_api::RwLock<RawRwLock, T>;
//!
//! static ROUTES: RwLock<u32> = RwLock::new(1);
//! static HITS: Mutex<u32> = Mutex::new(0);
//! *HITS.lock() += *ROUTES.read();
//! ```
//!
//! Handoff, inheritance by writers and readers, and the search for deadlocks are as in the rest of the
//! crate. [`Masked`](crate::mask::Masked) has each trait of 0.4 that the lock inside it has, so
//! `Masked<spin::mutex::SpinMutex<()>, Interrupts>` is a raw mutex too. The guards of 0.4 wait on this
//! module's [`Condvar`].
//!
//! # What it costs
//!
//! A guard of 0.4 carries no state, and cannot tell that its lock was not taken again.
//!
//! - **Reads do not scale.** Only a guard could say at which leaf its reader is, so all readers count
//!   themselves in the lock, as in a [`CompactRwLock`](crate::CompactRwLock).
//! - **A read unlock searches** the thread's slots: 9 at most, or 2 on a microcontroller. A write
//!   unlock loads the lock word first.
//! - **A [`RawRwLock`] is a word larger than a mutex**, to remember that a write began as an upgrade.
//! - **A refused blocking call aborts.** A deadlock, or a wait in a handler, panics with its usual
//!   message, but the panic cannot be caught. `unlocked` and `bump` lock again through the same call,
//!   and unwinding from there would leave a guard without its lock. Upgrades, try calls and timed calls
//!   unwind as usual.
//! - **Guards are not `Send`**, because the lock records who holds it. For the same reason
//!   `force_unlock` is for the thread that locked.

mod condvar;
mod masked;
mod mutex;
mod rwlock;

pub use crate::mutex::{RawMutex, RawThreadId};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use lock_api_04 as lock_api;
pub use rwlock::RawRwLock;

use crate::platform::DefaultPlatform;
use crate::policy::Policy;

/// Declares aliases of `lock_api` types over one raw lock.
macro_rules! aliases {
    (RawMutex: $($(#[$doc:meta])* $name:ident $($life:lifetime)? $(, $id:ident)?;)*) => {$(
        $(#[$doc])*
        pub type $name<$($life,)? T, P = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> =
            lock_api::$name<$($life,)? RawMutex<P, POLICY>, $($id<P>,)? T>;
    )*};
    (RawRwLock: $($(#[$doc:meta])* $name:ident $($life:lifetime)?;)*) => {$(
        $(#[$doc])*
        pub type $name<
            $($life,)?
            T,
            P = DefaultPlatform,
            const POLICY: u32 = { Policy::DEFAULT.bits() },
            const READERS: usize = 0,
        > = lock_api::$name<$($life,)? RawRwLock<P, POLICY, READERS>, T>;
    )*};
}

aliases! { RawMutex:
    /// A mutex around a `T`, with the parameters of [`mutex::Mutex`](crate::mutex::Mutex).
    Mutex;
    /// Access through a [`Mutex`].
    MutexGuard 'a;
    /// Access to a part of the data in a [`Mutex`].
    MappedMutexGuard 'a;
    /// A mutex that its holder may lock again.
    ReentrantMutex, RawThreadId;
    /// Shared access through a [`ReentrantMutex`].
    ReentrantMutexGuard 'a, RawThreadId;
    /// Shared access to a part of the data in a [`ReentrantMutex`].
    MappedReentrantMutexGuard 'a, RawThreadId;
}

aliases! { RawRwLock:
    /// A reader-writer lock around a `T`, with the parameters of [`RawRwLock`].
    RwLock;
    /// Shared access through an [`RwLock`].
    RwLockReadGuard 'a;
    /// Exclusive access through an [`RwLock`].
    RwLockWriteGuard 'a;
    /// Shared access through an [`RwLock`], with the sole right to upgrade.
    RwLockUpgradableReadGuard 'a;
    /// Shared access to a part of the data in an [`RwLock`].
    MappedRwLockReadGuard 'a;
    /// Exclusive access to a part of the data in an [`RwLock`].
    MappedRwLockWriteGuard 'a;
}

#[cfg(not(loom))]
static_assertions::const_assert!(
    size_of::<RawRwLock>() <= size_of::<RawMutex>() + align_of::<RawMutex>()
);

/// Runs `call`, and aborts if it unwinds.
///
/// It is for each call that 0.4 may make while a guard exists, and that would leave the guard with
/// another hold than it thinks: a blocking lock, an unlock or a downgrade.
#[inline(always)]
fn never_unwind<T>(call: impl FnOnce() -> T) -> T {
    Abort.unless_returned(call())
}

/// Aborts if it is dropped, since a panic during unwinding is `core`'s only way to do that.
struct Abort;

impl Abort {
    /// [`never_unwind`] for a call that needs its caller's location, which a closure would hide.
    #[inline(always)]
    fn unless_returned<T>(self, result: T) -> T {
        core::mem::forget(self);
        result
    }
}

impl Drop for Abort {
    fn drop(&mut self) {
        panic!("goll: a guard of `lock_api` 0.4 could outlive its hold, so this cannot unwind");
    }
}
