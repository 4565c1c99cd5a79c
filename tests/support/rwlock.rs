//! One way to drive every configuration of the reader-writer lock.

use super::actor::{Started, pause, start};
use super::leak;
use super::reads::read_times;
use super::scripted::Scripted;
use goll::lock_api::{
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed, RwLock,
    RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use goll::policy::{Inherit, Order, Policy};
use goll::port::Platform;
use goll::rwlock::RawRwLock;
use std::time::Duration;

pub(crate) const DEFAULT: u32 = Policy::DEFAULT.bits();
pub(crate) const INHERIT_ALL: u32 = Policy::DEFAULT.inherit(Inherit::All).bits();
pub(crate) const INHERIT_NONE: u32 = Policy::DEFAULT.inherit(Inherit::None).bits();
pub(crate) const EXCLUSIVE: u32 = Policy::DEFAULT.inherit(Inherit::Exclusive).bits();

/// The policy that hands over in `order`, with no patience.
pub(crate) const fn strict(order: Order) -> u32 {
    Policy::DEFAULT.order(order).patience(Duration::ZERO).bits()
}

/// A raw lock of this crate.
pub(crate) trait Subject:
    RawRwLockUpgradeTimed<Duration = Duration>
    + RawRwLockUpgradeDowngrade
    + RawRwLockUpgradeFair
    + Send
    + Sync
    + Sized
    + 'static
{
    fn is_awaited<T>(lock: &RwLock<Self, T>) -> bool;

    fn try_upgrade_read<T>(
        guard: RwLockReadGuard<'_, Self, T>,
    ) -> Result<RwLockWriteGuard<'_, Self, T>, RwLockReadGuard<'_, Self, T>>;
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Subject for RawRwLock<P, POLICY, LEAVES> {
    fn is_awaited<T>(lock: &RwLock<Self, T>) -> bool {
        // SAFETY: nothing is unlocked through it.
        unsafe { lock.raw() }.has_waiters()
    }

    fn try_upgrade_read<T>(
        guard: RwLockReadGuard<'_, Self, T>,
    ) -> Result<RwLockWriteGuard<'_, Self, T>, RwLockReadGuard<'_, Self, T>> {
        goll::rwlock::try_upgrade(guard)
    }
}

/// A raw lock on the scripted platform.
pub(crate) type Staged<const POLICY: u32, const LEAVES: usize> =
    RawRwLock<Scripted, POLICY, LEAVES>;

/// A staged lock with the default policy.
pub(crate) type StagedLock = RwLock<Staged<DEFAULT, 4>, u32>;

/// Makes the caller one of the lock's sharers, if it can have any.
pub(crate) fn become_sharer<R: Subject, T>(lock: &RwLock<R, T>) {
    drop(lock.read());
}

/// A free lock around zero, which the caller has read.
pub(crate) fn warm_lock<R: Subject>() -> &'static RwLock<R, u32> {
    let lock = leak(RwLock::new(0));
    become_sharer(lock);
    lock
}

/// Checks that no holder or waiter has left a trace.
#[track_caller]
pub(crate) fn assert_free<R: Subject, T>(lock: &RwLock<R, T>) {
    assert!(!lock.is_locked() && !lock.is_locked_exclusive() && !R::is_awaited(lock));
    for mode in [Mode::Write, Mode::Upgradable, Mode::Read] {
        assert!(mode.try_lock(lock).is_some(), "{mode:?} is refused");
    }
}

/// Makes every call that needs neither a clock nor a wait, on a lock that nobody else uses. Returns
/// with the value one greater.
pub(crate) fn use_uncontended<R: Subject>(lock: &RwLock<R, u32>) {
    // Too few to turn plain between the writes.
    const READS: usize = 50;
    for mode in Mode::ALL {
        read_times(lock, READS);
        drop(mode.lock(lock));
        let _held = mode.try_lock(lock).unwrap();
        assert!(lock.try_write().is_none());
    }
    read_times(lock, READS);
    let write = R::try_upgrade_read(lock.read()).ok().unwrap();
    RwLockReadGuard::unlock_fair(RwLockWriteGuard::downgrade(write));
    read_times(lock, READS);
    let mut write = RwLockUpgradableReadGuard::upgrade(lock.upgradable_read());
    *write += 1;
    let upgradable = RwLockWriteGuard::downgrade_to_upgradable(write);
    drop(RwLockUpgradableReadGuard::downgrade(upgradable));
    RwLockWriteGuard::unlock_fair(lock.write());
}

/// A way to hold the lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    Upgradable,
    Write,
}

/// A guard of any mode.
pub(crate) enum Guard<'a, R: Subject, T> {
    Read(RwLockReadGuard<'a, R, T>),
    Upgradable(RwLockUpgradableReadGuard<'a, R, T>),
    Write(RwLockWriteGuard<'a, R, T>),
}

impl Mode {
    pub(crate) const ALL: [Self; 3] = [Self::Read, Self::Upgradable, Self::Write];

    pub(crate) fn shares_with(self, other: Self) -> bool {
        use Mode::{Read, Upgradable};
        matches!(
            (self, other),
            (Read, Read | Upgradable) | (Upgradable, Read)
        )
    }

    pub(crate) fn lock<R: Subject, T>(self, lock: &RwLock<R, T>) -> Guard<'_, R, T> {
        match self {
            Self::Read => Guard::Read(lock.read()),
            Self::Upgradable => Guard::Upgradable(lock.upgradable_read()),
            Self::Write => Guard::Write(lock.write()),
        }
    }

    pub(crate) fn try_lock<R: Subject, T>(self, lock: &RwLock<R, T>) -> Option<Guard<'_, R, T>> {
        match self {
            Self::Read => lock.try_read().map(Guard::Read),
            Self::Upgradable => lock.try_upgradable_read().map(Guard::Upgradable),
            Self::Write => lock.try_write().map(Guard::Write),
        }
    }

    pub(crate) fn lock_for<R: Subject, T>(
        self,
        lock: &RwLock<R, T>,
        time: Duration,
    ) -> Option<Guard<'_, R, T>> {
        match self {
            Self::Read => lock.try_read_for(time).map(Guard::Read),
            Self::Upgradable => lock.try_upgradable_read_for(time).map(Guard::Upgradable),
            Self::Write => lock.try_write_for(time).map(Guard::Write),
        }
    }

    pub(crate) fn lock_until<R: Subject, T>(
        self,
        lock: &RwLock<R, T>,
        end: R::Instant,
    ) -> Option<Guard<'_, R, T>> {
        match self {
            Self::Read => lock.try_read_until(end).map(Guard::Read),
            Self::Upgradable => lock.try_upgradable_read_until(end).map(Guard::Upgradable),
            Self::Write => lock.try_write_until(end).map(Guard::Write),
        }
    }

    /// Starts an actor of priority `level` that takes a [`Staged`] lock and pauses inside.
    pub(crate) fn visit<R: Subject>(self, lock: &'static RwLock<R, u32>, level: u8) -> Started {
        start(level, move || {
            let _held = self.lock(lock);
            pause();
        })
    }

    /// As [`visit`](Self::visit), for an ordinary actor that gives up after `time`. Its result is
    /// whether it entered.
    pub(crate) fn visit_for<R: Subject>(
        self,
        lock: &'static RwLock<R, u32>,
        time: Duration,
    ) -> Started<bool> {
        start(0, move || {
            self.lock_for(lock, time).inspect(|_| pause()).is_some()
        })
    }
}
