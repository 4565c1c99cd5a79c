//! What the runs have exercised, and what they must.

use crate::ledger::{Call, Spot};
use crate::model::Queue;
use crate::plan::{Limit::*, Mode::*, *};
use crate::roots::{RootState, Setting};
use crate::trace::Way;
use goll::port::Priority;
use std::{collections::BTreeMap, fmt};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Feat {
    LoneEvent,
    Race,
    Handoff,
    Timeout,
    Deadlock,
    Boost,
    ChainedBoost,
    ReaderBoost(Mode),
    /// A boost of a reader that waits itself.
    BlockedReaderBoost,
    /// A deadlock report to a thread that holds nothing but reads.
    ReaderDeadlock,
    Relock,
    Barrier,
    /// A step at which a real-time sleeper depended on an unfinished release.
    SleepBehindRelease,
    /// An interrupt that ended a wait which had been asleep.
    SleepInterrupted,
    /// A wait that succeeded, though an interrupt came during it.
    GrantBeatInterrupt,
    /// A stop of a queued thread. [`MONITOR`] stands for every lock.
    WaiterStopped(Fate, Queue),
    /// A stop of a waiter that was boosting a holder.
    LenderStopped(Fate),
    /// A stop of a waiter between its notification and its relock.
    NotifiedStopped,
    /// A stop of a sleeper that had been unparked.
    WokenStopped(Fate),
    StoppedAt(Spot),
    /// A wait that succeeded after it was suspended in its sleep.
    Requeue,
    /// A read of a lock with the default leaves and policy.
    DefaultRead(Reading),
    /// A run in which the root of a lock with leaves was in this state.
    Root(RootState, Setting),
    Method(Method, Answer),
}

/// The ways of reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reading {
    /// It changes the root as it arrives and as it leaves.
    Counted,
    /// It changes the root only to join the sharers.
    Joining,
    /// A sharer fences as it arrives and as it leaves.
    Fenced,
    /// A sharer fences only as it arrives.
    HalfFenced,
    Plain,
    Nested,
    Queued,
}

impl Reading {
    /// How `call` read, as far as that shows in it and in the `later` calls.
    pub(crate) fn of(call: &Call, later: &[Call]) -> Option<Self> {
        let Op::Lock(lock, Read, _) = call.op else {
            return None;
        };
        if call.held.iter().any(|hold| hold.lock == lock) {
            return Some(Self::Nested);
        }
        let next =
            (later.iter()).find(|next| next.thread == call.thread && next.op.lock() == Some(lock));
        let unlock = next.filter(|next| next.op == Op::Unlock(lock, Read));
        match (call.trace.way, unlock.map(|unlock| unlock.trace.way)) {
            (Way::Queued, _) => Some(Self::Queued),
            (Way::Root, Some(Way::Root)) => Some(Self::Counted),
            (Way::Root, Some(Way::Plain | Way::Fenced)) => Some(Self::Joining),
            (Way::Fenced, Some(Way::Fenced)) => Some(Self::Fenced),
            (Way::Fenced, Some(Way::Plain)) => Some(Self::HalfFenced),
            (Way::Root | Way::Fenced, _) => None,
            (Way::Plain, _) => Some(Self::Plain),
        }
    }
}

/// A public method: a call without its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Method(Kind, Op, Spelling);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Answer {
    Yes,
    No,
    Interrupted,
}

const ANY: LockId = LockId(0);
const TIMED: Limit = Until(0);
const ANYONE: ThreadId = ThreadId(0);
const SET_BASE: Op = Op::SetBase(ANYONE, Priority::ORDINARY);
const INHERIT: Op = Op::Inherit(ANYONE, Priority::ORDINARY);

