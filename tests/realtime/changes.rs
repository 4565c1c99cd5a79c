//! Base priorities that change, through the crate and from outside it.

use crate::kernel::Sched;
use crate::runner::{REAL_TIME, cases};
use crate::support::elsewhere;
use crate::worker::{Mailbox, Worker, await_effective, boosted, mutex, visit};
use goll::platform::linux::{PriorityError, ThreadHandle};
use goll::port::Priority;

cases! {
    REAL_TIME => [
        a_new_base_priority_keeps_the_kind_of_policy,
        a_boosted_thread_falls_to_its_new_base_priority,
        a_queued_thread_moves_with_its_base_priority,
        an_outside_change_is_noticed_when_the_thread_waits,
        an_outside_change_to_a_boosted_owner_outlasts_the_boost,
        an_outside_change_to_a_waiter_boosts_at_once_and_moves_it_when_asked,
    ],
    &[] => [a_bad_level_or_an_exited_thread_changes_nothing],
}

#[track_caller]
fn set(thread: ThreadHandle, level: u8) {
    assert_eq!(thread.set_base_priority(Priority::new(level)), Ok(()));
    assert_eq!(thread.base_priority(), Some(Priority::new(level)));
}

fn a_new_base_priority_keeps_the_kind_of_policy() {
    for (own, raised, ordinary) in [
        (
            Sched::BATCH.nice(4),
            Sched::fifo(40).nice(4),
            Sched::BATCH.nice(4),
        ),
        (Sched::rr(10), Sched::rr(40), Sched::OTHER),
    ] {
        let worker = Worker::new(own);
        for (level, expected) in [(40, raised), (0, ordinary), (40, raised)] {
            set(worker.handle(), level);
            worker.assert_is(expected);
        }
    }
}

fn a_boosted_thread_falls_to_its_new_base_priority() {
    let (_, owner, _) = boosted(Sched::OTHER, 30);
    for (base, effective) in [(20, 30), (40, 40), (5, 30)] {
        set(owner.handle(), base);
        owner.reaches(effective);
        assert_eq!(owner.tid.sched(), Sched::fifo(base));
    }
    owner.release();
    owner.assert_is(Sched::fifo(5));
}

/// A mutex's owner at level 5, behind which "first" has queued at 20 and then "second" at 30.
struct Line {
    owner: Worker,
    first: (Worker, ThreadHandle),
    second: ThreadHandle,
    log: &'static Mailbox<&'static str>,
}

impl Line {
    fn new() -> Self {
        let (lock, log) = (mutex(), Mailbox::new());
        let owner = Worker::holding(Sched::fifo(5), || lock.lock());
        let [first, (_, second)] = [("first", 20), ("second", 30)].map(|(name, level)| {
            let waiter = Worker::new(Sched::fifo(level));
            let handle = waiter.handle();
            visit(waiter, lock, log, name);
            await_effective(owner.handle(), level);
            (waiter, handle)
        });
        Self {
            owner,
            first,
            second,
            log,
        }
    }

    fn order(self) -> [&'static str; 2] {
        self.owner.release();
        self.log.receive_many()
    }
}

fn a_queued_thread_moves_with_its_base_priority() {
    let line = Line::new();
    set(line.first.1, 40);
    line.owner.reaches(40);
    assert_eq!(line.order(), ["first", "second"]);

    let line = Line::new();
    set(line.second, 0);
    line.owner.reaches(20);
    assert_eq!(line.order(), ["first", "second"]);
}

fn an_outside_change_to_a_waiter_boosts_at_once_and_moves_it_when_asked() {
    let line = Line::new();
    line.first.0.tid.set(Sched::fifo(40));
    line.owner.reaches(40);
    assert_eq!(line.order(), ["second", "first"]);

    let line = Line::new();
    line.first.0.tid.set(Sched::fifo(40));
    assert_eq!(line.first.1.base_priority(), Some(Priority::new(40)));
    line.owner.reaches(40);
    assert_eq!(line.order(), ["first", "second"]);
}

fn an_outside_change_is_noticed_when_the_thread_waits() {
    let (lock, waiter) = (mutex(), Worker::new(Sched::OTHER));
    waiter.run(|| drop(lock.lock()));
    for level in [30, 20] {
        let owner = Worker::holding(Sched::fifo(10), || lock.lock());
        waiter.tid.set(Sched::rr(level));
        waiter.request(|| lock.lock());
        owner.reaches(level);
        owner.release();
        waiter.release();
    }
}

fn an_outside_change_to_a_boosted_owner_outlasts_the_boost() {
    for changed in [Sched::rr(15), Sched::fifo(30)] {
        let (_, owner, _) = boosted(Sched::OTHER, 30);
        owner.tid.set(changed);
        owner.reaches(30);
        owner.release();
        owner.assert_is(changed);
    }
}

fn a_bad_level_or_an_exited_thread_changes_nothing() {
    let gone = elsewhere(ThreadHandle::current);
    // It may have been given the record of the thread that exited.
    let worker = Worker::new(Sched::BATCH.nice(19));
    let result = worker.handle().set_base_priority(Priority::new(100));
    assert_eq!(result, Err(PriorityError::OutOfRange));
    assert_eq!(
        gone.set_base_priority(Priority::new(10)),
        Err(PriorityError::Exited)
    );
    assert_eq!(
        (gone.base_priority(), gone.effective_priority()),
        (None, None)
    );
    worker.assert_is(Sched::BATCH.nice(19));
}
