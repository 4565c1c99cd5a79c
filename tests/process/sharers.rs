//! Which threads a call looks at. The records of all the others are hidden, so a look at one faults.
//!
//! Each test is the first in its process to read a lock, so it knows the number of each thread.

use crate::child;
use crate::paged::{GROUPS, NUMBERS, Paged, Records, play_new, use_up_numbers};
use crate::support::actor::{Phase, start};
use crate::support::link::{finish_in_order, levels, shared_links, time_out};
use crate::support::reads::{BARRIERS, State, barriers_to_write, has_leaves};
use crate::support::rwlock::{
    DEFAULT, Mode, Staged, StagedLock, Subject, assert_free, become_sharer, use_uncontended,
};
use crate::support::{elsewhere, leak, panic_message};
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard};
use goll::rwlock::RawRwLock;
use std::os::unix::process::ExitStatusExt;

pub(crate) const ALL: crate::Tests = named![
    a_write_looks_only_at_the_groups_of_the_sharers,
    a_write_that_cannot_see_a_sharer_faults,
    threads_that_have_gone_idle_drop_out_at_the_next_write,
    threads_that_have_exited_drop_out_at_the_next_write,
    a_sole_sharer_writes_without_a_trial,
    a_sole_sharer_is_kept_out_by_its_own_read_in_any_slot,
    a_reader_leaves_a_long_roster_without_a_walk,
    threads_on_both_sides_of_the_last_number_exclude_each_other,
    threads_without_a_number_keep_every_guarantee,
];

type Lock = RwLock<RawRwLock<Paged>, u32>;

const THREADS: usize = 4 * GROUPS;
const HIGH: u8 = 3;

/// A free lock that each of `sharers` has read, in that order.
fn read_by(records: Records, sharers: impl IntoIterator<Item = usize>) -> &'static Lock {
    let lock = leak(Lock::new(0));
    for index in sharers {
        records.play(index);
        become_sharer(lock);
    }
    lock
}

fn a_write_looks_only_at_the_groups_of_the_sharers() {
    let records = Records::new(THREADS);
    for first in 0..THREADS {
        for sharers in [vec![first], vec![first, (7 * first + 1) % THREADS]] {
            records.show();
            let lock = read_by(records, sharers.iter().copied());
            let held = lock.read();
            records.show_only(|index| sharers.iter().any(|own| own % GROUPS == index % GROUPS));
            // This writer has to queue and search, and the next gets in by a trial.
            let writer = start(0, || {
                play_new(HIGH);
                *lock.write() += 1;
            });
            assert_eq!(writer.settle(), Phase::Asleep);
            drop(held);
            writer.finish();
            for &index in &sharers {
                records.play(index);
                become_sharer(lock);
            }
            play_new(0);
            assert_eq!(barriers_to_write(lock), 0);
        }
    }
}

/// Without this, the other tests would pass if hiding had no effect.
fn a_write_that_cannot_see_a_sharer_faults() {
    let records = Records::new(THREADS);
    let lock = read_by(records, [1, 2]);
    play_new(0);
    for hidden in [1, 2] {
        let status = child::run(|| {
            child::silence_panics();
            records.show_only(|index| index != hidden);
            drop(lock.write());
        });
        assert_eq!(status.signal(), Some(libc::SIGSEGV), "{hidden}: {status}");
    }
}

fn threads_that_have_gone_idle_drop_out_at_the_next_write() {
    let records = Records::new(THREADS);
    let lock = read_by(records, 0..THREADS);
    records.play(0);
    drop(lock.write());
    records.show_only(|index| index == 0);
    for _ in 0..100 {
        become_sharer(lock);
        *lock.write() += 1;
    }
    records.hide();
    play_new(0);
    assert_eq!(barriers_to_write(lock), 0);
}

fn threads_that_have_exited_drop_out_at_the_next_write() {
    let lock = leak(goll::RwLock::new(0));
    become_sharer(lock);
    // Every group has some of these, so a look at any other thread passes one.
    let idle = Records::new(THREADS);
    let all_have_read = std::sync::Barrier::new(GROUPS);
    std::thread::scope(|scope| {
        for _ in 0..GROUPS {
            scope.spawn(|| (become_sharer(lock), all_have_read.wait()));
        }
    });
    drop(lock.write());
    idle.hide();
    for _ in 0..100 {
        become_sharer(lock);
        *lock.write() += 1;
    }
}

