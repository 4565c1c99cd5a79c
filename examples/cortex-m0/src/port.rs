//! goll on a Cortex-M0, which has one core, no scheduler and no compare-and-swap.

use core::{sync::atomic::Ordering::Relaxed, time::Duration};
use cortex_m::peripheral::{SCB, scb::VectActive};
use cortex_m::{asm, interrupt, register::primask};
use goll::mask::{InterruptMask, Mask, MaskState, Nesting};
use goll::platform::{CriticalMetalock, Idle, SpinParker};
use goll::port::{Clock, Platform};
use portable_atomic::AtomicU64;

/// The ready-made `goll::platform::Spin` would do. This one also knows a handler from the main loop,
/// so that blocking in one panics instead of hanging.
pub struct CortexM0;

// SAFETY: it has no thread records, and takes no locks of its own.
unsafe impl Platform for CortexM0 {
    type Instant = Millis;
    type Parker = SpinParker<Event, Millis>;
    type Metalock = CriticalMetalock;

    fn in_interrupt() -> bool {
        SCB::vect_active() != VectActive::ThreadMode
    }
}

/// Sleeps until an event. Each tick is one, so a waiter sees its deadline pass.
pub struct Event;

impl Idle for Event {
    fn idle() {
        asm::wfe();
    }

    fn signal() {
        asm::sev();
    }
}

/// `Relaxed`: it guards no data.
static NOW: AtomicU64 = AtomicU64::new(0);

/// Milliseconds since the timer started.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Millis(u64);

impl Millis {
    /// Advances the clock. A timer interrupt calls it every millisecond.
    pub fn tick() {
        NOW.add(1, Relaxed);
    }
}

impl Clock for Millis {
    fn now() -> Self {
        Self(NOW.load(Relaxed))
    }

    fn checked_add(self, duration: Duration) -> Option<Self> {
        // One more, for the part of this millisecond that has passed.
        let ticks = duration.as_nanos().div_ceil(1_000_000) + 1;
        self.0.checked_add(ticks.try_into().ok()?).map(Self)
    }
}

/// PRIMASK, which holds off every handler but those of faults and the non-maskable interrupt.
pub struct Interrupts;

// SAFETY: there is one core and one thread, and both instructions are compiler barriers. The critical
// section below keeps the same count, and `clippy.toml` forbids `interrupt::free`, which does not.
unsafe impl Mask for Interrupts {
    fn mask() -> MaskState {
        let were_on = primask::read().is_active();
        interrupt::disable();
        MaskState::new(were_on.into())
    }

    unsafe fn restore(were_on: MaskState) {
        if were_on.bits() != 0 {
            // SAFETY: they were on before the matching `mask`.
            unsafe { interrupt::enable() };
        }
    }

    fn nesting() -> &'static Nesting {
        static NESTING: Nesting = Nesting::new();
        &NESTING
    }
}

// SAFETY: the chip has one core, and only the handler of a fault, which never returns, is not held off.
unsafe impl InterruptMask for Interrupts {
    const ONE_CPU: bool = true;
}

goll::mask::critical_section!(Interrupts);
