//! Writers that race a reader's change of mode, and readers that race a writer's.

use super::{Lock, Mode, assert_idle, assert_reads_in, in_modes, lock_about_to_be, lock_in};
use crate::harness::{
    Barrier, Preemptions, TIMEOUT, as_handler, check, check_outcomes, spawn, spawn_first, stage,
};
use core::time::Duration;

/// Races a `try_write` against a read that raises the mode, and a read in the new mode. Returns
/// whether it wrote.
fn try_write_as_the_mode_rises(lock: &'static Lock) -> bool {
    let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
    lock.read().get();
    lock.read().get();
    let wrote = writer.join();
    assert_idle(lock, wrote.into());
    wrote
}

in_modes! {
    fn a_trial_excludes_the_reader_that_raises_the_mode_to(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(2), [false, true], move || {
            try_write_as_the_mode_rises(lock_about_to_be(mode))
        });
    }

    fn a_writer_that_queues_excludes_the_reader_that_raises_the_mode_to(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_about_to_be(mode);
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_trial_excludes_one_reader_as_another_raises_the_mode_to(mode in Fenced | HalfFenced | Plain) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_about_to_be(mode);
            let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
            lock.read().get();
            let wrote = lock.try_write().map(|data| data.bump()).is_some();
            reader.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_reader_is_excluded_while_a_write_sends_it_back_to_the_root(mode in Fenced | HalfFenced) {
        check_outcomes(Preemptions(2), [1, 2], move || {
            let lock = lock_in(mode);
            // The read is a sample, so the next is not. The write leaves credit for one more.
            stage(|| lock.read().get());
            stage(|| lock.write().bump());
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            stage(|| assert_reads_in(lock, Mode::Counted));
            assert_idle(lock, 2);
            seen
        });
    }
}

#[test]
fn the_warm_ups_stop_one_read_short_of_the_next_mode() {
    check(Preemptions(0), || {
        let lock = lock_in(Mode::Fenced);
        Barrier::get().works.set(true);
        assert_reads_in(lock, Mode::Fenced);
        assert_reads_in(lock, Mode::HalfFenced);
    });
    check(Preemptions(0), || {
        let lock = lock_about_to_be(Mode::Plain);
        assert!(as_handler(|| lock.try_write().is_some()));
    });
}

#[test]
fn a_trial_excludes_the_reader_that_drops_the_fence_of_departures() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = lock_in(Mode::Fenced);
        Barrier::get().works.set(true);
        try_write_as_the_mode_rises(lock)
    });
}

#[test]
fn a_reader_is_excluded_while_a_write_brings_back_the_fence_of_departures() {
    check_outcomes(Preemptions(2), [0, 1], || {
        let lock = lock_in(Mode::HalfFenced);
        Barrier::get().works.set(false);
        let reader = spawn(|| lock.read().get());
        lock.write().bump();
        let seen = reader.join();
        stage(|| assert_reads_in(lock, Mode::Fenced));
        assert_idle(lock, 1);
        seen
    });
}

#[test]
fn a_trial_that_fails_ends_plain_reads_and_hides_none_from_the_next() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = lock_in(Mode::Plain);
        let held = stage(|| lock.read());
        let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
        assert!(lock.try_write_for(Duration::ZERO).is_none());
        drop(held);
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        reader.join();
        assert_eq!(Barrier::get().calls.get(), 1);
        stage(|| assert_reads_in(lock, Mode::HalfFenced));
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_waiter_that_gives_up_ends_plain_reads_and_hides_none_from_a_trial() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = lock_in(Mode::Plain);
        // A counted reader makes the writer queue without a trial.
        let held = stage(|| lock.upgradable_read());
        let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
        assert!(lock.try_write_for(TIMEOUT).is_none());
        drop(held);
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        reader.join();
        assert_eq!(Barrier::get().calls.get(), 1);
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_plain_reader_sees_the_write_before_reads_turned_plain_again() {
    check_outcomes(Preemptions(1), [None, Some(0), Some(1)], || {
        let lock = lock_in(Mode::HalfFenced);
        let reader = spawn(|| lock.try_read().map(|data| data.get()));
        lock.write().bump();
        // Enough even after a barrier, which doubles the samples that it takes.
        (0..10).for_each(|_| drop(lock.read()));
        let seen = reader.join();
        stage(|| assert_reads_in(lock, Mode::Plain));
        seen
    });
}

#[test]
fn a_handler_calls_no_barrier_when_reads_turn_plain_during_its_try_write() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = lock_about_to_be(Mode::Plain);
        let handler = spawn(|| as_handler(|| lock.try_write().map(|data| data.bump()).is_some()));
        let seen = [(); 2].map(|()| lock.read().get());
        let wrote = handler.join();
        assert!(wrote || seen == [0, 0]);
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_writer_queued_as_reads_turn_plain_is_woken() {
    check(Preemptions(2), || {
        let lock = lock_about_to_be(Mode::Plain);
        let writer = spawn(|| lock.write().bump());
        let outer = lock.read();
        let inner = lock.read();
        let seen = outer.get();
        drop(outer);
        assert_eq!(inner.get(), seen);
        drop(inner);
        writer.join();
        assert_idle(lock, 1);
    });
}
