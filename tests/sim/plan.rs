//! What a simulation runs: a machine, some locks, and a program for each thread.

use goll::policy::{Inherit, Order};
use goll::port::Priority;

/// Simulated time. Each step of any thread takes one tick, which the locks see as a microsecond.
pub(crate) type Tick = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ThreadId(pub(crate) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LockId(pub(crate) usize);

/// The mutex that goes with the condition variable. Its order is the semaphore's too.
pub(crate) const MONITOR: LockId = LockId(0);

/// How many guards may share a reader-writer lock under [`Inherit::All`].
pub(crate) const MOST_READERS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MetalockKind {
    /// Spins with preemption masked, as in a kernel.
    Masking,
    /// Sleeps and lends its priority to the holder, as on Linux.
    Inheriting,
}

pub(crate) const METALOCKS: [MetalockKind; 2] = [MetalockKind::Masking, MetalockKind::Inheriting];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Mutex,
    Reentrant,
    RwLock,
}

/// What a lock has besides its order and its inheritance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Build {
    /// No leaves.
    Compact,
    /// [`MOST_READERS`] leaves, which is fewer than some plans have threads.
    Small,
    /// [`Small`](Self::Small), with the barrier turned off.
    NoBarrier,
    /// The leaves and the patience of `goll::RwLock`.
    Default,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spec {
    pub(crate) kind: Kind,
    pub(crate) order: Order,
    pub(crate) inherit: Inherit,
    pub(crate) build: Build,
}

impl Spec {
    /// Whether the lock admits at most [`MOST_READERS`].
    pub(crate) fn limits_readers(self) -> bool {
        self.kind == Kind::RwLock && self.inherit == Inherit::All
    }

    /// Whether the lock knows a holder in `mode` by name.
    pub(crate) fn names(self, mode: Mode) -> bool {
        mode == Mode::Write || self.inherit != Inherit::Exclusive
    }

    /// Whether waiters lend their priority to the holders that the lock names.
    pub(crate) fn lends(self) -> bool {
        self.inherit != Inherit::None
    }

    /// Whether a holder in `mode` must be boosted.
    pub(crate) fn boosts(self, mode: Mode) -> bool {
        self.lends() && self.names(mode)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    Read,
    Upgradable,
    Write,
}

impl Mode {
    pub(crate) fn shares_with(self, other: Self) -> bool {
        self.min(other) == Self::Read && self.max(other) != Self::Write
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Limit {
    Try,
    Until(Tick),
    Block,
    /// Until the thread is interrupted, or the deadline if there is one.
    Interruptible(Option<Tick>),
}

impl Limit {
    pub(crate) fn deadline(self) -> Option<Tick> {
        match self {
            Self::Until(deadline) => Some(deadline),
            Self::Interruptible(deadline) => deadline,
            Self::Try | Self::Block => None,
        }
    }

    pub(crate) fn has_expired(self, now: Tick) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= now)
    }

    pub(crate) fn is_interruptible(self) -> bool {
        matches!(self, Self::Interruptible(_))
    }
}

/// What becomes of a thread that the kernel stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fate {
    Suspend,
    Delete,
}

/// How many tokens [`Op::WakeAll`] adds.
pub(crate) const BATCH: usize = 3;

/// A number of reads in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Streak(pub(crate) u32);

impl Streak {
    /// Enough to make the thread a sharer.
    pub(crate) const JOIN: Self = Self(1);
    /// Enough for the next reads to be plain, until writers have paid for a few barriers.
    pub(crate) const PLAIN: Self = Self::of_samples(4);

    /// Enough for a thread that has not read before to join, and then to sample so many reads.
    pub(crate) const fn of_samples(samples: u32) -> Self {
        Self(1 + 251 * samples)
    }
}

/// Which of the methods with the same meaning makes a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Spelling {
    Usual,
    /// A timeout for a deadline, a fair unlock for a drop, or `release` for `release_many`.
    Other,
    /// A method that takes a closure: `map` before an unlock, `unlocked` for a bump, `wait_while` for an
    /// untimed wait, or `with_upgraded` for an upgrade and the downgrade after it.
    Closure,
}

/// One call to the crate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Op {
    Lock(LockId, Mode, Limit),
    Unlock(LockId, Mode),
    /// Unlocks and locks again. A refusal would abort, so the thread holds nothing else.
    Bump(LockId, Mode),
    /// Locks a reentrant mutex that the thread holds, and drops the older guard.
    Reenter(LockId, Limit),
    /// Asks `is_locked` and `is_locked_exclusive`.
    Inspect(LockId),
    /// Tries and ends reads with no other thread in between, to join the sharers and add samples.
    WarmUp(LockId, Streak),
    /// From an upgradable read.
    Upgrade(LockId, Limit),
    /// From a plain read, by `rwlock::try_upgrade`.
    UpgradeRead(LockId),
    /// From the first mode to the second.
    Downgrade(LockId, Mode, Mode),
    SetBase(ThreadId, Priority),
    /// On the condition variable, holding [`MONITOR`].
    Wait(Limit),
    NotifyOne,
    NotifyAll,
    TakePermit(Limit),
    GivePermits(usize),
    /// On the wait queue, until the condition can take a token.
    TakeToken(Limit),
    /// Adds a token first.
    WakeOne,
    /// Adds a [`BATCH`] of tokens first.
    WakeAll,
    Interrupt(ThreadId),
    /// Stops the thread, and tells the crate so many ticks later. Only one thread of a plan may.
    Stop(ThreadId, Fate, Tick),
    /// Lets a suspended thread run. The crate is not told.
    Resume(ThreadId),
    /// Sets what the kernel's own mutexes lend to the thread.
    Inherit(ThreadId, Priority),
}

