//! Tasks and timer handlers that borrow from their caller.

use crate::port;
use alloc::{string::String, sync::Arc};
use axtask::{AxCpuMask, AxTaskRef, TaskInner};
use core::{mem::transmute, time::Duration};
use goll::conformance::Job;
use goll::port::Priority;
use kspin::SpinNoIrq;

type Body<'a> = &'a (dyn Fn() + Sync);

const STACK_BYTES: usize = 64 << 10;

/// What the timer of the first hart calls.
static HANDLER: SpinNoIrq<Option<Body<'static>>> = SpinNoIrq::new(None);

/// Sleeps until `condition` holds, without the help of goll.
pub fn until(condition: impl Fn() -> bool) {
    while !condition() {
        axtask::sleep(Duration::from_millis(1));
    }
}

/// Starts a task on `hart`, or else on any.
pub fn start(
    priority: Priority,
    hart: Option<usize>,
    body: impl FnOnce() + Send + 'static,
) -> AxTaskRef {
    let task = TaskInner::new(body, String::new(), STACK_BYTES);
    if let Some(hart) = hart {
        task.set_cpumask(AxCpuMask::one_shot(hart));
    }
    port::spawn(task, priority)
}

/// Runs each job in a task of its own, on the hart beside it, and waits for them all.
///
/// It does not `join` them, because ArceOS can miss an exit that races with that call.
pub fn run<'a>(jobs: impl IntoIterator<Item = (Job<'a>, Option<usize>)>) {
    let running = Arc::new(());
    for (job, hart) in jobs {
        // SAFETY: the job ends before this returns, and nothing unwinds.
        let job = unsafe { transmute::<Job<'a>, Job<'static>>(job) };
        let running = Arc::clone(&running);
        start(job.priority(), hart, move || {
            job.run();
            drop(running);
        });
    }
    until(|| Arc::strong_count(&running) == 1);
    // It acquires what the jobs did.
    Arc::into_inner(running);
}

/// Lets the timer of the caller's hart serve [`with_ticks`].
pub fn hook_timer() {
    axtask::register_timer_callback(|_| {
        if let Some(handler) = *HANDLER.lock() {
            handler();
        }
    });
}

/// Runs `body` while the timer interrupt calls `handler`.
pub fn with_ticks(handler: Body<'_>, body: impl FnOnce()) {
    // SAFETY: it is called only under the lock, and is taken away before this returns.
    *HANDLER.lock() = Some(unsafe { transmute::<Body<'_>, Body<'static>>(handler) });
    body();
    *HANDLER.lock() = None;
}
