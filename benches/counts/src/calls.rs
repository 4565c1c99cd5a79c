//! Each uncontended call of the root types that every release has.
//!
//! A case that takes a lock also releases it. Each case checks that its call did what its name says.

use std::hint::black_box;
use std::time::{Duration, Instant};

use goll::lock_api::{
    self, MutexGuard, RawMutexFair, RawMutexTimed, RawRwLockFair, RawRwLockUpgradeDowngrade,
    RawRwLockUpgradeFair, RawRwLockUpgradeTimed, RwLockReadGuard as Read,
    RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use goll::{Condvar, ReentrantMutex, ReentrantMutexGuard, Semaphore};

use crate::case::{Cases, REPEATS, count_repeats, touch};

/// No call waits, so any timeout would do.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(60);

impl Cases {
    /// As [`Cases::repeat`], for a call with a deadline. Reading the clock for it is not counted.
    pub(crate) fn repeat_until<T: 'static>(
        &mut self,
        name: impl Into<String>,
        new: fn() -> T,
        call: impl Fn(&T, Instant) + 'static,
    ) {
        self.add(name, move || {
            let deadline = Instant::now() + TIMEOUT;
            count_repeats(&new(), |value| call(value, deadline));
        });
    }
}

pub(crate) fn add(cases: &mut Cases) {
    mutex::<goll::RawMutex>(cases, "Mutex");
    reentrant_mutex(cases);
    rwlock::<goll::RawRwLock>(cases, "RwLock");
    rwlock::<goll::RawCompactRwLock>(cases, "CompactRwLock");
    condvar(cases);
    semaphore(cases);
}

#[rustfmt::skip]
fn mutex<R>(cases: &mut Cases, kind: &str)
where
    R: RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Instant> + 'static,
{
    let new = || lock_api::Mutex::<R, u64>::new(0);
    let name = |call| format!("{kind}: {call}");
    cases.repeat(name("new and drop"), || (), move |()| drop(black_box(new())));
    cases.repeat(name("lock"), new, |it| touch(it.lock()));
    cases.repeat(name("try_lock"), new, |it| touch(it.try_lock().unwrap()));
    cases.repeat(name("try_lock_for"), new, |it| touch(it.try_lock_for(TIMEOUT).unwrap()));
    cases.repeat_until(name("try_lock_until"), new, |it, end| touch(it.try_lock_until(end).unwrap()));
    cases.repeat(name("lock, unlock_fair"), new, |it| MutexGuard::unlock_fair(it.lock()));
    cases.repeat(name("lock, bump"), new, |it| MutexGuard::bump(&mut it.lock()));
    cases.repeat(name("lock, failed try_lock"), new, |it| {
        let _held = it.lock();
        assert!(it.try_lock().is_none());
    });
    cases.repeat(name("is_locked"), new, |it| assert!(!it.is_locked()));
}

#[rustfmt::skip]
fn reentrant_mutex(cases: &mut Cases) {
    let new = || ReentrantMutex::new(0);
    let name = |call| format!("ReentrantMutex: {call}");
    cases.repeat(name("lock"), new, |it| touch(it.lock()));
    cases.repeat(name("try_lock"), new, |it| touch(it.try_lock().unwrap()));
    cases.repeat(name("try_lock_for"), new, |it| touch(it.try_lock_for(TIMEOUT).unwrap()));
    cases.repeat_until(name("try_lock_until"), new, |it, end| touch(it.try_lock_until(end).unwrap()));
    cases.repeat(name("lock, unlock_fair"), new, |it| ReentrantMutexGuard::unlock_fair(it.lock()));
    cases.add(name("nested lock"), move || {
        let mutex = new();
        let _outer = mutex.lock();
        count_repeats(&mutex, |it| touch(it.lock()));
    });
}

