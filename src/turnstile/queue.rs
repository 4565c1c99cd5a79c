//! An intrusive priority queue of waiters.
//!
//! Waiters of the same priority and role form a *run*: a ring in arrival order. The first waiter of
//! each run links to the next run, in falling priority. No operation looks at more than the ends of
//! each run, so the cost depends on how many priorities are in use and not on how many threads
//! wait. The exceptions are a waiter whose priority changed, which searches its new run for its
//! place, and [`Queue::any`].
//!
//! The queue is used only under its metalock, and its members stay in place (the turnstile's
//! invariants 1 and 2).

use super::Roster;
use super::waiter::{Link, Roles, Waiter};
use crate::policy::{Arrival, Order};
use crate::port::{Platform, Priority, Thread};
use crate::primitive::{Cell, const_fn};
use core::{iter, ptr};

pub(crate) struct Queue<P: Platform> {
    first_run: Link<P>,
}

impl<P: Platform> Queue<P> {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { first_run: Cell::new(None) }
        }
    }

    /// The member that `link`, which is the queue's own or a member's, points to.
    #[inline]
    fn follow(&self, link: &Link<P>) -> Option<&Waiter<P>> {
        // SAFETY: those links point only to members, which stay in place (invariant 2).
        link.get().map(|waiter| unsafe { waiter.as_ref() })
    }

    #[inline]
    fn before<'a>(&'a self, member: &'a Waiter<P>) -> &'a Waiter<P> {
        self.follow(&member.previous).unwrap_or(member)
    }

    #[inline]
    fn after<'a>(&'a self, member: &'a Waiter<P>) -> &'a Waiter<P> {
        self.follow(&member.next).unwrap_or(member)
    }

    /// The first waiter of each run.
    #[inline]
    fn runs(&self) -> impl Iterator<Item = &Waiter<P>> {
        iter::successors(self.first(), |head| self.follow(&head.next_run))
    }

    /// Whether `wanted` is true of any waiter.
    pub(crate) fn any(&self, mut wanted: impl FnMut(&Waiter<P>) -> bool) -> bool {
        self.runs().any(|head| {
            let mut waiter = head;
            while !wanted(waiter) {
                waiter = self.after(waiter);
                if ptr::eq(waiter, head) {
                    return false;
                }
            }
            true
        })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first_run.get().is_none()
    }

    #[inline]
    pub(super) fn starts_with(&self, waiter: &Waiter<P>) -> bool {
        self.first_run.get() == Some(waiter.into())
    }

    /// Whether it is too long to be served in the time that a thread spins.
    pub(super) fn is_backlog(&self) -> bool {
        const BACKLOG: u8 = 4;
        let mut waiters = 0;
        self.any(|_| {
            waiters += 1;
            waiters == BACKLOG
        })
    }

    pub(super) fn has_real_time_waiter(&self) -> bool {
        (self.first()).is_some_and(|first| first.priority.get() > Priority::ORDINARY)
    }

    /// A waiter of the highest priority.
    #[inline]
    pub(super) fn first(&self) -> Option<&Waiter<P>> {
        self.follow(&self.first_run)
    }

    /// The roster, unless the queue is empty. During a step it is in the [`Line`](super::Line) instead.
    #[inline]
    pub(crate) fn roster(&self) -> Option<&Roster<P>> {
        self.first().map(|first| &first.roster)
    }

    /// The waiter that `order` prefers among those with any of `roles`.
    #[inline(never)]
    pub(crate) fn best(&self, order: Order, roles: Roles) -> Option<&Waiter<P>> {
        let mut best: Option<&Waiter<P>> = None;
        for head in self.runs() {
            if head.role().is_in(roles)
                && best.is_none_or(|best| order.prefers(head.place(), best.place()))
            {
                best = Some(head);
            }
        }
        best
    }

    /// The highest priority among the waiters other than `holder`, which may be waiting to upgrade.
    pub(crate) fn priority_owed_to(&self, holder: &Thread<P>) -> Priority {
        let mut others = self.runs();
        others
            .find(|head| !self.after(head).is_for(holder) || !head.is_for(holder))
            .map_or(Priority::ORDINARY, |head| head.priority.get())
    }

    /// Adds `waiter` as the latest arrival.
    ///
    /// # Safety
    ///
    /// As for [`insert`](Self::insert).
    pub(super) unsafe fn push(&self, waiter: &Waiter<P>) {
        let mut latest: Option<Arrival> = None;
        for head in self.runs() {
            let last = self.before(head).arrival.get();
            if latest.is_none_or(|latest| latest.is_before(last)) {
                latest = Some(last);
            }
        }
        (waiter.arrival).set(latest.map_or(Arrival::FIRST, Arrival::next));
        // SAFETY: the caller's promise.
        unsafe { self.insert(waiter) };
    }

    /// Adds `waiter` at the place that its priority and arrival number give it.
    ///
    /// # Safety
    ///
    /// `waiter` is in no queue. It and the queue stay in place, and its priority stays the same,
    /// until it is removed.
    #[inline(never)]
    pub(super) unsafe fn insert(&self, waiter: &Waiter<P>) {
        waiter.home.set(self);
        let link = self.link_to_run_of(waiter);
        let Some(head) = self.follow(link).filter(|head| same_run(head, waiter)) else {
            join(waiter, waiter);
            waiter.next_run.set(link.replace(Some(waiter.into())));
            return;
        };
        let arrival = waiter.arrival.get();
        let mut before = self.before(head);
        if arrival.is_before(head.arrival.get()) {
            waiter.next_run.set(head.next_run.get());
            link.set(Some(waiter.into()));
        } else {
            while arrival.is_before(before.arrival.get()) {
                before = self.before(before);
            }
        }
        join(waiter, self.after(before));
        join(before, waiter);
    }

    /// Forgets every waiter without reading it.
    #[inline]
    pub(super) fn abandon(&self) {
        self.first_run.set(None);
    }

    /// Takes `waiter` out.
    ///
    /// # Safety
    ///
    /// `waiter` is in this queue.
    #[inline(never)]
    pub(super) unsafe fn remove(&self, waiter: &Waiter<P>) {
        let link = self.link_to_run_of(waiter);
        let after = self.after(waiter);
        if ptr::eq(after, waiter) {
            link.set(waiter.next_run.get());
            return;
        }
        if link.get() == Some(waiter.into()) {
            after.next_run.set(waiter.next_run.get());
            link.set(Some(after.into()));
        }
        join(self.before(waiter), after);
    }

    /// The link that points to the run of `waiter`, or to where that run belongs.
    fn link_to_run_of(&self, waiter: &Waiter<P>) -> &Link<P> {
        let mut link = &self.first_run;
        while let Some(head) = self.follow(link) {
            if same_run(head, waiter) || head.priority.get() < waiter.priority.get() {
                break;
            }
            link = &head.next_run;
        }
        link
    }
}

#[inline]
fn same_run<P: Platform>(a: &Waiter<P>, b: &Waiter<P>) -> bool {
    a.priority.get() == b.priority.get() && a.role() == b.role()
}

/// Makes `second` follow `first` in a ring.
#[inline]
fn join<P: Platform>(first: &Waiter<P>, second: &Waiter<P>) {
    first.next.set(Some(second.into()));
    second.previous.set(Some(first.into()));
}

#[cfg(all(test, not(loom)))]
mod tests;
