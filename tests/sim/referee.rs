//! Compares the locks with the model at each *rest*: a moment when no call is mid-step.
//!
//! If one event separates two rests, the model predicts its whole result. If several overlap, the
//! state is read from the ledger, and the rules that hold in any interleaving are checked. Racing
//! waiters may have queued in any order, so the referee keeps every world that fits until a later
//! grant tells them apart.

use crate::coverage::{Coverage, Feat};
use crate::cycles::CycleCheck;
use crate::half_done;
use crate::interrupts::Pending;
use crate::ledger::{Call, Ledger, Verdict, require};
use crate::locks::{self, Signals, Status};
use crate::model::{Event, Hold, Queue, Turn, Wait, Want, World};
use crate::plan::{Limit, LockId, MONITOR, Mode, Op, Outcome, ThreadId, Tick};
use goll::policy::Order;
use goll::port::Priority;

/// What the crate and the kernel say of one thread at a rest.
#[derive(Debug)]
pub(crate) struct Reading {
    pub(crate) base: Priority,
    pub(crate) effective: Priority,
    pub(crate) applied: Priority,
    /// The least and greatest priority applied since the last rest.
    pub(crate) span: (Priority, Priority),
    pub(crate) holds_locks: bool,
    pub(crate) is_interrupted: bool,
    pub(crate) is_deleted: bool,
}

pub(crate) struct Rest {
    pub(crate) now: Tick,
    pub(crate) threads: Vec<Reading>,
    pub(crate) locks: Vec<Status>,
    pub(crate) signals: Signals,
}

pub(crate) struct Referee<'a> {
    worlds: Vec<World<'a>>,
    /// The time of the last rest.
    since: Tick,
    /// Whether each thread had an interrupt pending then.
    interrupted: Vec<bool>,
    /// The ledger's count of notifications then.
    notices: isize,
    cycles: CycleCheck,
    pub(crate) coverage: Coverage,
}

impl<'a> Referee<'a> {
    pub(crate) fn new(world: World<'a>, coverage: Coverage) -> Self {
        Self {
            interrupted: vec![false; world.bases.len()],
            notices: 0,
            cycles: CycleCheck::default(),
            worlds: vec![world],
            since: 0,
            coverage,
        }
    }

    pub(crate) fn judge(&mut self, ledger: &Ledger<'a>, rest: &Rest) -> Verdict {
        let since = std::mem::replace(&mut self.since, rest.now);
        let calls: Vec<&Call> = (ledger.calls.iter())
            .filter(|call| call.outlasts(since) && !matches!(call.op, Op::Resume(_)))
            .collect();
        let mut seen = ledger.seen.clone();
        seen.bases = rest.threads.iter().map(|thread| thread.base).collect();
        seen.tokens = rest.signals.tokens;
        for call in &calls {
            seen.returned
                .extend(call.outcome().map(|outcome| (call.thread, outcome)));
            self.count(call, since);
        }
        seen.returned.sort();
        self.cycles.judge(seen.specs, &calls, since)?;
        let events = events(&calls, since, rest.now);
        let mut worlds = Vec::new();
        if let [event] = events[..]
            && calls.iter().all(|call| is_predictable(call, since))
        {
            self.coverage.note(Feat::LoneEvent);
            for event in self.cases(event, ledger) {
                worlds.extend(
                    self.worlds
                        .iter()
                        .flat_map(|world| world.clone().after(event)),
                );
            }
            sift(&mut worlds, |world| matches(world, &seen))?;
        } else {
            self.coverage.add(Feat::Race, (!events.is_empty()).into());
            check_bases(&self.worlds[0], &seen, &calls)?;
            sift(&mut self.worlds, |old| {
                check_overtaking(old, &calls, since, rest)
            })?;
            let counted = ledger.notices - self.notices;
            for seen in half_done::possibilities(&seen, &calls) {
                for old in &self.worlds {
                    let news = arrangements(old, &seen, &calls, since, rest).into_iter();
                    worlds.extend(
                        news.filter(|new| notices_add_up(old, new, counted, &calls, since)),
                    );
                }
            }
            require!(!worlds.is_empty(), "a notification was lost or made up");
        }
        self.worlds.clear();
        for world in worlds {
            if !self.worlds.contains(&world) {
                self.worlds.push(world);
            }
        }
        self.interrupted = rest
            .threads
            .iter()
            .map(|thread| thread.is_interrupted)
            .collect();
        sift(&mut self.worlds, |world| {
            audit_interrupts(world, ledger, rest)?;
            audit(world, &calls, rest)
        })?;
        self.notices = ledger.notices;
        self.count_boosts();
        Ok(())
    }

