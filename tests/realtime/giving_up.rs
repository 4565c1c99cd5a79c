//! Waits that lend a priority and do not get the lock: timeouts, deadlocks and holders that exit.

use crate::kernel::{Sched, Tid, cpu_time, cpus, stay_on};
use crate::runner::{REAL_TIME, cases, skip};
use crate::support::{elsewhere, panic_message};
use crate::worker::{Mailbox, Worker, boosted, eventually, mutex, rwlock};
use goll::interrupt::{Handle, InterruptibleMutex};
use goll::platform::linux::refused_boosts;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{mem, panic, thread};

cases! {
    REAL_TIME => [
        an_owner_falls_to_the_next_waiter_when_the_highest_times_out,
        a_wait_times_out_while_the_holder_runs_on_another_cpu,
        an_interrupt_ends_a_wait_that_lends,
        a_cycle_of_lending_waiters_is_reported,
        a_cycle_with_a_timed_wait_in_it_ends_when_that_times_out,
        a_wait_for_a_thread_that_exits_with_the_lock_times_out,
    ],
}

/// Longer than a waiter sleeps at a time.
const WAIT: Duration = Duration::from_millis(50);

/// Checks that `lock` stays busy for the whole of a timed wait.
#[track_caller]
fn time_out(lock: &goll::Mutex<()>) {
    let start = Instant::now();
    assert!(lock.try_lock_for(WAIT).is_none());
    assert!(start.elapsed() >= WAIT);
}

fn an_owner_falls_to_the_next_waiter_when_the_highest_times_out() {
    let (lock, owner, medium) = boosted(Sched::OTHER, 20);
    Worker::new(Sched::fifo(30)).run(|| time_out(lock));
    assert!(owner.tid.level() <= 20);
    owner.reaches(20);
    owner.release();
    medium.release();
}

/// No wake ends a sleep on a holder.
fn an_interrupt_ends_a_wait_that_lends() {
    let (lock, owner, medium) = boosted(Sched::OTHER, 20);
    let high = Worker::new(Sched::fifo(30));
    let handle = high.run(<Handle>::current).unwrap();
    let failed = high.start(|| lock.lock_interruptible().is_err());
    owner.reaches(30);
    handle.interrupt();
    assert!(failed.receive());
    owner.reaches(20);
    owner.release();
    medium.release();
}

/// The kernel spins on an owner that runs, and does not look at the timeout meanwhile.
fn a_wait_times_out_while_the_holder_runs_on_another_cpu() {
    const SECTION: Duration = Duration::from_millis(10);
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let [first, second, ..] = cpus()[..] else {
        skip("it needs two CPUs");
    };
    let (lock, holder) = (rwlock(), Worker::new(Sched::fifo(10)));
    holder.run(move || stay_on(second));
    stay_on(first);
    Tid::current().set(Sched::fifo(30));
    let spins = |is_shared: bool| {
        let locked = Mailbox::new();
        IS_OVER.store(false, Relaxed);
        holder.request(move || {
            let held = (
                is_shared.then(|| lock.read()),
                (!is_shared).then(|| lock.write()),
            );
            let end = cpu_time() + SECTION;
            locked.send(());
            while !IS_OVER.load(Relaxed) && cpu_time() < end {
                std::hint::spin_loop();
            }
            held
        });
        locked.receive();
        let start = cpu_time();
        assert!(lock.try_write_for(SECTION / 10).is_none());
        let used = cpu_time() - start;
        IS_OVER.store(true, Relaxed);
        holder.release();
        used > SECTION / 2
    };
    // A late wake adds nothing to CPU time. But a holder that is preempted makes a round go either way.
    for is_shared in [false, true] {
        let rounds = (0..30).filter(|_| spins(is_shared)).count();
        assert!(rounds < 15, "{rounds} of 30 waits spun past their timeout");
    }
}

fn a_cycle_of_lending_waiters_is_reported() {
    // The runner's hook would abort.
    panic::set_hook(Box::new(|_| {}));
    let (mutex, rwlock) = (mutex(), rwlock());
    let reader = Worker::holding(Sched::fifo(10), || rwlock.read());
    let writer = Worker::holding(Sched::fifo(30), || mutex.lock()).request(|| rwlock.write());
    reader.reaches(30);
    let message = reader.run(|| panic_message(|| mutex.lock()));
    drop(panic::take_hook());
    assert!(message.contains("deadlock"), "{message}");
    reader.reaches(30);
    reader.release();
    reader.assert_is(Sched::fifo(10));
    writer.release();
}

/// The kernel refuses the loan that would close the cycle.
fn a_cycle_with_a_timed_wait_in_it_ends_when_that_times_out() {
    let (first, second) = (mutex(), mutex());
    let low = Worker::holding(Sched::fifo(10), || first.lock());
    let high = Worker::holding(Sched::fifo(30), || second.lock()).request(|| first.lock());
    low.reaches(30);
    low.run(|| time_out(second));
    low.reaches(30);
    low.release();
    low.assert_is(Sched::fifo(10));
    high.release();
    assert_eq!(refused_boosts(), 0);
}

fn a_wait_for_a_thread_that_exits_with_the_lock_times_out() {
    let (before, during, waiter) = (mutex(), mutex(), Worker::new(Sched::fifo(30)));
    elsewhere(|| mem::forget(before.lock()));
    waiter.run(|| time_out(before));

    let locked = Mailbox::new();
    let holder = thread::spawn(|| {
        mem::forget(during.lock());
        locked.send(());
        assert!(eventually(|| Tid::current().level() == 30));
    });
    locked.receive();
    while !holder.is_finished() {
        waiter.run(|| time_out(during));
    }
    waiter.run(|| time_out(during));
    assert_eq!(refused_boosts(), 0);
}
