//! Waits that are interrupted, suspended or deleted just as they are granted.

use super::{HIGH, POLICY, new_mutex};
use crate::harness::{
    Data, Model, Preemptions, check, check_outcomes, share, spawn, spawn_at, stage,
};
use crate::rwlock::{OWNER, assert_idle, new_lock};
use goll::interrupt::{Handle, InterruptibleMutex, InterruptibleRwLock};
use goll::port::Platform;

#[test]
fn an_interrupt_that_races_an_unlock_loses_neither() {
    check_outcomes(Preemptions(3), [false, true], || {
        let (mutex, message) = (new_mutex(), share(Data::default()));
        let guard = mutex.lock();
        let waiter = spawn_at(HIGH, || match mutex.lock_interruptible() {
            Ok(data) => data.bump() == 1,
            Err(_) => message.get() != 1,
        });
        let record = waiter.record();
        let interrupter = spawn(|| (message.bump(), record.interrupt()));
        guard.bump();
        drop(guard);
        let entered = waiter.join();
        interrupter.join();
        assert_eq!(record.take_interrupt(), entered);
        assert_eq!(mutex.try_lock().unwrap().get(), 1 + usize::from(entered));
        entered
    });
}

#[test]
fn an_interrupt_alone_always_ends_the_wait() {
    check(Preemptions(4), || {
        let semaphore = share(goll::semaphore::Semaphore::<Model, POLICY>::new(0));
        let waiter = spawn(|| semaphore.acquire_interruptible());
        waiter.record().interrupt();
        assert!(waiter.join().is_err() && !semaphore.has_waiters());
    });
}

#[test]
fn a_thread_that_takes_an_interrupt_sees_what_came_before_it() {
    for by_handle in [false, true] {
        check_outcomes(Preemptions(2), [None, Some(1)], move || {
            let (me, handle) = (
                Model::current().unwrap(),
                Handle::<Model>::current().unwrap(),
            );
            let message = share(Data::default());
            let interrupter = spawn(move || {
                message.bump();
                if by_handle {
                    handle.interrupt()
                } else {
                    me.interrupt()
                }
            });
            let seen = me.take_interrupt().then(|| message.get());
            interrupter.join();
            seen
        });
    }
}

#[test]
fn an_interrupted_reader_leaves_no_count_behind() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = new_lock::<OWNER, 2>();
        let guard = lock.write();
        let reader = stage(|| spawn(|| lock.read_interruptible().map(|data| data.get())).parked());
        reader.record().interrupt();
        guard.bump();
        drop(guard);
        let seen = reader.join();
        assert_ne!(seen, Ok(0));
        assert_idle(lock, 1);
        seen.is_ok()
    });
}

/// A model has to end its threads, so the deleted one is resumed, which a writer survives.
#[test]
fn a_grant_that_races_a_deletion_reaches_the_next_waiter() {
    check(Preemptions(3), || {
        let mutex = new_mutex();
        let guard = mutex.lock();
        let (victim, next) = stage(|| {
            let victim = spawn_at(HIGH, || mutex.lock().bump()).parked();
            (victim, spawn(|| mutex.lock().bump()).parked())
        });
        let record = victim.stop();
        // SAFETY: it is stopped until `resume`, and then only retries a wait that has no slot.
        let deleter = spawn(|| unsafe { record.delete() });
        guard.bump();
        drop(guard);
        deleter.join().unwrap();
        assert_eq!(next.join(), 1);
        assert!(!mutex.is_locked() && !record.holds_locks());
        victim.resume();
        assert_eq!(victim.join(), 2);
    });
}

#[test]
fn a_read_that_races_a_suspension_is_given_back() {
    check(Preemptions(3), || {
        let lock = new_lock::<OWNER, 2>();
        let guard = lock.write();
        let (victim, writer) = stage(|| {
            let victim = spawn_at(HIGH, || lock.read().get()).parked();
            (victim, spawn(|| lock.write().bump()).parked())
        });
        let record = victim.stop();
        // SAFETY: it is stopped until `resume`.
        let suspender = spawn(|| unsafe { record.suspend() });
        drop(guard);
        suspender.join().unwrap();
        writer.join();
        victim.resume();
        assert_eq!(victim.join(), 1);
        assert_idle(lock, 1);
    });
}
