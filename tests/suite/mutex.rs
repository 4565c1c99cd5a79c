//! `Mutex` and `ReentrantMutex`.

use crate::support::actor::{Event, Phase, pause, start};
use crate::support::mutex::{AGES, assert_time_out, is_awaited};
use crate::support::ranked::{BY_ARRIVAL, BY_PRIORITY, Hosted, line_up, queue_up};
use crate::support::rwlock::{DEFAULT, strict};
use crate::support::scripted::{Scripted, metalocks_held, stall_in_metalock};
use crate::support::watchdog::until;
use crate::support::{elsewhere, leak, on_each_parker, panic_message, watched};
use goll::condvar::Condvar;
use goll::mutex::{Mutex, MutexGuard, ReentrantMutex};
use goll::policy::Order;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::{thread, time::Duration};

const THREADS: usize = 6;
const ROUNDS: usize = 100;

/// Runs `round` many times on each of several threads.
fn contend(round: impl Fn() + Sync) {
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (0..ROUNDS).for_each(|_| round()));
        }
    });
}

fn no_update_is_lost<P: Hosted>() {
    let mutex = Mutex::<usize, P>::new(0);
    contend(|| {
        let mut count = mutex.lock();
        let seen = *count;
        if seen.is_multiple_of(16) {
            thread::yield_now();
        }
        *count = seen + 1;
    });
    assert_eq!(mutex.into_inner(), THREADS * ROUNDS);
}

fn try_and_timed_calls_fail_while_it_is_held<P: Hosted>() {
    let mutex = Mutex::<_, P>::new(());
    let fail = || {
        assert!(mutex.is_locked() && mutex.try_lock().is_none());
        assert_time_out(
            |time| mutex.try_lock_for(time).is_some(),
            |end| mutex.try_lock_until(end).is_some(),
        );
    };
    let guard = mutex.lock();
    elsewhere(fail);
    fail();
    assert!(!is_awaited(&mutex));
    drop(guard);
    assert!(!mutex.is_locked() && mutex.try_lock_for(Duration::ZERO).is_some());
}

fn a_timed_call_succeeds_on_release<P: Hosted>() {
    for time in [AGES, Duration::MAX] {
        let mutex = leak(Mutex::<_, P>::new(0));
        let mut guard = mutex.lock();
        let waiter = thread::spawn(move || mutex.try_lock_for(time).map(|value| *value));
        until(|| is_awaited(mutex));
        *guard = 1;
        drop(guard);
        assert_eq!(waiter.join().unwrap(), Some(1));
    }
}

fn a_panic_under_the_guard_releases_it<P: Hosted>() {
    let mutex = Mutex::<_, P>::new(0);
    panic_message(|| {
        let mut guard = mutex.lock();
        *guard = 1;
        panic!("under the guard");
    });
    assert_eq!(mutex.try_lock().as_deref(), Some(&1));
}

fn order_of_entry<P: Hosted, const POLICY: u32>() -> Vec<usize> {
    let mutex = leak(Mutex::<_, P, POLICY>::new(Vec::new()));
    let guard = mutex.lock();
    line_up(|place| mutex.lock().push(place), || drop(guard));
    mutex.lock().clone()
}

fn waiters_enter_in_the_order_of_the_policy<P: Hosted>() {
    assert_eq!(order_of_entry::<P, DEFAULT>(), BY_PRIORITY);
    assert_eq!(order_of_entry::<P, { strict(Order::Fifo) }>(), BY_ARRIVAL);
}

fn relocking_at_once_does_not_pass_a_waiter<P: Hosted>() {
    let mutex = leak(Mutex::<_, P>::new(0));
    let mut guard = mutex.lock();
    let waiter = queue_up(0, || *mutex.lock() = 1);
    MutexGuard::unlocked(&mut guard, || {});
    assert_eq!(*guard, 1);
    waiter.join().unwrap();
}

