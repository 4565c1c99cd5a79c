//! Owners rise to their waiters' level, and come back exactly.

use crate::kernel::{Sched, drop_permission, stay_on_this_cpu};
use crate::runner::{CAPABILITY, REAL_TIME, cases};
use crate::support::leak;
use crate::worker::{Mailbox, Worker, await_effective, await_waiter, boosted, eventually, mutex, rwlock};
use goll::platform::linux::{PriorityError, ThreadHandle, refused_boosts};
use goll::port::Priority;
use std::time::Duration;

cases! {
    REAL_TIME => [
        default_locks_boost_under_fifo_and_round_robin,
        an_owner_is_never_lowered_to_its_waiter,
        an_owner_keeps_the_boost_of_the_lock_that_it_still_holds,
        a_boost_passes_down_a_chain_of_mixed_locks,
        a_boost_leaves_timer_slack_alone,
        a_boost_passes_through_ordinary_threads_that_were_asleep_already,
        a_boost_passes_through_a_sleeper_that_is_not_first_in_its_queue,
        those_who_still_wait_boost_the_thread_that_is_handed_the_lock,
        notified_waiters_boost_the_owner_of_their_mutex,
        an_owner_that_waits_on_a_condition_variable_gives_up_its_boost,
        an_initialiser_is_boosted_by_a_second_caller,
        an_initialiser_is_boosted_by_a_waiter_that_came_first,
    ],
    CAPABILITY => [
        an_ordinary_owner_comes_back_exactly_on_release,
        an_ordinary_owner_comes_back_exactly_when_the_waiter_times_out,
    ],
    &[Sched::OTHER.nice(1)] => [ordinary_threads_never_alter_each_other],
}

const ORDINARY: [Sched; 5] = [
    Sched::OTHER.nice(7),
    Sched::OTHER.nice(-5),
    Sched::OTHER.nice(1).reset_on_fork(),
    Sched::BATCH.nice(3),
    Sched::IDLE.nice(11),
];

/// Checks a boost and its end, for each pairing of real-time policies.
fn check_boost<A: 'static, B: 'static>(
    hold: impl FnOnce() -> A + Copy + Send + 'static,
    want: impl FnOnce() -> B + Copy + Send + 'static,
) {
    for own in [Sched::fifo, Sched::rr] {
        for theirs in [Sched::fifo, Sched::rr] {
            let owner = Worker::holding(own(10), hold);
            let waiter = Worker::new(theirs(30)).request(want);
            owner.reaches(30);
            assert_eq!(owner.tid.sched(), own(10));
            owner.release();
            owner.assert_is(own(10));
            waiter.release();
            waiter.assert_is(theirs(30));
        }
    }
}

fn default_locks_boost_under_fifo_and_round_robin() {
    let (mutex, rwlock) = (mutex(), rwlock());
    check_boost(|| mutex.lock(), || mutex.lock());
    check_boost(|| rwlock.write(), || rwlock.write());
    check_boost(|| rwlock.write(), || rwlock.read());
    check_boost(|| rwlock.read(), || rwlock.write());
    check_boost(|| rwlock.upgradable_read(), || rwlock.upgradable_read());
    assert_eq!(refused_boosts(), 0);
}

/// Checks that a waiter under `theirs` leaves the owner alone, and is left alone.
fn check_no_boost(own: Sched, theirs: Sched) {
    let lock = mutex();
    let owner = Worker::holding(own, || lock.lock());
    let waiter = Worker::new(theirs).request(|| lock.lock());
    await_waiter(lock);
    owner.assert_is(own);
    owner.release();
    waiter.release();
    owner.assert_is(own);
    waiter.assert_is(theirs);
}

fn an_owner_is_never_lowered_to_its_waiter() {
    check_no_boost(Sched::rr(30), Sched::fifo(10));
}

fn ordinary_threads_never_alter_each_other() {
    let nice = [
        Sched::OTHER.nice(1),
        Sched::BATCH.nice(5),
        Sched::IDLE.nice(9),
    ];
    for own in nice {
        nice.into_iter()
            .for_each(|theirs| check_no_boost(own, theirs));
    }
    assert_eq!(refused_boosts(), 0);
}

