//! Records for tasks that come and go, which are reused but never freed.
//!
//! | State | The record | Next |
//! |---|---|---|
//! | `FRESH` | is all zeroes | `STARTING` |
//! | `STARTING` | is being initialised by its first claimant | `LIVE` |
//! | `LIVE` | belongs to a task, or to a claimant that is examining it | `RETIRED` |
//! | `RETIRED` | is on offer | `LIVE` |
//!
//! # Invariants
//!
//! 1. A record's cells are written once, in `STARTING`, and no reference to it is given out before.
//! 2. `next` is zero or the exposed address of a `'static` pool, and the list has no cycle.

use super::{Platform, Priority, Thread};
use crate::primitive::{
    AtomicU8, AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
    array, const_fn,
};
use core::{cell::UnsafeCell, fmt, iter, mem::MaybeUninit, ptr};

const FRESH: u8 = 0;
const STARTING: u8 = 1;
const LIVE: u8 = 2;
const RETIRED: u8 = 3;

/// A task's place in a [`Pool`]: its [`Thread`], and the port's own data `L`.
pub struct Record<P: Platform, L = ()> {
    /// Keeps tasks off each other's cache lines, except on a microcontroller.
    #[cfg(any(target_has_atomic = "64", feature = "futex"))]
    _alignment: [crossbeam_utils::CachePadded<()>; 0],
    parts: Parts<P, L>,
}

// The thread comes first, so that the fast paths reach its fields with short instructions.
#[repr(C)]
struct Parts<P: Platform, L> {
    thread: UnsafeCell<MaybeUninit<Thread<P>>>,
    own: Own<L>,
}

struct Own<L> {
    state: AtomicU8,
    index: UnsafeCell<usize>,
    local: UnsafeCell<MaybeUninit<L>>,
}

// SAFETY: invariant 1. The `L` is only ever shared, and is neither moved out nor dropped.
unsafe impl<P: Platform, L: Sync> Sync for Record<P, L> {}

impl<P: Platform, L> Record<P, L> {
    const_fn! {
        fn fresh() -> Self {
            Self {
                #[cfg(any(target_has_atomic = "64", feature = "futex"))]
                _alignment: [],
                parts: Parts {
                    thread: UnsafeCell::new(MaybeUninit::zeroed()),
                    own: Own {
                        state: AtomicU8::new(FRESH),
                        index: UnsafeCell::new(0),
                        local: UnsafeCell::new(MaybeUninit::zeroed()),
                    },
                },
            }
        }
    }

    /// What [`Platform::current`] returns in the task.
    #[inline(always)]
    #[must_use]
    pub fn thread(&self) -> &Thread<P> {
        // SAFETY: invariant 1.
        unsafe { (*self.parts.thread.get()).assume_init_ref() }
    }

    /// The port's data. It starts as `L::default()`, and each later task finds it as the last left it.
    #[inline(always)]
    #[must_use]
    pub fn local(&self) -> &L {
        // SAFETY: invariant 1.
        unsafe { (*self.parts.own.local.get()).assume_init_ref() }
    }

    /// The record's position in its pool, from zero.
    #[inline(always)]
    #[must_use]
    pub fn index(&self) -> usize {
        // SAFETY: invariant 1.
        unsafe { *self.parts.own.index.get() }
    }

    /// Gives the record back to its pool. It never waits, so a handler or the scheduler may call it.
    ///
    /// A late [`unpark`](super::Parker::unpark) may still reach its [`local`](Self::local) data, and
    /// so may [`Platform::apply_priority`] if the task has left a lock held.
    ///
    /// # Safety
    ///
    /// Call it once for each [`claim`](Pool::claim). The task is in no call on a lock and will drop
    /// no more guards, [`Platform::current`] will not give it this record again, and its last use
    /// of the record happens before this call.
    #[inline]
    pub unsafe fn release(&self) {
        self.retire();
    }

    /// Puts the record on offer. Its task may go on using it until [`Pool::take`] is told that the
    /// task has exited.
    #[inline]
    pub(crate) fn retire(&self) {
        // Release: partner of the load and the exchange in `try_take`, and of `Pool::in_state`.
        self.parts.own.state.store(RETIRED, Release);
    }

    fn try_take(
        &'static self,
        index: usize,
        parker: impl Fn(&'static L) -> P::Parker,
        has_exited: impl Fn(&L) -> bool,
    ) -> bool
    where
        L: Default,
    {
        // Acquire, twice: partner of `retire`.
        let state = self.parts.own.state.load(Acquire);
        let next = match state {
            FRESH => STARTING,
            // Nobody is to be boosted or blamed in place of a task that has left a lock held.
            RETIRED if !self.thread().holds_locks() => LIVE,
            _ => return false,
        };
        if (self
            .parts
            .own
            .state
            .compare_exchange(state, next, Acquire, Relaxed))
        .is_err()
        {
            return false;
        }
        if state == FRESH {
            // SAFETY: we alone took it out of `FRESH`.
            unsafe {
                *self.parts.own.index.get() = index;
                (*self.parts.own.local.get()).write(L::default());
                // Not the unique reference that `write` returns, which any other use would end.
                let parker = parker(self.local());
                (*self.parts.thread.get()).write(Thread::new(parker, Priority::ORDINARY));
            }
            // Release: partner of `Pool::in_state`.
            self.parts.own.state.store(LIVE, Release);
        } else if !has_exited(self.local()) || self.thread().holds_locks() {
            // A task has used it since the first look, or still may.
            self.retire();
            return false;
        }
        true
    }
}

impl<P: Platform, L> fmt::Debug for Record<P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Record")
            .field("index", &self.index())
            .field("thread", self.thread())
            .finish_non_exhaustive()
    }
}

