//! Runs one plan to its end under the referee.

use crate::coverage::{Coverage, Feat};
use crate::fiber::Fiber;
use crate::hand::Hand;
use crate::kernel::{Kernel, State};
use crate::ledger::{Call, Ledger, Verdict, require};
use crate::locks::{self, Lock};
use crate::model::World;
use crate::plan::{MONITOR, Plan, ThreadId, Tick};
use crate::port::{self, Sim, SimMetalock, kernel, record};
use crate::referee::{Reading, Referee, Rest};
use crate::roots::RootWatch;
use crate::trace::{Layout, Site};
use crate::watch::{self, Watch};
use goll::Access;
use goll::port::{Metalock, Platform, Priority};
use std::{cell::RefCell, collections::BTreeSet, fmt::Write, mem};

/// Far more steps than any plan needs, unless some thread spins for ever.
const MOST_STEPS: u32 = 1_000_000;

pub(crate) struct Report {
    pub(crate) calls: Vec<Call>,
    /// When each thread finished, unless it is blocked for good.
    pub(crate) finished: Vec<Option<Tick>>,
    pub(crate) longest_holds: LongestHolds,
}

/// The most accesses and hooks in one hold of a metalock.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct LongestHolds {
    pub(crate) chain: Option<u64>,
    pub(crate) other: Option<u64>,
}

/// Runs `plan`, and adds what it exercised to `coverage`.
///
/// # Panics
///
/// If the locks and the model disagree. From now on, any panic prints `replay`.
pub(crate) fn run(plan: Plan, replay: String, coverage: &mut Coverage) -> Report {
    crate::replay::print_on_failure(replay);
    let (bases, mut programs): (Vec<_>, Vec<_>) = plan.threads.into_iter().unzip();
    // SAFETY: the locks and fibers of a run are its locals, and runs do not nest.
    unsafe { port::boot(plan.machine.clone(), &bases) };
    let locks: Vec<_> = plan.locks.iter().copied().map(locks::build).collect();
    let world = World {
        specs: &plan.locks,
        inherited: vec![Priority::ORDINARY; bases.len()],
        bases,
        holds: Vec::new(),
        upgraded: BTreeSet::new(),
        waits: Vec::new(),
        permits: 0,
        tokens: 0,
        returned: Vec::new(),
    };
    let mut referee = Referee::new(world.clone(), mem::take(coverage));
    let ledger = RefCell::new(Ledger::new(world));
    let mut hands: Vec<Hand> = programs.iter().map(|_| Hand::default()).collect();
    let (locks, ledger) = (&locks, &ledger);
    let mut fibers: Vec<Fiber> = (hands.iter_mut().zip(&mut programs))
        // SAFETY: once the fibers are dropped, the locks are only freed and the guards forgotten.
        .map(|(hand, program)| unsafe { Fiber::new(move || hand.play(program, locks, ledger)) })
        .collect();
    let verdict = drive(&mut fibers, locks, ledger, &mut referee);
    drop(fibers);
    drop(hands);
    let calls = ledger.borrow().calls.clone();
    if let Err(why) = verdict {
        let mut history = format!("{:?}\n{:?}\n", plan.machine, plan.locks);
        for Call {
            thread,
            op,
            start,
            end,
            stop,
            joined,
            ..
        } in calls
        {
            let stop = stop.map_or(String::new(), |stop| {
                format!(", stopped {stop:?}, joined {joined}")
            });
            writeln!(history, "{start:>8} {thread:?} {op:?} -> {end:?}{stop}").unwrap();
        }
        panic!("{history}at tick {}: {why}", kernel(|kernel| kernel.now));
    }
    *coverage = referee.coverage;
    coverage.add(Feat::Barrier, kernel(|kernel| kernel.barriers));
    for &fate in &ledger.borrow().woken_stops {
        coverage.note(Feat::WokenStopped(fate));
    }
    coverage.note_calls(&calls, &plan.locks);
    let finish = |state| match state {
        State::Finished(tick) => Some(tick),
        _ => None,
    };
    let finished = kernel(|kernel| kernel.tasks.iter().map(|task| finish(task.state)).collect());
    let longest_holds = kernel(|kernel| LongestHolds {
        chain: kernel.longest_holds.remove(&SimMetalock::chain().id()),
        other: kernel.longest_holds.values().copied().max(),
    });
    Report {
        calls,
        finished,
        longest_holds,
    }
}

