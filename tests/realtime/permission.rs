//! Processes that may not raise a priority.

use crate::child;
use crate::kernel::{DEADLINE_LEVEL, Sched, Tid, drop_permission, limit};
use crate::runner::{CAPABILITY, REAL_TIME, become_unprivileged, cases, skip};
use crate::worker::{Mailbox, Worker, await_effective, boosted, mutex, visit};
use goll::platform::linux::{PriorityError, ThreadHandle, can_boost, refused_boosts};
use goll::port::Priority;

cases! {
    REAL_TIME => [
        can_boost_says_yes_and_leaves_the_caller_as_it_was,
        waiters_above_the_limit_queue_by_priority_and_boost,
        in_a_user_namespace_a_boost_leaves_the_program_free_to_set_its_policy,
    ],
    &[Sched::DEADLINE] => [a_deadline_waiter_boosts_without_privilege],
    CAPABILITY => [a_boost_ends_even_if_permission_was_lost_during_it],
    &[] => [a_refused_base_priority_is_reported_each_time_and_still_orders_queues],
}

fn can_boost_says_yes_and_leaves_the_caller_as_it_was() {
    for own in [Sched::BATCH.nice(3), Sched::rr(10), Sched::fifo(50)] {
        let worker = Worker::new(own);
        assert!(worker.run(|| can_boost(Priority::new(30))));
        worker.assert_is(own);
    }
}

fn waiters_above_the_limit_queue_by_priority_and_boost() {
    let (lock, log) = (mutex(), Mailbox::new());
    let owner = Worker::holding(Sched::OTHER, || lock.lock());
    let waiters = [("low", 10), ("medium", 20), ("high", 30)]
        .map(|(name, level)| (Worker::new(Sched::fifo(level)), name, level));
    become_unprivileged();
    assert!(!can_boost(Priority::new(1)));
    for (waiter, name, level) in waiters {
        assert!(!waiter.run(move || can_boost(Priority::new(level))));
        visit(waiter, lock, log, name);
        owner.reaches(level);
    }
    owner.release();
    owner.assert_is(Sched::OTHER);
    assert_eq!(log.receive_many(), ["high", "medium", "low"]);
    assert_eq!(refused_boosts(), 0);
}

fn a_deadline_waiter_boosts_without_privilege() {
    let lock = mutex();
    let owner = Worker::holding(Sched::OTHER, || lock.lock());
    let waiter = Worker::new(Sched::DEADLINE);
    become_unprivileged();
    waiter.request(|| lock.lock());
    owner.reaches(DEADLINE_LEVEL);
    owner.release();
    owner.assert_is(Sched::OTHER);
}

/// In a user namespace a process has capabilities that the scheduler does not honour, and cannot clear
/// `SCHED_RESET_ON_FORK` once that is set.
fn in_a_user_namespace_a_boost_leaves_the_program_free_to_set_its_policy() {
    const NO_NAMESPACE: i32 = 77;
    // A process that has threads cannot enter one, so this starts anew with a level to hand down.
    Tid::current().set(Sched::fifo(30));
    let status = child::run(|| {
        limit(libc::RLIMIT_RTPRIO as _, 0);
        // SAFETY: it takes flags.
        if unsafe { libc::unshare(libc::CLONE_NEWUSER) } != 0 {
            std::process::exit(NO_NAMESPACE);
        }
        let lock = mutex();
        let owner = Worker::holding(Sched::OTHER, || lock.lock());
        assert!(!owner.run(|| can_boost(Priority::new(30))));
        Worker::new(Sched::fifo(30)).request(|| lock.lock());
        owner.reaches(30);
        owner.release();
        owner.assert_is(Sched::OTHER);
        owner.run(|| Tid::current().set(Sched::BATCH));
    });
    if status.code() == Some(NO_NAMESPACE) {
        skip("user namespaces are not allowed here");
    }
    assert!(status.success(), "{status}");
}

fn a_refused_base_priority_is_reported_each_time_and_still_orders_queues() {
    drop_permission();
    let (lock, log, own) = (mutex(), Mailbox::new(), Tid::current().sched());
    let held = lock.lock();
    for (name, level) in [("low", 98), ("high", 99)] {
        let waiter = Worker::new(own);
        for _ in 0..2 {
            let result = waiter.handle().set_base_priority(Priority::new(level));
            assert_eq!(result, Err(PriorityError::Refused { errno: libc::EPERM }));
        }
        waiter.assert_is(own);
        visit(waiter, lock, log, name);
        await_effective(ThreadHandle::current(), level);
    }
    drop(held);
    assert_eq!(log.receive_many(), ["high", "low"]);
}

fn a_boost_ends_even_if_permission_was_lost_during_it() {
    let (_, owner, waiter) = boosted(Sched::BATCH.nice(-3), 30);
    owner.run(drop_permission);
    owner.release();
    owner.assert_is(Sched::BATCH.nice(-3));
    waiter.release();
    assert_eq!(refused_boosts(), 0);
}
