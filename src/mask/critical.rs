//! The program's critical section: a share of the mask, and a spin lock if there are several CPUs.

use super::{InterruptMask, Share};
use crate::primitive::{
    AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
    const_fn, global, spin_loop,
};
use core::{fmt, marker::PhantomData, mem, ptr};
use critical_section::RawRestoreState;

/// Makes an [`InterruptMask`](crate::mask::InterruptMask) the program's implementation of the
/// `critical-section` crate. Feature `critical-metalock`.
///
/// Sections then keep [one count](crate::mask#one-count) with the mask's guards, so a guard may be
/// dropped in a section or carried out of one. Any `restore-state` feature of that crate will do.
///
/// Write `goll::mask::critical_section!(Interrupts);` once, in the final program. Turn off any other
/// implementation, such as feature `critical-section-single-core` of `cortex-m`, or the linker finds
/// duplicate symbols. The build fails if the mask is not `ONE_CPU` and the chip has no compare-and-swap.
#[doc(hidden)]
#[macro_export]
macro_rules! __mask_critical_section {
    ($mask:ty) => {
        const _: () = {
            $crate::mask::__set_impl!($crate::mask::MaskedSection<$mask>);
        };
    };
}

/// The implementation that [`critical_section!`](super::critical_section) installs.
pub struct MaskedSection<M>(PhantomData<fn() -> M>);

impl<M> fmt::Debug for MaskedSection<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MaskedSection")
    }
}

// SAFETY: the share keeps out this CPU's handlers and threads, and is a compiler barrier. The lock keeps
// out any other CPU, and acquires and releases. Both nest.
unsafe impl<M: InterruptMask> critical_section::Impl for MaskedSection<M> {
    #[inline]
    unsafe fn acquire() -> RawRestoreState {
        const {
            // An emulated compare-and-swap would enter this section.
            assert!(
                M::ONE_CPU || cfg!(target_has_atomic = "ptr"),
                "goll: a critical section for several CPUs needs a chip with compare-and-swap"
            );
        }
        mem::forget(Share::<M>::new());
        if !M::ONE_CPU {
            CpuLock::global().lock(ptr::from_ref(M::nesting()).addr());
        }
        RawRestoreState::default()
    }

    #[inline]
    unsafe fn release(_: RawRestoreState) {
        if !M::ONE_CPU {
            CpuLock::global().unlock();
        }
        // SAFETY: the caller's `acquire` forgot one, which has kept it on this CPU.
        drop(unsafe { Share::<M>::recover() });
    }
}

/// A spin lock that the CPU which holds it may take again.
struct CpuLock {
    /// The address of the holder's `Nesting`, or `NOBODY`.
    holder: AtomicUsize,
    /// How many sections the holder has begun inside its first. `Relaxed`: the lock guards it.
    inner: AtomicUsize,
}

impl CpuLock {
    const NOBODY: usize = 0;

    const_fn! {
        fn new() -> Self {
            Self { holder: AtomicUsize::new(Self::NOBODY), inner: AtomicUsize::new(0) }
        }
    }

    #[inline]
    fn global() -> &'static Self {
        global!(CpuLock = CpuLock::new())
    }

    #[inline]
    fn lock(&self, cpu: usize) {
        // Relaxed: only this CPU stores its own address, or replaces it.
        if self.holder.load(Relaxed) == cpu {
            return self.inner.store(self.inner.load(Relaxed) + 1, Relaxed);
        }
        // Acquire: partner of `unlock`.
        while (self
            .holder
            .compare_exchange(Self::NOBODY, cpu, Acquire, Relaxed))
        .is_err()
        {
            while self.holder.load(Relaxed) != Self::NOBODY {
                spin_loop();
            }
        }
    }

    #[inline]
    fn unlock(&self) {
        match self.inner.load(Relaxed).checked_sub(1) {
            Some(inner) => self.inner.store(inner, Relaxed),
            // Release: partner of `lock`.
            None => self.holder.store(Self::NOBODY, Release),
        }
    }
}
