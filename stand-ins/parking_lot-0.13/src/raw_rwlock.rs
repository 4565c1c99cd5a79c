//! One raw lock with a `bool` parameter, over two of goll's.
//!
//! Stable Rust cannot compute a policy from a parameter, and an alias that picks a type through a
//! trait breaks inference in `RawRwLock::INIT` and coherence in `impl Trait for RawRwLock`.

use lock_api::{
    RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade, RawRwLockUpgradeDowngrade,
    RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

/// The lock inside an [`RwLock`](crate::RwLock), or if `RECURSIVE` inside a
/// [`RecursiveRwLock`](crate::RecursiveRwLock).
pub struct RawRwLock<const RECURSIVE: bool = false>(Either);

/// The field in use is `recursive` if `RECURSIVE`, and otherwise `plain`.
union Either {
    plain: ManuallyDrop<goll::RawRwLock>,
    recursive: ManuallyDrop<goll::RawRwLockRecursive>,
}

const _: () = assert!(!std::mem::needs_drop::<(
    goll::RawRwLock,
    goll::RawRwLockRecursive
)>());

type Shared = <goll::RawRwLock as lock_api::RawRwLock>::SharedGuard;
type Exclusive = <goll::RawRwLock as lock_api::RawRwLock>::ExclusiveGuard;
type Upgradable = <goll::RawRwLock as RawRwLockUpgrade>::UpgradableGuard;

/// Defines methods that call the same method of the field in use.
macro_rules! forward {
    ($($($word:ident)+ ($($name:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        $(forward!(@method [] $($word)+ ($($name: $type),*) $(-> $result)?);)*
    };
    (@method [] unsafe $($rest:tt)*) => {
        forward!(@method [unsafe] $($rest)*);
    };
    (@method [$($unsafe:tt)?] fn $method:ident($($name:ident: $type:ty),*) $(-> $result:ty)?) => {
        #[inline]
        #[track_caller]
        $($unsafe)? fn $method(&self, $($name: $type),*) $(-> $result)? {
            // SAFETY: `INIT` has set that field, and the caller keeps the contract of the method.
            unsafe {
                if RECURSIVE {
                    self.0.recursive.$method($($name),*)
                } else {
                    self.0.plain.$method($($name),*)
                }
            }
        }
    };
}

// SAFETY: every call goes to one lock that has the trait.
unsafe impl<const RECURSIVE: bool> lock_api::RawRwLock for RawRwLock<RECURSIVE> {
    const INIT: Self = Self(if RECURSIVE {
        Either {
            recursive: ManuallyDrop::new(goll::RawRwLockRecursive::new()),
        }
    } else {
        Either {
            plain: ManuallyDrop::new(goll::RawRwLock::new()),
        }
    });
    type SharedGuard = Shared;
    type ExclusiveGuard = Exclusive;

    forward! {
        fn lock_shared() -> Shared;
        fn try_lock_shared() -> Option<Shared>;
        unsafe fn unlock_shared(state: Shared);
        fn lock_exclusive() -> Exclusive;
        fn try_lock_exclusive() -> Option<Exclusive>;
        unsafe fn unlock_exclusive(state: Exclusive);
        fn is_locked() -> bool;
        fn is_locked_exclusive() -> bool;
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockFair for RawRwLock<RECURSIVE> {
    forward! {
        unsafe fn unlock_shared_fair(state: Shared);
        unsafe fn unlock_exclusive_fair(state: Exclusive);
        unsafe fn bump_shared(state: &mut Shared);
        unsafe fn bump_exclusive(state: &mut Exclusive);
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockDowngrade for RawRwLock<RECURSIVE> {
    forward! {
        unsafe fn downgrade(state: Exclusive) -> Shared;
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockTimed for RawRwLock<RECURSIVE> {
    type Duration = Duration;
    type Instant = Instant;

    forward! {
        fn try_lock_shared_for(timeout: Duration) -> Option<Shared>;
        fn try_lock_shared_until(deadline: Instant) -> Option<Shared>;
        fn try_lock_exclusive_for(timeout: Duration) -> Option<Exclusive>;
        fn try_lock_exclusive_until(deadline: Instant) -> Option<Exclusive>;
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockUpgrade for RawRwLock<RECURSIVE> {
    type UpgradableGuard = Upgradable;

    forward! {
        fn lock_upgradable() -> Upgradable;
        fn try_lock_upgradable() -> Option<Upgradable>;
        unsafe fn unlock_upgradable(state: Upgradable);
        unsafe fn upgrade(state: Upgradable) -> Exclusive;
        unsafe fn try_upgrade(state: Upgradable) -> Result<Exclusive, Upgradable>;
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockUpgradeFair for RawRwLock<RECURSIVE> {
    forward! {
        unsafe fn unlock_upgradable_fair(state: Upgradable);
        unsafe fn bump_upgradable(state: &mut Upgradable);
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockUpgradeDowngrade for RawRwLock<RECURSIVE> {
    forward! {
        unsafe fn downgrade_upgradable(state: Upgradable) -> Shared;
        unsafe fn downgrade_to_upgradable(state: Exclusive) -> Upgradable;
    }
}

// SAFETY: as above.
unsafe impl<const RECURSIVE: bool> RawRwLockUpgradeTimed for RawRwLock<RECURSIVE> {
    forward! {
        fn try_lock_upgradable_for(timeout: Duration) -> Option<Upgradable>;
        fn try_lock_upgradable_until(deadline: Instant) -> Option<Upgradable>;
        unsafe fn try_upgrade_for(state: Upgradable, timeout: Duration) -> Result<Exclusive, Upgradable>;
        unsafe fn try_upgrade_until(state: Upgradable, deadline: Instant) -> Result<Exclusive, Upgradable>;
    }
}
