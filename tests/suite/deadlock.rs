//! A blocking call that would close a cycle panics, and leaves everything as it was.

use crate::support::actor::{Phase, Started, pause, start};
use crate::support::link::{KINDS, Link, finish_in_order, levels, pairs, shared_links, time_out};
use crate::support::mutex::AGES;
use crate::support::reads::State;
use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, INHERIT_NONE, Mode, Staged, Subject, assert_free, warm_lock,
};
use crate::support::{panic_message, watched};
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard};

#[track_caller]
pub(crate) fn assert_deadlock<T>(call: impl FnOnce() -> T) {
    assert!(panic_message(call).contains("deadlock"));
}

/// Starts an actor that holds `own` and pauses. Resumed, it is refused `wanted` and pauses again.
pub(crate) fn closer(own: Link, wanted: Link, level: u8) -> Started {
    start(level, move || {
        let _held = own.hold();
        pause();
        assert!(wanted.try_take().is_none());
        assert_deadlock(|| wanted.take());
        pause();
    })
}

/// A link that is held for reading, in each state and under `Inherit::All`.
fn read_links() -> impl Iterator<Item = Link> {
    shared_links().chain([Link::Limited(warm_lock(), Mode::Read)])
}

/// Makes each call that would wait for the caller's own read, on a lock that `new` makes for it.
fn wait_for_own_read<R: Subject>(new: impl Fn() -> &'static RwLock<R, u32>) {
    let refused = [
        (Mode::Read, Mode::Write),
        (Mode::Upgradable, Mode::Write),
        (Mode::Upgradable, Mode::Upgradable),
    ];
    for (held, wanted) in refused {
        let lock = new();
        let guard = held.lock(lock);
        assert_deadlock(|| wanted.lock(lock));
        assert!(lock.try_read().is_some() && lock.try_write().is_none());
        drop(guard);
        assert_free(lock);
    }
    let lock = new();
    let read = lock.read();
    let upgradable = RwLockUpgradableReadGuard::try_upgrade(lock.upgradable_read()).unwrap_err();
    assert_deadlock(|| RwLockUpgradableReadGuard::upgrade(upgradable));
    assert!(
        lock.try_upgradable_read().is_some(),
        "the upgrade kept its guard"
    );
    drop(read);
    assert_free(lock);
}

fn cycle_through_an_upgrade<R: Subject>(new: impl Fn() -> &'static RwLock<R, u32>) {
    for upgrade_is_last in [true, false] {
        let (lock, mutex) = (new(), Link::mutex());
        let attempt = |is_last, call: Box<dyn FnOnce()>| {
            pause();
            if is_last {
                assert_deadlock(call)
            } else {
                call()
            }
        };
        let upgrader = start(2, move || {
            let (_held, upgradable) = (mutex.hold(), lock.upgradable_read());
            let upgrade = || drop(RwLockUpgradableReadGuard::upgrade(upgradable));
            attempt(upgrade_is_last, Box::new(upgrade));
        });
        let reader = start(1, move || {
            let _held = lock.read();
            attempt(!upgrade_is_last, Box::new(move || drop(mutex.take())));
        });
        let [last, first] = if upgrade_is_last {
            [upgrader, reader]
        } else {
            [reader, upgrader]
        };
        assert_eq!(first.resume(), Phase::Asleep);
        finish_in_order([last, first]);
        assert_free(lock);
    }
}

