//! One visit to a turnstile: change, admit, boost, and then wake.

use super::waiter::Stage;
use super::{Queue, Resource, Turnstile, Waiter, chain, holders, presence};
use crate::port::{self, Lender, Loan, Metalock, Parker, Platform};
use crate::primitive::abort_on_unwind;
use core::ptr::NonNull;

/// How many threads a step wakes for each time it holds the metalock.
const BATCH: usize = if usize::BITS >= 64 { 8 } else { 2 };

/// A turnstile whose metalock is held.
pub(crate) struct Line<'a, P: Platform> {
    turnstile: &'a Turnstile<P>,
    /// The new owners that this step has yet to wake. The metalock guards it too, so a thread that
    /// wakes for another reason can take itself out rather than depend on the granter running.
    chosen: Queue<P>,
}

impl<'a, P: Platform> Line<'a, P> {
    /// The caller takes the metalock next, and ends with [`wake`](Self::wake).
    #[inline(always)]
    pub(super) fn new(turnstile: &'a Turnstile<P>) -> Self {
        Self {
            turnstile,
            chosen: Queue::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn queue(&self) -> &Queue<P> {
        &self.turnstile.queue
    }

    /// Takes `waiter` out of the queue, to be woken as an owner.
    ///
    /// # Safety
    ///
    /// `waiter` is in [`queue`](Self::queue).
    pub(crate) unsafe fn choose(&self, waiter: &Waiter<P>) {
        // SAFETY: the caller's promise, and a step does not end until `chosen` is empty.
        unsafe {
            self.queue().remove(waiter);
            self.chosen.insert(waiter);
        }
        waiter.set_stage(Stage::Chosen);
        if let Some(thread) = waiter.thread() {
            thread.mark_chosen();
        }
    }

    /// Lends each holder the highest priority that waits for it, and takes back the loan of
    /// `lender`, who was first when the step began, if it is no longer first.
    #[inline(always)]
    fn relend(&self, resource: &dyn Resource<P>, lender: Option<&Waiter<P>>) -> bool {
        let mut moved = false;
        let mut place = resource.boosted_places();
        let inherits = place > 0;
        while place > 0 {
            place -= 1;
            moved |= self.lend(resource, place);
        }
        // The new loan went in first, so the holder's priority never dips.
        match lender {
            Some(old) if inherits && !self.queue().starts_with(old) => old.loan.cancel() | moved,
            _ => moved,
        }
    }

    #[inline(never)]
    fn lend(&self, resource: &dyn Resource<P>, place: usize) -> bool {
        let first = self.queue().first().map(|first| &first.loan);
        let Some(loan) = resource.loan(place).or(first) else {
            return false;
        };
        let holder = resource.holder(place);
        let owed = holder.map(|holder| self.queue().priority_owed_to(holder));
        // SAFETY: a loan is out only while the queue has waiters, which keep the resource in place.
        // `relend` cancels a waiter's own before it can leave.
        unsafe { loan.lend(holder, owed.unwrap_or_default()) }
    }

    /// Drops the metalock, runs `unlocked`, and wakes the chosen, most urgent first. After `unlocked`
    /// it touches the turnstile only if more than one batch was chosen.
    ///
    /// # Safety
    ///
    /// `guard` is that of the turnstile's metalock, the latest one that the caller took.
    #[inline(never)]
    pub(super) unsafe fn wake(&self, mut guard: Guard<P>, unlocked: impl FnOnce()) {
        let mut unlocked = Some(unlocked);
        loop {
            let mut batch = [None; BATCH];
            for slot in &mut batch {
                let Some(waiter) = self.chosen.first() else {
                    break;
                };
                *slot = waiter.parker.get();
                // SAFETY: it is the first of `chosen`, so it is `Chosen`, and we hold the metalock.
                unsafe {
                    self.chosen.remove(waiter);
                    Waiter::grant(NonNull::from(waiter));
                }
            }
            let done = self.chosen.is_empty();
            // SAFETY: the caller's promise, or the `lock` below.
            unsafe { self.turnstile.metalock.unlock(guard) };
            if let Some(unlocked) = unlocked.take() {
                unlocked();
            }
            for parker in &batch {
                parker.map(Parker::unpark);
            }
            if done {
                return;
            }
            // SAFETY: we unlocked it above, and do so again in the next pass.
            guard = unsafe { self.turnstile.metalock.lock() };
        }
    }
}

type Guard<P> = <<P as Platform>::Metalock as Metalock>::Guard;

/// What a step did to the holders of a resource that still has waiters.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    /// The due priority of one has moved.
    pub(super) moved: bool,
    /// One is itself blocked.
    pub(super) blocked: bool,
}

impl Effect {
    #[inline(never)]
    fn on<P: Platform>(resource: &dyn Resource<P>, moved: bool) -> Self {
        if moved {
            presence::fence_after_boost();
        }
        let blocked = holders(resource).any(|holder| holder.is_blocked());
        Self { moved, blocked }
    }
}

/// Makes a step: `change`, then admission, boosts and wakes.
///
/// It is inlined, and each part is a call of its own, so that their frames do not stack up.
#[inline(always)]
pub(super) fn step<P: Platform>(
    resource: &dyn Resource<P>,
    change: impl FnOnce(&Line<'_, P>),
) -> Effect {
    step_then(resource, change, nothing)
}

fn nothing() {}

/// Makes a step, and runs `unlocked` between dropping the metalock and waking.
#[inline(always)]
pub(super) fn step_then<P: Platform>(
    resource: &dyn Resource<P>,
    change: impl FnOnce(&Line<'_, P>),
    unlocked: impl FnOnce(),
) -> Effect {
    let line = Line::new(resource.turnstile());
    // SAFETY: callers keep the lock order, and `wake` unlocks it.
    let guard = unsafe { line.turnstile.metalock.lock() };
    // It may leave the queue, but it cannot return before `wake`.
    let lender = line.queue().first();
    change(&line);
    resource.admit(&line);
    let effect = Effect::on(resource, line.relend(resource, lender));
    if line.queue().is_empty() {
        resource.free_holders();
    }
    // SAFETY: `change` has released whatever it took.
    unsafe { line.wake(guard, unlocked) };
    effect
}

/// Makes a step for a thread that releases `resource` or changes its hold on it.
///
/// The thread keeps any boost until its successors are awake. Otherwise a thread of middle priority
/// could preempt it between the two.
#[inline(always)]
pub(crate) fn update<P: Platform>(resource: &dyn Resource<P>, change: impl FnOnce(&Line<'_, P>)) {
    abort_on_unwind(|| {
        let kept = Loan::<P>::new(Lender::Itself);
        // Asked first, because a mutex may be freed as soon as the step has dropped its metalock.
        let has_many_holders = resource.places() > 1;
        let effect = step(resource, |line| {
            // SAFETY: it is cancelled below, and nothing unwinds in between.
            unsafe { keep_boost(&kept) };
            change(line);
        });
        // With one place, whoever holds it after a release has just been chosen, and is not blocked.
        if has_many_holders {
            chain::follow_holders(resource, effect);
        }
        kept.cancel();
    });
}

/// Lends the caller the priority that it has now, even if that is its base, which another thread may
/// lower at any moment.
///
/// # Safety
///
/// `kept` stays in place until it is cancelled.
#[inline(never)]
pub(super) unsafe fn keep_boost<P: Platform>(kept: &Loan<P>) {
    if let Some(me) = port::current::<P>() {
        // SAFETY: the caller's promise.
        unsafe { kept.lend(Some(me), me.effective_priority()) };
    }
}
