//! Any target with `std`: waiting is sleeping on a `std::sync::Condvar`.
//!
//! A thread-local's destructor retires the thread's record. A thread that holds no lock by then gives
//! the record up, and any new thread may take it. One that does hold a lock keeps the record until it
//! has exited, because a later destructor may drop the guard, and an unlock still uses the record
//! after [`Thread::holds_locks`] has turned false. `std` does not report an exit, but two live threads
//! never have one ID. So a kept record passes to a new thread that the system gives the keeper's ID.
//!
//! Where `std` keeps thread-locals under the C library's keys, it frees each of them separately, in any
//! order. So the destructor has its own pointer to the record, and an ID comes from the system.
//!
//! A thread whose first lock comes after `std` has run its destructors, as in the destructor of a C
//! library's thread-specific key, never retires its record.

#[cfg(feature = "trace")]
use super::collector::{Traced, Who};
use super::per_thread::PORTABLE as RECORD;
use super::registry::{self, Host, Record, Registry};
use crate::port::{Metalock, Parker, Platform, Priority, Thread};
use crate::primitive::{abort_on_unwind, global};
use core::sync::atomic::{
    AtomicU8, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use core::{alloc::Layout, cell::Cell, num::NonZeroUsize, time::Duration};
use std::alloc::{GlobalAlloc, System};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The platform that needs only `std`.
///
/// It never asks the operating system for a thread's priority, and never changes one. Every thread is
/// ordinary, and queues in order of arrival, until the program calls [`Thread::set_base_priority`]. That
/// sets only its place in queues. Deadlocks are reported, and a trace shows waits but no boosts.
#[derive(Debug)]
#[non_exhaustive]
pub struct Portable;

// SAFETY: a record is reused only after its thread has given it up in `Retire::drop` or has
// exited, as the module doc says. The locks used here are those of `std`.
unsafe impl Platform for Portable {
    type Instant = Instant;
    type Parker = CondvarParker;
    type Metalock = BlockingMetalock;

    const SPINS: u32 = 256;
    const NAPS: bool = true;

    #[inline]
    fn current() -> Option<&'static Thread<Self>> {
        record().map(Record::<Self>::thread)
    }

    #[inline]
    fn thread_id() -> Option<NonZeroUsize> {
        Some(own_id())
    }

    #[inline]
    fn cpu() -> usize {
        record().map_or(0, Record::<Self>::index)
    }

    fn yield_now() {
        std::thread::yield_now();
    }

    #[cfg(feature = "trace")]
    #[inline]
    fn trace(event: crate::trace::Event<Self>) {
        // No scheduler hears of a boost here, so a trace must not say that one happened.
        if !matches!(event, crate::trace::Event::Boost { .. }) {
            super::collector::record(event);
        }
    }
}

#[cfg(feature = "trace")]
impl Traced for Portable {
    fn caller() -> Who {
        Local::who(RECORD.get().map(Record::<Self>::local))
    }

    fn identify(thread: &Thread<Self>) -> Who {
        Local::who(thread.parker().0)
    }
}

impl Host for Portable {
    type Local = Local;

    fn records() -> &'static Registry<Self> {
        global!(Registry<Portable> = Registry::<Portable>::new())
    }

    fn parker(local: &'static Local) -> CondvarParker {
        CondvarParker(Some(local))
    }

    fn has_exited(local: &Local) -> bool {
        // Relaxed: partner of the store in `Retire::drop`, through the record's state. The system
        // orders a keeper's later uses of the record before it reuses the keeper's storage.
        let keeper = local.keeper.load(Relaxed);
        keeper == NO_KEEPER || (ID_OUTLASTS_DESTRUCTORS && keeper == own_id().get())
    }

    fn allocate(layout: Layout) -> *mut u8 {
        // SAFETY: a registry is not empty. `System` bypasses the global allocator, which may use us.
        unsafe { System.alloc_zeroed(layout) }
    }
}

std::thread_local! {
    static RETIRE: Retire = const { Retire(Cell::new(None)) };
}

/// What this platform keeps for each thread.
#[derive(Debug, Default)]
pub(super) struct Local {
    bed: Bed,
    /// In a retired record, the ID of the thread that keeps it until it has exited, or `NO_KEEPER`.
    keeper: AtomicUsize,
    /// How many threads have had the record.
    #[cfg(feature = "trace")]
    life: core::sync::atomic::AtomicU32,
}

#[cfg(feature = "trace")]
impl Local {
    /// The thread that has `local`, or else the caller, which has given its record up.
    fn who(local: Option<&Self>) -> Who {
        Who {
            address: local
                .map_or_else(own_id, |local| core::ptr::NonNull::from(local).addr())
                .get(),
            // Relaxed: whatever tells another thread of the record also releases.
            life: local.map_or(0, |local| local.life.load(Relaxed)),
            id: None,
        }
    }
}

const NO_KEEPER: usize = 0;

cfg_select! {
    // ESP-IDF's `pthread_self` aborts in a task that it did not start.
    any(windows, all(unix, not(target_os = "espidf"))) => {
        const ID_OUTLASTS_DESTRUCTORS: bool = true;

        #[inline]
        fn own_id() -> NonZeroUsize {
            super::thread_id::ThreadId::current().get()
        }
    }
    _ => {
        /// Elsewhere `std` may free the thread-local, and so give its address to another thread, while
        /// destructors still run.
        const ID_OUTLASTS_DESTRUCTORS: bool = cfg!(target_family = "wasm");

        use super::per_thread::address as own_id;
    }
}

