//! How a patient thread pauses on a platform that spins and naps, in simulated time.

use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::leak;
use crate::support::scripted::{Moment, Scripted, WatchedMetalock};
use crate::support::watchdog::watchdog;
use goll::port::{Platform, Priority, Thread};
use std::time::Duration;

/// [`Scripted`], but for its spins and naps.
struct Napping;

// SAFETY: each thread has its own record, which is never reused, and the rest is `Scripted`'s.
unsafe impl Platform for Napping {
    type Instant = Moment;
    type Parker = &'static Actor;
    type Metalock = WatchedMetalock;

    const SPINS: u32 = 16;
    const NAPS: bool = true;

    fn current() -> Option<&'static Thread<Self>> {
        thread_local! {
            static RECORD: &'static Thread<Napping> = {
                let me = Actor::current();
                leak(Thread::new(me, me.record().base_priority()))
            };
        }
        Some(RECORD.with(|record| *record))
    }

    fn apply_priority(thread: &'static Actor, effective: Priority) {
        thread.rebase(effective.level());
    }

    fn yield_now() {
        Scripted::yield_now();
    }
}

type Mutex = goll::mutex::Mutex<(), Napping>;

const NAP: Duration = Duration::from_micros(50);

fn visit(mutex: &'static Mutex, level: u8) -> Started {
    start(level, || {
        let _held = mutex.lock();
        pause();
    })
}

/// Starts a thread that is handed `first`, and then finds `second` busy.
fn straight_from_a_queue(first: &'static Mutex, second: &'static Mutex) -> Started {
    let holder = visit(first, 0);
    let napper = start(0, || drop((first.lock(), second.lock())));
    holder.finish();
    assert_eq!(napper.settle(), Phase::Asleep);
    napper
}

#[test]
fn a_waiter_yields_only_behind_a_backlog() {
    let _watchdog = watchdog();
    let mutex = leak(Mutex::new(()));
    let threads = [0; 6].map(|level| visit(mutex, level));
    let yields = threads.each_ref().map(|one| one.count(Event::Yield) > 0);
    assert_eq!(yields, [false, false, false, false, false, true]);
    // The last one naps before it queues.
    threads[5].advance(NAP);
    threads[5].settle();
    threads.into_iter().for_each(Started::finish);
}

#[test]
fn a_thread_that_has_just_left_a_queue_naps_outside_the_next() {
    let _watchdog = watchdog();
    let [first, second] = [(); 2].map(|()| leak(Mutex::new(())));
    let holder = visit(second, 0);
    let napper = straight_from_a_queue(first, second);
    holder.finish();
    assert!(!second.is_locked(), "it was handed to a sleeper");
    napper.advance(NAP);
    assert_eq!(napper.settle(), Phase::Done);
}

#[test]
fn a_boost_ends_a_nap_and_passes_along_the_chain() {
    let _watchdog = watchdog();
    let [first, second] = [(); 2].map(|()| leak(Mutex::new(())));
    let holder = visit(second, 0);
    let napper = straight_from_a_queue(first, second);
    let urgent = visit(first, 3);
    assert_eq!((napper.settle(), holder.level()), (Phase::Asleep, 3));
    holder.finish();
    napper.finish();
    urgent.finish();
}
