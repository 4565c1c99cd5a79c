//! How long a thread stays out of the queue, in simulated time.

use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::reads::State;
use crate::support::rwlock::{Mode, Staged, Subject, strict, warm_lock};
use crate::support::scripted::{YIELD_TIME, rebase_unseen};
use crate::support::watchdog::watchdog;
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard};
use goll::policy::{Order, Policy};
use std::{collections::VecDeque, time::Duration};

const SHORT: Duration = Duration::from_micros(500);
const LONG: Duration = Duration::from_millis(2);

type Strict = Staged<{ strict(Order::Solaris) }, 0>;
type Hasty = Staged<{ Policy::DEFAULT.patience(SHORT).bits() }, 0>;
type Patient = Staged<{ Policy::DEFAULT.patience(LONG).bits() }, 0>;

const fn hasty(order: Order) -> u32 {
    Policy::DEFAULT.order(order).patience(SHORT).bits()
}

/// Starts a writer that pauses at its first yield, if it makes one.
fn start_writer<R: Subject>(lock: &'static RwLock<R, u32>, level: u8) -> Started {
    start(level, || {
        Actor::current().pause_at(Event::Yield);
        *lock.write() += 1;
    })
}

/// Lets `waiter` retry until it queues or its clock reaches `end`. At each of its yields the lock goes
/// to a new holder if `changes_hands`. Returns the last holder.
fn keep_waiting<R: Subject>(
    lock: &'static RwLock<R, u32>,
    mut holder: Started,
    waiter: &Actor,
    changes_hands: bool,
    end: Duration,
) -> Started {
    while waiter.settle() == Phase::Paused && waiter.now().0 < end {
        if changes_hands {
            holder.finish();
            holder = Mode::Write.visit(lock, 0);
        }
        waiter.pause_at(Event::Yield);
        waiter.resume();
    }
    holder
}

/// How long a writer of priority `level` waits before it queues.
fn time_to_queue<R: Subject>(level: u8, changes_hands: bool) -> Duration {
    let lock = warm_lock::<R>();
    let (holder, waiter) = (Mode::Write.visit(lock, 0), start_writer(lock, level));
    let holder = keep_waiting(lock, holder, &waiter, changes_hands, 10 * LONG);
    assert!(R::is_awaited(lock), "it never queues");
    let waited = waiter.now().0;
    holder.finish();
    waiter.finish();
    waited
}

/// How often a thread that wants `wanted` yields before it queues, behind threads that came `earlier`
/// and make no progress.
fn yields_behind<R: Subject>(earlier: &[Mode], wanted: Mode) -> usize {
    let lock = warm_lock::<R>();
    let mut threads: Vec<_> = earlier.iter().map(|mode| mode.visit(lock, 0)).collect();
    threads.push(wanted.visit(lock, 0));
    let yields = threads.last().unwrap().count(Event::Yield);
    while let Some(inside) = threads.iter().position(|one| one.settle() == Phase::Paused) {
        threads.remove(inside).finish();
    }
    assert!(threads.is_empty());
    yields
}

#[test]
fn an_ordinary_thread_queues_when_its_patience_is_spent() {
    let _watchdog = watchdog();
    assert!(time_to_queue::<Hasty>(0, true).abs_diff(SHORT) <= 2 * YIELD_TIME);
    assert!(time_to_queue::<Patient>(0, true).abs_diff(LONG) <= 2 * YIELD_TIME);
}

#[test]
fn patience_ends_early_when_the_lock_is_not_changing_hands() {
    let _watchdog = watchdog();
    assert!(time_to_queue::<Patient>(0, false) < LONG / 2);
}

#[test]
fn zero_patience_and_real_time_threads_queue_at_once() {
    let _watchdog = watchdog();
    assert_eq!(time_to_queue::<Strict>(0, true), Duration::ZERO);
    assert_eq!(time_to_queue::<Patient>(1, true), Duration::ZERO);
}

#[test]
fn a_short_wait_never_reaches_the_queue() {
    let _watchdog = watchdog();
    let lock = warm_lock::<Patient>();
    let holder = Mode::Write.visit(lock, 0);
    let waiter = start_writer(lock, 0);
    assert!(!Patient::is_awaited(lock));
    holder.finish();
    assert_eq!(waiter.resume(), Phase::Done);
    assert_eq!(waiter.count(Event::Park), 0);
    assert_eq!(*lock.read(), 1);
}

