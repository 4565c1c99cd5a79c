//! Starting tasks, and asking the kernel about them.

use crate::sys::{self, TaskHandle};
use core::{ffi::c_void, mem, ptr::null_mut};
use goll::port::Priority;

const STACK_WORDS: u32 = 1024;

/// Starts a task that runs `body` and ends. One more urgent than the caller runs at once.
pub fn spawn(priority: Priority, body: fn()) -> TaskHandle {
    extern "C" fn entry(body: *mut c_void) {
        // SAFETY: `spawn` passed a `fn()`, and this is a task.
        unsafe {
            mem::transmute::<*mut c_void, fn()>(body)();
            exit();
        }
    }
    // SAFETY: `entry` takes a `fn()`.
    unsafe { create(priority, entry, body as _) }
}

/// Starts a task at `entry`.
///
/// # Safety
///
/// `entry` may be given `argument` at any later time, and ends with [`exit`].
pub unsafe fn create(
    priority: Priority,
    entry: extern "C" fn(*mut c_void),
    argument: *mut c_void,
) -> TaskHandle {
    let mut task = null_mut();
    let (name, level) = (c"task".as_ptr(), priority.level().into());
    // SAFETY: the caller's promise.
    let status =
        unsafe { sys::xTaskCreate(entry, name, STACK_WORDS, argument, level, &raw mut task) };
    assert_eq!(status, sys::PASS, "no memory for a task");
    task
}

/// Deletes the calling task.
///
/// # Safety
///
/// The caller is a task, and nothing refers to its stack.
pub unsafe fn exit() {
    // SAFETY: the caller's promise.
    unsafe { sys::vTaskDelete(null_mut()) };
}

/// Lets less urgent tasks run until the next tick.
pub fn nap() {
    // SAFETY: the kernel asserts that the caller may block.
    unsafe { sys::vTaskDelay(1) };
}

/// The priority at which the kernel now runs the calling task.
pub fn priority() -> Priority {
    // SAFETY: null is the calling task.
    Priority::new(unsafe { sys::rtos_priority(null_mut()) } as u8)
}
