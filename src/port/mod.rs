//! What the locks need from a kernel: a [`Parker`] and a [`Platform`].
//!
//! [`crate::platform`] holds the ready-made ports. Most kernels need not write a [`Metalock`]: put a
//! [`SpinMetalock`](crate::platform::SpinMetalock) in a [`Masked`](crate::mask::Masked).
//! `docs/porting.md`, in the crate's source, has a whole port, and feature `conformance` checks one.
//!
//! A later version may add hooks and constants to these traits. Each will have a default that keeps
//! an existing port working.

mod clock;
mod pool;
mod priority;
mod reader;
mod registry;
mod sharers;
mod signals;
mod slot;
mod thread;

pub use crate::turnstile::InCall;
pub use clock::{Clock, NoClock};
pub use pool::{Pool, Record};
pub use priority::Priority;
pub use thread::Thread;

pub(crate) use clock::{deadline_after, require_clock};
pub(crate) use reader::Reader;
pub(crate) use sharers::{Member, Sharers};
pub(crate) use signals::{Call, Life};
pub(crate) use slot::{Name, SLOTS, Slot, Tag};
cfg_select! {
    goll_sim => { pub use registry::Registry; }
    _ => { pub(crate) use registry::Registry; }
}
pub(crate) use thread::{Lender, Loan, Recent};

use crate::trace::Event;
use core::{fmt, num::NonZeroUsize, ptr::NonNull};

/// A handle that puts one thread to sleep and wakes it.
///
/// The locks copy the handle and may call [`unpark`](Self::unpark) at any later time, even after
/// the thread has stopped waiting or has exited. So a handle never points into a stack: use an
/// index or a `&'static` record, which may be reused for another thread.
///
/// No method may use a lock of the same platform. So one may allocate only if the allocator uses none,
/// and `unpark` only if handlers may allocate. If one panics while a thread is queued, the process aborts.
pub trait Parker: Copy + Send + Sync + 'static {
    /// The type of deadlines.
    type Instant: Clock;

    /// The calling thread's handle. It is asked for only when the thread is about to wait.
    fn current() -> Self;

    /// Sleeps until [`unpark`](Self::unpark) or `deadline`, which may be past or far off.
    ///
    /// An `unpark` since the previous `park` makes this one return at once. It may also return for
    /// no reason. Only the handle's own thread calls it, with no metalock held.
    fn park(self, deadline: Option<Self::Instant>);

    /// Wakes the thread, or makes its next [`park`](Self::park) return at once.
    ///
    /// Each call must make the thread runnable by itself, without relying on an earlier call that
    /// may have been preempted halfway. It runs after the lock's metalock is dropped, but perhaps
    /// in an interrupt handler or under the [chain lock](Metalock::chain). So it must not sleep,
    /// and where interrupts are masked it must request a reschedule rather than switch at once.
    fn unpark(self);
}

/// The short lock that guards a wait queue or a thread's priority.
///
/// A waiter must not spin forever on a holder that it preempted. Either mask interrupts or
/// preemption while it is held, or block with priority inheritance. Metalocks nest up to four deep,
/// are never relocked, and are released in reverse order by the thread that took them.
///
/// # Safety
///
/// `lock`, `LOCK_OR_GIVE_UP` and `unlock` must give mutual exclusion with acquire and release ordering. Once another
/// thread can lock it, `unlock` must not touch `self` again. `chain` must always return the same
/// lock, and `is_orphaned` must be true only as its doc says.
pub unsafe trait Metalock: Send + Sync + 'static {
    /// An unlocked metalock.
    const INIT: Self;

    /// What `unlock` needs, such as the saved interrupt state.
    type Guard;

    /// Waits for the metalock and takes it.
    ///
    /// # Safety
    ///
    /// The caller does not hold it already, and unlocks it before anything that it took earlier,
    /// such as another metalock or a critical section.
    unsafe fn lock(&self) -> Self::Guard;

    /// A form of [`lock`](Self::lock) for a handler, if the metalock does not hold handlers off. It gives
    /// `None` rather than wait for the code that the caller has interrupted, and may do so whenever the
    /// metalock is held. The caller may hold it already, in that code.
    ///
    /// It is used only together with [`Platform::WAKE_WAITERS`].
    #[allow(
        clippy::type_complexity,
        reason = "an alias would be one more public name"
    )]
    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<Self::Guard>> = None;

    /// Releases the metalock.
    ///
    /// # Safety
    ///
    /// `guard` must come from the caller's latest [`lock`](Self::lock) of this metalock.
    unsafe fn unlock(&self, guard: Self::Guard);

    /// One `static` metalock, taken only to follow a chain of threads that wait for each other.
    fn chain() -> &'static Self;

    /// Whether every thread that has used the metalock before is gone, apart from the caller, as in the
    /// child of a `fork`. Its queue is then emptied. The holder asks, and is told so at most once.
    #[inline]
    fn is_orphaned(&self) -> bool {
        false
    }
}

