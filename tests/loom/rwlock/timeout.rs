//! Deadlines that race grants.

use super::{assert_idle, fewer_if_named, new_lock, under_each_inheritance};
use crate::harness::{Preemptions, TIMEOUT, check, check_outcomes, spawn, stage};

under_each_inheritance! {
    fn a_timed_writer_owns_the_lock_or_leaves_no_trace<POLICY, LEAVES>() {
        check_outcomes(Preemptions(4), [false, true], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.read();
            let writer = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            assert_eq!(held.get(), 0);
            drop(held);
            let wrote = writer.join().is_some();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_timed_reader_sees_the_write_or_leaves_no_trace<POLICY, LEAVES>() {
        check_outcomes(Preemptions(4), [None, Some(1)], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let reader = spawn(|| lock.try_read_for(TIMEOUT).map(|data| data.get()));
            held.bump();
            drop(held);
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_grant_that_races_a_timeout_strands_nobody_behind<POLICY, LEAVES>() {
        check_outcomes(Preemptions(3), [(None, 1), (Some(1), 2)], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let (timed, behind) = stage(|| {
                let timed = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump())).parked();
                (timed, spawn(|| lock.write().bump()).parked())
            });
            held.bump();
            drop(held);
            let turns = (timed.join(), behind.join());
            assert_idle(lock, turns.1 + 1);
            turns
        });
    }

    fn a_reader_enters_when_the_writer_ahead_gives_up<POLICY, LEAVES>() {
        check(fewer_if_named::<POLICY>(3), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.read();
            let writer = spawn(|| lock.try_write_for(TIMEOUT).is_some());
            let reader = spawn(|| lock.read().get());
            assert_eq!(reader.join(), 0);
            assert!(!writer.join());
            drop(held);
            assert_idle(lock, 0);
        });
    }

    fn a_timeout_in_the_middle_of_the_queue_keeps_the_rest_in_order<POLICY, LEAVES>() {
        // A node with a neighbour on each side takes a fourth thread.
        check_outcomes(Preemptions(2), [(None, 1), (Some(1), 2)], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let (first, middle, last) = stage(|| {
                let first = spawn(|| lock.write().bump()).parked();
                let middle = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump())).parked();
                (first, middle, spawn(|| lock.write().bump()).parked())
            });
            drop(held);
            assert_eq!(first.join(), 0);
            let turns = (middle.join(), last.join());
            assert_idle(lock, turns.1 + 1);
            turns
        });
    }
}
