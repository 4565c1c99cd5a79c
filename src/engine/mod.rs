//! GOLL, the general reader-writer lock of "Scalable Reader-Writer Locks" (Lev, Luchangco and
//! Olszewski), Section 3: a C-SNZI in front of a turnstile.
//!
//! | Root | The lock is |
//! |---|---|
//! | open, no surplus | free, whatever idle leaves are linked |
//! | open, surplus | read-locked |
//! | closed, surplus | read-locked, and somebody waits for the readers to leave |
//! | closed, no surplus | vacant: the next step hands it over, whoever makes that step |
//! | held | write-locked by the thread that the root names |
//!
//! `CONTENDED` is set while the queue has waiters. It sends every change of holder but a plain
//! reader's through the turnstile. `UPGRADABLE` stands for the upgradable reader, who keeps writers
//! out without being part of the surplus, so an upgrade is just a wait for the surplus to drain.
//!
//! `acquire.rs` is the way in, with `enter.rs` for the tries that need no queue. `release.rs` is the
//! way out, and `admit.rs` the handoff.

mod acquire;
mod admit;
mod enter;
mod hold;
mod release;
mod seats;

pub(crate) use hold::{Hold, guard_state};

use crate::csnzi::{Counts, Leaf, Marks, Root, Tree};
use crate::policy::{Inherit, Policy};
use crate::port::Platform;
use crate::primitive::{array, const_fn};
use crate::turnstile::{Role, Turnstile};
use core::fmt;
use hold::Holder;
use seats::Seat;

/// The lock. With no leaves it is the Solaris lock, and with no readers a mutex.
#[repr(C)]
pub(crate) struct Goll<P: Platform, const POLICY: u32, const LEAVES: usize> {
    csnzi: Tree<P, LEAVES, Seat<P>>,
    turnstile: Turnstile<P>,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    pub(crate) const POLICY: Policy = Policy::from_bits(POLICY);

    /// Whether every holder sits in a [`Seat`]. All readers then arrive at the root.
    const SEATED: bool = matches!(Self::POLICY.inherit, Inherit::All) && LEAVES > 0;

    const MARKS: Marks = if Self::POLICY.barrier {
        Marks::Allowed
    } else {
        Marks::Never
    };

    const_fn! {
        pub(crate) fn new() -> Self {
            let _ = Self::POLICY;
            Self {
                csnzi: Tree::new(array![Leaf::new(Seat::new()); LEAVES], Root::OPEN),
                turnstile: Turnstile::new(),
            }
        }
    }

    #[inline]
    pub(crate) fn is_locked(&self) -> bool {
        let root = self.csnzi.root.peek();
        // A closed root that looks empty is on its way to a waiter.
        root.open_counts().is_none_or(Counts::has_upgradable) || self.csnzi.has_surplus(root)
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

    pub(crate) fn describe(&self, f: &mut fmt::Formatter<'_>, name: &str) -> fmt::Result {
        f.debug_struct(name)
            .field("locked", &self.is_locked())
            .field("has_waiters", &self.is_contended())
            .finish()
    }

    /// Whether the current holders leave room for `role`, whoever else may be waiting.
    #[inline]
    fn has_room(root: Root, role: Role) -> bool {
        root.counts().is_some_and(|counts| Self::fits(counts, role))
    }

    #[inline]
    fn fits(counts: Counts, role: Role) -> bool {
        match role {
            Role::Read => !counts.is_full(),
            Role::Upgradable => !counts.is_full() && !counts.has_upgradable(),
            Role::Upgrade => counts.is_drained(),
            Role::Write => counts.is_drained() && !counts.has_upgradable(),
        }
    }

    /// `root`, which has room, after `holder` has entered as `role`.
    #[inline]
    fn entered(root: Root, role: Role, holder: Holder<P>) -> Root {
        match role {
            Role::Read => root.plus(Root::ARRIVAL),
            Role::Upgradable => root.plus(Root::UPGRADABLE),
            Role::Upgrade | Role::Write => {
                root.becoming(Self::held_by(holder))
                    .plus(if root.is_contended() {
                        Root::AWAITED
                    } else {
                        Root::OPEN
                    })
            }
        }
    }

    /// The root while `holder` writes and nobody waits.
    #[inline(always)]
    fn held_by(holder: Holder<P>) -> Root {
        Root::held_by(if Self::SEATED { 0 } else { holder.address() })
    }

    /// Whether entering as `role` records the thread somewhere new.
    #[inline(always)]
    fn records(role: Role) -> bool {
        if Self::SEATED {
            role != Role::Upgrade
        } else {
            role.is_exclusive()
        }
    }
}
