//! Arrivals against each other, and against the end of the round before.

use super::POLICY;
use crate::harness::{Data, Model, Preemptions, check, check_outcomes, share, spawn};

type Barrier = goll::barrier::Barrier<Model, POLICY>;

#[test]
fn two_rounds_order_the_work_of_both_threads() {
    check_outcomes(Preemptions(2), [0, 1, 2], || {
        let (barrier, data) = (
            share(Barrier::new(2)),
            share([(); 2].map(|()| Data::default())),
        );
        let play = move |me: usize| {
            data[me].bump();
            let first = barrier.wait().is_leader();
            assert_eq!(data[1 - me].get(), 1);
            let second = barrier.wait().is_leader();
            data[me].bump();
            u8::from(first) + u8::from(second)
        };
        let other = spawn(move || play(1));
        let led = play(0);
        assert_eq!(led + other.join(), 2);
        led
    });
}

#[test]
fn a_waiter_sees_the_work_of_another_that_did_not_lead() {
    check(Preemptions(1), || {
        let (barrier, data) = (share(Barrier::new(3)), share(Data::default()));
        let readers = [(); 2].map(|()| spawn(|| (barrier.wait(), data.get()).1));
        data.bump();
        barrier.wait();
        assert_eq!(readers.map(|reader| reader.join()), [1; 2]);
    });
}
