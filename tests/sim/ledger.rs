//! What the threads have seen: each call, its result, and so what they hold.

use crate::interrupts::Pending;
use crate::model::{Hold, Queue, World};
use crate::plan::{
    Fate, Limit, LockId, MONITOR, MOST_READERS, Mode, Op, Outcome, Spelling, ThreadId, Tick,
};
use crate::trace::Trace;
use goll::policy::Order;

/// Why a run failed.
pub(crate) type Verdict<T = ()> = Result<T, String>;

/// Fails the run unless `$condition` holds.
macro_rules! require {
    ($condition:expr, $($why:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($why)*));
        }
    };
}
pub(crate) use require;

/// Where in a call a thread was suspended or deleted, from the best known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Spot {
    Asleep,
    /// Where it went on to, after the crate had found it in the middle of the call.
    SafePoint,
    Anywhere,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) thread: ThreadId,
    pub(crate) op: Op,
    pub(crate) spelling: Spelling,
    pub(crate) trace: Trace,
    pub(crate) start: Tick,
    /// When it started or, if later, was last resumed.
    pub(crate) joined: Tick,
    /// When it last made a step.
    pub(crate) stepped: Tick,
    pub(crate) end: Option<(Tick, Outcome)>,
    /// The least known spot at which it has been stopped, and when it last was.
    pub(crate) stop: Option<(Spot, Tick)>,
    /// What the thread holds for the whole call.
    pub(crate) held: Vec<Hold>,
}

impl Call {
    pub(crate) fn outcome(&self) -> Option<Outcome> {
        self.end.map(|(_, outcome)| outcome)
    }

    /// Whether its thread is suspended or deleted.
    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.is_some_and(|(_, tick)| tick >= self.joined)
    }

    /// Whether it may have been stopped before its wait began or after it ended.
    pub(crate) fn was_stopped_awake(&self) -> bool {
        self.stop.is_some_and(|(spot, _)| spot != Spot::Asleep)
    }

    /// Whether it is stopped, and what it has done is unknown.
    pub(crate) fn may_be_half_done(&self) -> bool {
        self.is_stopped() && self.was_stopped_awake()
    }

    /// Whether it had yet to return at `tick`.
    pub(crate) fn outlasts(&self, tick: Tick) -> bool {
        self.end.is_none_or(|(end, _)| end > tick)
    }
}

pub(crate) struct Ledger<'a> {
    pub(crate) calls: Vec<Call>,
    /// For each thread, the index of its unfinished call.
    pub(crate) pending: Vec<Option<usize>>,
    /// The holds and permits: given up when a call starts, and gained when it returns.
    pub(crate) seen: World<'a>,
    /// Notifications that have been counted, less the waits that have reported one.
    pub(crate) notices: isize,
    /// The fate of each sleeper that was unparked while it was stopped, before the crate was told.
    pub(crate) woken_stops: Vec<Fate>,
    /// The first result that is wrong whatever the interleaving.
    pub(crate) verdict: Verdict,
}

impl<'a> Ledger<'a> {
    pub(crate) fn new(seen: World<'a>) -> Self {
        Self {
            calls: Vec::new(),
            pending: vec![None; seen.bases.len()],
            seen,
            notices: 0,
            woken_stops: Vec::new(),
            verdict: Ok(()),
        }
    }

    /// The unfinished call of `thread`.
    pub(crate) fn call_of(&self, thread: ThreadId) -> Option<&Call> {
        self.pending[thread.0].map(|call| &self.calls[call])
    }

    pub(crate) fn begin(&mut self, thread: ThreadId, op: Op, spelling: Spelling, start: Tick) {
        if let Some((lock, mode)) = op.releases() {
            self.seen.remove_hold(thread, lock, mode);
        }
        match op {
            Op::Downgrade(lock, _, to) => self.seen.add_hold(thread, lock, to),
            Op::GivePermits(permits) => self.seen.permits += permits,
            Op::Inherit(target, priority) => self.seen.inherited[target.0] = priority,
            _ => {}
        }
        let held = self.seen.holds.iter().filter(|hold| hold.thread == thread);
        let (held, end) = (held.copied().collect(), None);
        self.pending[thread.0] = Some(self.calls.len());
        self.calls.push(Call {
            thread,
            op,
            spelling,
            trace: Trace::default(),
            start,
            joined: start,
            stepped: start,
            end,
            stop: None,
            held,
        });
    }

    /// Notes that `thread` has been suspended or deleted.
    pub(crate) fn stop(&mut self, thread: ThreadId, spot: Spot, now: Tick) {
        if let Some(call) = self.pending[thread.0] {
            let stop = &mut self.calls[call].stop;
            *stop = Some((stop.map_or(spot, |(earlier, _)| earlier.max(spot)), now));
        }
    }

    pub(crate) fn resume(&mut self, thread: ThreadId, now: Tick) {
        if let Some(call) = self.pending[thread.0] {
            self.calls[call].joined = now;
        }
    }

