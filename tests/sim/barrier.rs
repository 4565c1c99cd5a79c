//! `Barrier` under random schedules, and with a waiter or the leader stopped at every step.

use crate::closures::{Part, play_at_random, sweep_stops};
use crate::plan::Fate;
use crate::port::Sim;
use crate::scene::{BEAT, LONG_AFTER, LOW, MEDIUM, START};
use crate::supervisor::sleep;
use goll::port::Priority;
use std::{cell::Cell, rc::Rc};

type Barrier = goll::barrier::Barrier<Sim>;

struct Stage {
    barrier: Barrier,
    size: usize,
    arrived: Cell<usize>,
    led: Cell<usize>,
    followed: Cell<usize>,
}

impl Stage {
    /// Waits, and checks that no more have left than the full rounds allow. So if all leave in the end,
    /// each round has had one leader.
    fn pass(&self) {
        self.arrived.update(|count| count + 1);
        let is_leader = self.barrier.wait().is_leader();
        (if is_leader { &self.led } else { &self.followed }).update(|count| count + 1);
        let rounds = self.arrived.get() / self.size;
        assert!(self.led.get() <= rounds && self.followed.get() <= rounds * (self.size - 1));
    }
}

#[test]
fn threads_leave_only_in_full_rounds_with_one_leader_each() {
    play_at_random(3000, |rng| {
        let size = rng.usize(2..=4);
        // The same threads come again, or others overlap with them.
        let (threads, passes) = if rng.bool() { (size, 3) } else { (2 * size, 1) };
        let [arrived, led, followed] = Default::default();
        let barrier = Barrier::new(size);
        let stage = Rc::new(Stage {
            barrier,
            size,
            arrived,
            led,
            followed,
        });
        let part = |_| {
            let (base, rest) = (Priority::new(rng.u8(..3)), rng.u64(..40));
            Part::new(base, rng.u64(..100), &stage, move |stage| {
                for _ in 0..passes {
                    stage.pass();
                    sleep(rest);
                }
            })
        };
        (0..threads).map(part).collect()
    });
}

fn wait(barrier: &Barrier) {
    barrier.wait();
}

#[test]
fn a_waiter_stopped_at_any_step_holds_nobody_up() {
    let cast = || {
        let barrier = Rc::new(Barrier::new(3));
        [(MEDIUM, 0), (LOW, BEAT), (LOW, START)]
            .map(|(base, start)| Part::new(base, start, &barrier, wait))
            .into()
    };
    sweep_stops(cast, |fate, finished| {
        assert!(finished[0].is_some() || fate == Fate::Delete);
        assert!(
            finished[1..3]
                .iter()
                .all(|end| end.is_some_and(|end| end < LONG_AFTER))
        );
    });
}

#[test]
fn a_leader_stopped_at_any_step_has_either_ended_the_round_or_not_arrived() {
    let cast = || {
        let barrier = Rc::new(Barrier::new(2));
        // The last stands in for the first, if that has not arrived.
        [START, 0, START + 10 * BEAT]
            .map(|start| Part::new(LOW, start, &barrier, wait))
            .into()
    };
    sweep_stops(cast, |_, finished| {
        assert!(finished[1].is_some_and(|end| end < LONG_AFTER))
    });
}
