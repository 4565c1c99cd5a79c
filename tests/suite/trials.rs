//! A writer's trial, in which it looks at the sharers' slots and holds nothing.

use crate::support::actor::{Phase, Started, pause, start};
use crate::support::link::{Link, finish_in_order, time_out};
use crate::support::reads::{
    BARRIERS, Snapshot, State, barriers_in, barriers_to_write, in_next_barrier,
};
use crate::support::rwlock::{Mode, Staged, StagedLock, Subject, assert_free, strict};
use crate::support::{elsewhere, watched};
use goll::{lock_api::RwLock, policy::Order};
use std::time::Duration;

const HIGH: u8 = 3;

/// Starts a writer of a plain `lock`, and pauses it just before it looks at the slots. Its result is whether it
/// entered.
#[track_caller]
fn writer_in_trial<R: Subject>(lock: &'static RwLock<R, u32>) -> Started<bool> {
    let writer = start(0, || {
        in_next_barrier(pause);
        lock.try_write_for(Duration::ZERO).is_some()
    });
    assert_eq!(writer.settle(), Phase::Paused);
    writer
}

/// Whether a thread's first slot is taken, and which of its two guards lasts. Only a later slot stands for
/// several guards.
const NESTINGS: [(bool, usize); 4] = [(false, 0), (false, 1), (true, 0), (true, 1)];

/// Starts a thread that reads `lock` and pauses. Resumed, it reads again, drops all but the guard with the
/// index `kept`, and pauses.
fn nesting_reader(lock: &'static StagedLock, (reads_another, kept): (bool, usize)) -> Started {
    start(0, move || {
        let another = StagedLock::new(0);
        let _in_first_slot = reads_another.then(|| another.read());
        let outer = lock.read();
        pause();
        let _kept = Vec::from([outer, lock.read()]).swap_remove(kept);
        pause();
    })
}

/// Checks that `reader` alone holds `lock` and is known to, and then lets it leave.
#[track_caller]
fn assert_is_last_reader(lock: &'static StagedLock, reader: Started) {
    assert!(lock.is_locked() && lock.try_write().is_none());
    let writer = Mode::Write.visit(lock, HIGH);
    assert_eq!((reader.level(), writer.settle()), (HIGH, Phase::Asleep));
    finish_in_order([reader, writer]);
    assert_free(lock);
}

watched! {
    fn a_failed_try_write_changes_no_byte_and_pays_no_barrier() {
        for state in State::ALL {
            for mode in [Mode::Read, Mode::Upgradable] {
                let lock: &StagedLock = state.lock();
                let reader = mode.visit(lock, 0);
                let before = Snapshot::of(lock);
                assert!(lock.try_write().is_none());
                assert!(before.is_current() && BARRIERS.get() == 0, "{state:?}");
                reader.finish();
                let barriers = elsewhere(|| barriers_to_write(lock));
                assert_eq!(barriers, usize::from(state == State::Plain));
            }
        }
    }

    fn failed_trials_pay_one_barrier_at_most_and_leave_the_sharers_in_the_root() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let reader = Mode::Read.visit(lock, 0);
            let fail = || assert!(lock.try_write_for(Duration::ZERO).is_none());
            let before = Snapshot::of(lock);
            assert_eq!(barriers_in(fail), usize::from(state == State::Plain));
            // The barrier has paid for the plain reads, so they end.
            assert_eq!(before.is_current(), state != State::Plain);
            let before = Snapshot::of(lock);
            assert_eq!(barriers_in(|| (0..10).for_each(|_| fail())), 0);
            assert!(before.is_current(), "{state:?}");
            assert_is_last_reader(lock, reader);
        }
    }

    fn a_write_that_is_about_to_fail_shows_to_nobody() {
        let lock = State::Plain.lock::<Staged<{ strict(Order::ReadersFirst) }, 2>>();
        let held = lock.read();
        let writer = writer_in_trial(lock);
        assert!(!lock.is_locked_exclusive());
        assert!(lock.try_read().is_some() && lock.try_upgradable_read().is_some());
        assert!(!writer.finish());
        drop(held);
        assert_free(lock);
    }

    fn a_reader_that_comes_and_goes_during_a_trial_does_not_make_it_fail() {
        let lock: &StagedLock = State::Plain.lock();
        let writer = writer_in_trial(lock);
        assert!(!lock.is_locked());
        Mode::Read.visit(lock, 0).finish();
        assert!(writer.finish());
        assert_free(lock);
    }

    fn a_reader_that_nests_during_a_trial_makes_it_fail_whichever_guard_lasts() {
        // The trial looks only at the sharers that it began with, and on a 32-bit target at a quarter of the rest.
        for nesting in NESTINGS.repeat(3) {
            let lock = State::Plain.lock();
            let writer = writer_in_trial(lock);
            let reader = nesting_reader(lock, nesting);
            assert_eq!(reader.resume(), Phase::Paused);
            assert!(!writer.finish(), "{nesting:?}");
            assert_is_last_reader(lock, reader);
        }
    }

    fn a_reader_that_was_counted_during_a_trial_nests_after_it() {
        for nesting in NESTINGS {
            let lock = State::Plain.lock();
            let writer = writer_in_trial(lock);
            let reader = nesting_reader(lock, nesting);
            assert!(!writer.finish());
            assert_eq!(reader.resume(), Phase::Paused);
            assert_is_last_reader(lock, reader);
        }
    }

    fn a_reader_at_a_leaf_nests_during_a_trial() {
        for nesting in NESTINGS {
            let lock = State::Plain.lock();
            let reader = nesting_reader(lock, nesting);
            let writer = writer_in_trial(lock);
            assert_eq!(reader.resume(), Phase::Paused);
            assert!(!writer.finish(), "{nesting:?}");
            assert_is_last_reader(lock, reader);
        }
    }

    fn a_writer_that_stalls_in_its_trial_holds_up_no_other_and_passes_no_later_reader() {
        for nesting in NESTINGS {
            let lock: &StagedLock = State::Plain.lock();
            let (early, stalled) = (Mode::Read.visit(lock, 0), writer_in_trial(lock));
            let urgent = Mode::Write.visit(lock, HIGH);
            assert_eq!(early.level(), HIGH);
            finish_in_order([early, urgent]);
            let reader = nesting_reader(lock, nesting);
            assert_eq!(reader.resume(), Phase::Paused);
            time_out(Link::Read(lock, Mode::Read).timed_waiter(HIGH));
            assert!(!stalled.finish(), "{nesting:?}");
            assert_is_last_reader(lock, reader);
        }
    }
}
