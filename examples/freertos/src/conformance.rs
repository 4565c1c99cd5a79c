//! Runs goll's conformance suite on the port.

use crate::mutexes::{Kind, Lock, Native};
use crate::{port::FreeRtos, sys, task};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize};
use core::{ffi::c_void, ptr, ptr::null_mut};
use cortex_m_semihosting::hprintln;
use goll::conformance::{Job, Kernel, Placement, Suite, Unsupported};
use goll::port::Thread;

/// How many jobs have yet to finish.
static UNFINISHED: AtomicUsize = AtomicUsize::new(0);
/// Null, or points to the `&dyn Fn()` that each tick calls.
static ON_TICK: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

impl Kernel for FreeRtos {
    type Platform = Self;

    fn run_threads(jobs: &[Job<'_>], _: Placement) -> Result<(), Unsupported> {
        extern "C" fn entry(job: *mut c_void) {
            // SAFETY: `run_threads` keeps the job until it is counted as finished.
            unsafe { (*job.cast::<Job<'_>>()).run() };
            UNFINISHED.fetch_sub(1, Release);
            // SAFETY: this is a task, whose work is done.
            unsafe { task::exit() };
        }
        UNFINISHED.store(jobs.len(), Relaxed);
        // SAFETY: the caller is a task, and does not block while the scheduler is suspended.
        unsafe {
            sys::vTaskSuspendAll();
            for job in jobs {
                task::create(job.priority(), entry, ptr::from_ref(job).cast_mut().cast());
            }
            sys::xTaskResumeAll();
            while UNFINISHED.load(Acquire) != 0 {
                sys::vTaskDelay(1);
            }
        }
        Ok(())
    }

    fn with_ticks(handler: &(dyn Fn() + Sync), body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        ON_TICK.store((&raw const handler).cast_mut().cast(), Release);
        body();
        ON_TICK.swap(null_mut(), Acquire);
        Ok(())
    }

    fn with_native_mutex(body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        let _held = Native::lock(Lock::A);
        body();
        Ok(())
    }

    fn suspend(thread: &'static Thread<Self>) -> Result<(), Unsupported> {
        // SAFETY: the job has not finished.
        unsafe { sys::vTaskSuspend(task_of(thread)) };
        Ok(())
    }

    fn resume(thread: &'static Thread<Self>) {
        // SAFETY: the job has not finished.
        unsafe { sys::vTaskResume(task_of(thread)) };
    }

    unsafe fn delete(thread: &'static Thread<Self>) -> Result<(), Unsupported> {
        // SAFETY: the job has not finished, and the caller promises that its stack can go.
        unsafe { sys::vTaskDelete(task_of(thread)) };
        UNFINISHED.fetch_sub(1, Release);
        Ok(())
    }
}

fn task_of(thread: &Thread<FreeRtos>) -> sys::TaskHandle {
    (thread.parker().with(|task| task)).expect("the job is running")
}

/// Runs in the tick interrupt.
pub fn on_tick() {
    let handler = ON_TICK.load(Acquire).cast::<&(dyn Fn() + Sync)>();
    // SAFETY: `with_ticks` clears the pointer before it returns, and cannot run during a handler.
    if let Some(handler) = unsafe { handler.as_ref() } {
        handler();
    }
}

/// FreeRTOS has all that the suite asks for, so nothing may be skipped.
pub fn run() {
    let mut print = |report| hprintln!("{}", report);
    let summary = Suite::<FreeRtos>::new(&mut print)
        .platform()
        .locks()
        .native_mutex()
        .stops()
        .summary();
    hprintln!("conformance: {}", summary);
    assert!(summary.is_ok() && summary.skipped == 0);
}