    /// What a lone `event` may amount to, by what the model does not keep.
    fn cases(&self, event: Event, ledger: &Ledger) -> Vec<Event> {
        match event {
            Event::Call(thread, op)
                if self.interrupted[thread.0]
                    && op.limit().is_some_and(Limit::is_interruptible) =>
            {
                vec![Event::InterruptedCall(thread, op)]
            }
            Event::Call(thread, op @ Op::Stop(target, ..)) => {
                // A waiter that was woken to lock the mutex for itself has taken its notification.
                let may_have_woken = locks::is_patient(ledger.seen.specs[MONITOR.0])
                    || ledger
                        .call_of(target)
                        .is_some_and(|call| call.joined > call.start);
                let cases = may_have_woken.then_some(event).into_iter();
                cases.chain([Event::StopNotified(thread, op)]).collect()
            }
            _ => vec![event],
        }
    }

    fn count(&mut self, call: &Call, since: Tick) {
        let slept = call.joined <= since;
        match (call.op, call.outcome()) {
            (Op::Wait(_), Some(Outcome::Done)) => self.coverage.note(Feat::Relock),
            (_, Some(Outcome::Done)) if slept => self.coverage.note(Feat::Handoff),
            (_, Some(Outcome::Failed)) if slept => self.coverage.note(Feat::Timeout),
            (_, Some(Outcome::Interrupted)) if slept => self.coverage.note(Feat::SleepInterrupted),
            (_, Some(Outcome::Deadlock)) => self.coverage.note(Feat::Deadlock),
            (Op::Stop(target, fate, _), _) => {
                let world = &self.worlds[0];
                if let Some(wait) = world.waits.iter().find(|wait| wait.thread == target) {
                    let queue = match wait.queue {
                        Queue::Lock(_) => Queue::Lock(MONITOR),
                        queue => queue,
                    };
                    self.coverage.note(Feat::WaiterStopped(fate, queue));
                    let boosts = |hold: &Hold| wait.rank > world.floor(hold.thread);
                    let lends = world.lends(wait) && world.holds_on(wait.queue).any(boosts);
                    self.coverage.add(Feat::LenderStopped(fate), lends.into());
                    let is_notified = wait.want == Want::Relock(Outcome::Done);
                    self.coverage.add(Feat::NotifiedStopped, is_notified.into());
                }
            }
            _ => {}
        }
    }

    /// Whether `call`, a wait on the condition variable, was in the mutex's queue at the last rest.
    pub(crate) fn saw_relocking(&self, call: &Call) -> bool {
        let relocks =
            |wait: &Wait| wait.thread == call.thread && matches!(wait.want, Want::Relock(_));
        call.joined <= self.since
            && self
                .worlds
                .iter()
                .all(|world| world.waits.iter().any(relocks))
    }

    fn count_boosts(&mut self) {
        let world = &self.worlds[0];
        let is_boosted = |thread: ThreadId| world.owed(thread) > world.floor(thread);
        let boosts = world.holds.iter().any(|hold| is_boosted(hold.thread));
        let chained = world.waits.iter().any(|wait| {
            let mut holders = world.holds_on(wait.queue);
            is_boosted(wait.thread) && holders.any(|hold| is_boosted(hold.thread))
        });
        self.coverage.add(Feat::Boost, boosts.into());
        self.coverage.add(Feat::ChainedBoost, chained.into());
        for hold in world.holds.iter().filter(|hold| hold.mode != Mode::Write) {
            let queue = Queue::Lock(hold.lock);
            let lends =
                |wait: &Wait| wait.thread != hold.thread && wait.rank > world.floor(hold.thread);
            if world.spec(queue).boosts(hold.mode) && world.waits_on(queue).any(lends) {
                self.coverage.note(Feat::ReaderBoost(hold.mode));
                let waits = world.waits.iter().any(|wait| wait.thread == hold.thread);
                self.coverage.add(Feat::BlockedReaderBoost, waits.into());
            }
        }
    }
}

