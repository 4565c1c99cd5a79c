//! Compares the locks with the model at each *rest*: a moment when no call is mid-step.
//!
//! If one event separates two rests, the model predicts its whole result. If several overlap, the
//! state is read from the ledger, and the rules that hold in any interleaving are checked. Racing
//! waiters may have queued in any order, so the referee keeps every world that fits until a later
//! grant tells them apart.

use crate::coverage::{Coverage, Feat};
use crate::ledger::{Call, Ledger, Verdict, require};
use crate::locks::{Signals, Status};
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
    pub(crate) coverage: Coverage,
}

impl<'a> Referee<'a> {
    pub(crate) fn new(world: World<'a>, coverage: Coverage) -> Self {
        Self {
            worlds: vec![world],
            since: 0,
            coverage,
        }
    }

    pub(crate) fn judge(&mut self, ledger: &Ledger<'a>, rest: &Rest) -> Verdict {
        let since = std::mem::replace(&mut self.since, rest.now);
        let calls: Vec<&Call> = (ledger.calls.iter())
            .filter(|call| call.outlasts(since))
            .collect();
        let mut seen = ledger.seen.clone();
        seen.bases = rest.threads.iter().map(|thread| thread.base).collect();
        let mut events = Vec::new();
        for call in &calls {
            if call.start > since {
                events.push(Event::Call(call.thread, call.op));
            }
            if let Some(Limit::Until(deadline)) = call.op.limit()
                && (deadline > since || call.start > since)
                && deadline <= rest.now
            {
                events.push(Event::Deadline(call.thread));
            }
            seen.returned
                .extend(call.outcome().map(|outcome| (call.thread, outcome)));
            self.count(call, since);
        }
        seen.returned.sort();
        let mut worlds = Vec::new();
        if let [event] = events[..] {
            self.coverage.note(Feat::LoneEvent);
            worlds.extend(self.worlds.drain(..).flat_map(|world| world.after(event)));
            sift(&mut worlds, |world| matches(world, &seen))?;
        } else {
            self.coverage.add(Feat::Race, (!events.is_empty()).into());
            check_bases(&self.worlds[0], &seen, &calls)?;
            check_panics(&seen, &calls)?;
            sift(&mut self.worlds, |old| {
                check_overtaking(old, &calls, since, rest)
            })?;
            for old in &self.worlds {
                worlds.extend(arrangements(old, &seen, &calls, since, rest));
            }
        }
        self.worlds.clear();
        for world in worlds {
            if !self.worlds.contains(&world) {
                self.worlds.push(world);
            }
        }
        sift(&mut self.worlds, |world| audit(world, ledger, rest))?;
        self.count_boosts();
        Ok(())
    }

    fn count(&mut self, call: &Call, since: Tick) {
        let slept = call.start <= since;
        match (call.op, call.outcome()) {
            (Op::Wait(_), Some(Outcome::Done)) => self.coverage.note(Feat::Relock),
            (_, Some(Outcome::Done)) if slept => self.coverage.note(Feat::Handoff),
            (_, Some(Outcome::Failed)) if slept => self.coverage.note(Feat::Timeout),
            (_, Some(Outcome::Deadlock)) => self.coverage.note(Feat::Deadlock),
            _ => {}
        }
    }

    /// Whether `call`, a wait on the condition variable, was in the mutex's queue at the last rest.
    pub(crate) fn saw_relocking(&self, call: &Call) -> bool {
        let relocks =
            |wait: &Wait| wait.thread == call.thread && matches!(wait.want, Want::Relock(_));
        call.start <= self.since
            && self
                .worlds
                .iter()
                .all(|world| world.waits.iter().any(relocks))
    }

    fn count_boosts(&mut self) {
        let world = &self.worlds[0];
        let is_boosted = |thread: ThreadId| world.owed(thread) > world.bases[thread.0];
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
                |wait: &Wait| wait.thread != hold.thread && wait.rank > world.bases[hold.thread.0];
            if world.spec(queue).boosts(hold.mode) && world.waits_on(queue).any(lends) {
                self.coverage.note(Feat::ReaderBoost(hold.mode));
                let waits = world.waits.iter().any(|wait| wait.thread == hold.thread);
                self.coverage.add(Feat::BlockedReaderBoost, waits.into());
            }
        }
    }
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
    let rank = |thread: ThreadId| rest.threads[thread.0].effective;
    let unfinished = || calls.iter().filter(|call| call.end.is_none());
    let is_old =
        |wait: &&Wait| unfinished().any(|call| call.thread == wait.thread && call.start <= since);
    let stayers = old.waits.iter().filter(is_old).map(|&wait| Wait {
        rank: rank(wait.thread),
        ..wait
    });
    let newcomers = (unfinished().filter(|call| call.start > since))
        .filter_map(|call| Wait::of(call.thread, call.op, rank(call.thread)));
    let notified =
        (calls.iter()).any(|call| matches!(call.outcome(), Some(Outcome::Notified(1..))));

    // Each state is a world and, for each of its waits, whether that arrived since the last rest.
    let mut states = vec![(seen.clone(), Vec::new())];
    for (wait, is_new) in stayers
        .map(|wait| (wait, false))
        .chain(newcomers.map(|wait| (wait, true)))
    {
        let mut forms = vec![(wait, is_new)];
        if wait.queue == Queue::Condvar {
            if matches!(wait.limit, Limit::Until(deadline) if deadline <= rest.now) {
                forms = vec![(wait.relocking(Outcome::Failed), true)];
            }
            forms.extend(notified.then_some((wait.relocking(Outcome::Done), true)));
        }
        let ends_write = |call: &&Call| {
            call.start > since
                && (call.op.releases()).is_some_and(|(lock, mode)| {
                    mode == Mode::Write && Queue::Lock(lock) == wait.queue
                })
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
        let set = calls.iter().filter_map(|call| match call.op {
            Op::SetBase(target, base) if target.0 == thread => Some(base),
            _ => None,
        });
        let set: Vec<Priority> = set.collect();
        let kept = set.is_empty() && base == old.bases[thread];
        require!(
            kept || set.contains(&base),
            "thread {thread} has the base {base:?}"
        );
    }
    Ok(())
}

