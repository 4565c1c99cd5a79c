//! Locks that a program shares with a library that has its own copy of the crate.
#![cfg(all(feature = "std", target_os = "linux", not(loom)))]

#[path = "../plugin/host.rs"]
mod plugin;
#[path = "../support/mod.rs"]
mod support;

use goll::platform::{Linux, Portable};
use goll::port::{Platform, Priority};
use goll::{mutex::Mutex, rwlock::RwLock};
use plugin::Plugin;
use plugin::api::{Calls, Exports, Hold, Outcome};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::{ptr, sync::mpsc, time::Duration};
use support::leak;
use support::mutex::{BRIEF, is_awaited};
use support::reads::{QUIET_SPELL, is_read_at_a_leaf};
use support::rwlock::{Subject, assert_free};
use support::watchdog::{until, watchdog};

/// One copy of the crate.
type Side<P> = &'static Calls<P>;

/// Runs `test` under a watchdog with the host's copy and the library's, in both orders.
fn both_ways<P: Platform>(pick: fn(&'static Exports) -> Side<P>, test: fn([Side<P>; 2])) {
    static ONE_AT_A_TIME: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let Some(plugin) = Plugin::open() else { return };
    // That keeps the two copies at about the same count of names.
    let _turn = ONE_AT_A_TIME.lock();
    let _watchdog = watchdog();
    let [host, library] = [&Exports::OWN, leak(plugin).exports()].map(pick);
    assert!(
        !ptr::eq((host.record)(), (library.record)()),
        "there is only one copy"
    );
    test([host, library]);
    test([library, host]);
}

/// New locks that `side` has read never, once, and until the reads are plain.
fn locks_read_by<P: Platform>(side: Side<P>) -> [&'static RwLock<(), P>; 3] {
    [0, 1, QUIET_SPELL * P::cpus()].map(|reads| {
        let lock = leak(RwLock::new(()));
        (0..reads).for_each(|_| _ = (side.hold)(Hold::Read(lock), None, &mut || {}));
        lock
    })
}

/// A thread that holds a lock until it is finished.
struct Holder {
    release: mpsc::Sender<()>,
    thread: JoinHandle<Outcome>,
}

impl Holder {
    /// Returns once the thread has taken `hold` through `side`. It then takes `next` too.
    fn start<P: Platform>(
        side: Side<P>,
        hold: Hold<'static, P>,
        mut next: Option<Hold<'static, P>>,
    ) -> Self {
        let ((enter, entered), (release, released)) = (mpsc::channel(), mpsc::channel());
        let thread = thread::spawn(move || {
            let mut inner = Outcome::Held;
            let outer = (side.hold)(hold, None, &mut || {
                _ = enter.send(());
                if let Some(next) = next.take() {
                    inner = (side.hold)(next, None, &mut || {});
                }
                _ = released.recv();
            });
            let record = (side.record)();
            assert_eq!(record.effective_priority(), record.base_priority());
            assert_eq!(inner, Outcome::Held);
            outer
        });
        entered.recv().unwrap();
        Self { release, thread }
    }

    fn finish(self) {
        drop(self.release);
        assert_eq!(self.thread.join().unwrap(), Outcome::Held);
    }
}

fn only_the_copy_that_first_read_a_lock_reads_at_leaves<P: Platform>(
    [first, second]: [Side<P>; 2],
) {
    let [_, _, lock] = locks_read_by(first);
    (0..QUIET_SPELL).for_each(|_| _ = (second.hold)(Hold::Read(lock), None, &mut || {}));
    let at_leaf = |side: Side<P>| {
        is_read_at_a_leaf(lock, |inside| {
            _ = (side.hold)(Hold::Read(lock), None, inside)
        })
    };
    assert_eq!([first, second].map(at_leaf), [true, false]);
}

fn a_writer_of_either_copy_sleeps_until_the_readers_of_both_have_left<P: Platform>(
    sides: [Side<P>; 2],
) {
    for (writing, last) in sides.into_iter().flat_map(|side| [(side, 0), (side, 1)]) {
        for lock in locks_read_by(sides[0]) {
            let mut readers = sides.map(|side| Holder::start(side, Hold::Read(lock), None));
            readers.swap(last, 1);
            let [first, last] = readers;
            first.finish();
            for time in [Duration::ZERO, BRIEF] {
                assert_eq!(
                    (writing.hold)(Hold::Write(lock), Some(time), &mut || {}),
                    Outcome::TimedOut
                );
            }
            let writer = thread::spawn(move || (writing.hold)(Hold::Write(lock), None, &mut || {}));
            until(|| Subject::is_awaited(lock) || writer.is_finished());
            assert!(!writer.is_finished());
            last.finish();
            assert_eq!(writer.join().unwrap(), Outcome::Held);
            assert_free(lock);
        }
    }
}

/// The guard comes from the host's copy, which is the lock's home.
fn either_copy_can_upgrade_a_guard<P: Platform>([side, _]: [Side<P>; 2]) {
    for upgrade in side.upgrades {
        let lock = leak(RwLock::<(), P>::new(()));
        assert!(upgrade(lock.upgradable_read()));
        // A slot that still named the lock would keep this out.
        drop(lock.read());
        assert_free(lock);
    }
}

/// Each registry names its own locks, and numbers its own threads from zero.
fn a_read_of_one_copys_lock_does_not_hold_a_lock_of_the_other<P: Platform>(sides: [Side<P>; 2]) {
    let [ours, theirs] = sides.map(|side| [(); 8].map(|()| locks_read_by(side)));
    let is_free = |side: Side<P>, lock| {
        (side.hold)(Hold::Write(lock), Some(Duration::ZERO), &mut || {}) == Outcome::Held
    };
    for (held, side) in (ours.into_iter().flatten()).flat_map(|lock| sides.map(|side| (lock, side)))
    {
        // Writes would empty the sharers, so this only looks.
        let mut any_is_held = true;
        (side.hold)(Hold::Read(held), None, &mut || {
            any_is_held = theirs.iter().flatten().any(|lock| lock.is_locked());
        });
        assert!(!any_is_held);
    }
    for lock in theirs.into_iter().flatten() {
        assert!(sides.into_iter().all(|side| is_free(side, lock)));
    }
}

/// The first threads of the two registries have the same numbers, so a number alone must not pass for a sharer.
fn a_thread_of_one_copy_is_never_taken_for_the_sole_sharer_from_the_other<P: Platform>(
    [home, other]: [Side<P>; 2],
) {
    const THREADS: usize = 16;
    let locks = [(); THREADS].map(|()| leak(RwLock::<_, P>::new(())));
    let readers = locks.map(|lock| Holder::start(home, Hold::Read(lock), None));
    let all_have_records = std::sync::Barrier::new(THREADS);
    let try_each = || {
        (other.hold)(Hold::Read(&RwLock::new(())), None, &mut || {});
        all_have_records.wait();
        for lock in locks {
            let outcome = (other.hold)(Hold::Write(lock), Some(Duration::ZERO), &mut || {});
            assert_eq!(outcome, Outcome::TimedOut);
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(try_each)));
    readers.into_iter().for_each(Holder::finish);
}

/// A stranger's slot names the lock too.
fn a_reader_of_either_copy_nests_past_a_writer_and_is_refused_a_write<P: Platform>(
    sides: [Side<P>; 2],
) {
    for side in sides {
        for lock in locks_read_by(sides[0]) {
            let (mut writer, mut outcomes) = (None, None);
            (side.hold)(Hold::Read(lock), None, &mut || {
                let refused = (side.hold)(Hold::Write(lock), None, &mut || {});
                let write = move || (sides[0].hold)(Hold::Write(lock), None, &mut || {});
                writer = Some(thread::spawn(write));
                until(|| Subject::is_awaited(lock));
                outcomes = Some([refused, (side.hold)(Hold::Read(lock), None, &mut || {})]);
            });
            assert_eq!(outcomes, Some([Outcome::Panicked, Outcome::Held]));
            assert_eq!(writer.unwrap().join().unwrap(), Outcome::Held);
            assert_free(lock);
        }
    }
}

fn no_write_overlaps_another_hold_under_contention<P: Platform>(sides: [Side<P>; 2]) {
    const WRITER: usize = 1 << 16;
    for (lock, odds) in locks_read_by(sides[0]).into_iter().zip([4, 100, 3000]) {
        let (inside, overlapped) = (AtomicUsize::new(0), AtomicBool::new(false));
        let work = |seed: usize| {
            let mut rng = fastrand::Rng::with_seed(seed as u64);
            for _ in 0..3000 + 5 * odds {
                let writes = rng.u32(..odds) == 0;
                let (hold, weight, most) = if writes {
                    (Hold::Write(lock), WRITER, 0)
                } else {
                    (Hold::Read(lock), 1, WRITER - 1)
                };
                let time = (rng.u8(..8) == 0).then(|| Duration::from_micros(rng.u64(..100)));
                let outcome = (sides[seed % 2].hold)(hold, time, &mut || {
                    overlapped.fetch_or(inside.fetch_add(weight, SeqCst) > most, SeqCst);
                    if rng.u8(..) == 0 {
                        thread::yield_now();
                    }
                    inside.fetch_sub(weight, SeqCst);
                });
                assert_ne!(outcome, Outcome::Panicked);
            }
        };
        thread::scope(|scope| (0..6).for_each(|seed| _ = scope.spawn(move || work(seed))));
        assert!(!overlapped.into_inner(), "one write in {odds}");
        assert_free(lock);
    }
}

/// A waiter for a mutex, whose owner waits to write, behind a reader that waits for another mutex.
/// Each of those four threads uses either copy. The waiter has the priority `level`.
fn wait_behind_chains<P: Platform>(sides: [Side<P>; 2], level: u8) {
    for choice in 0..16 {
        let [last, reading, writing, waiting] = [0, 1, 2, 3].map(|bit| sides[choice >> bit & 1]);
        for lock in locks_read_by(sides[0]) {
            let [near, far] = [(); 2].map(|()| leak(Mutex::<_, P>::new(())));
            let last = Holder::start(last, Hold::Lock(far), None);
            let reader = Holder::start(reading, Hold::Read(lock), Some(Hold::Lock(far)));
            until(|| is_awaited(far));
            let writer = Holder::start(writing, Hold::Lock(near), Some(Hold::Write(lock)));
            until(|| Subject::is_awaited(lock));
            let wait = |time| {
                thread::spawn(move || {
                    (waiting.rebase)(level);
                    let outcome = (waiting.hold)(Hold::Lock(near), time, &mut || {});
                    (waiting.rebase)(Priority::ORDINARY.level());
                    outcome
                })
            };
            assert_eq!(wait(Some(BRIEF)).join().unwrap(), Outcome::TimedOut);
            let waiter = wait(None);
            until(|| is_awaited(near));
            [last, reader, writer].into_iter().for_each(Holder::finish);
            assert_eq!(waiter.join().unwrap(), Outcome::Held);
            assert_free(lock);
        }
    }
}

fn a_chain_across_the_copies_times_out_and_unwinds<P: Platform>(sides: [Side<P>; 2]) {
    wait_behind_chains(sides, 0);
}

macro_rules! on_each_platform {
    ($($test:ident),*) => {$(
        #[test]
        fn $test() {
            super::both_ways::<Linux>(|exports| &exports.linux, super::$test);
            super::both_ways::<Portable>(|exports| &exports.portable, super::$test);
        }
    )*};
}

mod shared {
    use super::{Linux, Portable};

    on_each_platform!(
        only_the_copy_that_first_read_a_lock_reads_at_leaves,
        a_writer_of_either_copy_sleeps_until_the_readers_of_both_have_left,
        a_read_of_one_copys_lock_does_not_hold_a_lock_of_the_other,
        either_copy_can_upgrade_a_guard,
        a_thread_of_one_copy_is_never_taken_for_the_sole_sharer_from_the_other,
        a_reader_of_either_copy_nests_past_a_writer_and_is_refused_a_write,
        no_write_overlaps_another_hold_under_contention,
        a_chain_across_the_copies_times_out_and_unwinds
    );
}

/// A writer finds the readers of the lock's home and those of its own copy.
#[test]
fn readers_inherit_from_a_writer_whose_copy_can_find_them() {
    const LEVEL: u8 = 3;
    both_ways(
        |exports| &exports.portable,
        |[home, other]| {
            for (reading, writing) in [(home, home), (home, other), (other, other)] {
                let [_, shared, plain] = locks_read_by(home);
                for lock in [shared, plain] {
                    let (me, mut writer) = ((reading.record)(), None);
                    (reading.hold)(Hold::Read(lock), None, &mut || {
                        writer = Some(thread::spawn(move || {
                            (writing.rebase)(LEVEL);
                            (writing.hold)(Hold::Write(lock), None, &mut || {})
                        }));
                        until(|| me.effective_priority().level() == LEVEL);
                    });
                    assert_eq!(writer.unwrap().join().unwrap(), Outcome::Held);
                    assert_eq!(me.effective_priority(), Priority::ORDINARY);
                }
            }
        },
    );
}

/// Priorities on `Portable` need no permission.
#[test]
fn an_urgent_waiter_behind_a_chain_across_the_copies_times_out_and_leaves_no_boost() {
    both_ways(
        |exports| &exports.portable,
        |sides| wait_behind_chains(sides, 3),
    );
}
