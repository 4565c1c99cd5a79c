//! Sandboxes that refuse priority-inheriting futexes.

use crate::filter::refuse_futex;
use crate::kernel::Sched;
use crate::runner::{REAL_TIME, cases};
use crate::worker::{Mailbox, Worker, await_effective, boosted, eventually, mutex, visit};
use goll::platform::linux::{can_inherit, refused_boosts};
use std::time::Duration;

cases! {
    REAL_TIME => [
        without_inheriting_futexes_locks_queue_by_priority_and_count_refusals,
        without_inheriting_futexes_a_stress_ends,
        without_the_newer_call_the_older_one_boosts_and_times_out,
    ],
}

fn refuse_inheritance(errno: libc::c_int) {
    for operation in [
        libc::FUTEX_LOCK_PI,
        libc::FUTEX_LOCK_PI2,
        libc::FUTEX_UNLOCK_PI,
    ] {
        refuse_futex(operation, errno);
    }
}

fn without_inheriting_futexes_locks_queue_by_priority_and_count_refusals() {
    assert!(can_inherit());
    refuse_inheritance(libc::EPERM);
    assert!(!can_inherit());
    assert_eq!(refused_boosts(), 0);
    let (lock, log) = (mutex(), Mailbox::new());
    let owner = Worker::holding(Sched::OTHER, || lock.lock());
    for (name, level) in [("low", 10), ("medium", 20), ("high", 30)] {
        visit(Worker::new(Sched::fifo(level)), lock, log, name);
        await_effective(owner.handle(), level);
    }
    assert!(eventually(|| refused_boosts() >= 3));
    owner.assert_is(Sched::OTHER);
    let timed = Worker::new(Sched::fifo(40));
    assert!(timed.run(|| lock.try_lock_for(Duration::from_millis(5)).is_none()));
    owner.release();
    assert_eq!(log.receive_many(), ["high", "medium", "low"]);
}

fn without_inheriting_futexes_a_stress_ends() {
    refuse_inheritance(libc::ENOSYS);
    crate::stress::run();
    assert!(!can_inherit());
}

fn without_the_newer_call_the_older_one_boosts_and_times_out() {
    refuse_futex(libc::FUTEX_LOCK_PI2, libc::ENOSYS);
    assert!(can_inherit());
    let (lock, owner, waiter) = boosted(Sched::OTHER, 30);
    let timed = Worker::new(Sched::fifo(40));
    assert!(timed.run(|| lock.try_lock_for(Duration::from_millis(5)).is_none()));
    owner.release();
    waiter.release();
    assert_eq!(refused_boosts(), 0);
}
