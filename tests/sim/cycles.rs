//! Checks that each deadlock report is backed by a cycle of waits that existed during the call.
//!
//! A call that finds a cycle returns without sleeping, so its cycle lies after the last rest. The
//! exception is a thread that is suspended between finding the cycle and returning. The other calls
//! of that cycle may end long before the thread resumes, so the check remembers what it saw.

use crate::ledger::{Call, Verdict, require};
use crate::plan::{Limit, LockId, MONITOR, Op, Outcome, Spec, ThreadId, Tick};

#[derive(Default)]
pub(crate) struct CycleCheck {
    /// The threads that were stopped at the last rest, and may have found a cycle before that.
    may_report: Vec<ThreadId>,
}

impl CycleCheck {
    /// Judges a rest. `calls` are those that have been under way since the rest at `since`.
    pub(crate) fn judge(&mut self, specs: &[Spec], calls: &[&Call], since: Tick) -> Verdict {
        let remembered = std::mem::take(&mut self.may_report);
        for call in calls {
            let is_backed = || {
                let is_remembered = call.start <= since && remembered.contains(&call.thread);
                is_remembered || was_in_cycle(call, specs, calls, since)
            };
            if call.outcome() == Some(Outcome::Deadlock) {
                require!(is_backed(), "{call:?} was in no cycle");
            } else if call.may_be_half_done() && is_backed() {
                self.may_report.push(call.thread);
            }
        }
        Ok(())
    }
}

/// Whether `origin` was in a cycle at some one moment from `since` on.
fn was_in_cycle(origin: &Call, specs: &[Spec], calls: &[&Call], since: Tick) -> bool {
    // A cycle can close only when one of its calls starts or resumes.
    let moments = calls.iter().flat_map(|call| [call.start, call.joined]);
    moments.map(|moment| moment.max(since)).any(|moment| {
        let mut waiting = calls.to_vec();
        waiting.retain(|call| may_be_queued(call, moment));
        may_be_queued(origin, moment) && waits_for_itself(origin, specs, &waiting)
    })
}

/// Whether `call` was under way at `moment`. A stop takes it out of its queue until it resumes.
fn may_be_queued(call: &Call, moment: Tick) -> bool {
    let was_stopped = (call.stop).is_some_and(|(_, stopped)| {
        stopped <= moment && (call.is_stopped() || moment < call.joined)
    });
    call.start <= moment && call.outlasts(moment) && !was_stopped
}

/// Whether a chain of the calls in `waiting` leads from `origin` back to it.
fn waits_for_itself(origin: &Call, specs: &[Spec], waiting: &[&Call]) -> bool {
    let (mut reached, mut next) = (Vec::new(), vec![origin]);
    while let Some(waiter) = next.pop() {
        for holder in waiting {
            if waits_for(waiter, holder, specs) && !reached.contains(&holder.thread) {
                reached.push(holder.thread);
                next.push(holder);
            }
        }
    }
    reached.contains(&origin.thread)
}

/// Whether `waiter` waits without a limit for a lock that knows `holder`'s thread as a holder.
fn waits_for(waiter: &Call, holder: &Call, specs: &[Spec]) -> bool {
    let Some(lock) = awaited_lock(waiter) else {
        return false;
    };
    let holds = (holder.held.iter())
        .filter(|hold| hold.lock == lock && specs[lock.0].names(hold.mode))
        .count();
    // An upgrade does not wait for the hold that it upgrades.
    let upgrades_it = waiter.thread == holder.thread && matches!(waiter.op, Op::Upgrade(..));
    holds > upgrades_it.into()
}

fn awaited_lock(call: &Call) -> Option<LockId> {
    match call.op {
        Op::Lock(lock, _, Limit::Block) | Op::Upgrade(lock, Limit::Block) => Some(lock),
        // The relock has no limit, even after a timed wait.
        Op::Wait(_) => Some(MONITOR),
        _ => None,
    }
}

/// Histories with a planted report, which thread 0 makes.
mod planted {
    use super::*;
    use crate::ledger::Spot;
    use crate::model::Hold;
    use crate::plan::{Mode, Spelling};
    use crate::scene::{A, B, C, MUTEX};
    use crate::trace::Trace;
    use std::ops::Range;

