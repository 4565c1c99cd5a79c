//! A thread that stops in the middle of a call, while the others reuse nodes and run counters round.
//!
//! The numbers of operations are those that wrap a field on a 32-bit target.

use crate::stage::{at_once, stepped};
use crate::subject::{Call, Lock, Make, Mode, rwlock, shared};
use crate::support::actor::{Actor, Event, Phase, Started, pause};
use crate::support::scripted::{Moment, Scripted};
use crate::support::{elsewhere, panic_message, watched};
use goll::catalog::{CourtoisReaderPref, CourtoisWriterPref, Foll, Roll, SimpleFair};
use goll::platform::BlockingMetalock;
use goll::port::Platform;
use std::cell::Cell;

/// A platform on which a thread can be stopped where it asks for its CPU.
struct Stalling;

thread_local!(static STALLS: Cell<bool> = const { Cell::new(false) });

// SAFETY: it has no thread records or numbers, and takes no lock of its own platform.
unsafe impl Platform for Stalling {
    type Instant = Moment;
    type Parker = &'static Actor;
    type Metalock = BlockingMetalock;

    fn cpu() -> usize {
        if STALLS.take() {
            pause();
        }
        0
    }

    fn yield_now() {
        Scripted::yield_now();
    }
}

const OLL: [Make; 2] = [
    rwlock::<Foll<Stalling, 3, 1>>,
    rwlock::<Roll<Stalling, 3, 1>>,
];

/// Runs `body` until it has seen the tail of the queue, and is about to pick a node or a leaf.
fn stalled(body: impl FnOnce() + Send + 'static) -> Started {
    let thread = stepped(|| {
        STALLS.set(true);
        body();
    });
    assert_eq!(thread.settle(), Phase::Paused);
    thread
}

/// Starts a reader that has seen a writer at the tail, which has left since.
fn stalled_behind_a_writer(lock: &'static dyn Lock) -> Started {
    let _writing = lock.hold(Mode::Write);
    stalled(|| drop(lock.hold(Mode::Read)))
}

/// Lets `thread` finish, though it may have to look at the lock a few times.
#[track_caller]
fn assert_served(thread: Started) {
    assert!(
        (0..10).any(|_| thread.resume() == Phase::Done),
        "it is stranded"
    );
    thread.finish();
}

watched! {
    fn a_reader_that_joins_a_reused_node_strands_no_other() {
        for lock in OLL.map(shared) {
            // Overlapping reads bring the node's leaves into use, so the joiner asks for its CPU.
            drop([(); 20].map(|()| lock.hold(Mode::Read)));
            let joiner = stalled(|| {
                let _held = lock.acquire(Mode::Read, Call::Try).unwrap();
                pause();
            });
            drop(lock.hold(Mode::Write));
            let follower = stalled_behind_a_writer(lock);
            // The joiner knows the node by its first use, and ends its third.
            drop(lock.hold(Mode::Read));
            joiner.resume();
            let writer = stepped(|| drop(lock.hold(Mode::Write)));
            joiner.finish();
            writer.finish();
            let reading = lock.hold(Mode::Read);
            assert_served(follower);
            drop(reading);
            lock.assert_free();
        }
    }

    fn a_reader_is_served_when_the_writer_that_it_saw_comes_round_as_readers() {
        const GENERATIONS: usize = 1 << 18;
        for lock in OLL.map(shared) {
            let follower = stalled_behind_a_writer(lock);
            (1..GENERATIONS).for_each(|_| drop(lock.hold(Mode::Write)));
            drop(lock.hold(Mode::Read));
            assert_served(follower);
            lock.assert_free();
        }
    }

    fn a_reader_that_many_have_passed_is_not_refused_as_one_too_many() {
        let lock = shared(rwlock::<SimpleFair<Scripted>>);
        let writing = lock.hold(Mode::Write);
        let reader = stepped(|| drop(lock.hold(Mode::Read)));
        drop(writing);
        (0..40_000).for_each(|_| drop(lock.hold(Mode::Read)));
        reader.finish();
        lock.assert_free();
    }

    fn a_courtois_waiter_that_unwinds_leaves_no_trace() {
        let locks = [rwlock::<CourtoisReaderPref<Scripted>>, rwlock::<CourtoisWriterPref<Scripted>>];
        for lock in locks.map(shared) {
            for (holds, waits) in [(Mode::Read, Mode::Write), (Mode::Write, Mode::Write), (Mode::Write, Mode::Read)] {
                let held = lock.hold(holds);
                let message = elsewhere(|| {
                    Actor::current().on_event(|event| assert!(event != Event::Yield, "on purpose"));
                    panic_message(|| drop(lock.hold(waits)))
                });
                assert_eq!(message, "on purpose");
                drop(held);
                at_once(|| lock.assert_free());
            }
        }
    }
}

#[test]
#[cfg_attr(not(target_pointer_width = "32"), ignore = "it would take 2^30 reads")]
fn forgotten_readers_fill_half_a_word_and_admit_no_writer() {
    let lock = shared(rwlock::<SimpleFair<Scripted>>);
    (0..1 << (usize::BITS / 2 - 2)).for_each(|_| std::mem::forget(lock.hold(Mode::Read)));
    assert!(panic_message(|| lock.hold(Mode::Read)).contains("too many read guards"));
    assert!(!lock.admits(Mode::Read) && !lock.admits(Mode::Write));
}
