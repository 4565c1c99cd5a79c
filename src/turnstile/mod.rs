//! The turnstile: a wait queue with direct handoff and priority inheritance.
//!
//! Each blocking primitive owns a [`Turnstile`] and implements [`Resource`]. Every slow path is
//! then one *step* (`step.rs`): take the metalock, change something, let the resource admit
//! whoever may now enter, bring the holders' boosts up to date, drop the metalock, and wake the
//! chosen. `wait.rs` is the waiter's side, `roster.rs` lists the readers that it waits for, and
//! `chain.rs` carries boosts from lock to lock. `stop.rs` ends the wait of a stopped thread.
//!
//! # Lock order
//!
//! The chain lock, a condition variable's metalock, a lock's metalock, a thread's record. At most
//! one of each is held.
//!
//! # Invariants
//!
//! 1. A turnstile's queue, and the cells of every waiter in it or chosen from it, belong to the
//!    holder of its metalock.
//! 2. A waiter, and so the resource that its call borrows, stays in place until it is granted or
//!    has withdrawn, and then for as long as a chain walk has it pinned.
//! 3. While a queue is not empty, the owner of its resource and each reader on its roster pass through
//!    the metalock before their release returns, and can be boosted until then.
//! 4. Between steps, no waiter in the queue could be admitted, unless some thread is on its way to
//!    make a step.
//! 5. Between steps, the only waiter whose loan may be out is the first in the queue.

mod chain;
mod diagnosis;
mod handler;
mod lend;
mod patience;
mod presence;
mod queue;
mod requeue;
mod roster;
mod step;
mod stop;
mod wait;
mod waiter;

pub use chain::MAX_CHAIN;
pub(crate) use chain::sweep;
pub(crate) use diagnosis::{Notes, Site, Span};
pub(crate) use handler::{make_deferred_steps, step_or_defer};
pub(crate) use patience::{Attempt, be_patient};
pub(crate) use queue::Queue;
pub(crate) use requeue::{Woken, notify, wait_for_notice, wait_notified};
pub(crate) use roster::{Entry, Roster};
pub(crate) use step::{Effect, Line, update};
pub use stop::InCall;
pub(crate) use wait::{Limit, Refusal, wait, wait_once};
pub(crate) use waiter::{Role, Roles, Waiter};

use crate::port::{Metalock, Platform, Thread, locked};
use crate::primitive::{abort_on_unwind, const_fn};
use core::{cell::UnsafeCell, ops::Deref};

/// A wait queue and its metalock.
///
/// A mutex may be freed while its releaser or a notifier is in a call that took it by reference. The
/// aliasing rules allow that only for bytes in a cell, so this one covers the padding.
pub(crate) struct Turnstile<P: Platform>(UnsafeCell<Parts<P>>);

/// The fields of a [`Turnstile`]. Never pass them by reference to a call that makes a step.
pub(crate) struct Parts<P: Platform> {
    queue: Queue<P>,
    metalock: P::Metalock,
}

impl<P: Platform> Deref for Turnstile<P> {
    type Target = Parts<P>;

    #[inline(always)]
    fn deref(&self) -> &Parts<P> {
        // SAFETY: nothing borrows the parts uniquely.
        unsafe { &*self.0.get() }
    }
}

// SAFETY: the queue belongs to the holder of the metalock (invariant 1).
unsafe impl<P: Platform> Sync for Turnstile<P> {}
// SAFETY: waiters borrow the resource (invariant 2), so a turnstile that can move is empty.
unsafe impl<P: Platform> Send for Turnstile<P> {}

// No operation unwinds between changing a turnstile and restoring its invariants.
impl<P: Platform> core::panic::UnwindSafe for Turnstile<P> {}
impl<P: Platform> core::panic::RefUnwindSafe for Turnstile<P> {}

impl<P: Platform> Turnstile<P> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(UnsafeCell::new(Parts {
                queue: Queue::new(),
                metalock: P::Metalock::INIT,
            }))
        }
    }

    /// Waits until every step that has begun has dropped the metalock.
    #[inline]
    pub(crate) fn wait_for_steps(&self) {
        abort_on_unwind(|| locked(&self.metalock, || {}));
    }

    /// Whether the queue is too long to be served in the time that a thread spins.
    fn has_backlog(&self) -> bool {
        locked(&self.metalock, || {
            self.forget_orphans();
            self.queue.is_backlog()
        })
    }

    /// The child of a `fork` has none of the threads that were waiting. So a thread that is not in the
    /// queue itself calls this, under the metalock, before it looks there.
    #[inline(always)]
    fn forget_orphans(&self) {
        if self.metalock.is_orphaned() {
            self.queue.abandon();
        }
    }
}

/// Something that threads wait for. The turnstile sees it as a trait object, so one copy of the
/// slow path serves every primitive, policy and payload.
pub(crate) trait Resource<P: Platform> {
    fn turnstile(&self) -> &Turnstile<P>;

    /// Makes owners of all waiters that may enter now, and restores invariants 3 and 4. It runs
    /// under the metalock, and does nothing when there is nothing to do.
    fn admit(&self, line: &Line<'_, P>);

    /// Whether a release has happened whose step has yet to be made. See `handler.rs`.
    fn needs_step(&self) -> bool {
        false
    }

    /// Lets the holders change without the metalock again. It ends a step that leaves the queue empty.
    ///
    /// Their loans have been taken back by then. A holder that left sooner could queue elsewhere at
    /// its boosted priority, and the step would no longer find it to move it back.
    fn free_holders(&self) {}

    /// Runs in a thread that has joined the queue and is about to sleep, with no metalock held.
    /// Returns the effect of any step that it makes.
    fn after_queueing(&self, _waiter: &Waiter<P>) -> Effect {
        Effect::NONE
    }

    /// Runs in a thread that has been admitted from the queue, with no metalock held.
    fn after_grant(&self, _waiter: &Waiter<P>) {}

    /// Passes on what `waiter` has been granted, since its thread is stopped and has not collected it.
    /// No metalock is held. It is called only where the platform [stops](Platform::STOPS) threads, and
    /// is empty elsewhere, because a vtable keeps its code.
    fn revoke(&self, _waiter: &Waiter<P>) {}

    /// Whether a new waiter may join `queue`. It runs under the metalock.
    fn accepts_waiter(&self, _queue: &Queue<P>) -> bool {
        true
    }

    /// For a wait on a condition variable, the mutex to which a notification moves the waiter.
    fn mutex(&self) -> Option<&dyn Resource<P>> {
        None
    }

    /// The exclusive holder, if it has a record. Without the metalock that may be out of date.
    fn owner(&self) -> Option<&'static Thread<P>> {
        None
    }

    /// Whether the holders inherit priority.
    fn inherits(&self) -> bool {
        false
    }

    /// Brings the boosts of the readers on the roster up to date, and empties it if the queue is empty.
    /// It ends a step that has changed the queue.
    fn lend_to_readers(&self, _line: &Line<'_, P>) -> Effect {
        Effect::NONE
    }

    /// [`sweep`], from a resource that has a roster. Programs without one then do without its code.
    fn sweeper(&self) -> fn() {
        || {}
    }

    /// Shows `found` each reader that keeps `waiter` in `queue` for as long as it holds on. It runs under
    /// the metalock.
    fn find_blocking_readers(
        &self,
        _queue: &Queue<P>,
        _waiter: &Waiter<P>,
        _found: &mut dyn FnMut(&'static Thread<P>),
    ) {
    }
}
