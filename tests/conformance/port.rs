//! The port to the simulated [`Machine`](crate::machine::Machine), with a choice of mistakes.

use crate::machine::{Handler, Status, Task, TaskId, machine};
use crate::native;
use crate::support::leak;
use goll::conformance::{Job, Kernel, Placement, Unsupported};
use goll::mask::{Mask, MaskState, Nesting};
use goll::port::{Clock, Metalock, Parker, Platform, Priority, Thread};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{cell::Cell, mem, time::Duration};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    ClockRoundsDown,
    ClockWraps,
    LosesEarlyWakes,
    IgnoresDeadlines,
    IgnoresWakesFromOtherThreads,
    IgnoresWakesFromHandlers,
    MetalockMasksNothing,
    /// In a kernel whose handlers use no locks.
    MetalockAllowsPreemption,
    MetalockAlwaysUnmasks,
    HandlerPassesForThread,
    RecordsAreOrdinary,
    IgnoresBoosts,
    KeepsBoosts,
    MaskAlwaysUnmasks,
    /// The kernel's mutex saves its holder's priority and restores it, and the port is not told.
    NativeMutexRestores,
    /// The port reports what the kernel's mutex lends, but not when that changes.
    NeverRefreshes,
    SuspendsUnannounced,
    DeletesUnannounced,
    /// The kernel announces a suspension only if the task is asleep.
    KeepsGrants,
}

pub(crate) fn has(flaw: Flaw) -> bool {
    machine().flaw == Some(flaw)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Uptime(Duration);

impl Clock for Uptime {
    fn now() -> Self {
        machine().step();
        Self(machine().state().now)
    }

    fn checked_add(self, mut duration: Duration) -> Option<Self> {
        if has(Flaw::ClockRoundsDown) {
            duration = Duration::from_secs(duration.as_secs());
        } else if has(Flaw::ClockWraps) {
            duration = Duration::from_nanos(duration.as_nanos() as u64);
        }
        self.0.checked_add(duration).map(Self)
    }
}

impl Parker for TaskId {
    type Instant = Uptime;

    fn current() -> Self {
        machine().state().running()
    }

    fn park(self, deadline: Option<Uptime>) {
        if !machine().state().task(self).woken {
            let deadline = deadline.filter(|_| !has(Flaw::IgnoresDeadlines));
            machine().block(Status::Parked(deadline.map(|deadline| deadline.0)));
        }
        machine().state().task(self).woken = false;
    }

    fn unpark(self) {
        let mut state = machine().state();
        let ignored = if state.in_interrupt {
            has(Flaw::IgnoresWakesFromHandlers)
        } else {
            has(Flaw::IgnoresWakesFromOtherThreads) && state.running() != self
        };
        let task = state.task(self);
        if !ignored {
            task.woken = !has(Flaw::LosesEarlyWakes);
            if let Status::Parked(_) = task.status {
                task.status = Status::Ready;
            }
        }
        drop(state);
        machine().step();
    }
}

fn set_masked(masked: bool) -> bool {
    machine().step();
    let before = mem::replace(&mut machine().state().masked, masked);
    machine().step();
    before
}

pub(crate) struct Interrupts;

// SAFETY: the machine has one CPU, and does not switch while it is masked.
unsafe impl Mask for Interrupts {
    fn mask() -> MaskState {
        MaskState::new(set_masked(true).into())
    }

    unsafe fn restore(state: MaskState) {
        set_masked(state.bits() != 0 && !has(Flaw::MaskAlwaysUnmasks));
    }

    fn nesting() -> &'static Nesting {
        &machine().nesting
    }
}

pub(crate) struct Lock(AtomicBool);

// SAFETY: the flag excludes, and each machine has one chain lock.
unsafe impl Metalock for Lock {
    const INIT: Self = Self(AtomicBool::new(false));

    type Guard = bool;

    unsafe fn lock(&self) -> bool {
        let masks = !has(Flaw::MetalockMasksNothing) && !has(Flaw::MetalockAllowsPreemption);
        let was_masked = set_masked(masks);
        while self.0.swap(true, SeqCst) {
            machine().step();
        }
        was_masked
    }