    pub(crate) fn end(&mut self, thread: ThreadId, outcome: Outcome, now: Tick) {
        let is_baseless =
            outcome == Outcome::Interrupted && Pending::of(thread, &self.calls) == Pending::No;
        if is_baseless && self.verdict.is_ok() {
            self.verdict = Err(format!("{thread:?} had no interrupt pending"));
        }
        let call = &mut self.calls[self.pending[thread.0].take().expect("no call has begun")];
        call.end = Some((now, outcome));
        let (op, start) = (call.op, call.start);
        let verdict = (self.check_against_own_holds(thread, op, outcome, start))
            .and_then(|()| self.account(thread, op, outcome, now));
        if self.verdict.is_ok() {
            self.verdict = verdict.map_err(|why| format!("{thread:?} in {op:?}: {why}"));
        }
    }

    /// What the caller's own holds decide, whatever other threads do.
    fn check_against_own_holds(
        &self,
        thread: ThreadId,
        op: Op,
        outcome: Outcome,
        start: Tick,
    ) -> Verdict {
        let mut holds = self.seen.holds.iter();
        let Some(own) = holds.find(|hold| hold.thread == thread && Some(hold.lock) == op.lock())
        else {
            return Ok(());
        };
        match (op, outcome) {
            (Op::Inspect(_), _) => {
                let (locked, exclusive) = (true, own.mode == Mode::Write);
                require!(
                    outcome == Outcome::Seen { locked, exclusive },
                    "{outcome:?} under {own:?}"
                );
            }
            (Op::Reenter(..), _) => {
                require!(outcome == Outcome::Done, "the owner was kept out");
            }
            (Op::Lock(lock, Mode::Read, limit), _)
                if own.mode != Mode::Write && limit != Limit::Try =>
            {
                let spec = self.seen.specs[lock.0];
                let may_fail = !spec.names(own.mode)
                    || (spec.limits_readers() && outcome != Outcome::Deadlock);
                require!(
                    outcome == Outcome::Done || may_fail,
                    "a nested read was kept out"
                );
            }
            (Op::Lock(lock, Mode::Read, Limit::Try), Outcome::Failed)
                if own.mode != Mode::Write =>
            {
                let spec = self.seen.specs[lock.0];
                // Under every order, a try gives way to an upgrade that waits.
                let upgrades = |call: &Call| {
                    matches!(call.op, Op::Upgrade(on, limit) if on == lock && limit != Limit::Try)
                        && call.outlasts(start)
                };
                require!(
                    spec.order != Order::ReadersFirst
                        || spec.limits_readers()
                        || self.calls.iter().any(upgrades),
                    "a nested try_read failed"
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn account(&mut self, thread: ThreadId, op: Op, outcome: Outcome, now: Tick) -> Verdict {
        match (op.limit(), outcome) {
            (Some(limit), Outcome::Failed) if limit != Limit::Try => {
                require!(limit.has_expired(now), "timed out early");
            }
            (limit, Outcome::Deadlock) => {
                require!(
                    limit == Some(Limit::Block),
                    "only a blocking call may panic"
                );
            }
            _ => {}
        }
        match (op, outcome) {
            (Op::Lock(lock, mode, _) | Op::Bump(lock, mode), Outcome::Done) => {
                return self.gain(thread, lock, mode);
            }
            (Op::Upgrade(lock, _), Outcome::Deadlock) => {
                self.seen.remove_hold(thread, lock, Mode::Upgradable);
            }
            (Op::Upgrade(lock, _), Outcome::Done) => {
                self.seen.remove_hold(thread, lock, Mode::Upgradable);
                self.seen.upgraded.insert(lock);
                return self.gain(thread, lock, Mode::Write);
            }
            (Op::UpgradeRead(lock), Outcome::Done) => {
                self.seen.remove_hold(thread, lock, Mode::Read);
                self.seen.upgraded.insert(lock);
                return self.gain(thread, lock, Mode::Write);
            }
            (Op::Wait(_), _) => {
                self.notices -= isize::from(outcome == Outcome::Done);
                return self.gain(thread, MONITOR, Mode::Write);
            }
            (Op::NotifyOne | Op::NotifyAll, Outcome::Notified(count)) => {
                self.notices += count.cast_signed()
            }
            (Op::TakePermit(_), Outcome::Done) => {
                require!(self.seen.permits > 0, "took a permit that nobody gave");
                self.seen.permits -= 1;
            }
            _ => {}
        }
        Ok(())
    }

    fn gain(&mut self, thread: ThreadId, lock: LockId, mode: Mode) -> Verdict {
        // A refused upgrade gives up its hold at some point before it returns.
        let is_sure = |hold: &&Hold| {
            let call = self.call_of(hold.thread).map(|call| call.op);
            hold.mode != Mode::Upgradable || call != Some(Op::Upgrade(lock, Limit::Block))
        };
        let others = self.seen.holds_on(Queue::Lock(lock)).filter(is_sure);
        let others: Vec<Hold> = others.copied().collect();
        self.seen.add_hold(thread, lock, mode);
        let shares = |other: &Hold| mode.shares_with(other.mode);
        let has_room = others.len() < MOST_READERS || !self.seen.specs[lock.0].limits_readers();
        require!(
            has_room && others.iter().all(shares),
            "entered beside {others:?}"
        );
        Ok(())
    }
}
