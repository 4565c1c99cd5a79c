//! One visit to a turnstile: change, admit, boost, and then wake.

use super::waiter::Stage;
use super::{Entry, Queue, Resource, Roster, Turnstile, Waiter, lend, presence};
use crate::port::{self, Lender, Loan, Metalock, Parker, Platform, Priority, Recent, Thread};
use crate::primitive::{Cell, abort_on_unwind};
use core::ptr::NonNull;

/// How many threads a step wakes for each time it holds the metalock.
const BATCH: usize = if usize::BITS >= 64 { 8 } else { 2 };

/// A turnstile whose metalock is held.
pub(crate) struct Line<'a, P: Platform> {
    turnstile: &'a Turnstile<P>,
    /// The new owners that this step has yet to wake. The metalock guards it too, so a thread that
    /// wakes for another reason can take itself out rather than depend on the granter running.
    chosen: Queue<P>,
    /// The resource's roster, which the step has taken from the first waiter and gives to the next.
    pub(crate) roster: Roster<P>,
    /// Whether the queue may have changed, or the roster grown. If not, the step need not visit readers.
    is_stirred: Cell<bool>,
    /// What keeps the caller on its CPU until it has woken the chosen.
    kept: Loan<P>,
    /// The caller. Under a metalock, a kernel may take it for a handler.
    me: Option<&'static Thread<P>>,
}

impl<'a, P: Platform> Line<'a, P> {
    /// The caller calls [`lock`](Self::lock) next, and ends with [`wake`](Self::wake).
    #[inline(always)]
    pub(super) fn new(turnstile: &'a Turnstile<P>) -> Self {
        Self {
            turnstile,
            chosen: Queue::new(),
            roster: Roster::new(turnstile),
            is_stirred: Cell::new(true),
            kept: Loan::new(Lender::Itself),
            me: booster::<P>(),
        }
    }

    /// Takes the metalock.
    ///
    /// # Safety
    ///
    /// As for [`Metalock::lock`].
    #[inline(always)]
    pub(super) unsafe fn lock(&self) -> Guard<P> {
        // SAFETY: the caller's promise.
        let guard = unsafe { self.turnstile.metalock.lock() };
        self.turnstile.forget_orphans();
        guard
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
        let was_backlog = |first: &Waiter<P>| first.leaves.get() == Recent::LeftBacklog;
        if P::SPINS > 0
            && (self.chosen.first().is_some_and(was_backlog) || self.queue().is_backlog())
        {
            waiter.leaves.set(Recent::LeftBacklog);
        }
        // SAFETY: the caller's promise, and a step does not end until `chosen` is empty.
        unsafe {
            self.queue().remove(waiter);
            self.chosen.insert(waiter);
        }
        self.is_stirred.set(true);
        waiter.set_stage(Stage::Chosen);
        if let Some(thread) = waiter.thread() {
            thread.mark_chosen();
        }
    }

    /// Puts a new reader on the roster. It is lent its priority at the end of the step.
    #[inline]
    pub(crate) fn add_reader(&self, reader: Entry<P>) {
        self.roster.add(reader, Priority::ORDINARY);
        self.is_stirred.set(true);
    }

    /// Lends each holder the highest priority that waits for it, and takes back the loan of `lender`,
    /// who was first when the step began, if it is no longer first.
    #[inline(always)]
    fn relend(&self, resource: &dyn Resource<P>, lender: Option<&Waiter<P>>) -> Effect {
        let mut effect = Effect::NONE;
        if self.is_stirred.get() {
            effect = resource.lend_to_readers(self);
        }
        let owner = resource.owner();
        if let Some(first) = self.queue().first() {
            first.roster.succeed(&self.roster);
            let heir = owner.filter(|_| resource.inherits());
            let owed = heir.map(|heir| self.queue().priority_owed_to(heir));
            // SAFETY: a later step cancels it, below, before the waiter can leave.
            effect.moved = unsafe { first.loan.lend(heir, owed.unwrap_or_default()) };
        }
        // The new loan went in first, so the owner's priority never dips.
        if let Some(old) = lender.filter(|old| !self.queue().starts_with(old)) {
            effect.moved |= old.loan.cancel();
        }
        if effect.moved {
            presence::fence_after_boost();
        }
        effect.blocked |= owner.is_some_and(Thread::is_blocked);
        effect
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

/// What a step has left to do for the holders of a resource.
#[derive(Clone, Copy)]
#[must_use]
pub(crate) struct Effect {
    /// The due priority of the owner has moved.
    pub(super) moved: bool,
    /// The owner, or a reader on the roster, is itself blocked.
    pub(super) blocked: bool,
    pub(super) readers: Attention,
}

/// Why a [`sweep`](super::sweep) is due.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Attention {
    None,
    /// A boosted reader may not have been woken yet.
    Asleep,
    /// The priority of a blocked reader has moved.
    Overdue,
}

impl Effect {
    pub(crate) const NONE: Self = Self {
        moved: false,
        blocked: false,
        readers: Attention::None,
    };

