//! Arrivals that race a writer's trial or its search.

use super::{assert_idle, in_modes, lock_in, other_lock, paused_reader};
use crate::harness::{
    Barrier, Preemptions, as_passing_thread, check, check_outcomes, spawn, spawn_first, stage,
};
use core::time::Duration;

in_modes! {
    fn a_writer_excludes_a_reader_that_arrives_at_its_leaf(mode in First | Later | Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_trial_that_fails_lets_the_reader_go_on(mode in First | Later | Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [(false, 0), (true, 0), (true, 1)], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
            let seen = lock.read().get();
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            (wrote, seen)
        });
    }

    fn a_trial_that_fails_refuses_no_try_read(mode in Later | Fenced | Unfenced | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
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

    fn a_writer_finds_a_reader_that_joins_the_registry(mode in First | Later | Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let reader = spawn(|| lock.read().get());
            lock.write().bump();
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_writer_that_queues_without_a_trial_excludes_a_reader(mode in Fenced | Unfenced | Plain) {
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

    fn a_nested_read_passes_a_writer(mode in Counted | Fenced | Unfenced | Plain) {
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
            let _slots = stage(|| [(); 2].map(|()| other_lock(mode).read()));
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_writer_finds_a_slot_that_is_used_for_the_first_time(mode in Later | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let _first_slot = stage(|| other_lock(mode).read());
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn the_only_sharer_cannot_write_under_its_own_read(mode in Sole) {
        check(Preemptions(0), move || {
            let lock = lock_in(mode);
            let first_slot = lock.read();
            assert!(lock.try_write().is_none());
            let second_slot = lock.read();
            drop(first_slot);
            assert!(lock.try_write().is_none());
            drop(second_slot);
            assert_idle(lock, 0);
        });
    }

    // Only the second slot can stand for two guards. The trial may have passed it before the outer read.
    fn a_read_that_shares_a_slot_outlasts_one_counted_during_a_trial(mode in Later | Unfenced) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let _first_slot = stage(|| other_lock(mode).read());
            let writer = spawn_first(|| lock.try_write().map(|data| data.bump()).is_some());
            if let Some(outer) = lock.try_read() {
                let inner = lock.read();
                drop(outer);
                inner.get();
            }
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_leaf_outlasts_the_counted_read_whose_slot_it_shares(mode in First | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let (_first_slot, counted) = stage(|| (other_lock(mode).read(), lock.upgradable_read()));
            let writer = spawn(|| lock.write().bump());
            let leaf = lock.read();
            drop(counted);
            assert_eq!(leaf.get(), 0);
            drop(leaf);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    // The second write calls no barrier, and may find the slot that the first one's trial has missed.
    fn a_reader_counted_during_a_trial_strands_no_writer_once_readers_fence(mode in Unfenced) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let reader = spawn(|| lock.try_read().map(|data| data.get()));
            let wrote = lock.try_write().map(|data| data.bump()).is_some();
            Barrier::get().works.set(false);
            drop(lock.read());
            as_passing_thread(|| drop(lock.read()));
            lock.write().bump();
            reader.join();
            assert_idle(lock, 1 + usize::from(wrote));
        });
    }
}