/// A trial would walk the list of the sharer's group, and so meet a hidden record.
fn a_sole_sharer_writes_without_a_trial() {
    let records = Records::new(THREADS);
    for me in 0..GROUPS {
        let (lock, other) = (read_by(records, [me]), read_by(records, [me]));
        records.show_only(|index| index == me);
        use_uncontended(lock);
        // The same once the thread has needed a second slot, which the inlined path does not look at.
        let held = other.read();
        use_uncontended(lock);
        drop(held);
        drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()));
        records.show();
    }
    assert_eq!(BARRIERS.get(), 0);
}

fn a_sole_sharer_is_kept_out_by_its_own_read_in_any_slot() {
    for earlier in 0..12 {
        let others = Vec::from_iter((0..earlier).map(|_| StagedLock::new(0)));
        let in_earlier_slots = Vec::from_iter(others.iter().map(StagedLock::read));
        let lock = StagedLock::new(0);
        let held = lock.read();
        drop(in_earlier_slots);
        assert!(lock.is_locked() && lock.try_write().is_none(), "{earlier}");
        drop(held);
        assert_free(&lock);
    }
}

fn a_reader_leaves_a_long_roster_without_a_walk() {
    // The roster is in the order of the search: by group, and then by age. So these are neighbours.
    const READERS: usize = 8 * GROUPS;
    const LEAVER: usize = 4 * GROUPS + GROUPS / 2;
    let records = Records::new(READERS);
    for level in [0, HIGH] {
        let lock = leak(Lock::new(0));
        let read = |index| {
            records.play(index);
            Some(lock.read())
        };
        let mut held = Vec::from_iter((0..READERS).map(read));
        let writer = start(0, move || {
            play_new(level);
            *lock.write() += 1;
        });
        let boosted = |index| records.get(index).effective_priority().level();
        assert!((0..READERS).all(|index| boosted(index) == level));
        // The step also asks whether the first on the roster is still there.
        let first = GROUPS - 1;
        records
            .show_only(|index| [LEAVER - GROUPS, LEAVER, LEAVER + GROUPS, first].contains(&index));
        records.play(LEAVER);
        held[LEAVER] = None;
        records.show();
        assert_eq!(boosted(LEAVER), 0);
        for (index, guard) in held
            .into_iter()
            .enumerate()
            .filter(|(_, guard)| guard.is_some())
        {
            assert_eq!((boosted(index), writer.settle()), (level, Phase::Asleep));
            records.play(index);
            drop(guard);
        }
        writer.finish();
    }
}

fn threads_on_both_sides_of_the_last_number_exclude_each_other() {
    // If numbers wrapped, the early threads would be mistaken for the late ones.
    const EACH: usize = 4;
    let early = Records::new(EACH);
    use_up_numbers(NUMBERS - 2 * EACH);
    let late = Records::new(3 * EACH);
    let threads = (0..EACH).map(|index| (early, index));
    let threads = Vec::from_iter(threads.chain((0..3 * EACH).map(|index| (late, index))));
    let play = |(records, index): (Records, usize)| records.play(index);
    for &first in &threads {
        for &reader in &threads {
            let lock = Lock::new(0);
            play(first);
            become_sharer(&lock);
            play(reader);
            assert!(has_leaves(&lock));
            let held = lock.read();
            for &writer in &threads {
                play(writer);
                assert!(lock.is_locked() && lock.try_write().is_none());
            }
            play(reader);
            drop(held);
            play(first);
            assert!(lock.try_write().is_some());
        }
    }
}

fn threads_without_a_number_keep_every_guarantee() {
    use_up_numbers(NUMBERS);
    for state in State::ALL {
        let lock = state.lock::<Staged<DEFAULT, 4>>();
        assert_eq!(has_leaves(lock), state != State::Strangers, "{state:?}");
        let held = lock.read();
        assert!(panic_message(|| lock.write()).contains("deadlock"));
        let writer = Mode::Write.visit(lock, 0);
        assert!(Subject::is_awaited(lock));
        drop((lock.read(), held));
        finish_in_order([writer]);
        use_uncontended(lock);
        elsewhere(|| assert_free(lock));
    }
    for link in shared_links() {
        let readers = [0; 3].map(|level| link.holder(level));
        let writer = link.timed_waiter(HIGH);
        assert_eq!(
            levels(readers.each_ref().map(|reader| &**reader)),
            [HIGH; 3]
        );
        time_out(writer);
        finish_in_order(readers);
        assert!(link.try_take().is_some());
    }
}