/// What has happened between the rests at `since` and at `now`. A resumed wait begins again.
fn events(calls: &[&Call], since: Tick, now: Tick) -> Vec<Event> {
    let mut events = Vec::new();
    for call in calls {
        let is_new = call.joined > since;
        if is_new {
            events.push(match call.op {
                Op::Bump(lock, mode) if call.start <= since => {
                    Event::Call(call.thread, Op::Lock(lock, mode, Limit::Block))
                }
                op => Event::Call(call.thread, op),
            });
        }
        let could_expire = !call.is_stopped() || call.stop.is_some_and(|stop| stop.1 > since);
        let expires =
            |limit: Limit| limit.has_expired(now) && (is_new || !limit.has_expired(since));
        if could_expire && call.op.limit().is_some_and(expires) {
            events.push(Event::Deadline(call.thread));
        }
    }
    events
}

/// Whether the model can tell what a lone event does while `call` is under way.
fn is_predictable(call: &Call, since: Tick) -> bool {
    let is_resumed = call.start <= since && call.joined > since;
    match call.op {
        _ if call.was_stopped_awake() && (is_resumed || call.is_stopped()) => false,
        Op::Wait(_) => !is_resumed,
        // It need not try again first.
        _ if is_resumed && call.outcome() == Some(Outcome::Interrupted) => false,
        // Those whom it wakes race for the tokens.
        Op::WakeAll => false,
        _ => true,
    }
}

/// Whether the waiters that are on their way to answer a notification have changed by `counted`.
///
/// A suspended waiter answers one that nobody made. A stopped one may drop one, unless it had yet to
/// wake and another has waited all along.
fn notices_add_up(old: &World, new: &World, counted: isize, calls: &[&Call], since: Tick) -> bool {
    let answering = |world: &World| {
        let waits = world.waits.iter();
        (waits
            .filter(|wait| wait.want == Want::Relock(Outcome::Done))
            .count())
        .cast_signed()
    };
    let listens = |world: &World, call: &Call| {
        (world.waits_on(Queue::Condvar)).any(|wait| wait.thread == call.thread)
    };
    let has_heir = (calls.iter()).any(|call| {
        call.end.is_none() && call.joined <= since && listens(old, call) && listens(new, call)
    });
    let (mut may_gain, mut may_lose) = (false, false);
    for call in calls {
        let Some((_, stopped)) = call.stop.filter(|stop| stop.1.max(call.joined) > since) else {
            continue;
        };
        match call.op {
            Op::NotifyOne | Op::NotifyAll => return true,
            Op::Wait(_) => {
                may_gain |= call.joined > since.max(call.start);
                // One that was stopped before its wait began may yet be stopped again after it.
                may_lose |=
                    stopped > since && !(has_heir && listens(old, call) && call.stepped <= since);
                // What it passes on may go to a second waiter, if it was on its way to answer none.
                may_gain |= stopped > since && call.was_stopped_awake();
            }
            _ => {}
        }
    }
    let excess = answering(new) - answering(old) - counted;
    (excess <= 0 || may_gain) && (excess >= 0 || may_lose)
}

/// Keeps the worlds that pass `check`. If none does, fails with the reason of one.
fn sift<'a>(worlds: &mut Vec<World<'a>>, check: impl Fn(&World<'a>) -> Verdict) -> Verdict {
    let mut rejected = None;
    worlds.retain(|world| {
        let verdict = check(world);
        verdict
            .map_err(|why| rejected = Some((why, world.clone())))
            .is_ok()
    });
    match rejected {
        _ if !worlds.is_empty() => Ok(()),
        Some((why, world)) => {
            let World {
                bases,
                holds,
                waits,
                returned,
                ..
            } = world;
            Err(format!(
                "{why}\nThe model has:\n{bases:?}\n{holds:?}\n{waits:?}\n{returned:?}"
            ))
        }
        None => Err("no state of the model fits".into()),
    }
}

