//! The event queue: it runs the fibers in order of simulated time, and charges for each access.
//!
//! A miss joins its line's queue. At the head, a write invalidates every copy; the access is made
//! when the transfer ends. So memory is sequentially consistent, and a line is of no use to a writer
//! while it travels.

use crate::cache::{Cpu, LineId, Memory};
use crate::costs::{Costs, Picos};
use crate::fiber::{self, Fiber};
use goll::Access;
use std::{cell::Cell, cmp::Reverse, collections::BinaryHeap, mem};

/// How far hits may run ahead of the next event, which saves most trips through the queue.
const SLACK: Picos = Picos(5_000);

/// How late Linux lets an ordinary thread's timer fire.
const TIMER_SLACK: Picos = Picos::micros(50);

/// What a fiber may ask for, apart from an access.
#[derive(Clone, Copy)]
pub enum Call {
    /// The fiber has begun, and its stack is below this address.
    Begin(usize),
    Spend(fn(&Costs) -> Picos),
    /// Takes no time, but lets threads that are behind catch up.
    Section,
    Barrier,
    Yield,
    Park,
    /// Sleeps until then. Only a boost would end it early, and no thread here is real-time.
    Nap(Picos),
    Unpark(Cpu),
}

thread_local! {
    static CALL: Cell<Option<Call>> = const { Cell::new(None) };
    static RUNNING: Cell<(Cpu, Picos)> = const { Cell::new((Cpu(0), Picos(0))) };
}

pub fn call(call: Call) {
    CALL.set(Some(call));
    fiber::stop_before(Access::Spin, 0);
}

pub fn me() -> Cpu {
    RUNNING.get().0
}

pub fn now() -> Picos {
    RUNNING.get().1
}

#[derive(Clone, Copy)]
pub struct Hardware {
    pub costs: Costs,
    /// Whether one transfer serves all of a chip's queued loads.
    pub multicast: bool,
    /// Whether a thread that polls and yields sleeps until a line that it reads is written. That
    /// only saves host time, and is wrong for a lock that counts its polls.
    pub pollers_sleep: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Request {
    access: Access,
    line: LineId,
}

impl Request {
    fn writes(self) -> bool {
        self.access != Access::Load
    }
}

/// What a thread does at its next event.
#[derive(Clone, Copy)]
enum Stage {
    Run,
    Issue(Request),
    Fetch(Request),
    Receive(Request),
    /// It gets a copy along with the head of the queue.
    Overhear(Request),
    Parked,
    Watching,
}

struct Thread<'a> {
    fiber: Fiber<'a>,
    stage: Stage,
    unparked: bool,
    /// The lines read since the last yield, and between the two before, if it only hit on loads.
    polled: Option<Vec<LineId>>,
    polled_before: Option<Vec<LineId>>,
}

pub struct Machine<'a> {
    hardware: Hardware,
    memory: Memory,
    threads: Vec<Thread<'a>>,
    events: BinaryHeap<Reverse<(Picos, Cpu)>>,
    jitter: fastrand::Rng,
    pub time: Picos,
    pub transfers: u64,
}

impl<'a> Machine<'a> {
    pub fn new(hardware: Hardware, memory: Memory, fibers: Vec<Fiber<'a>>, seed: u64) -> Self {
        let thread = |fiber| Thread {
            fiber,
            stage: Stage::Run,
            unparked: false,
            polled: None,
            polled_before: None,
        };
        Self {
            hardware,
            memory,
            events: (0..fibers.len())
                .map(|cpu| Reverse((Picos(0), Cpu(cpu))))
                .collect(),
            threads: fibers.into_iter().map(thread).collect(),
            jitter: fastrand::Rng::with_seed(seed),
            time: Picos(0),
            transfers: 0,
        }
    }

    /// Handles the next event.
    pub fn step(&mut self) {
        let Reverse((time, cpu)) = self.events.pop().expect("every thread is asleep");
        self.time = time;
        match self.threads[cpu.0].stage {
            Stage::Run => self.run(cpu, time),
            Stage::Issue(request) => self.issue(cpu, request),
            Stage::Fetch(request) => self.fetch(cpu, request),
            Stage::Receive(request) => self.receive(cpu, request),
            Stage::Overhear(_) | Stage::Parked | Stage::Watching => unreachable!(),
        }
    }

    fn schedule(&mut self, cpu: Cpu, stage: Stage, time: Picos) {
        self.threads[cpu.0].stage = stage;
        self.events.push(Reverse((time, cpu)));
    }

    /// Runs `cpu`, whose pending access is due, until it has to wait for another event.
    fn run(&mut self, cpu: Cpu, mut time: Picos) {
        loop {
            RUNNING.set((cpu, time));
            match self.threads[cpu.0].fiber.resume().expect("a thread ended") {
                (Access::Fence, _) => time += self.hardware.costs.fence,
                (Access::Spin, _) => match CALL.take() {
                    None => time += self.hardware.costs.hint,
                    Some(call) => match self.serve(cpu, call, time) {
                        Some(end) => time = end,
                        None => return,
                    },
                },
                (access, address) => {
                    let line = self.memory.locate(address);
                    let request = Request { access, line };
                    self.note_poll(cpu, request);
                    if self.is_ahead(time)
                        || !self.hits(cpu, request)
                        || self.memory.line(line).may_leave_by(time)
                    {
                        return self.schedule(cpu, Stage::Issue(request), time);
                    }
                    time += self.cost_of_hit(request);
                }
            }
        }
    }

    /// Whether a thread at `time` must let other events, or the caller of `step`, go first.
    fn is_ahead(&self, time: Picos) -> bool {
        time > self.time + Picos::micros(1)
            || self
                .events
                .peek()
                .is_some_and(|next| time > next.0.0 + SLACK)
    }

