use parking_lot::*;
use static_assertions::{assert_impl_all, assert_not_impl_any, assert_type_eq_all};
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

assert_type_eq_all!(Mutex<u8>, lock_api::Mutex<RawMutex, u8>);
assert_type_eq_all!(FairMutex<u8>, lock_api::Mutex<RawFairMutex, u8>);
assert_type_eq_all!(RwLock<u8>, lock_api::RwLock<RawRwLock, u8>);
assert_type_eq_all!(ReentrantMutex<u8>, lock_api::ReentrantMutex<RawMutex, RawThreadId, u8>);

assert_impl_all!(Mutex<u8>: Send, Sync, Unpin, UnwindSafe, Default, Debug);
assert_impl_all!(FairMutex<u8>: Send, Sync, Unpin, UnwindSafe, Default, Debug);
assert_impl_all!(ReentrantMutex<u8>: Send, Sync, Unpin, UnwindSafe, Default, Debug);
assert_impl_all!(RwLock<u8>: Send, Sync, Unpin, UnwindSafe, Default, Debug);
assert_impl_all!(Condvar: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, Default, Debug);
assert_impl_all!(Once: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, Default, Debug);
assert_impl_all!(OnceState: Copy, Eq, Debug);
assert_impl_all!(WaitTimeoutResult: Copy, Eq, Debug);
assert_impl_all!(MutexGuard<'static, u8>: Sync, Unpin);
assert_impl_all!(MappedMutexGuard<'static, u8>: Sync);
assert_impl_all!(RwLockReadGuard<'static, u8>: Sync, Unpin);
assert_impl_all!(RwLockWriteGuard<'static, u8>: Sync);
assert_impl_all!(RwLockUpgradableReadGuard<'static, u8>: Sync);
assert_not_impl_any!(MutexGuard<'static, u8>: Send);
assert_not_impl_any!(RwLockReadGuard<'static, u8>: Send);

assert_impl_all!(RawMutex: RefUnwindSafe, lock_api::RawMutexFair, lock_api::RawMutexTimed<Duration = Duration, Instant = Instant>);
assert_impl_all!(RawFairMutex: RefUnwindSafe, lock_api::RawMutexFair, lock_api::RawMutexTimed<Duration = Duration, Instant = Instant>);
assert_impl_all!(
    RawRwLock: RefUnwindSafe,
    lock_api::RawRwLockDowngrade,
    lock_api::RawRwLockUpgradeDowngrade,
    lock_api::RawRwLockUpgradeFair,
    lock_api::RawRwLockUpgradeTimed<Duration = Duration, Instant = Instant>,
);

/// A crate may implement its own trait for each raw lock, so no two may be the same type.
#[allow(dead_code)]
trait Distinct {}
impl Distinct for RawMutex {}
impl Distinct for RawFairMutex {}
impl Distinct for RawRwLock {}

#[cfg(feature = "optional")]
mod optional {
    use super::*;

    assert_impl_all!(Mutex<u8>: serde::Serialize, serde::Deserialize<'static>);
    assert_impl_all!(RwLock<u8>: serde::Serialize, serde::Deserialize<'static>);
    assert_impl_all!(MutexGuard<'static, u8>: owning_ref::StableAddress);

    #[test]
    fn a_watchdog_finds_nothing() {
        let report: Vec<_> = (deadlock::check_deadlock().iter().flatten())
            .map(|thread| format!("{:?} {:?}", thread.thread_id(), thread.backtrace()))
            .collect();
        assert!(report.is_empty());
    }
}

#[test]
fn locks_are_made_from_their_raw_parts() {
    use lock_api::{RawMutex as _, RawRwLock as _};
    static MUTEX: Mutex<u8> = Mutex::from_raw(RawMutex::INIT, 1);
    static LOCK: RwLock<u8> = RwLock::from_raw(RawRwLock::INIT, 2);
    static NESTED: ReentrantMutex<u8> = ReentrantMutex::from_raw(RawMutex::INIT, RawThreadId, 3);
    assert_eq!(
        *MUTEX.lock() + *LOCK.read() + *NESTED.lock() + *NESTED.lock(),
        9
    );
}

#[test]
fn a_guard_owns_its_arc() {
    let lock = Arc::new(RwLock::new(1));
    let mut guard: ArcRwLockWriteGuard<RawRwLock, u8> = lock.write_arc();
    *guard += 1;
    let guard = ArcRwLockWriteGuard::downgrade(guard);
    assert_eq!((*guard, *lock.read(), Arc::strong_count(&lock)), (2, 2, 2));
}

#[test]
fn conditional_waits_end_by_notice_or_by_time() {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    let mut guard = ready.lock();
    assert!((changed.wait_while_for(&mut guard, |ready| !*ready, Duration::ZERO)).timed_out());
    assert!((changed.wait_while_until(&mut guard, |ready| !*ready, Instant::now())).timed_out());
    assert_eq!((changed.notify_one(), changed.notify_all()), (false, 0));
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut guard = ready.lock();
            *guard = true;
            assert_eq!(changed.notify_all(), 1);
        });
        assert!(!(changed.wait_while_for(&mut guard, |ready| !*ready, Duration::MAX)).timed_out());
    });
    assert!(*guard);
}
