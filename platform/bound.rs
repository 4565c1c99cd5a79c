//! The platform of whichever kernel the final program names. Feature `bind`.
//!
//! A driver uses the types at the crate root and knows no kernel. The kernel implements [`Binding`]
//! and calls [`bind!`](crate::bind) once. Its tasks then sleep and inherit in the driver's locks,
//! and a chain of waiters may pass through the locks of both.
//!
//! Every hook is a call through one static table, which link-time optimisation can see through.
//!
//! The types at the root ignore the binding on Linux with feature `futex`, and on Unix or Windows
//! with feature `std`. A lock that names [`Bound`] as its platform always uses it.
// Every function that reads the table is generic or `#[inline]`, so that a program which does not use
// `Bound` needs no binding.

use super::SpinMetalock;
use crate::mask::MaskState;
use crate::port::{Clock, Metalock, Parker, Platform, Priority, Record, Thread};
use crate::primitive::{ROOMY, spin_loop};
use crate::trace::Event;
use core::any::{TypeId, type_name};
use core::ops::{Add, AddAssign, Sub};
use core::{fmt, ptr::NonNull, time::Duration};

/// A kernel, as [`Bound`] sees it. Implement it instead of [`Platform`], and pass it to
/// [`bind!`](crate::bind).
///
/// Each item has the rules of its namesake in [`Platform`] or [`Parker`]. Every item that a later
/// version adds will have a default.
///
/// # Safety
///
/// The safety rules of [`Platform`] hold. [`mask`](Self::mask) and [`restore`](Self::restore) do not
/// unwind.
pub unsafe trait Binding: 'static {
    /// What the kernel keeps in each task's record: enough to wake the task. A record outlives its
    /// task, so a hook may be given one whose task has gone.
    type Task: Sync + 'static;

    /// The longest time for which [`now`](Self::now) stands still. It is added to every timeout, so
    /// that none ends early.
    const TICK: Duration;

    /// See [`Platform::BARRIER`].
    const BARRIER: Option<fn()> = None;

    /// The calling task's record, from a [`Pool`](crate::port::Pool). A task without one is never
    /// boosted, and waits by calling [`yield_now`](Self::yield_now).
    fn current() -> Option<&'static Record<Bound, Self::Task>>;

    /// The time since a fixed moment, such as boot. It never goes back.
    fn now() -> Duration;

    /// Puts `task`, which is the caller, to sleep until [`unpark`](Self::unpark) or until
    /// [`now`](Self::now) reaches `deadline`. See [`Parker::park`].
    fn park(task: &'static Self::Task, deadline: Option<Duration>);

    /// Wakes `task`, or makes its next [`park`](Self::park) return at once. See [`Parker::unpark`].
    fn unpark(task: &'static Self::Task);

    /// Holds off other tasks on the caller's CPU, and any handlers that use locks, for as long as a
    /// [`Metalock`] is held. Calls nest.
    fn mask() -> MaskState;

    /// Undoes one [`mask`](Self::mask).
    ///
    /// # Safety
    ///
    /// `state` comes from the latest `mask` on this CPU that has not been undone.
    unsafe fn restore(state: MaskState);

    /// See [`Platform::apply_priority`].
    #[inline]
    fn apply_priority(task: &'static Self::Task, effective: Priority) {
        let _ = (task, effective);
    }

    /// See [`Platform::base_priority`].
    #[inline]
    fn base_priority(task: &'static Self::Task) -> Option<Priority> {
        let _ = task;
        None
    }

    /// See [`Platform::inherited_priority`].
    #[inline]
    fn inherited_priority(task: &'static Self::Task) -> Priority {
        let _ = task;
        Priority::ORDINARY
    }

    /// See [`Platform::in_interrupt`].
    #[inline]
    fn in_interrupt() -> bool {
        false
    }

    /// See [`Platform::yield_now`].
    #[inline]
    fn yield_now() {
        spin_loop();
    }

    /// See [`Platform::cpu`].
    #[inline]
    fn cpu() -> usize {
        0
    }

    /// See [`Platform::cpus`].
    #[inline]
    fn cpus() -> usize {
        1
    }

    /// See [`Platform::node`].
    #[inline]
    fn node() -> usize {
        0
    }

    /// See [`Platform::describe_thread`]. By default a task is called by its address.
    ///
    /// # Errors
    ///
    /// Only those of `f`.
    fn describe_thread(task: &'static Self::Task, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{task:p}")
    }

    /// See [`Platform::trace`].
    #[inline]
    fn trace(event: Event<Bound>) {
        let _ = event;
    }
}

/// Makes `$kernel`, a [`Binding`](crate::platform::bound::Binding), the kernel behind
/// [`Bound`](crate::platform::bound::Bound).
///
/// Call it once in a program. With no call, the linker misses a symbol whose name begins with
/// `goll_bind`. With two, that symbol is defined twice.
///
/// ```compile_fail
/// goll::platform::bound::Instant::now();
/// ```
#[macro_export]
macro_rules! bind {
    ($kernel:ty $(,)?) => {
        const _: () = {
            #[unsafe(export_name = $crate::__bind_symbol!())]
            static GOLL_BINDING: $crate::platform::bound::Hooks =
                $crate::platform::bound::Hooks::of::<$kernel>();
            // This makes the linker load every library's table, where it would take the first.
            #[used]
            static GOLL_BINDING_ANCHOR: () = ();
        };
    };
}

/// The name of the table. The version is spelled out, because `env!` would give that of the kernel.
#[doc(hidden)]
#[macro_export]
macro_rules! __bind_symbol {
    () => {
        "goll_bind_0.1.0"
    };
}

const _: () = {
    const NAME: &[u8] = concat!("goll_bind_", env!("CARGO_PKG_VERSION")).as_bytes();
    let is_current = matches!(__bind_symbol!().as_bytes(), NAME);
    assert!(is_current, "`__bind_symbol` names another version");
};

// SAFETY: only `bind!` of this version defines the symbol, as an immutable `Hooks`.
unsafe extern "Rust" {
    #[link_name = __bind_symbol!()]
    safe static HOOKS: Hooks;
}

/// A [`Binding`] with its types erased.
#[doc(hidden)]
#[derive(Debug)]
pub struct Hooks {
    task_type: TypeId,
    tick: Duration,
    barrier: Option<fn()>,
    current: fn() -> Option<&'static Thread<Bound>>,
    now: fn() -> Duration,
    park: fn(AnyTask, Option<Duration>),
    unpark: fn(AnyTask),
    mask: fn() -> MaskState,
    restore: unsafe fn(MaskState),
    apply_priority: fn(AnyTask, Priority),
    base_priority: fn(AnyTask) -> Option<Priority>,
    inherited_priority: fn(AnyTask) -> Priority,
    in_interrupt: fn() -> bool,
    yield_now: fn(),
    cpu: fn() -> usize,
    cpus: fn() -> usize,
    node: fn() -> usize,
    describe_thread: fn(AnyTask, &mut fmt::Formatter<'_>) -> fmt::Result,
    trace: fn(Event<Bound>),
}

impl Hooks {
    /// The table of `K`.
    #[must_use]
    pub const fn of<K: Binding>() -> Self {
        /// Only the hooks in `HOOKS` are ever called, so `K` is the bound kernel.
        fn typed<K: Binding>(task: AnyTask) -> &'static K::Task {
            // SAFETY: an `AnyTask` is a `&'static` to the bound kernel's type of task.
            unsafe { task.0.cast().as_ref() }
        }
        Self {
            task_type: TypeId::of::<K::Task>(),
            tick: K::TICK,
            barrier: K::BARRIER,
            current: || K::current().map(Record::thread),
            now: K::now,
            park: |task, deadline| K::park(typed::<K>(task), deadline),
            unpark: |task| K::unpark(typed::<K>(task)),
            mask: K::mask,
            restore: K::restore,
            apply_priority: |task, effective| K::apply_priority(typed::<K>(task), effective),
            base_priority: |task| K::base_priority(typed::<K>(task)),
            inherited_priority: |task| K::inherited_priority(typed::<K>(task)),
            in_interrupt: K::in_interrupt,
            yield_now: K::yield_now,
            cpu: K::cpu,
            cpus: K::cpus,
            node: K::node,
            describe_thread: |task, f| K::describe_thread(typed::<K>(task), f),
            trace: K::trace,
        }
    }
}

/// The platform that forwards to the program's [`Binding`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Bound;

// SAFETY: the binding makes the same promises. No lock relies on a barrier that has never worked.
unsafe impl Platform for Bound {
    type Instant = Instant;
    type Parker = BoundParker;
    type Metalock = BoundMetalock;

    /// A constant cannot come from the table. A microcontroller most likely has one core.
    const SPINS: u32 = if ROOMY { 100 } else { 0 };

    const BARRIER: Option<fn()> = Some(barrier);

    const STOPS: bool = true;

    #[inline]
    fn barrier_works() -> bool {
        HOOKS.barrier.is_some()
    }

    #[inline]
    fn current() -> Option<&'static Thread<Self>> {
        (HOOKS.current)()
    }

    #[inline]
    fn apply_priority(thread: BoundParker, effective: Priority) {
        if let Some(task) = thread.0 {
            (HOOKS.apply_priority)(task, effective);
        }
    }

    #[inline]
    fn base_priority(thread: BoundParker) -> Option<Priority> {
        thread.0.and_then(HOOKS.base_priority)
    }

    #[inline]
    fn inherited_priority(thread: BoundParker) -> Priority {
        (thread.0).map_or(Priority::ORDINARY, HOOKS.inherited_priority)
    }

    #[inline]
    fn in_interrupt() -> bool {
        (HOOKS.in_interrupt)()
    }

    #[inline]
    fn cpu() -> usize {
        (HOOKS.cpu)()
    }

    #[inline]
    fn cpus() -> usize {
        (HOOKS.cpus)()
    }

    #[inline]
    fn node() -> usize {
        (HOOKS.node)()
    }

    #[inline]
    fn yield_now() {
        (HOOKS.yield_now)();
    }

    #[inline]
    fn describe_thread(thread: &Thread<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match thread.parker().0 {
            Some(task) => (HOOKS.describe_thread)(task, f),
            None => write!(f, "{thread:p}"),
        }
    }

    #[inline]
    fn trace(event: Event<Self>) {
        (HOOKS.trace)(event);
    }
}

