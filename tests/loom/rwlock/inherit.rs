//! Boosts of a writer that race releases and timeouts, and the limit on readers.

use super::{assert_idle, new_lock, under_each_inheritance};
use crate::harness::{
    HIGH, MIDDLE, Preemptions, STRICT, TIMEOUT, check, check_outcomes, effective_priority,
    recorded_priority, spawn, spawn_at, stage,
};
use goll::policy::Inherit;
use goll::port::Priority;

under_each_inheritance! {
    fn a_boost_ends_with_the_hold_or_with_the_wait<POLICY, LEAVES>() {
        check_outcomes(Preemptions(3), [false, true], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let urgent = spawn_at(HIGH, || lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            drop(held);
            let wrote = urgent.join().is_some();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_holder_that_leaves_as_its_waiter_times_out_sees_no_boost<POLICY, LEAVES>() {
        check(Preemptions(3), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let urgent = spawn_at(HIGH, || drop(lock.try_write_for(TIMEOUT)));
            drop(held);
            assert_eq!(recorded_priority(), Priority::ORDINARY);
            urgent.join();
        });
    }

    fn a_holder_falls_to_the_waiter_that_remains<POLICY, LEAVES>() {
        check(Preemptions(2), || {
            let lock = new_lock::<POLICY, LEAVES>();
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
fn a_reader_beyond_the_limit_enters_when_another_leaves() {
    check(Preemptions(2), || {
        let lock = new_lock::<{ STRICT.inherit(Inherit::All).bits() }, 2>();
        let held = lock.read();
        let readers = [spawn(|| lock.read().get()), spawn(|| lock.read().get())];
        assert_eq!(readers.map(|reader| reader.join()), [0, 0]);
        drop(held);
        assert_idle(lock, 0);
    });
}
