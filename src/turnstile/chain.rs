//! Following chains of threads that wait for each other, to carry priorities and find deadlocks.
//!
//! A step boosts the holders of its own lock. Only when such a holder is blocked as well is there a
//! walk, under the one chain lock. The walk keeps its work list in the threads' records, so it needs
//! constant stack. It takes one metalock at a time and never has to back off, so two walks cannot
//! deadlock or livelock. Each visit works from the current state, so a late one does no harm.

use super::step::{Effect, step};
use super::waiter::Stage;
use super::{Resource, Role, Waiter, holders, presence};
use crate::port::{Metalock, Platform, Priority, Thread, locked};
use crate::primitive::abort_on_unwind;
use core::ptr;

/// How many blocked threads in a row a change of priority, or a search for deadlock, passes through.
///
/// It bounds the time spent under the chain lock. Locks work as usual past the limit, but a change
/// does not reach the threads there: each keeps its boost until a waiter next comes to or leaves a
/// lock that it holds. A longer cycle is not reported, and its threads block.
pub const MAX_CHAIN: usize = 128;

/// How many blocked threads the walk has passed through, this one included.
type Depth = u8;

/// The work list of a walk, in order of arrival. Its threads are pinned.
struct Walk<P: Platform> {
    first: Option<&'static Thread<P>>,
    last: Option<&'static Thread<P>>,
}

impl<P: Platform> Walk<P> {
    /// Runs `body` with an empty list, which it leaves empty, under the chain lock.
    #[inline(always)]
    fn with<T>(body: impl FnOnce(&mut Self) -> T) -> T {
        let (first, last) = (None, None);
        locked(P::Metalock::chain(), || body(&mut Self { first, last }))
    }

    /// Adds `thread` if it is blocked, within the limit and not on the list.
    #[inline(never)]
    fn push(&mut self, thread: &'static Thread<P>, depth: Depth) {
        if usize::from(depth) > MAX_CHAIN || thread.walk_depth.get() != 0 || !thread.pin() {
            return;
        }
        thread.walk_depth.set(depth);
        thread.walk_next.set(None);
        match (self.first, self.last.replace(thread)) {
            (Some(_), Some(last)) => last.walk_next.set(Some(thread)),
            _ => self.first = Some(thread),
        }
    }

    #[inline(never)]
    fn push_holders(&mut self, resource: &dyn Resource<P>, depth: Depth) {
        for holder in holders(resource) {
            holder.rouse();
            self.push(holder, depth);
        }
    }

    /// Takes the first thread off the list, still pinned.
    #[inline]
    fn pop(&mut self) -> Option<(&'static Thread<P>, Depth)> {
        let thread = self.first?;
        self.first = thread.walk_next.get();
        Some((thread, thread.walk_depth.replace(0)))
    }

    /// Moves each listed thread to its place in its queue, and goes on to the holders whose
    /// priority that changes. It ends in a cycle too, because priorities there stop changing.
    #[inline(always)]
    fn propagate(&mut self) {
        while let Some((thread, depth)) = self.pop() {
            // SAFETY: it is pinned until the end of this pass.
            if let Some(waiter) = unsafe { thread.pinned_waiter() } {
                let resource = waiter.resource();
                let effect = step(resource, move |line| waiter.reposition(line));
                if !ptr::addr_eq(waiter.resource(), resource) {
                    // A notification has moved it to its mutex.
                    self.push(thread, depth);
                } else if effect.moved {
                    self.push_holders(resource, depth + 1);
                }
            }
            if thread.walk_depth.get() == 0 {
                thread.unpin();
            }
        }
    }

