//! A platform that counts barriers, and so shows how a lock is being read.

use super::rwlock::Subject;
use super::scripted::metalocks_held;
use goll::lock_api::RwLock;
use goll::port::Platform;
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::{cell::Cell, marker::PhantomData};

/// Enough reads to turn marks plain, however cautious earlier barriers have made the lock.
pub(crate) const QUIET_SPELL: usize = 20_000;

/// Enough reads to begin marks, and too few to turn them plain.
pub(crate) const SHORT_SPELL: usize = 200;

/// Enough writes in a row to send readers back to the root.
pub(crate) const BURST: usize = 40;

thread_local! {
    /// The caller's index. A test gives each of its live threads a different one.
    pub(crate) static INDEX: Cell<Option<usize>> = const { Cell::new(Some(0)) };
    pub(crate) static IN_HANDLER: Cell<bool> = const { Cell::new(false) };
    pub(crate) static BARRIER_WORKS: Cell<bool> = const { Cell::new(true) };
    /// Whether asking that panics.
    pub(crate) static ENQUIRY_PANICS: Cell<bool> = const { Cell::new(false) };
    /// How often the caller has run the barrier.
    pub(crate) static BARRIERS: Cell<usize> = const { Cell::new(0) };
    /// What the caller does in the middle of its next barrier.
    pub(crate) static IN_BARRIER: Cell<Option<fn()>> = const { Cell::new(None) };
    /// How often the caller has asked whether it works.
    static ENQUIRIES: Cell<usize> = const { Cell::new(0) };
}

/// `P` without thread records, and with a barrier if `HOOK`. Where `P` has none, a fence stands in,
/// which will do only for threads that take turns.
pub(crate) struct Metered<P, const HOOK: bool = true>(PhantomData<P>);

fn barrier<P: Platform>() {
    assert_eq!(metalocks_held(), 0, "a barrier under a metalock");
    assert!(!IN_HANDLER.get(), "a barrier in a handler");
    BARRIERS.set(BARRIERS.get() + 1);
    P::BARRIER.unwrap_or(|| fence(SeqCst))();
    IN_BARRIER.take().inspect(|action| action());
}

// SAFETY: the threads that share a lock have different indexes, and the rest is `P`'s.
unsafe impl<P: Platform, const HOOK: bool> Platform for Metered<P, HOOK> {
    type Instant = P::Instant;
    type Parker = P::Parker;
    type Metalock = P::Metalock;

    const SPINS: u32 = P::SPINS;
    const BARRIER: Option<fn()> = if HOOK { Some(barrier::<P>) } else { None };

    fn barrier_works() -> bool {
        assert!(!ENQUIRY_PANICS.get());
        ENQUIRIES.set(ENQUIRIES.get() + 1);
        BARRIER_WORKS.get() && P::barrier_works()
    }

    fn thread_index() -> Option<usize> {
        INDEX.get()
    }

    fn in_interrupt() -> bool {
        IN_HANDLER.get()
    }

    fn cpu() -> usize {
        INDEX.get().unwrap_or(0)
    }

    fn yield_now() {
        P::yield_now();
    }
}

/// How readers arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reads {
    /// At the root, or at a leaf's counter.
    Counted,
    Fenced,
    Plain,
}

/// Writes an idle lock of a [`Metered`] platform, and tells how it was being read. A writer that finds
/// marks asks whether they are worth keeping, and one that finds them plain pays one barrier.
#[track_caller]
pub(crate) fn probe<R: Subject, T>(lock: &RwLock<R, T>) -> Reads {
    let before = (BARRIERS.get(), ENQUIRIES.get());
    assert!(!lock.is_locked(), "an idle lock looks busy");
    assert!(lock.try_write().is_some(), "an idle lock refused a write");
    match (BARRIERS.get() - before.0, ENQUIRIES.get() - before.1) {
        (0, 0) => Reads::Counted,
        (0, _) => Reads::Fenced,
        (1, _) => Reads::Plain,
        (barriers, _) => panic!("one write paid {barriers} barriers"),
    }
}

pub(crate) fn read_times<R: Subject, T>(lock: &RwLock<R, T>, times: usize) {
    (0..times).for_each(|_| drop(lock.read()));
}
