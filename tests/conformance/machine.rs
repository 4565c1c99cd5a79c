//! A simulated kernel: one CPU, strict priorities, time slices and a timer interrupt.
//!
//! Its tasks are host threads, of which one runs at a time. Time passes and interrupts arrive only
//! in [`Machine::step`], so the load on the host changes nothing.

use crate::native::{self, NativeMutex};
use crate::port::{Flaw, Lock, Simulated};
use crate::support::leak;
use goll::conformance::{Job, MAX_PRIORITY};
use goll::{mask::Nesting, port::Metalock, port::Priority, port::Thread};
use std::sync::{Condvar, Mutex, MutexGuard};
use std::{cell::Cell, mem, thread, time::Duration};

const STEP: Duration = Duration::from_micros(20);
const TICK: Duration = Duration::from_millis(1);

pub(crate) type Handler = &'static (dyn Fn() + Sync);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TaskId(usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Ready,
    Parked(Option<Duration>),
    Joining,
    Finished,
}

pub(crate) struct Task {
    pub(crate) priority: Priority,
    pub(crate) status: Status,
    pub(crate) woken: bool,
    pub(crate) suspended: bool,
    pub(crate) record: Option<&'static Thread<Simulated>>,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) now: Duration,
    pub(crate) masked: bool,
    pub(crate) in_interrupt: bool,
    pub(crate) handler: Option<Handler>,
    pub(crate) native: NativeMutex,
    /// Whether the running task keeps the CPU, though interrupts still come.
    pub(crate) scheduler_locked: bool,
    next_tick: Duration,
    tasks: Vec<Task>,
    running: usize,
}

impl State {
    pub(crate) fn running(&self) -> TaskId {
        TaskId(self.running)
    }

    pub(crate) fn task(&mut self, id: TaskId) -> &mut Task {
        &mut self.tasks[id.0]
    }

    fn add(&mut self, priority: Priority) -> TaskId {
        self.tasks.push(Task {
            priority,
            status: Status::Ready,
            woken: false,
            suspended: false,
            record: None,
        });
        TaskId(self.tasks.len() - 1)
    }

    /// The most urgent task that can run. Among equals, the first from `start` round.
    fn pick(&self, start: usize) -> Option<usize> {
        let busy = |task: &Task| !matches!(task.status, Status::Finished | Status::Joining);
        let can_run = |&id: &usize| match self.tasks[id].status {
            _ if self.tasks[id].suspended => false,
            Status::Ready => true,
            Status::Parked(deadline) => deadline.is_some_and(|deadline| deadline <= self.now),
            Status::Joining => !self.tasks.iter().any(busy),
            Status::Finished => false,
        };
        let round = (start..self.tasks.len()).chain(0..start);
        (round.rev().filter(can_run)).max_by_key(|&id| self.tasks[id].priority)
    }
}

pub(crate) struct Machine {
    pub(crate) flaw: Option<Flaw>,
    pub(crate) chain: Lock,
    pub(crate) nesting: Nesting,
    state: Mutex<State>,
    switched: Condvar,
}

thread_local! {
    static MACHINE: Cell<Option<&'static Machine>> = const { Cell::new(None) };
}

/// The machine that the calling thread is a task of.
pub(crate) fn machine() -> &'static Machine {
    MACHINE.get().unwrap()
}

impl Machine {
    /// Makes the calling thread the first task of a new machine, above every job.
    pub(crate) fn boot(flaw: Option<Flaw>) {
        let mut state = State::default();
        state.add(Priority::new(MAX_PRIORITY.level() + 1));
        MACHINE.set(Some(leak(Self {
            flaw,
            chain: Lock::INIT,
            nesting: Nesting::new(),
            state: Mutex::new(state),
            switched: Condvar::new(),
        })));
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Lets a little time pass. Unless masked, takes a due interrupt and may be preempted.
    pub(crate) fn step(&self) {
        self.step_or_yield(false);
    }

    pub(crate) fn step_or_yield(&self, yields: bool) {
        let mut state = self.state();
        state.now += STEP;
        if state.masked || state.in_interrupt {
            return;
        }
        let slice_ends = state.now >= state.next_tick;
        if slice_ends {
            state = self.tick(state);
        }
        if !state.scheduler_locked {
            drop(state);
            native::catch_up();
            state = self.state();
            self.switch(state, yields || slice_ends);
        }
    }

    /// Gives up the CPU until `status` lets the task run again.
    pub(crate) fn block(&self, status: Status) {
        let mut state = self.state();
        assert!(!state.masked && !state.in_interrupt, "slept while masked");
        let me = state.running();
        state.task(me).status = status;
        self.switch(state, true);
    }

    /// The host thread of a deleted task sleeps for ever, so the threads cannot be scoped.
    pub(crate) fn run(&'static self, jobs: &[Job<'_>], enter: fn(Priority)) {
        for &job in jobs {
            // SAFETY: joining waits until each task has finished with its job or will never run again.
            let job = unsafe { mem::transmute::<Job<'_>, Job<'static>>(job) };
            let id = self.state().add(job.priority());
            thread::spawn(move || {
                MACHINE.set(Some(self));
                self.resume(self.state(), id);
                enter(job.priority());
                job.run();
                self.block(Status::Finished);
            });
        }
        self.block(Status::Joining);
    }

    fn tick<'a>(&'a self, mut state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        state.next_tick = state.now + TICK;
        if let Some(handler) = state.handler {
            state.in_interrupt = true;
            drop(state);
            handler();
            state = self.state();
            state.in_interrupt = false;
        }
        state
    }

    fn switch<'a>(&'a self, mut state: MutexGuard<'a, State>, rotates: bool) {
        let me = state.running();
        state.running = loop {
            if let Some(next) = state.pick(me.0 + usize::from(rotates)) {
                break next;
            }
            state.now = state.now.max(state.next_tick);
            state = self.tick(state);
        };
        if state.running() != me {
            self.switched.notify_all();
        }
        if state.task(me).status != Status::Finished {
            self.resume(state, me);
        }
    }

    fn resume(&self, state: MutexGuard<'_, State>, me: TaskId) {
        let waited = (self.switched).wait_while(state, |state| state.running() != me);
        waited.unwrap().task(me).status = Status::Ready;
    }
}