impl Method {
    fn of(kind: Kind, op: Op, spelling: Spelling) -> Self {
        let blank = |limit| match limit {
            Until(_) => TIMED,
            Interruptible(deadline) => Interruptible(deadline.map(|_| 0)),
            Try | Block => limit,
        };
        let op = match op {
            Op::Lock(_, mode, limit) => Op::Lock(ANY, mode, blank(limit)),
            Op::Unlock(_, mode) => Op::Unlock(ANY, mode),
            Op::Bump(_, mode) => Op::Bump(ANY, mode),
            Op::Reenter(_, limit) => Op::Reenter(ANY, blank(limit)),
            Op::Inspect(_) => Op::Inspect(ANY),
            Op::WarmUp(..) => Op::WarmUp(ANY, Streak(0)),
            Op::Upgrade(_, limit) => Op::Upgrade(ANY, blank(limit)),
            Op::UpgradeRead(_) => Op::UpgradeRead(ANY),
            Op::Downgrade(_, from, to) => Op::Downgrade(ANY, from, to),
            Op::SetBase(..) => SET_BASE,
            Op::Wait(limit) => Op::Wait(blank(limit)),
            Op::TakePermit(limit) => Op::TakePermit(blank(limit)),
            Op::GivePermits(_) => Op::GivePermits(0),
            Op::TakeToken(limit) => Op::TakeToken(blank(limit)),
            Op::Interrupt(_) => Op::Interrupt(ANYONE),
            Op::Stop(_, fate, _) => Op::Stop(ANYONE, fate, 0),
            Op::Resume(_) => Op::Resume(ANYONE),
            Op::Inherit(..) => INHERIT,
            Op::NotifyOne | Op::NotifyAll | Op::WakeOne | Op::WakeAll => op,
        };
        Self(kind, op, spelling)
    }

    /// Every method, with those of no lock under [`Kind::Mutex`].
    fn all() -> Vec<Self> {
        let mut ops = Vec::new();
        let limits = [Try, TIMED, Block];
        for (kind, modes) in [
            (Kind::Mutex, &[Write][..]),
            (Kind::Reentrant, &[Write]),
            (Kind::RwLock, &[Read, Upgradable, Write]),
        ] {
            ops.push((kind, Op::Inspect(ANY)));
            for &mode in modes {
                ops.extend(limits.map(|limit| (kind, Op::Lock(ANY, mode, limit))));
                ops.extend([Op::Unlock(ANY, mode), Op::Bump(ANY, mode)].map(|op| (kind, op)));
            }
        }
        for limit in limits {
            ops.push((Kind::Reentrant, Op::Reenter(ANY, limit)));
            ops.push((Kind::RwLock, Op::Upgrade(ANY, limit)));
            ops.push((Kind::Mutex, Op::TakePermit(limit)));
        }
        for limit in [Interruptible(None), Interruptible(Some(0))] {
            let locks = [Read, Upgradable, Write].map(|mode| Op::Lock(ANY, mode, limit));
            ops.extend(locks.map(|op| (Kind::RwLock, op)));
            ops.push((Kind::RwLock, Op::Upgrade(ANY, limit)));
            let waits = [
                Op::Lock(ANY, Write, limit),
                Op::Wait(limit),
                Op::TakePermit(limit),
                Op::TakeToken(limit),
            ];
            ops.extend(waits.map(|op| (Kind::Mutex, op)));
        }
        let downgrades = [(Write, Upgradable), (Write, Read), (Upgradable, Read)];
        ops.extend(downgrades.map(|(from, to)| (Kind::RwLock, Op::Downgrade(ANY, from, to))));
        ops.push((Kind::RwLock, Op::UpgradeRead(ANY)));
        let signals = [
            Op::Wait(TIMED),
            Op::Wait(Block),
            Op::NotifyOne,
            Op::NotifyAll,
            Op::GivePermits(0),
            Op::TakeToken(TIMED),
            Op::TakeToken(Block),
            Op::WakeOne,
            Op::WakeAll,
            Op::Interrupt(ANYONE),
            Op::Stop(ANYONE, Fate::Suspend, 0),
            Op::Stop(ANYONE, Fate::Delete, 0),
            Op::Resume(ANYONE),
            SET_BASE,
            INHERIT,
        ];
        ops.extend(signals.map(|op| (Kind::Mutex, op)));
        let spell = |(kind, op): (Kind, Op)| {
            (op.spellings().iter()).map(move |&spelling| Self(kind, op, spelling))
        };
        ops.into_iter().flat_map(spell).collect()
    }

    fn answers(self) -> &'static [Answer] {
        let asks = matches!(
            self.1,
            Op::UpgradeRead(_) | Op::Inspect(_) | Op::NotifyOne | Op::NotifyAll
        );
        match self.1.limit() {
            Some(Interruptible(None)) => &[Answer::Yes, Answer::Interrupted],
            Some(Interruptible(Some(_))) => &[Answer::Yes, Answer::No, Answer::Interrupted],
            Some(Try | Until(_)) => &[Answer::Yes, Answer::No],
            _ if asks || self.1.is_wake() => &[Answer::Yes, Answer::No],
            _ => &[Answer::Yes],
        }
    }
}

#[derive(Default)]
pub(crate) struct Coverage(BTreeMap<Feat, u64>);

