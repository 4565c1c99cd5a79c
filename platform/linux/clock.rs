//! The program's clock and the kernel's.
//!
//! An [`Instant`] is the C library's `CLOCK_MONOTONIC`, which a preloaded library may fake. So the kernel is
//! never given an `Instant`. It is given the time that is left, or a deadline from [`kernel_deadline`].

pub(super) mod direct;

use super::sys::{Errno, keeping_errno};
use core::{mem::MaybeUninit, time::Duration};
use direct::Timespec;
use libc::{clockid_t, pid_t};

#[cfg(feature = "std")]
pub use std::time::Instant;

#[cfg(not(feature = "std"))]
pub use bare::Instant;

/// The time on `clock` according to the C library, which seldom needs a system call for it.
fn ask_library(clock: clockid_t) -> Result<Duration, Errno> {
    let mut time = MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the pointer is valid, and so is a zeroed `timespec`.
    let ((result, errno), time) = unsafe {
        let answer = keeping_errno(|| libc::clock_gettime(clock, time.as_mut_ptr()));
        (answer, time.assume_init())
    };
    match result {
        0 => Ok(Duration::new(time.tv_sec as u64, time.tv_nsec as u32)),
        _ => Err(errno),
    }
}

/// The time on `clock` according to the kernel.
fn ask_kernel(clock: clockid_t) -> Result<Duration, Errno> {
    let mut time = Timespec::default();
    let address = (&raw mut time).expose_provenance();
    let arguments = [clock as usize, address, 0, 0, 0, 0];
    // SAFETY: the call writes one `Timespec` at that address.
    unsafe { direct::syscall(direct::SYS_CLOCK_GETTIME, arguments) }?;
    Ok(time.into())
}

/// What the kernel's `clock` will read after `time`.
///
/// If a sandbox refuses the caller the system call, this trusts the C library.
pub(super) fn kernel_deadline(clock: clockid_t, time: Duration) -> Result<Duration, Errno> {
    let now = ask_kernel(clock).or_else(|_| ask_library(clock))?;
    Ok(now.saturating_add(time))
}

/// The CPU time that the thread `id` has used, or `None` if this process has no such thread.
///
/// It fails if a sandbox refuses the caller the CPU clocks of threads.
pub(super) fn cpu_time(id: pid_t) -> Result<Option<Duration>, Errno> {
    // The kernel's `make_thread_cpuclock(id, CPUCLOCK_SCHED)`, in which zero names the caller.
    let read = |id: pid_t| ask_kernel((!id << 3) | 6);
    match read(id) {
        Ok(time) => Ok(Some(time)),
        // A sandbox may give any error number, so only the caller's own clock tells the two cases apart.
        Err(_) => read(0).map(|_| None),
    }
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
        ///
        /// # Panics
        ///
        /// If the clock needs a system call that a sandbox refuses, as `std::time::Instant` does.
        #[must_use]
        pub fn now() -> Self {
            let Ok(now) = super::ask_library(libc::CLOCK_MONOTONIC) else {
                panic!("goll: this thread is refused clock_gettime, so it cannot time a wait");
            };
            Self(now)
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
