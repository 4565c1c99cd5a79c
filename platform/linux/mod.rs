//! Linux: futexes, and the real-time scheduler. It needs the C library but not `std`.
//!
//! A thread's base priority is its `SCHED_FIFO` or `SCHED_RR` level, and ordinary under the other
//! policies. `SCHED_DEADLINE` counts as level 100.
//!
//! A real-time waiter sleeps on a priority-inheriting futex that names a holder, and the kernel lends
//! that holder the waiter's priority or deadline. It needs no privilege and changes no thread's policy,
//! so nothing that reads or inherits a policy ever sees a boost. Readers are boosted one at a time.
//!
//! Android has this platform too. It is untested there.
//!
//! `docs/linux.md`, in the crate's source, covers sandboxes, the barrier, `fork` and shared libraries,
//! and lists every system call.

mod barrier;
mod base;
mod clock;
mod cpus;
mod futex;
mod lend;
mod metalock;
mod name;
mod node;
mod parker;
mod priority;
mod process;
mod record;
mod sched;
mod slack;
mod sys;
#[cfg(all(feature = "std", feature = "trace"))]
pub(super) mod trace;

pub use barrier::forbid_barriers;
pub use clock::Instant;
pub use lend::can_inherit;
pub use metalock::PiMetalock;
pub use parker::FutexParker;
pub use priority::{PriorityError, ThreadHandle, can_boost, refused_boosts};

use crate::port::{Platform, Priority, Thread};

/// The Linux platform.
///
/// A thread's first use of a lock registers it, which can make a few system calls. After that,
/// uncontended locking makes none, except that the first write after a long spell of reads calls
/// `membarrier`, unless the program has called [`forbid_barriers`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Linux;

// SAFETY: a record is reused only once the kernel has forgotten its thread, and nothing here takes a
// lock of this crate.
unsafe impl Platform for Linux {
    type Instant = Instant;
    type Parker = FutexParker;
    type Metalock = PiMetalock;

    const SPINS: u32 = 256;
    const NAPS: bool = true;

    const BARRIER: Option<fn()> = Some(barrier::run);

    #[inline]
    fn barrier_works() -> bool {
        barrier::is_in_use()
    }

    #[inline]
    fn thread_index() -> Option<usize> {
        Some(record::current().index())
    }

    #[inline]
    fn current() -> Option<&'static Thread<Self>> {
        Some(record::current().thread())
    }

    /// Where only the key leads to the record, a thread that locks in a late key destructor gets a second
    /// record. This stays.
    #[cfg(any(not(feature = "std"), target_os = "android"))]
    #[inline]
    fn thread_id() -> Option<core::num::NonZeroUsize> {
        // SAFETY: it takes no arguments and cannot fail.
        core::num::NonZeroUsize::new(unsafe { libc::pthread_self() } as usize)
    }

    /// Only a change of base reaches the kernel this way.
    fn apply_priority(thread: FutexParker, _: Priority) {
        thread.0.follow_base();
    }

    const WAKE_WAITERS: Option<fn()> = Some(record::wake_waiters);

    const LENDS: bool = true;

    fn offer_priority(me: FutexParker, holder: FutexParker) {
        lend::offer(me.0, holder.0);
    }

    fn park_lending(me: FutexParker, deadline: Option<Instant>) {
        lend::sleep(me.0, deadline);
    }

    #[inline]
    fn repay_lenders(me: FutexParker) {
        lend::repay(me.0);
    }

    fn base_priority(thread: FutexParker) -> Option<Priority> {
        thread.0.poll()
    }

    fn describe_thread(
        thread: &Thread<Self>,
        f: &mut core::fmt::Formatter<'_>,
    ) -> core::fmt::Result {
        name::describe(thread.parker().0, f)
    }

    /// The thread's index, which unlike its CPU needs no system call and does not change.
    #[inline]
    fn cpu() -> usize {
        record::current().index()
    }

    /// Those that the process started with.
    #[inline]
    fn cpus() -> usize {
        cpus::at_start()
    }

    #[inline]
    fn node() -> usize {
        record::current().local().node.get()
    }

    #[cfg(all(feature = "std", feature = "trace"))]
    #[inline]
    fn trace(event: crate::trace::Event<Self>) {
        super::collector::record(event);
    }

    fn yield_now() {
        // SAFETY: it takes no arguments.
        if sys::keeping_errno(|| unsafe { libc::sched_yield() }).0 != 0 {
            // A sandbox refuses it. A real-time thread that spun would keep its equals off this CPU.
            futex::nap(futex::POLL_PERIOD);
        }
    }
}