fn an_ordinary_owner_comes_back_exactly_on_release() {
    for own in ORDINARY {
        let (_, owner, waiter) = boosted(own, 30);
        owner.release();
        owner.assert_is(own);
        waiter.release();
    }
}

fn an_ordinary_owner_comes_back_exactly_when_the_waiter_times_out() {
    let waiter = Worker::new(Sched::rr(30));
    for own in ORDINARY {
        let lock = rwlock();
        let owner = Worker::holding(own, || lock.write());
        // A short boost can come and go unseen, so the waits grow until one is seen.
        for doublings in 0.. {
            let wait = Duration::from_millis(2 << doublings);
            let attempt = waiter.start(move || lock.try_read_for(wait).is_some());
            let mut seen = false;
            assert!(eventually(|| {
                seen |= owner.tid.level() == 30;
                !attempt.is_empty()
            }));
            assert!(!attempt.receive());
            owner.assert_is(own);
            if seen {
                break;
            }
        }
    }
}

fn an_owner_keeps_the_boost_of_the_lock_that_it_still_holds() {
    let (_, owner, _) = boosted(Sched::fifo(10), 20);
    let second = rwlock();
    owner.request(|| second.write()).run(|| ());
    Worker::new(Sched::fifo(30)).request(|| second.read());
    owner.reaches(30);
    owner.release();
    owner.reaches(30);
    owner.release();
    owner.assert_is(Sched::fifo(10));
}

fn a_boost_passes_down_a_chain_of_mixed_locks() {
    let (first, second, third) = (mutex(), rwlock(), mutex());
    let own = [Sched::BATCH.nice(4), Sched::rr(10), Sched::fifo(20)];
    let end = Worker::holding(own[0], || first.lock());
    let low = Worker::holding(own[1], || second.write()).request(|| first.lock());
    end.reaches(10);
    let medium = Worker::holding(own[2], || third.lock()).request(|| second.read());
    end.reaches(20);
    Worker::new(Sched::fifo(30)).request(|| third.lock());
    end.reaches(30);
    low.reaches(30);
    medium.reaches(30);
    for (worker, own) in [end, low, medium].into_iter().zip(own) {
        worker.release();
        worker.assert_is(own);
    }
}

fn a_boost_leaves_timer_slack_alone() {
    const SLACK: libc::c_int = 123_456;
    let (_, owner, _) = boosted(Sched::OTHER, 30);
    // SAFETY: it takes a number.
    owner.run(|| unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, SLACK as libc::c_ulong) });
    owner.release();
    // SAFETY: it takes no arguments.
    let slack = owner.run(|| unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) });
    assert_eq!(slack, SLACK);
}

fn a_boost_passes_through_ordinary_threads_that_were_asleep_already() {
    let locks = [mutex(), mutex(), mutex()];
    let end = Worker::holding(Sched::OTHER, move || locks[0].lock());
    let links = [1, 2].map(|index| {
        let link = Worker::holding(Sched::OTHER, move || locks[index].lock());
        link.request(move || locks[index - 1].lock());
        await_waiter(locks[index - 1]);
        link
    });
    Worker::new(Sched::fifo(30)).request(move || locks[2].lock());
    for holder in [end, links[0], links[1]] {
        holder.reaches(30);
        holder.release();
        holder.assert_is(Sched::OTHER);
    }
}

/// The first waiter has its level only in the queue, so its own sleep lends nothing.
fn a_boost_passes_through_a_sleeper_that_is_not_first_in_its_queue() {
    let (inner, outer) = (mutex(), mutex());
    let end = Worker::holding(Sched::OTHER, || inner.lock());
    let link = Worker::holding(Sched::OTHER, || outer.lock()).request(|| inner.lock());
    await_waiter(inner);
    link.falls_asleep();
    let [first, high] = [Sched::OTHER, Sched::fifo(30)].map(Worker::new);
    let handle = end.handle();
    first.run(|| {
        drop_permission();
        let refused = ThreadHandle::current().set_base_priority(Priority::new(50));
        assert!(matches!(refused, Err(PriorityError::Refused { .. })));
    });
    first.request(|| inner.lock());
    await_effective(handle, 50);
    high.request(|| outer.lock());
    end.reaches(30);
}