    /// A call in which `thread`, which holds `held`, waits for `wanted`.
    fn wait(thread: usize, held: LockId, wanted: LockId, during: Range<Tick>) -> Call {
        let (thread, mode) = (ThreadId(thread), Mode::Write);
        let outcome = match thread {
            ThreadId(0) => Outcome::Deadlock,
            _ => Outcome::Done,
        };
        Call {
            thread,
            op: Op::Lock(wanted, mode, Limit::Block),
            spelling: Spelling::Usual,
            trace: Trace::default(),
            start: during.start,
            joined: during.start,
            stepped: during.end,
            end: Some((during.end, outcome)),
            stop: None,
            held: vec![Hold {
                thread,
                lock: held,
                mode,
            }],
        }
    }

    fn suspended(call: Call, spot: Spot, during: Range<Tick>) -> Call {
        Call {
            stop: Some((spot, during.start)),
            joined: during.end,
            ..call
        }
    }

    /// What the ledger knew of `call` at `now`.
    fn as_of(call: &Call, now: Tick) -> Call {
        let has_resumed = call.joined <= now;
        Call {
            joined: if has_resumed { call.joined } else { call.start },
            end: call.end.filter(|end| end.0 <= now),
            stop: call.stop.filter(|stop| stop.1 <= now),
            ..call.clone()
        }
    }

    /// Whether the check accepts `history`, with the given rests and one after its end.
    fn accepts(history: &[Call], rests: &[Tick]) -> bool {
        let mut check = CycleCheck::default();
        let ticks = [&[0], rests, &[Tick::MAX]].concat();
        ticks.array_windows().all(|&[since, now]| {
            let calls: Vec<Call> = (history.iter())
                .filter(|call| call.start <= now && call.outlasts(since))
                .map(|call| as_of(call, now))
                .collect();
            (check.judge(&[MUTEX; 4], &Vec::from_iter(&calls), since)).is_ok()
        })
    }

    #[test]
    fn a_report_needs_a_cycle_during_its_call() {
        let accepts_beside = |other| accepts(&[wait(0, A, B, 20..40), other], &[]);
        assert!(accepts_beside(wait(1, B, A, 10..30)));
        assert!(!accepts_beside(wait(1, B, C, 10..30)));
        assert!(!accepts_beside(wait(1, B, A, 10..15)));
        assert!(!accepts_beside(wait(1, B, A, 45..50)));
        let absent = suspended(wait(1, B, A, 10..60), Spot::Asleep, 15..50);
        assert!(!accepts_beside(absent));
    }

    #[test]
    fn the_waits_of_a_cycle_exist_at_one_moment() {
        let origin = suspended(wait(0, A, B, 10..90), Spot::SafePoint, 50..80);
        let history = |last| [origin.clone(), wait(1, B, C, 15..25), wait(2, C, A, last)];
        for rests in [&[][..], &[60]] {
            assert!(accepts(&history(20..40), rests));
            assert!(!accepts(&history(30..40), rests));
        }
    }

    #[test]
    fn a_suspended_thread_may_report_only_a_cycle_that_it_could_have_found() {
        let origin = |spot| suspended(wait(0, A, B, 20..90), spot, 40..80);
        let accepts_beside = |other, rests| accepts(&[origin(Spot::SafePoint), other], rests);
        assert!(accepts_beside(wait(1, B, A, 10..30), &[50, 70]));
        // There was no cycle, or the other call came before this one or during the suspension.
        assert!(!accepts_beside(wait(1, B, C, 10..30), &[50, 70]));
        assert!(!accepts_beside(wait(1, B, A, 10..15), &[50, 70]));
        assert!(!accepts_beside(wait(1, B, A, 55..60), &[50, 70]));
        // The thread slept after the cycle had ended, so it had not found it.
        assert!(!accepts_beside(wait(1, B, A, 10..30), &[35, 50]));
        assert!(!accepts_beside(wait(1, B, A, 10..30), &[50, 85]));
        let asleep = [origin(Spot::Asleep), wait(1, B, A, 10..30)];
        assert!(!accepts(&asleep, &[50]));
    }

    #[test]
    fn a_remembered_cycle_backs_no_later_call() {
        let first = suspended(wait(0, A, B, 20..90), Spot::SafePoint, 40..80);
        let history = [first, wait(1, B, A, 10..30), wait(0, A, B, 92..95)];
        assert!(accepts(&history[..2], &[50]));
        assert!(!accepts(&history, &[50]));
    }
}
