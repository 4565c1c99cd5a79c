//! Strict priorities on one CPU, where a thread that spins on a lower one spins for ever.

use crate::kernel::{Sched, Tid, compute, cpu_time, stay_on_this_cpu};
use crate::runner::{REAL_TIME, become_unprivileged, cases};
use crate::support::{leak, rwlock::INHERIT_ALL};
use crate::worker::{Mailbox, Worker, eventually, mutex, rwlock};
use goll::platform::linux::{Linux, PiMetalock, can_inherit, refused_boosts};
use goll::port::Metalock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::{thread, time::Duration};

cases! {
    REAL_TIME => [
        the_owner_and_its_waiter_run_before_a_medium_thread,
        threads_that_were_made_real_time_from_outside_inherit_without_privilege,
        readers_run_one_after_another_before_a_medium_thread_without_privilege,
        an_owner_that_hands_over_one_lock_goes_on_to_release_another,
        a_timed_wait_in_a_cycle_gives_up_before_a_medium_thread_has_finished,
        threads_that_preempt_each_other_inside_locks_all_finish,
    ],
}

/// Readies three threads at once, and checks that the kernel runs them in the `expected` order.
#[track_caller]
fn check_order<A: 'static, B>(
    [low, medium, high]: [Worker; 3],
    hold: impl FnOnce() -> A + Copy + Send + 'static,
    want: impl FnOnce() -> B + Copy + Send + 'static,
    expected: [&str; 3],
) {
    let log = Mailbox::new();
    let round = || {
        low.request(hold).run(|| ());
        low.start(|| log.send("low"));
        low.start_release();
        medium.start(|| log.send("medium"));
        high.start(move || {
            let _held = want();
            log.send("high");
        });
        // Waking for each entry would preempt the workers while they hold the log.
        high.run(|| ());
        medium.run(|| ());
        low.run(|| ());
        log.receive_many()
    };
    // A page fault, the allocator or an emulator can put a thread to sleep and let another in. None
    // of them makes a thread run before a ready one of higher priority, so one round is proof.
    assert!((0..100).any(|_| round() == expected), "{:?}", round());
}

