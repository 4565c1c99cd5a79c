//! Any target with `std`: waiting is sleeping on a `std::sync::Condvar`.
//!
//! A thread-local's destructor retires the thread's record. A thread that holds no lock by then gives
//! the record up, and any new thread may take it. One that does hold a lock keeps the record until it
//! has exited, because a later destructor may drop the guard, and an unlock still uses the record
//! after [`Thread::holds_locks`] has turned false. `std` does not report an exit, but two live threads
//! never have a thread-local at one address. So a kept record passes to a new thread that is given
//! the keeper's thread-local storage.
//!
//! A thread whose first lock comes after `std` has run its destructors, as in the destructor of a C
//! library's thread-specific key, never retires its record.

#[cfg(feature = "trace")]
use super::collector::{Traced, Who};
use super::registry::{self, Host, Record, Registry};
use crate::port::{Metalock, Parker, Platform, Priority, Thread};
use crate::primitive::{abort_on_unwind, global};
use core::sync::atomic::{
    AtomicU8, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use core::{alloc::Layout, cell::Cell, num::NonZeroUsize, ptr::NonNull, time::Duration};
use std::alloc::{GlobalAlloc, System};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The platform that needs only `std`.
///
/// Threads queue by the priority given to [`Thread::set_base_priority`], and deadlocks are reported.
/// The operating system's scheduler is never told of a boost.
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
        super::collector::record(event);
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
        keeper == NO_KEEPER || keeper == own_id().get()
    }

    fn allocate(layout: Layout) -> *mut u8 {
        // SAFETY: a registry is not empty. `System` bypasses the global allocator, which may use us.
        unsafe { System.alloc_zeroed(layout) }
    }
}

std::thread_local! {
    static RECORD: Cell<Option<&'static Record<Portable>>> = const { Cell::new(None) };
    static RETIRE: Retire = const { Retire };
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
                .map_or_else(own_id, |local| NonNull::from(local).addr())
                .get(),
            // Relaxed: whatever tells another thread of the record also releases.
            life: local.map_or(0, |local| local.life.load(Relaxed)),
            id: None,
        }
    }
}

const NO_KEEPER: usize = 0;

/// The address of a thread-local, which outlasts the thread's hold on its record.
#[inline]
fn own_id() -> NonZeroUsize {
    RECORD.with(|cell| NonNull::from(cell).addr())
}

/// Retires the thread's record as the thread exits.
struct Retire;

impl Drop for Retire {
    fn drop(&mut self) {
        let Some(record) = RECORD.get() else { return };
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
#[inline]
fn record() -> Option<&'static Record<Portable>> {
    #[cold]
    fn register() -> Option<&'static Record<Portable>> {
        RETIRE.try_with(|_| ()).ok()?;
        // The hooks that come here must not unwind.
        let record = abort_on_unwind(registry::claim::<Portable>);
        // Relaxed: partner of the load in `Local::who`.
        #[cfg(feature = "trace")]
        record.local().life.fetch_add(1, Relaxed);
        RECORD.set(Some(record));
        record.thread().set_base_priority(Priority::ORDINARY);
        Some(record)
    }
    RECORD.get().or_else(register)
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
        let left = deadline.map_or(LONGEST, |end| end.saturating_duration_since(Instant::now()));
        let Some(Local { bed, .. }) = self.0 else {
            return std::thread::sleep(left.min(POLL));
        };
        let slept =
            (bed.condvar).wait_timeout_while(bed.lock(), left.min(LONGEST), |woken| !*woken);
        *slept.unwrap_or_else(PoisonError::into_inner).0 = false;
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
