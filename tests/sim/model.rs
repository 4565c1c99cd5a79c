//! The wait-for graph, and what the documentation says each call does to it.
//!
//! It is plain lists, and shares no code with the crate. The one thing that it leaves open is the
//! order in which a change of priority reaches several waiters, so an event may have several results.

use crate::plan::{Limit, LockId, MONITOR, MOST_READERS, Mode, Op, Outcome, Spec, ThreadId};
use goll::policy::Order;
use goll::port::Priority;
use std::{cmp::Reverse, collections::BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hold {
    pub(crate) thread: ThreadId,
    pub(crate) lock: LockId,
    pub(crate) mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Queue {
    Lock(LockId),
    Condvar,
    Semaphore,
    Tokens,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Want {
    Enter(Mode),
    Upgrade,
    /// The mutex after a wait on the condition variable, which will then return this.
    Relock(Outcome),
}

impl Want {
    pub(crate) fn mode(self) -> Mode {
        match self {
            Self::Enter(mode) => mode,
            Self::Upgrade | Self::Relock(_) => Mode::Write,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Wait {
    pub(crate) thread: ThreadId,
    pub(crate) queue: Queue,
    pub(crate) want: Want,
    pub(crate) limit: Limit,
    /// The priority at which it is queued.
    pub(crate) rank: Priority,
    /// Whether it was the best reader of its mode that a turn of the readers left waiting.
    pub(crate) keeps_turn: bool,
    /// Whether its call is interruptible. A relock is not, but then tells of an interrupt before a timeout.
    pub(crate) reports_interrupt: bool,
}

impl Wait {
    /// How `op` waits, if it can.
    pub(crate) fn of(thread: ThreadId, op: Op, rank: Priority) -> Option<Self> {
        let (queue, want) = match op {
            Op::Lock(lock, mode, _) | Op::Bump(lock, mode) => {
                (Queue::Lock(lock), Want::Enter(mode))
            }
            Op::Upgrade(lock, _) => (Queue::Lock(lock), Want::Upgrade),
            Op::Wait(_) => (Queue::Condvar, Want::Enter(Mode::Write)),
            Op::TakeToken(_) => (Queue::Tokens, Want::Enter(Mode::Write)),
            _ => (Queue::Semaphore, Want::Enter(Mode::Write)),
        };
        let limit = op.limit()?;
        Some(Self {
            thread,
            queue,
            want,
            limit,
            rank,
            keeps_turn: false,
            reports_interrupt: limit.is_interruptible(),
        })
    }

    /// What a wait on the condition variable becomes when it ends with `outcome`.
    pub(crate) fn relocking(self, outcome: Outcome) -> Self {
        Self {
            queue: Queue::Lock(MONITOR),
            want: Want::Relock(outcome),
            limit: Limit::Block,
            ..self
        }
    }

    pub(crate) fn is_exclusive(&self) -> bool {
        self.want.mode() == Mode::Write
    }

    /// Whether it never ends while `hold` stays, whatever the priorities.
    pub(crate) fn is_shut_out_by(&self, hold: &Hold) -> bool {
        self.limit == Limit::Block && !self.want.mode().shares_with(hold.mode)
    }
}

/// Why a queue is served.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    AfterWrite,
    /// After a write that began as a read.
    AfterUpgrade,
    Ordinary,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    Call(ThreadId, Op),
    Deadline(ThreadId),
    /// A call that may wait, by a thread with an interrupt pending.
    InterruptedCall(ThreadId, Op),
    /// A stop of a thread whose notification, if it has one, is not its own yet.
    StopNotified(ThreadId, Op),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct World<'a> {
    pub(crate) specs: &'a [Spec],
    pub(crate) bases: Vec<Priority>,
    /// What the kernel's own mutexes lend to each thread.
    pub(crate) inherited: Vec<Priority>,
    /// Sorted.
    pub(crate) holds: Vec<Hold>,
    /// The locks whose write began as a read.
    pub(crate) upgraded: BTreeSet<LockId>,
    /// By queue, and then by arrival.
    pub(crate) waits: Vec<Wait>,
    pub(crate) permits: usize,
    pub(crate) tokens: usize,
    /// The calls that the last event ended, sorted.
    pub(crate) returned: Vec<(ThreadId, Outcome)>,
}

/// Who may wait for whom.
impl World<'_> {
    pub(crate) fn spec(&self, queue: Queue) -> Spec {
        match queue {
            Queue::Lock(lock) => self.specs[lock.0],
            Queue::Condvar | Queue::Semaphore | Queue::Tokens => self.specs[MONITOR.0],
        }
    }

    pub(crate) fn holds_on(&self, queue: Queue) -> impl Iterator<Item = &Hold> {
        (self.holds.iter()).filter(move |hold| Queue::Lock(hold.lock) == queue)
    }

    fn is_held_as(&self, queue: Queue, mode: Mode) -> bool {
        self.holds_on(queue).any(|hold| hold.mode == mode)
    }

    pub(crate) fn waits_on(&self, queue: Queue) -> impl Iterator<Item = &Wait> {
        self.waits.iter().filter(move |wait| wait.queue == queue)
    }

    fn place_of(&self, thread: ThreadId) -> Option<usize> {
        self.waits.iter().position(|wait| wait.thread == thread)
    }

    /// The holds of its lock that the lock names, but for the one that `wait` upgrades.
    fn named_holds(&self, wait: &Wait) -> impl Iterator<Item = &Hold> {
        let upgraded = |hold: &Hold| wait.want == Want::Upgrade && hold.mode == Mode::Upgradable;
        self.holds_on(wait.queue)
            .filter(move |hold| self.spec(wait.queue).names(hold.mode) && !upgraded(hold))
    }

    pub(crate) fn lends(&self, wait: &Wait) -> bool {
        self.spec(wait.queue).lends()
    }

    /// Every thread that `from` waits for, directly or not, through the named holds that `counts`.
    pub(crate) fn reach(
        &self,
        from: ThreadId,
        counts: impl Fn(&Wait, &Hold) -> bool,
    ) -> Vec<ThreadId> {
        let (mut reached, mut next) = (Vec::new(), vec![from]);
        while let Some(thread) = next.pop() {
            let Some(wait) = self.place_of(thread).map(|place| &self.waits[place]) else {
                continue;
            };
            for hold in self.named_holds(wait).filter(|hold| counts(wait, hold)) {
                if !reached.contains(&hold.thread) {
                    reached.push(hold.thread);
                    next.push(hold.thread);
                }
            }
        }
        reached
    }

    /// The thread's priority if no lock lent it any.
    pub(crate) fn floor(&self, thread: ThreadId) -> Priority {
        self.bases[thread.0].max(self.inherited[thread.0])
    }

    /// The maximum of the thread's floor and the ranks of those who lend to it directly.
    pub(crate) fn owed(&self, thread: ThreadId) -> Priority {
        (self.waits.iter())
            .filter(|wait| wait.thread != thread && self.lends(wait))
            .filter(|wait| self.named_holds(wait).any(|hold| hold.thread == thread))
            .fold(self.floor(thread), |most, wait| most.max(wait.rank))
    }

    /// Whether `wait` is for a read that may wait, by a thread that the lock knows to read it already.
    fn is_nested(&self, wait: &Wait) -> bool {
        !wait.is_exclusive()
            && wait.limit != Limit::Try
            && (self.named_holds(wait))
                .any(|hold| hold.thread == wait.thread && hold.mode != Mode::Write)
    }

    /// Whether `wait` never ends while `hold` stays: it is shut out, or is behind a writer that is.
    fn is_stuck(&self, wait: &Wait, hold: &Hold) -> bool {
        let bars = |writer: &Wait| {
            writer.is_exclusive()
                && writer.limit == Limit::Block
                && !self.passes(wait, writer, Turn::Ordinary)
        };
        wait.is_shut_out_by(hold)
            || (wait.limit == Limit::Block
                && !self.is_nested(wait)
                && self.waits_on(wait.queue).any(bars))
    }

    /// The waiter that the order prefers among those that `among` accepts.
    fn best(&self, queue: Queue, among: impl Fn(&Wait) -> bool) -> Option<Wait> {
        let by_rank = self.spec(queue).order != Order::Fifo;
        let waits = self.waits_on(queue).filter(|wait| among(wait));
        (waits.min_by_key(|wait| by_rank.then_some(Reverse(wait.rank)))).copied()
    }

    fn passes(&self, reader: &Wait, writer: &Wait, turn: Turn) -> bool {
        let came_first = self.place_of(reader.thread) < self.place_of(writer.thread);
        match self.spec(reader.queue).order {
            Order::Solaris if turn == Turn::AfterWrite || reader.keeps_turn => {
                reader.rank >= writer.rank
            }
            Order::Solaris => {
                turn == Turn::AfterUpgrade && (reader.rank, came_first) > (writer.rank, false)
            }
            Order::Priority => reader.rank > writer.rank,
            Order::Fifo => came_first,
            order => order == Order::ReadersFirst,
        }
    }

    /// The waiter that should be let in now.
    pub(crate) fn admissible(&self, queue: Queue, turn: Turn) -> Option<Wait> {
        match queue {
            Queue::Condvar => return None,
            Queue::Semaphore => return self.best(queue, |_| self.permits > 0),
            Queue::Tokens => return self.best(queue, |_| self.tokens > 0),
            Queue::Lock(_) if self.is_held_as(queue, Mode::Write) => return None,
            Queue::Lock(_) => {}
        }
        let holders = self.holds_on(queue).count();
        let upgrader = self.best(queue, |wait| wait.want == Want::Upgrade);
        if upgrader.is_some() && holders == 1 {
            return upgrader;
        } else if self.spec(queue).limits_readers() && holders == MOST_READERS {
            return None;
        }
        let writer = self.best(queue, Wait::is_exclusive);
        let fits = |wait: &Wait| match wait.want.mode() {
            Mode::Read => true,
            Mode::Upgradable => !self.is_held_as(queue, Mode::Upgradable),
            Mode::Write => false,
        };
        // No reader enters ahead of a better one that fits, even if it has kept a turn.
        let reader = self.best(queue, fits).filter(|wait| {
            !(wait.limit == Limit::Try && upgrader.is_some())
                && writer.is_none_or(|writer| self.passes(wait, &writer, turn))
        });
        let nested = || self.best(queue, |wait| fits(wait) && self.is_nested(wait));
        reader.or_else(nested).or(writer.filter(|_| holders == 0))
    }
}

/// What events do.
impl World<'_> {
    pub(crate) fn add_hold(&mut self, thread: ThreadId, lock: LockId, mode: Mode) {
        self.holds.push(Hold { thread, lock, mode });
        self.holds.sort();
    }

    pub(crate) fn remove_hold(&mut self, thread: ThreadId, lock: LockId, mode: Mode) {
        let place = self.holds.binary_search(&Hold { thread, lock, mode });
        self.holds
            .remove(place.expect("gave up a lock that it does not hold"));
        if mode == Mode::Write {
            self.upgraded.remove(&lock);
        }
    }

    pub(crate) fn enqueue(&mut self, wait: Wait) {
        let end = self
            .waits
            .partition_point(|other| other.queue <= wait.queue);
        self.waits.insert(end, wait);
    }

    fn dequeue(&mut self, thread: ThreadId) -> Option<Wait> {
        Some(self.waits.remove(self.place_of(thread)?))
    }

    fn finish(&mut self, thread: ThreadId, outcome: Outcome) {
        self.returned.push((thread, outcome));
        self.returned.sort();
    }

    fn admit(&mut self, queue: Queue, turn: Turn) {
        while let Some(Wait { thread, want, .. }) = self.admissible(queue, turn) {
            self.dequeue(thread);
            if let Queue::Lock(lock) = queue {
                if want == Want::Upgrade {
                    self.remove_hold(thread, lock, Mode::Upgradable);
                    self.upgraded.insert(lock);
                }
                self.add_hold(thread, lock, want.mode());
            } else if queue == Queue::Tokens {
                self.tokens -= 1;
            } else {
                self.permits -= 1;
            }
            match want {
                Want::Relock(outcome) => self.finish(thread, outcome),
                _ => self.finish(thread, Outcome::Done),
            }
        }
    }

    fn release(&mut self, thread: ThreadId, lock: LockId, mode: Mode) {
        let turn = match mode {
            Mode::Write if self.upgraded.contains(&lock) => Turn::AfterUpgrade,
            Mode::Write => Turn::AfterWrite,
            Mode::Read | Mode::Upgradable => Turn::Ordinary,
        };
        let queue = Queue::Lock(lock);
        self.remove_hold(thread, lock, mode);
        self.admit(queue, turn);
        if turn == Turn::AfterWrite && self.spec(queue).order == Order::Solaris {
            for mode in [Mode::Read, Mode::Upgradable] {
                let best = self.best(queue, |wait| wait.want == Want::Enter(mode));
                if let Some(place) = best.and_then(|wait| self.place_of(wait.thread)) {
                    self.waits[place].keeps_turn = true;
                }
            }
        }
    }

    fn withdraw(&mut self, thread: ThreadId, outcome: Outcome) {
        let Some(wait) = self.dequeue(thread) else {
            return;
        };
        if wait.queue == Queue::Condvar {
            self.enqueue(wait.relocking(outcome));
            self.admit(Queue::Lock(MONITOR), Turn::Ordinary);
        } else {
            self.finish(thread, outcome);
            self.admit(wait.queue, Turn::Ordinary);
        }
    }

    /// Every state in which priorities can come to rest.
    fn settle(self) -> Vec<Self> {
        let (mut seen, mut rested) = (vec![self], Vec::new());
        let mut cursor = 0;
        while let Some(world) = seen.get(cursor).cloned() {
            let mut moved = false;
            for (place, wait) in world.waits.iter().enumerate() {
                let owed = world.owed(wait.thread);
                if owed != wait.rank {
                    moved = true;
                    let mut next = world.clone();
                    next.waits[place].rank = owed;
                    next.admit(wait.queue, Turn::Ordinary);
                    if !seen.contains(&next) {
                        seen.push(next);
                    }
                }
            }
            rested.extend((!moved).then_some(world));
            cursor += 1;
        }
        rested
    }

    /// Refuses the wait of `thread`, which has just begun, if it closes a cycle.
    fn refuse_deadlock(mut self, thread: ThreadId, op: Op) -> Vec<Self> {
        if !self
            .reach(thread, |wait, hold| self.is_stuck(wait, hold))
            .contains(&thread)
        {
            return vec![self];
        }
        self.withdraw(thread, Outcome::Deadlock);
        let unwind = |mut world: Self| {
            if let Op::Upgrade(lock, _) = op {
                // The panic drops the guard that the call consumed.
                world.release(thread, lock, Mode::Upgradable);
            }
            world.settle()
        };
        self.settle().into_iter().flat_map(unwind).collect()
    }

    /// Every state that may follow when `event` happens alone.
    pub(crate) fn after(mut self, event: Event) -> Vec<Self> {
        self.returned.clear();
        let (thread, op) = match event {
            Event::Call(thread, op) => (thread, op),
            Event::InterruptedCall(thread, op) => return self.call_interrupted(thread, op),
            Event::StopNotified(thread, op) => return self.stop_notified(thread, op),
            Event::Deadline(thread) => {
                // A notification has made the wait endless if it came first.
                if (self.waits.iter())
                    .any(|wait| wait.thread == thread && wait.limit != Limit::Block)
                {
                    self.withdraw(thread, Outcome::Failed);
                }
                return self.settle();
            }
        };
        if let Op::Bump(lock, mode) = op {
            self.release(thread, lock, mode);
            let worlds = self.settle().into_iter();
            return worlds.flat_map(|world| world.call(thread, op)).collect();
        }
        self.call(thread, op)
    }

    /// The notification is passed on once the stopped thread has taken back its boosts.
    fn stop_notified(self, thread: ThreadId, op: Op) -> Vec<Self> {
        let is_notified = self.waits.iter().any(|wait| {
            matches!(op, Op::Stop(target, ..) if target == wait.thread)
                && wait.want == Want::Relock(Outcome::Done)
        });
        let pass_on = |mut world: Self| {
            if is_notified {
                world.perform(thread, Op::NotifyOne);
            }
            world.settle()
        };
        self.call(thread, op)
            .into_iter()
            .flat_map(pass_on)
            .collect()
    }

    /// The interrupt is noticed once the call has queued, or at first, which makes the call a try.
    fn call_interrupted(self, thread: ThreadId, op: Op) -> Vec<Self> {
        let wait = Wait::of(thread, op, self.owed(thread)).expect("it may wait");
        let tried = (wait.queue != Queue::Condvar).then(|| {
            let (mut world, limit) = (self.clone(), Limit::Try);
            world.enqueue(Wait { limit, ..wait });
            world.admit(wait.queue, Turn::Ordinary);
            world.withdraw(thread, Outcome::Interrupted);
            world
        });
        let interrupt = |mut world: Self| {
            world.interrupt(thread);
            world.settle()
        };
        let worlds = self.call(thread, op).into_iter().chain(tried);
        worlds.flat_map(interrupt).collect()
    }

    fn interrupt(&mut self, thread: ThreadId) {
        let Some(place) = self.place_of(thread) else {
            return;
        };
        let wait = &mut self.waits[place];
        if wait.limit.is_interruptible() {
            self.withdraw(thread, Outcome::Interrupted);
        } else if wait.want == Want::Relock(Outcome::Failed) && wait.reports_interrupt {
            wait.want = Want::Relock(Outcome::Interrupted);
        }
    }

    /// Every order in which the condition variable's waiters, woken together, may come to its mutex.
    fn races_to_relock(self) -> Vec<Self> {
        if self.waits_on(Queue::Condvar).next().is_none() {
            return vec![self];
        }
        let first = |wait: &Wait| {
            let mut world = self.clone();
            world.dequeue(wait.thread);
            world.enqueue(wait.relocking(Outcome::Done));
            world.races_to_relock()
        };
        self.waits_on(Queue::Condvar).flat_map(first).collect()
    }

    fn call(mut self, thread: ThreadId, op: Op) -> Vec<Self> {
        let is_ordinary = |wait: &Wait| wait.rank == Priority::ORDINARY;
        if op == Op::NotifyAll && self.waits_on(Queue::Condvar).all(is_ordinary) {
            let outcome = Outcome::Notified(self.waits_on(Queue::Condvar).count());
            let end = |mut world: Self| {
                world.admit(Queue::Lock(MONITOR), Turn::Ordinary);
                world.finish(thread, outcome);
                world.settle()
            };
            return self.races_to_relock().into_iter().flat_map(end).collect();
        }
        let Some(wait) = Wait::of(thread, op, self.owed(thread)) else {
            let outcome = self.perform(thread, op);
            self.finish(thread, outcome);
            return self.settle();
        };
        self.enqueue(wait);
        self.admit(wait.queue, Turn::Ordinary);
        if wait.queue == Queue::Condvar {
            self.release(thread, MONITOR, Mode::Write);
        } else if wait.limit == Limit::Try {
            self.withdraw(thread, Outcome::Failed);
        }
        let worlds = self.settle().into_iter();
        (worlds.flat_map(|world| world.refuse_deadlock(thread, op))).collect()
    }

    /// Makes a call that never waits.
    fn perform(&mut self, thread: ThreadId, op: Op) -> Outcome {
        match op {
            Op::Unlock(lock, mode) => self.release(thread, lock, mode),
            Op::Downgrade(lock, from, to) => {
                self.add_hold(thread, lock, to);
                self.release(thread, lock, from);
            }
            Op::UpgradeRead(lock) if self.holds_on(Queue::Lock(lock)).count() > 1 => {
                return Outcome::Failed;
            }
            Op::UpgradeRead(lock) => {
                self.add_hold(thread, lock, Mode::Write);
                self.upgraded.insert(lock);
                self.release(thread, lock, Mode::Read);
            }
            Op::Reenter(..) | Op::WarmUp(..) => {}
            Op::Inspect(lock) => {
                return Outcome::Seen {
                    locked: self.holds_on(Queue::Lock(lock)).next().is_some(),
                    exclusive: self.is_held_as(Queue::Lock(lock), Mode::Write),
                };
            }
            Op::SetBase(thread, base) => self.bases[thread.0] = base,
            Op::Inherit(thread, priority) => self.inherited[thread.0] = priority,
            Op::Interrupt(thread) => self.interrupt(thread),
            Op::Stop(thread, ..) => {
                if let Some(wait) = self.dequeue(thread) {
                    self.admit(wait.queue, Turn::Ordinary);
                }
            }
            Op::WakeOne => {
                let count = self.waits_on(Queue::Tokens).count().min(1);
                self.tokens += 1;
                self.admit(Queue::Tokens, Turn::Ordinary);
                return Outcome::Notified(count);
            }
            Op::GivePermits(permits) => {
                self.permits += permits;
                self.admit(Queue::Semaphore, Turn::Ordinary);
            }
            Op::NotifyOne | Op::NotifyAll => {
                let mut count = 0;
                while let Some(wait) =
                    self.best(Queue::Condvar, |_| count == 0 || op == Op::NotifyAll)
                {
                    self.dequeue(wait.thread);
                    self.enqueue(wait.relocking(Outcome::Done));
                    count += 1;
                }
                self.admit(Queue::Lock(MONITOR), Turn::Ordinary);
                return Outcome::Notified(count);
            }
            _ => unreachable!("{op:?} can wait"),
        }
        Outcome::Done
    }
}
