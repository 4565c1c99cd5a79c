//! `CLOCK_MONOTONIC`, which is also the clock of futex timeouts.

#[cfg(feature = "std")]
pub use std::time::Instant;

#[cfg(not(feature = "std"))]
pub use bare::Instant;

/// The time on `clock`, or zero if that cannot be read.
pub(super) fn read(clock: libc::clockid_t) -> core::time::Duration {
    let mut time = core::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the pointer is valid, and so is a zeroed `timespec`.
    let time = unsafe {
        super::sys::keeping_errno(|| libc::clock_gettime(clock, time.as_mut_ptr()));
        time.assume_init()
    };
    core::time::Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(feature = "std"))]
mod bare {
    use core::{ops::Add, time::Duration};

    /// A point on the monotonic clock.
    ///
    /// With feature `std` this name is `std::time::Instant`, which has all of these methods. So
    /// do not implement one trait for both names.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub struct Instant(Duration);

    impl Instant {
        /// The current time.
        #[must_use]
        pub fn now() -> Self {
            Self(super::read(libc::CLOCK_MONOTONIC))
        }

        /// The time `duration` later, if it can be represented.
        #[must_use]
        pub fn checked_add(&self, duration: Duration) -> Option<Self> {
            self.0.checked_add(duration).map(Self)
        }

        /// The time since `earlier`, or zero if that is later.
        #[must_use]
        pub fn saturating_duration_since(&self, earlier: Self) -> Duration {
            self.0.saturating_sub(earlier.0)
        }

        /// The time since `self`.
        #[must_use]
        pub fn elapsed(&self) -> Duration {
            Self::now().saturating_duration_since(*self)
        }
    }

    impl Add<Duration> for Instant {
        type Output = Self;

        fn add(self, duration: Duration) -> Self {
            Self(self.0 + duration)
        }
    }

    impl crate::port::Clock for Instant {
        fn now() -> Self {
            Self::now()
        }

        fn checked_add(self, duration: Duration) -> Option<Self> {
            Self::checked_add(&self, duration)
        }
    }
}
