//! How many barriers real-time threads pay, and how a program rules them out.

use crate::filter::{count_barriers, refuse};
use crate::kernel::{Sched, Tid, cpus};
use crate::runner::{REAL_TIME, cases, skip};
use crate::worker::{Worker, boosted, rwlock};
use goll::platform::{Linux, linux::forbid_barriers};
use goll::port::Platform;

cases! {
    REAL_TIME => [
        a_real_time_writer_pays_one_barrier_for_each_warm_lock_and_none_later,
        waits_behind_a_reader_of_a_warm_lock_pay_only_until_the_lock_is_written,
        a_barrier_that_a_boosted_thread_pays_turns_them_off,
    ],
    &[Sched::DEADLINE] => [a_deadline_writer_survives_the_loss_of_membarrier],
    &[] => [
        an_ordinary_writer_leaves_barriers_on,
        after_forbid_barriers_nobody_calls_membarrier,
    ],
}

type Lock = &'static goll::RwLock<()>;

/// Reads `lock` for long enough that it relies on the barrier if it may, even after a few barriers.
fn warm(lock: Lock) -> Lock {
    (0..20_000 * cpus().len()).for_each(|_| drop(lock.read()));
    lock
}

fn require_barriers() {
    if !Linux::barrier_works() {
        skip("membarrier does not work here");
    }
}

fn an_ordinary_writer_leaves_barriers_on() {
    require_barriers();
    let (barriers, lock) = (count_barriers(), rwlock());
    for paid in 1..=2 {
        drop(warm(lock).write());
        assert_eq!(barriers(), paid);
    }
}

fn a_real_time_writer_pays_one_barrier_for_each_warm_lock_and_none_later() {
    require_barriers();
    let barriers = count_barriers();
    let (writer, locks) = (
        Worker::new(Sched::fifo(30)),
        [warm(rwlock()), warm(rwlock())],
    );
    writer.run(move || drop(locks[0].write()));
    assert_eq!(barriers(), 1);
    assert!(writer.run(move || locks[1].try_write().is_some()));
    assert_eq!(barriers(), 2);
    for lock in [locks[0], locks[1], rwlock()] {
        let reader = Worker::holding(Sched::OTHER, || warm(lock).read());
        writer.request(|| lock.write());
        reader.reaches(30);
        reader.release();
        writer.release();
    }
    assert_eq!(barriers(), 2);
}

fn waits_behind_a_reader_of_a_warm_lock_pay_only_until_the_lock_is_written() {
    require_barriers();
    let (barriers, lock) = (count_barriers(), rwlock());
    let reader = Worker::holding(Sched::OTHER, || warm(lock).read());
    let writer = Worker::new(Sched::fifo(30));
    assert!(writer.run(|| lock.try_write().is_none()));
    assert_eq!(barriers(), 0);
    let wait_behind = |reader: Worker| {
        writer.request(|| lock.write());
        reader.reaches(30);
        reader.release();
        writer.release();
    };
    // One barrier ends plain arrivals, and one makes sure that the reader sees the waiter as it leaves.
    wait_behind(reader);
    let paid = barriers();
    assert!((1..=2).contains(&paid), "{paid}");
    wait_behind(Worker::holding(Sched::OTHER, || warm(lock).read()));
    assert_eq!(barriers(), paid);
}

fn a_barrier_that_a_boosted_thread_pays_turns_them_off() {
    require_barriers();
    let (lock, (_, owner, _)) = (warm(rwlock()), boosted(Sched::OTHER, 30));
    owner.run(|| drop(lock.write()));
    assert!(!Linux::barrier_works());
}

fn after_forbid_barriers_nobody_calls_membarrier() {
    require_barriers();
    forbid_barriers();
    let (barriers, lock) = (count_barriers(), rwlock());
    drop(warm(lock).write());
    assert!(warm(lock).try_write().is_some());
    let reader = Worker::holding(Tid::current().sched(), || warm(lock).read());
    assert!(
        lock.try_write_for(std::time::Duration::from_millis(5))
            .is_none()
    );
    reader.release();
    drop(goll::RwLockUpgradableReadGuard::upgrade(
        warm(lock).upgradable_read(),
    ));
    assert_eq!(barriers(), 0);
}

fn a_deadline_writer_survives_the_loss_of_membarrier() {
    require_barriers();
    let lock = warm(rwlock());
    refuse(libc::SYS_membarrier);
    let writer = Worker::new(Sched::DEADLINE);
    writer.run(|| drop(lock.write()));
    assert!(!Linux::barrier_works());
    writer.assert_is(Sched::DEADLINE);
}