fn matches(expected: &World, seen: &World) -> Verdict {
    require!(
        expected.returned == seen.returned,
        "these calls returned: {:?}",
        seen.returned
    );
    require!(
        expected.holds == seen.holds,
        "the holds are {:?}",
        seen.holds
    );
    require!(
        expected.tokens == seen.tokens,
        "{} tokens are left",
        seen.tokens
    );
    require!(
        expected.bases == seen.bases,
        "the bases are {:?}",
        seen.bases
    );
    Ok(())
}

/// Every way in which the unfinished calls may be queued, if `old` was the last state.
fn arrangements<'a>(
    old: &World<'a>,
    seen: &World<'a>,
    calls: &[&Call],
    since: Tick,
    rest: &Rest,
) -> Vec<World<'a>> {
    // A waiter for a token that is woken in vain queues again. One that was only stirred keeps its place.
    let has_wake = (calls.iter()).any(|call| call.op.is_wake() || matches!(call.op, Op::Stop(..)));
    let mut choices = vec![Vec::new()];
    for call in calls.iter().filter(|call| {
        let has_moved = call.joined <= since && call.stepped > since && call.end.is_none();
        has_wake && has_moved && matches!(call.op, Op::TakeToken(_))
    }) {
        let kept = choices.clone();
        choices
            .iter_mut()
            .for_each(|requeued| requeued.push(call.thread));
        if old.waits.iter().any(|wait| wait.thread == call.thread) {
            choices.extend(kept);
        }
    }
    let arrange = |requeued: &Vec<_>| arrangements_with(old, seen, calls, since, rest, requeued);
    choices.iter().flat_map(arrange).collect()
}

/// Those in which exactly the old waiters in `requeued` have queued again.
fn arrangements_with<'a>(
    old: &World<'a>,
    seen: &World<'a>,
    calls: &[&Call],
    since: Tick,
    rest: &Rest,
    requeued: &[ThreadId],
) -> Vec<World<'a>> {
    let rank = |thread: ThreadId| rest.threads[thread.0].effective;
    let unfinished = || (calls.iter()).filter(|call| call.end.is_none() && !call.is_stopped());
    let is_new = |call: &Call| call.joined > since || requeued.contains(&call.thread);
    let is_old =
        |wait: &&Wait| unfinished().any(|call| call.thread == wait.thread && !is_new(call));
    let stayers = old.waits.iter().filter(is_old).map(|&wait| Wait {
        rank: rank(wait.thread),
        ..wait
    });
    let newcomers = (unfinished().filter(|call| is_new(call)))
        .filter_map(|call| Wait::of(call.thread, call.op, rank(call.thread)));
    let notified = calls.iter().any(|call| match call.op {
        Op::NotifyOne | Op::NotifyAll => call.outcome() != Some(Outcome::Notified(0)),
        Op::Wait(_) => call.stop.is_some(),
        _ => false,
    });

    // Each state is a world and, for each of its waits, whether that arrived since the last rest.
    let mut states = vec![(seen.clone(), Vec::new())];
    for (wait, is_new) in stayers
        .map(|wait| (wait, false))
        .chain(newcomers.map(|wait| (wait, true)))
    {
        let mut forms = vec![(wait, is_new)];
        if wait.queue == Queue::Condvar {
            let was_only_asleep = |call: &&Call| {
                call.thread == wait.thread && call.stop.is_some() && !call.was_stopped_awake()
            };
            if unfinished().any(was_only_asleep) {
                forms.clear();
            }
            if wait.limit.has_expired(rest.now) {
                forms = vec![(wait.relocking(Outcome::Failed), true)];
            }
            if wait.limit.is_interruptible() {
                forms.push((wait.relocking(Outcome::Interrupted), true));
            }
            forms.extend(notified.then_some((wait.relocking(Outcome::Done), true)));
        } else if wait.reports_interrupt && wait.want == Want::Relock(Outcome::Failed) {
            forms.push((wait.relocking(Outcome::Interrupted), false));
        }
        let ends_write = |call: &&Call| {
            let is_write = |(lock, mode)| mode == Mode::Write && Queue::Lock(lock) == wait.queue;
            // A stop releases a write that was granted and not collected.
            (call.joined > since && call.op.releases().is_some_and(is_write))
                || matches!(call.op, Op::Stop(..))
        };
        if old.spec(wait.queue).order == Order::Solaris
            && !wait.is_exclusive()
            && !wait.keeps_turn
            && calls.iter().any(ends_write)
        {
            let keeps_turn = true;
            forms.push((Wait { keeps_turn, ..wait }, is_new));
        }
        let mut next = Vec::new();
        for (world, fresh) in &states {
            for &(wait, is_new) in &forms {
                // Waits come by queue, so all that stay in a lock's are placed before any new one.
                let end = world
                    .waits
                    .partition_point(|other: &Wait| other.queue <= wait.queue);
                let races = |place: &usize| {
                    is_new && fresh[*place] && world.waits[*place].queue == wait.queue
                };
                for place in end - (0..end).rev().take_while(races).count()..=end {
                    let (mut world, mut fresh): (World, Vec<bool>) = (world.clone(), fresh.clone());
                    world.waits.insert(place, wait);
                    fresh.insert(place, is_new);
                    next.push((world, fresh));
                }
            }
        }
        states = next;
    }
    states.into_iter().map(|(world, _)| world).collect()
}

