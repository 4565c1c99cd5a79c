//! The one door to system calls, which leaves `errno` as it was, and what bionic names differently.

use libc::c_int;

cfg_select! {
    target_os = "android" => {
        use libc::__errno as errno_location;

        pub(super) use libc::SCHED_NORMAL as SCHED_OTHER;
        /// The bits of a priority-inheriting futex that name its owner.
        pub(super) const FUTEX_TID_MASK: u32 = 0x3fff_ffff;
        /// An atomic `pthread_key_t`.
        pub(super) type AtomicKey = core::sync::atomic::AtomicI32;
    }
    _ => {
        use libc::__errno_location as errno_location;

        pub(super) use libc::{FUTEX_TID_MASK, SCHED_OTHER};
        /// An atomic `pthread_key_t`.
        pub(super) type AtomicKey = core::sync::atomic::AtomicU32;
    }
}

/// The kernel's error number.
pub(super) type Errno = c_int;

/// Runs `call`, and returns its result with the `errno` that it left, which the program never sees.
#[inline]
pub(super) fn keeping_errno<T>(call: impl FnOnce() -> T) -> (T, Errno) {
    // SAFETY: the C library gives each thread a location that is valid for as long as it lives.
    unsafe {
        let errno = errno_location();
        let saved = *errno;
        let result = call();
        (result, errno.replace(saved))
    }
}

/// Makes a system call, and gives its result or its [`Errno`]. Use it in an `unsafe` block.
macro_rules! syscall {
    ($($argument:expr),+ $(,)?) => {
        match $crate::platform::linux::sys::keeping_errno(|| libc::syscall($($argument),+)) {
            (-1, errno) => Err(errno),
            (result, _) => Ok(result),
        }
    };
}
pub(super) use syscall;