/// Runs `body` under `metalock`. Callers abort on unwinding, so there is no drop guard.
#[inline(always)]
pub(crate) fn locked<M: Metalock, T>(metalock: &M, body: impl FnOnce() -> T) -> T {
    // SAFETY: callers keep the lock order, and it is unlocked as soon as `body` has ended.
    let guard = unsafe { metalock.lock() };
    let result = body();
    // SAFETY: `guard` comes from the `lock` above.
    unsafe { metalock.unlock(guard) };
    result
}

/// A kernel or operating system, as the locks see it.
///
/// Three types make a working port. [`current`](Self::current) adds priority queueing, deadlock
/// reports and reads that scale, and [`apply_priority`](Self::apply_priority) adds inheritance. Unless its doc says
/// otherwise, a hook is called with no metalock held and may reschedule.
///
/// # Safety
///
/// - [`current`](Self::current) never gives the same record to two live threads, and
///   [`thread_id`](Self::thread_id) never the same number. A thread keeps its number while it lives.
///   It changes records only between calls on locks, and its last use of one happens before the next
///   thread's first.
/// - An interrupt handler that uses a lock is given no thread's record or number, unless
///   [`in_interrupt`](Self::in_interrupt) reports it.
/// - A record passes to another thread only once the first can drop no more guards.
/// - [`BARRIER`](Self::BARRIER) does what its doc says.
/// - `current`, [`in_interrupt`](Self::in_interrupt), [`cpu`](Self::cpu) and [`node`](Self::node) do
///   not unwind. They are on the fast paths, where nothing would catch it.
/// - No hook, and no method of the three types, uses a lock of this platform, even to try it. A
///   thread's record has room for one wait at a time.
pub unsafe trait Platform: Sized + 'static {
    /// The clock, or [`NoClock`].
    type Instant: Clock;

    /// How threads sleep.
    type Parker: Parker<Instant = Self::Instant>;

    /// What guards each wait queue.
    type Metalock: Metalock;

    /// About how many spin-loop hints take as long as a sleep and a wake. A waiter spins that long
    /// before it gives up the CPU. Leave it zero on one core.
    const SPINS: u32 = 0;

    /// Whether [`Parker::park`] can time a sleep as short as 100 µs. A [patient](crate::policy::Policy::patience)
    /// thread then naps on its parker. Otherwise it calls [`yield_now`](Self::yield_now), which may cost
    /// it a whole time slice.
    const NAPS: bool = false;

    /// A memory barrier on every thread, if there is one. With it and
    /// [`current`](Self::current), reads need no atomic read-modify-write.
    ///
    /// When it returns, each other thread must have passed a full fence or a context switch at some
    /// point during the call, and it is a full fence for the caller. An interrupt to every other CPU
    /// does that. It must not fail. It is called by writers, never from a handler or under a metalock,
    /// and may sleep.
    ///
    /// So a handler cannot write a lock whose readers rely on it, even an idle one. Give a lock that
    /// handlers write, or that is taken with interrupts masked,
    /// [`Policy::barrier(false)`](crate::policy::Policy::barrier).
    const BARRIER: Option<fn()> = None;

    /// Whether [`BARRIER`](Self::BARRIER) is fast at present. While it is not, a lock stops relying on it
    /// at its next write. It is asked at the first read after each write, so it should be quick.
    #[inline]
    fn barrier_works() -> bool {
        true
    }

    /// A small number that the calling thread has to itself. The locks do not ask for it: a
    /// reader's leaf is in its [`current`](Self::current) record.
    #[inline]
    fn thread_index() -> Option<usize> {
        None
    }

    /// The calling thread's record, or `None` where there is none, as before the scheduler starts.
    ///
    /// It is on every fast path. A thread without a record has [`Priority::ORDINARY`], is never
    /// boosted, and reads by counting itself in the lock.
    #[inline]
    fn current() -> Option<&'static Thread<Self>> {
        None
    }

    /// A number for the calling thread, which a `ReentrantMutex` needs. By default it is the address
    /// of the [`current`](Self::current) record.
    #[inline]
    fn thread_id() -> Option<NonZeroUsize> {
        Self::current().map(|thread| NonNull::from(thread).addr())
    }

    /// Makes the scheduler run `thread` at `effective`, the maximum of its base priority and all
    /// that it inherits.
    ///
    /// `thread` may be running on any CPU, ready or asleep. Metalocks are held and calls for one
    /// thread never overlap. Where the metalock masks interrupts or preemption, request a
    /// reschedule rather than switch at once.
    ///
    /// The caller may be an interrupt handler, such as one that notifies a condition variable. A
    /// kernel that cannot change priorities there may note the thread, and apply its
    /// [`effective_priority`](Thread::effective_priority) before other threads run.
    #[inline]
    fn apply_priority(thread: Self::Parker, effective: Priority) {
        let _ = (thread, effective);
    }

    /// Whether the scheduler has inheritance of its own, by which a sleeping thread lends its priority to
    /// one other. The next three hooks then deliver boosts, and the platform needs a clock.
    ///
    /// [`apply_priority`](Self::apply_priority) is still called, and need only follow a change of
    /// [`Thread::base_priority`].
    const LENDS: bool = false;

    /// Says that the caller, whose parker is `me`, is about to sleep on `holder`. The lock's metalock is
    /// held, and [`park_lending`](Self::park_lending) follows once it is dropped.
    #[inline]
    fn offer_priority(me: Self::Parker, holder: Self::Parker) {
        let _ = (me, holder);
    }

    /// Sleeps as [`Parker::park`] does, and lends the caller's priority to that holder meanwhile.
    ///
    /// It must return once the holder has called [`repay_lenders`](Self::repay_lenders) since the offer,
    /// and by `deadline`. It need not return for an [`unpark`](Parker::unpark).
    #[inline]
    fn park_lending(me: Self::Parker, deadline: Option<Self::Instant>) {
        me.park(deadline);
    }

    /// Wakes every thread that has offered its priority to the caller, whose parker is `me`.
    #[inline]
    fn repay_lenders(me: Self::Parker) {
        let _ = me;
    }

    /// The new base priority of `thread`, if the scheduler has changed it since the last call without
    /// using [`Thread::set_base_priority`].
    ///
    /// It is asked when a thread is about to wait and, unless the scheduler [lends](Self::LENDS), whenever
    /// its inheritance changes, under the same conditions as [`apply_priority`](Self::apply_priority).
    #[inline]
    fn base_priority(thread: Self::Parker) -> Option<Priority> {
        let _ = thread;
        None
    }

    /// The highest priority that the kernel's own mutexes lend to `thread`. It counts as one more boost, so
    /// [`apply_priority`](Self::apply_priority) never drops the thread below it.
    ///
    /// It is asked whenever the thread's priority is worked out, under the same conditions as
    /// `apply_priority`. When the answer changes, call [`Thread::refresh_priority`].
    #[inline]
    fn inherited_priority(thread: Self::Parker) -> Priority {
        let _ = thread;
        Priority::ORDINARY
    }

    /// Whether the kernel calls [`Thread::suspend`] or [`Thread::delete`]. Every call on a lock then notes
    /// in the caller's record, with plain stores, that it is under way.
    ///
    /// So does [`Thread::set_base_priority`], which asks for that record. A [`current`](Self::current)
    /// that calls it for a new record must give that record from then on.
    const STOPS: bool = false;

    /// Makes the [`park`](Parker::park) of every thread that waits for a lock return, without taking any lock.
    ///
    /// With it and [`Metalock::LOCK_OR_GIVE_UP`], a handler that the metalock does not hold off may release a
    /// [`Semaphore`](crate::semaphore::Semaphore). If the release cannot have the metalock, it calls this,
    /// and the waiters hand the permit out themselves.
    const WAKE_WAITERS: Option<fn()> = None;

    /// Whether the caller is an interrupt handler. A handler has no [`current`](Self::current)
    /// thread, and panics where a thread would wait.
    ///
    /// A kernel that cannot tell may say whether interrupts are masked.
    #[inline]
    fn in_interrupt() -> bool {
        false
    }

    /// The number of the caller's CPU, or any small number that tends to differ between threads
    /// that run at once. It picks a leaf of a [`Csnzi`](crate::csnzi::Csnzi), and may be stale.
    #[inline]
    fn cpu() -> usize {
        0
    }

    /// How many CPUs the threads run on. It sets the length of a [nap](Self::NAPS), and how long reads
    /// go on before they rely on the barrier.
    #[inline]
    fn cpus() -> usize {
        1
    }

    /// The number of the caller's NUMA node. It may be stale.
    #[inline]
    fn node() -> usize {
        0
    }

    /// Lets other threads of the caller's priority run.
    #[inline]
    fn yield_now() {
        crate::primitive::spin_loop();
    }

    /// Writes what a deadlock report calls `thread`, such as its name. By default that is the address of its
    /// record. It is called while the panic is printed, and `thread` may have exited by then.
    ///
    /// # Errors
    ///
    /// Only those of `f`.
    fn describe_thread(thread: &Thread<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{thread:p}")
    }

    /// Hears of each wait and boost, but only with feature `trace`. It may be called in a handler, with
    /// metalocks held or from inside an allocator, so it must not block or allocate.
    #[inline]
    fn trace(event: Event<Self>) {
        let _ = event;
    }

    /// The registry of the simulated machine that the caller runs on.
    #[cfg(goll_sim)]
    fn registry() -> &'static Registry {
        Registry::global()
    }
}

/// The thread on whose behalf the caller runs: never the one that a handler interrupted.
#[inline]
pub(crate) fn current<P: Platform>() -> Option<&'static Thread<P>> {
    if P::in_interrupt() {
        None
    } else {
        P::current()
    }
}