    unsafe fn unlock(&self, was_masked: bool) {
        self.0.store(false, SeqCst);
        set_masked(was_masked && !has(Flaw::MetalockAlwaysUnmasks));
    }

    fn chain() -> &'static Self {
        &machine().chain
    }
}

pub(crate) struct Simulated;

thread_local! {
    static RECORD: Cell<Option<&'static Thread<Simulated>>> = const { Cell::new(None) };
}

pub(crate) fn make_record(priority: Priority) {
    let base = Some(priority).filter(|_| !has(Flaw::RecordsAreOrdinary));
    let record = Thread::new(TaskId::current(), base.unwrap_or_default());
    RECORD.set(Some(leak(record)));
    let me = TaskId::current();
    machine().state().task(me).record = RECORD.get();
}

/// Locks the scheduler, and calls `mark` on the task of `thread` once `leave` says that it may.
fn stop(thread: &Thread<Simulated>, leave: impl Fn() -> bool, mark: fn(&mut Task)) {
    loop {
        machine().state().scheduler_locked = true;
        let left = leave();
        machine().state().scheduler_locked = false;
        if left {
            mark(machine().state().task(thread.parker()));
            return machine().step();
        }
        TaskId::current().park(Uptime::now().checked_add(Duration::from_millis(1)));
    }
}

// SAFETY: each task has its own record, and no hook takes a lock of this platform.
unsafe impl Platform for Simulated {
    type Instant = Uptime;
    type Parker = TaskId;
    type Metalock = Lock;

    const STOPS: bool = true;

    fn current() -> Option<&'static Thread<Self>> {
        RECORD.get()
    }

    fn apply_priority(thread: TaskId, effective: Priority) {
        let mut state = machine().state();
        let priority = &mut state.task(thread).priority;
        if has(Flaw::KeepsBoosts) {
            *priority = effective.max(*priority);
        } else if !has(Flaw::IgnoresBoosts) {
            *priority = effective;
        }
        state.native.is_stale = true;
    }

    fn inherited_priority(thread: TaskId) -> Priority {
        native::lent_to(thread)
    }

    fn in_interrupt() -> bool {
        machine().state().in_interrupt && !has(Flaw::HandlerPassesForThread)
    }

    fn yield_now() {
        machine().step_or_yield(true);
    }
}

impl Kernel for Simulated {
    type Platform = Self;

    const TIME_LIMIT: Duration = Duration::from_millis(200);

    fn run_threads(jobs: &[Job<'_>], _: Placement) -> Result<(), Unsupported> {
        machine().run(jobs, make_record);
        Ok(())
    }

    fn with_ticks(handler: &(dyn Fn() + Sync), body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        if has(Flaw::MetalockAllowsPreemption) {
            return Err(Unsupported);
        }
        // SAFETY: the machine calls it only from inside `body`, and a panic ends the machine's test.
        let handler = unsafe { mem::transmute::<&(dyn Fn() + Sync), Handler>(handler) };
        machine().state().handler = Some(handler);
        body();
        machine().state().handler = None;
        Ok(())
    }

    fn with_native_mutex(body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        native::with_mutex(body);
        Ok(())
    }

    fn suspend(thread: &'static Thread<Self>) -> Result<(), Unsupported> {
        let is_ready = machine().state().task(thread.parker()).status == Status::Ready;
        let is_silent = has(Flaw::SuspendsUnannounced) || (has(Flaw::KeepsGrants) && is_ready);
        // SAFETY: `stop` has locked the scheduler, and suspends the task before any other runs.
        let leave = || is_silent || unsafe { thread.suspend() }.is_ok();
        stop(thread, leave, |task| task.suspended = true);
        Ok(())
    }

    fn resume(thread: &'static Thread<Self>) {
        machine().state().task(thread.parker()).suspended = false;
        thread.parker().unpark();
    }

    unsafe fn delete(thread: &'static Thread<Self>) -> Result<(), Unsupported> {
        // SAFETY: `stop` has locked the scheduler, and the task never runs again.
        let leave = || has(Flaw::DeletesUnannounced) || unsafe { thread.delete() }.is_ok();
        stop(thread, leave, |task| task.status = Status::Finished);
        Ok(())
    }
}
