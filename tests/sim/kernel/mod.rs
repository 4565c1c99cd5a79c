//! A preemptive fixed-priority scheduler.
//!
//! The most urgent runnable threads have the CPUs, and the longest runnable breaks a tie, as under
//! `SCHED_FIFO`. It is worked out again before every step. Which CPU makes that step is random.

mod jitter;
mod stop;

use crate::plan::{Machine, MetalockKind, ThreadId, Tick};
use fastrand::Rng;
use goll::port::Priority;
use jitter::Changes;
use std::{cmp::Reverse, collections::BTreeMap};

/// A metalock's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MetalockId(pub(crate) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Runnable,
    Parked(Option<Tick>),
    Sleeping(Tick),
    /// Asleep until then, or until another thread stalls.
    Lurking(Tick),
    Awaiting(MetalockId),
    Finished(Tick),
}

#[derive(Debug)]
pub(crate) struct Task {
    pub(crate) state: State,
    /// What `apply_priority` last delivered.
    pub(crate) applied: Priority,
    /// The least and greatest of those since the referee last reset them.
    pub(crate) span: (Priority, Priority),
    /// What the kernel's own mutexes lend to it.
    pub(crate) inherited: Priority,
    /// Whether it is kept from running, whatever its state.
    pub(crate) is_stopped: bool,
    pub(crate) is_deleted: bool,
    /// Whether it is inside the parker's `park`.
    pub(crate) is_parking: bool,
    /// `applied`, or more if it holds an inheriting metalock.
    urgency: Priority,
    /// Its place among runnable threads of equal urgency.
    turn: u64,
    masks: usize,
    /// How many steps it has made.
    steps: u64,
    woken_early: bool,
    stalled_until: Tick,
    /// The changes that end its stall early.
    awaited: Option<Changes>,
}

pub(crate) struct Kernel {
    pub(crate) now: Tick,
    pub(crate) tasks: Vec<Task>,
    /// The thread that is making a step.
    pub(crate) current: Option<ThreadId>,
    /// The first breach of the port's contract.
    pub(crate) fault: Option<&'static str>,
    pub(crate) barriers: u64,
    /// The most steps that a thread has made in one hold of each metalock.
    pub(crate) longest_holds: BTreeMap<MetalockId, u64>,
    machine: Machine,
    rng: Rng,
    turns: u64,
    /// Each that is held, its holder, and how many steps that had made when it took it.
    metalocks: Vec<(MetalockId, ThreadId, u64)>,
    /// The threads that have a CPU.
    running: Vec<ThreadId>,
    /// Until when `running` stays right. Whatever affects it resets this.
    settled_until: Tick,
    /// The thread that made the last step, and how many more it makes before another CPU does.
    burst: (ThreadId, u32),
}

impl Kernel {
    pub(crate) fn new(machine: Machine, priorities: &[Priority]) -> Self {
        let task = |&priority| Task {
            state: State::Runnable,
            applied: priority,
            span: (priority, priority),
            inherited: Priority::ORDINARY,
            is_stopped: false,
            is_deleted: false,
            is_parking: false,
            urgency: priority,
            turn: 0,
            masks: 0,
            steps: 0,
            woken_early: false,
            stalled_until: 0,
            awaited: None,
        };
        Self {
            now: 0,
            tasks: priorities.iter().map(task).collect(),
            current: None,
            fault: None,
            barriers: 0,
            longest_holds: BTreeMap::new(),
            rng: Rng::with_seed(machine.seed),
            machine,
            turns: 0,
            metalocks: Vec::new(),
            running: Vec::new(),
            settled_until: 0,
            burst: (ThreadId(0), 0),
        }
    }

    pub(crate) fn me(&self) -> ThreadId {
        self.current.expect("called outside a simulated thread")
    }

    pub(crate) fn cpu(&self) -> usize {
        let mut running = self.running.iter();
        (running.position(|&thread| Some(thread) == self.current)).unwrap_or(0)
    }

    /// Moves `thread` to `state`, behind all others of its priority.
    pub(crate) fn set_state(&mut self, thread: ThreadId, state: State) {
        self.turns += 1;
        self.settled_until = 0;
        let task = &mut self.tasks[thread.0];
        (task.state, task.turn) = (state, self.turns);
    }

    pub(crate) fn apply_priority(&mut self, thread: ThreadId, priority: Priority) {
        self.settled_until = 0;
        let task = &mut self.tasks[thread.0];
        task.applied = priority;
        task.span = (task.span.0.min(priority), task.span.1.max(priority));
    }

    /// The number that `thread` is to have in the registry, if the machine says.
    pub(crate) fn planned_number(&self, thread: ThreadId) -> Option<usize> {
        let numbers = &self.machine.numbers;
        (!numbers.is_empty()).then(|| numbers[thread.0])
    }

    pub(crate) fn barrier_works(&self) -> bool {
        self.machine.barrier_works
    }

    /// Memory is sequentially consistent, so a barrier has only its contract to keep.
    pub(crate) fn barrier(&mut self) {
        let me = self.me();
        if self.metalocks.iter().any(|&(_, holder, _)| holder == me) {
            self.fault = Some("a thread called the barrier under a metalock");
        } else if !self.barrier_works() {
            self.fault = Some("a thread called a barrier that does not work");
        }
        self.barriers += 1;
    }

    pub(crate) fn park(&mut self, deadline: Option<Tick>) {
        let me = self.me();
        if self.metalocks.iter().any(|&(_, holder, _)| holder == me) {
            self.fault = Some("a thread parked under a metalock");
        }
        let spurious = self.machine.spurious_wakes && self.rng.u8(..8) == 0;
        if !std::mem::take(&mut self.tasks[me.0].woken_early) && !spurious {
            self.set_state(me, State::Parked(deadline));
        }
    }