/// Each base is one that a call has just set or, failing that, what it was.
fn check_bases(old: &World, seen: &World, calls: &[&Call]) -> Verdict {
    for (thread, &base) in seen.bases.iter().enumerate() {
        let sets = || {
            (calls.iter())
                .filter(|call| matches!(call.op, Op::SetBase(target, _) if target.0 == thread))
        };
        let kept = sets().all(|call| call.stop.is_some()) && base == old.bases[thread];
        require!(
            kept || sets().any(|call| call.op == Op::SetBase(ThreadId(thread), base)),
            "thread {thread} has the base {base:?}"
        );
    }
    Ok(())
}

/// No writer or taker of a permit went ahead of one that was queued all along and always better.
fn check_overtaking(old: &World, calls: &[&Call], since: Tick, rest: &Rest) -> Verdict {
    let granted = calls
        .iter()
        .filter(|call| call.outcome() == Some(Outcome::Done) && !call.was_stopped_awake());
    for call in granted {
        let highest = rest.threads[call.thread.0].span.1;
        let Some(winner) = Wait::of(call.thread, call.op, highest) else {
            continue;
        };
        let mut is_earlier = true;
        for wait in old.waits_on(winner.queue) {
            is_earlier &= wait.thread != call.thread || call.joined > since;
            let stayed = (calls.iter()).any(|call| {
                call.thread == wait.thread
                    && call.joined <= since
                    && call.end.is_none()
                    && !call.is_stopped()
            });
            let lowest = rest.threads[wait.thread.0].span.0;
            let is_better = match old.spec(wait.queue).order {
                Order::Fifo => is_earlier,
                _ => lowest > highest || (lowest == highest && is_earlier),
            };
            let rivals = wait.want == winner.want
                && wait.is_exclusive()
                && !matches!(wait.queue, Queue::Condvar | Queue::Tokens);
            require!(
                !(stayed && rivals && is_better),
                "{call:?} overtook {wait:?}"
            );
        }
    }
    Ok(())
}

/// No interrupt is lost, made up or slept through.
fn audit_interrupts(world: &World, ledger: &Ledger, rest: &Rest) -> Verdict {
    for (index, reading) in rest.threads.iter().enumerate() {
        let thread = ThreadId(index);
        let pending = Pending::of(thread, &ledger.calls);
        // A wait takes its interrupt just before it returns.
        let may_have_taken = ledger.call_of(thread).is_some_and(|call| {
            call.may_be_half_done() && call.op.limit().is_some_and(Limit::is_interruptible)
        });
        let is_right = match reading.is_interrupted {
            true => pending != Pending::No,
            false => pending != Pending::Yes || may_have_taken,
        };
        require!(
            is_right,
            "{thread:?} should have an interrupt pending: {pending:?}"
        );
    }
    for wait in &world.waits {
        let is_wrong = match rest.threads[wait.thread.0].is_interrupted {
            true => {
                wait.limit.is_interruptible()
                    || (wait.reports_interrupt && wait.want == Want::Relock(Outcome::Failed))
            }
            false => wait.want == Want::Relock(Outcome::Interrupted),
        };
        require!(!is_wrong, "{wait:?} disagrees with its thread's interrupt");
    }
    Ok(())
}

