//! What must hold between any two steps, even in the middle of calls.
//!
//! Any thread may be preempted there for as long as a thread of middle priority likes.

use crate::coverage::Feat;
use crate::kernel::{Kernel, State};
use crate::ledger::{Call, Ledger, Verdict, require};
use crate::locks::Lock;
use crate::model::{Hold, Queue};
use crate::plan::{Kind, LockId, MONITOR, MOST_READERS, Mode, Op, Outcome, ThreadId};
use crate::port::record;
use crate::referee::Referee;
use crate::trace::Way;
use goll::port::Priority;

/// Each held lock says that it is locked, and exclusively only under a write.
pub(crate) fn check_queries(ledger: &Ledger, locks: &[Box<dyn Lock>]) -> Verdict {
    for hold in &ledger.seen.holds {
        let is_changing = ledger
            .call_of(hold.thread)
            .is_some_and(|call| call.op.converts() && call.op.lock() == Some(hold.lock));
        if !is_changing {
            let (locked, exclusive) = (true, hold.mode == Mode::Write);
            let seen = locks[hold.lock.0].inspect();
            require!(
                seen == Outcome::Seen { locked, exclusive },
                "{seen:?} during {hold:?}"
            );
        }
    }
    Ok(())
}

/// A thread that is parked until it gets a lock.
#[derive(Clone, Copy, Debug)]
struct Sleeper {
    thread: ThreadId,
    lock: LockId,
    mode: Mode,
    upgrades: bool,
}

impl Sleeper {
    fn of(call: &Call, kernel: &Kernel, ledger: &Ledger, referee: &Referee) -> Option<Self> {
        if !is_parked(kernel, ledger, call.thread) {
            return None;
        }
        let (lock, mode) = match call.op {
            Op::Lock(lock, mode, _) | Op::Bump(lock, mode) => (lock, mode),
            Op::Upgrade(lock, _) => (lock, Mode::Write),
            Op::Wait(_) if referee.saw_relocking(call) => (MONITOR, Mode::Write),
            _ => return None,
        };
        Some(Self {
            thread: call.thread,
            lock,
            mode,
            upgrades: matches!(call.op, Op::Upgrade(..)),
        })
    }

    /// The holds that keep it out.
    fn obstacles<'a>(self, ledger: &'a Ledger) -> impl Iterator<Item = &'a Hold> {
        let holds = ledger.seen.holds_on(Queue::Lock(self.lock));
        holds.filter(move |hold| {
            !(self.mode.shares_with(hold.mode) || (self.upgrades && hold.mode == Mode::Upgradable))
        })
    }

    /// Whether it may be waiting for some hold to end, if only behind a waiter or for room.
    fn may_await_a_holder(self, ledger: &Ledger) -> bool {
        let holders = ledger.seen.holds_on(Queue::Lock(self.lock)).count();
        let is_rival = |call: &Call| {
            call.thread != self.thread
                && call.op.lock() == Some(self.lock)
                && call.op.limit().is_some()
        };
        self.obstacles(ledger).next().is_some()
            || (holders > usize::from(self.upgrades) && unfinished(ledger).any(is_rival))
            || (ledger.seen.specs[self.lock.0].limits_readers() && holders >= MOST_READERS)
    }
}

/// Whether `thread` sleeps in a wait. One that is being stopped may park elsewhere, or be out of its queue.
fn is_parked(kernel: &Kernel, ledger: &Ledger, thread: ThreadId) -> bool {
    let task = &kernel.tasks[thread.0];
    let stops_it = |call: &Call| matches!(call.op, Op::Stop(target, ..) if target == thread);
    matches!(task.state, State::Parked(_)) && !task.is_stopped && !unfinished(ledger).any(stops_it)
}

fn unfinished<'a>(ledger: &'a Ledger) -> impl Iterator<Item = &'a Call> {
    ledger
        .pending
        .iter()
        .flatten()
        .map(|&call| &ledger.calls[call])
}

/// Checks that no sleeping real-time waiter depends on a less urgent thread that must be boosted.
pub(crate) struct Watch {
    /// The least priority of each thread since its call began or, if later, since the last rest. A rise
    /// is not owed at once, because the thread that caused it has yet to pass it on.
    owed: Vec<Priority>,
}

impl Watch {
    pub(crate) fn new(bases: &[Priority]) -> Self {
        Self {
            owed: bases.to_vec(),
        }
    }

    /// Notes that every change of priority has been passed on.
    pub(crate) fn rest(&mut self, kernel: &Kernel) {
        for (owed, task) in self.owed.iter_mut().zip(&kernel.tasks) {
            *owed = task.applied;
        }
    }

