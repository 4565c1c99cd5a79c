//! Waiting outside the queue.
//!
//! Handoff makes a sleeping thread the owner. If everyone who comes while it wakes queues too, the queue
//! never drains: that is a *convoy*. So an ordinary thread first tries again after each of a series of
//! [`Pause`]s. It queues once the lock has stopped changing hands, or its patience is spent.

use super::{Limit, Resource};
use crate::port::{self, Clock, Parker, Platform, Priority, Recent, Thread};
use crate::primitive::{abort_on_unwind, spin_loop};
use core::{mem, time::Duration};

/// The result of one try at entering.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attempt {
    Entered,
    /// Not yet. `hands` changes when the resource changes hands.
    Busy {
        hands: usize,
        has_waiters: bool,
    },
    /// The thread should queue now.
    Queue,
}

/// What a thread does before its next try.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pause {
    /// It counts the spin-loop hints spent so far, up to [`Platform::SPINS`]. The spins of one wait do not
    /// grow, or a lock that is free half the time would cost the longest of them.
    Spin(u32),
    /// Only behind a backlog, whose threads each need a CPU in turn, because a yield may cost a whole
    /// time slice. It counts the tries in a row that have found the lock in the same hands.
    Yield(u8),
    /// After spins that others won, or yields that showed nothing.
    Nap,
}

/// One spin, as a fraction of [`Platform::SPINS`].
const SPIN_SHARE: u32 = 16;
const YIELDS: u8 = 5;
/// A nap outlasts a wake. With more CPUs it is longer, or their tries would use up the lock's cache line.
const SHORTEST_NAP_MICROS: usize = 50;
const NAP_MICROS_PER_CPU: usize = 2;
/// A backlog that moves spends none of the patience of those behind it, up to this many times that.
const LONGEST_DRAIN: u32 = 32;

/// A thread that meets a busy lock again this soon gains nothing from running beside the holder: each
/// turn costs more in cache misses than it does in work. So its *pressure* rises, and each level doubles
/// its spins. The threads then take longer turns.
const SOON: Duration = Duration::from_nanos(700);
const MOST_PRESSURE: u8 = 5;
/// A thread that meets a busy lock this soon after leaving a queue is behind the rest of that queue.
const AFTER_QUEUE: Duration = Duration::from_micros(100);

/// Repeats `attempt` until it enters, and returns `true`, or until it is time to queue.
#[inline(never)]
pub(crate) fn be_patient<P: Platform>(
    resource: &dyn Resource<P>,
    patience: Duration,
    limit: &Limit<P::Instant>,
    attempt: &mut dyn FnMut() -> Attempt,
) -> bool {
    if !P::Instant::ALWAYS_WORKS || P::in_interrupt() {
        return false;
    }
    let (me, start) = (port::current::<P>(), P::Instant::now());
    let (pressure, recent) = me.map_or((0, None), |me| me.recall(start));
    let mut pause = match recent {
        _ if P::SPINS == 0 => Pause::Yield(0),
        Some(Recent::LeftBacklog) => Pause::Yield(0),
        _ => Pause::Spin(0),
    };
    let hints = P::SPINS.div_ceil(SPIN_SHARE) << pressure;
    // A lock that is on its way to a sleeper does not look as if it moves, but does.
    let (mut seen, mut has_moved) = (None, recent == Some(Recent::LeftQueue));
    // Whether it is behind a backlog. It looks at the queue for that once at most.
    let mut is_behind = (recent == Some(Recent::LeftBacklog)).then_some(true);
    let (mut now, mut end) = (start, start.checked_add(patience));
    let mut unpolled = me;
    while end.is_some_and(|end| now < end) && !limit.has_passed::<P>() {
        if !matches!(pause, Pause::Spin(_)) {
            // Before giving up the CPU, check that the scheduler has not made us real-time.
            abort_on_unwind(|| unpolled.take().map(|me| me.revise(|| None)));
        }
        match (pause, me) {
            (_, Some(me)) if me.effective_priority() > Priority::ORDINARY => break,
            (Pause::Spin(_), _) => (0..hints).for_each(|_| spin_loop()),
            (Pause::Nap, Some(me)) if P::NAPS => abort_on_unwind(|| me.nap(limit)),
            _ => P::yield_now(),
        }
        now = P::Instant::now();
        let (hands, has_waiters) = match attempt() {
            Attempt::Busy { hands, has_waiters } => (hands, has_waiters),
            Attempt::Queue => break,
            Attempt::Entered => {
                me.inspect(|me| me.note(Recent::Pressed(pressure), now, SOON));
                return true;
            }
        };
        has_moved |= seen.replace(hands).is_some_and(|seen| seen != hands);
        let is_draining =
            has_waiters && *is_behind.get_or_insert_with(|| resource.turnstile().has_backlog());
        if is_draining {
            end = (now.checked_add(patience)).min(start.checked_add(LONGEST_DRAIN * patience));
        }
        pause = match pause {
            Pause::Spin(_) if is_draining => Pause::Yield(0),
            Pause::Spin(spent) if spent < P::SPINS => Pause::Spin(spent + hints),
            Pause::Spin(_) if mem::take(&mut has_moved) => Pause::Nap,
            _ if mem::take(&mut has_moved) => match is_draining || P::SPINS == 0 {
                true => Pause::Yield(0),
                false => Pause::Spin(0),
            },
            Pause::Yield(stalled) if stalled < YIELDS => Pause::Yield(stalled + 1),
            Pause::Yield(_) => Pause::Nap,
            Pause::Spin(_) | Pause::Nap => break,
        };
    }
    false
}

/// Each of these is for the caller's own thread.
impl<P: Platform> Thread<P> {
    /// The pressure on a wait that begins at `now`, and how the last wait went if that is recent.
    #[inline(always)]
    fn recall(&self, now: P::Instant) -> (u8, Option<Recent>) {
        match self.recent.get().filter(|_| P::SPINS > 0) {
            Some((Recent::Pressed(last), until)) if now < until => {
                (MOST_PRESSURE.min(last + 1), None)
            }
            Some((Recent::Pressed(last), _)) => (last / 2, None),
            recent => (
                0,
                recent.filter(|&(_, until)| now < until).map(|(how, _)| how),
            ),
        }
    }

    /// Notes `how` a wait in a queue has just ended.
    #[inline(always)]
    pub(super) fn note_served(&self, how: Recent) {
        if P::SPINS > 0 && P::Instant::ALWAYS_WORKS {
            self.note(how, P::Instant::now(), AFTER_QUEUE);
        }
    }

    /// The thread holds the lock by now, and so must not unwind.
    #[inline(always)]
    fn note(&self, how: Recent, now: P::Instant, lasts: Duration) {
        if P::SPINS > 0 {
            let until = abort_on_unwind(|| now.checked_add(lasts));
            self.recent.set(until.map(|until| (how, until)));
        }
    }

    /// Sleeps briefly, unless it is boosted first.
    fn nap(&self, limit: &Limit<P::Instant>) {
        let micros = SHORTEST_NAP_MICROS.max(NAP_MICROS_PER_CPU * P::cpus());
        let end = P::Instant::now().checked_add(Duration::from_micros(micros as u64));
        self.doze(|| {
            if let Some(end) = end.filter(|_| self.effective_priority() == Priority::ORDINARY) {
                self.parker()
                    .park(Some(limit.deadline().map_or(end, |last| last.min(end))));
            }
        });
    }
}
