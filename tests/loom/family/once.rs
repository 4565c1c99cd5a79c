//! Initialisers against each other, against waiters and against threads that only look.

use super::{HIGH, POLICY};
use crate::harness::{
    Data, Model, Preemptions, check, check_outcomes, is_refused, nap, share, sleep_until_priority,
    spawn, spawn_at, stage,
};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

type Once = goll::once::Once<Model, POLICY>;

#[test]
fn one_initialiser_runs_and_both_callers_see_its_work() {
    check_outcomes(Preemptions(3), [false, true], || {
        let (once, data) = (share(Once::new()), share(Data::default()));
        let call = || {
            let mut ran = false;
            once.call_once(|| ran = data.bump() == 0);
            assert_eq!(data.get(), 1);
            ran
        };
        let other = spawn(call);
        let ran = call();
        assert_ne!(ran, other.join());
        ran
    });
}

#[test]
fn a_thread_that_sees_it_complete_sees_the_work() {
    let looks: [fn(&Once) -> bool; 2] = [Once::is_completed, |once| once.state().done()];
    for look in looks {
        check_outcomes(Preemptions(3), [None, Some(1)], move || {
            let (once, data) = (share(Once::new()), share(Data::default()));
            let owner = spawn(|| once.call_once(|| _ = data.bump()));
            let seen = spawn(move || look(once).then(|| data.get())).join();
            owner.join();
            seen
        });
    }
}

#[test]
fn a_waiter_boosts_the_initialiser_whichever_comes_first() {
    check(Preemptions(2), || {
        let (once, data) = (share(Once::new()), share(Data::default()));
        let waiter = spawn_at(HIGH, || (once.wait(), data.get()).1);
        once.call_once(|| {
            sleep_until_priority(HIGH);
            data.bump();
        });
        assert_eq!(waiter.join(), 1);
    });
}

#[test]
fn no_waiter_misses_an_initialiser_that_is_quick() {
    check(Preemptions(1), || {
        let (once, data) = (share(Once::new()), share(Data::default()));
        let waiters = [(); 2].map(|()| spawn(|| (once.wait(), data.get()).1));
        once.call_once(|| _ = data.bump());
        assert_eq!(waiters.map(|waiter| waiter.join()), [1; 2]);
    });
}

#[test]
fn reentry_is_refused_while_another_thread_waits() {
    check(Preemptions(1), || {
        let once = share(Once::new());
        let waiter = spawn(|| once.wait());
        once.call_once(|| assert!(is_refused(|| once.call_once(|| ()))));
        waiter.join();
    });
}

#[test]
fn a_thread_that_sees_it_complete_sees_the_work_that_another_waited_for() {
    check_outcomes(Preemptions(1), [None, Some(1)], || {
        let (once, data) = (share(Once::new()), share(Data::default()));
        let initialise = move || {
            nap();
            data.bump();
        };
        let owner = stage(|| spawn(move || once.call_once(initialise)).parked());
        let waiter = stage(|| spawn(|| once.wait()).parked());
        owner.wake();
        let seen = spawn(|| once.is_completed().then(|| data.get())).join();
        owner.join();
        waiter.join();
        seen
    });
}

// The failure leaves the word as the other thread may have read it before.
#[test]
fn an_initialiser_sees_the_work_of_one_that_has_failed_meanwhile() {
    check_outcomes(Preemptions(2), [1, 2], || {
        let (once, data) = (share(Once::new()), share(Data::default()));
        let fail = move || {
            let initialise = |_| {
                data.bump();
                // Unlike `panic!`, it prints nothing.
                resume_unwind(Box::new(()));
            };
            _ = catch_unwind(AssertUnwindSafe(|| once.call_once_force(initialise)));
        };
        stage(fail);
        let other = spawn(fail);
        let mut failures = 0;
        once.call_once_force(|_| failures = data.bump());
        other.join();
        failures
    });
}
