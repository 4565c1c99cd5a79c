//! The program of one random thread.
//!
//! Threads wake, and deadlines fall, near the start of a *slot*. Events that share a slot race, and
//! the others happen alone.

use crate::plan::*;
use crate::preferences::{Aim, Preferences, Wait, pick};
use fastrand::Rng;
use goll::port::Priority;

const SLOT: Tick = 4096;

/// A tick near the start of one of the next so many `slots`.
pub(crate) fn later(rng: &mut Rng, now: Tick, slots: Tick) -> Tick {
    let jitter = pick(rng, &[8, 40, 200]);
    (now / SLOT + rng.u64(1..=slots)) * SLOT + rng.u64(..jitter)
}

/// What the threads of one run have in common.
#[derive(Clone)]
pub(crate) struct Mix {
    pub(crate) locks: Vec<Spec>,
    /// The locks that threads pick from.
    pub(crate) targets: Vec<LockId>,
    pub(crate) threads: usize,
    /// How many calls a thread makes before it lets go of everything.
    pub(crate) calls: u32,
    pub(crate) levels: u8,
    /// How many slots ahead a sleep may end. Fewer make more races.
    pub(crate) spread: Tick,
    /// The chances, in percent, of making a call straight after the last, and of its being about the
    /// condition variable or the semaphore.
    pub(crate) hasty: u8,
    pub(crate) signals: u8,
    /// The chance, in percent, that such a call is about the wait queue instead.
    pub(crate) tokens: u8,
    /// The chance, in percent, that a wait is interruptible. A fifth as many calls are interrupts.
    pub(crate) interrupts: u8,
    /// The most steps between two hasty calls.
    pub(crate) longest_work: Tick,
    /// Whether threads mostly take their locks in order, which builds long chains.
    pub(crate) in_order: bool,
}

pub(crate) struct Player {
    mix: Mix,
    preferences: Preferences,
    rng: Rng,
    calls_left: u32,
    rested: bool,
}

impl Player {
    pub(crate) fn new(mix: Mix, preferences: Preferences, rng: Rng) -> Self {
        Self {
            calls_left: mix.calls,
            mix,
            preferences,
            rng,
            rested: true,
        }
    }

