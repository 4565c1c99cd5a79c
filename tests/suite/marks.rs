//! Reads that mark a leaf, and the barriers that writers pay for them.

use crate::support::actor::{Event, Phase, Started, pause, start};
use crate::support::marks::{
    BARRIER_WORKS, BARRIERS, BURST, IN_BARRIER, IN_HANDLER, INDEX, Metered, QUIET_SPELL, Reads,
    SHORT_SPELL, probe, read_times,
};
use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, Subject, assert_free, link_leaf, strict, use_uncontended,
};
use crate::support::scripted::{Scripted, stall_in_metalock};
use crate::support::{elsewhere, leak, watched};
use goll::lock_api::RwLock;
use goll::policy::{Order, Policy};
use goll::rwlock::RawRwLock;
use std::time::Duration;

const LEAVES: usize = 2;
const STRICT: u32 = strict(Order::Solaris);
const MODES: [Reads; 3] = [Reads::Counted, Reads::Fenced, Reads::Plain];

type Raw<const POLICY: u32 = STRICT> = RawRwLock<Metered<Scripted>, POLICY, LEAVES>;

/// A new lock, read for as long as it takes to reach `mode`.
fn lock_in<R: Subject>(mode: Reads) -> &'static RwLock<R, u32> {
    let lock = leak(RwLock::new(0));
    let reads = match mode {
        Reads::Counted => 1,
        Reads::Fenced => SHORT_SPELL,
        Reads::Plain => QUIET_SPELL,
    };
    read_times(lock, reads);
    lock
}

/// Starts a thread that reads with `index`, and pauses inside.
fn reader(lock: &'static RwLock<Raw, u32>, index: Option<usize>) -> Started {
    start(0, move || {
        INDEX.set(index);
        let _held = lock.read();
        pause();
    })
}

/// Starts a writer, which has to sleep. Its result is the number of barriers that it paid.
#[track_caller]
fn sleeping_writer<R: Subject>(lock: &'static RwLock<R, u32>) -> Started<usize> {
    let writer = start(0, || {
        INDEX.set(None);
        *lock.write() += 1;
        BARRIERS.get()
    });
    assert_eq!(writer.settle(), Phase::Asleep);
    writer
}

/// Checks that neither a write after a quiet spell nor a sleeping writer calls the barrier.
fn assert_no_barrier<R: Subject>() {
    let lock = lock_in::<R>(Reads::Plain);
    let held = lock.read();
    let writer = sleeping_writer(lock);
    drop(held);
    assert_eq!(writer.finish(), 0);
    read_times(lock, QUIET_SPELL);
    assert_eq!(probe(lock), Reads::Counted);
    use_uncontended(lock);
    assert_eq!(BARRIERS.get(), 0);
}

