//! The chain walk against everything that changes a chain.

use super::{HIGH, MIDDLE, Mutex, new_mutex};
use crate::harness::{
    Model, Preemptions, TIMEOUT, check, check_outcomes, effective_priority, is_refused, nap,
    sleep_until_priority, spawn, spawn_at, stage,
};
use goll::port::{Platform, Priority};

/// Holds `near` while it waits for `far`.
fn link(near: &Mutex, far: &Mutex) {
    let near = near.lock();
    far.lock().bump();
    near.bump();
}

#[test]
fn a_walk_races_the_release_at_the_end_of_its_chain() {
    check(Preemptions(2), || {
        let (near, far) = (new_mutex(), new_mutex());
        let held = far.lock();
        let middle = stage(|| spawn_at(MIDDLE, || link(near, far)).parked());
        let urgent = spawn_at(HIGH, || near.lock().bump());
        drop(held);
        assert_eq!((middle.join(), urgent.join()), ((), 1));
    });
}

#[test]
fn a_walk_races_the_timeout_of_the_thread_that_it_passes_through() {
    check(Preemptions(2), || {
        let (near, far) = (new_mutex(), new_mutex());
        let _held = far.lock();
        let give_up = || {
            let near = near.lock();
            assert!(far.try_lock_for(TIMEOUT).is_none());
            near.bump()
        };
        let middle = stage(|| spawn_at(MIDDLE, give_up).parked());
        let urgent = spawn_at(HIGH, || near.lock().bump());
        assert_eq!((middle.join(), urgent.join()), (0, 1));
        assert_eq!(effective_priority(), Priority::ORDINARY);
    });
}

#[test]
fn the_walk_of_a_timeout_races_the_release_at_the_end_of_its_chain() {
    check_outcomes(Preemptions(3), [false, true], || {
        let (near, far) = (new_mutex(), new_mutex());
        let held = far.lock();
        let middle = stage(|| spawn_at(MIDDLE, || link(near, far)).parked());
        let urgent = stage(|| spawn_at(HIGH, || near.try_lock_for(TIMEOUT).is_some()).parked());
        drop(held);
        middle.join();
        urgent.join()
    });
}

#[test]
fn a_boost_reaches_the_end_of_a_chain_that_is_still_forming() {
    check(Preemptions(2), || {
        let (near, far) = (new_mutex(), new_mutex());
        let last = stage(|| spawn(|| hold_until_boosted(far)).parked());
        let middle = stage(|| spawn(|| with_a_nap(near, || far.lock().bump())).parked());
        let me = Model::current().unwrap();
        me.set_base_priority(HIGH);
        middle.wake();
        near.lock().bump();
        last.join();
        middle.join();
    });
}

#[test]
fn a_change_of_base_that_races_blocking_reaches_the_holder() {
    for (from, to) in [(MIDDLE, HIGH), (HIGH, MIDDLE)] {
        check(Preemptions(4), move || {
            let mutex = new_mutex();
            let held = mutex.lock();
            let waiter = spawn_at(from, || mutex.lock().bump());
            waiter.set_base_priority(to);
            let waiter = stage(|| waiter.parked());
            assert_eq!(effective_priority(), to);
            drop(held);
            waiter.join();
        });
    }
}

#[test]
fn a_change_of_base_races_the_blocking_of_the_holder() {
    check(Preemptions(3), || {
        let (near, far) = (new_mutex(), new_mutex());
        let held = far.lock();
        let middle = stage(|| spawn(|| with_a_nap(near, || far.lock().bump())).parked());
        let waiter = stage(|| spawn(|| near.lock().bump()).parked());
        middle.wake();
        waiter.set_base_priority(HIGH);
        sleep_until_priority(HIGH);
        drop(held);
        assert_eq!((middle.join(), waiter.join()), (0, 0));
    });
}

/// Holds `mutex` and sleeps until a boost to [`HIGH`] comes. Without one the model deadlocks.
fn hold_until_boosted(mutex: &Mutex) {
    let _held = mutex.lock();
    sleep_until_priority(HIGH);
}

/// Holds `mutex`, sleeps until it is woken, and runs `body`.
fn with_a_nap<T>(mutex: &Mutex, body: impl FnOnce() -> T) -> T {
    let _held = mutex.lock();
    nap();
    body()
}

#[test]
fn exactly_one_of_two_threads_that_close_a_cycle_is_refused() {
    for base in [Priority::ORDINARY, HIGH] {
        check_outcomes(Preemptions(3), [(false, true), (true, false)], move || {
            let (ours, theirs) = (new_mutex(), new_mutex());
            let held = ours.lock();
            let close = || with_a_nap(theirs, || is_refused(|| ours.lock().bump()));
            let other = stage(|| spawn_at(base, close).parked());
            other.wake();
            let refused = is_refused(|| theirs.lock().bump());
            drop(held);
            (refused, other.join())
        });
    }
}
