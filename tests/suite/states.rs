//! The states of a lock's root, and the barriers that writers pay in each.

use crate::support::actor::{Actor, Event, Phase, Started, start};
use crate::support::link::finish_in_order;
use crate::support::ranked::Ranked;
use crate::support::reads::{
    BARRIER_WORKS, BARRIERS, IN_HANDLER, QUIET_SPELL, SAMPLE_SPELL, Snapshot, State,
    barriers_to_write, has_leaves, read_times, read_until_plain,
};
use crate::support::rwlock::{
    DEFAULT, EXCLUSIVE, INHERIT_ALL, Mode, Staged, Subject, assert_free, become_sharer, strict,
    use_uncontended, warm_lock,
};
use crate::support::scripted::stall_in_metalock;
use crate::support::{elsewhere, leak, watched};
use goll::lock_api::{RwLock, RwLockWriteGuard};
use goll::platform::Portable;
use goll::policy::{Order, Policy};
use goll::rwlock::RawRwLock;
use std::time::Duration;

const STRICT: u32 = strict(Order::Solaris);

type Raw<const POLICY: u32 = STRICT> = Staged<POLICY, 2>;

/// Starts a writer, which has to sleep. Its result is the number of barriers that it paid.
#[track_caller]
fn sleeping_writer<R: Subject>(lock: &'static RwLock<R, u32>) -> Started<usize> {
    let writer = start(0, || {
        *lock.write() += 1;
        BARRIERS.get()
    });
    assert_eq!(writer.settle(), Phase::Asleep);
    writer
}

/// Checks that neither a write after a quiet spell nor a sleeping writer calls the barrier. Returns
/// whether reads arrive at leaves all the same.
fn use_without_barrier<R: Subject>() -> bool {
    let lock = leak(RwLock::<R, _>::new(0));
    read_times(lock, QUIET_SPELL);
    let held = lock.read();
    let writer = sleeping_writer(lock);
    drop(held);
    assert_eq!(writer.finish(), 0);
    read_times(lock, QUIET_SPELL);
    use_uncontended(lock);
    assert_eq!(BARRIERS.get(), 0);
    has_leaves(lock)
}

/// How many barriers a writer pays to sleep behind a new reader of `lock`, which is free.
#[track_caller]
fn barriers_to_wait<R: Subject>(lock: &'static RwLock<R, u32>) -> usize {
    // A new thread takes no sample at its first read.
    let reader = Mode::Read.visit(lock, 0);
    assert!(lock.is_locked() && !lock.is_locked_exclusive());
    let writer = sleeping_writer(lock);
    assert!(lock.try_read().is_none());
    reader.finish();
    writer.finish()
}

