//! Writers that find marks in use: on trial, backing out, queueing and giving up.

use super::{Lock, assert_idle, from_each_mode, lock_in};
use crate::harness::{Model, Preemptions, Spawned, TIMEOUT, check, check_outcomes, spawn, stage};
use core::time::Duration;
use goll::port::{Parker, Platform};

/// Starts a thread that holds a read until it is woken.
pub(super) fn paused_reader(lock: &'static Lock) -> Spawned<()> {
    spawn(|| {
        let marked = lock.read();
        <Model as Platform>::Parker::current().park(None);
        assert_eq!(marked.get(), 0);
    })
    .parked()
}

from_each_mode! {
    fn a_writer_excludes_a_reader_that_marks(mode) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.write().bump());
            let seen = lock.read().get();
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_trial_that_fails_lets_the_reader_go_on(mode) {
        let outcomes = [(false, 0), (true, 0), (true, 1)];
        check_outcomes(Preemptions(3), outcomes, move || {
            let lock = lock_in(mode);
            let writer = spawn(|| lock.try_write().map(|data| data.bump()).is_some());
            let seen = lock.read().get();
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            (wrote, seen)
        });
    }

    fn a_departure_wakes_a_writer_that_is_going_to_sleep(mode) {
        check(Preemptions(3), move || {
            let lock = lock_in(mode);
            let marked = lock.read();
            let writer = spawn(|| lock.write().bump());
            assert_eq!(marked.get(), 0);
            drop(marked);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_writer_that_queues_without_a_trial_excludes_a_reader_that_marks(mode) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let held = lock.upgradable_read();
            let writer = spawn(|| lock.write().bump());
            let marked = lock.try_read();
            drop(held);
            let entered = marked.map(|data| assert_eq!(data.get(), 0)).is_some();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn the_later_of_two_departures_wakes_the_writer(mode) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let marked = lock.read();
            let (reader, writer) = stage(|| {
                (paused_reader(lock), spawn(|| lock.write().bump()).parked())
            });
            reader.wake();
            drop(marked);
            reader.join();
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_trial_that_fails_strands_no_writer_that_queued_meanwhile(mode) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let reader = stage(|| paused_reader(lock));
            let writer = spawn(|| lock.write().bump());
            // With no time to wait it never queues, and so has no reason of its own to await the mark.
            assert!(lock.try_write_for(Duration::ZERO).is_none());
            reader.wake();
            reader.join();
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_departure_that_races_a_trial_strands_no_writer_that_queued_meanwhile(mode) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let reader = stage(|| paused_reader(lock));
            // A wake after the trial would show the reader the closed root.
            reader.wake();
            let writer = spawn(|| lock.write().bump());
            let entered = lock.try_write_for(Duration::ZERO).is_some();
            reader.join();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn a_writer_waits_for_both_a_mark_and_a_counter(mode) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let (marked, counted) = stage(|| {
                let marked = lock.read();
                // The first nested read links the leaf.
                drop(lock.read());
                (marked, lock.read())
            });
            let writer = spawn(|| lock.write().bump());
            drop(counted);
            assert_eq!(marked.get(), 0);
            drop(marked);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_writer_excludes_a_reader_without_a_leaf_beside_one_that_marks(mode) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let marking = spawn(|| lock.try_read().map(|data| data.get()));
            let leafless = spawn(|| lock.try_read().map(|data| data.get()));
            let wrote = lock.try_write().map(|data| data.bump()).is_some();
            marking.join();
            leafless.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_timed_writer_gets_past_a_mark_or_leaves_no_trace(mode) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let marked = lock.read();
            let timed = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            assert_eq!(marked.get(), 0);
            drop(marked);
            lock.read().get();
            let wrote = timed.join().is_some();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_writer_that_gives_up_on_a_mark_strands_no_other(mode) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let marked = lock.read();
            let (timed, writer) = stage(|| {
                let timed = spawn(|| lock.try_write_for(TIMEOUT).is_some()).parked();
                (timed, spawn(|| lock.write().bump()).parked())
            });
            assert_eq!(marked.get(), 0);
            drop(marked);
            let entered = timed.join();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }
}