impl Op {
    pub(crate) fn limit(self) -> Option<Limit> {
        match self {
            Self::Lock(.., limit)
            | Self::Upgrade(_, limit)
            | Self::Wait(limit)
            | Self::TakePermit(limit)
            | Self::TakeToken(limit) => Some(limit),
            Self::Bump(..) => Some(Limit::Block),
            _ => None,
        }
    }

    pub(crate) fn spellings(self) -> &'static [Spelling] {
        match self {
            Self::WakeOne
            | Self::WakeAll
            | Self::Interrupt(_)
            | Self::Stop(..)
            | Self::Resume(_)
            | Self::Inherit(..) => &[Spelling::Usual],
            Self::Upgrade(_, Limit::Interruptible(_)) => &[Spelling::Usual, Spelling::Other],
            Self::Unlock(..) | Self::Bump(..) | Self::Upgrade(..) | Self::Wait(Limit::Block) => {
                &[Spelling::Usual, Spelling::Other, Spelling::Closure]
            }
            _ => &[Spelling::Usual, Spelling::Other],
        }
    }

    /// Whether it changes the mode of a hold.
    pub(crate) fn converts(self) -> bool {
        matches!(
            self,
            Self::Upgrade(..) | Self::UpgradeRead(_) | Self::Downgrade(..)
        )
    }

    pub(crate) fn is_wake(self) -> bool {
        matches!(self, Self::WakeOne | Self::WakeAll)
    }

    /// The lock that the call is made on.
    pub(crate) fn lock(self) -> Option<LockId> {
        match self {
            Self::Lock(lock, ..)
            | Self::Unlock(lock, _)
            | Self::Bump(lock, _)
            | Self::Reenter(lock, _)
            | Self::Inspect(lock)
            | Self::WarmUp(lock, _)
            | Self::Upgrade(lock, _)
            | Self::UpgradeRead(lock)
            | Self::Downgrade(lock, ..) => Some(lock),
            Self::Wait(_) => Some(MONITOR),
            _ => None,
        }
    }

    /// The hold that the call begins by giving up.
    pub(crate) fn releases(self) -> Option<(LockId, Mode)> {
        match self {
            Self::Unlock(lock, mode) | Self::Bump(lock, mode) | Self::Downgrade(lock, mode, _) => {
                Some((lock, mode))
            }
            Self::Wait(_) => Some((MONITOR, Mode::Write)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outcome {
    Done,
    /// Busy or timed out.
    Failed,
    Interrupted,
    Deadlock,
    Notified(usize),
    Seen {
        locked: bool,
        exclusive: bool,
    },
}

impl Outcome {
    pub(crate) fn of(success: bool) -> Self {
        if success { Self::Done } else { Self::Failed }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Act {
    Call(Op),
    Spell(Op, Spelling),
    SleepUntil(Tick),
    /// Sleeps until another thread stalls in the middle of a call, or at most until this tick.
    Lurk(Tick),
    /// Uses the CPU for this many steps.
    Work(Tick),
}

/// What a thread knows as it chooses its next act.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(crate) now: Tick,
    pub(crate) holds: &'a [(LockId, Mode)],
    /// A thread that is stalled in the middle of a call.
    pub(crate) stalled: Option<ThreadId>,
}

/// Gives a thread's next act.
pub(crate) type Program = Box<dyn FnMut(View) -> Option<Act>>;

/// A time for which a thread keeps its CPU and makes no progress.
#[derive(Clone, Debug)]
pub(crate) struct Stall {
    pub(crate) thread: ThreadId,
    pub(crate) during: std::ops::Range<Tick>,
}

/// How a thread stalls at random in the middle of a call, as if for an interrupt.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Jitter {
    /// Before this share of its accesses to a lock, for up to this long.
    Timed { percent: u8, longest: Tick },
    /// Before most accesses to a lock's word, until other threads have just changed that word.
    Outrun,
    /// Just after it has begun half of its trials, for long enough that others make several calls.
    InTrial,
}

#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub(crate) cpus: usize,
    pub(crate) metalock: MetalockKind,
    /// Decides how the CPUs interleave.
    pub(crate) seed: u64,
    /// Whether a CPU makes only a few steps in a row.
    pub(crate) lockstep: bool,
    pub(crate) spurious_wakes: bool,
    pub(crate) barrier_works: bool,
    pub(crate) stall: Option<Stall>,
    /// For each thread. Those past the end have none.
    pub(crate) jitter: Vec<Jitter>,
    /// The number that each thread gets when it joins the registry. With none, they are numbered as they come.
    pub(crate) numbers: Vec<usize>,
}

pub(crate) struct Plan {
    pub(crate) machine: Machine,
    /// The first is [`MONITOR`].
    pub(crate) locks: Vec<Spec>,
    pub(crate) threads: Vec<(Priority, Program)>,
}
