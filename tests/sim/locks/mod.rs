//! The real locks behind trait objects, so that a plan can choose policies at run time.

/// Calls whichever of four methods `$limit` and `$spelling` ask for.
macro_rules! within {
    ($limit:expr, $spelling:expr, $lock:expr, $block:ident, $try:ident, $until:ident, $for:ident) => {
        match ($limit, $spelling) {
            (Limit::Block, _) => Some($lock.$block()),
            (Limit::Try, _) => $lock.$try(),
            (Limit::Until(tick), Spelling::Other) => $lock.$for(Moment(tick).as_timeout()),
            (Limit::Until(tick), _) => $lock.$until(Moment(tick)),
            (Limit::Interruptible(_), _) => unreachable!("this call cannot be interrupted"),
        }
        .ok_or(WaitError::TimedOut)
    };
}

/// Calls whichever of three interruptible methods `$deadline` and `$spelling` ask for.
macro_rules! interruptibly {
    ($deadline:expr, $spelling:expr, $lock:expr, $endless:ident, $until:ident, $for:ident $(, $argument:expr)?) => {
        match ($deadline, $spelling) {
            (None, _) => $lock.$endless($($argument)?).map_err(|_| WaitError::Interrupted),
            (Some(tick), Spelling::Other) => $lock.$for($($argument,)? Moment(tick).as_timeout()),
            (Some(tick), _) => $lock.$until($($argument,)? Moment(tick)),
        }
    };
}

mod catalog;
mod monitor;
mod reentrant;
mod rwlock;

pub(crate) use catalog::{CATALOG, build, is_patient};

use crate::plan::{Limit, MONITOR, Mode, Op, Outcome, Spelling, Streak};
use goll::{RootSnapshot, interrupt::WaitError};

/// A try that fails counts as timed out.
pub(crate) fn outcome(result: Result<(), WaitError>) -> Outcome {
    match result {
        Ok(()) => Outcome::Done,
        Err(WaitError::Interrupted) => Outcome::Interrupted,
        Err(_) => Outcome::Failed,
    }
}

/// What a lock says of itself.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) locked: bool,
    pub(crate) has_waiters: bool,
}

/// What the semaphore and the condition variable say of themselves.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Signals {
    pub(crate) permits: usize,
    /// Those of the wait queue's condition.
    pub(crate) tokens: usize,
    pub(crate) has_takers: bool,
    pub(crate) has_listeners: bool,
}

pub(crate) type Held<'a> = Box<dyn Guard<'a> + 'a>;

pub(crate) trait Lock {
    fn lock(&self, mode: Mode, limit: Limit, spelling: Spelling) -> Result<Held<'_>, WaitError>;

    fn is_locked(&self) -> bool;

    fn has_waiters(&self) -> bool;

    fn status(&self) -> Status {
        Status {
            locked: self.is_locked(),
            has_waiters: self.has_waiters(),
        }
    }

    /// Makes [`Op::Inspect`]. A lock without readers is locked only exclusively.
    fn inspect(&self) -> Outcome {
        let locked = self.is_locked();
        let exclusive = locked;
        Outcome::Seen { locked, exclusive }
    }

    /// The root of a lock with leaves.
    fn root(&self) -> Option<RootSnapshot> {
        None
    }

    fn warm_up(&self, streak: Streak) {
        unreachable!("{streak:?} needs a lock with readers")
    }

    /// Notifies the condition variable, or uses the semaphore or the wait queue. Only [`MONITOR`] is asked.
    fn signal(&self, op: Op, _: Spelling) -> Outcome {
        unreachable!("{op:?} needs {MONITOR:?} to be a mutex")
    }

    fn signals(&self) -> Signals {
        unreachable!("{MONITOR:?} must be a mutex")
    }
}

pub(crate) trait Guard<'a> {
    /// Upgrades, downgrades, bumps, reenters or waits, and gives back the guard that is left.
    fn convert(self: Box<Self>, op: Op, spelling: Spelling) -> (Held<'a>, Outcome);

    /// Runs `body` under the write of an upgradable read. Returns whether it did.
    fn with_upgraded(&mut self, limit: Limit, _body: &dyn Fn()) -> bool {
        unreachable!("an upgrade within {limit:?} needs an upgradable read")
    }

    fn unlock(self: Box<Self>, spelling: Spelling);
}
