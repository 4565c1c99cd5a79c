//! `Barrier`.

use crate::support::actor::{Phase, Started, start};
use crate::support::reads::IN_HANDLER;
use crate::support::scripted::Scripted;
use crate::support::{Yield, instantiate, leak, on_each_parker, panic_message, watched};
use goll::{barrier::Barrier, platform::Spin, port::Platform};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

fn each_round_has_every_thread_and_one_leader<P: Platform>() {
    const ROUNDS: usize = 50;
    for threads in 1..=5 {
        let barrier = Barrier::<P>::new(threads);
        let [arrivals, leaders] = [(); 2].map(|()| [(); ROUNDS].map(|()| AtomicUsize::new(0)));
        let play = || {
            for (arrivals, leaders) in arrivals.iter().zip(&leaders) {
                arrivals.fetch_add(1, Relaxed);
                leaders.fetch_add(barrier.wait().is_leader().into(), Relaxed);
                assert_eq!(arrivals.load(Relaxed), threads);
            }
        };
        thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(play)));
        assert_eq!(leaders.map(AtomicUsize::into_inner), [1; ROUNDS]);
    }
}

on_each_parker! {
    stock: [each_round_has_every_thread_and_one_leader],
    ranked: [each_round_has_every_thread_and_one_leader],
}
instantiate!(
    no_clock,
    Spin<Yield>,
    [each_round_has_every_thread_and_one_leader]
);

fn arrive(barrier: &'static Barrier<Scripted>) -> Started<bool> {
    start(1, || barrier.wait().is_leader())
}

watched! {
    fn threads_beyond_a_round_wait_for_the_next() {
        let barrier = leak(Barrier::new(3));
        let first = [(); 3].map(|()| arrive(barrier));
        let second = [(); 2].map(|()| arrive(barrier));
        assert_eq!(first.map(Started::finish), [false, false, true]);
        second[0].wake();
        assert_eq!(second.each_ref().map(|thread| thread.settle()), [Phase::Asleep; 2]);
        assert!(barrier.wait().is_leader());
        assert_eq!(second.map(Started::finish), [false; 2]);
    }

    fn the_largest_barrier_lets_nobody_through() {
        let barrier = leak(Barrier::new(usize::MAX));
        assert_eq!([(); 2].map(|()| arrive(barrier).settle()), [Phase::Asleep; 2]);
    }

    fn a_handler_may_end_a_round_but_is_not_counted_if_it_would_wait() {
        let barrier = leak(Barrier::new(2));
        IN_HANDLER.set(true);
        assert!(panic_message(|| barrier.wait()).contains("interrupt handler"));
        let waiter = arrive(barrier);
        assert_eq!(waiter.settle(), Phase::Asleep);
        assert!(barrier.wait().is_leader() && !waiter.finish());
    }
}