watched! {
    fn a_relock_panics_and_keeps_the_queue_and_the_boost() {
        let not_reentrant = |link: &Link| !matches!(link, Link::Reentrant(_));
        for link in KINDS.map(|kind| kind()).into_iter().filter(not_reentrant) {
            let holder = closer(link, link, 0);
            let [low, first, second] = [1, 2, 2].map(|level| link.waiter(level));
            assert_eq!((holder.resume(), holder.level()), (Phase::Paused, 2));
            finish_in_order([holder, first, second, low]);
        }
    }

    fn a_cycle_of_two_locks_of_any_kinds_is_refused_without_a_trace() {
        for (own, wanted) in pairs() {
            for (level, others_level) in [(3, 1), (1, 3), (0, 0)] {
                let refused = closer(own, wanted, level);
                let other = wanted.holder_behind(own, others_level);
                let before = levels([&refused, &other]);
                assert_eq!(refused.resume(), Phase::Paused);
                assert_eq!(levels([&refused, &other]), before);
                assert!(own.is_awaited() && !wanted.is_awaited());
                finish_in_order([refused, other]);
            }
        }
    }

    fn a_refusal_undoes_its_boost_round_a_cycle_of_every_kind() {
        let links = KINDS.map(|kind| kind());
        let refused = closer(links[0], links[links.len() - 1], 3);
        let rival = links[0].waiter(2);
        let ring: Vec<_> = links.windows(2).map(|pair| pair[1].holder_behind(pair[0], 1)).collect();
        assert_eq!(refused.resume(), Phase::Paused);
        assert!(ring.iter().all(|member| member.level() == 1));
        finish_in_order([refused, rival].into_iter().chain(ring));
    }

    fn a_timed_call_that_closes_a_cycle_fails_at_its_deadline() {
        for (own, wanted) in pairs() {
            let timed = start(3, move || {
                let _held = own.hold();
                pause();
                wanted.take_for(AGES).is_some()
            });
            let other = wanted.holder_behind(own, 1);
            assert_eq!((timed.resume(), other.level()), (Phase::Asleep, 3));
            time_out(timed);
            assert_eq!(other.level(), 1);
            finish_in_order([other]);
        }
    }

    fn a_cycle_through_a_timed_wait_is_not_a_deadlock() {
        for (own, wanted) in pairs() {
            let blocking = start(1, move || {
                let _held = own.hold();
                pause();
                drop(wanted.take());
            });
            let timed = start(2, move || {
                let _held = wanted.hold();
                own.take_for(AGES).is_some()
            });
            assert_eq!(blocking.resume(), Phase::Asleep);
            // A walk that enters the cycle from outside ends too.
            let outsider = own.timed_waiter(3);
            assert_eq!(levels([&blocking, &timed]), [3; 2]);
            time_out(outsider);
            time_out(timed);
            finish_in_order([blocking]);
        }
    }

    fn a_cycle_through_one_of_several_readers_is_refused() {
        for read in read_links() {
            let own = Link::mutex();
            let refused = closer(own, read, 3);
            let (bystander, other) = (read.holder(1), read.holder_behind(own, 1));
            assert_eq!(refused.resume(), Phase::Paused);
            assert_eq!(levels([&bystander, &other]), [1; 2]);
            read.holder(0).finish();
            finish_in_order([refused, other, bystander]);
        }
    }

    fn a_call_that_would_wait_for_the_callers_own_read_panics() {
        for state in State::ALL {
            wait_for_own_read(|| state.lock::<Staged<DEFAULT, 4>>());
            wait_for_own_read(|| state.lock::<Staged<INHERIT_NONE, 4>>());
        }
        wait_for_own_read(warm_lock::<Staged<DEFAULT, 0>>);
        wait_for_own_read(warm_lock::<Staged<INHERIT_ALL, 4>>);
        wait_for_own_read(warm_lock::<goll::RawRwLock>);
    }

    fn a_cycle_through_a_reader_that_waits_behind_a_writer_is_refused() {
        for state in State::ALL {
            let (lock, mutex) = (state.lock(), Link::mutex());
            let refused = closer(Link::Read(lock, Mode::Read), mutex, 0);
            let writer = Mode::Write.visit(lock, 0);
            let late = mutex.holder_behind(Link::Written(lock, Mode::Read), 0);
            assert_eq!(refused.resume(), Phase::Paused);
            finish_in_order([refused, writer, late]);
            assert_free(lock);
        }
    }

    fn a_cycle_through_an_upgrade_is_refused_whichever_wait_comes_last() {
        for state in State::ALL {
            cycle_through_an_upgrade(|| state.lock::<Staged<DEFAULT, 4>>());
        }
        cycle_through_an_upgrade(warm_lock::<Staged<INHERIT_ALL, 4>>);
    }

    fn two_paths_to_one_thread_are_not_a_cycle() {
        for read in read_links() {
            let shared = Link::mutex();
            let last = shared.holder(0);
            let [left, right] = [0; 2].map(|level| read.holder_behind(shared, level));
            let writer = read.waiter(3);
            assert_eq!((writer.settle(), last.level()), (Phase::Asleep, 3));
            finish_in_order([last, left, right, writer]);
        }
    }
}
