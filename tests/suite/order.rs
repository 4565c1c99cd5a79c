//! Who enters next under each order.

use crate::support::actor::{Phase, pause, start};
use crate::support::rwlock::{Mode, Staged, Subject, assert_free, strict, warm_lock};
use crate::support::watchdog::watchdog;
use goll::lock_api::RwLockUpgradableReadGuard;
use goll::policy::Order;
use std::time::Duration;

/// Threads in order of arrival, and the groups that hold the lock in turn under `Solaris`,
/// `Priority`, `Fifo`, `ReadersFirst` and `WritersFirst`.
///
/// `R2b` reads at priority 2, and the letter tells it from its like. `U` is an upgradable reader.
#[rustfmt::skip]
const TABLE: &[(&str, [&str; 5])] = &[
    ("W0 R0a W0b R0c", [
        "W0 | R0a R0c | W0b",
        "W0 | W0b | R0a R0c",
        "W0 | R0a | W0b | R0c",
        "W0 | R0a R0c | W0b",
        "W0 | W0b | R0a R0c",
    ]),
    ("R0 W0a R0b W0c R0d", [
        "R0 | W0a | R0b R0d | W0c",
        "R0 | W0a | W0c | R0b R0d",
        "R0 | W0a | R0b | W0c | R0d",
        "R0 R0b R0d | W0a | W0c",
        "R0 | W0a | W0c | R0b R0d",
    ]),
    ("W0 R1 W2 R3 R2 W1", [
        "W0 | R3 R2 | W2 | R1 | W1",
        "W0 | R3 | W2 | R2 | W1 | R1",
        "W0 | R1 | W2 | R3 R2 | W1",
        "W0 | R1 R3 R2 | W2 | W1",
        "W0 | W2 | W1 | R1 R3 R2",
    ]),
    ("R0 W1 R3 W2 R2 R1", [
        "R0 | W2 | R3 R2 R1 | W1",
        "R0 R3 | W2 | R2 | W1 | R1",
        "R0 | W1 | R3 | W2 | R2 R1",
        "R0 R3 R2 R1 | W2 | W1",
        "R0 | W2 | W1 | R3 R2 R1",
    ]),
    ("W0 W1a W3 R2 W1b W255", [
        "W0 | W255 | W3 | R2 | W1a | W1b",
        "W0 | W255 | W3 | R2 | W1a | W1b",
        "W0 | W1a | W3 | R2 | W1b | W255",
        "W0 | R2 | W255 | W3 | W1a | W1b",
        "W0 | W255 | W3 | W1a | W1b | R2",
    ]),
    ("U0 U1 R0 U2 W1", [
        "U0 R0 | W1 | U2 | U1",
        "U0 R0 | U2 | W1 | U1",
        "U0 R0 | U1 | U2 | W1",
        "U0 R0 | U2 | U1 | W1",
        "U0 R0 | W1 | U2 | U1",
    ]),
];

/// Lets `arrivals` come one by one, and then releases each group that is inside.
fn groups<R: Subject>(arrivals: &str) -> String {
    let lock = warm_lock::<R>();
    let arrive = |name: &str| {
        let mode = match &name[..1] {
            "R" => Mode::Read,
            "U" => Mode::Upgradable,
            _ => Mode::Write,
        };
        mode.visit(
            lock,
            name.trim_matches(char::is_alphabetic).parse().unwrap(),
        )
    };
    let mut threads: Vec<_> = (arrivals.split(' ').map(|name| (name, arrive(name)))).collect();
    let mut groups = Vec::new();
    while !threads.is_empty() {
        let inside = threads.extract_if(.., |(_, thread)| thread.settle() == Phase::Paused);
        let (names, inside): (Vec<_>, Vec<_>) = inside.unzip();
        assert!(!inside.is_empty(), "nobody enters after {groups:?}");
        // The first to arrive leaves last, so that a group hands over as one.
        inside.into_iter().rev().for_each(|thread| thread.finish());
        groups.push(names.join(" "));
    }
    assert_free(lock);
    groups.join(" | ")
}

/// `$test` under each order, in the order of the table's columns.
macro_rules! under_each_order {
    ($test:ident, $leaves:literal) => {
        [
            $test::<Staged<{ strict(Order::Solaris) }, $leaves>>,
            $test::<Staged<{ strict(Order::Priority) }, $leaves>>,
            $test::<Staged<{ strict(Order::Fifo) }, $leaves>>,
            $test::<Staged<{ strict(Order::ReadersFirst) }, $leaves>>,
            $test::<Staged<{ strict(Order::WritersFirst) }, $leaves>>,
        ]
    };
}

#[test]
fn waiters_enter_as_the_table_says() {
    let _watchdog = watchdog();
    for (arrivals, expected) in TABLE {
        let seen = under_each_order!(groups, 2).map(|groups| groups(arrivals));
        assert_eq!(seen, *expected, "{arrivals}");
    }
}

/// Whether a reader can read again by `try_read` while a writer waits. A timed read always can.
fn reads_nest<R: Subject>() -> bool {
    const TIME: Duration = Duration::from_secs(1);
    let lock = warm_lock::<R>();
    let reader = start(0, || {
        let _outer = lock.read();
        pause();
        [lock.try_read().is_some(), lock.try_read_for(TIME).is_some()]
    });
    let writer = Mode::Write.visit(lock, 0);
    reader.resume();
    reader.advance(TIME);
    let [tried, waited] = reader.finish();
    writer.finish();
    assert!(waited, "a timed read waited for the writer");
    tried
}

#[test]
fn only_readers_first_lets_a_nested_try_read_pass_a_writer() {
    let _watchdog = watchdog();
    let nests = under_each_order!(reads_nest, 2).map(|test| test());
    assert_eq!(nests, [false, false, false, true, false]);
}

/// Whether an urgent `try_read` gets in while an upgrade waits for one reader.
fn try_read_passes_upgrade<R: Subject>() -> bool {
    let lock = warm_lock::<R>();
    let reader = Mode::Read.visit(lock, 0);
    let upgrader = start(0, || {
        drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()));
    });
    assert_eq!(upgrader.settle(), Phase::Asleep);
    let passed = start(9, || lock.try_read().is_some()).finish();
    reader.finish();
    upgrader.finish();
    passed
}

#[test]
fn no_order_lets_try_read_delay_a_waiting_upgrade() {
    let _watchdog = watchdog();
    let passes = under_each_order!(try_read_passes_upgrade, 2).map(|test| test());
    assert_eq!(passes, [false; 5]);
}

#[test]
fn a_wait_behind_the_upgradable_reader_holds_up_readers_only_if_it_is_a_write() {
    let _watchdog = watchdog();
    for (mode, passes) in [(Mode::Upgradable, true), (Mode::Write, false)] {
        let lock = warm_lock::<Staged<{ strict(Order::Solaris) }, 2>>();
        let (holder, waiter) = (Mode::Upgradable.visit(lock, 0), mode.visit(lock, 0));
        assert_eq!(lock.try_read().is_some(), passes, "{mode:?}");
        holder.finish();
        waiter.finish();
    }
}