    /// Whether `origin` waits for itself through waits that never time out.
    ///
    /// Each holder is pinned while its lock's metalock is held, and stays pinned to the end. A
    /// pinned thread can release nothing, so the edges found all exist at once. The exception is the
    /// mutex of a wait on a condition variable, and that wait leads only back to the same mutex.
    #[inline(always)]
    fn finds_cycle(&mut self, origin: &Waiter<P>) -> bool {
        let mut found = self.visit(origin, origin, 1);
        let mut cursor = self.first;
        while let (Some(thread), false) = (cursor, found) {
            // SAFETY: it is pinned until the loop below.
            if let Some(waiter) = unsafe { thread.pinned_waiter() } {
                found = self.visit(origin, waiter, thread.walk_depth.get() + 1);
            }
            cursor = thread.walk_next.get();
        }
        while let Some((thread, _)) = self.pop() {
            thread.unpin();
        }
        found
    }

    /// Lists the threads that `waiter` is stuck behind. Returns whether `origin` is one of them.
    #[inline(never)]
    fn visit(&mut self, origin: &Waiter<P>, waiter: &Waiter<P>, depth: Depth) -> bool {
        let resource = waiter.resource();
        let turnstile = resource.turnstile();
        locked(&turnstile.metalock, || {
            if !waiter.is_on(&turnstile.queue)
                || !waiter.is_at(Stage::Queued)
                || !waiter.waits_forever()
                || !resource.waits_for_each_holder(&turnstile.queue, waiter)
            {
                return false;
            }
            // An upgrader does not wait for the hold that it is upgrading.
            let mut excused = waiter.role() == Role::Upgrade;
            for holder in holders(resource) {
                if excused && waiter.is_for(holder) {
                    excused = false;
                } else if origin.is_for(holder) {
                    return true;
                } else {
                    self.push(holder, depth);
                }
            }
            false
        })
    }
}

/// Walks from `thread` and from the holders of `resource`.
#[inline(never)]
fn walk_from<P: Platform>(thread: Option<&'static Thread<P>>, resource: Option<&dyn Resource<P>>) {
    Walk::with(|walk| {
        if let Some(thread) = thread {
            walk.push(thread, 1);
        }
        if let Some(resource) = resource {
            walk.push_holders(resource, 1);
        }
        walk.propagate();
    });
}

/// Carries on from a step on `resource`, if it changed the priority of a blocked holder.
#[inline(always)]
pub(super) fn follow_holders<P: Platform>(resource: &dyn Resource<P>, effect: Effect) {
    if effect.moved && effect.blocked {
        walk_from(None, Some(resource));
    }
}

/// Carries on from a change in the due priority of `thread`.
#[inline]
pub(super) fn follow_thread<P: Platform>(thread: &'static Thread<P>) {
    presence::fence_after_boost();
    thread.rouse();
    if thread.is_blocked() {
        walk_from(Some(thread), None);
    }
}

/// Carries on from a step in which `waiter` came or went behind a blocked holder. If it closes a
/// cycle and `refuse_deadlock` is set, withdraws it and returns `true`.
///
/// It shares the frame that holds the waiter, which is the deepest that the locks need.
#[inline(always)]
pub(super) fn follow_waiter<P: Platform>(waiter: &Waiter<P>, refuse_deadlock: bool) -> bool {
    Walk::with(|walk| {
        let mut found = false;
        loop {
            // Priorities go first: a boost can let a reader past a writer, and so break the cycle.
            walk.push_holders(waiter.resource(), 1);
            walk.propagate();
            if !refuse_deadlock || !walk.finds_cycle(waiter) {
                return found;
            }
            // Under the chain lock, so no other thread of the cycle is refused as well.
            waiter.give_up(true);
            found = true;
        }
    })
}

impl<P: Platform> Thread<P> {
    /// Changes the thread's own priority.
    ///
    /// Its effective priority, its place in any queue and the priorities of the threads that it
    /// waits for all follow, through [`Platform::apply_priority`]. Any thread or interrupt handler
    /// may call it, with no metalock held.
    pub fn set_base_priority(&'static self, base: Priority) {
        self.rebase(|| Some(base));
    }

    /// Runs `change` under the record's lock, and follows up the base priority that it returns or
    /// that [`Platform::base_priority`] reports.
    pub(crate) fn rebase(&'static self, change: impl FnOnce() -> Option<Priority>) {
        abort_on_unwind(|| {
            if self.revise(change) {
                follow_thread(self);
            }
        });
    }
}
