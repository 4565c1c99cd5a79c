//! The node that a waiting thread keeps on its stack.

use super::{Limit, Queue, Refusal, Resource, Roster};
use crate::policy::{Arrival, Place, Turn};
use crate::port::{self, Lender, Loan, Platform, Priority, Recent, Slot, Thread};
use crate::primitive::{
    AtomicU8, Cell,
    Ordering::{Acquire, Relaxed, Release},
};
use core::{mem, ptr, ptr::NonNull};

/// What a waiter wants.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub(crate) enum Role {
    Read = 1,
    /// To read, with the sole right to upgrade.
    Upgradable = 1 << 1,
    /// To read a lock that it reads already. No writer can go first, so it waits for none.
    ReadAgain = 1 << 2,
    /// The same, with the sole right to upgrade.
    UpgradableAgain = 1 << 3,
    /// To turn the upgradable read that it holds into a write.
    Upgrade = 1 << 4,
    /// To write. It is also the role of every waiter on a primitive without readers.
    Write = 1 << 5,
}

impl Role {
    #[inline(always)]
    pub(crate) const fn is_in(self, roles: Roles) -> bool {
        self as u8 & roles.0 != 0
    }
}

/// A set of roles.
#[derive(Clone, Copy)]
pub(crate) struct Roles(u8);

impl Roles {
    pub(crate) const ALL: Self = Self(u8::MAX);
    pub(crate) const PLAIN: Self = Self(Role::Read as u8 | Role::ReadAgain as u8);
    pub(crate) const UPGRADABLE: Self = Self(Role::Upgradable as u8 | Role::UpgradableAgain as u8);
    pub(crate) const SHARED: Self = Self(Self::PLAIN.0 | Self::UPGRADABLE.0);
    pub(crate) const AGAIN: Self = Self(Role::ReadAgain as u8 | Role::UpgradableAgain as u8);
    pub(crate) const UPGRADE: Self = Self(Role::Upgrade as u8);
    pub(crate) const EXCLUSIVE: Self = Self(Role::Upgrade as u8 | Role::Write as u8);
    /// Those that hold up new readers.
    pub(crate) const CLOSING: Self = Self(Self::EXCLUSIVE.0 | Self::PLAIN.0);

    /// The roles that are in both.
    #[inline(always)]
    pub(crate) const fn among(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// How a wait can end other than by a grant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    /// It leaves in the step that queued it.
    AtOnce,
    /// By a deadline or an interrupt.
    Possible,
    Never,
}

impl Exit {
    /// The exit of a wait within `limit`, if the caller may wait at all.
    #[inline]
    pub(super) fn of<P: Platform>(limit: &Limit<P::Instant>) -> Result<Self, Refusal> {
        match limit {
            Limit::Try => Ok(Self::AtOnce),
            _ if P::in_interrupt() => Err(Refusal::InInterrupt),
            Limit::Until(_) | Limit::Interruptible | Limit::InterruptibleUntil(_) => {
                Ok(Self::Possible)
            }
            Limit::Block | Limit::Endless => Ok(Self::Never),
        }
    }
}

/// How far a wait has got. It changes only under the metalock.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Stage {
    /// In no queue: not yet, or withdrawn.
    Outside,
    Queued,
    /// An owner, but still in the list of those whom the granting step has to wake.
    Chosen,
    /// An owner that nobody will touch again.
    Granted,
}

pub(super) type Link<P> = Cell<Option<NonNull<Waiter<P>>>>;

/// A waiting thread. Its cells follow the turnstile's invariant 1.
// `presence` keeps three flags below the address.
#[repr(align(8))]
pub(crate) struct Waiter<P: Platform> {
    pub(super) previous: Link<P>,
    pub(super) next: Link<P>,
    pub(super) next_run: Link<P>,
    /// The queue that it was last put in.
    pub(super) home: Cell<*const Queue<P>>,
    pub(super) arrival: Cell<Arrival>,
    pub(super) priority: Cell<Priority>,
    pub(super) exit: Cell<Exit>,
    /// Whether it is a reader for whom there was no room when the readers last had their turn.
    pub(crate) missed_turn: Cell<bool>,
    /// Set only once it is clear that the thread will sleep.
    pub(super) parker: Cell<Option<P::Parker>>,
    pub(super) loan: Loan<P>,
    /// Whether it sleeps on a holder, or is sure to look for one first. Only its own thread sets it.
    pub(super) lends: Cell<bool>,
    /// Whether it joined at the head, and so may be granted within a spin. Only its own thread uses it.
    pub(super) is_next: Cell<bool>,
    /// What kind of queue it was chosen from.
    pub(super) leaves: Cell<Recent>,
    /// The resource's roster, while this is the first waiter and no step is under way.
    pub(super) roster: Roster<P>,
    /// Whether the step that queued it left it no readers to search for. Only its own thread uses this.
    pub(crate) knows_readers: Cell<bool>,
    /// The reserved slot in which its grant has named it, where the platform stops threads.
    pub(crate) named_in: Cell<Option<&'static Slot>>,
    stage: AtomicU8,
    resource: NonNull<dyn Resource<P>>,
    /// Whether a notification has moved it to the resource's mutex. It is set under both metalocks
    /// or before the waiter queues, and from then on the waiter's cells belong to the mutex's.
    moved: AtomicU8,
    role: Role,
    thread: Option<&'static Thread<P>>,
}

