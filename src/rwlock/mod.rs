//! The reader-writer lock, with a choice of platform, policy and leaves.
//!
//! [`crate::RwLock`] is this lock with the defaults. The methods are those of
//! [`lock_api::RwLock`].
//!
//! | Parameter | Meaning |
//! |---|---|
//! | `P` | The [`Platform`] |
//! | `POLICY` | A value made by [`Policy::bits`] |
//! | `LEAVES` | From 0 to 256. With none, readers count themselves in the lock. With any other number, reads scale. Under [`Inherit::All`](crate::policy::Inherit::All), how many may read at once. |
//!
//! # Nested reads
//!
//! A blocking or timed read by a thread that reads already passes any waiting writer. That needs the
//! thread to be known as a reader: it has a [record](crate::port::Thread) with a slot to spare, and the
//! policy is not [`Inherit::Exclusive`](crate::policy::Inherit::Exclusive). Otherwise it waits behind the
//! writer for ever, except under [`Order::ReadersFirst`](crate::policy::Order::ReadersFirst).
//!
//! # Panics
//!
//! A blocking call panics, and leaves the lock as it was, if it would deadlock, wait in an interrupt
//! handler or overflow the count of readers. A panic under a guard releases the lock, and nothing is
//! poisoned.
//!
//! # Freeing the lock
//!
//! An unlock may still be using the lock after the next owner has come and gone. Safe code cannot
//! tell. Unsafe code must not free the lock until every unlock has returned.

mod raw;

pub use raw::RawRwLock;
pub(crate) use raw::{ExclusiveState, SharedState, UpgradableState};

use crate::platform::{DEFAULT_LEAVES, DefaultPlatform};
use crate::policy::Policy;
use crate::port::Platform;

/// Declares an alias of a `lock_api` type over [`RawRwLock`].
macro_rules! alias {
    ($(#[$doc:meta])* $name:ident $($life:lifetime)?) => {
        $(#[$doc])*
        pub type $name<
            $($life,)?
            T,
            P = DefaultPlatform,
            const POLICY: u32 = { Policy::DEFAULT.bits() },
            const LEAVES: usize = DEFAULT_LEAVES,
        > = lock_api::$name<$($life,)? RawRwLock<P, POLICY, LEAVES>, T>;
    };
}

alias! {
    /// A reader-writer lock around a `T`. See the [module](self) for the parameters.
    RwLock
}
alias! {
    /// Shared access through an [`RwLock`].
    RwLockReadGuard 'a
}
alias! {
    /// Exclusive access through an [`RwLock`].
    RwLockWriteGuard 'a
}
alias! {
    /// Shared access through an [`RwLock`], with the sole right to upgrade.
    RwLockUpgradableReadGuard 'a
}
alias! {
    /// Shared access to a part of the data in an [`RwLock`].
    MappedRwLockReadGuard 'a
}
alias! {
    /// Exclusive access to a part of the data in an [`RwLock`].
    MappedRwLockWriteGuard 'a
}

/// Turns a plain read into a write if the caller is the only reader, without waiting.
///
/// This is the upgrade of Section 3.2.1 of the paper. It goes ahead of queued writers, so what the
/// caller has read stays true.
///
/// # Errors
///
/// Gives the read guard back if there is another hold, and sometimes while a writer is arriving.
///
/// ```
/// let lock = goll::RwLock::new(1);
/// let (first, second) = (lock.read(), lock.read());
/// let first = goll::rwlock::try_upgrade(first).unwrap_err();
/// drop(second);
/// *goll::rwlock::try_upgrade(first).unwrap() += 1;
/// assert_eq!(*lock.read(), 2);
/// ```
pub fn try_upgrade<'a, T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize>(
    mut guard: RwLockReadGuard<'a, T, P, POLICY, LEAVES>,
) -> Result<RwLockWriteGuard<'a, T, P, POLICY, LEAVES>, RwLockReadGuard<'a, T, P, POLICY, LEAVES>> {
    let lock = lock_api::RwLockReadGuard::rwlock(&guard);
    // SAFETY: nothing is unlocked through it but the new read below.
    let goll = unsafe { &lock.raw().goll };
    // A guard does not give up its ticket, so trade it for one at the root.
    let Some(ticket) = goll.arrive_to_upgrade() else {
        return Err(guard);
    };
    // SAFETY: it is a new read of this lock. The assignment departs from the old one.
    guard = unsafe { lock.make_read_guard_unchecked(SharedState::new(ticket)) };
    // SAFETY: `ticket` is that of `guard`, which is forgotten below.
    let Some(write) = (unsafe { goll.upgrade_sole_reader(ticket) }) else {
        return Err(guard);
    };
    core::mem::forget(guard);
    // SAFETY: the read, whose guard and borrows are gone, has become this write.
    Ok(unsafe { lock.make_write_guard_unchecked(ExclusiveState::new(write)) })
}