#[test]
fn a_deadline_cuts_patience_short() {
    let _watchdog = watchdog();
    let lock = warm_lock::<Patient>();
    let _held = lock.write();
    let waiter = start(0, || {
        assert!(lock.try_write_for(3 * YIELD_TIME).is_none());
        pause();
    });
    assert_eq!(waiter.now().0, 3 * YIELD_TIME);
    waiter.finish();
}

#[test]
fn a_moving_backlog_stretches_patience_to_a_limit() {
    const BRIEF: Duration = Duration::from_micros(50);
    type Brief = Staged<{ Policy::DEFAULT.patience(BRIEF).bits() }, 0>;
    let _watchdog = watchdog();
    for (queued, expected) in [(3, BRIEF), (4, 32 * BRIEF)] {
        let lock = warm_lock::<Brief>();
        let mut line: VecDeque<_> = (0..=queued).map(|_| Mode::Write.visit(lock, 1)).collect();
        let waiter = start_writer(lock, 0);
        while waiter.settle() == Phase::Paused {
            line.pop_front().unwrap().finish();
            line[0].settle();
            line.push_back(Mode::Write.visit(lock, 1));
            waiter.pause_at(Event::Yield);
            waiter.resume();
        }
        assert!(waiter.now().0.abs_diff(expected) <= 2 * YIELD_TIME);
        line.into_iter().for_each(Started::finish);
        waiter.finish();
    }
}

#[test]
fn a_stalled_lock_gets_the_same_few_tries_whoever_holds_it() {
    use Mode::{Read, Upgradable, Write};
    let _watchdog = watchdog();
    let stalled = yields_behind::<Hasty>(&[Write], Write);
    assert!((1..10).contains(&stalled));
    assert_eq!(yields_behind::<Hasty>(&[Upgradable], Upgradable), stalled);
    assert_eq!(yields_behind::<Hasty>(&[Read], Write), stalled);
}

#[test]
fn a_reader_is_patient_unless_the_order_lets_it_pass_the_writer() {
    use Mode::{Read, Write};
    let _watchdog = watchdog();
    assert_eq!(
        yields_behind::<Staged<{ hasty(Order::ReadersFirst) }, 0>>(&[Read, Write], Read),
        0
    );
    assert_ne!(
        yields_behind::<Staged<{ hasty(Order::ReadersFirst) }, 0>>(&[Write], Read),
        0
    );
    assert_ne!(
        yields_behind::<Staged<{ hasty(Order::Priority) }, 0>>(&[Read, Write], Read),
        0
    );
}

#[test]
fn an_upgrade_queues_at_once() {
    let _watchdog = watchdog();
    let lock = warm_lock::<Hasty>();
    let reader = Mode::Read.visit(lock, 0);
    let upgrader = start(0, || {
        drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()))
    });
    assert_eq!(
        (upgrader.settle(), upgrader.count(Event::Yield)),
        (Phase::Asleep, 0)
    );
    reader.finish();
    upgrader.finish();
}

#[test]
fn a_thread_is_patient_behind_leaves_too() {
    let _watchdog = watchdog();
    for (wanted, has_rival) in [(Mode::Write, false), (Mode::Upgradable, true)] {
        let lock = State::Plain.lock::<Staged<{ hasty(Order::Solaris) }, 2>>();
        let held = (lock.read(), has_rival.then(|| lock.upgradable_read()));
        let waiter = start(0, move || drop(wanted.lock(lock)));
        assert!(waiter.count(Event::Yield) > 0);
        drop(held);
        waiter.finish();
    }
}

#[test]
fn a_thread_that_the_scheduler_has_made_real_time_queues_without_yielding() {
    let _watchdog = watchdog();
    let lock = warm_lock::<Patient>();
    let holder = Mode::Write.visit(lock, 0);
    let waiter = start(0, || {
        rebase_unseen(2);
        *lock.write() += 1;
    });
    assert_eq!((waiter.count(Event::Yield), holder.level()), (0, 2));
    holder.finish();
    waiter.finish();
}