/// `N` [records](Record) for the tasks of platform `P`, each with the port's own data `L`.
///
/// Claim a record when a task starts or first asks for one, keep it where [`Platform::current`] finds
/// it, and [release](Record::release) it when the task has gone. A new pool is all zeroes, so a
/// `static` one takes no flash.
pub struct Pool<P: Platform, const N: usize, L = ()> {
    records: [Record<P, L>; N],
    next: AtomicUsize,
    /// Nonzero once it has been on either side of `grow`.
    linked: AtomicU8,
}

impl<P: Platform, const N: usize, L> Pool<P, N, L> {
    const_fn! {
        /// A pool whose records are all free.
        #[must_use]
        pub fn new() -> Self {
            Self {
                records: array![Record::fresh(); N],
                next: AtomicUsize::new(0),
                linked: AtomicU8::new(0),
            }
        }
    }
}

impl<P: Platform, const N: usize, L: Default + Sync> Pool<P, N, L> {
    /// The free record with the lowest index, for a task that runs at `base`, or `None` if there is
    /// none. A released record is not free while it [holds locks](Thread::holds_locks).
    ///
    /// The record is [renewed](Thread::renew). This takes its metalock, but calls no hook of the
    /// platform. So the port can fill in the [`local`](Record::local) data afterwards, and
    /// [`Platform::current`] may call it.
    #[must_use = "the record stays claimed until it is released"]
    pub fn claim(&'static self, base: Priority) -> Option<&'static Record<P, L>>
    where
        P::Parker: From<&'static L>,
    {
        let record = self.take(P::Parker::from, |_| true)?;
        record.thread().start_at(base);
        Some(record)
    }

    /// Takes the first record that is fresh, or that is retired, holds no locks and `has_exited`.
    /// The caller sets its priority.
    pub(crate) fn take(
        &'static self,
        parker: impl Fn(&'static L) -> P::Parker + Copy,
        has_exited: impl Fn(&L) -> bool + Copy,
    ) -> Option<&'static Record<P, L>> {
        let mut records = self.records().enumerate();
        let (_, record) =
            records.find(|(index, record)| record.try_take(*index, parker, has_exited))?;
        record.thread().renew();
        Some(record)
    }

    /// The records that are claimed, in order. Tasks may come and go meanwhile.
    pub fn iter(&self) -> impl Iterator<Item = &Record<P, L>> {
        self.in_state(|state| state == LIVE)
    }

    /// Adds the records of `more` to the end of this pool, for a kernel with no limit on tasks.
    /// Claim only from this pool afterwards.
    ///
    /// # Panics
    ///
    /// If `more` is this pool, or has been claimed from, grown or added to a pool.
    pub fn grow(&'static self, more: &'static Self) {
        // AcqRel: partners of each other, so that two pools cannot each be added to the other.
        self.linked.swap(1, AcqRel);
        let is_new = more.ever_used().next().is_none() && more.linked.swap(1, AcqRel) == 0;
        assert!(is_new, "goll: a pool can grow only by a new pool");
        let address = ptr::from_ref(more).expose_provenance();
        // Whoever loses a race hangs its pool further down, so that none is wasted.
        for pool in self.pools() {
            // Release: partner of the load in `pools`, which sees at least what a failure saw.
            if (pool.next.compare_exchange(0, address, Release, Relaxed)).is_ok() {
                return;
            }
        }
    }

    /// Keeps every record that has been used from reuse, and gives each. In the child of a `fork`, its
    /// thread may have been stopped anywhere.
    #[allow(dead_code, reason = "only platforms with `fork` call it")]
    pub(crate) fn abandon_all(&self) -> impl Iterator<Item = &Record<P, L>> {
        // Relaxed: there is only one thread.
        (self.ever_used()).inspect(|record| record.parts.own.state.store(LIVE, Relaxed))
    }

    /// The records that are claimed or retired. A thread may go on using one that it has retired.
    pub(crate) fn ever_used(&self) -> impl Iterator<Item = &Record<P, L>> {
        self.in_state(|_| true)
    }

    /// The initialised records whose state is `wanted`.
    fn in_state(&self, wanted: impl Fn(u8) -> bool) -> impl Iterator<Item = &Record<P, L>> {
        self.records().filter(move |record| {
            // Acquire: partner of the stores in `try_take` and `retire`.
            let state = record.parts.own.state.load(Acquire);
            matches!(state, LIVE | RETIRED) && wanted(state)
        })
    }

    fn records(&self) -> impl Iterator<Item = &Record<P, L>> {
        self.pools().flat_map(|pool| &pool.records)
    }

    /// This pool and those added to it. Each link is read only when the caller asks for the next.
    fn pools(&self) -> impl Iterator<Item = &Self> {
        let mut last = self;
        iter::once(self).chain(iter::from_fn(move || {
            // Acquire: partner of the exchange in `grow`.
            let next = ptr::with_exposed_provenance::<Self>(last.next.load(Acquire));
            // SAFETY: invariant 2.
            last = unsafe { next.as_ref() }?;
            Some(last)
        }))
    }
}

impl<P: Platform, const N: usize, L> Default for Pool<P, N, L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const N: usize, L> fmt::Debug for Pool<P, N, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}
