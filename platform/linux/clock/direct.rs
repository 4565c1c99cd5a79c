//! System calls that carry a point in time, made without the C library.
//!
//! A preloaded library such as libfaketime replaces `clock_gettime`, and some builds of it also replace
//! `syscall`, where they shift what `clock_gettime` returns and the deadline that `futex` is given. The kernel
//! compares a deadline with its own clock, so both of those calls go straight to the kernel.
//!
//! On other architectures than x86-64, AArch64 and Arm, they go through the C library's `syscall`.

use crate::platform::linux::sys::Errno;
use core::time::Duration;
use libc::c_long;

cfg_select! {
    target_arch = "riscv32" => {
        // It has only the calls with 64-bit time.
        pub(in crate::platform::linux) const SYS_FUTEX: c_long = 422;
        pub(super) const SYS_CLOCK_GETTIME: c_long = 403;
    }
    _ => {
        pub(in crate::platform::linux) const SYS_FUTEX: c_long = libc::SYS_futex;
        pub(super) const SYS_CLOCK_GETTIME: c_long = libc::SYS_clock_gettime;
    }
}

cfg_select! {
    // The x32 ABI has 32-bit longs and 64-bit time.
    any(target_arch = "riscv32", target_arch = "x86_64") => { type Time = i64; }
    _ => { type Time = c_long; }
}

/// The kernel's `timespec` for those two calls. The C library's may have a wider `time_t`.
#[derive(Default)]
#[repr(C)]
pub(in crate::platform::linux) struct Timespec {
    seconds: Time,
    nanoseconds: Time,
}

impl From<Duration> for Timespec {
    fn from(time: Duration) -> Self {
        Self {
            seconds: Time::try_from(time.as_secs()).unwrap_or(Time::MAX),
            nanoseconds: Time::from(time.subsec_nanos().cast_signed()),
        }
    }
}

impl From<Timespec> for Duration {
    fn from(time: Timespec) -> Self {
        Self::new(time.seconds.cast_unsigned() as _, time.nanoseconds as u32)
    }
}

/// Makes the system call `number`, which returns zero if it succeeds. It leaves `errno` alone.
///
/// # Safety
///
/// The arguments are valid for that call, and the provenance of each pointer among them is exposed.
pub(in crate::platform::linux) unsafe fn syscall(
    number: c_long,
    [a, b, c, d, e, f]: [usize; 6],
) -> Result<(), Errno> {
    let result: isize;
    // SAFETY: each arm follows the calling convention in syscall(2), and the caller vouches for the call.
    unsafe {
        cfg_select! {
            all(target_arch = "x86_64", target_pointer_width = "64") => {
                core::arch::asm!(
                    "syscall",
                    inlateout("rax") number => result,
                    in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
                    lateout("rcx") _, lateout("r11") _,
                    options(nostack),
                );
            }
            all(target_arch = "aarch64", target_pointer_width = "64") => {
                core::arch::asm!(
                    "svc 0",
                    in("x8") number,
                    inlateout("x0") a => result,
                    in("x1") b, in("x2") c, in("x3") d, in("x4") e, in("x5") f,
                    options(nostack),
                );
            }
            target_arch = "arm" => {
                // The number goes in r7, which cannot be an operand because it is Thumb's frame pointer.
                core::arch::asm!(
                    "mov {saved}, r7",
                    "mov r7, r12",
                    "svc 0",
                    "mov r7, {saved}",
                    saved = out(reg) _,
                    in("r12") number,
                    inlateout("r0") a => result,
                    in("r1") b, in("r2") c, in("r3") d, in("r4") e, in("r5") f,
                    options(nostack),
                );
            }
            _ => {
                result = match crate::platform::linux::sys::syscall!(number, a, b, c, d, e, f) {
                    Ok(_) => 0,
                    Err(errno) => -errno as isize,
                };
            }
        }
    }
    match result {
        0.. => Ok(()),
        _ => Err(-result as Errno),
    }
}
