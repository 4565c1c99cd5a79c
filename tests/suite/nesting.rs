//! A thread that reads a lock already does not wait behind a writer that waits for it.

use crate::support::actor::{Actor, Event, Phase, pause, start};
use crate::support::link::finish_in_order;
use crate::support::mutex::AGES;
use crate::support::reads::State;
use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, Mode, Staged, StagedLock, Subject, assert_free, strict, warm_lock,
};
use crate::support::watched;
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};
use goll::policy::Order;
use std::collections::VecDeque;

const HIGH: u8 = 3;

/// Nests each pair of reads that share, blocking and timed, and ends them in either order.
fn nest_behind_a_writer<R: Subject>(new: impl Fn() -> &'static RwLock<R, u32>) {
    use Mode::{Read, Upgradable};
    for (outer, inner) in [(Read, Read), (Read, Upgradable), (Upgradable, Read)] {
        for (is_timed, kept) in [(false, 0), (false, 1), (true, 0), (true, 1)] {
            let lock = new();
            let reader = start(0, move || {
                let outer = outer.lock(lock);
                pause();
                assert!(inner.try_lock(lock).is_none(), "a try passed the writer");
                let inner = if is_timed {
                    inner.lock_for(lock, AGES).unwrap()
                } else {
                    inner.lock(lock)
                };
                let _kept = Vec::from([outer, inner]).swap_remove(kept);
                pause();
                drop(lock.read());
            });
            let writer = Mode::Write.visit(lock, HIGH);
            let case = (outer, inner, is_timed, kept);
            assert_eq!(reader.resume(), Phase::Paused, "{case:?}");
            assert_eq!(
                (reader.level(), writer.settle()),
                (HIGH, Phase::Asleep),
                "{case:?}"
            );
            finish_in_order([reader, writer]);
            assert_free(lock);
        }
    }
}

watched! {
    fn a_nested_read_passes_a_waiting_writer_and_inherits_whichever_guard_lasts() {
        for state in State::ALL {
            nest_behind_a_writer(|| state.lock::<Staged<DEFAULT, 4>>());
        }
        nest_behind_a_writer(warm_lock::<Staged<DEFAULT, 0>>);
        nest_behind_a_writer(warm_lock::<Staged<INHERIT_ALL, 4>>);
    }

    fn a_nested_read_passes_a_writer_under_the_orders_that_stop_other_readers() {
        nest_behind_a_writer(warm_lock::<Staged<{ strict(Order::Fifo) }, 4>>);
        nest_behind_a_writer(warm_lock::<Staged<{ strict(Order::WritersFirst) }, 4>>);
    }

    fn reads_nest_to_a_great_depth_and_the_last_guard_still_inherits() {
        for state in State::ALL {
            // Each guard of a stranger is counted, and a 32-bit root counts 4,092.
            let depth = if state == State::Strangers && usize::BITS < 64 { 2000 } else { 3000 };
            for (before, outer_lasts) in [(1, true), (1, false), (depth, true), (depth, false)] {
                let lock: &StagedLock = state.lock();
                let reader = start(0, move || {
                    let mut guards: VecDeque<_> = (0..before).map(|_| lock.read()).collect();
                    pause();
                    guards.extend((0..depth).map(|_| lock.read()));
                    let last = if outer_lasts { guards.pop_front() } else { guards.pop_back() };
                    drop(guards);
                    pause();
                    drop((lock.read(), last));
                });
                let writer = Mode::Write.visit(lock, 0);
                let case = (state, before, outer_lasts);
                assert_eq!(reader.resume(), Phase::Paused, "{case:?}");
                writer.rebase(HIGH);
                assert_eq!((reader.level(), writer.settle()), (HIGH, Phase::Asleep), "{case:?}");
                finish_in_order([reader, writer]);
                assert_free(lock);
            }
        }
    }

    fn a_thread_that_always_takes_the_next_read_before_it_ends_the_last_is_never_stopped() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let (mut held, wakes) = (lock.read(), Actor::current().count(Event::Unpark));
            let writer = Mode::Write.visit(lock, HIGH);
            for _ in 0..1000 {
                held = lock.read();
            }
            assert_eq!(Actor::current().count(Event::Unpark), wakes, "it woke itself");
            assert_eq!(writer.settle(), Phase::Asleep);
            drop(held);
            finish_in_order([writer]);
        }
    }

    fn a_nested_read_passes_a_waiting_upgrade() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let outer = lock.read();
            let upgrader = start(0, || *RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()) = 1);
            let inner = lock.read();
            drop(outer);
            assert_eq!((*inner, upgrader.settle()), (0, Phase::Asleep));
            drop(inner);
            finish_in_order([upgrader]);
        }
    }

    fn a_read_nests_in_one_that_was_downgraded_from_a_write() {
        let lock: &StagedLock = warm_lock();
        let write = lock.write();
        let writer = Mode::Write.visit(lock, 0);
        let held = (RwLockWriteGuard::downgrade(write), lock.read());
        assert_eq!(writer.settle(), Phase::Asleep);
        drop(held);
        finish_in_order([writer]);
    }

    fn a_nested_read_lets_no_other_reader_past_the_writer() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let outer = lock.read();
            let [writer, other] = [Mode::Write, Mode::Read].map(|mode| mode.visit(lock, 0));
            drop((lock.read(), lock.upgradable_read()));
            assert_eq!(other.settle(), Phase::Asleep);
            drop(outer);
            finish_in_order([writer, other]);
        }
    }
}
