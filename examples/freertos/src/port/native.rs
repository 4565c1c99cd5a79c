//! Living beside the mutex of `xSemaphoreCreateMutex`, which has inheritance of its own.
//!
//! Left alone, each kind of lock overwrites the other's boost. So the port notes who waits for each
//! of the kernel's mutexes, and goll counts them among those who wait for its holder. The kernel's
//! base priority of a task with a record is then never below what the kernel would lend it.
//!
//! A task gets a record if it holds a mutex that a task with a record waits for. Between tasks
//! with no record, the kernel's inheritance works as ever.

use super::running;
use super::waits::{self, Target, Wait};
use crate::sys::{MutexHandle, TaskHandle};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// `Relaxed`: it guards no data.
static COMBINED: AtomicBool = AtomicBool::new(false);

/// Combines the two kinds of inheritance from now on. Call it while no task waits for one of the
/// kernel's mutexes, as before the scheduler starts.
pub fn combine() {
    COMBINED.store(true, Relaxed);
}

/// The caller is about to block on `mutex`, and has locked the scheduler.
#[unsafe(no_mangle)]
extern "C" fn goll_mutex_blocks(mutex: MutexHandle) {
    if COMBINED.load(Relaxed) {
        let (task, target) = (running(), Target::Mutex(mutex));
        waits::begin(Wait { task, target });
    }
}

/// The caller is taking `mutex`, giving it, or giving up on it.
#[unsafe(no_mangle)]
extern "C" fn goll_mutex_used(mutex: MutexHandle) {
    let (task, target) = (running(), Target::Mutex(mutex));
    waits::end(|wait| wait == Wait { task, target });
    waits::touch(|wait| wait.target == target);
}

/// A suspended task leaves the mutex's queue, and blocks afresh once it is resumed.
#[unsafe(no_mangle)]
extern "C" fn goll_task_suspended(task: TaskHandle) {
    waits::end(|wait| wait.task == task && matches!(wait.target, Target::Mutex(_)));
}
