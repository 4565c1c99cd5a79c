//! The one door to atomics and cells, so that loom and the simulator check the code that ships.

pub(crate) use core::sync::atomic::Ordering;

#[cfg(goll_sim)]
pub(crate) mod sim;
#[cfg(goll_sim)]
pub(crate) use {
    core::cell::Cell,
    sim::{AtomicU8, AtomicU16, AtomicU32, AtomicUsize, fence, spin_loop},
};

#[cfg(not(any(loom, goll_sim, feature = "portable-atomic")))]
use core::sync::atomic;
#[cfg(loom)]
pub(crate) use loom::{
    cell::Cell,
    hint::spin_loop,
    sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicUsize, fence},
};
#[cfg(all(feature = "portable-atomic", not(any(loom, goll_sim))))]
use portable_atomic as atomic;
#[cfg(not(any(loom, goll_sim)))]
pub(crate) use {
    atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicUsize, fence},
    core::{cell::Cell, hint::spin_loop},
};

/// An atomic whose loads and stores never enter a critical section, as those of `portable-atomic` may.
#[cfg(not(any(loom, goll_sim)))]
pub(crate) type NativeUsize = core::sync::atomic::AtomicUsize;
#[cfg(any(loom, goll_sim))]
pub(crate) type NativeUsize = AtomicUsize;

/// Whether the target is more than a microcontroller, and so has room for larger records.
pub(crate) const ROOMY: bool = cfg!(any(target_has_atomic = "64", feature = "futex"));

/// An integer of half a word.
#[cfg(target_pointer_width = "64")]
pub(crate) type Half = u32;
#[cfg(not(target_pointer_width = "64"))]
pub(crate) type Half = u16;

/// A counter that is one byte on a microcontroller.
#[cfg(any(target_has_atomic = "64", feature = "futex"))]
pub(crate) type Small = u16;
#[cfg(not(any(target_has_atomic = "64", feature = "futex")))]
pub(crate) type Small = u8;

/// The atomic form of an integer whose width depends on the target.
pub(crate) type Atomic<T> = <T as HasAtomic>::Atomic;

pub(crate) trait HasAtomic {
    type Atomic;
}

impl HasAtomic for u8 {
    type Atomic = AtomicU8;
}

impl HasAtomic for u16 {
    type Atomic = AtomicU16;
}

impl HasAtomic for u32 {
    type Atomic = AtomicU32;
}

/// Whether warm-up thresholds are cut down, so that a model can reach every mode.
pub(crate) const MODEL_SCALE: bool = cfg!(loom);

/// The cheap half of a pair with [`Platform::BARRIER`](crate::port::Platform::BARRIER). Together they
/// act as two `SeqCst` fences. Loom has no such pair, so the models supply both halves.
#[inline(always)]
pub(crate) fn light_fence() {
    #[cfg(not(loom))]
    core::sync::atomic::compiler_fence(Ordering::SeqCst);
    #[cfg(loom)]
    {
        unsafe extern "Rust" {
            safe fn goll_model_light_fence();
        }
        goll_model_light_fence();
    }
}

/// Goes between a `SeqCst` read-modify-write and a `SeqCst` load, whose order loom does not model.
#[inline(always)]
pub(crate) fn model_fence() {
    #[cfg(loom)]
    fence(Ordering::SeqCst);
}

/// Declares a constructor that is `const` except under loom, whose atomics are made at run time.
macro_rules! const_fn {
    ($(#[$attr:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attr])* $vis const fn $($rest)*
        #[cfg(loom)]
        $(#[$attr])* $vis fn $($rest)*
    };
}

/// An array of `$len` values, each built by a [`const_fn`] constructor.
#[cfg(not(loom))]
macro_rules! array {
    ($value:expr; $len:expr) => {
        [const { $value }; $len]
    };
}
#[cfg(loom)]
macro_rules! array {
    ($value:expr; $len:expr) => {
        core::array::from_fn(|_| $value)
    };
}

/// The value of a `lock_api` `INIT` constant. Models build their locks with `from_raw` instead.
#[cfg(not(loom))]
macro_rules! init {
    ($value:expr) => {
        $value
    };
}
#[cfg(loom)]
macro_rules! init {
    ($value:expr) => {
        panic!("under loom, build the raw lock with `new`")
    };
}

/// A reference to one value for the whole program, or under loom for each execution.
#[cfg(not(loom))]
macro_rules! global {
    ($type:ty = $value:expr) => {{
        static GLOBAL: $type = $value;
        &GLOBAL
    }};
}
#[cfg(loom)]
macro_rules! global {
    ($type:ty = $value:expr) => {{
        loom::lazy_static! {
            static ref GLOBAL: $type = $value;
        }
        &GLOBAL
    }};
}

pub(crate) use {array, const_fn, global, init};

/// Runs `body`, and aborts the process if it unwinds.
///
/// Queues point into stack frames, so a panic in a parker or hook must not pop them.
#[inline(always)]
pub(crate) fn abort_on_unwind<T>(body: impl FnOnce() -> T) -> T {
    /// A panic during unwinding is `core`'s only way to abort.
    struct Abort;
    impl Drop for Abort {
        fn drop(&mut self) {
            panic!("goll: a parker or platform hook panicked in the middle of a lock operation");
        }
    }
    let abort = Abort;
    let result = body();
    core::mem::forget(abort);
    result
}
