//! Following chains of threads that wait for each other, to carry priorities and find deadlocks.
//!
//! A step boosts the holders of its own lock. Only when such a holder is blocked as well is there a
//! walk, under the one chain lock. The walk keeps its work list in the threads' records, so it needs
//! constant stack. It takes one metalock at a time and never has to back off, so two walks cannot
//! deadlock or livelock. Each visit works from the current state, so a late one does no harm.
//!
//! A change of priority goes on from an owner within the walk, and from readers in a [`sweep`] after it.

use super::step::{Attention, Effect, booster, keep_boost, step};
use super::{Notes, Resource, Waiter, make_deferred_steps, presence};
use crate::port::{
    Call, Lender, Loan, Metalock, Platform, Priority, Reader, Registry, Thread, locked,
};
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
    /// What the readers that the walk has come to need, and the sweep that sees to it.
    readers: (Attention, fn()),
}

impl<P: Platform> Walk<P> {
    /// Runs `body` with an empty list, which it leaves empty, under the chain lock. Returns the sweep
    /// that is then due, and why.
    #[inline(always)]
    fn with(body: impl FnOnce(&mut Self)) -> (Attention, fn()) {
        let mut walk = Self {
            first: None,
            last: None,
            readers: (Attention::None, || {}),
        };
        locked(P::Metalock::chain(), || body(&mut walk));
        walk.readers
    }

    /// Adds `thread` if it is blocked, within the limit and not on the list.
    #[inline(never)]
    fn push(&mut self, thread: &'static Thread<P>, depth: Depth) {
        // Another copy of the crate has a chain lock of its own, and so alone may pin its threads.
        if usize::from(depth) > MAX_CHAIN
            || thread.reader.is_foreign::<P>()
            || thread.walk_depth.get() != 0
            || !thread.pin()
        {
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
    fn push_owner(&mut self, resource: &dyn Resource<P>, depth: Depth) {
        if let Some(owner) = resource.owner() {
            owner.rouse();
            self.push(owner, depth);
        }
    }

    /// Notes what a step on `resource` has left to do for its readers.
    #[inline]
    fn note(&mut self, resource: &dyn Resource<P>, effect: Effect) {
        if effect.readers > self.readers.0 {
            self.readers = (effect.readers, resource.sweeper());
        }
    }

    /// Takes the first thread off the list, still pinned.
    #[inline]
    fn pop(&mut self) -> Option<(&'static Thread<P>, Depth)> {
        let thread = self.first?;
        self.first = thread.walk_next.get();
        Some((thread, thread.walk_depth.replace(0)))
    }

    /// Moves each listed thread to its place in its queue, and goes on to the owners whose
    /// priority that changes. It ends in a cycle too, because priorities there stop changing.
    #[inline(never)]
    fn propagate(&mut self) {
        while let Some((thread, depth)) = self.pop() {
            thread.clear_overdue();
            // SAFETY: it is pinned until the end of this pass.
            if let Some(waiter) = unsafe { thread.pinned_waiter() } {
                let resource = waiter.resource();
                let effect = step(resource, &mut |line| waiter.reposition(line));
                self.note(resource, effect);
                make_deferred_steps(resource);
                // A step that was under way may have chosen it since it was found blocked.
                thread.rouse();
                if !ptr::addr_eq(waiter.resource(), resource) {
                    // A notification has moved it to its mutex.
                    self.push(thread, depth);
                } else if effect.moved {
                    self.push_owner(resource, depth + 1);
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
        if found {
            // SAFETY: a walk holds the chain lock, and its threads are pinned.
            unsafe { Notes::keep_cycle(origin, self.first) };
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
        let mut is_cycle = false;
        locked(&resource.turnstile().metalock, || {
            waiter.find_blockers(resource, &mut |holder| {
                is_cycle |= origin.is_for(holder);
                self.push(holder, depth);
            });
        });
        make_deferred_steps(resource);
        is_cycle
    }
}

#[inline(never)]
fn walk_from<P: Platform>(thread: &'static Thread<P>) -> (Attention, fn()) {
    Walk::with(|walk| {
        walk.push(thread, 1);
        walk.propagate();
    })
}

/// Walks from each reader whose priority has moved while it was blocked, and wakes each boosted one
/// that has been chosen.
///
/// It finds them in the registry, since their roster may be gone. So it may take over a walk that a more
/// urgent thread was going to make, and it runs at the priority that it carries until it has finished.
pub(crate) fn sweep<P: Platform>() {
    let kept = Loan::<P>::new(Lender::Itself);
    let mut group = 0;
    while group < Registry::GROUPS {
        let threads = Registry::of::<P>()
            .group(group)
            .filter_map(Reader::thread::<P>);
        group += 1;
        for thread in threads {
            if thread.is_overdue() {
                // SAFETY: it is cancelled below, and every caller aborts if this unwinds.
                unsafe { keep_boost(&kept, booster::<P>(), thread.due_priority()) };
                if walk_from(thread).0 != Attention::None {
                    group = 0;
                }
            } else if thread.reader.is_lent_to() {
                thread.rouse();
            }
        }
    }
    kept.cancel();
}

/// Carries on from a change in the due priority of `thread`.
#[inline]
pub(super) fn follow_thread<P: Platform>(thread: &'static Thread<P>) {
    presence::fence_after_boost();
    thread.rouse();
    if thread.is_blocked() {
        walk_from(thread).1();
    }
}

/// Carries on from a step in which `waiter` came or went behind a blocked holder. If it closes a
/// cycle and `refuse_deadlock` is set, withdraws it and returns `true`.
///
/// It shares the frame that holds the waiter, which is the deepest that the locks need.
#[inline(always)]
pub(super) fn follow_waiter<P: Platform>(waiter: &Waiter<P>, refuse_deadlock: bool) -> bool {
    let mut found = false;
    loop {
        let (attention, sweep) = Walk::with(|walk| {
            loop {
                // Priorities go first: a boost can let a reader past a writer, and so break the cycle.
                walk.push_owner(waiter.resource(), 1);
                walk.propagate();
                if walk.readers.0 == Attention::Overdue
                    || !refuse_deadlock
                    || !walk.finds_cycle(waiter)
                {
                    return;
                }
                // Under the chain lock, so no other thread of the cycle is refused as well.
                walk.note(waiter.resource(), waiter.give_up(true));
                found = true;
            }
        });
        sweep();
        if attention != Attention::Overdue {
            return found;
        }
    }
}

impl<P: Platform> Thread<P> {
    /// Changes the thread's own priority.
    ///
    /// Its effective priority, its place in any queue and the priorities of the threads that it
    /// waits for all follow, through [`Platform::apply_priority`]. Any thread may call it, with no
    /// metalock held. So may an interrupt handler, if the platform's metalock holds it off.
    pub fn set_base_priority(&'static self, base: Priority) {
        self.rebase(|| Some(base));
    }

    /// Asks again what the kernel's own mutexes [lend](Platform::inherited_priority) the thread. The
    /// rest is as for [`set_base_priority`](Self::set_base_priority).
    pub fn refresh_priority(&'static self) {
        self.rebase(|| None);
    }

    /// Runs `change` under the record's lock, and follows up the base priority that it returns or
    /// that [`Platform::base_priority`] reports.
    pub(crate) fn rebase(&'static self, change: impl FnOnce() -> Option<Priority>) {
        let _call = Call::<P>::begin();
        abort_on_unwind(|| {
            // Any change of a loan asks the kernel too, unless the scheduler lends. So the thread's own step may
            // have taken in this change already, without following it.
            if self.revise(change) || !P::LENDS {
                follow_thread(self);
            }
        });
    }
}