/// No writer or taker of a permit went ahead of one that was queued all along and always better.
fn check_overtaking(old: &World, calls: &[&Call], since: Tick, rest: &Rest) -> Verdict {
    let granted = calls
        .iter()
        .filter(|call| call.outcome() == Some(Outcome::Done));
    for call in granted {
        let highest = rest.threads[call.thread.0].span.1;
        let Some(winner) = Wait::of(call.thread, call.op, highest) else {
            continue;
        };
        let mut is_earlier = true;
        for wait in old.waits_on(winner.queue) {
            is_earlier &= wait.thread != call.thread || call.start > since;
            let stayed = (calls.iter()).any(|call| {
                call.thread == wait.thread && call.start <= since && call.end.is_none()
            });
            let lowest = rest.threads[wait.thread.0].span.0;
            let is_better = match old.spec(wait.queue).order {
                Order::Fifo => is_earlier,
                _ => lowest > highest || (lowest == highest && is_earlier),
            };
            let rivals =
                wait.want == winner.want && wait.is_exclusive() && wait.queue != Queue::Condvar;
            require!(
                !(stayed && rivals && is_better),
                "{call:?} overtook {wait:?}"
            );
        }
    }
    Ok(())
}

/// Each call that panicked was in a cycle of untimed calls that overlapped it.
fn check_panics(seen: &World, calls: &[&Call]) -> Verdict {
    let wanted = |call: &Call| match call.op {
        Op::Lock(lock, _, Limit::Block) | Op::Upgrade(lock, Limit::Block) => Some(lock),
        Op::Wait(_) => Some(MONITOR),
        _ => None,
    };
    for origin in calls {
        let Some((end, Outcome::Deadlock)) = origin.end else {
            continue;
        };
        let (mut reached, mut next) = (Vec::new(), vec![origin]);
        while let Some(from) = next.pop() {
            for to in calls
                .iter()
                .filter(|to| to.start < end && to.outlasts(origin.start))
            {
                let holds = to.held.iter().filter(|hold| {
                    Some(hold.lock) == wanted(from) && seen.specs[hold.lock.0].names(hold.mode)
                });
                let upgrades_it = from.start == to.start && matches!(to.op, Op::Upgrade(..));
                if holds.count() > upgrades_it.into() && !reached.contains(&to.start) {
                    reached.push(to.start);
                    next.push(to);
                }
            }
        }
        require!(
            reached.contains(&origin.start),
            "{origin:?} was in no cycle"
        );
    }
    Ok(())
}

/// What must be true at any rest.
fn audit(world: &World, ledger: &Ledger, rest: &Rest) -> Verdict {
    for wait in &world.waits {
        let due = world.admissible(wait.queue, Turn::Ordinary);
        require!(due.is_none(), "{due:?} could enter and still waits");
        let expired = matches!(wait.limit, Limit::Until(deadline) if deadline <= rest.now);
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
    let notified = world
        .waits
        .iter()
        .filter(|wait| wait.want == Want::Relock(Outcome::Done));
    require!(
        notified.count().cast_signed() == ledger.notices,
        "{} notifications are unanswered",
        ledger.notices
    );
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
        has_takers: world.waits_on(Queue::Semaphore).next().is_some(),
        has_listeners: world.waits_on(Queue::Condvar).next().is_some(),
    };
    require!(
        rest.signals == expected,
        "the monitor says {:?}",
        rest.signals
    );
    audit_priorities(world, rest)
}

fn audit_priorities(world: &World, rest: &Rest) -> Verdict {
    let mut due = world.bases.clone();
    let mut may_be_stale = Vec::new();
    for wait in &world.waits {
        let reached = world.reach(wait.thread, |wait, _| world.lends(wait));
        for thread in &reached {
            due[thread.0] = due[thread.0].max(world.bases[wait.thread.0]);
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
        require!(
            reading.holds_locks == is_named || (reading.holds_locks && awaits_read),
            "{thread:?} miscounts its locks: {reading:?}"
        );
    }
    Ok(())
}
