//! Two mutexes of each kind, behind one trait so that a scenario is written once.

use crate::{port::FreeRtos, sys};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use core::{ffi::c_void, ptr::null_mut};
use goll::mutex::Mutex;

#[derive(Clone, Copy)]
pub enum Lock {
    A,
    B,
}

pub trait Kind {
    const NAME: &str;

    /// Waits for `lock`, and holds it until the result is dropped.
    fn lock(lock: Lock) -> impl Sized;
}

pub struct Goll;

impl Kind for Goll {
    const NAME: &str = "goll";

    fn lock(lock: Lock) -> impl Sized {
        static LOCKS: [Mutex<(), FreeRtos>; 2] = [const { Mutex::new(()) }; 2];
        LOCKS[lock as usize].lock()
    }
}

/// The mutex of `xSemaphoreCreateMutex`, with the kernel's own inheritance.
pub struct Native(sys::MutexHandle);

/// `Relaxed`: stored before any task runs.
static NATIVE: [AtomicPtr<c_void>; 2] = [const { AtomicPtr::new(null_mut()) }; 2];

impl Native {
    /// Creates the mutexes. Call it before the scheduler starts.
    pub fn create() {
        for handle in &NATIVE {
            // SAFETY: the caller is not a handler.
            handle.store(unsafe { sys::rtos_mutex_create() }, Relaxed);
        }
    }

    /// Waits for `lock`, but for no more than `ticks`.
    pub fn lock_within(lock: Lock, ticks: u32) -> Option<Self> {
        let handle = NATIVE[lock as usize].load(Relaxed);
        // SAFETY: the kernel asserts that the handle is not null, and no mutex is ever deleted.
        unsafe { sys::rtos_mutex_take(handle, ticks) }.then(|| Self(handle))
    }
}

impl Kind for Native {
    const NAME: &str = "FreeRTOS";

    fn lock(lock: Lock) -> impl Sized {
        Self::lock_within(lock, sys::FOREVER).expect("the wait has no limit")
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        // SAFETY: this task took it.
        assert!(unsafe { sys::rtos_mutex_give(self.0) });
    }
}