#[rustfmt::skip]
fn rwlock<R>(cases: &mut Cases, kind: &str)
where
    R: RawRwLockFair + RawRwLockUpgradeFair + RawRwLockUpgradeDowngrade + 'static,
    R: RawRwLockUpgradeTimed<Duration = Duration, Instant = Instant>,
{
    let new = || lock_api::RwLock::<R, u64>::new(0);
    let name = |call| format!("{kind}: {call}");
    cases.repeat(name("new and drop"), || (), move |()| drop(black_box(new())));
    cases.repeat(name("new, read and drop"), || (), move |()| touch(black_box(&new()).read()));

    cases.repeat(name("read"), new, |it| touch(it.read()));
    cases.repeat(name("try_read"), new, |it| touch(it.try_read().unwrap()));
    cases.repeat(name("try_read_for"), new, |it| touch(it.try_read_for(TIMEOUT).unwrap()));
    cases.repeat_until(name("try_read_until"), new, |it, end| touch(it.try_read_until(end).unwrap()));
    cases.repeat(name("read, unlock_fair"), new, |it| Read::unlock_fair(it.read()));
    cases.repeat(name("read, bump"), new, |it| Read::bump(&mut it.read()));
    cases.repeat(name("read, failed try_write"), new, |it| {
        let _held = it.read();
        assert!(it.try_write().is_none());
    });

    cases.repeat(name("write"), new, |it| touch(it.write()));
    cases.repeat(name("try_write"), new, |it| touch(it.try_write().unwrap()));
    cases.repeat(name("try_write_for"), new, |it| touch(it.try_write_for(TIMEOUT).unwrap()));
    cases.repeat_until(name("try_write_until"), new, |it, end| touch(it.try_write_until(end).unwrap()));
    cases.repeat(name("write, unlock_fair"), new, |it| Write::unlock_fair(it.write()));
    cases.repeat(name("write, bump"), new, |it| Write::bump(&mut it.write()));
    cases.repeat(name("write, downgrade"), new, |it| touch(Write::downgrade(it.write())));
    cases.repeat(name("write, downgrade_to_upgradable"), new, |it| {
        touch(Write::downgrade_to_upgradable(it.write()));
    });
    cases.repeat(name("write, failed try_read"), new, |it| {
        let _held = it.write();
        assert!(it.try_read().is_none());
    });

    cases.repeat(name("upgradable_read"), new, |it| touch(it.upgradable_read()));
    cases.repeat(name("try_upgradable_read"), new, |it| touch(it.try_upgradable_read().unwrap()));
    cases.repeat(name("try_upgradable_read_for"), new, |it| {
        touch(it.try_upgradable_read_for(TIMEOUT).unwrap());
    });
    cases.repeat_until(name("try_upgradable_read_until"), new, |it, end| {
        touch(it.try_upgradable_read_until(end).unwrap());
    });
    cases.repeat(name("upgradable_read, unlock_fair"), new, |it| {
        Upgradable::unlock_fair(it.upgradable_read());
    });
    cases.repeat(name("upgradable_read, bump"), new, |it| Upgradable::bump(&mut it.upgradable_read()));
    cases.repeat(name("upgradable_read, downgrade"), new, |it| {
        touch(Upgradable::downgrade(it.upgradable_read()));
    });
    cases.repeat(name("upgradable_read, upgrade"), new, |it| {
        touch(Upgradable::upgrade(it.upgradable_read()));
    });
    cases.repeat(name("upgradable_read, try_upgrade"), new, |it| {
        touch(Upgradable::try_upgrade(it.upgradable_read()).unwrap());
    });
    cases.repeat(name("upgradable_read, try_upgrade_for"), new, |it| {
        touch(Upgradable::try_upgrade_for(it.upgradable_read(), TIMEOUT).unwrap());
    });
    cases.repeat_until(name("upgradable_read, try_upgrade_until"), new, |it, end| {
        touch(Upgradable::try_upgrade_until(it.upgradable_read(), end).unwrap());
    });
    cases.repeat(name("upgradable_read, with_upgraded"), new, |it| {
        it.upgradable_read().with_upgraded(|data| *data += 1);
    });

    cases.repeat(name("is_locked"), new, |it| assert!(!it.is_locked()));
    cases.repeat(name("is_locked_exclusive"), new, |it| assert!(!it.is_locked_exclusive()));
}

#[rustfmt::skip]
fn condvar(cases: &mut Cases) {
    cases.repeat("Condvar: notify_one", Condvar::new, |it| assert!(!it.notify_one()));
    cases.repeat("Condvar: notify_all", Condvar::new, |it| assert!(it.notify_all() == 0));
}

#[rustfmt::skip]
fn semaphore(cases: &mut Cases) {
    let (full, empty) = (|| Semaphore::new(REPEATS), || Semaphore::new(0));
    let name = |call| format!("Semaphore: {call}");
    cases.repeat(name("acquire"), full, |it| it.acquire());
    cases.repeat(name("try_acquire"), full, |it| assert!(it.try_acquire()));
    cases.repeat(name("try_acquire_for"), full, |it| assert!(it.try_acquire_for(TIMEOUT)));
    cases.repeat_until(name("try_acquire_until"), full, |it, end| assert!(it.try_acquire_until(end)));
    cases.repeat(name("failed try_acquire"), empty, |it| assert!(!it.try_acquire()));
    cases.repeat(name("release"), empty, |it| it.release());
    cases.repeat(name("release_many"), empty, |it| it.release_many(2));
    cases.repeat(name("available_permits"), empty, |it| assert!(it.available_permits() == 0));
}
