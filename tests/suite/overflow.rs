//! Counts that forgotten guards drive to their limit.

use crate::csnzi::arrive_at_leaf;
use crate::support::rwlock::{DEFAULT, Mode};
use crate::support::scripted::Scripted;
use crate::support::{HostedSpin, panic_message, watchdog::watchdog};
use goll::csnzi::{ArriveError, Csnzi, Departure};
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard};
use goll::rwlock::RawRwLock;
use std::{iter, mem::forget};

const CAPACITY: usize = Csnzi::<Scripted, 0>::CAPACITY;

#[test]
fn a_full_count_refuses_readers_and_admits_no_writer() {
    let _watchdog = watchdog();
    // Looking for a slot each time would make this too slow under an emulator.
    let lock = RwLock::<RawRwLock<HostedSpin, DEFAULT, 0>, _>::new(());
    let (upgradable, kept) = (lock.upgradable_read(), lock.read());
    for _ in 1..CAPACITY {
        forget(lock.read());
    }
    // A downgrade cannot fail, so it must fit even now.
    let downgraded = RwLockUpgradableReadGuard::downgrade(upgradable);
    for mode in Mode::ALL {
        assert!(mode.try_lock(&lock).is_none(), "{mode:?}");
    }
    for mode in [Mode::Read, Mode::Upgradable] {
        assert!(panic_message(|| mode.lock(&lock)).contains("too many read guards"));
    }
    drop(goll::rwlock::try_upgrade(kept).unwrap_err());
    drop(downgraded);
    let _last = lock.try_read().expect("one place is free again");
    assert!(lock.try_read().is_none() && lock.try_write().is_none());
}

#[test]
fn a_full_leaf_spills_to_the_root_and_a_full_root_refuses() {
    const ROOM: usize = 100;
    let csnzi = Csnzi::<Scripted, 1>::new();
    assert!(csnzi.close());
    assert!(panic_message(|| csnzi.open_with_arrivals(CAPACITY + 1, false)).contains("too many"));
    let _forgotten = csnzi.open_with_arrivals(CAPACITY - ROOM, false);
    let first = arrive_at_leaf(&csnzi, 0);
    let rest: Vec<_> = iter::from_fn(|| csnzi.arrive().ok())
        .take(1 << 20)
        .collect();
    assert_eq!(csnzi.arrive().err(), Some(ArriveError::Full));
    assert_eq!(rest.iter().filter(|one| one.is_direct()).count(), ROOM);
    assert!(!csnzi.close_if_empty() && !csnzi.close());
    assert_eq!(csnzi.arrive().err(), Some(ArriveError::Closed));
    for ticket in rest.into_iter().chain([first]) {
        assert_eq!(ticket.depart(), Departure::NotLast);
    }
}

#[test]
fn the_capacity_is_as_documented() {
    let bits = if usize::BITS >= 64 { 24 } else { 12 };
    assert_eq!(CAPACITY, (1 << bits) - 4);
}
