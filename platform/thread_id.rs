//! The system's own number for a thread, on Unix and Windows.

use core::num::NonZeroUsize;

cfg_select! {
    windows => {
        #[link(name = "kernel32")]
        unsafe extern "system" {
            safe fn GetCurrentThreadId() -> u32;
        }

        #[inline]
        fn own_number() -> usize {
            GetCurrentThreadId() as usize
        }
    }
    _ => {
        #[cfg(feature = "std")]
        type Pthread = std::os::unix::thread::RawPthread;
        /// On each system that `atomic-wait` supports, it is the address of the thread's control block.
        #[cfg(not(feature = "std"))]
        type Pthread = usize;

        unsafe extern "C" {
            safe fn pthread_self() -> Pthread;
        }

        #[inline]
        #[allow(clippy::unnecessary_cast, reason = "the type differs between systems")]
        fn own_number() -> usize {
            pthread_self() as usize
        }
    }
}

/// A number that no two live threads share.
#[derive(Clone, Copy, Debug)]
pub(super) struct ThreadId(NonZeroUsize);

impl ThreadId {
    #[inline]
    pub(super) fn current() -> Self {
        // No system gives a thread zero, nor the number that stands in for it.
        Self(NonZeroUsize::new(own_number()).unwrap_or(NonZeroUsize::MAX))
    }

    #[inline]
    pub(super) fn get(self) -> NonZeroUsize {
        self.0
    }

    /// Fibonacci hashing, because the numbers are often a whole stack apart.
    #[inline]
    pub(super) fn hash(self) -> u8 {
        ((self.0.get() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - u8::BITS)) as u8
    }
}