watched! {
    fn reads_turn_fenced_and_then_plain_and_the_idle_lock_is_free_in_each_mode() {
        for mode in MODES {
            assert_eq!(probe(lock_in::<Raw>(mode)), mode);
            assert_free(lock_in::<Raw>(mode));
            use_uncontended(lock_in::<Raw<DEFAULT>>(mode));
        }
    }

    fn only_the_first_write_after_a_quiet_spell_pays_a_barrier() {
        let lock = lock_in::<Raw>(Reads::Plain);
        assert_eq!(BARRIERS.get(), 0);
        for _ in 0..BURST {
            *lock.write() += 1;
            assert_eq!(BARRIERS.get(), 1);
        }
    }

    fn frequent_writes_pay_no_barrier() {
        for reads in [0, 1, 10, 100, SHORT_SPELL] {
            let lock = lock_in::<Raw>(Reads::Fenced);
            for _ in 0..200 {
                *lock.write() += 1;
                read_times(lock, reads);
            }
            assert_eq!(BARRIERS.get(), 0, "{reads} reads to a write");
        }
    }

    fn marks_outlast_occasional_writes() {
        let lock = lock_in::<Raw>(Reads::Fenced);
        for _ in 0..BURST {
            assert_eq!(probe(lock), Reads::Fenced);
            read_times(lock, 100);
        }
    }

    fn marks_outlast_more_close_writes_the_longer_they_have_paid() {
        let writes_to_end_marks = |lock| (0..BURST).take_while(|_| probe(lock) == Reads::Fenced).count();
        let [new, proven] = [(); 2].map(|()| lock_in::<Raw>(Reads::Counted));
        link_leaf(new);
        link_leaf(proven);
        for _ in 0..BURST {
            read_times(proven, 100);
            *proven.write() += 1;
        }
        assert_eq!([new, proven].map(writes_to_end_marks), [2, 15]);
    }

    fn marks_that_did_not_pay_need_a_longer_streak_to_begin_again() {
        let lock = lock_in::<Raw>(Reads::Counted);
        for expected in [Reads::Fenced, Reads::Counted] {
            link_leaf(lock);
            assert_eq!(probe(lock), expected);
            (0..BURST).for_each(|_| drop(lock.write()));
        }
    }

    fn each_barrier_makes_the_next_rarer() {
        let lock = lock_in::<Raw>(Reads::Plain);
        for _ in 0..BURST {
            *lock.write() += 1;
            read_times(lock, 2000);
        }
        assert!((2..8).contains(&BARRIERS.get()), "{}", BARRIERS.get());
    }

    fn reads_turn_plain_again_whenever_writes_stop() {
        let lock = lock_in::<Raw>(Reads::Counted);
        for _ in 0..10 {
            read_times(lock, QUIET_SPELL);
            assert_eq!(probe(lock), Reads::Plain);
            (0..BURST).for_each(|_| drop(lock.write()));
            assert_eq!(probe(lock), Reads::Counted);
        }
    }

    fn a_policy_can_forbid_the_barrier() {
        assert_no_barrier::<Raw<{ Policy::DEFAULT.barrier(false).bits() }>>();
    }

    fn recorded_readers_need_no_barrier() {
        assert_no_barrier::<Raw<INHERIT_ALL>>();
    }

    fn a_platform_without_the_hook_uses_no_marks() {
        assert_no_barrier::<RawRwLock<Metered<Scripted, false>, STRICT, LEAVES>>();
    }

    fn a_barrier_that_does_not_work_is_never_relied_on() {
        BARRIER_WORKS.set(false);
        assert_no_barrier::<Raw>();
    }

    fn marks_end_at_the_first_write_after_the_barrier_stops_working() {
        for mode in [Reads::Fenced, Reads::Plain] {
            BARRIER_WORKS.set(true);
            let lock = lock_in::<Raw>(mode);
            BARRIER_WORKS.set(false);
            for expected in [mode, Reads::Counted] {
                read_times(lock, QUIET_SPELL);
                assert_eq!(probe(lock), expected);
            }
        }
    }

    fn a_writer_that_sleeps_on_a_mark_pays_a_barrier_outside_the_metalock() {
        for (mode, barriers) in MODES.into_iter().zip([0, 1, 2]) {
            let lock = lock_in::<Raw>(mode);
            let held = lock.read();
            assert!(lock.is_locked() && !lock.is_locked_exclusive());
            let writer = sleeping_writer(lock);
            assert!(lock.try_read().is_none());
            drop(held);
            assert_eq!(writer.finish(), barriers, "{mode:?}");
            assert_free(lock);
        }
    }

    fn a_writer_pays_no_barrier_for_a_fenced_mark_that_clears_as_it_queues() {
        let lock = lock_in::<Raw>(Reads::Fenced);
        let marked = reader(lock, Some(1));
        let writer = start(0, || {
            stall_in_metalock();
            *lock.write() += 1;
            BARRIERS.get()
        });
        marked.pause_at(Event::Metalock);
        assert_eq!(marked.resume(), Phase::Paused);
        assert_eq!(writer.finish(), 0);
        marked.finish();
    }

    fn a_try_write_that_sees_a_mark_fails_without_a_barrier() {
        let lock = lock_in::<Raw>(Reads::Plain);
        let marked = reader(lock, Some(1));
        assert!(lock.try_write().is_none());
        marked.finish();
        assert_eq!((BARRIERS.get(), probe(lock)), (0, Reads::Plain));
    }

    fn a_write_that_is_about_to_fail_shows_to_nobody() {
        let lock = lock_in::<Raw<{ strict(Order::ReadersFirst) }>>(Reads::Plain);
        let held = lock.read();
        let writer = start(0, || {
            INDEX.set(None);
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

    fn readers_enter_again_when_a_timed_writer_gives_up_on_a_mark() {
        const TIME: Duration = Duration::from_secs(1);
        for mode in MODES {
            let lock = lock_in::<Raw>(mode);
            let held = lock.read();
            let timed = start(0, || lock.try_write_for(TIME).is_some());
            timed.advance(TIME);
            assert!(!timed.finish());
            assert!(lock.try_read().is_some() && lock.try_write().is_none());
            drop(held);
            assert_free(lock);
        }
    }

    fn a_handler_reads_beside_a_mark_and_never_pays_a_barrier() {
        for mode in MODES {
            let lock = lock_in::<Raw>(mode);
            let interrupted = lock.read();
            IN_HANDLER.set(true);
            assert!(lock.try_read().is_some() && lock.try_write().is_none());
            drop(interrupted);
            assert_eq!(lock.try_write().is_some(), mode == Reads::Counted);
            let upgraded = goll::rwlock::try_upgrade(lock.read()).is_ok();
            assert_eq!(upgraded, mode == Reads::Counted);
            IN_HANDLER.set(false);
            assert_eq!(probe(lock), mode);
        }
    }

    fn a_writer_waits_for_every_reader_when_threads_outnumber_leaves() {
        let indexes = [Some(0), Some(1), Some(2), Some(3), Some(4), None];
        for (mode, last) in MODES.into_iter().flat_map(|mode| (0..6).map(move |n| (mode, n))) {
            let lock = lock_in::<Raw>(mode);
            let mut readers = Vec::from(indexes.map(|index| reader(lock, index)));
            let writer = sleeping_writer(lock);
            readers.swap(last, 5);
            for reader in readers {
                assert_eq!(writer.settle(), Phase::Asleep);
                reader.finish();
            }
            writer.finish();
            assert_free(lock);
        }
    }

    fn nested_reads_hold_the_lock_whichever_ends_last() {
        for (mode, last) in MODES.into_iter().flat_map(|mode| (0..3).map(move |n| (mode, n))) {
            let lock = lock_in::<Raw>(mode);
            let kept = Vec::from([lock.read(), lock.read(), lock.read()]).swap_remove(last);
            assert!(lock.is_locked() && lock.try_write().is_none());
            let writer = sleeping_writer(lock);
            drop(kept);
            writer.finish();
            assert_free(lock);
        }
    }

    fn a_forgotten_mark_outlives_its_thread_and_the_next_with_its_index() {
        for mode in MODES {
            let lock = lock_in::<Raw>(mode);
            elsewhere(|| {
                INDEX.set(Some(1));
                std::mem::forget(lock.read());
            });
            reader(lock, Some(1)).finish();
            assert!(lock.is_locked() && lock.try_write().is_none());
            assert!(lock.try_write_for(Duration::ZERO).is_none());
            assert!(lock.try_read().is_some());
        }
    }

    fn short_lived_threads_that_share_an_index_turn_marks_plain() {
        let lock = lock_in::<Raw>(Reads::Counted);
        for _ in 0..20 {
            elsewhere(|| {
                INDEX.set(Some(1));
                read_times(lock, 100);
            });
            assert!(!lock.is_locked());
        }
        assert_eq!(probe(lock), Reads::Plain);
    }
}
