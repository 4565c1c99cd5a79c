//! The simulated kernel's own inheriting mutex, and how its port combines that with the locks.

use crate::machine::{TaskId, machine};
use crate::port::{Flaw, has};
use goll::port::{Parker, Priority};
use std::mem;

#[derive(Default)]
pub(crate) struct NativeMutex {
    holder: Option<TaskId>,
    waiters: Vec<TaskId>,
    /// Whether a priority has changed since the holder's was worked out.
    pub(crate) is_stale: bool,
}

pub(crate) fn with_mutex(body: &mut dyn FnMut()) {
    let me = TaskId::current();
    while let Some(holder) = try_take(me) {
        refresh(holder);
        me.park(None);
    }
    let saved = machine().state().task(me).priority;
    body();
    let mut state = machine().state();
    state.native.holder = None;
    let waiters = mem::take(&mut state.native.waiters);
    if has(Flaw::NativeMutexRestores) {
        state.task(me).priority = saved;
    }
    state.scheduler_locked = true;
    drop(state);
    waiters.into_iter().for_each(TaskId::unpark);
    refresh(me);
    machine().step();
}

/// Takes the mutex, or queues for it and returns its holder.
fn try_take(me: TaskId) -> Option<TaskId> {
    let mut state = machine().state();
    let Some(holder) = state.native.holder else {
        state.native.holder = Some(me);
        return None;
    };
    state.native.waiters.push(me);
    if has(Flaw::NativeMutexRestores) {
        state.task(holder).priority = state.task(holder).priority.max(state.task(me).priority);
    }
    Some(holder)
}

pub(crate) fn lent_to(task: TaskId) -> Priority {
    let mut state = machine().state();
    if state.native.holder != Some(task) || has(Flaw::NativeMutexRestores) {
        return Priority::ORDINARY;
    }
    let waiters = state.native.waiters.clone().into_iter();
    (waiters.map(|waiter| state.task(waiter).priority).max()).unwrap_or_default()
}

/// Passes on a waiter's new priority. The scheduler calls it, with no metalock held.
pub(crate) fn catch_up() {
    let mut state = machine().state();
    if mem::take(&mut state.native.is_stale)
        && !state.native.waiters.is_empty()
        && let Some(holder) = state.native.holder
    {
        drop(state);
        refresh(holder);
    }
}

/// Has the crate ask what `task` is lent, and leaves the scheduler unlocked.
fn refresh(task: TaskId) {
    machine().state().scheduler_locked = true;
    let record = machine().state().task(task).record;
    if !has(Flaw::NativeMutexRestores) && !has(Flaw::NeverRefreshes) {
        record.unwrap().refresh_priority();
    }
    machine().state().scheduler_locked = false;
}
