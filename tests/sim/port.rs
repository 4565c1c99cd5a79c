//! The [`Platform`] of the simulated kernel. Each hook that acts is a step of its own.

use crate::fiber;
use crate::kernel::{Kernel, MetalockId, State};
use crate::plan::{Machine, ThreadId, Tick};
use goll::Access;
use goll::port::{Clock, Metalock, Parker, Platform, Priority, Registry, Thread};
use std::cell::{Cell, RefCell};
use std::{ptr, time::Duration};

thread_local! {
    static KERNEL: RefCell<Option<Kernel>> = const { RefCell::new(None) };
    static RECORDS: RefCell<Vec<Placed>> = const { RefCell::new(Vec::new()) };
    static REGISTRY: Cell<*mut Registry> = const { Cell::new(ptr::null_mut()) };
}

/// A record, at an address whose low bits depend only on the thread's index.
///
/// A held root has that address in place of its flags, and a reader that takes one for `FENCED` makes a
/// needless fence. So the address affects the run. Threads of odd index have that bit set.
enum Placed {
    Even(Box<Aligned<0>>),
    Odd(Box<Aligned<256>>),
}

#[repr(C, align(512))]
struct Aligned<const OFFSET: usize>([u8; OFFSET], Thread<Sim>);

impl Placed {
    fn new(thread: ThreadId, base: Priority) -> Self {
        let record = Thread::new(thread, base);
        if thread.0.is_multiple_of(2) {
            Self::Even(Box::new(Aligned([0; _], record)))
        } else {
            Self::Odd(Box::new(Aligned([0; _], record)))
        }
    }

    fn record(&self) -> &Thread<Sim> {
        match self {
            Self::Even(aligned) => &aligned.1,
            Self::Odd(aligned) => &aligned.1,
        }
    }
}

/// Starts a kernel with a thread for each of `priorities`, in place of this OS thread's last one.
///
/// # Safety
///
/// No lock, fiber or record of the last kernel is used again.
pub(crate) unsafe fn boot(machine: Machine, priorities: &[Priority]) {
    KERNEL.set(Some(Kernel::new(machine, priorities)));
    let record = |(id, &base)| Placed::new(ThreadId(id), base);
    RECORDS.set(priorities.iter().enumerate().map(record).collect());
    let old = REGISTRY.replace(Box::into_raw(Box::default()));
    if !old.is_null() {
        // SAFETY: it came from a box, and only the last kernel's locks and records used it.
        drop(unsafe { Box::from_raw(old) });
    }
}

/// `body` must not make a step.
pub(crate) fn kernel<T>(body: impl FnOnce(&mut Kernel) -> T) -> T {
    KERNEL.with_borrow_mut(|kernel| body(kernel.as_mut().expect("no kernel has booted")))
}

pub(crate) fn record(thread: ThreadId) -> &'static Thread<Sim> {
    // SAFETY: it lives until the next `boot`, whose caller has done with it.
    unsafe { &*RECORDS.with_borrow(|records| ptr::from_ref(records[thread.0].record())) }
}

/// A point at which the caller may be preempted, and where it stays unless it is runnable.
pub(crate) fn step() {
    fiber::stop_before(Access::Spin, 0);
}

/// Puts the caller in `state`, and returns when it next runs.
pub(crate) fn switch_to(state: State) {
    kernel(|kernel| kernel.set_state(kernel.me(), state));
    step();
}

/// Long enough for a call on another CPU to start and end meanwhile.
const BARRIER_STEPS: u32 = 12;

fn barrier() {
    kernel(Kernel::barrier);
    (0..BARRIER_STEPS).for_each(|_| step());
}

pub(crate) struct Sim;

// SAFETY: each simulated thread has a record of its own, and no hook takes a lock.
unsafe impl Platform for Sim {
    type Instant = Moment;
    type Parker = ThreadId;
    type Metalock = SimMetalock;

    const SPINS: u32 = 4;

    const STOPS: bool = true;

    const BARRIER: Option<fn()> = Some(barrier);

    fn barrier_works() -> bool {
        kernel(|kernel| kernel.barrier_works())
    }

    fn registry() -> &'static Registry {
        // SAFETY: it lives until the next `boot`, whose caller has done with it.
        unsafe { REGISTRY.get().as_ref() }.expect("no kernel has booted")
    }

    fn current() -> Option<&'static Thread<Self>> {
        kernel(|kernel| kernel.current).map(record)
    }

    fn apply_priority(thread: ThreadId, effective: Priority) {
        step();
        kernel(|kernel| kernel.apply_priority(thread, effective));
    }

    fn inherited_priority(thread: ThreadId) -> Priority {
        kernel(|kernel| kernel.tasks[thread.0].inherited)
    }

    fn cpu() -> usize {
        kernel(|kernel| kernel.cpu())
    }

    fn yield_now() {
        switch_to(State::Runnable);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) Tick);

/// Far longer than any run. The excess of a timeout over this is a tick.
const EPOCH: Duration = Duration::from_secs(1 << 20);

impl Moment {
    /// A timeout that ends at this moment whenever the lock reads the clock, so that the referee
    /// knows the deadline.
    pub(crate) fn as_timeout(self) -> Duration {
        EPOCH + Duration::from_micros(self.0)
    }
}

impl Clock for Moment {
    fn now() -> Self {
        Self(kernel(|kernel| kernel.now))
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        let (start, rest) = duration
            .checked_sub(EPOCH)
            .map_or((self.0, duration), |rest| (0, rest));
        start
            .checked_add(rest.as_micros().try_into().ok()?)
            .map(Self)
    }
}

impl Parker for ThreadId {
    type Instant = Moment;

    fn current() -> Self {
        kernel(|kernel| kernel.me())
    }

    fn park(self, deadline: Option<Moment>) {
        kernel(|kernel| kernel.tasks[self.0].is_parking = true);
        step();
        kernel(|kernel| kernel.park(deadline.map(|deadline| deadline.0)));
        step();
        kernel(|kernel| kernel.tasks[self.0].is_parking = false);
    }

    fn unpark(self) {
        step();
        kernel(|kernel| kernel.unpark(self));
    }
}

/// Only an address: the kernel keeps its state, so each simulation has a chain lock of its own.
pub(crate) struct SimMetalock {
    _place: u8,
}

impl SimMetalock {
    /// A step that shows which metalock it is for.
    fn step(&self) {
        fiber::stop_before(Access::Spin, self.id().0);
    }

    pub(crate) fn id(&self) -> MetalockId {
        MetalockId(ptr::from_ref(self).addr())
    }
}

// SAFETY: the kernel lets one fiber hold it at a time, and a simulation stays on one OS thread.
unsafe impl Metalock for SimMetalock {
    const INIT: Self = Self { _place: 0 };

    type Guard = ();

    unsafe fn lock(&self) {
        self.step();
        kernel(|kernel| kernel.mask(1));
        while !kernel(|kernel| kernel.try_metalock(self.id())) {
            step();
        }
    }

    unsafe fn unlock(&self, (): ()) {
        self.step();
        kernel(|kernel| {
            kernel.release_metalock(self.id());
            kernel.mask(-1);
        });
        step();
    }

    fn chain() -> &'static Self {
        static CHAIN: SimMetalock = SimMetalock::INIT;
        &CHAIN
    }
}
