//! Timeouts in a program whose C library lies about the time.
//!
//! This binary replaces `clock_gettime` and `syscall` as libfaketime does, and runs 30 days ahead of the kernel.
#![cfg(all(
    feature = "futex",
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(target_feature = "crt-static"),
    not(loom)
))]

#[allow(dead_code, reason = "each binary uses a part")]
#[path = "support/watchdog.rs"]
mod watchdog;

use goll::platform::linux::ThreadHandle;
use goll::port::Priority;
use libc::{c_int, c_long, clockid_t, timespec};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};
use std::{ffi::c_void, ptr, thread};

const LEAD_SECONDS: libc::time_t = 30 * 24 * 3600;

/// Calls the C library's own `syscall`.
///
/// # Safety
///
/// The arguments are valid for that call.
unsafe fn real_syscall(number: c_long, [a, b, c, d, e, f]: [usize; 6]) -> c_long {
    // Relaxed: every thread finds the same address. A `OnceLock` could call `syscall`.
    static REAL: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: the symbol is a function of that type, and the caller vouches for the call.
    unsafe {
        if REAL.load(Relaxed).is_null() {
            REAL.store(libc::dlsym(libc::RTLD_NEXT, c"syscall".as_ptr()), Relaxed);
        }
        let real: unsafe extern "C" fn(c_long, ...) -> c_long =
            std::mem::transmute(REAL.load(Relaxed));
        real(number, a, b, c, d, e, f)
    }
}

/// On these architectures, a variadic call passes integers as any other call does.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: the caller vouches for the call, so `b` points to a `timespec` where that is asked for.
    unsafe {
        let result = real_syscall(number, [a, b, c, d, e, f]);
        if number == libc::SYS_clock_gettime && result == 0 {
            (*ptr::with_exposed_provenance_mut::<timespec>(b)).tv_sec += LEAD_SECONDS;
        }
        result
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    let time = time.expose_provenance();
    // SAFETY: the caller vouches for `time`.
    unsafe { syscall(libc::SYS_clock_gettime, clock as usize, time, 0, 0, 0, 0) as c_int }
}

/// Kills the process if the test hangs. The usual watchdog would itself be misled by the clock.
fn set_alarm() {
    // SAFETY: it takes a number.
    unsafe { libc::alarm(watchdog::time_limit().as_secs().try_into().unwrap()) };
}

#[test]
fn the_clock_is_faked() {
    let mut real = [0_i64; 2];
    let address = (&raw mut real).expose_provenance();
    let arguments = [libc::CLOCK_REALTIME as usize, address, 0, 0, 0, 0];
    // SAFETY: the array has the layout of a `timespec`.
    let result = unsafe { real_syscall(libc::SYS_clock_gettime, arguments) };
    assert_eq!(result, 0);
    let faked = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    assert!(faked.cast_signed() > real[0] + LEAD_SECONDS / 2);
}

/// The holder lets go only after the timeout, so a deadline 30 days off is a hang.
#[test]
fn waits_time_out() {
    const WAIT: Duration = Duration::from_millis(20);
    set_alarm();
    let lock = goll::Mutex::new(());
    let _held = lock.lock();
    for priority in [Priority::ORDINARY, Priority::new(20)] {
        let wait = || {
            // The thread lends this priority even if the kernel refuses it.
            _ = ThreadHandle::current().set_base_priority(priority);
            let start = Instant::now();
            assert!(lock.try_lock_for(WAIT).is_none());
            assert!(start.elapsed() >= WAIT);
        };
        thread::scope(|scope| _ = scope.spawn(wait));
    }
}
