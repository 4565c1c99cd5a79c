//! The futex system call, on words private to the process.
//!
//! No crate does the job: `futex` needs `std` and hard-codes the x86-64 call number, and `atomic-wait` has
//! no timeouts and no priority-inheriting calls.

use super::clock;
use super::sys::{Errno, syscall};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use core::{ptr, time::Duration};
use libc::c_int;

cfg_select! {
    target_arch = "riscv32" => {
        // It has only the call with 64-bit time.
        const SYS_FUTEX: libc::c_long = 422;
        type Time = i64;
    }
    target_arch = "x86_64" => {
        // The x32 ABI has 32-bit longs and 64-bit time.
        const SYS_FUTEX: libc::c_long = libc::SYS_futex;
        type Time = i64;
    }
    _ => {
        const SYS_FUTEX: libc::c_long = libc::SYS_futex;
        type Time = libc::c_long;
    }
}

/// The kernel's `timespec` for this call. The C library's may have a wider `time_t`.
#[repr(C)]
struct Timeout {
    seconds: Time,
    nanoseconds: Time,
}

impl From<Duration> for Timeout {
    fn from(time: Duration) -> Self {
        Self {
            seconds: Time::try_from(time.as_secs()).unwrap_or(Time::MAX),
            nanoseconds: Time::from(time.subsec_nanos().cast_signed()),
        }
    }
}

/// Makes the call, and returns its error number if it fails.
///
/// # Safety
///
/// `word` is valid if `operation` reads or writes it.
unsafe fn futex(
    word: *mut u32,
    operation: c_int,
    value: u32,
    timeout: Option<&Timeout>,
) -> Result<(), Errno> {
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    let timeout = timeout.map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the caller vouches for `word`, and `timeout` is null or valid.
    unsafe { syscall!(SYS_FUTEX, word, operation, value, timeout) }.map(drop)
}

/// Sleeps while `word` is `expected`, for at most `timeout`. A signal ends the sleep early.
pub(super) fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let timeout = timeout.map(Timeout::from);
    // SAFETY: `word` is a reference. Every error means "look again", which callers do.
    let _ = unsafe { futex(word.as_ptr(), libc::FUTEX_WAIT, expected, timeout.as_ref()) };
}

/// Sleeps for at most `time`.
pub(super) fn nap(time: Duration) {
    wait(&AtomicU32::new(0), 0, Some(time));
}

/// Wakes one thread that sleeps on `word`.
pub(super) fn wake(word: &AtomicU32) {
    // SAFETY: `word` is a reference.
    let _ = unsafe { futex(word.as_ptr(), libc::FUTEX_WAKE, 1, None) };
}

/// Sleeps until the kernel makes `word` name the caller, and boosts its owner meanwhile.
pub(super) fn lock_pi(word: &AtomicU32) -> Result<(), Errno> {
    // SAFETY: `word` is a reference.
    unsafe { futex(word.as_ptr(), libc::FUTEX_LOCK_PI, 0, None) }
}

/// As [`lock_pi`], for at most `time`.
///
/// Before Linux 5.14 the deadline is by the wall clock, so setting that back makes the wait longer.
pub(super) fn lock_pi_within(word: &AtomicU32, time: Duration) -> Result<(), Errno> {
    /// Only saves a call, so `Relaxed`.
    static LACKS_MONOTONIC: AtomicBool = AtomicBool::new(false);
    let lock = |operation, clock| {
        let deadline = Timeout::from(clock::read(clock) + time);
        // SAFETY: `word` is a reference.
        unsafe { futex(word.as_ptr(), operation, 0, Some(&deadline)) }
    };
    if !LACKS_MONOTONIC.load(Relaxed) {
        match lock(libc::FUTEX_LOCK_PI2, libc::CLOCK_MONOTONIC) {
            // An old kernel, or a sandbox that knows only the old call.
            Err(libc::ENOSYS | libc::EPERM | libc::EINVAL) => LACKS_MONOTONIC.store(true, Relaxed),
            result => return result,
        }
    }
    lock(libc::FUTEX_LOCK_PI, libc::CLOCK_REALTIME)
}

/// Hands `word`, which names the caller, to its most urgent waiter.
pub(super) fn unlock_pi(word: &AtomicU32) -> Result<(), Errno> {
    // SAFETY: `word` is a reference.
    unsafe { futex(word.as_ptr(), libc::FUTEX_UNLOCK_PI, 0, None) }
}
