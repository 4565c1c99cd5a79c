//! How a lock moves between its modes of reading, and the barriers that writers pay for them.

use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::link::finish_in_order;
use crate::support::ranked::Ranked;
use crate::support::reads::{
    BARRIER_WORKS, BARRIERS, BURST, IN_BARRIER, IN_HANDLER, QUIET_SPELL, Reads, SHORT_SPELL,
    has_leaves, probe, read_times,
};
use crate::support::rwlock::{
    DEFAULT, EXCLUSIVE, INHERIT_ALL, Mode, Staged, Subject, assert_free, strict, use_uncontended,
    warm_lock,
};
use crate::support::scripted::stall_in_metalock;
use crate::support::{elsewhere, leak, watched};
use goll::lock_api::RwLock;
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

watched! {
    fn reads_turn_fenced_and_then_plain_and_the_idle_lock_is_free_in_each_mode() {
        for mode in Reads::ALL {
            assert_eq!(probe(mode.lock::<Raw>()), mode.probed());
            assert_eq!(has_leaves(mode.lock::<Raw>()), mode != Reads::Counted);
            assert_free(mode.lock::<Raw>());
            use_uncontended(mode.lock::<Raw<DEFAULT>>());
        }
    }

    fn only_the_first_write_after_a_quiet_spell_pays_a_barrier() {
        let lock = Reads::Plain.lock::<Raw>();
        assert_eq!(BARRIERS.get(), 0);
        for _ in 0..BURST {
            *lock.write() += 1;
            assert_eq!(BARRIERS.get(), 1);
        }
    }

    fn frequent_writes_pay_no_barrier() {
        for reads in [0, 1, 10, 100, 250] {
            let lock = Reads::HalfFenced.lock::<Raw>();
            for _ in 0..200 {
                *lock.write() += 1;
                read_times(lock, reads);
            }
            assert_eq!(BARRIERS.get(), 0, "{reads} reads to a write");
        }
    }

    fn leaves_outlast_occasional_writes() {
        let lock = Reads::HalfFenced.lock::<Raw>();
        for _ in 0..BURST {
            assert_eq!(probe(lock), Reads::Fenced);
            read_times(lock, 100);
        }
    }

    fn a_lock_that_is_written_after_every_few_reads_gives_up_its_leaves_for_good() {
        let lock = Reads::HalfFenced.lock::<Raw>();
        let modes = [(); 500].map(|()| {
            read_times(lock, 5);
            probe(lock)
        });
        assert_eq!(modes[..BURST / 4], [Reads::Fenced; BURST / 4]);
        assert!(modes[2 * BURST..].iter().all(|&mode| mode == Reads::Counted));
    }

    fn locks_that_one_thread_reads_in_turn_all_earn_leaves() {
        for count in [2, 3, 16, 64] {
            let locks: Vec<_> = (0..count).map(|_| Reads::Counted.lock::<Raw>()).collect();
            for _ in 0..4 * SHORT_SPELL {
                locks.iter().for_each(|lock| drop(lock.read()));
            }
            assert!(locks.into_iter().all(has_leaves), "{count} locks");
        }
    }

    fn each_barrier_makes_the_next_rarer() {
        let lock = Reads::Plain.lock::<Raw>();
        for _ in 0..BURST {
            *lock.write() += 1;
            read_times(lock, 2000);
        }
        assert!((2..8).contains(&BARRIERS.get()), "{}", BARRIERS.get());
    }

    fn reads_turn_plain_again_whenever_writes_stop() {
        let lock = Reads::Counted.lock::<Raw>();
        for _ in 0..10 {
            read_times(lock, QUIET_SPELL);
            assert_eq!(probe(lock), Reads::Plain);
            (0..BURST).for_each(|_| drop(lock.write()));
            assert_eq!(probe(lock), Reads::Counted);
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
        for mode in [Reads::HalfFenced, Reads::Plain] {
            let lock = mode.lock::<Raw>();
            BARRIER_WORKS.set(false);
            for expected in [mode.probed(), Reads::Fenced] {
                read_times(lock, QUIET_SPELL);
                assert_eq!(probe(lock), expected);
            }
            let held = lock.read();
            let writer = sleeping_writer(lock);
            drop(held);
            assert_eq!(writer.finish(), 0);
        }
    }

    fn a_writer_that_sleeps_behind_a_leaf_pays_a_barrier_outside_the_metalock() {
        for (mode, barriers) in Reads::ALL.into_iter().zip([0, 0, 1, 2]) {
            let lock = mode.lock::<Raw>();
            let held = lock.read();
            assert!(lock.is_locked() && !lock.is_locked_exclusive());
            let writer = sleeping_writer(lock);
            assert!(lock.try_read().is_none());
            drop(held);
            assert_eq!(writer.finish(), barriers, "{mode:?}");
            assert_free(lock);
        }
    }

    fn a_writer_pays_no_barrier_for_a_leaf_that_is_left_as_it_queues() {
        let lock = Reads::HalfFenced.lock::<Raw>();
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

    fn a_try_write_that_sees_a_leaf_fails_without_a_barrier() {
        let lock = Reads::Plain.lock::<Raw>();
        let reader = Mode::Read.visit(lock, 0);
        assert!(lock.try_write().is_none());
        reader.finish();
        assert_eq!((BARRIERS.get(), probe(lock)), (0, Reads::Plain));
    }

    fn a_write_that_is_about_to_fail_shows_to_nobody() {
        let lock = Reads::Plain.lock::<Raw<{ strict(Order::ReadersFirst) }>>();
        let held = lock.read();
        let writer = start(0, || {
            IN_BARRIER.set(Some(pause));
            lock.try_write_for(Duration::ZERO).is_some()
        });
        assert_eq!(writer.settle(), Phase::Paused);
        assert!(!lock.is_locked_exclusive());
        assert!(lock.try_read().is_some() && lock.try_upgradable_read().is_some());
        assert!(!writer.finish());
        drop(held);
        assert_free(lock);
    }

    fn readers_enter_again_when_a_timed_writer_gives_up() {
        const TIME: Duration = Duration::from_secs(1);
        for mode in Reads::ALL {
            let lock = mode.lock::<Raw>();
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
        for mode in Reads::ALL {
            let lock = mode.lock::<Raw>();
            let interrupted = lock.read();
            IN_HANDLER.set(true);
            assert!(lock.try_read().is_some() && lock.try_write().is_none());
            drop(interrupted);
            assert_eq!(lock.try_write().is_some(), mode != Reads::Plain);
            let upgraded = goll::rwlock::try_upgrade(lock.read()).is_ok();
            assert_eq!(upgraded, mode != Reads::Plain);
            IN_HANDLER.set(false);
            assert_eq!(probe(lock), mode.probed());
        }
    }

    fn a_writer_waits_for_every_reader_when_threads_outnumber_the_hints() {
        // One byte has hints for eight groups of threads.
        const READERS: usize = 10;
        for (mode, last) in Reads::ALL.into_iter().flat_map(|mode| (0..READERS).map(move |n| (mode, n))) {
            let lock = mode.lock::<Staged<STRICT, 1>>();
            let mut readers = [0; READERS].map(|level| Mode::Read.visit(lock, level));
            let writer = sleeping_writer(lock);
            readers.swap(last, READERS - 1);
            for reader in readers {
                assert_eq!(writer.settle(), Phase::Asleep);
                reader.finish();
            }
            writer.finish();
            assert_free(lock);
        }
    }

    fn nested_reads_hold_the_lock_whichever_ends_last() {
        for (mode, last) in Reads::ALL.into_iter().flat_map(|mode| (0..3).map(move |n| (mode, n))) {
            let lock = mode.lock::<Raw>();
            let kept = Vec::from([lock.read(), lock.read(), lock.read()]).swap_remove(last);
            assert!(lock.is_locked() && lock.try_write().is_none());
            let writer = sleeping_writer(lock);
            drop(kept);
            writer.finish();
            assert_free(lock);
        }
    }

    fn threads_that_start_after_many_others_read_plainly() {
        let early = Reads::Plain.lock::<Raw>();
        let others: Vec<_> = (0..150).map(|_| Mode::Read.visit(early, 0)).collect();
        let lock = elsewhere(|| Reads::Plain.lock::<Raw>());
        for _ in 0..20 {
            assert!(elsewhere(|| has_leaves(early) && has_leaves(lock)));
        }
        assert_eq!(probe(lock), Reads::Plain);
        finish_in_order(others);
    }

    fn short_lived_threads_earn_leaves_with_the_records_that_they_pass_on() {
        let lock = leak(RwLock::<RawRwLock<Portable>, _>::new(0));
        assert!((0..2000).any(|_| elsewhere(|| {
            read_times(lock, 20);
            has_leaves(lock)
        })));
    }
}
