//! A preemptive, fixed-priority kernel in machine mode. It knows nothing of goll.
//!
//! Each hart runs an idle loop on its boot stack. The loop switches to the best task, and the task
//! switches back when it sleeps, exits or is preempted.
#![expect(
    clippy::disallowed_methods,
    reason = "these masked regions run only the kernel's code, so no guard enters or leaves one"
)]

pub mod board;
mod context;
mod scheduler;
mod trap;

pub use board::{Hart, Instant};
pub use trap::{TICK, with_tick_hook};

use context::{Context, Stack};
use core::time::Duration;
use riscv::interrupt;
use riscv::register::{mie, mscratch, mstatus};
use scheduler::{Slot, State};

static STACKS: [Stack; Task::COUNT] = [const { Stack::new() }; _];
static TASKS: [Context; Task::COUNT] = [const { Context::new() }; _];
static IDLE_LOOPS: [Context; Hart::COUNT] = [const { Context::new() }; _];

/// Code for a task or a handler to run.
pub type Body = &'static (dyn Fn() + Sync);

/// How urgent a task is. Greater is more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(pub u8);

/// What a hart is running. It is kept in `mscratch`, so that one instruction reads it, and a task
/// gets the right answer even if it is moved to another hart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Running {
    /// The boot code, and later the idle loop.
    Boot,
    Handler,
    Task(Task),
}

impl Running {
    pub fn get() -> Self {
        match mscratch::read() {
            0 => Self::Boot,
            1 => Self::Handler,
            task => Self::Task(Task(task - 2)),
        }
    }

    fn set(self) {
        let bits = match self {
            Self::Boot => 0,
            Self::Handler => 1,
            Self::Task(task) => task.0 + 2,
        };
        // SAFETY: nothing else uses the register.
        unsafe { mscratch::write(bits) };
    }
}

/// A thread, named by its slot. A slot is used again once its task has been joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Task(usize);

impl Task {
    pub const COUNT: usize = 16;

    pub const fn at(index: usize) -> Self {
        assert!(index < Self::COUNT);
        Self(index)
    }

    pub fn index(self) -> usize {
        self.0
    }

    fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    pub fn current() -> Option<Self> {
        match Running::get() {
            Running::Task(task) => Some(task),
            Running::Boot | Running::Handler => None,
        }
    }

    /// A task that will run `body` once it is started, on `home` or else on any hart.
    pub fn create(level: Level, home: Option<Hart>, body: Body) -> Self {
        scheduler::with(|scheduler| {
            let task = Self::all().find(|&task| scheduler.slot(task).state == State::Free);
            let task = task.expect("too many tasks");
            *scheduler.slot(task) = Slot {
                state: State::New,
                level,
                home,
                body,
                ..Slot::FREE
            };
            // SAFETY: the slot was free, so no hart is using its context or its stack.
            unsafe { TASKS[task.0].prepare(&STACKS[task.0], enter) };
            task
        })
    }

    pub fn start(self) {
        scheduler::change(|scheduler| {
            let slot = scheduler.slot(self);
            assert!(slot.state == State::New, "a task starts only once");
            slot.state = State::Ready;
        });
    }

    /// Sleeps until the task has exited, and frees its slot.
    pub fn join(self) {
        while !scheduler::with(|scheduler| {
            let gone = scheduler.slot(self).state == State::Exited && !scheduler.is_running(self);
            if gone {
                *scheduler.slot(self) = Slot::FREE;
            } else {
                scheduler.slot(self).joiner = Self::current();
            }
            gone
        }) {
            park(None);
        }
    }

    /// Wakes the task, or makes its next [`park`] return at once. Handlers may call it.
    pub fn unpark(self) {
        scheduler::change(|scheduler| scheduler.unpark(self));
    }

    pub fn is_asleep(self) -> bool {
        scheduler::with(|scheduler| matches!(scheduler.slot(self).state, State::Asleep(_)))
    }

