//! A platform that reports all it does to the calling [`Actor`], and whose time is simulated.

use super::actor::{Actor, Event, pause};
use super::reads::{CPUS, IN_HANDLER, metered_barrier, metered_enquiry};
use goll::platform::{BlockingMetalock, DefaultPlatform};
use goll::port::{Clock, Metalock, Parker, Platform, Priority, Thread};
use goll::trace;
use std::{cell::Cell, fmt, ptr, time::Duration};

/// The simulated time that one yield takes.
pub(crate) const YIELD_TIME: Duration = Duration::from_micros(10);

pub(crate) struct Scripted;

// SAFETY: each thread has its own actor, which is never reused, and only locks of `std` are taken.
unsafe impl Platform for Scripted {
    type Instant = Moment;
    type Parker = &'static Actor;
    type Metalock = WatchedMetalock;

    const BARRIER: Option<fn()> = Some(|| {
        metered_barrier(DefaultPlatform::BARRIER.filter(|_| DefaultPlatform::barrier_works()));
    });

    const STOPS: bool = true;

    fn barrier_works() -> bool {
        metered_enquiry()
    }

    fn in_interrupt() -> bool {
        IN_HANDLER.get()
    }

    fn current() -> Option<&'static Thread<Self>> {
        Some(Actor::current().record())
    }

    fn apply_priority(thread: &'static Actor, effective: Priority) {
        Actor::current().report(Event::Apply(effective));
        thread.run_at(effective);
    }

    fn base_priority(thread: &'static Actor) -> Option<Priority> {
        ptr::eq(thread, Actor::current()).then(|| UNSEEN_BASE.take())?
    }

    fn inherited_priority(thread: &'static Actor) -> Priority {
        thread.lent_by_kernel()
    }

    fn describe_thread(thread: &Thread<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "level {}", thread.base_priority().level())
    }

    fn trace(event: trace::Event<Self>) {
        match event {
            trace::Event::Boost { thread, .. } => thread.parker().note(event),
            _ => Actor::current().note(event),
        }
    }

    fn cpu() -> usize {
        CPU.get()
    }

    fn cpus() -> usize {
        CPUS.get()
    }

    fn node() -> usize {
        NODE.get()
    }

    fn yield_now() {
        Actor::current().advance(YIELD_TIME);
        Actor::current().report(Event::Yield);
    }
}

thread_local! {
    static CPU: Cell<usize> = const { Cell::new(0) };
    static NODE: Cell<usize> = const { Cell::new(0) };
    static METALOCKS: Cell<usize> = const { Cell::new(0) };
    static CHAIN_LOCKS: Cell<usize> = const { Cell::new(0) };
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static AROUND_HOLDS: Cell<[fn(); 2]> = const { Cell::new([|| {}, || {}]) };
    static STALLS: Cell<bool> = const { Cell::new(false) };
    static UNSEEN_BASE: Cell<Option<Priority>> = const { Cell::new(None) };
}

/// Moves the calling thread to `cpu`, which picks its leaf of a `Csnzi`.
pub(crate) fn move_to_cpu(cpu: usize) {
    CPU.set(cpu);
}

/// Moves the calling thread to the NUMA node `node`.
pub(crate) fn move_to_node(node: usize) {
    NODE.set(node);
}

/// How many metalocks the calling thread holds, apart from the chain lock.
pub(crate) fn metalocks_held() -> usize {
    METALOCKS.get()
}

/// How often the calling thread has taken the chain lock.
pub(crate) fn chain_locks_taken() -> usize {
    CHAIN_LOCKS.get()
}

/// Makes the calling thread run `begin` once it holds a metalock or the chain lock, and `end` just
/// before it holds none again.
pub(crate) fn around_holds(begin: fn(), end: fn()) {
    AROUND_HOLDS.set([begin, end]);
}

/// Pauses the calling actor just before it next drops the only metalock that it holds.
pub(crate) fn stall_in_metalock() {
    STALLS.set(true);
}

/// Changes the calling thread's base priority, as a scheduler does: without telling the crate.
pub(crate) fn rebase_unseen(level: u8) {
    UNSEEN_BASE.set(Some(Priority::new(level)));
}

/// A time on the calling actor's own clock, which starts at zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) Duration);

impl Clock for Moment {
    fn now() -> Self {
        Actor::current().now()
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration).map(Self)
    }
}

impl Parker for &'static Actor {
    type Instant = Moment;

    fn current() -> Self {
        Actor::current()
    }

    fn park(self, deadline: Option<Moment>) {
        assert!(ptr::eq(self, Actor::current()), "parked another thread");
        assert_eq!(metalocks_held(), 0, "parked under a metalock");
        self.report(Event::Park);
        self.sleep(deadline);
    }

    fn unpark(self) {
        assert_eq!(metalocks_held(), 0, "woke a thread under a metalock");
        Actor::current().report(Event::Unpark);
        self.wake();
    }
}

pub(crate) struct WatchedMetalock(BlockingMetalock);

impl WatchedMetalock {
    fn weight(&self) -> usize {
        usize::from(!ptr::eq(self, Self::chain()))
    }
}

// SAFETY: it is a `BlockingMetalock`, whose unlock is the last use of `self`.
unsafe impl Metalock for WatchedMetalock {
    const INIT: Self = Self(BlockingMetalock::INIT);

    type Guard = ();

    unsafe fn lock(&self) {
        Actor::current().report(Event::Metalock);
        // SAFETY: the caller's promise.
        unsafe { self.0.lock() };
        METALOCKS.set(metalocks_held() + self.weight());
        CHAIN_LOCKS.set(chain_locks_taken() + 1 - self.weight());
        if DEPTH.replace(DEPTH.get() + 1) == 0 {
            AROUND_HOLDS.get()[0]();
        }
    }

    unsafe fn unlock(&self, (): ()) {
        if DEPTH.replace(DEPTH.get() - 1) == 1 {
            AROUND_HOLDS.get()[1]();
        }
        METALOCKS.set(metalocks_held() - self.weight());
        if metalocks_held() == 0 && STALLS.take() {
            pause();
        }
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(()) };
    }

    fn chain() -> &'static Self {
        static CHAIN: WatchedMetalock = WatchedMetalock::INIT;
        &CHAIN
    }
}
