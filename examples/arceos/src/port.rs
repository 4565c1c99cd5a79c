//! The whole port of goll to ArceOS.
//!
//! ArceOS cannot set another task's priority, so priorities order the queues but nobody inherits.

use alloc::boxed::Box;
use axtask::future::{block_on, timeout_at};
use axtask::{AxTaskExt, AxTaskRef, TaskExt, TaskInner};
use core::task::{Poll, Waker};
use core::{future::poll_fn, mem, time::Duration};
use goll::mask::MaskState;
use goll::platform::bound::{Binding, Bound};
use goll::port::{Pool, Priority, Record};
use kernel_guard::{BaseGuard, NoPreemptIrqSave};
use kspin::SpinNoIrq;

/// Where a task sleeps.
#[derive(Default)]
pub struct Bed {
    is_woken: bool,
    waker: Option<Waker>,
}

type Task = SpinNoIrq<Bed>;

pub static POOL: Pool<Bound, 8, Task> = Pool::new();

/// A task's hold on its record. ArceOS drops it once the task has exited.
struct Claim(&'static Record<Bound, Task>);

#[extern_trait::extern_trait]
impl TaskExt for Claim {}

impl Drop for Claim {
    fn drop(&mut self) {
        // SAFETY: the task will never run again.
        unsafe { self.0.release() };
    }
}

/// Starts `task` with a record. Tasks that are started in other ways wait by yielding.
pub fn spawn(mut task: TaskInner, priority: Priority) -> AxTaskRef {
    let record = loop {
        match POOL.claim(priority) {
            Some(record) => break record,
            None => POOL.grow(Box::leak(Box::default())),
        }
    };
    *task.task_ext_mut() = Some(AxTaskExt::from_impl(Claim(record)));
    axtask::spawn_task(task)
}

pub struct ArceOs;

goll::bind!(ArceOs);

// SAFETY: a record belongs to one task until that has exited, handlers run with interrupts off, and
// ArceOS uses no lock of goll's.
unsafe impl Binding for ArceOs {
    type Task = Task;

    const TICK: Duration = Duration::from_nanos(100);

    fn current() -> Option<&'static Record<Bound, Task>> {
        let task = axtask::current_may_uninit()?;
        Some(task.task_ext()?.downcast_ref::<Claim>().0)
    }

    /// The clock of ArceOS's timers. Nothing sets it, so it never goes back.
    fn now() -> Duration {
        axhal::time::wall_time()
    }

    /// This allocates, which is allowed because the allocator's lock is not one of goll's.
    fn park(task: &Task, deadline: Option<Duration>) {
        let woken = poll_fn(|context| {
            let mut bed = task.lock();
            if mem::take(&mut bed.is_woken) {
                return Poll::Ready(());
            }
            bed.waker = Some(context.waker().clone());
            Poll::Pending
        });
        let _ = block_on(timeout_at(deadline, woken));
        task.lock().waker = None;
    }

    fn unpark(task: &Task) {
        let mut bed = task.lock();
        bed.is_woken = true;
        if let Some(waker) = bed.waker.take() {
            waker.wake();
        }
    }

    /// With interrupts alone masked, a wake under a metalock could switch tasks.
    fn mask() -> MaskState {
        MaskState::new(NoPreemptIrqSave::acquire())
    }

    unsafe fn restore(state: MaskState) {
        NoPreemptIrqSave::release(state.bits());
    }

    /// ArceOS cannot tell, but whatever runs with interrupts off must not sleep either.
    fn in_interrupt() -> bool {
        !axhal::asm::irqs_enabled()
    }

    fn yield_now() {
        axtask::yield_now();
    }

    fn cpu() -> usize {
        axhal::percpu::this_cpu_id()
    }

    fn cpus() -> usize {
        axhal::cpu_num()
    }
}
