//! goll on single-core FreeRTOS.
//!
//! A task gets its record when it first uses a lock, and loses it in `vTaskDelete`. In between,
//! change its priority with `Thread::set_base_priority`, not `vTaskPrioritySet`.
//!
//! A task that stops a task with a record gets one too, and so may the timer task.
//!
//! This file is the basic port. [`stop`] makes it safe to delete or suspend a task that waits, and
//! [`native`] lets the locks live beside the kernel's mutex. Both lend priority through [`waits`].

pub mod native;
mod stop;
mod waits;

use crate::sys::{self, TaskHandle, xTaskGetCurrentTaskHandle as running};
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};
use core::{ffi::c_void, ptr, ptr::null_mut, time::Duration};
use goll::port::{Clock, Metalock, Parker, Platform, Pool, Priority, Thread};

pub const MAX_TASKS: usize = 16;
/// The thread-local storage pointer that holds a task's record.
const RECORD: i32 = 0;

/// The task that has a record, or null. `Relaxed`: used only inside critical sections.
type Owner = AtomicPtr<c_void>;
type Record = goll::port::Record<FreeRtos, Owner>;

static RECORDS: Pool<FreeRtos, MAX_TASKS, Owner> = Pool::new();

pub struct FreeRtos;

// SAFETY: a record is in one task's storage from `adopt` to `goll_task_deleted`. No hook takes a
// goll lock.
unsafe impl Platform for FreeRtos {
    type Instant = Tick;
    type Parker = Slot;
    type Metalock = Critical;

    const STOPS: bool = true;

    fn current() -> Option<&'static Thread<Self>> {
        // SAFETY: the running task is live.
        let mine = || unsafe { record(null_mut()).unwrap_or_else(|| adopt(running())) };
        sys::rtos_started().then(|| mine().thread())
    }

    fn apply_priority(thread: Slot, effective: Priority) {
        static CATCH_UP: Deferred = Deferred::new(catch_up);
        if sys::rtos_in_handler() {
            CATCH_UP.request();
        } else {
            // SAFETY: the task is live. Under a metalock, a switch is only requested.
            thread.with(|task| unsafe { sys::vTaskPrioritySet(task, effective.level().into()) });
        }
    }

    fn inherited_priority(thread: Slot) -> Priority {
        thread.with(waits::lent_to).unwrap_or(Priority::ORDINARY)
    }

    fn in_interrupt() -> bool {
        sys::rtos_in_handler()
    }

    fn yield_now() {
        if sys::rtos_started() {
            sys::rtos_yield();
        }
    }
}

/// Applies what handlers changed, since FreeRTOS cannot set priorities there.
fn catch_up() {
    for thread in RECORDS.iter().map(Record::thread) {
        critical(|| FreeRtos::apply_priority(thread.parker(), thread.effective_priority()));
    }
}

/// Work for the timer task. That is the most urgent, so it runs before any other.
struct Deferred {
    work: fn(),
    /// `Relaxed`: there is one core, and the kernel's queue orders the work after the request.
    requested: AtomicBool,
}

impl Deferred {
    const fn new(work: fn()) -> Self {
        let requested = AtomicBool::new(false);
        Self { work, requested }
    }

    /// Call it in a critical section, of a task or a handler.
    fn request(&'static self) {
        extern "C" fn run(deferred: *mut c_void, _: u32) {
            // SAFETY: `request` passed a `&'static Deferred`.
            let deferred = unsafe { &*deferred.cast::<Deferred>() };
            deferred.requested.store(false, Relaxed);
            (deferred.work)();
        }
        if !self.requested.swap(true, Relaxed) {
            // SAFETY: `run` takes a `&'static Deferred`.
            unsafe { sys::rtos_defer(run, ptr::from_ref(self).cast_mut().cast()) };
        }
    }
}

/// The record of `task`, which must be live, or null for the caller.
unsafe fn record(task: TaskHandle) -> Option<&'static Record> {
    // SAFETY: the task is live, and its pointer is null or set by `adopt`.
    unsafe {
        sys::pvTaskGetThreadLocalStoragePointer(task, RECORD)
            .cast::<Record>()
            .as_ref()
    }
}

