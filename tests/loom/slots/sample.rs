//! Writers that race a sample which drops a fence, and readers that race a writer which brings it back.

use super::modes::{Fenced, Plain, READS_UNTIL_PLAIN, Unfenced};
use super::{Lock, assert_idle, lock_in, queued_writer};
use crate::harness::{
    Barrier, HIGH, Preemptions, TIMEOUT, as_handler, check, check_outcomes, sleep_until_priority,
    spawn, spawn_at, spawn_first, stage,
};
use core::time::Duration;

/// An idle lock that the caller's next read makes plain.
fn about_to_be_plain() -> &'static Lock {
    let lock = lock_in(Unfenced);
    stage(|| (1..READS_UNTIL_PLAIN).for_each(|_| drop(lock.read())));
    lock
}

/// An idle lock whose readers stop fencing as they leave at the caller's next read.
fn about_to_be_unfenced() -> &'static Lock {
    let lock = lock_in(Fenced);
    stage(|| drop(lock.read()));
    Barrier::get().works.set(true);
    lock
}

/// Whether reads of the idle `lock` are plain. If not, it has been written.
fn is_plain(lock: &Lock) -> bool {
    stage(|| as_handler(|| lock.try_write().is_none()))
}

/// Whether readers of the idle `lock` fence as they leave, so that a waiter needs no barrier. It takes one read
/// and one write.
fn is_fenced(lock: &'static Lock) -> bool {
    let calls = Barrier::get().calls.get();
    let held = stage(|| lock.upgradable_read());
    let writer = queued_writer(lock);
    stage(|| {
        drop(held);
        writer.join();
    });
    Barrier::get().calls.get() == calls
}

#[test]
fn the_warm_ups_reach_their_modes_or_stop_one_read_short() {
    check(Preemptions(0), || assert!(is_plain(lock_in(Plain))));
    check(Preemptions(0), || assert!(is_fenced(lock_in(Fenced))));
    check(Preemptions(0), || assert!(!is_fenced(lock_in(Unfenced))));
    for reads in 0..2 {
        check(Preemptions(0), move || {
            let lock = about_to_be_plain();
            (0..reads).for_each(|_| drop(lock.read()));
            assert_eq!(is_plain(lock), reads == 1);
        });
        check(Preemptions(0), move || {
            let lock = about_to_be_unfenced();
            (0..reads).for_each(|_| drop(lock.read()));
            assert_eq!(is_fenced(lock), reads == 0);
        });
    }
}

/// Makes a test of each model for each fence that a sample can drop. `$lock` makes an idle lock.
macro_rules! at_each_sample {
    ($(fn $name:ident($lock:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            fn model($lock: fn() -> &'static Lock) $body

            #[test]
            fn drops_the_fence_of_arrivals() {
                model(about_to_be_plain);
            }

            #[test]
            fn drops_the_fence_of_departures() {
                model(about_to_be_unfenced);
            }
        }
    )*};
}

at_each_sample! {
    fn a_trial_excludes_the_reader_whose_sample(warm_lock) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = warm_lock();
            let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
            lock.read().get();
            lock.read().get();
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_writer_that_queues_excludes_the_reader_whose_sample(warm_lock) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = warm_lock();
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_writer_boosts_the_reader_whose_sample(warm_lock) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = warm_lock();
            let writer = spawn_at(HIGH, || lock.write().bump());
            let held = lock.read();
            let seen = held.get();
            if seen == 0 {
                sleep_until_priority(HIGH);
            }
            drop(held);
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_trial_excludes_one_reader_as_another_reader(warm_lock) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = warm_lock();
            let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
            lock.read().get();
            let wrote = lock.try_write().map(|data| data.bump()).is_some();
            reader.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }
}

#[test]
fn a_reader_is_excluded_while_a_write_takes_it_out_of_the_sharers() {
    for mode in [Fenced, Unfenced] {
        check_outcomes(Preemptions(2), [0, 1, 2], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| [(); 2].map(|()| lock.try_write().map(|data| data.bump())));
            let seen = lock.read().get();
            assert_idle(lock, writer.join().iter().flatten().count());
            seen
        });
    }
}

#[test]
fn a_reader_is_excluded_while_a_write_brings_back_the_fence_of_departures() {
    check_outcomes(Preemptions(2), [0, 1], || {
        let lock = lock_in(Unfenced);
        Barrier::get().works.set(false);
        let reader = spawn(|| lock.read().get());
        lock.write().bump();
        let seen = reader.join();
        assert!(is_fenced(lock));
        assert_idle(lock, 2);
        seen
    });
}

#[test]
fn a_trial_that_fails_ends_plain_reads_and_hides_none_from_the_next() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = lock_in(Plain);
        let held = stage(|| lock.read());
        let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
        assert!(lock.try_write_for(Duration::ZERO).is_none());
        drop(held);
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        reader.join();
        assert_eq!(Barrier::get().calls.get(), 1);
        assert!(!is_plain(lock));
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn a_waiter_that_gives_up_ends_plain_reads_and_hides_none_from_a_trial() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = lock_in(Plain);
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
        let lock = lock_in(Unfenced);
        let reader = spawn(|| lock.try_read().map(|data| data.get()));
        lock.write().bump();
        // One read to become a sharer, a sample to clear `FENCED`, and one that loses a race with the reader.
        (0..1 + 2 + 2 + READS_UNTIL_PLAIN).for_each(|_| drop(lock.read()));
        let seen = reader.join();
        assert!(is_plain(lock));
        seen
    });
}

#[test]
fn a_handler_calls_no_barrier_when_reads_turn_plain_during_its_try_write() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = about_to_be_plain();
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
        let lock = about_to_be_plain();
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
