//! `Once` under random schedules, and with a waiter stopped at every step.

use crate::closures::{Part, play_at_random, sleep_until, sweep_stops};
use crate::plan::{Fate, Tick};
use crate::port::{self, Sim, kernel};
use crate::scene::{BEAT, LONG_AFTER, LOW, MEDIUM, ORDINARY, START};
use crate::supervisor::sleep;
use goll::{once::OnceState, port::Priority};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

type Once = goll::once::Once<Sim>;

/// Every thread makes its call before this.
const ARRIVALS: Tick = 150;

#[derive(Default)]
struct Stage {
    once: Once,
    /// What the calls so far have made of it.
    expected: Cell<Option<OnceState>>,
    /// The base priorities of the threads that are in a call.
    callers: RefCell<Vec<Priority>>,
}

/// What an initialiser's panic carries.
struct Failure;

impl Stage {
    fn initialise(&self, found: OnceState, is_slow: bool, fails: bool) {
        let expected = self.expected.replace(Some(OnceState::InProgress));
        assert_eq!(found, expected.unwrap_or(OnceState::New));
        port::step();
        if is_slow {
            sleep(ARRIVALS + 2 * BEAT);
            let applied = kernel(|kernel| kernel.tasks[kernel.me().0].applied);
            assert_eq!(Some(&applied), self.callers.borrow().iter().max());
        }
        assert_eq!(self.once.state(), OnceState::InProgress);
        if fails {
            self.expected.set(Some(OnceState::Poisoned));
            resume_unwind(Box::new(Failure));
        }
        self.expected.set(Some(OnceState::Done));
    }

    fn call(&self, base: Priority, call: impl FnOnce(&Once)) {
        self.callers.borrow_mut().push(base);
        match catch_unwind(AssertUnwindSafe(|| call(&self.once))) {
            Ok(()) => assert_eq!(self.expected.get(), Some(OnceState::Done)),
            Err(panic) if panic.is::<Failure>() => {}
            Err(panic) => resume_unwind(panic),
        }
        let mut callers = self.callers.borrow_mut();
        let mine = callers.iter().position(|&level| level == base);
        callers.swap_remove(mine.unwrap());
    }
}

#[test]
fn initialisers_take_turns_and_each_inherits_from_all_who_wait() {
    play_at_random(3000, |rng| {
        let stage = Rc::new(Stage::default());
        let part = |index| {
            let (base, is_slow) = (Priority::new(rng.u8(..4)), rng.bool());
            // The first is sure to complete it.
            let (waits, fails) = (index > 0 && rng.bool(), index > 0 && rng.bool());
            Part::new(base, rng.u64(..ARRIVALS), &stage, move |stage| {
                stage.call(base, |once| match waits {
                    true => once.wait_force(),
                    false => once.call_once_force(|found| stage.initialise(found, is_slow, fails)),
                });
            })
        };
        (0..5).map(part).collect()
    });
}

#[test]
fn a_waiter_stopped_at_any_step_holds_nobody_up() {
    let wait: fn(&Once) = Once::wait;
    let call: fn(&Once) = |once| once.call_once(|| unreachable!());
    // When the initialiser begins, and what the subject does at its own start.
    for (begin, subject) in [(0, wait), (0, call), (START, wait)] {
        let cast = || {
            let once = Rc::new(Once::new());
            vec![
                Part::new(MEDIUM, BEAT, &once, subject),
                Part::new(LOW, 2 * BEAT, &once, wait),
                Part::new(ORDINARY, begin, &once, |once| {
                    once.call_once(|| sleep_until(START))
                }),
            ]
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
}
