//! Releases of a semaphore that find its metalock held, and leave their step to the waiters.

use super::POLICY;
use crate::harness::{
    Data, Model, Preemptions, Spawned, TIMEOUT, check_outcomes, share, spawn, stage,
};
use goll::port::{Metalock, Parker, Platform, Priority, Thread};
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::cell::{Cell, RefCell};

type Semaphore = goll::semaphore::Semaphore<Deferring, POLICY>;
type ModelMetalock = <Model as Platform>::Metalock;
type ModelParker = <Model as Platform>::Parker;

/// A thread that [`wake_waiters`] can find.
#[derive(Default)]
struct Sleeper {
    /// Stands for the word in its record that says that it waits, which Linux reads with no more ordering.
    is_waiting: AtomicBool,
    parker: Cell<Option<ModelParker>>,
}

thread_local! {
    static SLEEPERS: RefCell<Vec<&'static Sleeper>> = const { RefCell::new(Vec::new()) };
    static SWITCH: Cell<Option<&'static AtomicBool>> = const { Cell::new(None) };
    static WAS_DEFERRED: Cell<bool> = const { Cell::new(false) };
}

loom::thread_local! {
    static RECORD: &'static Thread<Deferring> = share(Thread::new(Parker::current(), Priority::ORDINARY));
}

/// [`Model`], on which a release gives up on a metalock that is held.
struct Deferring;

// SAFETY: each thread is given a new record, and the rest is `Model`'s.
unsafe impl Platform for Deferring {
    type Instant = <Model as Platform>::Instant;
    type Parker = ModelParker;
    type Metalock = Preemptible;

    const WAKE_WAITERS: Option<fn()> = Some(wake_waiters);

    fn current() -> Option<&'static Thread<Self>> {
        Some(RECORD.with(|record| *record))
    }
}

/// The metalock of [`Model`], whose holder can be preempted after its last look at the semaphore.
struct Preemptible(ModelMetalock);

// SAFETY: it passes each call on to a metalock, and nobody follows a chain through a semaphore.
unsafe impl Metalock for Preemptible {
    const INIT: Self = Self(ModelMetalock::INIT);

    type Guard = <ModelMetalock as Metalock>::Guard;

    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<Self::Guard>> = Some(|metalock| {
        offer_switch();
        // SAFETY: the caller's promise.
        unsafe { ModelMetalock::LOCK_OR_GIVE_UP?(&metalock.0) }
    });

    unsafe fn lock(&self) -> Self::Guard {
        // SAFETY: the caller's promise.
        unsafe { self.0.lock() }
    }

    unsafe fn unlock(&self, guard: Self::Guard) {
        offer_switch();
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(guard) }
    }

    fn chain() -> &'static Self {
        unreachable!("a semaphore has no holder")
    }
}

/// Has loom try each order of these calls. It never switches threads just before an unlock of its own mutex.
fn offer_switch() {
    // Relaxed: it is to order nothing.
    SWITCH
        .get()
        .expect("a model is running")
        .swap(true, Relaxed);
}

fn wake_waiters() {
    WAS_DEFERRED.set(true);
    for sleeper in SLEEPERS.with_borrow(Vec::clone) {
        // Relaxed: the partners are the fences of the crate, which are what the models check.
        if sleeper.is_waiting.load(Relaxed) {
            sleeper.parker.get().expect("it was set first").unpark();
        }
    }
}

/// Starts an execution, with a semaphore that has no permits.
fn start() -> &'static Semaphore {
    SLEEPERS.take();
    SWITCH.set(Some(share(AtomicBool::new(false))));
    WAS_DEFERRED.set(false);
    share(Semaphore::new(0))
}

/// Starts a thread that runs `wait`.
fn spawn_waiter<T: Send + 'static>(wait: impl FnOnce() -> T + Send + 'static) -> Spawned<T> {
    let index = SLEEPERS.with_borrow_mut(|sleepers| {
        sleepers.push(share(Sleeper::default()));
        sleepers.len() - 1
    });
    spawn(move || {
        let sleeper = SLEEPERS.with_borrow(|sleepers| sleepers[index]);
        sleeper.parker.set(Some(Parker::current()));
        sleeper.is_waiting.store(true, Relaxed);
        wait()
    })
}

#[test]
fn a_thread_that_is_queueing_makes_the_step_of_a_release() {
    check_outcomes(Preemptions(3), [false, true], || {
        let (semaphore, data) = (start(), share(Data::default()));
        let waiter = spawn_waiter(|| {
            semaphore.acquire();
            data.get()
        });
        data.bump();
        semaphore.release();
        assert_eq!(waiter.join(), 1);
        assert!(!semaphore.has_waiters());
        WAS_DEFERRED.get()
    });
}

#[test]
fn a_sleeper_gets_the_permit_of_a_release_that_meets_a_timeout() {
    check_outcomes(Preemptions(2), [false, true], || {
        let semaphore = start();
        let sleeper = stage(|| spawn_waiter(|| semaphore.acquire()).parked());
        let timed = spawn_waiter(|| semaphore.try_acquire_for(TIMEOUT));
        semaphore.release();
        sleeper.join();
        assert!(!timed.join());
        assert_eq!(semaphore.available_permits(), 0);
        WAS_DEFERRED.get()
    });
}

#[test]
fn a_release_that_meets_another_loses_no_permit() {
    check_outcomes(Preemptions(2), [false, true], || {
        let semaphore = start();
        let sleeper = stage(|| spawn_waiter(|| semaphore.acquire()).parked());
        let other = spawn(|| semaphore.release());
        semaphore.release();
        other.join();
        sleeper.join();
        assert!(!semaphore.has_waiters());
        assert_eq!(semaphore.available_permits(), 1);
        WAS_DEFERRED.get()
    });
}
