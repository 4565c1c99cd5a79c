//! Waits outside goll's locks that lend priority, which `Platform::inherited_priority` reports.
//!
//! The kernel tells of a change from inside a critical section, and before it has made the change.
//! So the timer task has goll ask again, as soon as the section ends.
//!
//! Every task and mutex named here is live: [`forget`] hears of a task's deletion, and FreeRTOS
//! forbids deleting a mutex that has waiters.

use super::{Deferred, MAX_TASKS, RECORDS, adopt, critical, record};
use crate::sys::{self, MutexHandle, TaskHandle};
use core::cell::Cell;
use goll::port::Priority;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Wait {
    pub task: TaskHandle,
    pub target: Target,
}

/// What a task waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// One of the kernel's mutexes.
    Mutex(MutexHandle),
    /// A task that is to be stopped once it has left a call on a lock.
    Task(TaskHandle),
}

impl Wait {
    /// The task that inherits from this wait, or null.
    pub fn heir(self) -> TaskHandle {
        match self.target {
            // SAFETY: the mutex is live. The call only reads a field, and suits tasks too.
            Target::Mutex(mutex) => unsafe { sys::xQueueGetMutexHolderFromISR(mutex) },
            Target::Task(task) => task,
        }
    }
}

struct Table {
    count: Cell<usize>,
    waits: [Cell<Option<Wait>>; MAX_TASKS],
}

// SAFETY: it is used only inside critical sections.
unsafe impl Sync for Table {}

/// The first `count` places are filled.
static TABLE: Table = Table {
    count: Cell::new(0),
    waits: [const { Cell::new(None) }; MAX_TASKS],
};
static REFRESH: Deferred = Deferred::new(refresh);

/// Use it only inside a critical section.
fn all() -> impl Iterator<Item = Wait> {
    TABLE.waits.iter().map_while(Cell::get)
}

pub fn any(matches: impl Fn(Wait) -> bool) -> bool {
    critical(|| all().any(matches))
}

/// Notes `wait`, in place of its task's last one.
pub fn begin(wait: Wait) {
    critical(|| {
        end(|old| old.task == wait.task);
        let place = TABLE.waits.get(TABLE.count.replace(TABLE.count.get() + 1));
        (place.expect("more than MAX_TASKS tasks wait")).set(Some(wait));
        REFRESH.request();
    });
}

/// Ends each wait that `matches`.
pub fn end(matches: impl Fn(Wait) -> bool) {
    critical(|| {
        while let Some(index) = all().position(&matches) {
            let last = TABLE.count.get() - 1;
            TABLE.count.set(last);
            TABLE.waits[index].set(TABLE.waits[last].get());
            TABLE.waits[last].set(None);
            REFRESH.request();
        }
    });
}

/// Says that each wait that `matches` is about to change its priority, its heir or its heir's record.
pub fn touch(matches: impl Fn(Wait) -> bool) {
    critical(|| {
        if all().any(matches) {
            REFRESH.request();
        }
    });
}

/// Ends the waits by and for `task`, which is being deleted.
pub fn forget(task: TaskHandle) {
    end(|wait| wait.task == task || wait.heir() == task);
}

/// The priority of the most urgent task that waits for `heir`. Call it in a critical section.
pub fn lent_to(heir: TaskHandle) -> Priority {
    let lenders = all().filter(|wait| wait.heir() == heir);
    // SAFETY: the task is live.
    let levels = lenders.map(|wait| unsafe { sys::rtos_priority(wait.task) });
    Priority::new(levels.max().unwrap_or(0) as u8)
}

/// Where this moves a waiter's priority, the kernel's hook asks for another round. So a boost
/// follows a chain through both kinds of lock.
fn refresh() {
    // SAFETY: the tasks are live.
    critical(|| unsafe {
        // goll may boost a waiter that has a record, and only a record can take that further.
        for wait in all().filter(|wait| record(wait.task).is_some() && !wait.heir().is_null()) {
            adopt(wait.heir());
        }
    });
    for record in RECORDS.iter() {
        record.thread().refresh_priority();
    }
}

#[unsafe(no_mangle)]
extern "C" fn goll_priority_changes(task: TaskHandle) {
    touch(|wait| wait.task == task);
}
