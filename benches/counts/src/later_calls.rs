//! Each uncontended call of the root types that came after the first release.

use std::hint::black_box;

use goll::interrupt::{InterruptibleMutex, InterruptibleRwLock, InterruptibleUpgrade};
use goll::{
    Barrier, FairMutex, LazyLock, Mutex, Once, OnceLock, RecursiveRwLock, RwLock, Semaphore,
    WaitQueue,
};

use crate::calls::TIMEOUT;
use crate::case::{Cases, REPEATS, count, touch};

pub(crate) fn add(cases: &mut Cases) {
    locks(cases);
    interruptible(cases);
    wait_queue(cases);
    once(cases);
    let alone = || Barrier::new(1);
    cases.repeat("Barrier: wait", alone, |it| assert!(it.wait().is_leader()));
}

/// Adds a case that makes `call` once on each of many new values.
fn first<T: 'static>(cases: &mut Cases, name: &str, new: fn() -> T, call: impl Fn(&T) + 'static) {
    cases.add(name, move || {
        (0..REPEATS).for_each(|_| count(&new(), &call))
    });
}

#[rustfmt::skip]
fn locks(cases: &mut Cases) {
    cases.repeat("FairMutex: lock", || FairMutex::new(0), |it| touch(it.lock()));
    cases.repeat("RecursiveRwLock: read", || RecursiveRwLock::new(0), |it| touch(it.read()));
    cases.repeat("RecursiveRwLock: write", || RecursiveRwLock::new(0), |it| touch(it.write()));
    cases.repeat("RwLock: read, rwlock::try_upgrade", || RwLock::new(0), |it| {
        touch(goll::rwlock::try_upgrade(it.read()).unwrap());
    });
}

#[rustfmt::skip]
fn interruptible(cases: &mut Cases) {
    let (mutex, rwlock) = (|| Mutex::new(0), || RwLock::new(0));
    cases.repeat("Mutex: lock_interruptible", mutex, |it| touch(it.lock_interruptible().unwrap()));
    cases.repeat("Mutex: lock_interruptible_for", mutex, |it| {
        touch(it.lock_interruptible_for(TIMEOUT).unwrap());
    });
    cases.repeat("RwLock: read_interruptible", rwlock, |it| touch(it.read_interruptible().unwrap()));
    cases.repeat("RwLock: write_interruptible", rwlock, |it| touch(it.write_interruptible().unwrap()));
    cases.repeat("RwLock: upgradable_read_interruptible", rwlock, |it| {
        touch(it.upgradable_read_interruptible().unwrap());
    });
    cases.repeat("RwLock: upgradable_read, upgrade_interruptible", rwlock, |it| {
        touch(it.upgradable_read().upgrade_interruptible().unwrap());
    });
    cases.repeat("Semaphore: acquire_interruptible", || Semaphore::new(REPEATS), |it| {
        it.acquire_interruptible().unwrap();
    });
}

#[rustfmt::skip]
fn wait_queue(cases: &mut Cases) {
    let (new, ready) = (WaitQueue::new, || black_box(true));
    let name = |call| format!("WaitQueue: {call}");
    cases.repeat(name("wait_until"), new, move |it| it.wait_until(ready));
    cases.repeat(name("wait_timeout"), new, move |it| assert!(it.wait_timeout(TIMEOUT, ready)));
    cases.repeat_until(name("wait_deadline"), new, move |it, end| assert!(it.wait_deadline(end, ready)));
    cases.repeat(name("wait_until_interruptible"), new, move |it| {
        it.wait_until_interruptible(ready).unwrap();
    });
    cases.repeat(name("wake_one"), new, |it| assert!(!it.wake_one()));
    cases.repeat(name("wake_all"), new, |it| assert!(it.wake_all() == 0));
}

#[rustfmt::skip]
fn once(cases: &mut Cases) {
    let done = Once::new_completed;
    first(cases, "Once: first call_once", Once::new, |it| it.call_once(|| ()));
    cases.repeat("Once: later call_once", done, |it| it.call_once(|| unreachable!()));
    cases.repeat("Once: later call_once_force", done, |it| it.call_once_force(|_| unreachable!()));
    cases.repeat("Once: wait", done, |it| it.wait());
    cases.repeat("Once: is_completed", done, |it| assert!(it.is_completed()));

    let full = || OnceLock::from(1);
    first(cases, "OnceLock: set", OnceLock::new, |it| it.set(1u64).unwrap());
    first(cases, "OnceLock: first get_or_init", OnceLock::new, |it| touch(it.get_or_init(|| 1)));
    cases.repeat("OnceLock: later get_or_init", full, |it| touch(it.get_or_init(|| unreachable!())));
    cases.repeat("OnceLock: get", full, |it| touch(it.get().unwrap()));
    cases.repeat("OnceLock: wait", full, |it| touch(it.wait()));

    let lazy = || LazyLock::<u64>::new(|| 1);
    let forced = || {
        let lazy = LazyLock::<u64>::new(|| 1);
        LazyLock::force(&lazy);
        lazy
    };
    first(cases, "LazyLock: first force", lazy, |it| touch(LazyLock::force(it)));
    cases.repeat("LazyLock: later force", forced, |it| touch(LazyLock::force(it)));
    cases.repeat("LazyLock: get", forced, |it| touch(LazyLock::get(it).unwrap()));
}