    pub(crate) fn into_program(mut self) -> Program {
        let warm_up = self.chance(60).then(|| self.warm_up()).flatten();
        let start = Act::SleepUntil(self.later(0, 1));
        let mut opening = warm_up.map(Act::Call).into_iter().chain([start]);
        Box::new(move |view| opening.next().or_else(|| self.next(view)))
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn later(&mut self, now: Tick, slots: Tick) -> Tick {
        later(&mut self.rng, now, slots)
    }

    fn deadline(&mut self, now: Tick) -> Limit {
        Limit::Until(if self.chance(15) {
            now + self.rng.u64(..150)
        } else {
            self.later(now, 3 * self.mix.spread)
        })
    }

    fn limit(&mut self, now: Tick) -> Limit {
        match pick(&mut self.rng, self.preferences.waits) {
            Wait::Try => Limit::Try,
            Wait::Expired => Limit::Until(now),
            Wait::Timed => self.deadline(now),
            Wait::Block => Limit::Block,
        }
    }

    fn target(&mut self) -> LockId {
        pick(&mut self.rng, &self.mix.targets)
    }

    fn next(&mut self, view: View) -> Option<Act> {
        let View { now, holds, .. } = view;
        if self.calls_left == 0 && holds.is_empty() {
            return None;
        } else if !std::mem::replace(&mut self.rested, true) {
            return Some(if self.chance(self.mix.hasty) {
                Act::Work(self.rng.u64(..self.mix.longest_work))
            } else if self.chance(self.preferences.lurks) {
                Act::Lurk(self.later(now, 3))
            } else {
                Act::SleepUntil(self.later(now, self.mix.spread))
            });
        }
        self.rested = false;
        self.calls_left = self.calls_left.saturating_sub(1);
        let op = std::iter::repeat_with(|| self.propose(view)).find_map(|op| op)?;
        let op = if self.chance(self.mix.interrupts) {
            self.interruptible(op)
        } else {
            op
        };
        let spelling = match op {
            // `with_upgraded` would abort if it were refused.
            Op::Upgrade(lock, Limit::Block) if self.mix.locks[lock.0].names(Mode::Read) => {
                pick(&mut self.rng, &[Spelling::Usual, Spelling::Other])
            }
            _ => pick(&mut self.rng, op.spellings()),
        };
        Some(Act::Spell(op, spelling))
    }

    /// The interruptible form of `op`, if it has one.
    fn interruptible(&self, op: Op) -> Op {
        let limit = match op.limit() {
            None | Some(Limit::Try) => return op,
            Some(limit) => Limit::Interruptible(limit.deadline()),
        };
        match op {
            Op::Lock(lock, mode, _) if self.mix.locks[lock.0].kind != Kind::Reentrant => {
                Op::Lock(lock, mode, limit)
            }
            Op::Upgrade(lock, _) => Op::Upgrade(lock, limit),
            Op::Wait(_) => Op::Wait(limit),
            Op::TakePermit(_) => Op::TakePermit(limit),
            Op::TakeToken(_) => Op::TakeToken(limit),
            _ => op,
        }
    }

    fn propose(
        &mut self,
        View {
            now,
            holds,
            stalled,
        }: View,
    ) -> Option<Op> {
        let held = self.rng.choice(holds).copied();
        if let Some(thread) =
            stalled.filter(|_| self.calls_left > 0 && self.chance(self.preferences.meddles))
        {
            return Some(self.set_base(thread));
        } else if let Some((lock, mode)) = held
            && (self.calls_left == 0
                || (0..holds.len()).any(|_| self.chance(self.preferences.unlocks)))
        {
            return Some(Op::Unlock(lock, mode));
        } else if self.chance(self.mix.interrupts / 5) {
            let any = ThreadId(self.rng.usize(..self.mix.threads));
            return Some(Op::Interrupt(stalled.unwrap_or(any)));
        } else if self.chance(self.mix.signals) {
            return Some(self.signal(now, holds));
        }
        match pick(&mut self.rng, self.preferences.aims) {
            Aim::Acquire => self.acquisition(now, holds),
            Aim::Convert => self.conversion(now, held?),
            Aim::Bump => {
                (held.filter(|_| holds.len() == 1)).map(|(lock, mode)| Op::Bump(lock, mode))
            }
            Aim::Inspect => Some(Op::Inspect(self.target())),
            Aim::WarmUp => self.warm_up(),
            Aim::SetBase => {
                let thread = ThreadId(self.rng.usize(..self.mix.threads));
                Some(self.set_base(thread))
            }
        }
    }

    fn set_base(&mut self, thread: ThreadId) -> Op {
        Op::SetBase(thread, Priority::new(self.rng.u8(..self.mix.levels)))
    }

    fn warm_up(&mut self) -> Option<Op> {
        let lock = self.target();
        let Streak(reads) = Streak::of_samples(pick(&mut self.rng, &[1, 2, 3, 4, 4]));
        // One that stops short leaves the last sample to a read that can be preempted.
        let streak = Streak(reads - pick(&mut self.rng, &[0, 0, 0, 1, 2]));
        (self.mix.locks[lock.0].kind == Kind::RwLock).then_some(Op::WarmUp(lock, streak))
    }

    fn acquisition(&mut self, now: Tick, holds: &[(LockId, Mode)]) -> Option<Op> {
        let lock = self.target();
        let unwise = |held: &(LockId, Mode)| held.0 == lock || (self.mix.in_order && held.0 > lock);
        if holds.iter().any(unwise) && !self.chance(self.preferences.daring) {
            return None;
        }
        let mode = match self.mix.locks[lock.0].kind {
            Kind::Reentrant if holds.contains(&(lock, Mode::Write)) => return None,
            Kind::Mutex | Kind::Reentrant => Mode::Write,
            Kind::RwLock => pick(&mut self.rng, self.preferences.modes),
        };
        Some(Op::Lock(lock, mode, self.limit(now)))
    }

    fn conversion(&mut self, now: Tick, (lock, mode): (LockId, Mode)) -> Option<Op> {
        Some(match (self.mix.locks[lock.0].kind, mode) {
            (Kind::Mutex, _) => return None,
            (Kind::Reentrant, _) => Op::Reenter(lock, self.limit(now)),
            (_, Mode::Read) => Op::UpgradeRead(lock),
            // An interruptible upgrade would seldom time out otherwise.
            (_, Mode::Upgradable) if self.chance(self.mix.interrupts / 2) => {
                Op::Upgrade(lock, self.deadline(now))
            }
            (_, Mode::Upgradable) if self.chance(75) => Op::Upgrade(lock, self.limit(now)),
            (_, Mode::Write) if self.chance(50) => Op::Downgrade(lock, mode, Mode::Upgradable),
            _ => Op::Downgrade(lock, mode, Mode::Read),
        })
    }

    /// Most of these waits are timed, because nobody may ever end them.
    fn signal(&mut self, now: Tick, holds: &[(LockId, Mode)]) -> Op {
        let limit = if self.chance(80) {
            self.deadline(now)
        } else {
            Limit::Block
        };
        if self.chance(self.mix.tokens) {
            return match self.rng.u8(..16) {
                0 => Op::WakeAll,
                1..=5 => Op::WakeOne,
                _ => Op::TakeToken(limit),
            };
        }
        match self.rng.u8(..12) {
            0 | 1 => Op::NotifyOne,
            2 => Op::NotifyAll,
            3 => Op::GivePermits(self.rng.usize(1..=2)),
            4 | 5 => Op::TakePermit(limit),
            6 => Op::TakePermit(self.limit(now)),
            _ if holds.contains(&(MONITOR, Mode::Write)) => Op::Wait(limit),
            _ => Op::Lock(MONITOR, Mode::Write, self.limit(now)),
        }
    }
}
