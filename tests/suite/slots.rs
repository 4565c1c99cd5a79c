//! A thread that reads many locks at once.

use crate::deadlock::assert_deadlock;
use crate::support::actor::{Actor, Phase, pause, start};
use crate::support::link::{Link, finish_in_order, time_out};
use crate::support::reads::{NAMED_LOCKS, State, read_until_plain};
use crate::support::rwlock::{Mode, StagedLock, assert_free};
use crate::support::{elsewhere, watched};

const HIGH: u8 = 3;

/// `count` locks all in one state, for each state, and then as many in every state in turn.
fn sets_of(count: usize) -> impl Iterator<Item = Vec<&'static StagedLock>> {
    let alike = State::ALL.map(|state| [state; State::ALL.len()]);
    let sets = alike.into_iter().chain([State::ALL]);
    sets.map(move |states| {
        states
            .into_iter()
            .cycle()
            .take(count)
            .map(State::lock)
            .collect()
    })
}

/// Checks that the caller is known as a reader of `lock`, in each way that shows.
#[track_caller]
fn assert_named(lock: &'static StagedLock) {
    assert_deadlock(|| lock.write());
    let writer = Link::Read(lock, Mode::Read).timed_waiter(HIGH);
    assert_eq!(Actor::current().level(), HIGH);
    drop(lock.read());
    time_out(writer);
    assert_eq!(Actor::current().level(), 0);
}

watched! {
    fn a_thread_is_known_as_the_reader_of_eight_locks_with_any_number_of_guards() {
        for guards in [1, 3] {
            for locks in sets_of(NAMED_LOCKS) {
                let each = locks.iter().cycle().take(guards * NAMED_LOCKS);
                let held: Vec<_> = each.map(|lock| lock.read()).collect();
                locks.iter().copied().for_each(assert_named);
                drop(held);
                assert!(!Actor::current().record().holds_locks());
            }
        }
    }

    fn a_thread_is_known_as_the_reader_of_eight_locks_that_it_holds_in_both_ways() {
        use Mode::{Read, Upgradable};
        for modes in [[Read, Upgradable, Read], [Upgradable, Read, Upgradable]] {
            for locks in sets_of(NAMED_LOCKS) {
                let hold = |mode: Mode| locks.iter().map(move |lock| mode.lock(lock));
                let mut held: Vec<_> = hold(modes[0]).collect();
                for mode in &modes[1..] {
                    // The older guards end once the newer have been taken.
                    held = hold(*mode).collect();
                    locks.iter().copied().for_each(assert_named);
                }
                drop(held);
                assert!(!Actor::current().record().holds_locks());
            }
        }
    }

    fn a_thread_is_known_as_the_reader_of_eight_locks_that_turn_plain_meanwhile() {
        let locks = [(); NAMED_LOCKS].map(|()| State::New.lock());
        let held = locks.map(|lock: &StagedLock| {
            let fenced = (lock.read(), lock.read());
            elsewhere(|| read_until_plain(lock));
            (fenced, lock.read())
        });
        locks.into_iter().for_each(assert_named);
        drop(held);
        assert!(!Actor::current().record().holds_locks());
    }

    fn a_read_that_has_ended_makes_room_for_another_in_any_order() {
        for locks in sets_of(4 * NAMED_LOCKS) {
            let mut rng = fastrand::Rng::with_seed(1);
            let mut held = Vec::new();
            for lock in locks {
                if held.len() == NAMED_LOCKS {
                    drop(held.swap_remove(rng.usize(..NAMED_LOCKS)));
                }
                held.push((lock.read(), lock.read()));
                assert_named(lock);
            }
        }
    }

    fn the_reader_of_eight_locks_falls_to_what_the_rest_lend() {
        for locks in sets_of(NAMED_LOCKS) {
            let mut held: Vec<_> = locks.iter().map(|lock| lock.read()).collect();
            let writers = (locks.iter().zip(1..)).map(|(lock, level)| Mode::Write.visit(lock, level));
            let writers: Vec<_> = writers.collect();
            for writer in writers.into_iter().rev() {
                assert_eq!(usize::from(Actor::current().level()), held.len());
                held.pop();
                finish_in_order([writer]);
            }
            assert_eq!(Actor::current().level(), 0);
        }
    }

    fn reads_beyond_those_that_are_known_still_exclude_and_hand_over() {
        for locks in sets_of(3 * NAMED_LOCKS) {
            let theirs = locks.clone();
            let reader = start(0, move || {
                let held: Vec<_> = theirs.iter().map(|lock| lock.read()).collect();
                for guard in held.into_iter().rev() {
                    pause();
                    drop(guard);
                }
            });
            for lock in locks.into_iter().rev() {
                assert!(lock.is_locked() && lock.try_write().is_none());
                let writer = Mode::Write.visit(lock, HIGH);
                assert_eq!(writer.settle(), Phase::Asleep);
                reader.resume();
                finish_in_order([writer]);
                assert_free(lock);
            }
            finish_in_order([reader]);
        }
    }
}
