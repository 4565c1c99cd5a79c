//! Passing the lock from its holders to its waiters.

use super::{assert_idle, fewer_if_named, new_lock, under_each_inheritance};
use crate::harness::{Preemptions, check, check_outcomes, spawn, stage};

under_each_inheritance! {
    fn a_reader_and_a_writer_hand_over_either_way<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(4), [0, 1], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_spurious_wake_is_not_a_grant<POLICY, LEAVES>() {
        check(Preemptions(4), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let writer = stage(|| spawn(|| lock.write().bump()).parked());
            writer.wake();
            held.bump();
            drop(held);
            assert_eq!(writer.join(), 1);
            assert_idle(lock, 2);
        });
    }

    fn a_middle_writer_receives_the_lock_and_passes_it_on<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(2), [[1, 2], [2, 1]], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let writers = [spawn(|| lock.write().bump()), spawn(|| lock.write().bump())];
            held.bump();
            drop(held);
            let turns = writers.map(|writer| writer.join());
            assert_idle(lock, 3);
            turns
        });
    }

    fn a_writer_hands_to_a_group_of_readers_and_back<POLICY, LEAVES>() {
        check(fewer_if_named::<POLICY>(2), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let readers = stage(|| [(); 2].map(|()| spawn(|| lock.read().get()).parked()));
            held.bump();
            drop(held);
            lock.write().bump();
            assert_eq!(readers.map(|reader| reader.join()), [1, 1]);
            assert_idle(lock, 2);
        });
    }

    fn the_last_of_two_readers_hands_to_the_writer<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(2), [0, 1], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.read();
            let reader = spawn(|| lock.read().get());
            let writer = spawn(|| lock.write().bump());
            assert_eq!(held.get(), 0);
            drop(held);
            writer.join();
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_thread_that_relocks_at_once_goes_behind_the_waiters<POLICY, LEAVES>() {
        check(Preemptions(2), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let writers = stage(|| [(); 2].map(|()| spawn(|| lock.write().bump()).parked()));
            drop(held);
            assert_eq!(lock.write().bump(), 2);
            assert_eq!(writers.map(|writer| writer.join()), [0, 1]);
            assert_idle(lock, 3);
        });
    }
}

#[test]
fn a_reader_on_its_way_through_the_queue_holds_off_no_other() {
    check(Preemptions(3), || {
        let lock = new_lock::<{ super::OWNER }, 2>();
        let held = lock.write();
        let reader = spawn(|| lock.read().get());
        drop(held);
        assert!(lock.try_read().is_some());
        reader.join();
    });
}
