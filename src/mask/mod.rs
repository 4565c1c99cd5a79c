//! Busy-waiting locks that hold off interrupts or preemption while they are held.
//!
//! A kernel implements [`Mask`] once for each thing that it can hold off. A lock over the interrupt
//! mask can be shared with a handler. A lock over the preemption mask is for threads alone, and
//! leaves interrupts on.
//!
//! The mask keeps out the caller's own CPU, and the lock inside keeps out the others. The mask is on
//! before the lock is touched and stays on until the CPU's last such guard is dropped, in whatever
//! order they go. Do not sleep while one is held.
//!
//! # One count
//!
//! A guard ends its mask wherever it is dropped. Code that saves the CPU's state, masks and restores
//! it later knows nothing of that. A guard dropped inside such a region would unmask it, and a guard
//! carried out of one would lose its mask. So everything that masks around other people's code must
//! keep the guards' count:
//!
//! | In place of | Use |
//! |---|---|
//! | The kernel's `without_interrupts(body)`, or `cortex_m::interrupt::free` | [`with`] |
//! | Another implementation of the `critical-section` crate | `critical_section!`, with feature `critical-metalock` |
//!
//! ```
//! use goll::mask::{InterruptMask, Mask, MaskState, Nesting};
//! # mod cpu { pub fn disable() -> usize { 0 } pub fn restore(_: usize) {} pub fn id() -> usize { 0 } }
//!
//! struct Interrupts;
//!
//! // SAFETY: only an interrupt preempts, and the scheduler refuses to switch while the count is held.
//! // Nothing else calls `cpu::restore`: the kernel masks through `goll::mask::with`.
//! unsafe impl Mask for Interrupts {
//!     fn mask() -> MaskState {
//!         MaskState::new(cpu::disable())
//!     }
//!     unsafe fn restore(state: MaskState) {
//!         cpu::restore(state.bits());
//!     }
//!     fn nesting() -> &'static Nesting {
//!         static CPUS: [Nesting; 4] = [const { Nesting::new() }; 4];
//!         &CPUS[cpu::id()]
//!     }
//! }
//!
//! // SAFETY: it holds off every handler.
//! unsafe impl InterruptMask for Interrupts {
//!     const ONE_CPU: bool = false;
//! }
//!
//! # #[cfg(false)]
//! goll::mask::critical_section!(Interrupts);
//!
//! static TICKS: goll::mask::Mutex<u64, Interrupts> = goll::mask::Mutex::new(0);
//! let mut ticks = TICKS.lock();
//! *ticks += 1;
//! // Interrupts stay off to the end of the region.
//! goll::mask::with::<Interrupts, _>(|| drop(ticks));
//! ```

#[cfg(feature = "critical-metalock")]
mod critical;
mod raw;

#[cfg(feature = "critical-metalock")]
#[doc(inline)]
pub use crate::__mask_critical_section as critical_section;
#[cfg(feature = "critical-metalock")]
pub use critical::MaskedSection;
pub use raw::Masked;

#[cfg(feature = "critical-metalock")]
#[doc(hidden)]
pub use ::critical_section::set_impl as __set_impl;

use crate::platform::Spin;
use crate::policy::Policy;
use crate::primitive::{NativeUsize, Ordering::Relaxed, const_fn};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};
use core::{fmt, marker::PhantomData};
use lock_api::GuardNoSend;

/// A mutex around a `T` that holds off `M`. `R` is any raw mutex that waits by spinning.
pub type Mutex<T, M, R = crate::mutex::RawMutex<Spin>> = lock_api::Mutex<Masked<R, M>, T>;

/// A reader-writer lock around a `T` that holds off `M`. `R` is any raw lock that waits by spinning.
pub type RwLock<T, M, R = crate::rwlock::RawRwLock<Spin, { Policy::DEFAULT.bits() }, 0>> =
    lock_api::RwLock<Masked<R, M>, T>;

/// Something that a CPU can hold off: interrupts, or preemption.
///
/// # Safety
///
/// - From `mask` to the matching `restore`, the caller is not preempted or moved to another CPU.
///   Both calls are compiler barriers.
/// - No thread gives up its CPU while that CPU's count [is held](Nesting::is_held). If safe code can
///   sleep or yield, the scheduler checks.
/// - `nesting` returns a different value for each CPU, used for no other mask.
/// - Whatever else in the program masks the same thing and later unmasks it does one of these:
///   - It keeps [the same count](self#one-count), through [`with`] or `critical_section!`.
///   - It is a count itself, which `mask` and `restore` raise and lower, as `preempt_disable` is.
///   - It is closed to guards: each that is made inside is dropped inside, and no other is. That is
///     so of a handler, and of a region that runs only code that you can read. It is not so of a
///     function that runs any closure, or returns a guard of its own. Keep safe code from calling
///     those that a dependency has, as Clippy's `disallowed-methods` can.
pub unsafe trait Mask: 'static {
    /// Masks the caller's CPU, which may be masked already, and returns how it was.
    fn mask() -> MaskState;

    /// Undoes one [`mask`](Self::mask).
    ///
    /// # Safety
    ///
    /// `state` comes from the latest `mask` on this CPU that has not been undone.
    unsafe fn restore(state: MaskState);

    /// The caller's CPU's count of guards. It is asked for only while that CPU is masked.
    fn nesting() -> &'static Nesting;
}