impl Coverage {
    pub(crate) fn add(&mut self, feat: Feat, times: u64) {
        if times > 0 {
            *self.0.entry(feat).or_default() += times;
        }
    }

    pub(crate) fn note(&mut self, feat: Feat) {
        self.add(feat, 1);
    }

    pub(crate) fn note_calls(&mut self, mut calls: &[Call], locks: &[Spec]) {
        while let Some(call) = calls.split_off_first() {
            self.note_call(call, calls, locks);
        }
    }

    fn note_call(&mut self, call: &Call, later: &[Call], locks: &[Spec]) {
        if let Some((spot, _)) = call.stop {
            self.note(Feat::StoppedAt(spot));
            let requeued = spot == Spot::Asleep && call.outcome() == Some(Outcome::Done);
            self.add(Feat::Requeue, requeued.into());
        }
        if call.op.limit().is_some_and(Limit::is_interruptible)
            && call.outcome() == Some(Outcome::Done)
            && call.trace.way == Way::Queued
        {
            let mut during = later.iter().take_while(|next| call.outlasts(next.start));
            let raced = during.any(|next| next.op == Op::Interrupt(call.thread));
            self.add(Feat::GrantBeatInterrupt, raced.into());
        }
        let answer = match call.outcome() {
            None => return,
            Some(Outcome::Interrupted) => Answer::Interrupted,
            Some(Outcome::Deadlock) => {
                let only_reads = call.held.iter().all(|hold| hold.mode != Write);
                return self.add(Feat::ReaderDeadlock, only_reads.into());
            }
            Some(Outcome::Failed | Outcome::Notified(0) | Outcome::Seen { locked: false, .. }) => {
                Answer::No
            }
            Some(_) => Answer::Yes,
        };
        let spec = locks[call.op.lock().unwrap_or(MONITOR).0];
        self.note(Feat::Method(
            Method::of(spec.kind, call.op, call.spelling),
            answer,
        ));
        if (answer, spec.build) == (Answer::Yes, Build::Default)
            && let Some(reading) = Reading::of(call, later)
        {
            self.note(Feat::DefaultRead(reading));
        }
    }

    /// What so many random `schedules` should have done more often, with how often they did it.
    pub(crate) fn too_rare(&self, schedules: u64) -> Vec<(Feat, u64)> {
        use {Feat::*, Reading::*};
        let events = [
            LoneEvent,
            Race,
            Handoff,
            Timeout,
            Deadlock,
            Boost,
            ChainedBoost,
            ReaderBoost(Read),
            ReaderBoost(Upgradable),
            BlockedReaderBoost,
            ReaderDeadlock,
            Relock,
            Barrier,
            SleepBehindRelease,
            SleepInterrupted,
            StoppedAt(Spot::Asleep),
            StoppedAt(Spot::SafePoint),
            StoppedAt(Spot::Anywhere),
            Requeue,
        ];
        let queues = [
            Queue::Lock(MONITOR),
            Queue::Condvar,
            Queue::Semaphore,
            Queue::Tokens,
        ];
        let stops = [Fate::Suspend, Fate::Delete].into_iter().flat_map(|fate| {
            let waiters = queues.map(|queue| WaiterStopped(fate, queue));
            waiters
                .into_iter()
                .chain([LenderStopped(fate), WokenStopped(fate)])
        });
        let rare = (stops.chain([GrantBeatInterrupt, NotifiedStopped]))
            .map(|feat| (feat, schedules / 1000));
        let reads = [Counted, Joining, Fenced, HalfFenced, Plain, Nested, Queued].map(DefaultRead);
        let common = events
            .into_iter()
            .chain(reads)
            .map(|feat| (feat, schedules / 20));
        let methods = self::Method::all().into_iter().flat_map(|method| {
            (method.answers().iter()).map(move |&answer| (Method(method, answer), schedules / 1000))
        });
        let roots = RootState::possible().map(|(state, setting)| {
            let share = if setting == Setting::Any { 200 } else { 1000 };
            (Root(state, setting), schedules / share)
        });
        let shortfall = |(feat, least)| {
            let count = self.0.get(&feat).copied().unwrap_or(0);
            (count < least).then_some((feat, count))
        };
        common
            .chain(rare)
            .chain(roots)
            .chain(methods)
            .filter_map(shortfall)
            .collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0.iter()).try_for_each(|(feat, count)| writeln!(f, "{count:>9} {feat:?}"))
    }
}
