//! A [`Platform`] that acts as `goll::platform::Linux` does for ordinary threads, one to a CPU.

use crate::cache::{Cpu, MAX_THREADS};
use crate::costs::Picos;
use crate::fiber::stop_before;
use crate::machine::{self, Call, call, me};
use goll::Access;
use goll::port::{Clock, Metalock, Parker, Platform, Priority, Registry, Thread};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{cell::Cell, cell::RefCell, ops::Range, ptr, time::Duration};

/// A value that starts a cache line, and shares it with no other.
#[repr(align(128))]
pub struct Aligned<T>(pub T);

pub fn addresses<T>(value: &T) -> Range<usize> {
    let start = ptr::from_ref(value).addr();
    start..start + size_of::<T>()
}

/// A held root has a record's address in place of its flags, and a reader may take bit 8 of that for `FENCED`.
/// The alignment makes that bit the same in every run.
#[repr(align(512))]
struct Kernel {
    records: [Aligned<Thread<Model>>; MAX_THREADS],
    registry: Aligned<Registry>,
    chain: SpinThenSleep,
}

thread_local! {
    static KERNEL: Cell<Option<&'static Kernel>> = const { Cell::new(None) };
    static CPUS: Cell<usize> = const { Cell::new(1) };
    /// Who sleeps on which metalock, in order of arrival.
    static SLEEPERS: RefCell<Vec<(usize, Cpu)>> = const { RefCell::new(Vec::new()) };
}

/// Makes new thread records and their registry, which are never freed, and returns where they are.
pub fn boot(cpus: usize) -> Range<usize> {
    let kernel: &Kernel = Box::leak(Box::new(Kernel {
        records: std::array::from_fn(|cpu| Aligned(Thread::new(Cpu(cpu), Priority::ORDINARY))),
        registry: Aligned(Registry::new()),
        chain: SpinThenSleep::INIT,
    }));
    KERNEL.set(Some(kernel));
    CPUS.set(cpus);
    SLEEPERS.take();
    addresses(kernel)
}

fn kernel() -> &'static Kernel {
    KERNEL.get().expect("no kernel has booted")
}

pub struct Model;

// SAFETY: each fiber has a record and an index of its own, memory is sequentially consistent, and no
// hook takes a lock.
unsafe impl Platform for Model {
    type Instant = Picos;
    type Parker = Cpu;
    type Metalock = SpinThenSleep;

    const SPINS: u32 = 256;
    const NAPS: bool = true;
    const BARRIER: Option<fn()> = Some(|| call(Call::Barrier));

    fn thread_index() -> Option<usize> {
        Some(me().0)
    }

    fn current() -> Option<&'static Thread<Self>> {
        Some(&kernel().records[me().0].0)
    }

    fn base_priority(_: Cpu) -> Option<Priority> {
        call(Call::Spend(|costs| costs.system_call));
        None
    }

    fn cpu() -> usize {
        me().0
    }

    /// The machine is as large as the run.
    fn cpus() -> usize {
        CPUS.get()
    }

    fn node() -> usize {
        me().chip()
    }

    fn yield_now() {
        call(Call::Yield);
    }

    fn registry() -> &'static Registry {
        &kernel().registry.0
    }
}

impl Clock for Picos {
    fn now() -> Self {
        call(Call::Spend(|costs| costs.clock));
        machine::now()
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        let picos = (duration.as_nanos() * 1000).try_into().ok()?;
        self.0.checked_add(picos).map(Self)
    }
}

impl Parker for Cpu {
    type Instant = Picos;

    fn current() -> Self {
        me()
    }

    fn park(self, deadline: Option<Picos>) {
        call(deadline.map_or(Call::Park, Call::Nap));
    }

    fn unpark(self) {
        call(Call::Unpark(self));
    }
}

/// A metalock that spins as long as Linux's, and then sleeps. Unlocking wakes one sleeper to try again.
pub struct SpinThenSleep(AtomicBool);

impl SpinThenSleep {
    const SPINS: u32 = 200;

    /// The word, once the machine has charged for `access`. Fibers share one OS thread, so any
    /// ordering will do.
    fn word(&self, access: Access) -> &AtomicBool {
        stop_before(access, addresses(self).start);
        &self.0
    }

    fn try_lock(&self) -> bool {
        !self.word(Access::Modify).swap(true, Relaxed)
    }
}

// SAFETY: only the fiber that raised the flag holds it, and `unlock` ends by using only its address.
unsafe impl Metalock for SpinThenSleep {
    const INIT: Self = Self(AtomicBool::new(false));

    type Guard = ();

    unsafe fn lock(&self) {
        let entry = (addresses(self).start, me());
        while !self.try_lock() {
            for _ in 0..Self::SPINS {
                stop_before(Access::Spin, 0);
                if !self.word(Access::Load).load(Relaxed) && self.try_lock() {
                    return;
                }
            }
            if self.try_lock() {
                return;
            }
            SLEEPERS.with_borrow_mut(|sleepers| sleepers.push(entry));
            while SLEEPERS.with_borrow(|sleepers| sleepers.contains(&entry)) {
                call(Call::Park);
            }
        }
    }

    unsafe fn unlock(&self, (): ()) {
        let address = addresses(self).start;
        self.word(Access::Modify).store(false, Relaxed);
        let first = SLEEPERS.with_borrow_mut(|sleepers| {
            let place = sleepers.iter().position(|sleeper| sleeper.0 == address)?;
            Some(sleepers.remove(place).1)
        });
        if let Some(sleeper) = first {
            sleeper.unpark();
        }
    }

    fn chain() -> &'static Self {
        &kernel().chain
    }
}