/// What must be true at any rest.
fn audit(world: &World, calls: &[&Call], rest: &Rest) -> Verdict {
    let half_done = || calls.iter().filter(|call| call.may_be_half_done());
    // Adding a token and waking are two steps of the program, and so are waking and taking one.
    let owes_wake =
        half_done().any(|call| call.op.is_wake() || matches!(call.op, Op::TakeToken(_)));
    for wait in &world.waits {
        let due = world.admissible(wait.queue, Turn::Ordinary);
        require!(
            due.is_none() || (wait.queue == Queue::Tokens && owes_wake),
            "{due:?} could enter and still waits"
        );
        let expired = wait.limit.has_expired(rest.now);
        require!(
            !expired && wait.limit != Limit::Try,
            "{wait:?} has outstayed its limit"
        );
        // A relock may close a cycle, and which call came last is known only for lone events.
        let binds = |wait: &Wait, hold: &Hold| {
            wait.is_shut_out_by(hold) && !matches!(wait.want, Want::Relock(_))
        };
        let cycle = world.reach(wait.thread, binds).contains(&wait.thread);
        require!(!cycle, "{wait:?} is in a deadlock that nobody reported");
    }
    for (lock, status) in rest.locks.iter().enumerate() {
        let queue = Queue::Lock(LockId(lock));
        let expected = Status {
            locked: world.holds_on(queue).next().is_some(),
            has_waiters: world.waits_on(queue).next().is_some(),
        };
        require!(*status == expected, "lock {lock} says {status:?}");
    }
    let expected = Signals {
        permits: world.permits,
        tokens: world.tokens,
        has_takers: world.waits_on(Queue::Semaphore).next().is_some(),
        has_listeners: world.waits_on(Queue::Condvar).next().is_some(),
    };
    require!(
        rest.signals == expected,
        "the monitor says {:?}",
        rest.signals
    );
    audit_priorities(world, calls, rest)
}

fn audit_priorities(world: &World, calls: &[&Call], rest: &Rest) -> Verdict {
    let threads = (0..world.bases.len()).map(ThreadId);
    let mut due: Vec<Priority> = threads.map(|thread| world.floor(thread)).collect();
    let mut may_be_stale = Vec::new();
    for wait in &world.waits {
        let reached = world.reach(wait.thread, |wait, _| world.lends(wait));
        for thread in &reached {
            due[thread.0] = due[thread.0].max(world.floor(wait.thread));
        }
        if reached.contains(&wait.thread) {
            // A boost can circle for as long as the cycle lasts.
            may_be_stale.extend(reached);
        }
    }
    for (index, reading) in rest.threads.iter().enumerate() {
        let thread = ThreadId(index);
        let expected = if may_be_stale.contains(&thread) {
            due[index].max(world.owed(thread))
        } else {
            due[index]
        };
        require!(
            reading.effective == expected && reading.applied == expected,
            "{thread:?} should run at {expected:?}: {reading:?}"
        );
        let is_named = (world.holds.iter())
            .any(|hold| hold.thread == thread && world.specs[hold.lock.0].names(hold.mode));
        // A queued reader has set a slot aside. Only the thread itself may ask, so that never shows.
        let awaits_read =
            (world.waits.iter()).any(|wait| wait.thread == thread && !wait.is_exclusive());
        // A suspended one keeps it.
        let is_suspended_read = |call: &&Call| {
            let reads =
                matches!(call.op, Op::Lock(_, mode, _) | Op::Bump(_, mode) if mode != Mode::Write);
            call.thread == thread && reads && call.is_stopped() && !reading.is_deleted
        };
        let has_slot = awaits_read || calls.iter().any(is_suspended_read);
        require!(
            reading.holds_locks == is_named || (reading.holds_locks && has_slot),
            "{thread:?} miscounts its locks: {reading:?}"
        );
    }
    Ok(())
}