fn drive<'a>(
    fibers: &mut [Fiber],
    locks: &[Box<dyn Lock>],
    ledger: &RefCell<Ledger<'a>>,
    referee: &mut Referee<'a>,
) -> Verdict {
    let layout = Layout::of(locks);
    let mut watch = Watch::new(&ledger.borrow().seen.bases);
    let mut roots = RootWatch::new(locks.len(), fibers.len());
    let mut upcoming: Vec<Option<(Access, Option<Site>)>> = vec![None; fibers.len()];
    let mut unjudged = false;
    for _ in 0..MOST_STEPS {
        let Some(thread) = kernel(Kernel::schedule) else {
            require!(!unjudged, "metalocks have deadlocked");
            roots.report(&mut referee.coverage);
            return Ok(());
        };
        unjudged |= ledger.borrow().pending[thread.0].is_some();
        let access = upcoming[thread.0];
        let call = ledger.borrow().pending[thread.0];
        if let Some((call, (access, site))) = call.zip(access) {
            let call = &mut ledger.borrow_mut().calls[call];
            call.trace.add(access, site);
            call.stepped = kernel(|kernel| kernel.now);
        }
        if let Some(number) = kernel(|kernel| kernel.planned_number(thread)) {
            // The thread may be about to join.
            Sim::registry().set_next_number(number);
        }
        let changed = match access {
            Some((Access::Store | Access::Modify, Some(Site::Word(lock)))) => Some(lock),
            _ => None,
        };
        let is_on_trial =
            || (changed.and_then(|lock| locks[lock.0].root())).is_some_and(|root| root.is_on_trial);
        let was_on_trial = is_on_trial();
        let next = fibers[thread.0].resume();
        let has_begun_trial = !was_on_trial && is_on_trial();
        upcoming[thread.0] = next.map(|(access, address)| (access, layout.site(address)));
        kernel(|kernel| {
            for (fiber, task) in fibers.iter_mut().zip(&kernel.tasks) {
                if task.is_deleted {
                    fiber.delete();
                }
            }
            if let Some(lock) = changed {
                kernel.note_change(lock);
            }
            if has_begun_trial {
                kernel.jitter_in_trial(thread);
            }
            match upcoming[thread.0] {
                None => kernel.set_state(thread, State::Finished(kernel.now)),
                Some((next, Some(site))) => kernel.jitter(thread, next, site),
                Some((_, None)) => {}
            }
        });
        let ledger = ledger.borrow();
        ledger.verdict.clone()?;
        kernel(|kernel| kernel.fault.map_or(Ok(()), Err))?;
        let has_returned = call != ledger.pending[thread.0];
        if has_returned || matches!(access, Some((Access::Store | Access::Modify, _))) {
            watch::check_queries(&ledger, locks)?;
        }
        let is_newly_at_rest = unjudged && kernel(|kernel| is_at_rest(kernel, &ledger));
        if has_returned || changed.is_some() || is_newly_at_rest {
            kernel(|kernel| roots.check(kernel, &ledger, locks))?;
        }
        kernel(|kernel| watch.check_sleepers(kernel, &ledger, referee))?;
        if is_newly_at_rest {
            unjudged = false;
            referee.judge(&ledger, &observe(locks))?;
            kernel(|kernel| watch.rest(kernel));
        }
    }
    Err("a thread spins for ever".into())
}

/// Whether every thread is between calls, stopped, or asleep in one with time to spare.
fn is_at_rest(kernel: &Kernel, ledger: &Ledger) -> bool {
    let mut tasks = kernel.tasks.iter().zip(&ledger.pending);
    tasks.all(|(task, call)| match task.state {
        _ if task.is_stopped => true,
        State::Parked(deadline) => deadline.is_none_or(|deadline| deadline > kernel.now),
        _ => call.is_none(),
    })
}

fn observe(locks: &[Box<dyn Lock>]) -> Rest {
    let signals = locks[MONITOR.0].signals();
    let locks = locks.iter().map(|lock| lock.status()).collect();
    kernel(|kernel| {
        let threads = kernel.tasks.iter_mut().enumerate().map(|(thread, task)| {
            let record = record(ThreadId(thread));
            Reading {
                base: record.base_priority(),
                effective: record.effective_priority(),
                applied: task.applied,
                span: mem::replace(&mut task.span, (task.applied, task.applied)),
                holds_locks: record.holds_locks(),
                is_interrupted: record.is_interrupted(),
                is_deleted: task.is_deleted,
            }
        });
        Rest {
            now: kernel.now,
            threads: threads.collect(),
            locks,
            signals,
        }
    })
}
