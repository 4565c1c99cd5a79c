//! The beginning and the end of a wait.

use crate::port::{self, Platform};
use crate::trace::{Access, Event, Kind, LockId, Wait};
use crate::turnstile::{Limit, Refusal, Role};
use core::{panic::Location, ptr};

/// Where the user made a call.
#[derive(Clone, Copy)]
pub(crate) struct Site(&'static Location<'static>);

impl Site {
    /// It reaches through each `#[track_caller]` function, and through no closure.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn caller() -> Self {
        Self(Location::caller())
    }
}

/// A call that may have to wait.
#[derive(Clone, Copy)]
pub(crate) struct Span(Wait);

impl Span {
    #[inline(always)]
    pub(crate) fn new<T: ?Sized>(lock: &T, kind: Kind, role: Role, Site(site): Site) -> Self {
        let access = match role {
            Role::Read | Role::ReadAgain => Access::Read,
            Role::Upgradable | Role::UpgradableAgain => Access::Upgradable,
            Role::Upgrade => Access::Upgrade,
            Role::Write => Access::Write,
        };
        let address = ptr::from_ref(lock).addr();
        let lock = LockId { address, kind };
        Self(Wait { lock, access, site })
    }

    /// Says that the caller has found the lock busy, and will wait.
    #[inline]
    pub(crate) fn begin<P: Platform>(self) {
        if let Some(me) = port::current::<P>() {
            me.notes.wait.set(Some(self.0));
        }
        Event::<P>::Wait(self.0).emit();
    }

    /// Says how the wait that the caller began, within `limit`, has ended.
    #[inline]
    pub(crate) fn end<P: Platform>(self, limit: &Limit<P::Instant>, result: Result<(), Refusal>) {
        if !cfg!(feature = "trace") {
            return;
        }
        match result {
            Ok(()) => Event::<P>::Grant(self.0),
            Err(Refusal::Busy) if !limit.is_interrupted::<P>() => Event::Timeout(self.0),
            Err(_) => Event::GiveUp(self.0),
        }
        .emit();
    }
}