/// The record of `task`, which must be live, and gets one if it has none.
#[cold]
unsafe fn adopt(task: TaskHandle) -> &'static Record {
    // SAFETY: the task is live.
    critical(|| unsafe {
        record(task).unwrap_or_else(|| {
            let base = Priority::new(sys::uxTaskBasePriorityGet(task) as u8);
            let record = (RECORDS.claim(base)).expect("more than MAX_TASKS tasks use locks");
            record.local().store(task, Relaxed);
            let pointer = ptr::from_ref(record).cast_mut().cast();
            sys::vTaskSetThreadLocalStoragePointer(task, RECORD, pointer);
            waits::touch(|wait| wait.heir() == task);
            record
        })
    })
}

/// The kernel calls it in the critical section that deletes `task`, which may be the caller.
#[unsafe(no_mangle)]
unsafe extern "C" fn goll_task_deleted(task: TaskHandle) {
    waits::forget(task);
    // SAFETY: the task is not yet freed, and runs no more. `stop` has ended any call that it was in.
    unsafe {
        if let Some(record) = record(task) {
            record.local().store(null_mut(), Relaxed);
            record.release();
        }
    }
}

/// Names a record's task, or none before the scheduler starts. Unlike a task handle, it cannot
/// dangle when a wake comes late.
#[derive(Clone, Copy)]
pub struct Slot(Option<&'static Owner>);

impl From<&'static Owner> for Slot {
    fn from(owner: &'static Owner) -> Self {
        Self(Some(owner))
    }
}

impl Slot {
    /// Calls `action` on the slot's task, if there is one, which cannot be deleted meanwhile.
    pub fn with<T>(self, action: impl FnOnce(TaskHandle) -> T) -> Option<T> {
        critical(|| {
            let task = self.0?.load(Relaxed);
            (!task.is_null()).then(|| action(task))
        })
    }
}

impl Parker for Slot {
    type Instant = Tick;

    fn current() -> Self {
        FreeRtos::current().map_or(Self(None), Thread::parker)
    }

    fn park(self, deadline: Option<Tick>) {
        if self.0.is_some() {
            let left = |Tick(end)| {
                end.saturating_sub(Tick::now().0)
                    .min(u64::from(sys::FOREVER - 1))
            };
            // SAFETY: the caller is a task. A notification that came early is still pending.
            unsafe { sys::rtos_notify_take(deadline.map_or(sys::FOREVER, |end| left(end) as u32)) };
        }
    }

    fn unpark(self) {
        // SAFETY: the task is live.
        self.with(|task| unsafe { sys::rtos_notify_give(task) });
    }
}

/// The kernel's tick count, widened so that it never wraps.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(u64);

impl Clock for Tick {
    fn now() -> Self {
        Self(sys::rtos_ticks())
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        let ticks = (duration.as_nanos() * u128::from(sys::TICK_HZ)).div_ceil(1_000_000_000);
        // One more, for the part of this tick that has passed.
        self.0.checked_add((ticks + 1).try_into().ok()?).map(Self)
    }
}

/// The kernel's critical section. Handlers above `configMAX_SYSCALL_INTERRUPT_PRIORITY` are never
/// delayed by it, and must not use the locks.
pub struct Critical;

// SAFETY: on one core it keeps out every task and every handler that may use a lock, and it nests.
unsafe impl Metalock for Critical {
    const INIT: Self = Self;

    type Guard = usize;

    unsafe fn lock(&self) -> usize {
        sys::rtos_enter_critical()
    }

    unsafe fn unlock(&self, saved: usize) {
        // SAFETY: it comes from the latest `lock`.
        unsafe { sys::rtos_exit_critical(saved) };
    }

    fn chain() -> &'static Self {
        &Self
    }
}

fn critical<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: critical sections nest, and this one ends below.
    let saved = unsafe { Critical.lock() };
    let result = body();
    // SAFETY: `saved` comes from the `lock` above.
    unsafe { Critical.unlock(saved) };
    result
}
