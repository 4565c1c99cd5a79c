//! Boosts that race releases and timeouts, and the seats in which readers are recorded.

use super::{ALL, Lock, assert_idle, new_lock, under_each_inheritance};
use crate::harness::{
    Model, Preemptions, TIMEOUT, check, check_outcomes, effective_priority, spawn, spawn_at, stage,
};
use goll::port::{Platform, Priority};

const MIDDLE: Priority = Priority::new(1);
const HIGH: Priority = Priority::new(2);

/// Releases what `hold` takes while an urgent writer times out, and checks that no boost is left.
fn leave_as_the_waiter_times_out<const POLICY: u32, G: 'static>(
    hold: fn(&'static Lock<POLICY>) -> G,
) {
    check(Preemptions(3), move || {
        let lock = new_lock::<POLICY>();
        let held = hold(lock);
        let urgent = spawn_at(HIGH, || drop(lock.try_write_for(TIMEOUT)));
        drop(held);
        // The priority at which it would queue, which a weak ordering can leave out of date.
        let recorded = Model::current().unwrap().effective_priority();
        assert_eq!(recorded, Priority::ORDINARY);
        urgent.join();
    });
}

under_each_inheritance! {
    fn a_boost_ends_with_the_hold_or_with_the_wait<POLICY>() {
        check_outcomes(Preemptions(3), [false, true], || {
            let lock = new_lock::<POLICY>();
            let held = lock.write();
            let urgent = spawn_at(HIGH, || lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            drop(held);
            let wrote = urgent.join().is_some();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_holder_that_leaves_as_its_waiter_times_out_sees_no_boost<POLICY>() {
        leave_as_the_waiter_times_out(Lock::<POLICY>::write);
    }

    fn a_holder_falls_to_the_waiter_that_remains<POLICY>() {
        check(Preemptions(2), || {
            let lock = new_lock::<POLICY>();
            let held = lock.write();
            let middle = stage(|| spawn_at(MIDDLE, || lock.write().bump()).parked());
            let urgent = spawn_at(HIGH, || lock.try_read_for(TIMEOUT).is_some());
            assert!(!urgent.join());
            assert_eq!(effective_priority(), MIDDLE);
            drop(held);
            middle.join();
            assert_idle(lock, 1);
        });
    }
}

#[test]
fn a_reader_is_boosted_until_it_hands_to_the_urgent_writer() {
    check(Preemptions(1), || {
        let lock = new_lock::<ALL>();
        let held = lock.read();
        let writer = stage(|| spawn_at(HIGH, || lock.write().bump()).parked());
        let late = spawn(|| lock.read().get());
        assert_eq!(effective_priority(), HIGH);
        drop(held);
        assert_eq!((writer.join(), late.join()), (0, 1));
        assert_idle(lock, 1);
    });
}

#[test]
fn a_reader_that_races_an_urgent_writer_keeps_no_boost() {
    check_outcomes(Preemptions(3), [0, 1], || {
        let lock = new_lock::<ALL>();
        let writer = spawn_at(HIGH, || lock.write().bump());
        let seen = lock.read().get();
        writer.join();
        assert_idle(lock, 1);
        seen
    });
}

#[test]
fn a_reader_that_leaves_as_its_waiter_times_out_sees_no_boost() {
    leave_as_the_waiter_times_out(Lock::<ALL>::read);
}

#[test]
fn a_reader_without_a_seat_enters_when_one_is_free() {
    check(Preemptions(2), || {
        let lock = new_lock::<ALL>();
        let held = lock.read();
        let readers = [spawn(|| lock.read().get()), spawn(|| lock.read().get())];
        assert_eq!(readers.map(|reader| reader.join()), [0, 0]);
        drop(held);
        assert_idle(lock, 0);
    });
}