struct HeldMetalock(&'static PiMetalock);

impl HeldMetalock {
    fn new(metalock: &'static PiMetalock) -> Self {
        // SAFETY: a worker holds no other metalock, and `drop` unlocks this one.
        unsafe { metalock.lock() };
        Self(metalock)
    }
}

impl Drop for HeldMetalock {
    fn drop(&mut self) {
        // SAFETY: `new` locked it on this worker.
        unsafe { self.0.unlock(()) };
    }
}

/// Low under `low`, medium and high, which share one CPU with the caller and are outranked by it.
fn cast(low: Sched) -> [Worker; 3] {
    stay_on_this_cpu();
    Tid::current().set(Sched::fifo(40));
    [low, Sched::fifo(20), Sched::fifo(30)].map(Worker::new)
}

fn the_owner_and_its_waiter_run_before_a_medium_thread() {
    check_every_lock(cast(Sched::fifo(10)));
}

fn threads_that_were_made_real_time_from_outside_inherit_without_privilege() {
    let workers = cast(Sched::fifo(10));
    become_unprivileged();
    assert!(can_inherit());
    check_every_lock(workers);
    assert_eq!(refused_boosts(), 0);
}

fn readers_run_one_after_another_before_a_medium_thread_without_privilege() {
    let [first, medium, high] = cast(Sched::fifo(10));
    let readers = [
        first,
        Worker::new(Sched::fifo(5)),
        Worker::new(Sched::fifo(1)),
    ];
    become_unprivileged();
    let (lock, log) = (rwlock(), Mailbox::new());
    let round = || {
        for reader in readers {
            reader.request(|| lock.read()).run(|| ());
        }
        for reader in readers {
            reader.start(|| {
                // Longer than a waiter stays with one reader.
                compute(Duration::from_millis(2));
                log.send("reader");
            });
            reader.start_release();
        }
        medium.start(|| log.send("medium"));
        high.start(|| {
            let _held = lock.write();
            log.send("high");
        });
        high.run(|| ());
        medium.run(|| ());
        log.receive_many()
    };
    // One round is proof, as in `check_order`.
    let expected = ["reader", "reader", "reader", "high", "medium"];
    assert!((0..20).any(|_| round() == expected), "{:?}", round());
}

fn check_every_lock(workers: [Worker; 3]) {
    const INHERITED: [&str; 3] = ["low", "high", "medium"];
    const INVERTED: [&str; 3] = ["medium", "low", "high"];
    let (mutex, rwlock, metalock) = (mutex(), rwlock(), leak(PiMetalock::INIT));
    let all = leak(goll::rwlock::RwLock::<(), Linux, INHERIT_ALL, 2>::new(()));
    let plain = leak(std::sync::Mutex::new(()));
    check_order(workers, || plain.lock(), || plain.lock(), INVERTED);
    check_order(workers, || mutex.lock(), || mutex.lock(), INHERITED);
    check_order(workers, || rwlock.write(), || rwlock.read(), INHERITED);
    check_order(workers, || rwlock.read(), || rwlock.write(), INHERITED);
    check_order(workers, || all.read(), || all.write(), INHERITED);
    check_order(
        workers,
        || HeldMetalock::new(metalock),
        || HeldMetalock::new(metalock),
        INHERITED,
    );
}

/// Each release wakes High, which lends again before Low goes on.
fn an_owner_that_hands_over_one_lock_goes_on_to_release_another() {
    let [low, medium, high] = cast(Sched::fifo(10));
    let (first, second) = (mutex(), mutex());
    low.request(|| first.lock())
        .request(|| second.lock())
        .run(|| ());
    medium.request(|| first.lock());
    low.reaches(20);
    high.request(|| second.lock());
    low.reaches(30);
    low.release();
    low.reaches(30);
    low.release();
    low.assert_is(Sched::fifo(10));
}

/// The kernel refuses the loan that closes the cycle, and counts Low's own until Low has run.
fn a_timed_wait_in_a_cycle_gives_up_before_a_medium_thread_has_finished() {
    let [low, medium, high] = cast(Sched::fifo(10));
    let links = [5, 6].map(|level| Worker::new(Sched::fifo(level)));
    for length in 0..=links.len() {
        let (first, second, is_over) = (mutex(), mutex(), leak(AtomicBool::new(false)));
        low.request(|| first.lock()).run(|| ());
        high.request(|| second.lock()).run(|| ());
        let links = (links[..length].iter()).map(|&link| (link, mutex()));
        let links: Vec<_> = links.collect();
        for &(link, own) in &links {
            link.request(|| own.lock()).run(|| ());
        }
        let failed = low.start(|| second.try_lock_for(Duration::from_millis(30)).is_none());
        low.start_release();
        // SAFETY: nothing is unlocked through it.
        let has_waited = || unsafe { second.raw() }.has_waiters() || !failed.is_empty();
        assert!(eventually(has_waited));
        low.falls_asleep();

        // High waits for Low through each link.
        let mut wanted = first;
        for (link, own) in links {
            link.start(|| drop(wanted.lock()));
            link.start_release();
            wanted = own;
        }
        high.start(|| {
            drop(wanted.lock());
            is_over.store(true, Relaxed);
        });
        let was_outrun = medium.run(|| {
            let end = cpu_time() + Duration::from_secs(2);
            while !is_over.load(Relaxed) && cpu_time() < end {}
            is_over.load(Relaxed)
        });
        assert!(was_outrun, "inverted, with {length} links");
        assert!(failed.receive());
        high.release();
    }
    assert_eq!(refused_boosts(), 0);
}

fn threads_that_preempt_each_other_inside_locks_all_finish() {
    const ROUNDS: u32 = 500;
    static OUTER: goll::Mutex<u32> = goll::Mutex::new(0);
    static INNER: goll::RwLock<u32> = goll::RwLock::new(0);
    static PASSES: AtomicU32 = AtomicU32::new(0);
    static DONE: AtomicBool = AtomicBool::new(false);

    fn pass() {
        drop(INNER.read());
        drop(OUTER.try_lock_for(Duration::from_micros(10)));
        *INNER.write() += 1;
        let mut outer = OUTER.lock();
        *outer += 1;
        *INNER.write() += 1;
        PASSES.fetch_add(1, Relaxed);
    }

    stay_on_this_cpu();
    Tid::current().set(Sched::fifo(50));
    let levels = [10, 20, 30, 40];
    let workers = levels.map(|level| Worker::new(Sched::fifo(level)));
    let [lowest, higher @ ..] = workers;
    let busy = lowest.start(|| {
        while !DONE.load(Relaxed) {
            pass();
        }
    });
    let sleepers = higher.map(|worker| {
        worker.start(|| {
            for _ in 0..ROUNDS {
                // The timer preempts the lower threads wherever they happen to be.
                thread::sleep(Duration::from_micros(fastrand::u64(20..200)));
                pass();
            }
        })
    });
    sleepers.into_iter().for_each(Mailbox::receive);
    DONE.store(true, Relaxed);
    busy.receive();
    let passes = PASSES.load(Relaxed);
    assert_eq!((*OUTER.lock(), *INNER.read()), (passes, 2 * passes));
    for (worker, level) in workers.into_iter().zip(levels) {
        worker.assert_is(Sched::fifo(level));
    }
}
