//! Per-thread records that are reused but never freed, without the global allocator.
//!
//! The first chunk is static, and more come zeroed from the platform. A new thread takes the lowest
//! record that is free, which keeps indexes small and so spreads live threads evenly over leaves.

use crate::port::{Platform, Priority, Thread};
use core::sync::atomic::{
    AtomicPtr, AtomicU8,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
};
use core::{alloc::Layout, cell::UnsafeCell, mem::MaybeUninit, ptr};
use crossbeam_utils::CachePadded;

const CHUNK: usize = 64;

/// Never used, and not initialised.
const FRESH: u8 = 0;
const LIVE: u8 = 1;
/// Its thread has begun to exit.
const RETIRED: u8 = 2;
/// Its first thread is initialising it.
const STARTING: u8 = 3;

/// A platform that keeps its records in a [`Registry`].
pub(super) trait Host: Platform {
    /// What the platform keeps for each thread.
    type Local: Default + Sync;

    fn parker(local: &'static Self::Local) -> Self::Parker;

    /// Whether the thread that retired `local` will never use it again. The thread that wants the
    /// record asks, and is told `false` where the platform cannot tell.
    fn has_exited(local: &Self::Local) -> bool;

    /// Zeroed memory that is never freed, or null.
    fn allocate(layout: Layout) -> *mut u8;
}

/// One thread's record. All zeroes is a fresh one.
pub(super) struct Record<H: Host> {
    state: AtomicU8,
    index: UnsafeCell<usize>,
    local: UnsafeCell<MaybeUninit<H::Local>>,
    thread: UnsafeCell<MaybeUninit<Thread<H>>>,
}

// SAFETY: the cells are written once, by the thread that takes the record out of `FRESH`, before
// anyone else can reach them.
unsafe impl<H: Host> Sync for Record<H> {}

impl<H: Host> Record<H> {
    #[inline(always)]
    pub(super) fn index(&self) -> usize {
        // SAFETY: `claim` hands out only initialised records, which are not written again.
        unsafe { *self.index.get() }
    }

    #[inline(always)]
    pub(super) fn local(&self) -> &H::Local {
        // SAFETY: as for `index`.
        unsafe { (*self.local.get()).assume_init_ref() }
    }

    #[inline(always)]
    pub(super) fn thread(&self) -> &Thread<H> {
        // SAFETY: as for `index`.
        unsafe { (*self.thread.get()).assume_init_ref() }
    }

    /// Offers the record for reuse once [`Host::has_exited`] agrees. Its thread calls this once, and
    /// so does each claimant that finds it has come too soon.
    pub(super) fn retire(&self) {
        // Release: partner of the exchange in `try_claim`.
        self.state.store(RETIRED, Release);
    }

    fn try_claim(&'static self, index: usize) -> bool {
        // Relaxed: a guess for the exchange. Acquire: partner of `retire`.
        let state = self.state.load(Relaxed);
        let next = match state {
            FRESH => STARTING,
            RETIRED => LIVE,
            _ => return false,
        };
        if (self.state.compare_exchange(state, next, Acquire, Relaxed)).is_err() {
            return false;
        }
        if state == FRESH {
            // SAFETY: we alone took it out of `FRESH`.
            unsafe {
                *self.index.get() = index;
                (*self.local.get()).write(H::Local::default());
                // Not the unique reference that `write` returns, which any other use would end.
                let parker = H::parker(self.local());
                (*self.thread.get()).write(Thread::new(parker, Priority::ORDINARY));
            }
            // Release: the child of a `fork` that sees this also has the stores above.
            self.state.store(LIVE, Release);
        } else if !H::has_exited(self.local()) {
            self.retire();
            return false;
        }
        // A record that a forgotten guard names stays live for ever, so that no later thread is
        // boosted or blamed in its place.
        !self.thread().holds_locks()
    }
}

/// A growing list of records.
pub(super) struct Registry<H: Host> {
    records: [CachePadded<Record<H>>; CHUNK],
    next: AtomicPtr<Self>,
}

impl<H: Host> Registry<H> {
    pub(super) const fn new() -> Self {
        // SAFETY: zeroes make fresh records and a null pointer.
        unsafe { MaybeUninit::zeroed().assume_init() }
    }

    /// A record for the calling thread.
    #[cold]
    pub(super) fn claim(&'static self) -> &'static Record<H> {
        let (mut chunk, mut first) = (self, 0);
        loop {
            for (record, index) in chunk.records.iter().zip(first..) {
                if record.try_claim(index) {
                    return record;
                }
            }
            (chunk, first) = (chunk.next_chunk(), first + CHUNK);
        }
    }

    /// Keeps every record that has been used from reuse, and gives each. In the child of a `fork`, its
    /// thread may have been stopped anywhere.
    #[allow(dead_code, reason = "only platforms with `fork` call it")]
    pub(super) fn abandon_all(&self) -> impl Iterator<Item = &Record<H>> {
        // Relaxed: there is only one thread.
        // SAFETY: chunks are valid from the start and never freed.
        let next = |chunk: &&Self| unsafe { chunk.next.load(Relaxed).as_ref() };
        let records = core::iter::successors(Some(self), next).flat_map(|chunk| &chunk.records);
        let used = records.filter(|record| matches!(record.state.load(Relaxed), LIVE | RETIRED));
        used.map(|record| &**record)
            .inspect(|record| record.state.store(LIVE, Relaxed))
    }

    fn next_chunk(&self) -> &'static Self {
        // Acquire: partner of the exchange below.
        let mut next = self.next.load(Acquire);
        if next.is_null() {
            let new = H::allocate(Layout::new::<Self>()).cast::<Self>();
            assert!(!new.is_null(), "goll: no memory for a thread record");
            // Whoever loses the race hangs its chunk further down, so that none is wasted.
            let mut link = &self.next;
            while let Err(other) = link.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire) {
                // SAFETY: chunks are valid from the start and never freed.
                link = unsafe { &(*other).next };
            }
            next = self.next.load(Acquire);
        }
        // SAFETY: as above.
        unsafe { &*next }
    }
}
