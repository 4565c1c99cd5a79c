//! The one door to system calls, which leaves `errno` as it was.

use libc::c_int;

/// The kernel's error number.
pub(super) type Errno = c_int;

/// Runs `call`, and returns its result with the `errno` that it left, which the program never sees.
#[inline]
pub(super) fn keeping_errno<T>(call: impl FnOnce() -> T) -> (T, Errno) {
    // SAFETY: the C library gives each thread a location that is valid for as long as it lives.
    unsafe {
        let errno = libc::__errno_location();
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