    fn hits(&mut self, cpu: Cpu, request: Request) -> bool {
        self.memory.line(request.line).hits(cpu, request.writes())
    }

    fn cost_of_hit(&self, request: Request) -> Picos {
        match request.access {
            Access::Modify => self.hardware.costs.atomic,
            _ => self.hardware.costs.hit,
        }
    }

    fn issue(&mut self, cpu: Cpu, request: Request) {
        if self.hits(cpu, request) {
            return self.run(cpu, self.time + self.cost_of_hit(request));
        }
        let thread = &mut self.threads[cpu.0];
        (thread.stage, thread.polled) = (Stage::Fetch(request), None);
        let line = self.memory.line(request.line);
        line.queue.push_back(cpu);
        if line.queue.len() == 1 {
            self.events
                .push(Reverse((line.free_at.max(self.time), cpu)));
        }
    }

    fn fetch(&mut self, cpu: Cpu, request: Request) {
        let (line, costs) = (self.memory.line(request.line), &self.hardware.costs);
        let Picos(cost) = if line.crosses_chips(cpu, request.writes()) {
            costs.off_chip
        } else {
            costs.on_chip
        };
        if request.writes() {
            line.invalidate();
            for watcher in mem::take(&mut line.watchers) {
                if matches!(self.threads[watcher.0].stage, Stage::Watching) {
                    // It is somewhere in a yield.
                    let rest = Picos(self.jitter.u64(..self.hardware.costs.system_call.0));
                    self.schedule(watcher, Stage::Run, self.time + rest);
                }
            }
        } else {
            // From here on an owner has to ask before it writes.
            line.copy_to(cpu);
            for other in line.queue.iter().filter(|_| self.hardware.multicast) {
                let stage = &mut self.threads[other.0].stage;
                if other.chip() == cpu.chip() && matches!(*stage, Stage::Fetch(it) if it == request)
                {
                    *stage = Stage::Overhear(request);
                }
            }
        }
        self.transfers += 1;
        // Without jitter, threads fall into lockstep as no real ones do.
        let cost = Picos(self.jitter.u64(cost - cost / 8..=cost + cost / 8));
        self.schedule(cpu, Stage::Receive(request), self.time + cost);
    }

    fn receive(&mut self, cpu: Cpu, request: Request) {
        let end = self.time + self.cost_of_hit(request);
        let line = self.memory.line(request.line);
        line.queue.pop_front();
        line.copy_to(cpu);
        line.free_at = end;
        if request.writes() {
            line.free_at += self.hardware.costs.stay;
        } else if self.hardware.multicast {
            for other in mem::take(&mut line.queue) {
                let stage = &mut self.threads[other.0].stage;
                if let Stage::Overhear(request) = *stage {
                    *stage = Stage::Issue(request);
                    line.copy_to(other);
                    self.events.push(Reverse((self.time, other)));
                } else {
                    line.queue.push_back(other);
                }
            }
        }
        if let Some(&next) = line.queue.front() {
            self.events.push(Reverse((line.free_at, next)));
        }
        self.run(cpu, end);
    }

    /// Returns when the call ends, or `None` if the thread has to wait.
    fn serve(&mut self, cpu: Cpu, call: Call, time: Picos) -> Option<Picos> {
        let costs = &self.hardware.costs;
        if !matches!(call, Call::Yield) {
            self.threads[cpu.0].polled = None;
        }
        match call {
            Call::Begin(top) => {
                self.memory.add_stack(top);
                Some(time)
            }
            Call::Spend(cost) => Some(time + cost(costs)),
            Call::Section if self.is_ahead(time) => {
                self.schedule(cpu, Stage::Run, time);
                None
            }
            Call::Section => Some(time),
            Call::Barrier => {
                let further = self.threads.len().saturating_sub(2) as u64;
                Some(time + costs.barrier + Picos(costs.on_chip.0 * further))
            }
            Call::Yield => {
                let end = time + costs.system_call;
                (!self.start_watching(cpu)).then_some(end)
            }
            Call::Park if mem::take(&mut self.threads[cpu.0].unparked) => Some(time + costs.atomic),
            Call::Nap(end) => {
                self.schedule(cpu, Stage::Run, end.max(time) + TIMER_SLACK + costs.wake);
                None
            }
            Call::Park => {
                self.threads[cpu.0].stage = Stage::Parked;
                None
            }
            Call::Unpark(other) if matches!(self.threads[other.0].stage, Stage::Parked) => {
                let end = time + costs.unpark;
                self.schedule(other, Stage::Run, time + costs.wake);
                Some(end)
            }
            Call::Unpark(other) => {
                self.threads[other.0].unparked = true;
                Some(time + costs.on_chip)
            }
        }
    }

    fn note_poll(&mut self, cpu: Cpu, request: Request) {
        let polled = &mut self.threads[cpu.0].polled;
        match polled {
            Some(lines) if !request.writes() => lines.push(request.line),
            _ => *polled = None,
        }
    }

    /// At a yield: puts the thread to sleep if its last two polls were alike, and another would be.
    fn start_watching(&mut self, cpu: Cpu) -> bool {
        if !self.hardware.pollers_sleep {
            return false;
        }
        let thread = &mut self.threads[cpu.0];
        let polled = thread.polled.replace(Vec::new());
        let repeats = mem::replace(&mut thread.polled_before, polled) == thread.polled_before;
        let Some(lines) = thread.polled_before.as_ref().filter(|_| repeats) else {
            return false;
        };
        if lines.is_empty()
            || !lines
                .iter()
                .all(|&id| self.memory.line(id).hits(cpu, false))
        {
            return false;
        }
        for &id in lines {
            self.memory.line(id).watchers.push(cpu);
        }
        thread.stage = Stage::Watching;
        true
    }
}
