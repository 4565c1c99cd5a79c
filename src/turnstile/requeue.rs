//! Waiting on one turnstile and waking as the owner of another: the heart of a condition variable.
//!
//! A notified waiter moves to its mutex's queue without waking, so it lends its priority to the
//! mutex's owner at once, and `notify_all` wakes one thread at a time. Patient, ordinary waiters have
//! nothing to lend, and are simply woken. Either way, the notification is passed on if the thread is
//! stopped in the mutex's queue.

use super::step::{Effect, Line, booster, keep_boost, nothing, step_then};
use super::{
    Limit, Queue, Refusal, Resource, Role, Roles, Turnstile, Waiter, chain, wait, wait_once,
};
use crate::policy::Policy;
use crate::port::{Call, Lender, Loan, Platform, Priority, locked};
use crate::primitive::{Cell, abort_on_unwind};
use core::ptr;

/// How a wait on a condition variable ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woken {
    /// Notified, and handed the mutex.
    Owner,
    /// Notified, and has yet to lock the mutex.
    Notified,
    /// Its limit passed.
    TimedOut,
    /// Suspended, and so may have missed a notification. It has yet to lock the mutex.
    Resumed,
}

/// A condition variable, as one waiter sees it.
struct Notice<'a, P: Platform> {
    condvar: &'a dyn Resource<P>,
    mutex: &'a dyn Resource<P>,
    unlock: &'a dyn Fn(),
    policy: &'a Policy,
    /// `None` until the mutex is unlocked. Only the waiter's thread uses it.
    woken: Cell<Option<Woken>>,
}

impl<P: Platform> Resource<P> for Notice<'_, P> {
    fn turnstile(&self) -> &Turnstile<P> {
        self.condvar.turnstile()
    }

    fn admit(&self, line: &Line<'_, P>) {
        self.condvar.admit(line);
    }

    fn after_queueing(&self, waiter: &Waiter<P>) -> Effect {
        // Without its boost the thread could be preempted while it still has the boosted place.
        let kept = Loan::<P>::new(Lender::Itself);
        // SAFETY: it is cancelled below, and `wait` aborts if this unwinds.
        unsafe { keep_boost(&kept, booster::<P>(), Priority::ORDINARY) };
        (self.unlock)();
        self.woken.set(Some(Woken::TimedOut));
        catch_up(waiter);
        kept.cancel();
        Effect::NONE
    }

    fn after_grant(&self, waiter: &Waiter<P>) {
        if waiter.has_moved() {
            self.mutex.after_grant(waiter);
        }
        self.woken.set(Some(if waiter.has_moved() {
            Woken::Owner
        } else {
            Woken::Notified
        }));
    }

    fn revoke(&self, _: &Waiter<P>) {
        if P::STOPS {
            notify(self.condvar, *self.policy, 1);
        }
    }

    fn accepts_waiter(&self, queue: &Queue<P>) -> bool {
        (queue.first().and_then(Waiter::mutex))
            .is_none_or(|theirs| ptr::addr_eq(theirs, self.mutex))
    }

    fn mutex(&self) -> Option<&dyn Resource<P>> {
        Some(self.mutex)
    }
}

/// Queues on `condvar`, runs `unlock`, and sleeps. After an error, `unlock` has not run.
#[inline]
pub(crate) fn wait_for_notice<P: Platform>(
    condvar: &dyn Resource<P>,
    mutex: &dyn Resource<P>,
    policy: &Policy,
    limit: &Limit<P::Instant>,
    unlock: &dyn Fn(),
) -> Result<Woken, Refusal> {
    let notice = Notice {
        condvar,
        mutex,
        unlock,
        policy,
        woken: Cell::new(None),
    };
    match wait_once(&notice, Role::Write, limit) {
        Ok(()) | Err(Refusal::Busy) => match notice.woken.get() {
            None => Err(Refusal::SecondMutex),
            Some(Woken::TimedOut) if P::STOPS && !abort_on_unwind(|| limit.has_passed::<P>()) => {
                Ok(Woken::Resumed)
            }
            Some(woken) => Ok(woken),
        },
        Err(misuse) => Err(misuse),
    }
}

/// The mutex, as a waiter sees it that has been woken by a notification.
struct Relock<'a, P: Platform> {
    condvar: &'a dyn Resource<P>,
    mutex: &'a dyn Resource<P>,
    policy: &'a Policy,
}

