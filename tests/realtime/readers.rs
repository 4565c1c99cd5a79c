//! Real-time waiters behind readers, whom they boost one at a time.

use crate::kernel::Sched;
use crate::runner::{REAL_TIME, cases};
use crate::support::{leak, rwlock::INHERIT_ALL};
use crate::worker::{Worker, await_waiter, eventually, mutex, rwlock};
use goll::{RwLockUpgradableReadGuard, platform::Linux};
use std::time::Duration;

cases! {
    REAL_TIME => [
        a_writer_boosts_each_reader_while_all_are_stuck,
        inherit_all_boosts_each_reader,
        a_boost_passes_through_a_reader_to_the_owner_that_it_waits_for,
        a_boost_passes_through_a_waiting_upgrade_to_the_reader_that_it_waits_for,
        a_reader_enters_when_the_timed_writer_ahead_of_it_gives_up,
    ],
}

fn check_each_is_boosted<A: 'static, B: 'static>(
    read: impl FnOnce() -> A + Copy + Send + 'static,
    write: impl FnOnce() -> B + Send + 'static,
) {
    let own = [Sched::OTHER.nice(4), Sched::fifo(10), Sched::fifo(20)];
    let readers = own.map(|own| Worker::holding(own, read));
    let writer = Worker::new(Sched::fifo(30)).request(write);
    readers.iter().for_each(|reader| reader.reaches(30));
    for (reader, own) in readers.into_iter().zip(own) {
        reader.reaches(30);
        reader.release();
        reader.assert_is(own);
    }
    writer.release();
}

fn a_writer_boosts_each_reader_while_all_are_stuck() {
    let lock = rwlock();
    check_each_is_boosted(|| lock.read(), || lock.write());
    // Now at the leaves.
    (0..20_000).for_each(|_| drop(lock.read()));
    check_each_is_boosted(|| lock.read(), || lock.write());
}

fn inherit_all_boosts_each_reader() {
    let lock = leak(goll::rwlock::RwLock::<(), Linux, INHERIT_ALL, 4>::new(()));
    check_each_is_boosted(|| lock.read(), || lock.write());
}

fn a_boost_passes_through_a_reader_to_the_owner_that_it_waits_for() {
    let (inner, outer) = (mutex(), rwlock());
    let owner = Worker::holding(Sched::OTHER, || inner.lock());
    let reader = Worker::holding(Sched::OTHER, || outer.read()).request(|| inner.lock());
    await_waiter(inner);
    let writer = Worker::new(Sched::fifo(30)).request(|| outer.write());
    for holder in [owner, reader] {
        holder.reaches(30);
        holder.release();
        holder.assert_is(Sched::OTHER);
    }
    writer.release();
}

fn a_boost_passes_through_a_waiting_upgrade_to_the_reader_that_it_waits_for() {
    let lock = rwlock();
    let reader = Worker::holding(Sched::OTHER, || lock.read());
    let upgrader = Worker::new(Sched::OTHER)
        .request(|| RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()));
    // SAFETY: nothing is unlocked through it.
    assert!(eventually(|| unsafe { lock.raw() }.has_waiters()));
    upgrader.falls_asleep();
    let rival = Worker::new(Sched::fifo(30)).request(|| lock.upgradable_read());
    for holder in [reader, upgrader] {
        holder.reaches(30);
        holder.release();
        holder.assert_is(Sched::OTHER);
    }
    rival.release();
}

fn a_reader_enters_when_the_timed_writer_ahead_of_it_gives_up() {
    let lock = rwlock();
    let holder = Worker::holding(Sched::OTHER, || lock.read());
    let [writer, reader] = [30, 20].map(|level| Worker::new(Sched::fifo(level)));
    // The reader may come too late, so the writer's waits grow until it does not.
    for doublings in 0.. {
        let wait = Duration::from_millis(10 << doublings);
        let attempt = writer.start(move || lock.try_write_for(wait).is_some());
        assert!(eventually(
            || lock.try_read().is_none() || !attempt.is_empty()
        ));
        let was_kept_out = reader.run(|| {
            let was_kept_out = lock.try_read().is_none();
            drop(lock.read());
            was_kept_out
        });
        assert!(!attempt.receive());
        holder.assert_is(Sched::OTHER);
        if was_kept_out {
            break;
        }
    }
}