fn a_reentrant_mutex_is_held_until_its_last_guard_goes<P: Hosted>() {
    let mutex = ReentrantMutex::<_, P>::new(());
    let mut guards = vec![mutex.lock(), mutex.lock(), mutex.try_lock().unwrap()];
    guards.extend(mutex.try_lock_for(Duration::ZERO));
    assert_eq!(guards.len(), 4);
    while !guards.is_empty() {
        assert!(mutex.is_owned_by_current_thread());
        elsewhere(|| {
            assert!(!mutex.is_owned_by_current_thread() && mutex.try_lock().is_none());
            assert_time_out(
                |time| mutex.try_lock_for(time).is_some(),
                |end| mutex.try_lock_until(end).is_some(),
            );
        });
        drop(guards.remove(0));
    }
    assert!(elsewhere(|| mutex.try_lock().is_some()));
}

fn a_reentrant_mutex_loses_no_update<P: Hosted>() {
    let mutex = ReentrantMutex::<_, P>::new(Cell::new(0));
    contend(|| {
        let outer = mutex.lock();
        let seen = mutex.lock().get();
        outer.set(seen + 1);
    });
    assert_eq!(mutex.into_inner().get(), THREADS * ROUNDS);
}

fn the_holder_of_a_reentrant_mutex_passes_its_waiters<P: Hosted>() {
    let mutex = leak(ReentrantMutex::<_, P>::new(RefCell::new(Vec::new())));
    let guard = mutex.lock();
    line_up(
        |place| mutex.lock().borrow_mut().push(place),
        || {
            assert!(mutex.lock().borrow().is_empty());
            drop(guard);
        },
    );
    assert_eq!(*mutex.lock().borrow(), BY_PRIORITY);
}

on_each_parker! {
    stock: [
        no_update_is_lost,
        try_and_timed_calls_fail_while_it_is_held,
        a_timed_call_succeeds_on_release,
        a_panic_under_the_guard_releases_it,
    ],
    ranked: [
        waiters_enter_in_the_order_of_the_policy,
        relocking_at_once_does_not_pass_a_waiter,
        a_reentrant_mutex_is_held_until_its_last_guard_goes,
        a_reentrant_mutex_loses_no_update,
        the_holder_of_a_reentrant_mutex_passes_its_waiters,
    ],
}

/// Preempts a release at each of its calls to the platform. The next owner, of priority `level`,
/// overwrites the mutex as soon as it can.
fn free_during_release(level: u8) {
    type Freed = Mutex<(), Scripted>;
    const PATTERN: u8 = 0xa5;
    let place = leak(AtomicPtr::new(Box::into_raw(Box::new(Freed::new(())))));
    // SAFETY: it is called only before the mutex is overwritten.
    let mutex = || unsafe { &*place.load(Relaxed) };
    let holder = start(0, move || {
        let _held = mutex().lock();
        pause();
    });
    let next = start(level, move || {
        drop(mutex().lock());
        // SAFETY: we have locked and unlocked it, and nobody else will.
        unsafe { place.load(Relaxed).write_bytes(PATTERN, 1) };
    });
    holder.on_event(|_: Event| {
        if metalocks_held() == 0 {
            pause();
        }
    });
    let mut freed_early = false;
    while holder.resume() == Phase::Paused {
        next.wake();
        freed_early |= next.settle() == Phase::Done;
    }
    holder.finish();
    next.finish();
    assert!(freed_early);
    // SAFETY: every byte has been written, and both threads are gone.
    let bytes: [u8; size_of::<Freed>()] = unsafe { *place.load(Relaxed).cast() };
    assert!(bytes.iter().all(|&byte| byte == PATTERN));
}

watched! {
    fn the_next_owner_may_free_the_mutex_while_the_release_is_still_running() {
        free_during_release(0);
        free_during_release(1);
    }

    fn a_new_owner_does_not_return_while_its_granter_holds_the_metalock() {
        for is_notified in [false, true] {
            let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
            let notified = is_notified.then(|| start(1, || condvar.wait(&mut mutex.lock())));
            let granter = start(0, || {
                let _held = mutex.lock();
                condvar.notify_one();
                pause();
                stall_in_metalock();
            });
            let owner = notified.unwrap_or_else(|| start(0, || drop(mutex.lock())));
            assert_eq!(granter.resume(), Phase::Paused);
            owner.pause_at(Event::Metalock);
            owner.wake();
            assert_eq!(owner.settle(), Phase::Paused, "it could have freed the mutex");
            granter.finish();
            owner.finish();
        }
    }
}