    /// The effect of this step and then `later`.
    #[inline(always)]
    pub(super) fn and(self, later: Self) -> Self {
        Self {
            moved: self.moved | later.moved,
            blocked: self.blocked | later.blocked,
            readers: self.readers.max(later.readers),
        }
    }
}

/// Makes a step: `change`, then admission, boosts and wakes.
#[inline(never)]
pub(super) fn step<P: Platform>(
    resource: &dyn Resource<P>,
    change: &mut dyn FnMut(&Line<'_, P>),
) -> Effect {
    step_then(resource, change, nothing)
}

pub(super) fn nothing() {}

/// Makes a step, and runs `unlocked` between dropping the metalock and waking.
#[inline(always)]
pub(super) fn step_then<P: Platform>(
    resource: &dyn Resource<P>,
    change: impl FnOnce(&Line<'_, P>),
    unlocked: impl FnOnce(),
) -> Effect {
    let line = Line::new(resource.turnstile());
    // SAFETY: callers keep the lock order, and `wake` unlocks it.
    let guard = unsafe { line.lock() };
    // SAFETY: it is the guard of that line.
    unsafe { finish_step(resource, &line, guard, change, unlocked) }
}

/// All of a step that follows the taking of the metalock.
///
/// # Safety
///
/// `line` is that of `resource`, and `guard` is from the caller's latest metalock, which is the line's.
#[inline(always)]
pub(super) unsafe fn finish_step<P: Platform>(
    resource: &dyn Resource<P>,
    line: &Line<'_, P>,
    guard: Guard<P>,
    change: impl FnOnce(&Line<'_, P>),
    unlocked: impl FnOnce(),
) -> Effect {
    // It may leave the queue, but it cannot return before `wake`.
    let lender = line.queue().first();
    lender.inspect(|first| line.roster.succeed(&first.roster));
    change(line);
    resource.admit(line);
    // Any step may hand the lock on, even one by a thread that the chosen never boosted.
    if let Some(chosen) = line.chosen.first().filter(|_| resource.inherits()) {
        // The order may have passed over a more urgent waiter, which depends on the wake as well.
        let passed = line.queue().first().unwrap_or(chosen);
        let least = chosen.priority.get().max(passed.priority.get());
        // SAFETY: it is cancelled below, and nothing unwinds in between.
        unsafe { keep_boost(&line.kept, line.me, least) };
    }
    let effect = line.relend(resource, lender);
    if line.queue().is_empty() {
        resource.free_holders();
    }
    let idle_lender = lend::idle_lender(resource, line.queue());
    // SAFETY: `change` has released whatever it took.
    unsafe { line.wake(guard, unlocked) };
    idle_lender.inspect(|lender| lender.unpark());
    line.kept.cancel();
    effect
}

/// Makes a step for a thread that releases `resource` or changes its hold on it.
///
/// The thread keeps any boost until its successors are awake. Otherwise a thread of middle priority
/// could preempt it between the two.
#[inline(always)]
pub(crate) fn update<P: Platform>(
    resource: &dyn Resource<P>,
    mut change: impl FnMut(&Line<'_, P>),
) {
    abort_on_unwind(|| {
        let effect = step(resource, &mut |line| {
            // SAFETY: the step cancels it, and nothing unwinds in between.
            unsafe { keep_boost(&line.kept, line.me, Priority::ORDINARY) };
            line.is_stirred.set(false);
            change(line);
        });
        // A new owner has just been chosen, and is not blocked. A mutex, which may have been freed by
        // now, has no readers.
        if effect.readers == Attention::Overdue {
            resource.sweeper()();
        }
        if P::LENDS
            && let Some(me) = port::current::<P>()
        {
            P::repay_lenders(me.parker());
        }
    });
}

/// The caller, if it has to [keep its boost](keep_boost). Where the scheduler lends, a boost lasts until
/// the thread repays it.
#[inline(always)]
pub(super) fn booster<P: Platform>() -> Option<&'static Thread<P>> {
    (!P::LENDS).then(port::current::<P>)?
}

/// Lends `me`, the caller, the priority that it has now, or `least` if that is higher. It does so even if
/// that is its base, which another thread may lower at any moment.
///
/// # Safety
///
/// `kept` stays in place until it is cancelled.
#[inline(never)]
pub(super) unsafe fn keep_boost<P: Platform>(
    kept: &Loan<P>,
    me: Option<&'static Thread<P>>,
    least: Priority,
) {
    if let Some(me) = me {
        // SAFETY: the caller's promise.
        unsafe { kept.lend(Some(me), me.effective_priority().max(least)) };
    }
}
