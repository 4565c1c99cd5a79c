//! Putting a lock in each mode of reading, and telling the mode by the barriers that a write pays.

use super::leak;
use super::rwlock::Subject;
use super::scripted::metalocks_held;
use goll::lock_api::RwLock;
use goll::port::{Parker, Platform, Priority, Thread};
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::{any::Any, cell::Cell, marker::PhantomData, mem::MaybeUninit, ptr};

/// Enough reads to turn plain on one CPU, however cautious earlier barriers have made the lock.
pub(crate) const QUIET_SPELL: usize = 20_000;

/// Enough reads to give a new lock its leaves, and too few to turn plain.
pub(crate) const SHORT_SPELL: usize = 520;

/// Enough writes in a row to send readers back to the root.
pub(crate) const BURST: usize = 40;

/// How many locks a thread is known to read at once.
pub(crate) const NAMED_LOCKS: usize = 8;

thread_local! {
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
    static RECORD: Cell<Option<&'static dyn Any>> = const { Cell::new(None) };
}

/// Counts a barrier, and runs `real`. Without one a fence stands in, which will do only for threads
/// that take turns.
pub(super) fn metered_barrier(real: Option<fn()>) {
    assert_eq!(metalocks_held(), 0, "a barrier under a metalock");
    assert!(!IN_HANDLER.get(), "a barrier in a handler");
    BARRIERS.set(BARRIERS.get() + 1);
    real.unwrap_or(|| fence(SeqCst))();
    IN_BARRIER.take().inspect(|action| action());
}

/// Counts the question whether the barrier works, and answers it.
pub(super) fn metered_enquiry() -> bool {
    assert!(!ENQUIRY_PANICS.get());
    ENQUIRIES.set(ENQUIRIES.get() + 1);
    BARRIER_WORKS.get()
}

/// `P` with one CPU, a metered barrier and thread records of its own. A thread uses only one `P`.
pub(crate) struct Metered<P>(PhantomData<P>);

// SAFETY: each thread has its own record, which is never reused, and the rest is `P`'s.
unsafe impl<P: Platform> Platform for Metered<P> {
    type Instant = P::Instant;
    type Parker = P::Parker;
    type Metalock = P::Metalock;

    const SPINS: u32 = P::SPINS;
    const BARRIER: Option<fn()> = Some(|| metered_barrier(P::BARRIER));

    fn barrier_works() -> bool {
        metered_enquiry() && P::barrier_works()
    }

    fn current() -> Option<&'static Thread<Self>> {
        let new = || leak(Thread::<Self>::new(Parker::current(), Priority::ORDINARY)) as &dyn Any;
        let record = RECORD.get().unwrap_or_else(new);
        RECORD.set(Some(record));
        Some(record.downcast_ref().unwrap())
    }

    fn yield_now() {
        P::yield_now();
    }
}

/// How readers arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reads {
    /// At the root.
    Counted,
    /// At leaves, with a fence on the way in and out.
    Fenced,
    /// At leaves, with a fence on the way in.
    HalfFenced,
    Plain,
}

impl Reads {
    pub(crate) const ALL: [Self; 4] = [Self::Counted, Self::Fenced, Self::HalfFenced, Self::Plain];

    /// A free lock around zero in this mode. Its platform's barrier is metered.
    pub(crate) fn lock<R: Subject>(self) -> &'static RwLock<R, u32> {
        let lock = leak(RwLock::new(0));
        self.bring_about(lock);
        lock
    }

    /// Reads a new lock until it is in this mode. It stays there for some 250 reads of each thread.
    pub(crate) fn bring_about<R: Subject, T>(self, lock: &RwLock<R, T>) {
        // A reader asks about the barrier each time that it considers a higher mode.
        let enquiries = match self {
            Self::Counted => 0,
            Self::Fenced | Self::HalfFenced => 1,
            Self::Plain => 3,
        };
        let works = BARRIER_WORKS.replace(self != Self::Fenced);
        let end = ENQUIRIES.get() + enquiries;
        let arrived = (0..QUIET_SPELL).any(|_| {
            drop(lock.read());
            ENQUIRIES.get() >= end
        });
        assert!(arrived, "reads never became {self:?}");
        BARRIER_WORKS.set(works);
    }

    /// What [`probe`] says of this mode.
    pub(crate) fn probed(self) -> Self {
        match self {
            Self::HalfFenced => Self::Fenced,
            mode => mode,
        }
    }
}

/// Writes an idle lock whose platform's barrier is metered, and tells how it was being read. A writer
/// that finds leaves asks whether the barrier works, and one that finds them plain pays it once. To a
/// writer that does not sleep, half-fenced reads are fenced.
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

/// Whether `read` holds `lock` without changing a byte of it, as a read at a leaf does. It is given
/// what to call meanwhile. No other thread may be using the lock.
pub(crate) fn is_read_at_a_leaf<L>(lock: &L, read: impl Fn(&mut dyn FnMut())) -> bool {
    unsafe extern "C" {
        // Unlike Rust, C may look at padding.
        fn memcmp(left: *const u8, right: *const u8, bytes: usize) -> std::ffi::c_int;
    }
    // A thread's first read at a leaf leaves a hint in the lock, and any read may be a sample.
    (0..3).any(|_| {
        let (lock, mut before) = (ptr::from_ref(lock).cast(), MaybeUninit::<L>::uninit());
        let (before, mut is_same) = (before.as_mut_ptr().cast::<u8>(), false);
        // SAFETY: both are as large as an `L`, and nobody writes the lock meanwhile.
        unsafe { before.copy_from(lock, size_of::<L>()) };
        // SAFETY: as above.
        read(&mut || is_same = unsafe { memcmp(before, lock, size_of::<L>()) } == 0);
        is_same
    })
}

/// Whether the caller's reads of `lock`, which is idle, arrive at a leaf.
pub(crate) fn has_leaves<R: Subject, T>(lock: &RwLock<R, T>) -> bool {
    is_read_at_a_leaf(lock, |inside| {
        let _held = lock.read();
        inside();
    })
}
