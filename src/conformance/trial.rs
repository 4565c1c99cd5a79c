//! What the checks are written with: a verdict, waits that end, and shared counts.

use super::{Job, Kernel, Outcome, Placement};
use crate::port::{Clock, Parker, Platform, Priority, Thread};
use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed},
    spin_loop,
};
use core::{marker::PhantomData, time::Duration};
use spin::{Once, mutex::SpinMutex};

pub(super) type Port<K> = <K as Kernel>::Platform;
pub(super) type Instant<K> = <Port<K> as Platform>::Instant;
pub(super) type Handle<K> = <Port<K> as Platform>::Parker;
pub(super) type Record<K> = &'static Thread<Port<K>>;

/// One check. It records failures in the trial.
pub(super) type Check<K> = fn(&Trial<K>) -> Ran;
pub(super) type Ran = Result<(), Skip>;

/// Why a check cannot run.
pub(super) struct Skip(pub(super) &'static str);

pub(super) const NO_CLOCK: Skip = Skip("the platform has no clock");

pub(super) const ORDINARY: Priority = Priority::ORDINARY;
pub(super) const LOW: Priority = Priority::new(1);
pub(super) const MEDIUM: Priority = Priority::new(2);
pub(super) const HIGH: Priority = Priority::new(3);
pub(super) const TOP: Priority = super::MAX_PRIORITY;

/// Long enough for less urgent threads to run.
pub(super) const NAP: Duration = Duration::from_millis(1);
/// A time in which a thread that naps wakes several times.
pub(super) const SHORT: Duration = Duration::from_millis(10);
/// The limit of a wait that no clock can time.
pub(super) const POLLS: u32 = 1 << 27;
/// How many times each contender takes a lock.
pub(super) const ROUNDS: usize = 200;
/// How many interrupts a check lets pass.
pub(super) const TICKS: usize = 8;
/// How many spins [`Room::visit`] takes.
const VISIT: u32 = 50;

/// One run of one check.
pub(super) struct Trial<K> {
    failure: SpinMutex<Option<&'static str>>,
    kernel: PhantomData<fn() -> K>,
}

impl<K: Kernel> Trial<K> {
    pub(super) fn judge(check: Check<K>) -> Outcome {
        let trial = Self {
            failure: SpinMutex::new(None),
            kernel: PhantomData,
        };
        match (check(&trial), trial.failure.into_inner()) {
            (_, Some(how)) => Outcome::Failed(how),
            (Err(Skip(why)), None) => Outcome::Skipped(why),
            (Ok(()), None) => Outcome::Passed,
        }
    }

    /// Fails the check with `otherwise` unless `holds`, which it returns. The first failure is kept.
    #[inline(never)]
    pub(super) fn require(&self, holds: bool, otherwise: &'static str) -> bool {
        // Whoever has the lock is recording a failure too, and may have been interrupted by us.
        if !holds && let Some(mut failure) = self.failure.try_lock() {
            failure.get_or_insert(otherwise);
        }
        holds
    }

    /// Repeats `pause` until `done`, and returns `true`, or fails the check at the time limit.
    #[inline(never)]
    fn poll(&self, done: &dyn Fn() -> bool, pause: fn(), otherwise: &'static str) -> bool {
        let end = after::<K>(K::TIME_LIMIT);
        let mut polls = 0..POLLS;
        loop {
            // Time first: a poller that was kept from running still gets a last look.
            let late = end.map_or_else(|| polls.next().is_none(), |end| now::<K>() >= end);
            let done = done();
            if done || late {
                return self.require(done, otherwise);
            }
            pause();
        }
    }

    /// Waits for `done`, letting every other thread run. Without a clock, only those as urgent.
    pub(super) fn until(&self, done: impl Fn() -> bool, otherwise: &'static str) -> bool {
        self.poll(&done, nap::<K>, otherwise)
    }

    /// Waits for `done` without parking.
    pub(super) fn spin_until(&self, done: impl Fn() -> bool, otherwise: &'static str) -> bool {
        self.poll(&done, spin_loop, otherwise)
    }

    /// Waits for another job to get as far as `done`.
    pub(super) fn meet(&self, done: impl Fn() -> bool) -> bool {
        self.until(done, "a thread that should be ready did not run")
    }

    /// Waits for a job to publish its record.
    pub(super) fn record(&self, of: &Published<K>) -> Option<Record<K>> {
        self.meet(|| of.get().is_some());
        of.get()
    }

    /// Counts a lap after each nap until `done`. That shows which threads run below the caller.
    pub(super) fn lap_until(laps: &Count, done: &Count) {
        while !done.is_set() {
            laps.bump();
            nap::<K>();
        }
    }

    /// Keeps the CPU for a while, and fails the check if a lap is counted meanwhile.
    pub(super) fn require_no_preemption(&self, laps: &Count, otherwise: &'static str) {
        let (before, end) = (laps.get(), after::<K>(SHORT));
        self.spin_until(|| Some(now::<K>()) >= end, "the clock stopped");
        self.require(laps.get() == before, otherwise);
    }

    /// Keeps the CPU until a lap is counted, and fails the check if none is.
    pub(super) fn require_preemption(&self, laps: &Count, otherwise: &'static str) {
        let before = laps.get();
        self.spin_until(|| laps.get() != before, otherwise);
    }

    pub(super) fn needs_clock(&self) -> Ran {
        Instant::<K>::RUNS.then_some(()).ok_or(NO_CLOCK)
    }

    /// Skips the check unless jobs have thread records.
    pub(super) fn needs_records(&self) -> Ran {
        let found = Count::new();
        let look = || {
            if Port::<K>::current().is_some() {
                found.bump();
            }
        };
        self.threads(&[Job::new(LOW, &look)])?;
        (found.is_set().then_some(())).ok_or(Skip("the platform has no thread records"))
    }

    pub(super) fn needs_inheritance(&self) -> Ran {
        self.needs_records()?;
        (K::INHERITS.then_some(())).ok_or(Skip("the port leaves out inheritance"))
    }

    pub(super) fn threads(&self, jobs: &[Job<'_>]) -> Ran {
        K::run_threads(jobs, Placement::Anywhere).map_err(|_| Skip("the kernel runs no threads"))
    }

    /// Runs `body` on as many equal threads as there may be.
    pub(super) fn crowd(&self, body: &(dyn Fn() + Sync)) -> Ran {
        let arrived = Count::new();
        let together = || {
            arrived.bump();
            self.meet(|| arrived.get() == super::MAX_JOBS);
            body();
        };
        self.threads(&[Job::new(ORDINARY, &together); super::MAX_JOBS])
    }

    /// Runs `jobs` under strict priorities, where only a timed nap lets a less urgent one run.
    pub(super) fn on_one_cpu(&self, jobs: &[Job<'_>]) -> Ran {
        self.needs_clock()?;
        K::run_threads(jobs, Placement::OneCpu)
            .map_err(|_| Skip("the kernel runs no threads by strict priority on one CPU"))
    }

    pub(super) fn with_ticks(&self, handler: &(dyn Fn() + Sync), mut body: impl FnMut()) -> Ran {
        K::with_ticks(handler, &mut body).map_err(|_| Skip("the kernel offers no interrupt"))
    }
}

pub(super) fn now<K: Kernel>() -> Instant<K> {
    Clock::now()
}

pub(super) fn after<K: Kernel>(duration: Duration) -> Option<Instant<K>> {
    now::<K>().checked_add(duration)
}

pub(super) fn nap<K: Kernel>() {
    if let Some(deadline) = after::<K>(NAP) {
        Handle::<K>::current().park(Some(deadline));
    }
    Port::<K>::yield_now();
}

/// A job's record, for other jobs to find.
pub(super) struct Published<K: Kernel>(Once<Option<Record<K>>>);

impl<K: Kernel> Published<K> {
    pub(super) fn new() -> Self {
        Self(Once::new())
    }

    /// Publishes the caller's record.
    pub(super) fn publish(&self) {
        self.0.call_once(Port::<K>::current);
    }

    pub(super) fn get(&self) -> Option<Record<K>> {
        self.0.get().copied().flatten()
    }
}

/// A count of events, or a flag.
pub(super) struct Count(AtomicUsize);

impl Count {
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Adds one, and returns the count before.
    pub(super) fn bump(&self) -> usize {
        // The partners are `get` and other bumps.
        self.0.fetch_add(1, AcqRel)
    }

    pub(super) fn get(&self) -> usize {
        // The partner is `bump`.
        self.0.load(Acquire)
    }

    pub(super) fn is_set(&self) -> bool {
        self.get() != 0
    }
}

/// What a lock under test guards. Its count is `Relaxed`, so that only that lock orders visits.
pub(super) struct Room(AtomicUsize);

impl Room {
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Stays a while, and returns whether nobody else was in.
    pub(super) fn visit(&self) -> bool {
        self.stay(|| (0..VISIT).for_each(|_| spin_loop()))
    }

    /// Stays for as long as `pause`, and returns whether nobody else was in.
    pub(super) fn stay(&self, pause: impl FnOnce()) -> bool {
        let before = self.0.fetch_add(1, Relaxed);
        pause();
        let after = self.0.fetch_sub(1, Relaxed);
        before == 0 && after == 1
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }
}