fn those_who_still_wait_boost_the_thread_that_is_handed_the_lock() {
    let (lock, owner, medium) = boosted(Sched::OTHER, 20);
    let heir = Worker::new(Sched::fifo(30));
    let handle = heir.handle();
    heir.request(|| lock.lock());
    owner.reaches(30);
    owner.release();
    owner.assert_is(Sched::OTHER);
    heir.run(|| ());
    handle.set_base_priority(Default::default()).unwrap();
    heir.reaches(20);
    heir.release();
    heir.assert_is(Sched::OTHER);
    medium.release();
}

fn notified_waiters_boost_the_owner_of_their_mutex() {
    let (lock, condvar) = (mutex(), leak(goll::Condvar::new()));
    let waiters = [30, 20].map(|level| {
        let waiter = Worker::new(Sched::fifo(level));
        let handle = waiter.handle();
        let locked = Mailbox::new();
        waiter.request(|| {
            let mut held = lock.lock();
            locked.send(());
            condvar.wait(&mut held);
            held
        });
        locked.receive();
        drop(lock.lock());
        (waiter, handle)
    });
    let owner = Worker::holding(Sched::OTHER, || lock.lock());
    assert_eq!(owner.run(|| condvar.notify_all()), 2);
    owner.reaches(30);
    owner.release();
    owner.assert_is(Sched::OTHER);
    let [(high, handle), (medium, _)] = waiters;
    high.run(|| ());
    handle.set_base_priority(Default::default()).unwrap();
    high.reaches(20);
    high.release();
    medium.release();
}

fn an_owner_that_waits_on_a_condition_variable_gives_up_its_boost() {
    let (lock, condvar) = (mutex(), leak(goll::Condvar::new()));
    let (owner, gate) = (Worker::new(Sched::OTHER), Mailbox::new());
    let locked = Mailbox::new();
    let woken = owner.start(|| {
        let mut held = lock.lock();
        locked.send(());
        let () = gate.receive();
        condvar.wait(&mut held);
    });
    locked.receive();
    let waiter = Worker::new(Sched::fifo(30)).request(|| lock.lock());
    owner.reaches(30);
    gate.send(());
    waiter.release();
    owner.reaches(0);
    assert!(condvar.notify_one());
    woken.receive();
}

/// Initialises `cell` under `SCHED_FIFO` at 10, and checks that `waiter` then boosts that to 30.
fn check_initialiser(cell: &'static goll::OnceLock<u8>, waiter: impl FnOnce() -> &'static Mailbox<u8>) {
    let (owner, begun, value) = (Worker::new(Sched::fifo(10)), Mailbox::new(), Mailbox::new());
    let made = owner.start(|| *cell.get_or_init(|| (begun.send(()), value.receive()).1));
    begun.receive();
    let seen = waiter();
    owner.reaches(30);
    value.send(7);
    assert_eq!((made.receive(), seen.receive()), (7, 7));
    owner.assert_is(Sched::fifo(10));
}

fn an_initialiser_is_boosted_by_a_second_caller() {
    let cell = leak(goll::OnceLock::new());
    check_initialiser(cell, || Worker::new(Sched::fifo(30)).start(|| *cell.get_or_init(|| 0)));
}

fn an_initialiser_is_boosted_by_a_waiter_that_came_first() {
    // On one CPU, the initialiser cannot begin until the waiter sleeps.
    stay_on_this_cpu();
    let (cell, waiter) = (leak(goll::OnceLock::new()), Worker::new(Sched::fifo(30)));
    let begun = Mailbox::new();
    let seen = waiter.start(|| (begun.send(()), *cell.wait()).1);
    begun.receive();
    check_initialiser(cell, || seen);
}