impl<P: Platform> Resource<P> for Relock<'_, P> {
    fn turnstile(&self) -> &Turnstile<P> {
        self.mutex.turnstile()
    }

    fn admit(&self, line: &Line<'_, P>) {
        self.mutex.admit(line);
    }

    fn after_grant(&self, waiter: &Waiter<P>) {
        self.mutex.after_grant(waiter);
    }

    fn revoke(&self, _: &Waiter<P>) {
        notify(self.condvar, *self.policy, 1);
    }

    fn mutex(&self) -> Option<&dyn Resource<P>> {
        Some(self.mutex)
    }
}

/// Queues on `mutex` as if the caller's notification had moved it there, so that a stop passes that on.
/// It is for a platform that [stops](Platform::STOPS) threads.
pub(crate) fn wait_notified<P: Platform>(
    condvar: &dyn Resource<P>,
    mutex: &dyn Resource<P>,
    policy: &Policy,
) -> Result<(), Refusal> {
    let relock = Relock {
        condvar,
        mutex,
        policy,
    };
    wait_once(&relock, Role::Write, &Limit::Endless)
        .or_else(|_| wait(mutex, Role::Write, &Limit::Endless))
}

impl<P: Platform> Waiter<P> {
    /// Marks a new waiter as moved if it waits for its mutex from the start, as that of a `Relock` does.
    #[inline(always)]
    pub(super) fn note_relock(&self) {
        let is_first =
            |mutex: &dyn Resource<P>| ptr::eq(mutex.turnstile(), self.first_resource().turnstile());
        if P::STOPS && self.mutex().is_some_and(is_first) {
            self.mark_moved();
        }
    }
}

/// Moves `waiter`, whose thread has just unlocked its mutex, to the place that it now deserves.
///
/// This is the only release by a queued thread. It may have ended a boost, and a step that changed
/// the boost just before will look for the thread among the mutex's holders in vain.
#[inline(never)]
fn catch_up<P: Platform>(waiter: &Waiter<P>) {
    let Some(thread) = waiter.thread() else {
        return;
    };
    let turnstile = waiter.resource().turnstile();
    let in_place = locked(&turnstile.metalock, || {
        waiter.is_on(&turnstile.queue) && waiter.priority.get() == waiter.due_priority()
    });
    if !in_place {
        chain::follow_thread(thread);
    }
}

/// Notifies up to `most` waiters of `condvar`, best first, and returns how many.
#[cold]
pub(crate) fn notify<P: Platform>(condvar: &dyn Resource<P>, policy: Policy, most: usize) -> usize {
    let _call = Call::<P>::begin();
    abort_on_unwind(|| {
        let line = Line::new(condvar.turnstile());
        // SAFETY: we hold no metalock, and `finish` unlocks it.
        let guard = unsafe { line.lock() };
        let best = || line.queue().best(policy.order, Roles::ALL);
        let finish = || {
            condvar.admit(&line);
            // SAFETY: each path below calls this once, with no later metalock held.
            unsafe { line.wake(guard, nothing) };
        };
        let Some(mutex) = best().and_then(Waiter::mutex) else {
            finish();
            return 0;
        };
        let mut count = 0;
        if policy.is_patient() && !line.queue().has_real_time_waiter() {
            // Handing them the mutex would stall every lock of it until each had woken in turn.
            while let Some(waiter) = best().filter(|_| count < most) {
                // SAFETY: `best` found it in the queue.
                unsafe { line.choose(waiter) };
                count += 1;
            }
            finish();
            return count;
        }
        // A waiter borrows the mutex. It can be let go only by a step on the mutex, and then takes the
        // metalock once more, so it outlasts our hold on that. Afterwards, a step that chose at most
        // one waiter does not use its resource.
        let mut owner = None;
        let transfer = |to: &Line<'_, P>| {
            while let Some(waiter) = best().filter(|_| count < most) {
                // SAFETY: `best` found it in the one queue, and its wait covers both.
                unsafe {
                    line.queue().remove(waiter);
                    waiter.mark_moved();
                    to.queue().push(waiter);
                }
                count += 1;
            }
            mutex.admit(to);
            owner = mutex.owner().filter(|_| to.queue().has_real_time_waiter());
        };
        let _ = step_then(mutex, transfer, finish);
        if let Some(owner) = owner {
            chain::follow_thread(owner);
        }
        count
    })
}
