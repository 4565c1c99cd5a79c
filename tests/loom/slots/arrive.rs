//! Arrivals that race a writer's trial or its search.

use super::{Lock, assert_idle, in_modes, lock_after, lock_in, new_lock, paused_reader};
use crate::harness::{Preemptions, check, check_outcomes, spawn, stage};
use core::time::Duration;

in_modes! {
    fn a_writer_excludes_a_reader_that_arrives_at_its_leaf(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_trial_that_fails_lets_the_reader_go_on(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(2), [(false, 0), (true, 0), (true, 1)], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
            let seen = lock.read().get();
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            (wrote, seen)
        });
    }

    fn a_trial_that_fails_refuses_no_try_read(mode in Fenced | HalfFenced | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = lock.read();
            let reader = spawn(|| lock.try_read().map(|data| data.get()));
            // Unlike `try_write`, it begins a trial although it can see a reader.
            assert!(lock.try_write_for(Duration::ZERO).is_none());
            assert_eq!(reader.join(), Some(0));
            drop(held);
            assert_idle(lock, 0);
        });
    }

    fn a_trial_that_fails_strands_no_writer_that_queued_meanwhile(mode in Fenced | Plain) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let reader = paused_reader(lock);
            let writer = spawn(|| lock.write().bump());
            assert!(lock.try_write_for(Duration::ZERO).is_none());
            reader.wake();
            reader.join();
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_writer_finds_a_reader_that_joins_and_sets_the_first_hint(mode in Fenced | HalfFenced) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_after(mode.first_read(), mode);
            let reader = spawn(|| lock.read().get());
            lock.write().bump();
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_writer_that_queues_without_a_trial_excludes_a_reader(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.upgradable_read());
            let writer = spawn(|| lock.write().bump());
            let at_leaf = lock.try_read();
            drop(held);
            let entered = at_leaf.map(|data| assert_eq!(data.get(), 0)).is_some();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn a_nested_read_passes_a_writer(mode in Counted | Fenced | HalfFenced | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let outer = stage(|| lock.read());
            let writer = spawn(|| lock.write().bump());
            let inner = lock.read();
            drop(outer);
            assert_eq!(inner.get(), 0);
            drop(inner);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_nested_upgradable_read_passes_a_writer(mode in Counted | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let outer = stage(|| lock.read());
            let writer = spawn(|| lock.write().bump());
            let inner = lock.upgradable_read();
            drop(outer);
            assert_eq!(inner.get(), 0);
            drop(inner);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_writer_excludes_a_reader_with_no_slot_to_spare(mode in Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let others: [&Lock; 2] = [new_lock(), new_lock()];
            let _slots = stage(|| others.map(|other| other.read()));
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }
}
