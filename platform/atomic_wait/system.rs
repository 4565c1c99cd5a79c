//! What the platform asks of the system besides sleep.

use core::num::NonZeroUsize;

cfg_select! {
    windows => {
        #[link(name = "kernel32")]
        unsafe extern "system" {
            safe fn GetCurrentThreadId() -> u32;
            safe fn SwitchToThread() -> i32;
        }

        #[inline]
        fn own_number() -> usize {
            GetCurrentThreadId() as usize
        }

        pub(super) fn yield_now() {
            SwitchToThread();
        }
    }
    _ => {
        // `atomic-wait` leaves it to `std` to link the C library.
        #[cfg_attr(not(target_feature = "crt-static"), link(name = "c"))]
        unsafe extern "C" {
            /// On each of these systems a `pthread_t` is the address of the thread's control block.
            safe fn pthread_self() -> usize;
            safe fn sched_yield() -> core::ffi::c_int;
        }

        #[inline]
        fn own_number() -> usize {
            pthread_self()
        }

        pub(super) fn yield_now() {
            sched_yield();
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
