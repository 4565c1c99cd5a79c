//! Wakes against threads that are testing their condition or giving up.

use super::{HIGH, POLICY};
use crate::harness::{Model, Preemptions, TIMEOUT, check, check_outcomes, share, spawn, spawn_at};
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};

type WaitQueue = goll::wait_queue::WaitQueue<Model, POLICY>;

#[test]
fn no_wake_is_lost_even_if_the_condition_orders_nothing() {
    check(Preemptions(2), || {
        let (queue, flag) = (share(WaitQueue::new()), share(AtomicBool::new(false)));
        let waiters = [(); 2].map(|()| spawn(|| queue.wait_until(|| flag.load(Relaxed))));
        flag.store(true, Relaxed);
        queue.wake_all();
        waiters.into_iter().for_each(|waiter| waiter.join());
        assert!(!queue.has_waiters());
    });
}

#[test]
fn a_waiter_that_times_out_swallows_no_wake() {
    check_outcomes(Preemptions(2), [false, true], || {
        let (queue, item) = (share(WaitQueue::new()), share(AtomicBool::new(false)));
        let take = || item.swap(false, Relaxed);
        let put = || (item.swap(true, Relaxed), queue.wake_one());
        let next = spawn(move || queue.wait_until(take));
        let timed = spawn_at(HIGH, move || queue.wait_timeout(TIMEOUT, take));
        put();
        let took_it = timed.join();
        took_it.then(put);
        next.join();
        took_it
    });
}
