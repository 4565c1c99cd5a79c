//! Sandboxes that refuse the calls that inheritance needs.

use crate::filter::{refuse, refuse_futex};
use crate::kernel::{Sched, cpus, stay_on};
use crate::runner::{REAL_TIME, cases, skip};
use crate::worker::{Mailbox, Worker, await_effective, boosted, eventually, mutex, visit};
use goll::platform::linux::{can_inherit, refused_boosts};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

cases! {
    REAL_TIME => [
        without_inheriting_futexes_locks_queue_by_priority_and_count_refusals,
        without_inheriting_futexes_a_stress_ends,
        without_the_newer_call_the_older_one_boosts_and_times_out,
        a_holder_that_is_refused_the_unlock_hands_over_and_is_boosted_no_more,
        a_waiter_that_is_refused_the_cpu_clock_times_out_while_the_holder_runs,
        a_waiter_that_is_refused_the_clock_lends_if_it_has_no_deadline,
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

/// An ordinary thread and a real-time one, each on a CPU of its own.
fn on_two_cpus() -> (Worker, Worker) {
    let [first, second, ..] = cpus()[..] else {
        skip("it needs two CPUs");
    };
    let (holder, waiter) = (Worker::new(Sched::OTHER), Worker::new(Sched::fifo(30)));
    holder.run(move || stay_on(first));
    waiter.run(move || stay_on(second));
    (holder, waiter)
}

/// Never sleeps. While the kernel takes the caller for a futex's owner, that futex's waiter cannot time out.
fn spin_until(flag: &AtomicBool) {
    while !flag.load(SeqCst) {
        std::hint::spin_loop();
    }
}

fn a_holder_that_is_refused_the_unlock_hands_over_and_is_boosted_no_more() {
    static HAS_ENTERED: AtomicBool = AtomicBool::new(false);
    let (lock, (holder, waiter), locked) = (mutex(), on_two_cpus(), Mailbox::new());
    holder.run(|| refuse_futex(libc::FUTEX_UNLOCK_PI, libc::EPERM));
    let round = || {
        holder.start(move || {
            let held = lock.lock();
            locked.send(());
            // Once it is boosted, this thread stays on its CPU, so the waiter spins in the kernel.
            while holder.tid.level() != 30 {}
            drop(held);
            spin_until(&HAS_ENTERED);
            HAS_ENTERED.store(false, SeqCst);
        });
        locked.receive();
        waiter.run(|| {
            drop(lock.lock());
            HAS_ENTERED.store(true, SeqCst);
        });
        refused_boosts() > 0
    };
    // A release that falls between two of the waiter's sleeps needs no unlock.
    assert!(eventually(round));

    holder.request(|| lock.lock()).run(|| ());
    let refusals = refused_boosts();
    waiter.request(|| lock.lock());
    assert!(eventually(|| refused_boosts() > refusals));
    holder.assert_is(Sched::OTHER);
    holder.release();
    waiter.release();

    let (_, other, waiter) = boosted(Sched::OTHER, 30);
    other.release();
    waiter.release();
}

/// Refuses the caller the system call, or skips the test if the vDSO cannot do without it.
fn refuse_clock() {
    refuse(libc::SYS_clock_gettime);
    // SAFETY: zeroes are a valid `timespec`, and the pointer is valid.
    if unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut std::mem::zeroed()) } != 0 {
        skip("every reading of the clock is a system call here");
    }
}

fn a_waiter_that_is_refused_the_cpu_clock_times_out_while_the_holder_runs() {
    static HAS_TIMED_OUT: AtomicBool = AtomicBool::new(false);
    let (lock, (holder, waiter)) = (mutex(), on_two_cpus());
    holder.request(|| lock.lock()).run(|| ());
    holder.start(|| spin_until(&HAS_TIMED_OUT));
    waiter.run(|| {
        refuse_clock();
        assert!(lock.try_lock_for(Duration::from_millis(50)).is_none());
        HAS_TIMED_OUT.store(true, SeqCst);
    });
    holder.release();
    assert!(refused_boosts() > 0);
}

fn a_waiter_that_is_refused_the_clock_lends_if_it_has_no_deadline() {
    refuse_clock();
    let (_, owner, waiter) = boosted(Sched::OTHER, 30);
    owner.release();
    waiter.release();
    assert_eq!(refused_boosts(), 0);
}
