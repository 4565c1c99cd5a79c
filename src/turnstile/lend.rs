//! Inheritance on a platform whose scheduler [lends](Platform::LENDS) a sleeping waiter's priority.
//!
//! The priorities in the records are kept as on any platform, and set the order of queues. What a holder
//! runs at comes from the waiters that sleep on it.
//!
//! Only that holder, or a timeout, can end such a sleep. So a holder repays all its lenders after each
//! step in which it lets go of anything, and those that still wait pick a holder again. A waiter that
//! sleeps on nobody is woken, if it is first in its queue, by a step that leaves it a holder to lend to.
//!
//! What is lent to such a sleeper goes no further. So wherever it is in its queue, and even if it has
//! been chosen by a thread that has yet to wake it, each of its own lenders wakes it too.

use super::waiter::Stage;
use super::{Limit, Queue, Resource, Roles, Waiter};
use crate::port::{Clock, Parker, Platform, Priority, Thread, locked};
use core::time::Duration;

/// The longest sleep on one reader. The waiter then turns to the next, in case that one is stuck. It
/// also notices a grant that came from another thread, as when a writer ahead of it gives up, or when
/// the reader frees its leaf and the lock is handed over before it looks for waiters.
///
/// It is also how late an interruptible waiter may be to notice an interrupt.
const SLICE: Duration = Duration::from_millis(1);

/// How many times a waiter has slept.
#[derive(Clone, Copy, Default)]
pub(super) struct Round(pub(super) usize);

/// The holder that `waiter`, which is in `queue`, should lend to in this `round`, and for how long.
/// There is no limit if the waiter cannot enter before that holder acts, and has no other to turn to.
fn heir<P: Platform>(
    resource: &dyn Resource<P>,
    queue: &Queue<P>,
    waiter: &Waiter<P>,
    round: Round,
) -> Option<(&'static Thread<P>, Option<Duration>)> {
    if waiter.priority.get() == Priority::ORDINARY || !resource.inherits() {
        return None;
    } else if let Some(owner) = resource.owner() {
        return (!waiter.is_for(owner)).then_some((owner, None));
    }
    let roster = queue.roster()?;
    let readers = || roster.iter().filter(|(reader, _)| !waiter.is_for(reader));
    if waiter.role().is_in(Roles::UPGRADABLE)
        && let Some((rival, _)) = readers().find(|(_, slot)| slot.has_upgradable())
    {
        return Some((rival, None));
    }
    let count = readers().count();
    let (reader, slot) = readers().nth(round.0.checked_rem(count)?)?;
    // A reader that is only counted learns of waiters in the very change that lets them in. A leaf learns
    // after it.
    let is_sure = count == 1 && waiter.role().is_in(Roles::EXCLUSIVE) && !slot.name().is_leaf();
    Some((reader, (!is_sure).then_some(SLICE)))
}

/// The parker of the first waiter, if it has to wake and start lending. Called at the end of a step.
#[inline]
pub(super) fn idle_lender<P: Platform>(
    resource: &dyn Resource<P>,
    queue: &Queue<P>,
) -> Option<P::Parker> {
    let first = queue
        .first()
        .filter(|first| P::LENDS && !first.lends.get())?;
    heir(resource, queue, first, Round::default()).and(first.parker.get())
}

impl<P: Platform> Waiter<P> {
    /// Sleeps once, as [`Parker::park`] does, and on a holder if the waiter is real-time.
    #[inline(always)]
    pub(super) fn park(&self, parker: P::Parker, limit: &Limit<P::Instant>, round: Round) {
        let deadline = limit.deadline();
        if !P::LENDS || (!self.lends.get() && self.due_priority() == Priority::ORDINARY) {
            return parker.park(deadline);
        }
        let resource = self.resource();
        let turnstile = resource.turnstile();
        let offer = locked(&turnstile.metalock, || {
            if !self.is_on(&turnstile.queue) || !self.is_at(Stage::Queued) {
                return None;
            }
            let heir = heir(resource, &turnstile.queue, self, round);
            self.lends.set(heir.is_some());
            heir.inspect(|(holder, _)| P::offer_priority(parker, holder.parker()));
            Some(heir)
        });
        match offer {
            Some(Some((holder, slice))) => {
                let slice = slice.or(limit.is_interruptible().then_some(SLICE));
                let end = slice.and_then(|slice| P::Instant::now().checked_add(slice));
                // This comes first, or lenders in a cycle would keep each other awake.
                self.thread().inspect(|me| me.set_lending(true));
                if holder.is_waiting() && !holder.is_lending() {
                    holder.parker().unpark();
                }
                P::park_lending(parker, deadline.into_iter().chain(end).min());
                self.thread().inspect(|me| me.set_lending(false));
            }
            // A handler may have left its step undone while this thread held the metalock.
            Some(None) if !resource.needs_step() => parker.park(deadline),
            Some(None) | None => {}
        }
    }
}
