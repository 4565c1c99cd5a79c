//! The reader-writer lock from its first use: its queue, its timeouts and its conversions.

mod convert;
mod handoff;
mod inherit;
mod timeout;

use crate::harness::{Data, Model, Preemptions, STRICT, share};
use goll::policy::Inherit;
use goll::rwlock::{RawRwLock, RwLock};

pub(crate) const OWNER: u32 = STRICT.bits();
const EXCLUSIVE: u32 = STRICT.inherit(Inherit::Exclusive).bits();

pub(crate) type Lock<const POLICY: u32, const LEAVES: usize> = RwLock<Data, Model, POLICY, LEAVES>;

pub(crate) fn new_lock<const POLICY: u32, const LEAVES: usize>() -> &'static Lock<POLICY, LEAVES> {
    share(Lock::from_raw(RawRwLock::new(), Data::default()))
}

/// `most` preemptions, or one fewer if readers are named, which adds steps to every operation.
fn fewer_if_named<const POLICY: u32>(most: usize) -> Preemptions {
    Preemptions(most - usize::from(POLICY != EXCLUSIVE))
}

/// Checks that `lock` has had `writes` writes, and shows no trace of a holder or a waiter.
#[track_caller]
pub(crate) fn assert_idle<const POLICY: u32, const LEAVES: usize>(
    lock: &Lock<POLICY, LEAVES>,
    writes: usize,
) {
    assert!(!lock.is_locked());
    // SAFETY: nothing is unlocked through it.
    assert!(!unsafe { lock.raw() }.has_waiters());
    assert_eq!(lock.try_write().expect("the lock is free").get(), writes);
}

/// Makes a test of each model for each way to know a reader: by its leaf, by a count and a slot, and by a
/// count alone.
macro_rules! under_each_inheritance {
    ($(fn $name:ident<$policy:ident, $leaves:ident>() $body:block)*) => {$(
        mod $name {
            use super::*;

            fn model<const $policy: u32, const $leaves: usize>() $body

            #[test]
            fn inherit_owner() {
                model::<{ crate::rwlock::OWNER }, 2>();
            }

            #[test]
            fn inherit_owner_without_leaves() {
                model::<{ crate::rwlock::OWNER }, 0>();
            }

            #[test]
            fn inherit_exclusive() {
                model::<{ crate::rwlock::EXCLUSIVE }, 2>();
            }
        }
    )*};
}
use under_each_inheritance;
