//! Linux: futexes, and the real-time scheduler. It needs the C library but not `std`.
//!
//! A thread's base priority is its `SCHED_FIFO` or `SCHED_RR` level, and ordinary under the other
//! policies. An owner that a real-time thread waits for runs at the waiter's level, and then gets its
//! own policy and nice value back. Ordinary threads never change each other's scheduling.
//!
//! - **Changes from outside**, as by `pthread_setschedparam` or `chrt`, are noticed when the thread
//!   next has to wait, when its boost next changes, and by [`ThreadHandle::base_priority`]. Until
//!   then a queued thread keeps its place, and a boosted one runs as it was set. Setting a boosted
//!   thread to exactly its boost cannot be seen, and is undone with the boost; so is a change in the
//!   instant when a boost is applied. [`ThreadHandle::set_base_priority`] has none of these faults.
//! - **`SCHED_DEADLINE`** counts as level 100. Such a thread goes first and boosts owners to level 99,
//!   without lending its bandwidth. Its own scheduling is never changed.
//! - **Without permission** to boost, locks still queue by priority. See [`can_boost`] and
//!   [`refused_boosts`]. Permission is `CAP_SYS_NICE`, or an `RLIMIT_RTPRIO` as high as the waiter.
//!   With only the latter, Linux also wants `RLIMIT_NICE` to cover a `SCHED_IDLE` owner's nice value.
//! - **A thread spawned by a boosted one** inherits the boost as its own policy, as it would any
//!   policy. The exception is an ordinary parent in a process with `CAP_SYS_NICE`: its boost carries
//!   `SCHED_RESET_ON_FORK`, so the new thread starts under `SCHED_OTHER` at nice 0.
//! - **After `fork`**, the child has no boost, and may use any lock that no other thread held or
//!   waited for. To it, the other threads have exited, but their records are not reused.
//! - **A shared library** that contains this crate must stay loaded, because each thread that has used
//!   a lock calls into it as it exits. Link it with `-z nodelete` if it may be given to `dlclose`.
//! - **Timer slack** set by `prctl` is lost in a boost, on kernels that clear it for real-time threads.

mod barrier;
mod clock;
mod cpus;
mod futex;
mod metalock;
mod node;
mod parker;
mod priority;
mod record;
mod sched;

pub use clock::Instant;
pub use metalock::PiMetalock;
pub use parker::FutexParker;
pub use priority::{PriorityError, ThreadHandle, can_boost, refused_boosts};

use crate::port::{Platform, Priority, Thread};

/// The Linux platform.
///
/// A thread's first use of a lock registers it, which can make a few system calls. After that,
/// uncontended locking makes none, except that the first write after a long spell of reads calls
/// `membarrier`. The process also calls that before `main`, so a seccomp filter must allow it or fail
/// it with an error.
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

    const BARRIER: Option<fn()> = Some(barrier::run);

    #[inline]
    fn barrier_works() -> bool {
        barrier::works()
    }

    #[inline]
    fn thread_index() -> Option<usize> {
        Some(record::current().index())
    }

    #[inline]
    fn current() -> Option<&'static Thread<Self>> {
        Some(record::current().thread())
    }

    /// Without `std`, a thread that locks in a late key destructor gets a second record. This stays.
    #[cfg(not(feature = "std"))]
    #[inline]
    fn thread_id() -> Option<core::num::NonZeroUsize> {
        // SAFETY: it takes no arguments and cannot fail.
        core::num::NonZeroUsize::new(unsafe { libc::pthread_self() } as usize)
    }

    fn apply_priority(thread: FutexParker, effective: Priority) {
        thread.0.run_at(effective);
    }

    fn base_priority(thread: FutexParker) -> Option<Priority> {
        thread.0.poll()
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

    fn yield_now() {
        // SAFETY: it takes no arguments.
        unsafe { libc::sched_yield() };
    }
}

/// The error of the system call that has just failed.
fn errno() -> libc::c_int {
    // SAFETY: the C library gives each thread a valid location.
    unsafe { *libc::__errno_location() }
}
