//! Readers at the leaves, against threads that need the leaves empty.

use super::{Lock, OWNER, assert_idle, new_lock};
use crate::csnzi::STREAK;
use crate::harness::{Preemptions, TIMEOUT, check, check_outcomes, spawn, stage};
use goll::lock_api::RwLockUpgradableReadGuard as Upgradable;
use goll::rwlock::try_upgrade;

/// A lock whose next overlapping reader links its leaf.
fn about_to_link() -> &'static Lock<OWNER> {
    let lock = new_lock();
    stage(|| (0..STREAK).for_each(|_| drop(lock.read())));
    lock
}

/// A lock with the leaf of the even CPUs linked and idle.
fn with_idle_leaf() -> &'static Lock<OWNER> {
    let lock = about_to_link();
    stage(|| drop((lock.read(), lock.read())));
    lock
}

#[test]
fn a_writer_excludes_readers_that_arrive_at_a_leaf() {
    check_outcomes(Preemptions(2), [0, 1, 2], || {
        let lock = with_idle_leaf();
        let writer = spawn(|| lock.write().bump());
        let same_leaf = spawn(|| lock.read().get());
        let seen = lock.read().get();
        let late_readers = seen + same_leaf.join();
        writer.join();
        assert_idle(lock, 1);
        late_readers
    });
}

#[test]
fn a_reader_at_a_leaf_sees_the_write_before_the_link() {
    check_outcomes(Preemptions(1), [None, Some(0), Some(1)], || {
        let lock = new_lock::<OWNER>();
        // The next CPU has the other leaf.
        spawn(|| {}).join();
        let same_leaf = spawn(|| lock.try_read().map(|data| data.get()));
        lock.write().bump();
        (0..STREAK).for_each(|_| drop(lock.read()));
        drop((lock.read(), lock.read()));
        same_leaf.join()
    });
}

#[test]
fn a_writer_is_not_stranded_by_a_leaf_linked_as_it_closes() {
    check(Preemptions(3), || {
        let lock = about_to_link();
        let first = lock.read();
        let writer = spawn(|| lock.write().bump());
        let linker = lock.try_read();
        assert_eq!(first.get(), 0);
        drop((first, linker));
        writer.join();
        assert_idle(lock, 1);
    });
}

#[test]
fn try_write_excludes_a_reader_that_arrives_at_a_leaf() {
    let outcomes = [(false, 0), (true, 0), (true, 1)];
    check_outcomes(Preemptions(4), outcomes, || {
        let lock = with_idle_leaf();
        let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
        let seen = lock.read().get();
        let wrote = writer.join();
        assert_idle(lock, wrote.into());
        (wrote, seen)
    });
}

#[test]
fn try_write_excludes_a_reader_that_links_a_leaf() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = with_idle_leaf();
        let other_leaf = spawn(|| (lock.read().get(), lock.read().get()));
        let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
        lock.read().get();
        other_leaf.join();
        let wrote = writer.join();
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_writer_that_gives_up_on_a_leaf_strands_no_other() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = with_idle_leaf();
        let at_leaf = lock.read();
        let timed = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump()));
        let writer = spawn(|| lock.write().bump());
        assert_eq!(at_leaf.get(), 0);
        drop(at_leaf);
        let wrote = timed.join().is_some();
        writer.join();
        assert_idle(lock, 1 + usize::from(wrote));
        wrote
    });
}

#[test]
fn an_upgrade_waits_for_a_reader_at_a_leaf() {
    check_outcomes(Preemptions(4), [0, 1], || {
        let lock = with_idle_leaf();
        let upgrader = spawn(|| Upgradable::upgrade(lock.upgradable_read()).bump());
        let seen = lock.read().get();
        upgrader.join();
        assert_idle(lock, 1);
        seen
    });
}

#[test]
fn a_reader_at_a_leaf_upgrades_only_when_alone() {
    check_outcomes(Preemptions(3), [false, true], || {
        let lock = with_idle_leaf();
        let at_leaf = lock.read();
        let reader = spawn(|| lock.read().get());
        let upgraded = try_upgrade(at_leaf).map(|data| data.bump()).is_ok();
        reader.join();
        assert_idle(lock, upgraded.into());
        upgraded
    });
}

#[test]
fn a_reader_that_upgrades_from_a_leaf_lets_no_writer_in_first() {
    // It fails if the writer has unlinked the leaf but has yet to tell the root.
    check_outcomes(Preemptions(2), [(Some(0), 1), (None, 0)], || {
        let lock = with_idle_leaf();
        let at_leaf = lock.read();
        let writer = spawn(|| lock.write().bump());
        let turn = try_upgrade(at_leaf).ok().map(|data| data.bump());
        let turns = (turn, writer.join());
        assert_idle(lock, turns.1 + 1);
        turns
    });
}
