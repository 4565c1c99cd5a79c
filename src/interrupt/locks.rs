//! Interruptible calls on the mutex and the reader-writer lock.

use super::sealed::Sealed;
use super::{Interrupted, WaitError};
use crate::csnzi::threaded::Share;
use crate::mutex::{LockState, Mutex, MutexGuard};
use crate::port::{Call, Platform};
use crate::rwlock::{
    ExclusiveState, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
    SharedState, UpgradableState,
};
use crate::turnstile::{Limit, Refusal, Site};
use core::time::Duration;

/// Interruptible calls on a [`Mutex`].
pub trait InterruptibleMutex<T: ?Sized, P: Platform, const POLICY: u32>: Sealed {
    forms! {
        /// Locks the mutex.
        fn lock_interruptible, lock_interruptible_for, lock_interruptible_until(&self)
            -> MutexGuard<'_, T, P, POLICY>;
    }
}

impl<T: ?Sized, P: Platform, const POLICY: u32> Sealed for Mutex<T, P, POLICY> {}

impl<T: ?Sized, P: Platform, const POLICY: u32> InterruptibleMutex<T, P, POLICY>
    for Mutex<T, P, POLICY>
{
    forms! {
        fn lock_interruptible, lock_interruptible_for, lock_interruptible_until(&self)
            -> MutexGuard<'_, T, P, POLICY>
        // SAFETY: nothing is unlocked through `raw`, and the guard is made of a new hold.
        = |limit| unsafe {
            (self.raw().goll.try_write(limit))
                .map(|hold| self.make_guard_unchecked(LockState::new(hold)))
        };
    }
}

/// Interruptible calls on an [`RwLock`].
pub trait InterruptibleRwLock<T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize>:
    Sealed
{
    forms! {
        /// Locks for reading.
        fn read_interruptible, read_interruptible_for, read_interruptible_until(&self)
            -> RwLockReadGuard<'_, T, P, POLICY, LEAVES>;
    }
    forms! {
        /// Locks for writing.
        fn write_interruptible, write_interruptible_for, write_interruptible_until(&self)
            -> RwLockWriteGuard<'_, T, P, POLICY, LEAVES>;
    }
    forms! {
        /// Locks for reading, with the sole right to upgrade.
        fn upgradable_read_interruptible, upgradable_read_interruptible_for,
            upgradable_read_interruptible_until(&self)
            -> RwLockUpgradableReadGuard<'_, T, P, POLICY, LEAVES>;
    }
}

impl<T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize> Sealed
    for RwLock<T, P, POLICY, LEAVES>
{
}

impl<T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize>
    InterruptibleRwLock<T, P, POLICY, LEAVES> for RwLock<T, P, POLICY, LEAVES>
{
    forms! {
        fn read_interruptible, read_interruptible_for, read_interruptible_until(&self)
            -> RwLockReadGuard<'_, T, P, POLICY, LEAVES>
        // SAFETY: nothing is unlocked through `raw`, and the guard is made of a new read.
        = |limit| unsafe {
            (self.raw().goll.try_read(Share::Read, limit))
                .map(|ticket| self.make_read_guard_unchecked(SharedState::new(ticket)))
        };
    }
    forms! {
        fn write_interruptible, write_interruptible_for, write_interruptible_until(&self)
            -> RwLockWriteGuard<'_, T, P, POLICY, LEAVES>
        // SAFETY: nothing is unlocked through `raw`, and the guard is made of a new write.
        = |limit| unsafe {
            (self.raw().goll.try_write(limit))
                .map(|hold| self.make_write_guard_unchecked(ExclusiveState::new(hold)))
        };
    }
    forms! {
        fn upgradable_read_interruptible, upgradable_read_interruptible_for,
            upgradable_read_interruptible_until(&self)
            -> RwLockUpgradableReadGuard<'_, T, P, POLICY, LEAVES>
        // SAFETY: nothing is unlocked through `raw`, and the guard is made of a new upgradable read.
        = |limit| unsafe {
            (self.raw().goll.try_read(Share::Upgradable, limit))
                .map(|ticket| self.make_upgradable_guard_unchecked(UpgradableState::new(ticket)))
        };
    }
}

/// Interruptible upgrades of an [`RwLockUpgradableReadGuard`].
pub trait InterruptibleUpgrade<P: Platform>: Sealed + Sized {
    /// The write guard.
    type Upgraded;

    /// Waits for the other readers to leave, and turns the read into a write.
    ///
    /// # Errors
    ///
    /// Gives the guard back if the thread is [interrupted](crate::interrupt) first.
    fn upgrade_interruptible(self) -> Result<Self::Upgraded, (Self, Interrupted)>;

    /// The same, for up to `timeout`.
    ///
    /// # Errors
    ///
    /// Gives the guard back if the thread is interrupted first, or the time runs out.
    fn upgrade_interruptible_for(
        self,
        timeout: Duration,
    ) -> Result<Self::Upgraded, (Self, WaitError)>;

    /// The same, until `deadline`.
    ///
    /// # Errors
    ///
    /// Gives the guard back if the thread is interrupted first, or the time runs out.
    fn upgrade_interruptible_until(
        self,
        deadline: P::Instant,
    ) -> Result<Self::Upgraded, (Self, WaitError)>;
}

impl<T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize> Sealed
    for RwLockUpgradableReadGuard<'_, T, P, POLICY, LEAVES>
{
}

impl<'a, T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize> InterruptibleUpgrade<P>
    for RwLockUpgradableReadGuard<'a, T, P, POLICY, LEAVES>
{
    type Upgraded = RwLockWriteGuard<'a, T, P, POLICY, LEAVES>;

    #[track_caller]
    fn upgrade_interruptible(self) -> Result<Self::Upgraded, (Self, Interrupted)> {
        upgrade(self, Limit::Interruptible).map_err(|guard| (guard, Interrupted::take::<P>()))
    }

    #[track_caller]
    fn upgrade_interruptible_for(
        self,
        timeout: Duration,
    ) -> Result<Self::Upgraded, (Self, WaitError)> {
        upgrade(self, Limit::after(timeout)).map_err(|guard| (guard, WaitError::take::<P>()))
    }

    #[track_caller]
    fn upgrade_interruptible_until(
        self,
        deadline: P::Instant,
    ) -> Result<Self::Upgraded, (Self, WaitError)> {
        upgrade(self, Limit::until(deadline)).map_err(|guard| (guard, WaitError::take::<P>()))
    }
}

#[track_caller]
fn upgrade<'a, T: ?Sized, P: Platform, const POLICY: u32, const LEAVES: usize>(
    guard: RwLockUpgradableReadGuard<'a, T, P, POLICY, LEAVES>,
    limit: Limit<P::Instant>,
) -> Result<
    RwLockWriteGuard<'a, T, P, POLICY, LEAVES>,
    RwLockUpgradableReadGuard<'a, T, P, POLICY, LEAVES>,
> {
    let lock = lock_api::RwLockUpgradableReadGuard::rwlock(&guard);
    let _call = Call::<P>::begin();
    // SAFETY: `guard` is the caller's upgradable read, and `try_upgrade` passes its ticket to `upgrade`.
    let entered = unsafe {
        lock.raw()
            .goll
            .begin_upgrade(&limit.interruptible(), Site::caller())
    };
    match Refusal::or_busy::<P, _>(entered) {
        Some(()) => lock_api::RwLockUpgradableReadGuard::try_upgrade(guard),
        None => Err(guard),
    }
}