/// Retires the thread's record as the thread exits.
struct Retire(Cell<Option<&'static Record<Portable>>>);

impl Drop for Retire {
    fn drop(&mut self) {
        let Some(record) = self.0.get() else { return };
        let keeper = if record.thread().holds_locks() {
            own_id().get()
        } else {
            RECORD.set(None);
            NO_KEEPER
        };
        // Relaxed: partner of the load in `has_exited`, through the release in `retire`.
        record.local().keeper.store(keeper, Relaxed);
        record.retire();
    }
}

/// The caller's record, unless it has given it up.
#[inline(always)]
fn record() -> Option<&'static Record<Portable>> {
    (RECORD.get_inline().or_else(|| RECORD.get())).or_else(register)
}

#[cold]
#[inline(never)]
fn register() -> Option<&'static Record<Portable>> {
    let claim = |retire: &Retire| {
        if let Some(record) = retire.0.get() {
            // The thread is exiting, and `std` has freed the other pointer first.
            RECORD.set(Some(record));
            return record;
        }
        // The hooks that come here must not unwind.
        let record = abort_on_unwind(registry::claim::<Portable>);
        // Relaxed: partner of the load in `Local::who`.
        #[cfg(feature = "trace")]
        record.local().life.fetch_add(1, Relaxed);
        retire.0.set(Some(record));
        RECORD.set(Some(record));
        record.thread().set_base_priority(Priority::ORDINARY);
        record
    };
    RETIRE.try_with(claim).ok()
}

/// A place to sleep.
#[derive(Debug, Default)]
struct Bed {
    woken: Mutex<bool>,
    condvar: Condvar,
}

impl Bed {
    fn lock(&self) -> MutexGuard<'_, bool> {
        self.woken.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A [`Parker`] on a `std::sync::Condvar`.
///
/// A thread that waits in one of its last thread-local destructors has given its condition variable
/// up, and polls instead.
#[derive(Clone, Copy, Debug)]
pub struct CondvarParker(Option<&'static Local>);

impl Parker for CondvarParker {
    type Instant = Instant;

    fn current() -> Self {
        Self(record().map(Record::<Portable>::local))
    }

    fn park(self, deadline: Option<Instant>) {
        /// Some systems overflow on long timeouts, and returning early is allowed.
        const LONGEST: Duration = Duration::from_secs(24 * 60 * 60);
        const POLL: Duration = Duration::from_micros(100);
        let left = deadline.map(|end| end.saturating_duration_since(Instant::now()));
        let Some(Local { bed, .. }) = self.0 else {
            return std::thread::sleep(left.map_or(POLL, |left| left.min(POLL)));
        };
        let mut woken = bed.lock();
        if !*woken {
            woken = match left {
                // A timed wait may read the clock, which some targets lack.
                None => (bed.condvar.wait(woken)).unwrap_or_else(PoisonError::into_inner),
                Some(left) => {
                    let slept = bed.condvar.wait_timeout(woken, left.min(LONGEST));
                    slept.unwrap_or_else(PoisonError::into_inner).0
                }
            };
        }
        *woken = false;
    }

    fn unpark(self) {
        if let Some(Local { bed, .. }) = self.0 {
            *bed.lock() = true;
            bed.condvar.notify_one();
        }
    }
}

/// A one-byte [`Metalock`] whose waiters sleep on one of a few shared condition variables.
#[derive(Debug)]
pub struct BlockingMetalock(AtomicU8);

const FREE: u8 = 0;
const HELD: u8 = 1;
const AWAITED: u8 = 2;

impl BlockingMetalock {
    fn bed(&self) -> &'static Bed {
        static BEDS: [Bed; 13] = [const {
            Bed {
                woken: Mutex::new(false),
                condvar: Condvar::new(),
            }
        }; 13];
        &BEDS[core::ptr::from_ref(self).addr() % BEDS.len()]
    }
}

// SAFETY: only a change from `FREE` locks it. Those acquire, and their partner is the releasing swap
// in `unlock`, which is its last use of `self`.
unsafe impl Metalock for BlockingMetalock {
    const INIT: Self = Self(AtomicU8::new(FREE));

    type Guard = ();

    unsafe fn lock(&self) {
        for _ in 0..Portable::SPINS {
            if self.0.load(Relaxed) == FREE
                && (self.0.compare_exchange(FREE, HELD, Acquire, Relaxed)).is_ok()
            {
                return;
            }
            core::hint::spin_loop();
        }
        /// A holder in another copy of the crate wakes the beds of that copy, so look now and then.
        const POLL: Duration = Duration::from_millis(1);
        let bed = self.bed();
        let mut asleep = bed.lock();
        while self.0.swap(AWAITED, Acquire) != FREE {
            let slept = bed.condvar.wait_timeout(asleep, POLL);
            asleep = slept.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    unsafe fn unlock(&self, (): ()) {
        let bed = self.bed();
        if self.0.swap(FREE, Release) == AWAITED {
            drop(bed.lock());
            bed.condvar.notify_all();
        }
    }

    fn chain() -> &'static Self {
        static CHAIN: BlockingMetalock = BlockingMetalock::INIT;
        &CHAIN
    }
}
