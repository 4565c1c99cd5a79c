//! Making a lock in each state of its root, and telling the state by what reads and writes do.

use super::rwlock::Subject;
use super::scripted::metalocks_held;
use super::{elsewhere, leak};
use goll::lock_api::RwLock;
use goll::port::{Parker, Platform, Priority, Thread};
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::{any::Any, cell::Cell, marker::PhantomData, mem::MaybeUninit, ptr, rc::Rc, slice};

/// Enough reads to turn plain on one CPU, however many barriers the process has paid.
pub(crate) const QUIET_SPELL: usize = 20_000;

/// This many fenced reads by one thread include a sample, and at most two.
pub(crate) const SAMPLE_SPELL: usize = 260;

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
    static IN_BARRIER: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
    /// How many CPUs a metered platform reports to the caller. With none, every sample counts, so reads turn
    /// plain as early as they would in a process that had paid no barrier.
    pub(crate) static CPUS: Cell<usize> = const { Cell::new(1) };
    /// How often the caller has asked whether it works. A first sharer asks, and so does each sample.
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
    if let Some(action) = IN_BARRIER.take() {
        action();
    }
}

/// Makes the caller run `action` in the middle of its next barrier.
pub(crate) fn in_next_barrier(action: impl FnOnce() + 'static) {
    IN_BARRIER.set(Some(Box::new(action)));
}

/// Counts the question whether the barrier works, and answers it.
pub(super) fn metered_enquiry() -> bool {
    assert!(!ENQUIRY_PANICS.get());
    ENQUIRIES.set(ENQUIRIES.get() + 1);
    BARRIER_WORKS.get()
}

/// `P` with [`CPUS`] CPUs, a metered barrier and thread records of its own. A thread uses only one `P`.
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

    fn cpus() -> usize {
        CPUS.get()
    }

    fn yield_now() {
        P::yield_now();
    }
}

/// What the root of a free lock remembers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// Nobody has read it, so it has no name and no home.
    New,
    /// Its maker is the only sharer.
    OneSharer,
    /// Its maker is a sharer by group, beside two threads that have exited.
    Sharers,
    /// Its maker is the only sharer, and readers fence as they leave.
    Fenced,
    /// Readers do not fence at all, so a writer needs the barrier.
    Plain,
    /// A trial never ends, as in the child of a `fork`. So every reader is counted, as a stranger.
    Strangers,
}

impl State {
    pub(crate) const ALL: [Self; 6] = [
        Self::New,
        Self::OneSharer,
        Self::Sharers,
        Self::Fenced,
        Self::Plain,
        Self::Strangers,
    ];

    /// A free lock around zero in this state, that any thread can borrow.
    pub(crate) fn lock<R: Subject>(self) -> &'static RwLock<R, u32> {
        leak(self.make())
    }

    /// A free lock around zero in this state. It has leaves, and its platform's barrier is metered.
    ///
    /// A write ends every state but `Strangers`, and a sample ends `Fenced` if the barrier works.
    pub(crate) fn make<R: Subject>(self) -> RwLock<R, u32> {
        let lock = RwLock::new(0);
        let works = BARRIER_WORKS.replace(self != Self::Fenced);
        match self {
            Self::New | Self::Strangers => {}
            Self::OneSharer | Self::Fenced => drop(lock.read()),
            Self::Sharers => {
                (0..2).for_each(|_| elsewhere(|| drop(lock.read())));
                drop(lock.read());
            }
            Self::Plain => {
                let cpus = CPUS.replace(0);
                read_until_plain(&lock);
                CPUS.set(cpus);
            }
        }
        BARRIER_WORKS.set(works);
        if self != Self::Strangers {
            return lock;
        }
        // On another thread, so that the caller has paid no barrier and taken no metalock.
        elsewhere(|| {
            let lock = copy_in_mid_trial();
            drop(lock.write());
            lock
        })
    }
}

/// A lock as a `fork` would copy it while a writer is in the barrier.
fn copy_in_mid_trial<R: Subject>() -> RwLock<R, u32> {
    let (original, copy) = (State::Plain.lock::<R>(), Rc::new(Cell::new(None)));
    let place = Rc::clone(&copy);
    // SAFETY: nobody holds the lock or is queued, and the original is not used after this write.
    in_next_barrier(move || place.set(Some(unsafe { ptr::read(original) })));
    drop(original.write());
    copy.take().expect("the write paid no barrier")
}

/// Reads `lock` until the reads are plain, and returns how often they asked about the barrier.
#[track_caller]
pub(crate) fn read_until_plain<R: Subject, T>(lock: &RwLock<R, T>) -> usize {
    let start = ENQUIRIES.get();
    // Plain reads take no samples.
    let is_plain = (0..CPUS.get().max(1) * QUIET_SPELL / SAMPLE_SPELL).any(|_| {
        let before = ENQUIRIES.get();
        read_times(lock, SAMPLE_SPELL);
        ENQUIRIES.get() == before
    });
    assert!(is_plain, "reads never turned plain");
    ENQUIRIES.get() - start
}

/// How many metered barriers the caller pays in `body`.
pub(crate) fn barriers_in(body: impl FnOnce()) -> usize {
    let before = BARRIERS.get();
    body();
    BARRIERS.get() - before
}

/// Writes `lock`, which is idle, and returns how many metered barriers that took.
#[track_caller]
pub(crate) fn barriers_to_write<R: Subject, T>(lock: &RwLock<R, T>) -> usize {
    let before = BARRIERS.get();
    assert!(!lock.is_locked(), "an idle lock looks busy");
    assert!(lock.try_write().is_some(), "an idle lock refused a write");
    BARRIERS.get() - before
}

pub(crate) fn read_times<R: Subject, T>(lock: &RwLock<R, T>, times: usize) {
    (0..times).for_each(|_| drop(lock.read()));
}

/// The bytes of a lock at some moment. No other thread may be running in a call on that lock.
pub(crate) struct Snapshot<'a, L> {
    lock: &'a L,
    bytes: Vec<MaybeUninit<u8>>,
}

impl<'a, L> Snapshot<'a, L> {
    pub(crate) fn of(lock: &'a L) -> Self {
        // SAFETY: nobody writes the lock meanwhile, and the copy is only compared.
        let bytes = unsafe { slice::from_raw_parts(ptr::from_ref(lock).cast(), size_of::<L>()) };
        let bytes = bytes.to_vec();
        Self { lock, bytes }
    }

    /// Whether the lock has the same bytes now.
    pub(crate) fn is_current(&self) -> bool {
        unsafe extern "C" {
            // Unlike Rust, C may look at padding.
            fn memcmp(left: *const u8, right: *const u8, bytes: usize) -> std::ffi::c_int;
        }
        let (then, now) = (self.bytes.as_ptr(), ptr::from_ref(self.lock));
        // SAFETY: both are as large as an `L`, and nobody writes the lock meanwhile.
        unsafe { memcmp(then.cast(), now.cast(), size_of::<L>()) == 0 }
    }
}

/// Whether `read` holds `lock` without changing a byte of it, as a read at a leaf does. It is given
/// what to call meanwhile. No other thread may be using the lock.
pub(crate) fn is_read_at_a_leaf<L>(lock: &L, read: impl Fn(&mut dyn FnMut())) -> bool {
    // A thread's first read adds it to the sharers, and the next may be a sample.
    (0..3).any(|_| {
        let (before, mut is_same) = (Snapshot::of(lock), false);
        read(&mut || is_same = before.is_current());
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