    pub fn level(self) -> Level {
        scheduler::with(|scheduler| scheduler.slot(self).level)
    }

    pub fn set_level(self, level: Level) {
        scheduler::change(|scheduler| scheduler.slot(self).level = level);
    }
}

/// Sleeps until [`Task::unpark`] or `deadline`. Before the scheduler starts it returns at once.
pub fn park(deadline: Option<Instant>) {
    let Some(task) = Task::current() else { return };
    let take_wake = |slot: &mut Slot| core::mem::take(&mut slot.woken);
    interrupt::free(|| {
        let woken = scheduler::with(|scheduler| {
            let slot = scheduler.slot(task);
            if !slot.woken {
                slot.state = State::Asleep(deadline);
            }
            take_wake(slot)
        });
        if !woken {
            yield_now();
            scheduler::with(|scheduler| take_wake(scheduler.slot(task)));
        }
    });
}

/// Sleeps for at least `duration`.
pub fn sleep(duration: Duration) {
    let deadline = Instant::after(duration);
    while Instant::now() < deadline {
        park(Some(deadline));
    }
}

/// Gives up the hart. A task that is still ready goes behind its equals.
pub fn yield_now() {
    let Some(task) = Task::current() else { return };
    interrupt::free(|| {
        crate::port::before_switch();
        // SAFETY: this hart's idle loop suspended itself to run the task, which is ours until then.
        unsafe { TASKS[task.0].switch_to(&IDLE_LOOPS[Hart::current().index()]) };
    });
}

/// The first and last code of every task.
extern "C" fn enter() -> ! {
    let task = Task::current().expect("the idle loop names the task");
    let body = scheduler::with(|scheduler| scheduler.slot(task).body);
    // SAFETY: the task holds nothing yet.
    unsafe { interrupt::enable() };
    body();
    interrupt::disable();
    scheduler::with(|scheduler| scheduler.slot(task).state = State::Exited);
    yield_now();
    unreachable!("an exited task was resumed");
}

/// Sets up the calling hart, and leaves interrupts masked. Every hart calls it first.
pub fn init() {
    Running::Boot.set();
    // SAFETY: with floating point off, code that would need its registers saved traps instead.
    unsafe { mstatus::set_fs(mstatus::FS::Off) };
    if Hart::current() == Hart::BOOT {
        Hart::ALL.iter().for_each(|hart| hart.set_interrupt(true));
    }
}

// `riscv-rt` calls this before memory is initialised, on every hart. The boot hart returns true and
// initialises it, while the others sleep until `init` interrupts them.
core::arch::global_asm!(
    ".section .text._mp_hook, \"ax\"",
    ".global _mp_hook",
    "_mp_hook:",
    "   beqz a0, 2f",
    "   csrsi mie, {SOFTWARE}",
    "1: wfi",
    "   csrr t0, mip",
    "   andi t0, t0, {SOFTWARE}",
    "   beqz t0, 1b",
    "   fence",
    "2: seqz a0, a0",
    "   ret",
    SOFTWARE = const 1 << interrupt::Interrupt::MachineSoft as usize,
);

/// Starts scheduling on the calling hart, and becomes its idle loop.
///
/// # Safety
///
/// The caller is the hart's boot code, and holds nothing that needs interrupts masked.
pub unsafe fn run() -> ! {
    let hart = Hart::current();
    hart.set_alarm(Instant::after(TICK));
    // SAFETY: both have handlers.
    unsafe {
        mie::set_msoft();
        mie::set_mtimer();
    }
    loop {
        if let Some(task) = scheduler::change(|scheduler| scheduler.next(hart)) {
            Running::Task(task).set();
            // SAFETY: the task is suspended, and the scheduler has given it to this hart alone.
            unsafe { IDLE_LOOPS[hart.index()].switch_to(&TASKS[task.0]) };
            Running::Boot.set();
        } else {
            trap::idle(hart);
        }
    }
}
