//! Calls on locks, made by one copy of the crate. The library and its host each compile this file,
//! with the same compiler and features, so they agree on every layout.
#![allow(dead_code, reason = "the library only fills in the tables")]

use goll::interrupt::InterruptibleUpgrade;
use goll::platform::{Linux, Portable};
use goll::port::{Platform, Priority, Thread};
use goll::{mutex::Mutex, rwlock::RwLock, rwlock::RwLockUpgradableReadGuard};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

/// The calls of one copy, for each platform.
pub(crate) struct Exports {
    pub(crate) linux: Calls<Linux>,
    pub(crate) portable: Calls<Portable>,
}

impl Exports {
    /// Those of the copy that names this.
    pub(crate) const OWN: Self = Self {
        linux: Calls::OWN,
        portable: Calls::OWN,
    };
}

/// A lock, and how to hold it.
pub(crate) enum Hold<'a, P: Platform> {
    Read(&'a RwLock<(), P>),
    Write(&'a RwLock<(), P>),
    Lock(&'a Mutex<(), P>),
}

/// How a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Held,
    TimedOut,
    /// One copy of `std` cannot catch another's panic, so each catches its own.
    Panicked,
}

/// What to do under a guard. It must not panic if it belongs to the other copy.
pub(crate) type Inside<'a> = &'a mut dyn FnMut();

pub(crate) struct Calls<P: Platform> {
    /// Takes a lock, within the time if one is given, and calls back before it lets go.
    pub(crate) hold: fn(Hold<'_, P>, Option<Duration>, Inside<'_>) -> Outcome,
    /// Each way to upgrade a read, which may come from the other copy. It says whether it got the write.
    pub(crate) upgrades: [fn(RwLockUpgradableReadGuard<'_, (), P>) -> bool; 3],
    /// The calling thread's record in this copy.
    pub(crate) record: fn() -> &'static Thread<P>,
    /// The address of the caller's record and its thread ID, before and after it calls back.
    pub(crate) identity_around: fn(Inside<'_>) -> [[usize; 2]; 2],
    /// Sets the base priority in that record.
    pub(crate) rebase: fn(u8),
}

impl<P: Platform<Instant = Instant>> Calls<P> {
    const OWN: Self = Self {
        hold,
        upgrades: [
            |read| RwLockUpgradableReadGuard::try_upgrade(read).is_ok(),
            |read| (RwLockUpgradableReadGuard::upgrade(read), true).1,
            |read| read.upgrade_interruptible().is_ok(),
        ],
        record: || P::current().unwrap(),
        identity_around: identity_around::<P>,
        rebase: |level| {
            P::current()
                .unwrap()
                .set_base_priority(Priority::new(level))
        },
    };
}

/// Both looks are in one function, as the inlined calls on a lock would be.
fn identity_around<P: Platform>(between: Inside<'_>) -> [[usize; 2]; 2] {
    #[inline(always)]
    fn identity<P: Platform>() -> [usize; 2] {
        let record = std::ptr::from_ref(P::current().unwrap());
        [record.addr(), P::thread_id().unwrap().get()]
    }

    let before = identity::<P>();
    between();
    [before, identity::<P>()]
}

fn hold<P: Platform<Instant = Instant>>(
    hold: Hold<'_, P>,
    time: Option<Duration>,
    inside: Inside<'_>,
) -> Outcome {
    fn under(guard: Option<impl Sized>, inside: Inside<'_>) -> Outcome {
        guard
            .inspect(|_| inside())
            .map_or(Outcome::TimedOut, |_| Outcome::Held)
    }

    let call = || match (hold, time) {
        (Hold::Read(lock), None) => under(Some(lock.read()), inside),
        (Hold::Read(lock), Some(time)) => under(lock.try_read_for(time), inside),
        (Hold::Write(lock), None) => under(Some(lock.write()), inside),
        (Hold::Write(lock), Some(time)) => under(lock.try_write_for(time), inside),
        (Hold::Lock(mutex), None) => under(Some(mutex.lock()), inside),
        (Hold::Lock(mutex), Some(time)) => under(mutex.try_lock_for(time), inside),
    };
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(Outcome::Panicked)
}
