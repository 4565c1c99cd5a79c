//! A raw lock of 0.4 under a mask. A share has no state, so a lock forgets one and an unlock recovers it.

use super::lock_api::{
    GuardNoSend, RawMutex, RawMutexFair, RawMutexTimed, RawRwLock, RawRwLockDowngrade,
    RawRwLockFair, RawRwLockRecursive, RawRwLockRecursiveTimed, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use super::never_unwind;
use crate::mask::{self, Mask, Masked, Share};
use core::mem;

/// Runs `lock` masked, and stays masked if it succeeds.
#[inline]
fn acquire<M: Mask>(lock: impl FnOnce() -> bool) -> bool {
    let share = Share::<M>::new();
    let is_locked = lock();
    if is_locked {
        mem::forget(share);
    }
    is_locked
}

/// Implements a trait by passing each call to `R`. The word before a method says what it does to the hold.
macro_rules! forward {
    ($trait:ident { $($items:tt)* } $($how:ident: $method:ident($($name:ident: $type:ty)?) $(-> $result:ty)?;)*) => {
        // SAFETY: `R` excludes and orders. Each hold has one share of the mask, and stays on its CPU.
        unsafe impl<R: $trait, M: Mask> $trait for Masked<R, M> {
            $($items)*
            $(forward!(@$how $method($($name: $type)?) $(-> $result)?);)*
        }
    };
    (@query $method:ident()) => {
        #[inline]
        fn $method(&self) -> bool {
            // By default a query takes the lock for a moment.
            mask::with::<M, _>(|| self.raw.$method())
        }
    };
    (@lock $method:ident()) => {
        #[inline]
        fn $method(&self) {
            never_unwind(|| {
                mem::forget(Share::<M>::new());
                self.raw.$method();
            });
        }
    };
    (@try_lock $method:ident($($name:ident: $type:ty)?)) => {
        #[inline]
        fn $method(&self $(, $name: $type)?) -> bool {
            acquire::<M>(|| self.raw.$method($($name)?))
        }
    };
    (@unlock $method:ident()) => {
        #[inline]
        unsafe fn $method(&self) {
            // SAFETY: the caller has that hold of `raw`, for which it forgot a share on this CPU.
            never_unwind(|| unsafe {
                self.raw.$method();
                drop(Share::<M>::recover());
            });
        }
    };
    (@change $method:ident($($name:ident: $type:ty)?) $(-> $result:ty)?) => {
        #[inline]
        unsafe fn $method(&self $(, $name: $type)?) $(-> $result)? {
            // SAFETY: the caller has that hold of `raw`.
            unsafe { self.raw.$method($($name)?) }
        }
    };
}

forward! {
    RawMutex {
        const INIT: Self = Self::new(R::INIT);
        type GuardMarker = GuardNoSend;
    }
    lock: lock();
    try_lock: try_lock();
    unlock: unlock();
    query: is_locked();
}

forward! {
    RawMutexFair {}
    unlock: unlock_fair();
}

forward! {
    RawMutexTimed {
        type Duration = R::Duration;
        type Instant = R::Instant;
    }
    try_lock: try_lock_for(timeout: R::Duration);
    try_lock: try_lock_until(deadline: R::Instant);
}

forward! {
    RawRwLock {
        const INIT: Self = Self::new(R::INIT);
        type GuardMarker = GuardNoSend;
    }
    lock: lock_shared();
    try_lock: try_lock_shared();
    unlock: unlock_shared();
    lock: lock_exclusive();
    try_lock: try_lock_exclusive();
    unlock: unlock_exclusive();
    query: is_locked();
    query: is_locked_exclusive();
}

forward! {
    RawRwLockFair {}
    unlock: unlock_shared_fair();
    unlock: unlock_exclusive_fair();
}

forward! {
    RawRwLockDowngrade {}
    change: downgrade();
}

forward! {
    RawRwLockTimed {
        type Duration = R::Duration;
        type Instant = R::Instant;
    }
    try_lock: try_lock_shared_for(timeout: R::Duration);
    try_lock: try_lock_shared_until(deadline: R::Instant);
    try_lock: try_lock_exclusive_for(timeout: R::Duration);
    try_lock: try_lock_exclusive_until(deadline: R::Instant);
}

forward! {
    RawRwLockRecursive {}
    lock: lock_shared_recursive();
    try_lock: try_lock_shared_recursive();
}

forward! {
    RawRwLockRecursiveTimed {}
    try_lock: try_lock_shared_recursive_for(timeout: R::Duration);
    try_lock: try_lock_shared_recursive_until(deadline: R::Instant);
}

forward! {
    RawRwLockUpgrade {}
    lock: lock_upgradable();
    try_lock: try_lock_upgradable();
    unlock: unlock_upgradable();
    change: upgrade();
    change: try_upgrade() -> bool;
}

forward! {
    RawRwLockUpgradeFair {}
    unlock: unlock_upgradable_fair();
}

forward! {
    RawRwLockUpgradeDowngrade {}
    change: downgrade_upgradable();
    change: downgrade_to_upgradable();
}

forward! {
    RawRwLockUpgradeTimed {}
    try_lock: try_lock_upgradable_for(timeout: R::Duration);
    try_lock: try_lock_upgradable_until(deadline: R::Instant);
    change: try_upgrade_for(timeout: R::Duration) -> bool;
    change: try_upgrade_until(deadline: R::Instant) -> bool;
}
