//! The thread that does what a kernel does to the others: it interrupts, suspends, resumes and deletes
//! them, and lends them priority through mutexes of its own.

use crate::kernel::State;
use crate::ledger::{Ledger, Spot};
use crate::plan::*;
use crate::player::later;
use crate::port::{self, kernel, record};
use crate::preferences::pick;
use fastrand::Rng;
use goll::port::Priority;
use std::cell::RefCell;

/// How often a thread that is let run may still be in the middle of a call.
const MOST_RETRIES: Tick = 2000;

/// The threads to supervise, and how.
#[derive(Clone, Copy)]
pub(crate) struct Charge {
    /// The first so many of the plan.
    pub(crate) threads: usize,
    pub(crate) levels: u8,
    /// How many slots ahead a sleep may end. With none, it is a few ticks.
    pub(crate) spread: Tick,
}

/// Acts on threads at random, and resumes every suspended one before it ends.
pub(crate) fn program(mut rng: Rng, charge: Charge) -> Program {
    let mut fates: Vec<Option<Fate>> = vec![None; charge.threads];
    let (mut calls_left, mut is_rested) = (rng.u32(6..24), false);
    let (lurks, deletes) = (pick(&mut rng, &[0, 30, 90]), pick(&mut rng, &[0, 15, 40]));
    Box::new(move |View { now, stalled, .. }| {
        let end = match charge.spread {
            0 => now + rng.u64(..400),
            spread => later(&mut rng, now, spread),
        };
        is_rested = !is_rested;
        if is_rested {
            let lurks = rng.u8(..100) < lurks;
            return Some(if lurks {
                Act::Lurk(end)
            } else {
                Act::SleepUntil(end)
            });
        }
        calls_left = calls_left.saturating_sub(1);
        let suspended = fates.iter().position(|&fate| fate == Some(Fate::Suspend));
        if let Some(thread) = suspended.filter(|_| calls_left == 0 || rng.bool()) {
            fates[thread] = None;
            return Some(Act::Call(Op::Resume(ThreadId(thread))));
        } else if calls_left == 0 {
            return None;
        }
        let thread = stalled.unwrap_or_else(|| ThreadId(rng.usize(..charge.threads)));
        Some(Act::Call(match (fates[thread.0], rng.u8(..8)) {
            (Some(Fate::Delete), _) => return Some(Act::Work(0)),
            (_, 0) => Op::Inherit(thread, Priority::new(rng.u8(..charge.levels))),
            (_, 1) => Op::Interrupt(thread),
            _ => {
                let fate = if rng.u8(..100) < deletes {
                    Fate::Delete
                } else {
                    Fate::Suspend
                };
                fates[thread.0] = Some(fate);
                // A delay lets a grant reach a thread that cannot collect it.
                Op::Stop(thread, fate, pick(&mut rng, &[0, 0, end - now]))
            }
        }))
    })
}

pub(crate) fn sleep(ticks: Tick) {
    port::switch_to(State::Sleeping(kernel(|kernel| kernel.now) + ticks));
}

/// Makes [`Op::Stop`].
pub(crate) fn stop(thread: ThreadId, fate: Fate, delay: Tick, ledger: &RefCell<Ledger>) {
    let spot = halt(thread, fate, || {
        let state = || kernel(|kernel| kernel.tasks[thread.0].state);
        if delay > 0 {
            let before = state();
            sleep(delay);
            if (before, state()) == (State::Parked(None), State::Runnable) {
                ledger.borrow_mut().woken_stops.push(fate);
            }
        }
    });
    (ledger.borrow_mut()).stop(thread, spot, kernel(|kernel| kernel.now));
}

/// Suspends or deletes `thread`, and returns where it was. `linger` runs once it is first off its CPU.
pub(crate) fn halt(thread: ThreadId, fate: Fate, linger: impl Fn()) -> Spot {
    // A thread that is suspended already must not run.
    let was_stopped = kernel(|kernel| kernel.tasks[thread.0].is_stopped);
    for retries in 0..MOST_RETRIES {
        while !kernel(|kernel| kernel.try_stop(thread)) {
            // Long enough for one step of another thread on the same CPU.
            sleep(2);
        }
        if retries == 0 {
            linger();
        }
        // SAFETY: the thread is stopped outside any metalock. Once deleted, it stays so.
        let result = unsafe {
            match fate {
                Fate::Suspend => record(thread).suspend(),
                Fate::Delete => record(thread).delete(),
            }
        };
        if result.is_ok() {
            kernel(|kernel| kernel.tasks[thread.0].is_deleted = fate == Fate::Delete);
            return match kernel(|kernel| kernel.tasks[thread.0].is_parking) {
                _ if retries > 0 => Spot::SafePoint,
                true => Spot::Asleep,
                false => Spot::Anywhere,
            };
        }
        assert!(!was_stopped, "{thread:?} is suspended and yet in a call");
        kernel(|kernel| kernel.restart(thread));
        sleep(2 + retries);
    }
    panic!("{thread:?} never comes to a safe point");
}
