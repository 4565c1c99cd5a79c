//! Boosts of readers that race their arrivals, their departures and the waiter's timeout.

use super::{Mode, assert_idle, in_modes, lock_in, paused_reader};
use crate::harness::{
    HIGH, MIDDLE, Preemptions, TIMEOUT, check, check_outcomes, effective_priority,
    recorded_priority, sleep_until_priority, spawn, spawn_at, stage,
};
use goll::port::Priority;

/// Checks that the caller, which has left a read in `mode`, has no boost.
#[track_caller]
pub(super) fn assert_unboosted<const LEAVES: usize>(mode: Mode<LEAVES>) {
    assert_eq!(effective_priority(), Priority::ORDINARY);
    // A departure without a fence acquires nothing, so the record may be seen late.
    if !mode.barrier_works {
        assert_eq!(recorded_priority(), Priority::ORDINARY);
    }
}

in_modes! {
    fn a_reader_that_arrives_before_a_writer_is_boosted(mode in Counted | First | Later | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let writer = spawn_at(HIGH, || lock.write().bump());
            let held = lock.read();
            let seen = held.get();
            if seen == 0 {
                sleep_until_priority(HIGH);
            }
            drop(held);
            assert_unboosted(mode);
            writer.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_reader_that_joins_beside_another_is_boosted(mode in Counted | Fenced) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let reader = spawn(|| lock.try_read().map(|_held| sleep_until_priority(HIGH)));
            let writer = spawn_at(HIGH, || lock.write().bump());
            let entered = reader.join().is_some();
            drop(held);
            writer.join();
            assert_idle(lock, 1);
            entered
        });
    }

    fn a_sole_reader_that_departs_keeps_no_boost(mode in Counted | Fenced | Unfenced | Plain) {
        check(Preemptions(3), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn_at(HIGH, || lock.write().bump());
            drop(held);
            assert_unboosted(mode);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    fn a_reader_that_departs_before_another_keeps_no_boost(mode in Counted | Fenced | Plain) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let other = paused_reader(lock);
            let writer = spawn_at(HIGH, || lock.write().bump());
            drop(held);
            let writer = stage(|| writer.parked());
            assert_eq!(effective_priority(), Priority::ORDINARY);
            stage(|| {
                other.wake();
                other.join();
                writer.join();
            });
            assert_idle(lock, 1);
        });
    }

    // An ordinary writer lends nothing, and so makes no fence but those of its search.
    fn a_reader_that_departs_during_a_search_is_not_boosted_later(mode in Counted | Fenced) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let other = paused_reader(lock);
            let writer = spawn(|| lock.write().bump());
            drop(held);
            stage(|| {
                let writer = writer.parked();
                writer.set_base_priority(HIGH);
                assert_eq!(effective_priority(), Priority::ORDINARY);
                other.wake();
                other.join();
                writer.join();
            });
        });
    }

    fn a_reader_that_departs_as_its_waiter_times_out_keeps_no_boost(mode in Counted | Fenced | Plain) {
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let urgent = spawn_at(HIGH, || lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            assert_eq!(held.get(), 0);
            drop(held);
            assert_unboosted(mode);
            let wrote = urgent.join().is_some();
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn a_reader_falls_to_the_waiter_that_remains(mode in Counted | Plain) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let middle = spawn_at(MIDDLE, || lock.write().bump());
            let urgent = spawn_at(HIGH, || lock.try_write_for(TIMEOUT).is_some());
            assert!(!urgent.join());
            let middle = stage(|| middle.parked());
            assert_eq!(effective_priority(), MIDDLE);
            drop(held);
            middle.join();
            assert_idle(lock, 1);
        });
    }

    fn a_reader_admitted_from_the_queue_is_boosted(mode in Counted) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.write());
            let read = || {
                let held = lock.read();
                let is_first = held.get() == 0;
                if is_first {
                    sleep_until_priority(HIGH);
                }
                is_first
            };
            let reader = stage(|| spawn(read).parked());
            let writer = spawn_at(HIGH, || lock.write().bump());
            drop(held);
            writer.join();
            let was_first = reader.join();
            assert_idle(lock, 1);
            was_first
        });
    }
}
