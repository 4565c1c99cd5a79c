//! A raw lock under a mask: each acquisition is the inner lock's, with a share of the mask around it.

use super::{Mask, MaskState, Share};
use crate::port::Metalock;
use core::{fmt, marker::PhantomData, ptr};
use lock_api::{
    RawMutex, RawMutexFair, RawMutexTimed, RawRwLock, RawRwLockDowngrade, RawRwLockFair,
    RawRwLockTimed, RawRwLockUpgrade, RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair,
    RawRwLockUpgradeTimed,
};

/// The raw lock `R`, used only while `M` is held off. It has every `lock_api` trait that `R` has.
///
/// Timed calls need a clock that runs while masked.
///
/// If `R` is a [`Metalock`] then so is this. `Masked<SpinMetalock, Interrupts>` is the usual
/// metalock of a kernel.
#[repr(transparent)]
pub struct Masked<R, M> {
    pub(crate) raw: R,
    mask: PhantomData<fn() -> M>,
}

impl<R, M> Masked<R, M> {
    /// Wraps `raw`.
    #[must_use]
    pub const fn new(raw: R) -> Self {
        let mask = PhantomData;
        Self { raw, mask }
    }
}

impl<R: Default, M> Default for Masked<R, M> {
    fn default() -> Self {
        Self::new(R::default())
    }
}

impl<R, M> fmt::Debug for Masked<R, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Masked").finish_non_exhaustive()
    }
}

/// What a guard of a [`Masked`] lock carries: the inner lock's state, and its share of the mask.
pub struct MaskedState<S, M: Mask> {
    inner: S,
    share: Share<M>,
}

impl<S, M: Mask> fmt::Debug for MaskedState<S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MaskedState").finish_non_exhaustive()
    }
}

impl<S, M: Mask> MaskedState<S, M> {
    #[inline]
    fn lock(lock: impl FnOnce() -> S) -> Self {
        let share = Share::new();
        Self {
            inner: lock(),
            share,
        }
    }

    #[inline]
    fn try_lock(lock: impl FnOnce() -> Option<S>) -> Option<Self> {
        let share = Share::new();
        lock().map(|inner| Self { inner, share })
    }

    #[inline]
    fn unlock(self, unlock: impl FnOnce(S)) {
        drop(self.change(unlock));
    }

    #[inline]
    fn change<T>(self, change: impl FnOnce(S) -> T) -> MaskedState<T, M> {
        let Self { inner, share } = self;
        MaskedState {
            inner: change(inner),
            share,
        }
    }

    #[inline]
    fn try_change<T>(
        self,
        change: impl FnOnce(S) -> Result<T, S>,
    ) -> Result<MaskedState<T, M>, Self> {
        let Self { inner, share } = self;
        match change(inner) {
            Ok(inner) => Ok(MaskedState { inner, share }),
            Err(inner) => Err(Self { inner, share }),
        }
    }
}

