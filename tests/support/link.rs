//! One way to make an actor wait for another, through every kind of lock that records its holder.

use super::actor::{Actor, Started, pause, start};
use super::leak;
use super::mutex::{AGES, is_awaited};
use super::reads::State;
use super::rwlock::{DEFAULT, INHERIT_ALL, Mode, Staged, StagedLock, Subject, warm_lock};
use super::scripted::Scripted;
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard};
use goll::mutex::{Mutex, ReentrantMutex};
use std::{any::Any, time::Duration};

/// A guard of any lock.
pub(crate) type Held = Box<dyn Any>;

/// A lock, with the mode of its holder and the mode of those who then wait for it.
#[derive(Clone, Copy)]
pub(crate) enum Link {
    Mutex(&'static Mutex<u32, Scripted>),
    Reentrant(&'static ReentrantMutex<u32, Scripted>),
    /// It is held for writing, and wanted in this mode.
    Written(&'static StagedLock, Mode),
    /// It is held in this mode, a kind of read, and wanted for writing.
    Read(&'static StagedLock, Mode),
    /// It is held by a plain read that is counted in the root, and wanted for writing.
    Counted(&'static StagedLock),
    /// It has no leaves, is held for reading, and is wanted for writing.
    Compact(&'static RwLock<Staged<DEFAULT, 0>, u32>),
    /// It is held in this mode under `Inherit::All`, and wanted for writing.
    Limited(&'static RwLock<Staged<INHERIT_ALL, 4>, u32>, Mode),
}

/// Makes a free lock of one kind.
pub(crate) type Kind = fn() -> Link;

pub(crate) const KINDS: [Kind; 16] = [
    Link::mutex,
    || Link::Reentrant(leak(ReentrantMutex::new(0))),
    || Link::Written(warm_lock(), Mode::Read),
    || Link::Written(warm_lock(), Mode::Write),
    || Link::Limited(warm_lock(), Mode::Write),
    || Link::Limited(warm_lock(), Mode::Read),
    || Link::Limited(warm_lock(), Mode::Upgradable),
    || Link::read(State::New),
    || Link::read(State::OneSharer),
    || Link::read(State::Sharers),
    || Link::read(State::Fenced),
    || Link::read(State::Plain),
    || Link::read(State::Strangers),
    || Link::Counted(warm_lock()),
    || Link::Compact(warm_lock()),
    || Link::Read(warm_lock(), Mode::Upgradable),
];

/// The kinds whose holder is their only one.
pub(crate) const OWNED_KINDS: &[Kind] = KINDS.split_at(5).0;

/// The kinds that any number of plain reads hold together: each state of a lock, and each way to be counted.
pub(crate) const SHARED_KINDS: &[Kind] = KINDS.split_at(7).1.split_at(8).0;

/// A new lock of each of the [`SHARED_KINDS`].
pub(crate) fn shared_links() -> impl Iterator<Item = Link> {
    SHARED_KINDS.iter().map(|kind| kind())
}

/// New locks of every kind beside every kind.
pub(crate) fn pairs() -> impl Iterator<Item = (Link, Link)> {
    (KINDS.into_iter()).flat_map(|first| KINDS.map(|second| (first(), second())))
}

fn held(guard: impl Any) -> Held {
    Box::new(guard)
}

impl Link {
    pub(crate) fn mutex() -> Self {
        Self::Mutex(leak(Mutex::new(0)))
    }

    pub(crate) fn read(state: State) -> Self {
        Self::Read(state.lock(), Mode::Read)
    }

    /// Locks it as the holder.
    pub(crate) fn hold(self) -> Held {
        match self {
            Self::Written(lock, _) => held(lock.write()),
            Self::Read(lock, mode) => held(mode.lock(lock)),
            Self::Counted(lock) => {
                held(RwLockUpgradableReadGuard::downgrade(lock.upgradable_read()))
            }
            Self::Compact(lock) => held(lock.read()),
            Self::Limited(lock, mode) => held(mode.lock(lock)),
            _ => self.take(),
        }
    }

    /// Locks it as one who has to wait for the holder.
    pub(crate) fn take(self) -> Held {
        match self {
            Self::Mutex(lock) => held(lock.lock()),
            Self::Reentrant(lock) => held(lock.lock()),
            Self::Written(lock, mode) => held(mode.lock(lock)),
            Self::Read(lock, _) | Self::Counted(lock) => held(lock.write()),
            Self::Compact(lock) => held(lock.write()),
            Self::Limited(lock, _) => held(lock.write()),
        }
    }

    pub(crate) fn try_take(self) -> Option<Held> {
        match self {
            Self::Mutex(lock) => lock.try_lock().map(held),
            Self::Reentrant(lock) => lock.try_lock().map(held),
            Self::Written(lock, mode) => mode.try_lock(lock).map(held),
            Self::Read(lock, _) | Self::Counted(lock) => lock.try_write().map(held),
            Self::Compact(lock) => lock.try_write().map(held),
            Self::Limited(lock, _) => lock.try_write().map(held),
        }
    }

    pub(crate) fn take_for(self, time: Duration) -> Option<Held> {
        match self {
            Self::Mutex(lock) => lock.try_lock_for(time).map(held),
            Self::Reentrant(lock) => lock.try_lock_for(time).map(held),
            Self::Written(lock, mode) => mode.lock_for(lock, time).map(held),
            Self::Read(lock, _) | Self::Counted(lock) => lock.try_write_for(time).map(held),
            Self::Compact(lock) => lock.try_write_for(time).map(held),
            Self::Limited(lock, _) => lock.try_write_for(time).map(held),
        }
    }

    pub(crate) fn is_awaited(self) -> bool {
        match self {
            Self::Mutex(lock) => is_awaited(lock),
            // SAFETY: nothing is unlocked through it.
            Self::Reentrant(lock) => unsafe { lock.raw() }.has_waiters(),
            Self::Written(lock, _) | Self::Read(lock, _) | Self::Counted(lock) => {
                Subject::is_awaited(lock)
            }
            Self::Compact(lock) => Subject::is_awaited(lock),
            Self::Limited(lock, _) => Subject::is_awaited(lock),
        }
    }

    /// Starts an actor that holds it and pauses.
    pub(crate) fn holder(self, level: u8) -> Started {
        start(level, move || {
            let _held = self.hold();
            pause();
        })
    }

    /// Starts an actor that takes it and pauses inside.
    pub(crate) fn waiter(self, level: u8) -> Started {
        start(level, move || {
            let _held = self.take();
            pause();
        })
    }

    /// Starts an actor that waits for it until [`time_out`].
    pub(crate) fn timed_waiter(self, level: u8) -> Started<bool> {
        start(level, move || self.take_for(AGES).is_some())
    }

    /// Starts an actor that holds it, takes `next` and pauses inside both.
    pub(crate) fn holder_behind(self, next: Self, level: u8) -> Started {
        start(level, move || {
            let _held = (self.hold(), next.take());
            pause();
        })
    }
}

/// Ends a wait of [`AGES`], whose actor returns whether it succeeded.
#[track_caller]
pub(crate) fn time_out(waiter: Started<bool>) {
    waiter.advance(AGES);
    assert!(!waiter.finish());
}

/// The levels that `actors` run at.
#[track_caller]
pub(crate) fn levels<const N: usize>(actors: [&Actor; N]) -> [u8; N] {
    actors.map(Actor::level)
}

/// Finishes `actors`, each of which must be able to once those before it have, and checks that none
/// keeps a boost or a hold.
#[track_caller]
pub(crate) fn finish_in_order(actors: impl IntoIterator<Item = Started>) {
    for started in actors {
        let actor: &Actor = started.record().parker();
        started.finish();
        assert_eq!(actor.level(), actor.record().base_priority().level());
        assert!(!actor.record().holds_locks());
    }
}