    pub(crate) fn check_sleepers(
        &mut self,
        kernel: &Kernel,
        ledger: &Ledger,
        referee: &mut Referee,
    ) -> Verdict {
        for (thread, owed) in self.owed.iter_mut().enumerate() {
            // A boost that a thread keeps for a step of its own can hide a fall, and then a rise.
            let now = (kernel.tasks[thread].applied).min(record(ThreadId(thread)).passed_on());
            *owed = ledger.pending[thread].map_or(now, |_| now.min(*owed));
        }
        for call in unfinished(ledger).filter(|call| is_parked(kernel, ledger, call.thread)) {
            // A fall reaches the record, and so the holders, before it reaches the kernel.
            let owed = self.owed[call.thread.0].min(record(call.thread).effective_priority());
            if owed > Priority::ORDINARY
                // A fall that is half stored may have reached the queue already.
                && !kernel.is_locked_within(record(call.thread))
                && let Some(sleeper) = Sleeper::of(call, kernel, ledger, referee)
            {
                check_holders(sleeper, owed, kernel, ledger)?;
                check_releasers(sleeper, owed, kernel, ledger, referee)?;
            }
        }
        Ok(())
    }
}

/// Each holder in the way that must be boosted runs at `owed`.
fn check_holders(sleeper: Sleeper, owed: Priority, kernel: &Kernel, ledger: &Ledger) -> Verdict {
    let spec = ledger.seen.specs[sleeper.lock.0];
    for hold in sleeper
        .obstacles(ledger)
        .filter(|hold| spec.boosts(hold.mode))
    {
        // A refused upgrade gives up its hold at some point before it returns.
        let may_have_left = hold.mode == Mode::Upgradable
            && (ledger.call_of(hold.thread)).is_some_and(|call| {
                matches!(call.op, Op::Upgrade(..)) && !is_parked(kernel, ledger, hold.thread)
            });
        let applied = kernel.tasks[hold.thread.0].applied;
        require!(
            applied >= owed || may_have_left,
            "{sleeper:?} at {owed:?} depends on {hold:?} at {applied:?}"
        );
    }
    Ok(())
}

/// If only calls that are under way can wake the sleeper, then one of them runs at `owed`. Where readers
/// are not boosted, that is checked only if each is the release of a hold that is.
fn check_releasers(
    sleeper: Sleeper,
    owed: Priority,
    kernel: &Kernel,
    ledger: &Ledger,
    referee: &mut Referee,
) -> Verdict {
    // No priority gets a stopped thread out of the way.
    let may_obstruct = |call: &Call| matches!(call.op, Op::Stop(..)) || call.may_be_half_done();
    if sleeper.may_await_a_holder(ledger) || unfinished(ledger).any(may_obstruct) {
        return Ok(());
    }
    let spec = ledger.seen.specs[sleeper.lock.0];
    let may_wake = |call: &&Call| {
        (call.op.lock() == Some(sleeper.lock) || call.trace.has_touched(sleeper.lock))
            && !is_parked(kernel, ledger, call.thread)
            && !call.is_stopped()
    };
    let wakers = || unfinished(ledger).filter(may_wake);
    let is_boosted_release = |call: &Call| match call.op {
        Op::Unlock(lock, mode) | Op::Downgrade(lock, mode, _) => {
            lock == sleeper.lock && spec.boosts(mode)
        }
        _ => false,
    };
    // Once a release has reached the queue, it may have handed the lock to a thread that is still
    // parked. The sleeper then waits for that new holder.
    let may_hold_unboosted = |other: Sleeper| {
        other.thread != sleeper.thread && other.lock == sleeper.lock && !spec.boosts(other.mode)
    };
    let may_await_a_successor = || {
        let mut sleepers =
            unfinished(ledger).filter_map(|call| Sleeper::of(call, kernel, ledger, referee));
        wakers().any(|call| call.trace.way == Way::Queued) && sleepers.any(may_hold_unboosted)
    };
    let boosts_all = spec.kind == Kind::RwLock && spec.boosts(Mode::Read);
    if (boosts_all || wakers().all(is_boosted_release)) && !may_await_a_successor() {
        let best = wakers()
            .map(|call| kernel.tasks[call.thread.0].applied)
            .max();
        require!(
            best.is_none_or(|best| best >= owed),
            "{sleeper:?} at {owed:?} depends on a release at {best:?}"
        );
        referee
            .coverage
            .add(Feat::SleepBehindRelease, best.is_some().into());
    }
    Ok(())
}