#[inline]
fn barrier() {
    HOOKS.barrier.expect("goll: the binding has no barrier")();
}

/// A `&'static` to the bound kernel's [`Binding::Task`]. Only `BoundParker::from` makes one.
#[derive(Clone, Copy, Debug)]
struct AnyTask(NonNull<()>);

// SAFETY: it is a shared reference to a `Sync` type.
unsafe impl Send for AnyTask {}
// SAFETY: as for `Send`.
unsafe impl Sync for AnyTask {}

/// The [`Parker`] of [`Bound`]: a [`Binding::Task`], or nothing for a task without a record.
#[derive(Clone, Copy, Debug)]
pub struct BoundParker(Option<AnyTask>);

impl<T: Sync> From<&'static T> for BoundParker {
    /// The parker of `task`.
    ///
    /// # Panics
    ///
    /// If `T` is not the bound kernel's [`Binding::Task`].
    fn from(task: &'static T) -> Self {
        assert!(
            TypeId::of::<T>() == HOOKS.task_type,
            "goll: `{}` is not the bound kernel's type of task",
            type_name::<T>()
        );
        Self(Some(AnyTask(NonNull::from(task).cast())))
    }
}

impl Parker for BoundParker {
    type Instant = Instant;

    #[inline]
    fn current() -> Self {
        Bound::current().map_or(Self(None), Thread::parker)
    }

