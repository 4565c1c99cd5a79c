//! The waiter's side: queue, sleep, and wake as the owner or withdraw.

use super::diagnosis::report_deadlock;
use super::handler::can_defer;
use super::lend::Round;
use super::step::{Attention, Effect, step};
use super::waiter::{Exit, Stage};
use super::{Line, Queue, Resource, Role, Roster, Waiter, chain};
use crate::port::{
    self, Call, Clock, Parker, Platform, Priority, Thread, deadline_after, locked, require_clock,
};
use crate::primitive::{abort_on_unwind, spin_loop};
use core::time::Duration;

/// How long a call may wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit<I> {
    /// Not at all.
    Try,
    /// For ever, unless that is a deadlock.
    Block,
    /// For ever, even in a deadlock: the call is timed, or has no way to fail.
    Endless,
    /// Until the thread is interrupted.
    Interruptible,
    InterruptibleUntil(I),
    Until(I),
}

impl<I: Clock> Limit<I> {
    pub(crate) fn after(timeout: Duration) -> Self {
        deadline_after(timeout).map_or(Self::Endless, Self::Until)
    }

    pub(crate) fn until(deadline: I) -> Self {
        require_clock::<I>();
        Self::Until(deadline)
    }

    /// The limit that also passes when the thread is interrupted.
    pub(crate) fn interruptible(self) -> Self {
        (self.deadline()).map_or(Self::Interruptible, Self::InterruptibleUntil)
    }

    #[inline]
    pub(super) fn is_interruptible(&self) -> bool {
        matches!(self, Self::Interruptible | Self::InterruptibleUntil(_))
    }

    /// Whether the caller has an interrupt that ends this wait.
    #[inline(always)]
    pub(super) fn is_interrupted<P: Platform>(&self) -> bool {
        self.is_interruptible() && port::current::<P>().is_some_and(Thread::is_interrupted)
    }

    /// Whether the caller has no time left to wait.
    #[inline]
    pub(crate) fn has_passed<P: Platform<Instant = I>>(&self) -> bool {
        matches!(self, Self::Try)
            || self.is_interrupted::<P>()
            || self.deadline().is_some_and(|deadline| I::now() >= deadline)
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<I> {
        match *self {
            Self::Until(deadline) | Self::InterruptibleUntil(deadline) => Some(deadline),
            _ => None,
        }
    }
}

/// Why a call did not get what it asked for. It has left no trace.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
// A word, so that a result with one is returned in two registers.
#[repr(usize)]
pub(crate) enum Refusal {
    /// Its limit passed.
    Busy,
    Deadlock,
    InInterrupt,
    TooManyReaders,
    /// The condition variable has waiters with another mutex.
    SecondMutex,
}

impl Refusal {
    /// Panics with the cause.
    #[cold]
    #[inline(never)]
    #[cfg_attr(
        any(target_has_atomic = "64", feature = "deadlock-reports"),
        track_caller
    )]
    pub(crate) fn raise<P: Platform>(self) -> ! {
        Call::<P>::abandon();
        match self {
            Self::Busy => unreachable!(),
            Self::Deadlock => report_deadlock::<P>(),
            Self::InInterrupt => panic!("goll: cannot block in an interrupt handler"),
            Self::SecondMutex => panic!(
                "goll: a condition variable cannot be used with more than one mutex at a time"
            ),
            Self::TooManyReaders => panic!("goll: too many read guards: the count would overflow"),
        }
    }

    /// The result of a call that may fail: `None` for a busy lock, and a panic for misuse.
    #[inline]
    #[track_caller]
    pub(crate) fn or_busy<P: Platform, T>(result: Result<T, Self>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(Self::Busy) => None,
            Err(misuse) => misuse.raise::<P>(),
        }
    }
}

/// Queues the calling thread on `resource`, and returns once it has been admitted as `role`.
#[inline(always)]
pub(crate) fn wait<P: Platform>(
    resource: &dyn Resource<P>,
    role: Role,
    limit: &Limit<P::Instant>,
) -> Result<(), Refusal> {
    loop {
        let result = wait_once(resource, role, limit);
        if !P::STOPS || result != Err(Refusal::Busy) || abort_on_unwind(|| limit.has_passed::<P>())
        {
            return result;
        }
    }
}

/// The same, but it is also refused as [`Busy`](Refusal::Busy) if the resource does not accept the
/// waiter, or if the thread is suspended meanwhile. The caller is in a [`Call`].
#[inline(never)]
pub(crate) fn wait_once<P: Platform>(
    resource: &dyn Resource<P>,
    role: Role,
    limit: &Limit<P::Instant>,
) -> Result<(), Refusal> {
    let waiter = Waiter::new(resource, role, Exit::of::<P>(limit)?);
    waiter.note_relock();
    abort_on_unwind(|| {
        let parker = (!waiter.is_trying()).then(P::Parker::current);
        if let Some(thread) = waiter.thread() {
            // The scheduler may have changed our base priority.
            thread.revise(|| None);
        }
        let mut effect = waiter.enqueue(parker);
        if effect.readers == Attention::Asleep && waiter.is_at(Stage::Granted) {
            // The reader that looks asleep is the caller, or is no concern of one that need not wait.
            effect.readers = Attention::None;
        }
        let mut refusal = Refusal::Busy;
        if parker.is_some() && !waiter.is_at(Stage::Outside) {
            waiter.rouse_owner();
            effect = effect.and(resource.after_queueing(&waiter));
        }
        loop {
            if effect.readers != Attention::None {
                resource.sweeper()();
            }
            let Some(parker) = parker else {
                break;
            };
            if effect.blocked && chain::follow_waiter(&waiter, matches!(limit, Limit::Block)) {
                refusal = Refusal::Deadlock;
            }
            if waiter.is_at(Stage::Outside) || waiter.sleep(parker, limit) {
                break;
            }
            effect = waiter.give_up(false);
        }
        if let Some(thread) = waiter.thread() {
            thread.leave();
            thread.note_served(waiter.leaves.get());
        }
        if !waiter.is_at(Stage::Granted) {
            return Err(refusal);
        }
        resource.after_grant(&waiter);
        Ok(())
    })
}

