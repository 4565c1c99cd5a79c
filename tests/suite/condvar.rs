//! `Condvar` on the real parkers. `notify.rs` forces its races.

use crate::support::mutex::{AGES, assert_time_out, is_awaited};
use crate::support::ranked::{BY_ARRIVAL, BY_PRIORITY, Hosted, LEVELS, line_up, queue_up};
use crate::support::rwlock::{DEFAULT, strict};
use crate::support::watchdog::until;
use crate::support::{leak, on_each_parker, panic_message};
use goll::{condvar::Condvar, mutex::Mutex, policy::Order};
use std::{cell::RefCell, thread, time::Duration};

fn monitor<T: Default, P: Hosted, const POLICY: u32>()
-> (&'static Mutex<T, P, POLICY>, &'static Condvar<P, POLICY>) {
    (leak(Mutex::default()), leak(Condvar::new()))
}

fn a_notification_without_a_waiter_is_not_remembered<P: Hosted>() {
    let (mutex, condvar) = monitor::<(), P, DEFAULT>();
    assert_eq!((condvar.notify_one(), condvar.notify_all()), (false, 0));
    let guard = RefCell::new(mutex.lock());
    assert_time_out(
        |time| !condvar.wait_for(&mut guard.borrow_mut(), time).timed_out(),
        |end| !condvar.wait_until(&mut guard.borrow_mut(), end).timed_out(),
    );
    assert!(mutex.is_locked() && !condvar.raw().has_waiters());
}

fn a_timed_wait_ends_on_notification<P: Hosted>() {
    for time in [AGES, Duration::MAX] {
        let (mutex, condvar) = monitor::<(), P, DEFAULT>();
        let waiter = thread::spawn(move || condvar.wait_for(&mut mutex.lock(), time));
        until(|| condvar.notify_one());
        assert!(!waiter.join().unwrap().timed_out());
    }
}

fn every_wake_is_counted_by_exactly_one_notification<P: Hosted>() {
    const WAITS: usize = 40;
    let (mutex, condvar) = monitor::<usize, P, DEFAULT>();
    let waiters = [AGES, AGES, Duration::ZERO, Duration::from_micros(50)].map(|time| {
        thread::spawn(move || {
            for _ in 0..WAITS {
                let mut wakes = mutex.lock();
                let woken = !condvar.wait_for(&mut wakes, time).timed_out();
                *wakes += usize::from(woken);
            }
        })
    });
    let mut notified = 0;
    until(|| {
        let _sometimes_held = (notified % 3 == 0).then(|| mutex.lock());
        notified += usize::from(condvar.notify_one()) + condvar.notify_all();
        waiters.iter().all(thread::JoinHandle::is_finished)
    });
    assert_eq!(*mutex.lock(), notified);
    assert!(notified >= 2 * WAITS);
}

fn a_second_mutex_panics_until_the_waiters_of_the_first_have_gone<P: Hosted>() {
    let (first, condvar) = monitor::<(), P, DEFAULT>();
    let second = Mutex::<_, P>::new(());
    let waiter = thread::spawn(|| condvar.wait(&mut first.lock()));
    until(|| condvar.raw().has_waiters());
    let mut guard = second.lock();
    assert!(panic_message(|| condvar.wait(&mut guard)).contains("more than one mutex"));
    assert!(panic_message(|| condvar.wait_for(&mut guard, AGES)).contains("more than one mutex"));
    assert!(second.is_locked());
    assert_eq!(condvar.notify_all(), 1);
    assert!(condvar.wait_for(&mut guard, Duration::ZERO).timed_out());
    waiter.join().unwrap();
}

fn assert_order_of_waking<P: Hosted, const POLICY: u32>(expected: [usize; LEVELS.len()]) {
    let (mutex, condvar) = monitor::<Vec<usize>, P, POLICY>();
    let wait = |place| {
        let mut woken = mutex.lock();
        condvar.wait(&mut woken);
        woken.push(place);
    };
    line_up(wait, || {
        for count in 1..=LEVELS.len() {
            assert!(condvar.notify_one());
            until(|| mutex.lock().len() == count);
        }
    });
    line_up(wait, || assert_eq!(condvar.notify_all(), LEVELS.len()));
    assert_eq!(*mutex.lock(), [expected; 2].concat());
}

fn waiters_wake_in_the_order_of_the_policy<P: Hosted>() {
    assert_order_of_waking::<P, DEFAULT>(BY_PRIORITY);
    assert_order_of_waking::<P, { strict(Order::Fifo) }>(BY_ARRIVAL);
}

fn notify_all_moves_real_time_waiters_to_the_held_mutex<P: Hosted>() {
    let (mutex, condvar) = monitor::<(), P, DEFAULT>();
    let waiters = [1; 3].map(|level| queue_up(level, || condvar.wait(&mut mutex.lock())));
    let guard = mutex.lock();
    assert_eq!((condvar.notify_all(), condvar.notify_all()), (3, 0));
    assert!(is_awaited(mutex) && !condvar.raw().has_waiters());
    drop(guard);
    for waiter in waiters {
        waiter.join().unwrap();
    }
}

on_each_parker! {
    stock: [
        a_notification_without_a_waiter_is_not_remembered,
        a_timed_wait_ends_on_notification,
        every_wake_is_counted_by_exactly_one_notification,
        a_second_mutex_panics_until_the_waiters_of_the_first_have_gone,
    ],
    ranked: [
        waiters_wake_in_the_order_of_the_policy,
        notify_all_moves_real_time_waiters_to_the_held_mutex,
    ],
}