/// A [`Mask`] of interrupts, on which the program's critical section can be built.
///
/// # Safety
///
/// - It holds off every handler that enters a critical section.
/// - No method of the mask enters one, as the atomics of `portable-atomic` may.
/// - `ONE_CPU` is true only if the whole program runs on one CPU.
pub unsafe trait InterruptMask: Mask {
    /// Whether masking is enough to exclude all other code. Otherwise a critical section takes a spin
    /// lock too, which needs a chip with compare-and-swap.
    const ONE_CPU: bool;
}

/// Runs `body` with `M` held off, on the same count as the guards.
///
/// A guard may be dropped in `body`, or returned from it. The mask lasts until both have ended. Other
/// CPUs are not kept out.
#[inline]
pub fn with<M: Mask, T>(body: impl FnOnce() -> T) -> T {
    let _share = Share::<M>::new();
    body()
}

/// How a CPU was before [`Mask::mask`]. Only the kernel knows what the bits mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MaskState(usize);

impl MaskState {
    /// Wraps `bits`, such as a status register.
    #[must_use]
    pub const fn new(bits: usize) -> Self {
        Self(bits)
    }

    /// What was given to [`new`](Self::new).
    #[must_use]
    pub const fn bits(self) -> usize {
        self.0
    }
}

/// How many guards of one [`Mask`] a CPU holds, and how it was before the first.
pub struct Nesting {
    // Both are `Relaxed`, because only one CPU uses them. They are atomic so that a handler which
    // interrupts a preemption mask may use that mask too.
    depth: NativeUsize,
    outer: NativeUsize,
}

impl Nesting {
    const_fn! {
        /// No guards.
        #[must_use]
        pub fn new() -> Self {
            Self {
                depth: NativeUsize::new(0),
                outer: NativeUsize::new(0),
            }
        }
    }

    /// Whether a guard, a [`with`] or a critical section is keeping this CPU masked.
    ///
    /// A scheduler asks before it switches threads, with the CPU masked by other means.
    #[inline]
    #[must_use]
    pub fn is_held(&self) -> bool {
        self.depth.load(Relaxed) != 0
    }
}

impl Default for Nesting {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Nesting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Nesting")
            .field(&self.depth.load(Relaxed))
            .finish()
    }
}

/// One share in keeping this CPU masked. The CPU has one outstanding `mask` for all of them.
pub(crate) struct Share<M: Mask>(PhantomData<(GuardNoSend, fn() -> M)>);

impl<M: Mask> Share<M> {
    #[inline]
    pub(crate) fn new() -> Self {
        let state = M::mask();
        let nesting = M::nesting();
        let depth = nesting.depth.load(Relaxed);
        // Forgotten guards leave the count at its limit, and the CPU masked for good.
        nesting.depth.store(depth.saturating_add(1), Relaxed);
        if depth == 0 {
            // Partner of the fence in `drop`: a handler uses `outer` only while it sees no depth.
            compiler_fence(SeqCst);
            nesting.outer.store(state.bits(), Relaxed);
        } else {
            // SAFETY: it is the latest `mask`. The first share's keeps the CPU masked.
            unsafe { M::restore(state) };
        }
        Self(PhantomData)
    }

    /// Takes up a share for which there was nowhere to keep a value.
    ///
    /// # Safety
    ///
    /// The caller has forgotten one on this CPU, and takes it up only once.
    #[cfg(any(feature = "critical-metalock", feature = "lock_api_04"))]
    #[inline]
    pub(crate) unsafe fn recover() -> Self {
        Self(PhantomData)
    }
}

impl<M: Mask> Drop for Share<M> {
    #[inline]
    fn drop(&mut self) {
        let nesting = M::nesting();
        let outer = MaskState::new(nesting.outer.load(Relaxed));
        // Partner of the fence in `new`.
        compiler_fence(SeqCst);
        let depth = nesting.depth.load(Relaxed);
        nesting.depth.store(depth - 1, Relaxed);
        if depth == 1 {
            // SAFETY: the first share's `mask` is the only one outstanding, and we are the last.
            unsafe { M::restore(outer) };
        }
    }
}