impl<P: Platform> Waiter<P> {
    /// Joins the queue, unless the resource admits us at once. Without a parker, leaves it again.
    #[inline(always)]
    fn enqueue(&self, parker: Option<P::Parker>) -> Effect {
        let resource = self.resource();
        step(resource, &mut |line| {
            if !resource.accepts_waiter(line.queue()) {
                return;
            }
            if let Some(thread) = self.thread() {
                thread.publish(self);
            }
            self.priority.set(self.due_priority());
            self.set_stage(Stage::Queued);
            // SAFETY: it is in no queue, and `wait` cannot return or unwind until it is in none.
            unsafe { line.queue().push(self) };
            resource.admit(line);
            self.knows_readers
                .set(line.roster.is_complete.get() || !self.is_at(Stage::Queued));
            if self.is_at(Stage::Queued) && parker.is_some() {
                self.parker.set(parker);
                self.is_next.set(line.queue().starts_with(self));
                self.lends
                    .set(P::LENDS && self.priority.get() > Priority::ORDINARY);
            } else {
                self.withdraw();
            }
        })
    }

    #[inline]
    fn rouse_owner(&self) {
        if self.due_priority() > Priority::ORDINARY && self.is_at(Stage::Queued) {
            self.resource().owner().inspect(|owner| owner.rouse());
        }
    }

    /// Runs `visit` under the metalock, unless the waiter, which is the caller's, has left the queue.
    #[inline(always)]
    pub(crate) fn while_queued<T>(
        &self,
        visit: impl FnOnce(&Queue<P>, &Roster<P>) -> T,
    ) -> Option<T> {
        let turnstile = self.resource().turnstile();
        locked(&turnstile.metalock, || {
            let roster = turnstile
                .queue
                .roster()
                .filter(|_| self.is_at(Stage::Queued))?;
            Some(visit(&turnstile.queue, roster))
        })
    }

    /// Makes a step that ends a search for readers, which has put them all on the roster.
    #[inline(always)]
    pub(crate) fn complete_roster(&self) -> Effect {
        step(self.resource(), &mut |line| {
            // Otherwise the queue may have been empty, and new readers may have come.
            if self.is_at(Stage::Queued) {
                line.roster.is_complete.set(true);
            }
        })
    }

    /// Returns `true` once the waiter is granted, or `false` when it has to make a step.
    #[inline(never)]
    fn sleep(&self, parker: P::Parker, limit: &Limit<P::Instant>) -> bool {
        // The holder is not boosted until a lender sleeps, and may need this very CPU.
        for _ in 0..if self.lends.get() || !self.is_next.get() {
            0
        } else {
            P::SPINS
        } {
            if !self.is_at(Stage::Queued) {
                break;
            }
            spin_loop();
        }
        let mut round = Round::default();
        // Only the stage and the limit end the wait, so a spurious wake changes nothing.
        while self.is_at(Stage::Queued) {
            if can_defer::<P>() && self.resource().needs_step() {
                let _ = step(self.resource(), &mut |_| {});
                continue;
            }
            let limit = if self.has_moved() {
                &Limit::Endless
            } else {
                limit
            };
            if limit.has_passed::<P>() {
                break;
            }
            match self.thread() {
                Some(thread) if P::STOPS => thread.rest(|| self.park(parker, limit, round)),
                _ => self.park(parker, limit, round),
            }
            round.0 = round.0.wrapping_add(1);
        }
        self.is_at(Stage::Granted)
    }

    /// Makes a step to withdraw. Unless `forced`, it leaves an endless wait in its queue: a
    /// notification that beat the limit has made it one.
    #[inline(always)]
    pub(super) fn give_up(&self, forced: bool) -> Effect {
        step(self.resource(), &mut |line| {
            self.withdraw_from(line, forced)
        })
    }

    #[inline]
    fn withdraw_from(&self, line: &Line<'_, P>, forced: bool) {
        if self.is_on(line.queue())
            && (forced || !(self.is_at(Stage::Queued) && self.waits_forever()))
        {
            self.withdraw();
        }
    }

    /// Takes the waiter out of whatever list it is in. A grant that came first stands, so none is
    /// ever lost. Called in a step on its resource.
    #[inline(never)]
    pub(super) fn withdraw(&self) {
        let next = if self.is_at(Stage::Queued) {
            Stage::Outside
        } else if self.is_at(Stage::Chosen) {
            Stage::Granted
        } else {
            return;
        };
        // SAFETY: at these stages it is in `home`, which our metalock guards and which stays in
        // place while it has members.
        unsafe { (*self.home.get()).remove(self) };
        self.set_stage(next);
    }

    /// Moves the waiter to where its thread's priority now puts it. Called in a step on its resource.
    #[inline]
    pub(super) fn reposition(&self, line: &Line<'_, P>) {
        let (queue, due) = (line.queue(), self.due_priority());
        if self.is_on(queue) && self.is_at(Stage::Queued) && due != self.priority.get() {
            // SAFETY: a queued waiter is in its resource's queue, and stays for as long as before.
            unsafe {
                queue.remove(self);
                self.priority.set(due);
                queue.insert(self);
            }
        }
    }
}