watched! {
    fn the_idle_lock_is_free_in_each_state_and_only_plain_reads_cost_a_barrier() {
        for state in State::ALL {
            let barriers = usize::from(state == State::Plain);
            assert_eq!(barriers_to_write(state.lock::<Raw>()), barriers, "{state:?}");
            let lock = state.lock::<Raw>();
            assert_eq!(elsewhere(|| barriers_to_write(lock)), barriers, "{state:?}");
            assert_eq!(has_leaves(state.lock::<Raw>()), state != State::Strangers);
            assert_free(state.lock::<Raw>());
            use_uncontended(state.lock::<Raw<DEFAULT>>());
        }
    }

    fn a_thread_changes_the_lock_only_at_its_first_read_after_a_write() {
        let lock = State::OneSharer.lock::<Raw>();
        // Without a barrier there are no samples to note.
        BARRIER_WORKS.set(false);
        for _ in 0..10 {
            drop(lock.write());
            let written = Snapshot::of(lock);
            become_sharer(lock);
            assert!(!written.is_current());
            elsewhere(|| become_sharer(lock));
            let shared = Snapshot::of(lock);
            for _ in 0..SAMPLE_SPELL {
                let _held = (lock.read(), lock.read());
                assert!(shared.is_current());
            }
        }
    }

    fn a_write_leaves_the_root_as_the_last_write_did() {
        let lock = State::OneSharer.lock::<Raw>();
        drop(lock.write());
        let written = Snapshot::of(lock);
        for reads in [1, 2 * SAMPLE_SPELL, QUIET_SPELL] {
            (0..3).for_each(|_| elsewhere(|| read_times(lock, reads)));
            drop(lock.write());
            assert!(written.is_current(), "after {reads} reads");
        }
    }

    fn only_the_first_write_after_a_quiet_spell_pays_a_barrier() {
        let lock = State::Plain.lock::<Raw>();
        assert_eq!(BARRIERS.get(), 0);
        for _ in 0..40 {
            *lock.write() += 1;
            become_sharer(lock);
            assert_eq!(BARRIERS.get(), 1);
        }
    }

    fn frequent_writes_pay_no_barrier() {
        for reads in [0, 1, 10, 100, 250] {
            let lock = State::OneSharer.lock::<Raw>();
            for _ in 0..200 {
                *lock.write() += 1;
                read_times(lock, reads);
            }
            assert_eq!(BARRIERS.get(), 0, "{reads} reads to a write");
        }
    }

    fn locks_that_one_thread_reads_in_turn_all_turn_plain() {
        for count in [2, 3, 16] {
            let locks: Vec<_> = (0..count).map(|_| State::New.lock::<Raw>()).collect();
            for _ in 0..2 * QUIET_SPELL {
                locks.iter().for_each(|lock| drop(lock.read()));
            }
            let barriers: Vec<_> = locks.into_iter().map(barriers_to_write).collect();
            assert_eq!(barriers, vec![1; count]);
        }
    }

    fn reads_turn_plain_again_whenever_writes_stop() {
        let lock = State::New.lock::<Raw>();
        for _ in 0..10 {
            read_times(lock, QUIET_SPELL);
            assert_eq!(barriers_to_write(lock), 1);
            become_sharer(lock);
            assert_eq!(barriers_to_write(lock), 0);
        }
    }

    fn a_policy_can_forbid_the_barrier_and_keep_the_leaves() {
        assert!(use_without_barrier::<Raw<{ Policy::DEFAULT.barrier(false).bits() }>>());
    }

    fn a_lock_without_leaves_needs_no_barrier() {
        assert!(!use_without_barrier::<Raw<INHERIT_ALL>>());
        assert!(!use_without_barrier::<Raw<EXCLUSIVE>>());
        assert!(!use_without_barrier::<Staged<STRICT, 0>>());
    }

    fn a_platform_with_records_and_no_barrier_has_leaves() {
        assert!(has_leaves(warm_lock::<RawRwLock<Ranked<Portable>>>()));
    }

    fn a_barrier_that_does_not_work_is_never_relied_on() {
        BARRIER_WORKS.set(false);
        assert!(use_without_barrier::<Raw>());
    }

    fn reads_are_fenced_from_the_first_write_after_the_barrier_stops_working() {
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            BARRIER_WORKS.set(false);
            for barriers in [usize::from(state == State::Plain), 0] {
                read_times(lock, QUIET_SPELL);
                assert_eq!(barriers_to_write(lock), barriers, "{state:?}");
            }
            become_sharer(lock);
            assert_eq!(barriers_to_wait(lock), 0, "{state:?}");
        }
    }

    fn readers_stop_fencing_as_they_leave_at_the_first_sample_after_the_barrier_works_again() {
        let lock = State::Fenced.lock::<Raw>();
        read_times(lock, SAMPLE_SPELL);
        assert_eq!(barriers_to_wait(lock), 1);
        let lock = State::Fenced.lock::<Raw>();
        read_until_plain(lock);
        assert_eq!(barriers_to_write(lock), 1);
    }

    fn a_writer_that_sleeps_behind_a_leaf_pays_a_barrier_outside_the_metalock() {
        for state in State::ALL {
            let barriers = match state {
                State::Fenced | State::Strangers => 0,
                State::New | State::OneSharer | State::Sharers => 1,
                // One for its trial, and one so that the reader sees it in the queue.
                State::Plain => 2,
            };
            let lock = state.lock::<Raw>();
            assert_eq!(barriers_to_wait(lock), barriers, "{state:?}");
            assert_free(lock);
        }
    }

    fn readers_that_follow_a_handoff_fence_as_they_leave_until_the_next_write() {
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            let held = lock.write();
            let handed = Mode::Read.visit(lock, 0);
            drop(held);
            handed.finish();
            assert_eq!(barriers_to_wait(lock), 0, "{state:?}");
            assert_eq!(barriers_to_wait(lock), usize::from(state != State::Strangers));
        }
    }

    fn a_downgraded_reader_is_a_sharer_and_keeps_writers_out_with_a_nested_read() {
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            let counted = RwLockWriteGuard::downgrade(lock.write());
            let nested = lock.read();
            drop(counted);
            assert!(elsewhere(|| lock.is_locked() && lock.try_write().is_none()));
            drop(nested);
            elsewhere(|| assert_free(lock));
        }
    }

    fn a_writer_pays_no_barrier_for_a_leaf_that_is_left_as_it_queues() {
        let lock = State::OneSharer.lock::<Raw>();
        let reader = Mode::Read.visit(lock, 0);
        let writer = start(0, move || {
            // The first metalock is that of its own record, and the second that of the queue.
            Actor::current().on_event(|_| {
                if Actor::current().count(Event::Metalock) == 2 {
                    stall_in_metalock();
                }
            });
            *lock.write() += 1;
            BARRIERS.get()
        });
        assert!(writer.settle() == Phase::Paused && Subject::is_awaited(lock));
        reader.pause_at(Event::Metalock);
        assert_eq!(reader.resume(), Phase::Paused);
        assert_eq!(writer.finish(), 0);
        reader.finish();
    }

    fn readers_enter_again_when_a_timed_writer_gives_up() {
        const TIME: Duration = Duration::from_secs(1);
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            let held = lock.read();
            let timed = start(0, || lock.try_write_for(TIME).is_some());
            timed.advance(TIME);
            assert!(!timed.finish());
            assert!(lock.try_read().is_some() && lock.try_write().is_none());
            drop(held);
            assert_free(lock);
        }
    }

    fn a_handler_reads_beside_a_thread_and_never_pays_a_barrier() {
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            let interrupted = lock.read();
            IN_HANDLER.set(true);
            assert!(lock.try_read().is_some() && lock.try_write().is_none());
            drop(interrupted);
            assert_eq!(lock.try_write().is_some(), state != State::Plain);
            let upgraded = goll::rwlock::try_upgrade(lock.read()).is_ok();
            assert_eq!(upgraded, state != State::Plain);
            IN_HANDLER.set(false);
            assert_eq!(barriers_to_write(lock), usize::from(state == State::Plain));
        }
    }

    fn a_writer_waits_for_every_reader_when_threads_outnumber_the_groups() {
        const READERS: usize = 70;
        for state in State::ALL {
            // The first is kept by number, and the last shares a group with an earlier one.
            for last in [0, 1, 2, READERS / 2, READERS - 1] {
                let lock = state.lock::<Staged<STRICT, 1>>();
                let mut readers = Vec::from([0; READERS].map(|level| Mode::Read.visit(lock, level)));
                let last = readers.swap_remove(last);
                let early = readers.split_off(READERS / 2);
                finish_in_order(early);
                let writer = sleeping_writer(lock);
                for reader in readers.into_iter().chain([last]) {
                    assert_eq!(writer.settle(), Phase::Asleep);
                    reader.finish();
                }
                writer.finish();
                assert_free(lock);
            }
        }
    }

    fn a_trial_finds_the_one_reader_that_stays_among_many_sharers() {
        for state in State::ALL {
            let lock = state.lock::<Raw>();
            for _ in 0..70 {
                let reader = Mode::Read.visit(lock, 0);
                assert!(lock.is_locked() && lock.try_write_for(Duration::ZERO).is_none());
                reader.finish();
            }
            assert_free(lock);
        }
    }

    fn nested_reads_hold_the_lock_whichever_ends_last() {
        for (state, last) in State::ALL.into_iter().flat_map(|state| (0..3).map(move |n| (state, n))) {
            let lock = state.lock::<Raw>();
            let kept = Vec::from([lock.read(), lock.read(), lock.read()]).swap_remove(last);
            assert!(lock.is_locked() && lock.try_write().is_none());
            let writer = sleeping_writer(lock);
            drop(kept);
            writer.finish();
            assert_free(lock);
        }
    }

    fn threads_that_start_after_many_others_read_plainly() {
        let early = State::Plain.lock::<Raw>();
        let others: Vec<_> = (0..150).map(|_| Mode::Read.visit(early, 0)).collect();
        let lock = elsewhere(|| State::Plain.lock::<Raw>());
        for _ in 0..20 {
            assert!(elsewhere(|| has_leaves(early) && has_leaves(lock)));
        }
        assert_eq!(barriers_to_write(lock), 1);
        finish_in_order(others);
    }
}
