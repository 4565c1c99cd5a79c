//! Seccomp filters. Each binds the caller and the threads that it spawns later, or skips the test.

use crate::runner::skip;
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_int, c_long, seccomp_data, sock_filter};
use std::mem::offset_of;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Makes `call` fail with `EPERM`.
pub(crate) fn refuse(call: c_long) {
    install(call, (0, 0), libc::SECCOMP_RET_ERRNO | libc::EPERM as u32);
}

/// Makes one `operation` of `futex` fail with `errno`.
pub(crate) fn refuse_futex(operation: c_int, errno: c_int) {
    let second = (libc::FUTEX_CMD_MASK as u32, operation as u32);
    install(
        libc::SYS_futex,
        second,
        libc::SECCOMP_RET_ERRNO | errno as u32,
    );
}

/// Counts the calls of `membarrier` in place of making them. They seem to succeed.
pub(crate) fn count_barriers() -> fn() -> usize {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn count(_: c_int) {
        CALLS.fetch_add(1, Relaxed);
    }
    // SAFETY: the handler only touches an atomic.
    unsafe { libc::signal(libc::SIGSYS, count as *const () as libc::sighandler_t) };
    install(libc::SYS_membarrier, (0, 0), libc::SECCOMP_RET_TRAP);
    || CALLS.load(Relaxed)
}

/// Gives `verdict` on each `call` whose second argument has `value` in the bits of `mask`.
fn install(call: c_long, (mask, value): (u32, u32), verdict: u32) {
    const LOW_HALF: usize = if cfg!(target_endian = "big") { 4 } else { 0 };
    const SECOND: usize = offset_of!(seccomp_data, args) + size_of::<u64>() + LOW_HALF;
    let instruction = |code: u32, k, jf| sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let load = |offset: usize| instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
    let skip_unless = |value, count| instruction(BPF_JMP | BPF_JEQ | BPF_K, value, count);
    let mut filter = [
        load(offset_of!(seccomp_data, nr)),
        skip_unless(call as u32, 4),
        load(SECOND),
        instruction(BPF_ALU | BPF_AND | BPF_K, mask, 0),
        skip_unless(value, 1),
        instruction(BPF_RET, verdict, 0),
        instruction(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    let [on, unused, mode]: [libc::c_ulong; 3] = [1, 0, libc::SECCOMP_MODE_FILTER.into()];
    // SAFETY: the program is valid, and the kernel copies it.
    let is_installed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) == 0
            && libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) == 0
    };
    if !is_installed {
        skip("seccomp filters do not work here");
    }
}
