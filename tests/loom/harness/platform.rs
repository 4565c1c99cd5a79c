//! A port of the crate to loom.

use super::{Barrier, execution, threads};
use core::time::Duration;
use goll::port::{Clock, Metalock, Parker, Platform, Priority, Thread};
use loom::sync::atomic::{AtomicBool, Ordering::AcqRel};
use loom::sync::{Mutex, MutexGuard};
use std::sync::OnceLock;

/// A timeout that ends while its thread is parked, at any step of the other threads.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(1);

/// The platform of every model. Each thread has a record and a CPU of its own, and never spins.
pub(crate) struct Model;

// SAFETY: no two threads have a record at once, and the only locks used here are loom's. See
// `barrier.rs` for the barrier.
unsafe impl Platform for Model {
    type Instant = Time;
    type Parker = ModelParker;
    type Metalock = ModelMetalock;

    const BARRIER: Option<fn()> = Some(Barrier::call);

    const NAPS: bool = true;

    const STOPS: bool = true;

    fn barrier_works() -> bool {
        Barrier::get().works.get()
    }

    fn in_interrupt() -> bool {
        ModelParker::current().0.state().is_handler
    }

    fn current() -> Option<&'static Thread<Self>> {
        Some(threads::current())
    }

    fn apply_priority(thread: ModelParker, effective: Priority) {
        thread.0.state().priority = effective;
        if thread.0.state().awaited_priority == Some(effective) {
            thread.unpark();
        }
    }

    fn cpu() -> usize {
        ModelParker::current().0.cpu
    }

    fn yield_now() {
        if ModelParker::current().0.state().has_clock {
            loom::thread::yield_now();
        }
    }
}

/// A reading of the caller's own clock, which moves only when it sleeps until a deadline.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(Duration);

impl Clock for Time {
    fn now() -> Self {
        ModelParker::current().0.state().now
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration).map(Self)
    }
}

/// What the scheduler knows of a thread.
pub(crate) struct Task {
    cpu: usize,
    /// Whether there has been a wake since the last park. Loom's `Notify` would do, but its spurious
    /// wakes multiply the schedules of every model.
    woken: AtomicBool,
    /// Hidden from loom, so that it orders nothing.
    state: std::sync::Mutex<TaskState>,
}

pub(super) struct TaskState {
    now: Time,
    /// Whether its deadlines come, and its yields take effect.
    pub(super) has_clock: bool,
    /// The priority that the thread runs at.
    pub(super) priority: Priority,
    /// The priority whose coming wakes the thread.
    pub(super) awaited_priority: Option<Priority>,
    pub(super) parks: usize,
    pub(super) is_handler: bool,
    /// Whether it stays in `park` even if it is woken.
    pub(super) is_stopped: bool,
    /// The thread, while it is blocked in `park`.
    sleeper: Option<loom::thread::Thread>,
}

impl Task {
    pub(super) fn new(cpu: usize, priority: Priority) -> Self {
        let state = TaskState {
            now: Time::default(),
            has_clock: true,
            priority,
            awaited_priority: None,
            parks: 0,
            is_handler: false,
            is_stopped: false,
            sleeper: None,
        };
        Self {
            cpu,
            woken: AtomicBool::new(false),
            state: state.into(),
        }
    }

    /// Keeps the thread, which is parked, from running, and orders the caller after all that it has done.
    pub(super) fn stop(&self) {
        self.woken.fetch_or(false, AcqRel);
        self.state().is_stopped = true;
    }

    pub(super) fn state(&self) -> std::sync::MutexGuard<'_, TaskState> {
        self.state.lock().unwrap()
    }
}

/// An ordinary task that takes the place of the model's first thread on CPU 0.
impl Default for Task {
    fn default() -> Self {
        Self::new(0, Priority::ORDINARY)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ModelParker(pub(super) &'static Task);

impl From<&'static Task> for ModelParker {
    fn from(task: &'static Task) -> Self {
        Self(task)
    }
}

impl Parker for ModelParker {
    type Instant = Time;

    fn current() -> Self {
        threads::current().parker()
    }

    fn park(self, deadline: Option<Time>) {
        self.0.state().parks += 1;
        let Some(deadline) = deadline.filter(|_| self.0.state().has_clock) else {
            // Loom switches threads only before an operation, so nothing comes between these steps.
            if !self.0.woken.swap(false, AcqRel) {
                self.0.state().sleeper = Some(loom::thread::current());
                loom::thread::park();
                self.0.woken.swap(false, AcqRel);
            }
            return;
        };
        while execution::is_staging() {
            loom::thread::yield_now();
        }
        // The thread stays runnable, so the moment at which loom next runs it is the deadline.
        let mut state = self.0.state();
        state.now = state.now.max(deadline);
    }

    fn unpark(self) {
        self.0.woken.swap(true, AcqRel);
        let mut state = self.0.state();
        if !state.is_stopped
            && let Some(sleeper) = state.sleeper.take()
        {
            drop(state);
            sleeper.unpark();
        }
    }
}

/// Loom's mutex, made on first use because `INIT` is a constant.
pub(crate) struct ModelMetalock(OnceLock<Mutex<()>>);

impl ModelMetalock {
    /// # Safety
    ///
    /// The result is used only for a guard that goes to `unlock`, when the metalock is still in place.
    unsafe fn mutex(&self) -> &'static Mutex<()> {
        let mutex: *const Mutex<()> = self.0.get_or_init(Mutex::default);
        // SAFETY: the caller's promise.
        unsafe { &*mutex }
    }
}

// SAFETY: loom's mutex excludes, acquires and releases, and no other thread runs during its unlock.
// There is one chain lock for each execution.
unsafe impl Metalock for ModelMetalock {
    const INIT: Self = Self(OnceLock::new());

    type Guard = MutexGuard<'static, ()>;

    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<Self::Guard>> =
        // SAFETY: the guard goes to `unlock`.
        Some(|metalock| unsafe { metalock.mutex() }.try_lock().ok());

    unsafe fn lock(&self) -> Self::Guard {
        // SAFETY: the guard goes to `unlock`.
        unsafe { self.mutex() }.lock().unwrap()
    }

    unsafe fn unlock(&self, guard: Self::Guard) {
        drop(guard);
    }

    fn chain() -> &'static Self {
        execution::chain_lock()
    }
}
