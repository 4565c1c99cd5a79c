//! Makes `vTaskDelete` and `vTaskSuspend` safe for a task that waits for a lock.
//!
//! The task leaves its queue, its boosts go back, and a grant that it has not collected passes on.
//! Locks that it holds stay held, and a deleted holder's record is never reused.
//!
//! A task that was preempted inside a call on a lock must run on first, so the caller lends it
//! priority and sleeps for a tick. It cannot do that in a critical section or with the scheduler
//! locked, and panics there instead. If the caller is itself deleted meanwhile, that task sleeps
//! until another stops it.

use super::waits::{self, Target, Wait};
use super::{record, running};
use crate::sys::{self, TaskHandle};

/// `enum goll_stop` of `goll_hooks.h`.
#[repr(i32)]
enum Stop {
    /// The task is in no call, and will begin none.
    NotLocked,
    /// The task is out of every queue. The hook at the end must unlock the scheduler.
    Locked,
    /// The task has been deleted meanwhile.
    Gone,
}

/// The kernel calls it before it deletes or suspends `task`, which is live or null.
#[unsafe(no_mangle)]
unsafe extern "C" fn goll_stop(task: TaskHandle, deletes: bool) -> Stop {
    if task.is_null() || task == running() || !sys::rtos_started() {
        return Stop::NotLocked;
    }
    let may_block = sys::rtos_may_block();
    let mine = Wait {
        task: running(),
        target: Target::Task(task),
    };
    // SAFETY: each look at the task is under the scheduler's lock, so that it cannot run. It is live
    // at the first, and at each later one while our wait for it stands.
    unsafe {
        sys::vTaskSuspendAll();
        while let Some(thread) = record(task).map(|record| record.thread()) {
            let stopped = if deletes {
                thread.delete()
            } else {
                thread.suspend()
            };
            if stopped.is_ok() {
                break;
            }
            assert!(
                may_block,
                "a task inside a call on a lock cannot be stopped without blocking"
            );
            waits::begin(mine);
            // The caller may be the timer task, which would otherwise do this.
            thread.refresh_priority();
            sys::xTaskResumeAll();
            sys::vTaskDelay(1);
            sys::vTaskSuspendAll();
            if !waits::any(|wait| wait == mine) {
                sys::xTaskResumeAll();
                return Stop::Gone;
            }
        }
    }
    waits::end(|wait| wait == mine);
    Stop::Locked
}
