//! The three-state mutex of Drepper's "Futexes Are Tricky".

use super::AtomicWait;
use crate::port::{Metalock, Platform};
use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;

/// A [`Metalock`] that spins briefly and then sleeps on its own word. Its holder inherits no priority.
#[derive(Debug)]
pub struct WaitMetalock(AtomicU32);

impl WaitMetalock {
    #[inline]
    fn try_lock(&self) -> bool {
        (self.0.compare_exchange(FREE, HELD, Acquire, Relaxed)).is_ok()
    }

    #[cold]
    fn lock_contended(&self) {
        for _ in 0..AtomicWait::SPINS {
            core::hint::spin_loop();
            if self.0.load(Relaxed) == FREE && self.try_lock() {
                return;
            }
        }
        while self.0.swap(AWAITED, Acquire) != FREE {
            ::atomic_wait::wait(&self.0, AWAITED);
        }
    }
}

// SAFETY: only a change from `FREE` locks it. Those acquire, and their partner is the releasing swap
// in `unlock`. After that swap only the word's address is used, which `wake_one` allows to dangle.
unsafe impl Metalock for WaitMetalock {
    const INIT: Self = Self(AtomicU32::new(FREE));

    type Guard = ();

    #[inline]
    unsafe fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended();
        }
    }

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        let address = &raw const self.0;
        if self.0.swap(FREE, Release) == AWAITED {
            ::atomic_wait::wake_one(address);
        }
    }

    fn chain() -> &'static Self {
        static CHAIN: WaitMetalock = WaitMetalock::INIT;
        &CHAIN
    }
}
