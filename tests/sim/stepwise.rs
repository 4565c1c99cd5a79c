//! Schedules too long for a sweep, driven one access at a time.

use crate::fiber::{Fiber, stop_before};
use goll::csnzi::{Csnzi, Departure};
use goll::lock_api::RwLockUpgradableReadGuard;
use goll::port::{Metalock, Parker, Platform};
use goll::{Access, platform::Spin, policy::Policy, rwlock::RwLock};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{cell::RefCell, iter, time::Duration};

/// More than any call here takes unless it waits.
const MOST_STEPS: usize = 100;

/// [`Spin`], with a parker and a metalock in which a fiber can wait.
struct Stepped;

// SAFETY: it has no thread records and no hooks.
unsafe impl Platform for Stepped {
    type Instant = <Spin as Platform>::Instant;
    type Parker = Poll;
    type Metalock = Flag;

    const SPINS: u32 = <Spin as Platform>::SPINS;
}

#[derive(Clone, Copy)]
struct Poll;

impl Parker for Poll {
    type Instant = <Spin as Platform>::Instant;

    fn current() -> Self {
        Self
    }

    fn park(self, _: Option<Self::Instant>) {
        stop_before(Access::Spin, 0);
    }

    fn unpark(self) {}
}

struct Flag(AtomicBool);

// SAFETY: the swap lets one holder in at a time.
unsafe impl Metalock for Flag {
    const INIT: Self = Self(AtomicBool::new(false));

    type Guard = ();

    unsafe fn lock(&self) {
        while self.0.swap(true, SeqCst) {
            stop_before(Access::Spin, 0);
        }
    }

    unsafe fn unlock(&self, (): ()) {
        self.0.store(false, SeqCst);
    }

    fn chain() -> &'static Self {
        static CHAIN: Flag = Flag::INIT;
        &CHAIN
    }
}

fn fiber<'a>(body: impl FnOnce() + 'a) -> Fiber<'a> {
    // SAFETY: each runs to its end, or the test fails.
    unsafe { Fiber::new(body) }
}

/// Runs `fiber` until it is about to make an access of `kind`. Returns `false` if it ends first.
fn run_to(fiber: &mut Fiber<'_>, kind: Access) -> bool {
    iter::from_fn(|| fiber.resume()).any(|(access, _)| access == kind)
}

fn finish(mut fiber: Fiber<'_>) {
    let mut steps = iter::from_fn(|| fiber.resume());
    assert!(steps.nth(MOST_STEPS).is_none(), "it still waits");
}

#[test]
fn a_new_reader_at_every_step_does_not_stop_an_upgrade_from_closing_the_lock() {
    const STRICT: u32 = Policy::DEFAULT.patience(Duration::ZERO).bits();
    for has_rival in [false, true] {
        let lock = RwLock::<(), Stepped, STRICT, 0>::new(());
        let (held, readers) = (lock.upgradable_read(), RefCell::new(vec![lock.read()]));
        // A waiter for the upgradable read leaves the lock open to readers.
        let mut rival = has_rival.then(|| fiber(|| drop(lock.upgradable_read())));
        assert!(rival.iter_mut().all(|rival| run_to(rival, Access::Spin)));
        let mut upgrader = fiber(|| drop(RwLockUpgradableReadGuard::upgrade(held)));
        // A reader may have to wait for the metalock, so it is a fiber too.
        let mut reader = fiber(|| {
            while let Some(guard) = lock.try_read() {
                readers.borrow_mut().push(guard);
            }
        });
        let closes = (0..MOST_STEPS).any(|_| {
            upgrader.resume();
            let entered = readers.borrow().len();
            while readers.borrow().len() == entered {
                match reader.resume() {
                    Some((Access::Spin, _)) => break,
                    Some(_) => {}
                    None => return true,
                }
            }
            false
        });
        assert!(closes, "the lock never closes");
        assert!(run_to(&mut upgrader, Access::Spin));
        readers.borrow_mut().clear();
        iter::once(upgrader).chain(rival).for_each(finish);
    }
}

#[test]
fn more_threads_than_the_root_can_count_may_be_linking_a_leaf() {
    const THREADS: usize = 600;
    let csnzi = Csnzi::<Spin, 1>::new();
    let visit = || assert_eq!(csnzi.arrive().unwrap().depart(), Departure::NotLast);
    (0..20).for_each(|_| visit());
    let first = csnzi.arrive().unwrap();
    // Each stops once it has arrived at the root: before it links the leaf, or else before it departs.
    let stopped = [(); THREADS].map(|()| {
        let mut thread = fiber(visit);
        let mut changes = iter::from_fn(|| thread.resume()).filter(|next| next.0 == Access::Modify);
        let links = changes.next().unwrap() != changes.next().unwrap();
        (thread, links)
    });
    let linkers = stopped.iter().filter(|(_, links)| *links).count();
    assert_eq!(linkers, 511, "the root counts links in nine bits");
    stopped.into_iter().for_each(|(thread, _)| finish(thread));
    assert!(!csnzi.close());
    assert_eq!(first.depart(), Departure::Last);
}
