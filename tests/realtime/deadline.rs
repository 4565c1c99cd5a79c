//! `SCHED_DEADLINE` threads as waiters and owners.

use crate::kernel::{DEADLINE_LEVEL, Sched};
use crate::runner::cases;
use crate::worker::{Mailbox, Worker, await_waiter, mutex, visit};
use goll::platform::linux::{PriorityError, refused_boosts};
use goll::port::Priority;

cases! {
    &[Sched::DEADLINE, Sched::fifo(99)] => [
        a_deadline_waiter_goes_first_and_lends_its_deadline,
        a_deadline_owner_is_never_changed,
    ],
}

fn a_deadline_waiter_goes_first_and_lends_its_deadline() {
    let (lock, log) = (mutex(), Mailbox::new());
    let owner = Worker::holding(Sched::BATCH.nice(2), || lock.lock());
    visit(Worker::new(Sched::fifo(99)), lock, log, "fifo");
    owner.reaches(99);
    let waiter = Worker::new(Sched::DEADLINE);
    visit(waiter, lock, log, "deadline");
    owner.reaches(DEADLINE_LEVEL);
    owner.release();
    assert_eq!(log.receive_many(), ["deadline", "fifo"]);
    owner.assert_is(Sched::BATCH.nice(2));
    waiter.assert_is(Sched::DEADLINE);

    let owner = Worker::holding(Sched::rr(10), || lock.lock());
    waiter.request(|| lock.lock());
    owner.reaches(DEADLINE_LEVEL);
    assert_eq!(refused_boosts(), 0);
}

fn a_deadline_owner_is_never_changed() {
    let lock = mutex();
    let owner = Worker::holding(Sched::DEADLINE, || lock.lock());
    let waiter = Worker::new(Sched::fifo(99)).request(|| lock.lock());
    await_waiter(lock);
    let handle = owner.handle();
    assert_eq!(
        handle.set_base_priority(Priority::new(10)),
        Err(PriorityError::Deadline)
    );
    assert_eq!(handle.base_priority(), Some(Priority::new(100)));
    owner.assert_is(Sched::DEADLINE);
    owner.release();
    waiter.release();
    owner.assert_is(Sched::DEADLINE);
    assert_eq!(refused_boosts(), 0);
}
