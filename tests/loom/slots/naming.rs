//! Readers that come while another thread names the lock, and so may be strangers to it.

use super::modes::Fenced;
use super::{Lock, assert_idle, lock_in, new_lock};
use crate::harness::{
    HIGH, Preemptions, check_outcomes, sleep_until_priority, spawn, spawn_at, stage,
};

/// A lock that nobody has read. The caller has joined the registry, so it can take the fast path.
fn unnamed_lock() -> &'static Lock {
    let earlier: &Lock = new_lock();
    stage(|| drop(earlier.read()));
    new_lock()
}

/// Has the caller name a lock and try to write it, while another thread runs `read` on an older lock and that one.
fn race_with_naming(read: fn(&Lock, &Lock)) {
    check_outcomes(Preemptions(2), [false, true], move || {
        let (older, lock) = (lock_in(Fenced), new_lock());
        let reader = spawn(move || read(older, lock));
        drop(lock.read());
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        reader.join();
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_try_write_excludes_a_reader_that_came_while_the_lock_was_named() {
    race_with_naming(|older, lock| {
        // Only a thread that has joined the registry takes the fast path.
        drop(older.read());
        lock.try_read().map(|data| data.get());
    });
}

#[test]
fn a_nested_read_outlasts_that_of_a_stranger() {
    race_with_naming(|older, lock| {
        // Only the second slot can stand for two guards.
        let _first_slot = older.read();
        if let Some(outer) = lock.try_read() {
            let inner = lock.read();
            drop(outer);
            inner.get();
        }
    });
}

#[test]
fn a_writer_boosts_a_reader_that_came_while_the_lock_was_named() {
    check_outcomes(Preemptions(2), [0, 1], || {
        let lock = unnamed_lock();
        let namer = spawn_at(HIGH, || {
            drop(lock.read());
            lock.write().bump()
        });
        let held = lock.read();
        let seen = held.get();
        if seen == 0 {
            sleep_until_priority(HIGH);
        }
        drop(held);
        namer.join();
        assert_idle(lock, 1);
        seen
    });
}

#[test]
fn a_writer_that_has_never_read_sees_the_name_of_the_first_sharer() {
    check_outcomes(Preemptions(2), [0, 1], || {
        let lock = unnamed_lock();
        let writer = spawn(|| lock.write().bump());
        let seen = lock.read().get();
        writer.join();
        assert_idle(lock, 1);
        seen
    });
}
