//! Locks that do not know their readers: under `Inherit::Exclusive`, or on a port without records.

use crate::deadlock::assert_deadlock;
use crate::support::actor::{Actor, Phase, pause, start};
use crate::support::link::{finish_in_order, levels};
use crate::support::reads::{QUIET_SPELL, has_leaves, read_times};
use crate::support::rwlock::{
    EXCLUSIVE, Mode, Staged, Subject, assert_free, use_uncontended, warm_lock,
};
use crate::support::scripted::Scripted;
use crate::support::{mutex::AGES, watched};
use goll::{port::Platform, rwlock::RawRwLock};

const LOW: u8 = 1;
const HIGH: u8 = 3;

type Exclusive = Staged<EXCLUSIVE, 4>;

/// A port with a barrier, which gives all its threads one index and no record.
struct Recordless;

// SAFETY: it is `Scripted` without the records.
unsafe impl Platform for Recordless {
    type Instant = <Scripted as Platform>::Instant;
    type Parker = <Scripted as Platform>::Parker;
    type Metalock = <Scripted as Platform>::Metalock;

    const BARRIER: Option<fn()> = Scripted::BARRIER;

    fn thread_index() -> Option<usize> {
        Some(0)
    }

    fn yield_now() {
        Scripted::yield_now();
    }
}

fn exclude_without_boosting<R: Subject>() {
    let lock = warm_lock::<R>();
    read_times(lock, QUIET_SPELL);
    assert!(!has_leaves(lock));
    let readers = [Mode::Read, Mode::Read, Mode::Upgradable].map(|mode| mode.visit(lock, LOW));
    let writer = Mode::Write.visit(lock, HIGH);
    for reader in readers {
        assert_eq!((reader.level(), writer.settle()), (LOW, Phase::Asleep));
        assert!(!reader.record().holds_locks());
        reader.finish();
    }
    finish_in_order([writer]);
    use_uncontended(lock);
    assert_free(lock);
}

fn nest_behind_a_timed_writer<R: Subject>() {
    let lock = warm_lock::<R>();
    let reader = start(0, || {
        let _outer = lock.read();
        pause();
        drop(lock.read());
    });
    let writer = Mode::Write.visit_for(lock, AGES);
    assert_eq!(reader.resume(), Phase::Asleep);
    writer.advance(AGES);
    assert!(!writer.finish());
    finish_in_order([reader]);
    assert_free(lock);
}

watched! {
    fn readers_exclude_a_writer_and_do_not_inherit() {
        exclude_without_boosting::<Exclusive>();
        exclude_without_boosting::<RawRwLock<Recordless>>();
    }

    fn a_nested_read_waits_behind_a_writer() {
        nest_behind_a_timed_writer::<Exclusive>();
        nest_behind_a_timed_writer::<RawRwLock<Recordless>>();
    }

    fn under_inherit_exclusive_a_writer_still_inherits_and_is_told_of_a_deadlock() {
        let lock = warm_lock::<Exclusive>();
        let held = lock.write();
        let waiter = Mode::Read.visit(lock, HIGH);
        for mode in Mode::ALL {
            assert_deadlock(|| mode.lock(lock));
        }
        assert_eq!(levels([Actor::current(), &waiter]), [HIGH; 2]);
        drop(held);
        assert_eq!(Actor::current().level(), 0);
        finish_in_order([waiter]);
    }
}
