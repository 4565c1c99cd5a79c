//! The whole port of goll to this kernel: sleeping, priorities, inheritance and interrupts.

use crate::kernel::{self, Body, Hart, Instant, Level, Running, Task};
use core::time::Duration;
use goll::mask::{InterruptMask, Mask, MaskState, Masked, Nesting};
use goll::platform::SpinMetalock;
use goll::port::{Clock, Parker, Platform, Priority, Thread};
use riscv::{interrupt, register::mstatus};

impl Clock for Instant {
    fn now() -> Self {
        Instant::now()
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        Instant::checked_add(self, duration)
    }
}

/// A waiter is a task, or boot code, which has nowhere to sleep and so polls.
#[derive(Clone, Copy)]
pub struct Sleeper(Option<Task>);

impl Parker for Sleeper {
    type Instant = Instant;

    fn current() -> Self {
        Self(Task::current())
    }

    fn park(self, deadline: Option<Instant>) {
        kernel::park(deadline);
    }

    fn unpark(self) {
        if let Some(task) = self.0 {
            task.unpark();
        }
    }
}

pub struct Interrupts;

// SAFETY: only an interrupt preempts a task, `before_switch` stops one that yields, and each hart has
// its own count. `clippy.toml` keeps `interrupt::free` to the kernel, which runs only its own code there.
unsafe impl Mask for Interrupts {
    fn mask() -> MaskState {
        let enabled = mstatus::read().mie();
        interrupt::disable();
        MaskState::new(enabled.into())
    }

    unsafe fn restore(state: MaskState) {
        if state.bits() != 0 {
            // SAFETY: they were enabled before the matching `mask`.
            unsafe { interrupt::enable() };
        }
    }

    fn nesting() -> &'static Nesting {
        static HARTS: [Nesting; Hart::COUNT] = [const { Nesting::new() }; _];
        &HARTS[Hart::current().index()]
    }
}

// SAFETY: every handler runs in machine mode, and the mask uses only registers.
unsafe impl InterruptMask for Interrupts {
    const ONE_CPU: bool = false;
}

goll::mask::critical_section!(Interrupts);

/// The kernel calls it, with interrupts masked, when a task is about to give up its hart.
pub fn before_switch() {
    let is_held = Interrupts::nesting().is_held();
    assert!(!is_held, "a task slept or yielded under a masked guard");
}

/// The record of the task in each of the kernel's slots.
fn record(task: Task) -> &'static Thread<Kernel> {
    static RECORDS: [Thread<Kernel>; Task::COUNT] = {
        let mut records = [const { Thread::new(Sleeper(None), Priority::ORDINARY) }; _];
        let mut slot = 0;
        while slot < Task::COUNT {
            records[slot] = Thread::new(Sleeper(Some(Task::at(slot))), Priority::ORDINARY);
            slot += 1;
        }
        records
    };
    &RECORDS[task.index()]
}

/// Starts a task, on `home` or else on any hart.
pub fn spawn(priority: Priority, home: Option<Hart>, body: Body) -> Task {
    let task = Task::create(Level(priority.level()), home, body);
    record(task).set_base_priority(priority);
    task.start();
    task
}

pub struct Kernel;

// SAFETY: a slot has one live task at a time, and the kernel uses no lock of goll's.
unsafe impl Platform for Kernel {
    type Instant = Instant;
    type Parker = Sleeper;
    type Metalock = Masked<SpinMetalock, Interrupts>;

    const SPINS: u32 = 100;

    fn current() -> Option<&'static Thread<Self>> {
        Task::current().map(record)
    }

    fn apply_priority(thread: Sleeper, effective: Priority) {
        if let Some(task) = thread.0 {
            task.set_level(Level(effective.level()));
        }
    }

    fn in_interrupt() -> bool {
        Running::get() == Running::Handler
    }

    fn cpu() -> usize {
        Hart::current().index()
    }

    fn yield_now() {
        kernel::yield_now();
    }
}
