//! A forgotten read guard holds its own lock wherever that goes, and no other.

use crate::support::actor::{Actor, Phase, pause, start, start_with};
use crate::support::link::{Link, finish_in_order, time_out};
use crate::support::mutex::AGES;
use crate::support::reads::{
    NAMED_LOCKS, SAMPLE_SPELL, State, barriers_to_write, read_times, read_until_plain,
};
use crate::support::rwlock::{DEFAULT, Mode, Staged, StagedLock, assert_free, become_sharer};
use crate::support::{elsewhere, leak, watched};
use std::{mem, sync::mpsc, thread, time::Duration};

const HIGH: u8 = 3;

/// Room for one lock after another.
struct Place(*mut StagedLock);

impl Place {
    fn new(state: State) -> Self {
        Self(Box::into_raw(Box::new(state.make())))
    }

    fn lock(&self) -> &'static StagedLock {
        // SAFETY: it is never freed, and callers of `renew` have finished with it.
        unsafe { &*self.0 }
    }

    /// Moves the lock out, and puts one in `state` in its place.
    ///
    /// # Safety
    ///
    /// No earlier result of [`lock`](Self::lock) is used again.
    unsafe fn renew(&self, state: State) -> StagedLock {
        let new = elsewhere(|| state.make());
        // SAFETY: the caller's promise.
        unsafe { self.0.replace(new) }
    }
}

/// Each kind of read to forget, with each state of its lock and each state of the next lock there.
fn cases() -> impl Iterator<Item = (Mode, State, State)> {
    let states = State::ALL
        .into_iter()
        .flat_map(|old| State::ALL.map(|new| (old, new)));
    states.flat_map(|(old, new)| [Mode::Read, Mode::Upgradable].map(|kind| (kind, old, new)))
}

/// Runs `check` on a new thread that has forgotten a read of each kind, in each state. It is given the
/// lock, which has been moved, and a new one in each state at the old address.
fn after_forgetting(check: fn(StagedLock, &'static StagedLock)) {
    for (kind, old, new) in cases() {
        let case = thread::Builder::new().name(format!("{kind:?}, {old:?} then {new:?}"));
        // As an actor it shares the turn of the test, and does not wait for other tests at each case.
        let thread = start_with(case, 0, move || {
            let place = Place::new(old);
            mem::forget(kind.lock(place.lock()));
            // SAFETY: the only user was the guard.
            check(unsafe { place.renew(new) }, place.lock());
        });
        thread.join();
    }
}

watched! {
    fn the_moved_lock_stays_held() {
        after_forgetting(|moved, _| {
            let moved = leak(moved);
            read_times(moved, SAMPLE_SPELL);
            assert!(moved.is_locked() && moved.try_write().is_none());
            let writer = Mode::Write.visit_for(moved, AGES);
            assert_eq!(writer.settle(), Phase::Asleep);
            writer.advance(AGES);
            assert!(!writer.finish());
            assert!(moved.try_read().is_some() && moved.try_write().is_none());
        });
    }

    fn the_moved_lock_stays_held_once_its_reads_are_plain() {
        for state in [State::New, State::Sharers, State::Fenced] {
            let lock: StagedLock = state.make();
            elsewhere(|| mem::forget(lock.read()));
            let moved = leak(lock);
            read_until_plain(moved);
            assert!(moved.is_locked() && moved.try_write_for(Duration::ZERO).is_none());
        }
    }

    fn waiters_for_the_moved_lock_still_boost_the_forgetter() {
        after_forgetting(|moved, _| {
            let writer = Link::Read(leak(moved), Mode::Read).timed_waiter(HIGH);
            assert_eq!(Actor::current().level(), HIGH);
            time_out(writer);
            assert_eq!(Actor::current().level(), 0);
        });
    }

    fn no_later_lock_that_the_forgetter_names_is_held() {
        // More than one block of names.
        const LOCKS: usize = 1000;
        mem::forget(StagedLock::default().read());
        for _ in 0..LOCKS {
            assert_eq!(barriers_to_write::<Staged<DEFAULT, 4>, _>(&State::OneSharer.make()), 0);
        }
    }

    fn a_new_lock_at_its_address_is_free() {
        after_forgetting(|_, new| {
            elsewhere(|| assert_free(new));
            assert_free(new);
            // A write that has sharers to look at, the forgetter among them.
            become_sharer(new);
            elsewhere(|| become_sharer(new));
            assert_free(new);
        });
    }

    fn waiters_for_a_new_lock_at_its_address_do_not_boost_the_forgetter() {
        after_forgetting(|_, new| {
            let (reader, writer) = (Mode::Read.visit(new, 0), Mode::Write.visit(new, HIGH));
            assert_eq!((reader.level(), Actor::current().level()), (HIGH, 0));
            finish_in_order([reader, writer]);
        });
    }

    fn the_forgetter_waits_its_turn_for_a_new_lock_at_its_address_without_a_deadlock() {
        for wanted in Mode::ALL {
            for (kind, old, new) in cases() {
                let (sender, receiver) = mpsc::channel();
                let forgetter = start(0, move || {
                    let place = Place::new(old);
                    mem::forget(kind.lock(place.lock()));
                    // SAFETY: the only user was the guard.
                    unsafe { place.renew(new) };
                    sender.send(place.lock()).unwrap();
                    pause();
                    drop(wanted.lock(place.lock()));
                });
                let lock = receiver.recv().unwrap();
                let [reader, writer] = [Mode::Read, Mode::Write].map(|mode| mode.visit(lock, 0));
                assert_eq!(forgetter.resume(), Phase::Asleep, "{:?}", (kind, wanted, old, new));
                finish_in_order([reader, writer]);
                forgetter.finish();
                assert_free(lock);
            }
        }
    }

    fn the_forgetter_inherits_while_it_really_reads_a_new_lock_at_its_address() {
        after_forgetting(|_, new| {
            let held = new.read();
            let writer = Mode::Write.visit(new, HIGH);
            assert_eq!(Actor::current().level(), HIGH);
            drop(held);
            assert_eq!(Actor::current().level(), 0);
            finish_in_order([writer]);
        });
    }

    fn a_forgotten_read_outlives_its_thread() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            elsewhere(|| mem::forget(lock.read()));
            Mode::Read.visit(lock, 0).finish();
            assert!(lock.is_locked() && lock.try_write().is_none());
            assert!(lock.try_read().is_some());
        }
    }

    fn a_thread_that_has_forgotten_more_reads_than_it_has_slots_still_reads() {
        for state in State::ALL {
            elsewhere(|| {
                let place = Place::new(state);
                for _ in 0..3 * NAMED_LOCKS {
                    let held = place.lock().read();
                    let writer = Mode::Write.visit(place.lock(), 0);
                    assert_eq!(writer.settle(), Phase::Asleep);
                    drop(held);
                    finish_in_order([writer]);
                    mem::forget(place.lock().read());
                    // SAFETY: the writer has exited.
                    let moved = unsafe { place.renew(state) };
                    assert!(moved.try_write().is_none());
                }
            });
        }
    }
}