impl<P: Platform> Waiter<P> {
    /// A node for the calling thread, which must not outlive `resource`.
    #[inline]
    pub(super) fn new(resource: &dyn Resource<P>, role: Role, exit: Exit) -> Self {
        Self {
            previous: Cell::new(None),
            next: Cell::new(None),
            next_run: Cell::new(None),
            // Not null: a long run of zeroes would cost a microcontroller the code of `memset`.
            home: Cell::new(ptr::dangling()),
            arrival: Cell::new(Arrival::FIRST),
            priority: Cell::new(Priority::ORDINARY),
            exit: Cell::new(exit),
            missed_turn: Cell::new(false),
            parker: Cell::new(None),
            loan: Loan::new(Lender::Waiters),
            lends: Cell::new(false),
            is_next: Cell::new(false),
            leaves: Cell::new(Recent::LeftQueue),
            roster: Roster::new(resource.turnstile()),
            knows_readers: Cell::new(false),
            named_in: Cell::new(None),
            stage: AtomicU8::new(Stage::Outside as u8),
            // SAFETY: only the lifetime changes, and the node does not outlive it.
            resource: unsafe {
                mem::transmute::<NonNull<dyn Resource<P> + '_>, NonNull<dyn Resource<P>>>(
                    resource.into(),
                )
            },
            moved: AtomicU8::new(0),
            role,
            thread: port::current::<P>(),
        }
    }

    /// What the call asked for.
    #[inline]
    pub(super) fn first_resource(&self) -> &dyn Resource<P> {
        // SAFETY: the call that made the waiter borrows it for longer (invariant 2).
        unsafe { self.resource.as_ref() }
    }

    /// Where a notification moves it, if it waits on a condition variable.
    #[inline]
    pub(super) fn mutex(&self) -> Option<&dyn Resource<P>> {
        self.first_resource().mutex()
    }

    #[inline]
    pub(super) fn has_moved(&self) -> bool {
        // Relaxed: whoever acts on it takes a metalock and asks again, or has acquired the stage.
        self.moved.load(Relaxed) != 0
    }

    /// Notes that the waiter, being notified, now waits for its mutex for as long as that takes.
    pub(super) fn mark_moved(&self) {
        self.exit.set(Exit::Never);
        self.moved.store(1, Relaxed);
    }

    #[inline]
    pub(crate) fn role(&self) -> Role {
        self.role
    }

    #[inline]
    pub(crate) fn thread(&self) -> Option<&'static Thread<P>> {
        self.thread
    }

    #[inline]
    pub(super) fn is_for(&self, thread: &Thread<P>) -> bool {
        self.thread.is_some_and(|own| ptr::eq(own, thread))
    }

    #[inline]
    pub(crate) fn place(&self) -> Place {
        Place {
            priority: self.priority.get(),
            arrival: self.arrival.get(),
        }
    }

    /// The turn by which the order judges this reader, when for the others it is `turn`.
    #[inline]
    pub(crate) fn turn(&self, turn: Turn) -> Turn {
        if self.missed_turn.get() {
            Turn::AfterWriter
        } else {
            turn
        }
    }

    /// Whether this is a `try` call.
    #[inline]
    pub(crate) fn is_trying(&self) -> bool {
        self.exit.get() == Exit::AtOnce
    }

    /// Whether only a grant ends this wait.
    #[inline]
    pub(crate) fn waits_forever(&self) -> bool {
        self.exit.get() == Exit::Never
    }

    /// The priority at which the waiter belongs in a queue now.
    #[inline]
    pub(super) fn due_priority(&self) -> Priority {
        (self.thread).map_or(Priority::ORDINARY, Thread::due_priority)
    }

    /// What it waits for. Unless its metalock is held, a notification may change that.
    #[inline]
    pub(super) fn resource(&self) -> &dyn Resource<P> {
        let moved_to = if self.has_moved() { self.mutex() } else { None };
        moved_to.unwrap_or(self.first_resource())
    }

    /// Whether `queue` is still that of what it waits for. Under its metalock, that cannot change.
    #[inline]
    pub(super) fn is_on(&self, queue: &Queue<P>) -> bool {
        ptr::eq(&self.resource().turnstile().queue, queue)
    }

    /// Shows `found` each holder of `resource` that keeps this wait from ever ending. The caller holds that
    /// resource's metalock.
    #[inline(always)]
    pub(super) fn find_blockers(
        &self,
        resource: &dyn Resource<P>,
        found: &mut impl FnMut(&'static Thread<P>),
    ) {
        let queue = &resource.turnstile().queue;
        if self.is_on(queue) && self.is_at(Stage::Queued) && self.waits_forever() {
            resource.owner().map(&mut *found);
            resource.find_blocking_readers(queue, self, found);
        }
    }

    #[inline]
    pub(super) fn is_at(&self, stage: Stage) -> bool {
        // Acquire: partner of `grant`. A waiter that sees `Granted` sees the last owner's work.
        self.stage.load(Acquire) == stage as u8
    }

    #[inline]
    pub(super) fn set_stage(&self, stage: Stage) {
        // Relaxed: another thread sets only `Chosen`, and whoever sees that takes the metalock.
        self.stage.store(stage as u8, Relaxed);
    }

    /// Lets the waiter go. It takes a pointer because the frame may be gone before this returns.
    ///
    /// # Safety
    ///
    /// `waiter` is `Chosen` and in no list, and the caller holds its metalock.
    #[inline]
    pub(super) unsafe fn grant(waiter: NonNull<Self>) {
        // SAFETY: it stays in place until this store (invariant 2). Release: partner of `is_at`.
        unsafe {
            (*waiter.as_ptr())
                .stage
                .store(Stage::Granted as u8, Release)
        };
    }
}

/// Shows a model that the frame is reused, so that it fails if any other thread might still read it.
#[cfg(loom)]
impl<P: Platform> Drop for Waiter<P> {
    fn drop(&mut self) {
        self.stage.with_mut(|_| {});
        self.moved.with_mut(|_| {});
        for link in [&self.previous, &self.next, &self.next_run] {
            link.set(None);
        }
        self.priority.set(Priority::ORDINARY);
    }
}
