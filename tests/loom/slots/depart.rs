//! Departures that race a writer on its way to sleep, or on its way out of the queue.

use super::{assert_idle, in_modes, lock_in, paused_reader, queued_writer};
use crate::harness::{Preemptions, TIMEOUT, check, check_outcomes, spawn, spawn_first, stage};
use core::time::Duration;

in_modes! {
    fn a_departure_wakes_a_writer_that_goes_to_sleep(mode in Counted | Sole | Fenced | Unfenced | Plain) {
        check(Preemptions(3), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn(|| lock.write().bump());
            assert_eq!(held.get(), 0);
            drop(held);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn the_later_of_two_departures_wakes_the_writer(mode in Counted | Fenced | Plain) {
        check(Preemptions(3), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let (reader, writer) = (paused_reader(lock), queued_writer(lock));
            reader.wake();
            assert_eq!(held.get(), 0);
            drop(held);
            reader.join();
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_departure_during_a_trial_strands_no_writer_that_queued(mode in Fenced | Plain) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let reader = paused_reader(lock);
            // A wake after the trial would show the reader the contended root.
            reader.wake();
            let writer = spawn(|| lock.write().bump());
            let entered = lock.try_write_for(Duration::ZERO).is_some();
            reader.join();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn a_departure_races_the_searches_of_two_writers(mode in Counted | Fenced) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writers = [(); 2].map(|()| spawn(|| lock.write().bump()));
            assert_eq!(held.get(), 0);
            drop(held);
            assert_eq!(writers.map(|writer| writer.join()).iter().sum::<usize>(), 1);
            assert_idle(lock, 2);
        });
    }

    fn a_writer_that_gives_up_on_a_leaf_passes_on_its_roster(mode in Fenced | Plain) {
        check_outcomes(Preemptions(3), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let timed = stage(|| spawn(|| lock.try_write_for(TIMEOUT).is_some()).parked());
            let writer = queued_writer(lock);
            assert_eq!(held.get(), 0);
            drop(held);
            let entered = timed.join();
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn a_counted_reader_with_a_leaf_wakes_a_writer_that_goes_to_sleep(mode in Fenced | Unfenced) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.upgradable_read());
            let writer = spawn(|| lock.write().bump());
            assert_eq!(held.get(), 0);
            drop(held);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_try_write_fails_or_comes_after_a_departure(mode in Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(3), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn_first(|| lock.try_write().map(|data| data.bump()).is_some());
            assert_eq!(held.get(), 0);
            drop(held);
            let wrote = writer.join();
            assert_idle(lock, wrote.into());
            wrote
        });
    }
}
