//! `WaitQueue`.

use crate::support::actor::{Actor, Phase, pause, start};
use crate::support::mutex::{AGES, assert_time_out};
use crate::support::ranked::{BY_ARRIVAL, BY_PRIORITY, Hosted, LEVELS};
use crate::support::reads::IN_HANDLER;
use crate::support::rwlock::{DEFAULT, strict};
use crate::support::scripted::Scripted;
use crate::support::{leak, on_each_parker, panic_message, watched};
use goll::{policy::Order, semaphore::Semaphore, wait_queue::WaitQueue};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;

fn a_timeout_leaves_no_trace<P: Hosted>() {
    let queue = WaitQueue::<P>::default();
    assert_time_out(
        |time| queue.wait_timeout(time, || false),
        |end| queue.wait_deadline(end, || false),
    );
    assert!(!queue.has_waiters() && !queue.wake_one());
    assert!(queue.wait_deadline(std::time::Instant::now(), || true));
}

fn threads_that_take_turns_lose_no_wake<P: Hosted>() {
    const THREADS: usize = 3;
    let (queue, turn) = (WaitQueue::<P>::new(), AtomicUsize::new(0));
    let play = |first| {
        for mine in (first..600).step_by(THREADS) {
            queue.wait_until(|| turn.load(Relaxed) == mine);
            turn.store(mine + 1, Relaxed);
            queue.wake_all();
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|first| _ = scope.spawn(move || play(first))));
    assert_eq!(turn.into_inner(), 600);
}

on_each_parker! {
    stock: [a_timeout_leaves_no_trace, threads_that_take_turns_lose_no_wake],
    ranked: [threads_that_take_turns_lose_no_wake],
}

fn wakes_one_at_a_time<const POLICY: u32>(order: [usize; 6]) {
    let (queue, is_open) = leak((WaitQueue::<Scripted, POLICY>::new(), AtomicBool::new(false)));
    let waiters = LEVELS.map(|level| start(level, || queue.wait_until(|| is_open.load(Relaxed))));
    is_open.store(true, Relaxed);
    IN_HANDLER.set(true);
    for place in order {
        assert_eq!(waiters[place].settle(), Phase::Asleep);
        assert!(queue.wake_one());
        assert_eq!(waiters[place].settle(), Phase::Done);
    }
    assert!(!queue.wake_one());
}

watched! {
    fn a_handler_wakes_the_most_urgent_first() {
        wakes_one_at_a_time::<DEFAULT>(BY_PRIORITY);
    }

    fn under_fifo_the_earliest_wakes_first() {
        wakes_one_at_a_time::<{ strict(Order::Fifo) }>(BY_ARRIVAL);
    }

    fn a_wake_between_the_test_and_the_sleep_is_not_lost() {
        let (queue, is_open) = leak((WaitQueue::<Scripted>::new(), AtomicBool::new(false)));
        let waiter = start(1, || queue.wait_until(|| is_open.load(Relaxed) || (pause(), false).1));
        is_open.store(true, Relaxed);
        assert_eq!(queue.wake_all(), 0);
        waiter.finish();
        assert!(!queue.has_waiters());
    }

    fn a_waiter_whose_condition_is_still_false_sleeps_again() {
        let (queue, number) = leak((WaitQueue::<Scripted>::new(), AtomicUsize::new(0)));
        let waiters = [1, 2].map(|mine| start(1, move || queue.wait_until(|| number.load(Relaxed) == mine)));
        assert_eq!(format!("{queue:?}"), "WaitQueue { has_waiters: true }");
        number.store(2, Relaxed);
        assert_eq!(queue.wake_all(), 2);
        assert_eq!(waiters.each_ref().map(|waiter| waiter.settle()), [Phase::Asleep, Phase::Done]);
        number.store(1, Relaxed);
        assert_eq!((queue.wake_all(), waiters[0].settle()), (1, Phase::Done));
    }

    fn a_handler_may_test_but_not_wait() {
        let queue = WaitQueue::<Scripted>::new();
        IN_HANDLER.set(true);
        queue.wait_until(|| true);
        assert!(panic_message(|| queue.wait_until(|| false)).contains("interrupt handler"));
        assert!(!queue.has_waiters());
    }

    fn an_interrupt_that_the_condition_takes_is_no_timeout() {
        let (queue, is_open) = leak((WaitQueue::<Scripted>::new(), AtomicBool::new(false)));
        let busy = leak(Semaphore::<Scripted>::new(0));
        let waiter = start(1, || {
            queue.wait_timeout_interruptible(AGES, || {
                if Actor::current().record().is_interrupted() {
                    busy.acquire_interruptible().unwrap_err();
                }
                is_open.load(Relaxed)
            })
        });
        waiter.record().interrupt();
        waiter.settle();
        is_open.store(true, Relaxed);
        queue.wake_all();
        assert_eq!(waiter.finish(), Ok(()));
    }
}
