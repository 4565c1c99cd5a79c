//! Steps for a release that may come from a handler which the metalock does not hold off.
//!
//! Such a handler may have interrupted the holder of the metalock, and would wait for it for ever. So the
//! release first changes the resource, which takes no lock, and then only tries to make its step. If it
//! cannot, it wakes the waiters. Each of them asks whether the resource [needs a step](Resource::needs_step)
//! before it sleeps, and makes it. An urgent waiter so boosts whoever holds the metalock.
//!
//! The wake does not reach a waiter from another copy of the crate. So whoever has held such a resource's
//! metalock asks once more after dropping it, for the sake of any handler that has interrupted it.

use super::step::{Line, finish_step, nothing};
use super::{Resource, update};
use crate::port::{Metalock, Platform};
use crate::primitive::{Ordering::SeqCst, abort_on_unwind, fence};
use core::sync::atomic::compiler_fence;

/// Whether a release on `P` can leave its step to others.
pub(super) const fn can_defer<P: Platform>() -> bool {
    P::WAKE_WAITERS.is_some() && <P::Metalock as Metalock>::LOCK_OR_GIVE_UP.is_some()
}

/// Sees to it that the step which `resource` needs is made. The resource has no holders to boost.
#[inline(always)]
pub(crate) fn step_or_defer<P: Platform>(resource: &dyn Resource<P>) {
    if can_defer::<P>() {
        abort_on_unwind(|| step_while_needed(resource));
    } else {
        update(resource, |_| {});
    }
}

/// Makes any step that a handler has left undone while it interrupted the caller's.
#[inline(always)]
pub(crate) fn make_deferred_steps<P: Platform>(resource: &dyn Resource<P>) {
    if can_defer::<P>() {
        abort_on_unwind(|| step_while_needed(resource));
    }
}

#[inline(never)]
fn step_while_needed<P: Platform>(resource: &dyn Resource<P>) {
    let (Some(lock), Some(wake_waiters)) = (P::Metalock::LOCK_OR_GIVE_UP, P::WAKE_WAITERS) else {
        return;
    };
    let turnstile = resource.turnstile();
    loop {
        // The partner is a handler in this thread: the look below comes after the last unlock.
        compiler_fence(SeqCst);
        if !resource.needs_step() {
            return;
        }
        let line = Line::new(turnstile);
        // SAFETY: the caller holds no metalock, except in code that it has interrupted.
        let Some(guard) = (unsafe { lock(&turnstile.metalock) }) else {
            // Partner of the fence in `Thread::publish`: the waiters that were seen are found waiting.
            fence(SeqCst);
            return wake_waiters();
        };
        turnstile.forget_orphans();
        // A long line of waiters makes the step take the metalock again, and wait for it. That is safe:
        // the interrupted code did not hold it a moment ago, and has not run since.
        // SAFETY: `guard` is that of the line's turnstile.
        let _ = unsafe { finish_step(resource, &line, guard, |_| {}, nothing) };
    }
}