    #[inline]
    fn park(self, deadline: Option<Instant>) {
        match self.0 {
            Some(task) => (HOOKS.park)(task, deadline.map(|deadline| deadline.0)),
            None => Bound::yield_now(),
        }
    }

    #[inline]
    fn unpark(self) {
        if let Some(task) = self.0 {
            (HOOKS.unpark)(task);
        }
    }
}

/// The [`Metalock`] of [`Bound`], which spins under [`Binding::mask`].
#[derive(Debug)]
pub struct BoundMetalock(SpinMetalock);

// SAFETY: the lock inside excludes, acquires and releases, and `unlock` does not use `self` after it.
unsafe impl Metalock for BoundMetalock {
    const INIT: Self = Self(SpinMetalock::INIT);

    type Guard = MaskState;

    #[inline]
    unsafe fn lock(&self) -> MaskState {
        let state = (HOOKS.mask)();
        // SAFETY: the caller's promise.
        unsafe { self.0.lock() };
        state
    }

    #[inline]
    unsafe fn unlock(&self, state: MaskState) {
        // SAFETY: the caller holds it, and metalocks are released in reverse order.
        unsafe {
            self.0.unlock(());
            (HOOKS.restore)(state);
        }
    }

    /// It is not that of `SpinMetalock`, which another platform may take without the mask.
    #[inline]
    fn chain() -> &'static Self {
        static CHAIN: BoundMetalock = BoundMetalock::INIT;
        &CHAIN
    }
}

/// A reading of [`Binding::now`]. Its methods are like those of `std::time::Instant`.
///
/// Its own arithmetic is exact, and a deadline comes when the clock reads it. Only a timeout, which
/// goes through [`Clock::checked_add`], gains a [tick](Binding::TICK).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(Duration);

impl Instant {
    /// The current time.
    #[inline]
    #[must_use]
    pub fn now() -> Self {
        Self((HOOKS.now)())
    }

    /// The time `duration` later, if it can be represented.
    #[must_use]
    pub fn checked_add(self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration).map(Self)
    }

    /// The time since `earlier`, or zero if that is later.
    #[must_use]
    pub fn saturating_duration_since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }

    /// The time since `self`.
    #[inline]
    #[must_use]
    pub fn elapsed(self) -> Duration {
        Self::now() - self
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, duration: Duration) {
        self.0 += duration;
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.saturating_duration_since(earlier)
    }
}

impl Clock for Instant {
    #[inline]
    fn now() -> Self {
        Self::now()
    }

    #[inline]
    fn checked_add(self, duration: Duration) -> Option<Self> {
        Self::checked_add(self, duration.checked_add(HOOKS.tick)?)
    }
}
