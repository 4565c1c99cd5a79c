//! GOLL, the general reader-writer lock of "Scalable Reader-Writer Locks" (Lev, Luchangco and
//! Olszewski), Section 3: a C-SNZI in front of a turnstile.
//!
//! | C-SNZI | The lock is |
//! |---|---|
//! | no surplus | free |
//! | surplus | read-locked |
//! | surplus, contended | read-locked, and somebody waits for readers to leave |
//! | no surplus, contended | vacant: the next step hands it over, whoever makes that step |
//! | held | write-locked by the thread that the root names |
//!
//! A contended root is the paper's closed one. It sends every arrival and departure through the
//! turnstile, which so keeps its roster of readers up to date. The upgradable reader keeps writers out
//! without being in the count, so an upgrade is just a wait for the count to drain.
//!
//! `read.rs` and `write.rs` are the ways in and out, and `enter.rs` decides when to queue. `admit.rs`
//! is the handoff, and `readers.rs` is how waiters come to know the readers.

mod admit;
mod enter;
mod hold;
mod read;
mod readers;
mod revoke;
#[cfg(feature = "lock_api_04")]
mod stateless;
mod write;

pub(crate) use hold::{Hold, guard_state};

use crate::csnzi::threaded::{Counts, Share, Threaded};
use crate::policy::Policy;
use crate::port::Platform;
use crate::primitive::{ROOMY, const_fn};
use crate::trace::Kind;
use crate::turnstile::{Role, Roles, Site, Span, Turnstile};
use core::fmt;
use hold::Holder;

/// The lock. With no leaves it is the Solaris lock, and unless it `READS` a mutex. `ROOM` is that of
/// [`Threaded`].
#[repr(C)]
pub(crate) struct Goll<
    P: Platform,
    const POLICY: u32,
    const LEAVES: usize,
    const ROOM: usize,
    const READS: bool,
> {
    turnstile: Turnstile<P>,
    csnzi: Threaded<P, POLICY, LEAVES, ROOM>,
}

cfg_select! {
    any(target_pointer_width = "64", feature = "futex") => {
        /// The reader-writer lock. Room for each leaf would make it too large.
        pub(crate) type SharedGoll<P, const POLICY: u32, const LEAVES: usize> =
            Goll<P, POLICY, LEAVES, 1, true>;
    }
    _ => {
        /// The reader-writer lock. Without leaves it is no larger than a mutex.
        pub(crate) type SharedGoll<P, const POLICY: u32, const LEAVES: usize> =
            Goll<P, POLICY, LEAVES, LEAVES, true>;
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    pub(crate) const POLICY: Policy = Policy::from_bits(POLICY);

    /// Whether it has readers, and knows who they are.
    const NAMES: bool = READS && Threaded::<P, POLICY, LEAVES, ROOM>::NAMES;

    const_fn! {
        pub(crate) fn new() -> Self {
            let _ = Self::POLICY;
            Self { turnstile: Turnstile::new(), csnzi: Threaded::new() }
        }
    }

    #[inline]
    pub(crate) fn is_locked(&self) -> bool {
        // A contended lock that looks empty is on its way to a waiter.
        let counts = self.csnzi.root.load().uncontended();
        counts.is_none_or(|counts| self.csnzi.has_surplus(counts))
    }

    #[inline]
    pub(crate) fn is_locked_exclusive(&self) -> bool {
        self.csnzi.root.peek().is_held()
    }

    /// Whether any thread is queued.
    #[inline]
    pub(crate) fn is_contended(&self) -> bool {
        self.csnzi.root.peek().is_contended()
    }

    #[cfg(goll_sim)]
    pub(crate) fn root_snapshot(&self) -> Option<crate::RootSnapshot> {
        self.csnzi.snapshot()
    }

    pub(crate) fn describe(&self, f: &mut fmt::Formatter<'_>, name: &str) -> fmt::Result {
        f.debug_struct(name)
            .field("locked", &self.is_locked())
            .field("has_waiters", &self.is_contended())
            .finish()
    }

    /// The wait, if there is one, of a call at `site` that asks for `role`.
    #[inline(always)]
    fn span(&self, role: Role, site: Site) -> Span {
        let kind = match (READS, ROOMY) {
            (false, _) => Kind::Mutex,
            (true, true) => Kind::RwLock,
            (true, false) => Kind::Lock,
        };
        Span::new(self, kind, role, site)
    }

    /// The kind of read that `role` asks for, if any.
    #[inline(always)]
    fn share_of(role: Role) -> Option<Share> {
        if !READS || role.is_in(Roles::EXCLUSIVE) {
            None
        } else if role.is_in(Roles::UPGRADABLE) {
            Some(Share::Upgradable)
        } else {
            Some(Share::Read)
        }
    }

    /// Whether the counted readers leave room for `role`, whoever may be at the leaves or waiting.
    #[inline]
    fn has_room(&self, counts: Counts, role: Role) -> bool {
        match Self::share_of(role) {
            Some(share) => self.csnzi.has_room(counts, share),
            None if READS && role == Role::Upgrade => counts.count() == 0,
            None => !counts.has_surplus(),
        }
    }
}