/// Implements a `lock_api` trait by passing each call to `R` through a method of [`MaskedState`].
macro_rules! forward {
    ($trait:ident { $($items:tt)* } $($how:ident: $method:ident($($name:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        // SAFETY: `R` excludes and orders, and keeps the rules for unwinding. The mask only adds to that.
        unsafe impl<R: $trait, M: Mask> $trait for Masked<R, M> {
            $($items)*
            $(forward!(@$how $method($($name: $type),*) $(-> $result)?);)*
        }
    };
    (@query $method:ident() -> $result:ty) => {
        #[inline]
        fn $method(&self) -> $result {
            self.raw.$method()
        }
    };
    (@lock $($call:tt)*) => { forward!(@@take lock $($call)*); };
    (@try_lock $($call:tt)*) => { forward!(@@take try_lock $($call)*); };
    (@@take $how:ident $method:ident($($name:ident: $type:ty),*) -> $result:ty) => {
        #[inline]
        fn $method(&self $(, $name: $type)*) -> $result {
            MaskedState::$how(|| self.raw.$method($($name),*))
        }
    };
    (@$how:ident $method:ident($state:ident: $state_type:ty $(, $name:ident: $type:ty)*) $(-> $result:ty)?) => {
        #[inline]
        unsafe fn $method(&self, $state: $state_type $(, $name: $type)*) $(-> $result)? {
            // SAFETY: the caller's state holds that of an acquisition of `raw` in the same mode.
            $state.$how(|inner| unsafe { self.raw.$method(inner $(, $name)*) })
        }
    };
}

forward! {
    RawMutex {
        const INIT: Self = Self::new(R::INIT);
        type Guard = MaskedState<R::Guard, M>;
    }
    lock: lock() -> Self::Guard;
    try_lock: try_lock() -> Option<Self::Guard>;
    unlock: unlock(state: Self::Guard);
    query: is_locked() -> bool;
}

forward! {
    RawMutexFair {}
    unlock: unlock_fair(state: Self::Guard);
}

forward! {
    RawMutexTimed {
        type Duration = R::Duration;
        type Instant = R::Instant;
    }
    try_lock: try_lock_for(timeout: R::Duration) -> Option<Self::Guard>;
    try_lock: try_lock_until(deadline: R::Instant) -> Option<Self::Guard>;
}

forward! {
    RawRwLock {
        const INIT: Self = Self::new(R::INIT);
        type SharedGuard = MaskedState<R::SharedGuard, M>;
        type ExclusiveGuard = MaskedState<R::ExclusiveGuard, M>;
    }
    lock: lock_shared() -> Self::SharedGuard;
    try_lock: try_lock_shared() -> Option<Self::SharedGuard>;
    unlock: unlock_shared(state: Self::SharedGuard);
    lock: lock_exclusive() -> Self::ExclusiveGuard;
    try_lock: try_lock_exclusive() -> Option<Self::ExclusiveGuard>;
    unlock: unlock_exclusive(state: Self::ExclusiveGuard);
    query: is_locked() -> bool;
    query: is_locked_exclusive() -> bool;
}

forward! {
    RawRwLockFair {}
    unlock: unlock_shared_fair(state: Self::SharedGuard);
    unlock: unlock_exclusive_fair(state: Self::ExclusiveGuard);
}

forward! {
    RawRwLockDowngrade {}
    change: downgrade(state: Self::ExclusiveGuard) -> Self::SharedGuard;
}

forward! {
    RawRwLockTimed {
        type Duration = R::Duration;
        type Instant = R::Instant;
    }
    try_lock: try_lock_shared_for(timeout: R::Duration) -> Option<Self::SharedGuard>;
    try_lock: try_lock_shared_until(deadline: R::Instant) -> Option<Self::SharedGuard>;
    try_lock: try_lock_exclusive_for(timeout: R::Duration) -> Option<Self::ExclusiveGuard>;
    try_lock: try_lock_exclusive_until(deadline: R::Instant) -> Option<Self::ExclusiveGuard>;
}

/// What an attempt to upgrade the lock `L` returns.
type Upgraded<L> =
    Result<<L as RawRwLock>::ExclusiveGuard, <L as RawRwLockUpgrade>::UpgradableGuard>;

forward! {
    RawRwLockUpgrade {
        type UpgradableGuard = MaskedState<R::UpgradableGuard, M>;
    }
    lock: lock_upgradable() -> Self::UpgradableGuard;
    try_lock: try_lock_upgradable() -> Option<Self::UpgradableGuard>;
    unlock: unlock_upgradable(state: Self::UpgradableGuard);
    change: upgrade(state: Self::UpgradableGuard) -> Self::ExclusiveGuard;
    try_change: try_upgrade(state: Self::UpgradableGuard) -> Upgraded<Self>;
}

forward! {
    RawRwLockUpgradeFair {}
    unlock: unlock_upgradable_fair(state: Self::UpgradableGuard);
}

forward! {
    RawRwLockUpgradeDowngrade {}
    change: downgrade_upgradable(state: Self::UpgradableGuard) -> Self::SharedGuard;
    change: downgrade_to_upgradable(state: Self::ExclusiveGuard) -> Self::UpgradableGuard;
}

forward! {
    RawRwLockUpgradeTimed {}
    try_lock: try_lock_upgradable_for(timeout: R::Duration) -> Option<Self::UpgradableGuard>;
    try_lock: try_lock_upgradable_until(deadline: R::Instant) -> Option<Self::UpgradableGuard>;
    try_change: try_upgrade_for(state: Self::UpgradableGuard, timeout: R::Duration) -> Upgraded<Self>;
    try_change: try_upgrade_until(state: Self::UpgradableGuard, deadline: R::Instant) -> Upgraded<Self>;
}

// SAFETY: `R` is a metalock, and `chain` is a view of its one chain lock. Metalocks are released in
// reverse order, so they need no count of guards.
unsafe impl<R: Metalock, M: Mask> Metalock for Masked<R, M> {
    const INIT: Self = Self::new(R::INIT);

    type Guard = (MaskState, R::Guard);

    #[inline]
    unsafe fn lock(&self) -> Self::Guard {
        // SAFETY: the caller's promise.
        (M::mask(), unsafe { self.raw.lock() })
    }

    #[inline]
    unsafe fn unlock(&self, (state, guard): Self::Guard) {
        // SAFETY: both come from the latest `lock`.
        unsafe {
            self.raw.unlock(guard);
            M::restore(state);
        }
    }

    fn chain() -> &'static Self {
        // SAFETY: `Self` is a transparent wrapper of `R`.
        unsafe { &*ptr::from_ref(R::chain()).cast() }
    }
}