    pub(crate) fn unpark(&mut self, thread: ThreadId) {
        match self.tasks[thread.0].state {
            State::Parked(_) => self.set_state(thread, State::Runnable),
            _ => self.tasks[thread.0].woken_early = true,
        }
    }

    /// Masks or unmasks preemption of the caller, on a machine whose metalocks do that.
    pub(crate) fn mask(&mut self, change: isize) {
        if self.machine.metalock == MetalockKind::Masking {
            let me = self.me();
            self.tasks[me.0].masks = self.tasks[me.0].masks.strict_add_signed(change);
            self.settled_until = 0;
        }
    }

    fn holder(&self, metalock: MetalockId) -> Option<ThreadId> {
        let mut held = self.metalocks.iter();
        held.find_map(|&(id, holder, _)| (id == metalock).then_some(holder))
    }

    /// Whether some metalock that is part of `object` is held.
    pub(crate) fn is_locked_within<T>(&self, object: &T) -> bool {
        let start = std::ptr::from_ref(object).addr();
        (self.metalocks.iter()).any(|(id, ..)| (start..start + size_of::<T>()).contains(&id.0))
    }

    /// Takes `metalock`, or fails. Where metalocks inherit, failing puts the caller to sleep.
    pub(crate) fn try_metalock(&mut self, metalock: MetalockId) -> bool {
        let me = self.me();
        let Some(holder) = self.holder(metalock) else {
            self.metalocks.push((metalock, me, self.tasks[me.0].steps));
            return true;
        };
        if holder == me {
            self.fault = Some("a thread relocked a metalock");
        } else if self.machine.metalock == MetalockKind::Inheriting {
            self.set_state(me, State::Awaiting(metalock));
        }
        false
    }

    pub(crate) fn release_metalock(&mut self, metalock: MetalockId) {
        let me = self.me();
        let last = self.metalocks.iter().rposition(|held| held.1 == me);
        match last.map(|last| self.metalocks.remove(last)) {
            Some((id, _, since)) if id == metalock => {
                let longest = self.longest_holds.entry(id).or_default();
                *longest = (self.tasks[me.0].steps - since).max(*longest);
            }
            _ => self.fault = Some("metalocks were released out of order"),
        }
        for thread in 0..self.tasks.len() {
            if self.tasks[thread].state == State::Awaiting(metalock) {
                self.set_state(ThreadId(thread), State::Runnable);
            }
        }
    }

    /// Advances the clock and makes `current` the thread whose step is next. There is none when no
    /// thread can ever run again.
    pub(crate) fn schedule(&mut self) -> Option<ThreadId> {
        self.now += 1;
        loop {
            if self.now >= self.settled_until {
                self.assign_cpus();
            }
            self.current = self.pick();
            if let Some(thread) = self.current {
                self.tasks[thread.0].steps += 1;
                return self.current;
            } else if self.settled_until == Tick::MAX {
                return None;
            }
            self.now = self.settled_until;
        }
    }

    fn is_stalled(&self, thread: ThreadId) -> bool {
        let stall = self.machine.stall.as_ref();
        self.now < self.tasks[thread.0].stalled_until
            || stall.is_some_and(|stall| stall.thread == thread && stall.during.contains(&self.now))
    }

    /// Bursts are mostly short, with a few long enough to span a whole call on another CPU.
    fn pick(&mut self) -> Option<ThreadId> {
        let (last, left) = self.burst;
        if left > 0 && self.running.contains(&last) && !self.is_stalled(last) {
            self.burst.1 -= 1;
            return Some(last);
        }
        let first = self.rng.usize(..self.running.len().max(1));
        let (before, after) = self.running.split_at(first);
        let next = *(after.iter().chain(before)).find(|&&thread| !self.is_stalled(thread))?;
        let longest = 1 << self.rng.u32(..if self.machine.lockstep { 3 } else { 8 });
        self.burst = (next, self.rng.u32(..longest));
        Some(next)
    }

    fn assign_cpus(&mut self) {
        let stall_end = self.machine.stall.as_ref().map(|stall| stall.during.end);
        let mut next_timer = stall_end.filter(|&end| end > self.now).unwrap_or(Tick::MAX);
        for thread in 0..self.tasks.len() {
            if self.tasks[thread].stalled_until > self.now {
                next_timer = next_timer.min(self.tasks[thread].stalled_until);
            }
            if let State::Parked(Some(due)) | State::Sleeping(due) | State::Lurking(due) =
                self.tasks[thread].state
            {
                if due <= self.now {
                    self.set_state(ThreadId(thread), State::Runnable);
                } else {
                    next_timer = next_timer.min(due);
                }
            }
        }
        self.lend_through_metalocks();
        let tasks = &self.tasks;
        let runnable = (0..tasks.len())
            .filter(|&thread| tasks[thread].state == State::Runnable && !tasks[thread].is_stopped);
        self.running.clear();
        self.running.extend(runnable.map(ThreadId));
        self.running.sort_by_key(|thread| {
            let task = &tasks[thread.0];
            (task.masks == 0, Reverse(task.urgency), task.turn)
        });
        self.running.truncate(self.machine.cpus);
        self.settled_until = next_timer;
    }

    fn lend_through_metalocks(&mut self) {
        for task in &mut self.tasks {
            task.urgency = task.applied;
        }
        for mut thread in 0..self.tasks.len() {
            let urgency = self.tasks[thread].urgency;
            while let State::Awaiting(metalock) = self.tasks[thread].state
                && let Some(holder) = self.holder(metalock)
                && self.tasks[holder.0].urgency < urgency
            {
                thread = holder.0;
                self.tasks[thread].urgency = urgency;
            }
        }
    }
}
