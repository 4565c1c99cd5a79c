//! What the runs have exercised, and what they must.

use crate::ledger::Call;
use crate::plan::{Limit::*, Mode::*, *};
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
    /// A read of a lock with the default leaves and policy.
    DefaultRead(Reading),
    Method(Method, Answer),
}

/// The ways of reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reading {
    Counted,
    Fenced,
    HalfFenced,
    Plain,
    Nested,
    Queued,
}

impl Reading {
    /// How `call` read, as far as that shows in it and in the `later` calls.
    fn of(call: &Call, later: &[Call]) -> Option<Self> {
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
            (Way::Counted, _) => Some(Self::Counted),
            (Way::Fenced, Some(Way::Fenced)) => Some(Self::Fenced),
            (Way::Fenced, Some(Way::Plain)) => Some(Self::HalfFenced),
            (Way::Fenced, _) => None,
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
}

const ANY: LockId = LockId(0);
const TIMED: Limit = Until(0);
const SET_BASE: Op = Op::SetBase(ThreadId(0), Priority::ORDINARY);

impl Method {
    fn of(kind: Kind, op: Op, spelling: Spelling) -> Self {
        let blank = |limit| if let Until(_) = limit { TIMED } else { limit };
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
            Op::NotifyOne | Op::NotifyAll => op,
        };
        Self(kind, op, spelling)
    }

    /// Every method, with the condition variable's and the semaphore's under [`Kind::Mutex`].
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
        let downgrades = [(Write, Upgradable), (Write, Read), (Upgradable, Read)];
        ops.extend(downgrades.map(|(from, to)| (Kind::RwLock, Op::Downgrade(ANY, from, to))));
        ops.push((Kind::RwLock, Op::UpgradeRead(ANY)));
        let signals = [
            Op::Wait(TIMED),
            Op::Wait(Block),
            Op::NotifyOne,
            Op::NotifyAll,
            Op::GivePermits(0),
            SET_BASE,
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
        if asks || matches!(self.1.limit(), Some(Try | Until(_))) {
            &[Answer::Yes, Answer::No]
        } else {
            &[Answer::Yes]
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
        let answer = match call.outcome() {
            None => return,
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
        ];
        let reads = [Counted, Fenced, HalfFenced, Plain, Nested, Queued].map(DefaultRead);
        let common = events
            .into_iter()
            .chain(reads)
            .map(|feat| (feat, schedules / 20));
        let methods = self::Method::all().into_iter().flat_map(|method| {
            (method.answers().iter()).map(move |&answer| (Method(method, answer), schedules / 1000))
        });
        let shortfall = |(feat, least)| {
            let count = self.0.get(&feat).copied().unwrap_or(0);
            (count < least).then_some((feat, count))
        };
        common.chain(methods).filter_map(shortfall).collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0.iter()).try_for_each(|(feat, count)| writeln!(f, "{count:>9} {feat:?}"))
    }
}
