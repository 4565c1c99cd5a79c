//! Seccomp filters. Each binds the thread that installs it, and that thread's descendants.
#![allow(dead_code, reason = "some builds use a part")]

use crate::child;
use libc::{SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS, c_int, c_long, sock_filter};
use std::mem::offset_of;
use std::os::unix::process::{ExitStatusExt, parent_id};

/// The verdict that makes a call fail.
pub(crate) const REFUSE: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;

/// The system calls that a filter singles out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Call {
    Any(c_long),
    /// Only if the argument with this index has this value.
    With(c_long, usize, c_int),
}

impl Call {
    /// One operation on private futexes.
    pub(crate) const fn futex(operation: c_int) -> Self {
        Self::With(libc::SYS_futex, 1, operation | libc::FUTEX_PRIVATE_FLAG)
    }
}

pub(crate) struct Filter(Vec<sock_filter>);

impl Filter {
    /// Gives `verdict` on `calls`, and `otherwise` on the rest.
    pub(crate) fn new(calls: &[Call], verdict: u32, otherwise: u32) -> Self {
        let instruction = |code: u32, k, jf| sock_filter {
            code: code as u16,
            jt: 0,
            jf,
            k,
        };
        let load =
            |at: usize| instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, at as u32, 0);
        let skip_unless = |k, n| instruction(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, k, n);
        let low_half = if cfg!(target_endian = "big") { 4 } else { 0 };
        let mut program = Vec::new();
        for &call in calls {
            program.push(load(offset_of!(libc::seccomp_data, nr)));
            match call {
                Call::Any(number) => program.push(skip_unless(number as u32, 1)),
                Call::With(number, index, value) => program.extend([
                    skip_unless(number as u32, 3),
                    load(offset_of!(libc::seccomp_data, args) + 8 * index + low_half),
                    skip_unless(value as u32, 1),
                ]),
            }
            program.push(instruction(libc::BPF_RET, verdict, 0));
        }
        program.push(instruction(libc::BPF_RET, otherwise, 0));
        Self(program)
    }

    /// Kills the process with `SIGSYS` on anything but `calls`.
    pub(crate) fn allowing(calls: &[Call]) -> Self {
        Self::new(calls, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS)
    }

    /// Returns whether it could.
    pub(crate) fn install(&self) -> bool {
        let program = libc::sock_fprog {
            len: self.0.len() as u16,
            filter: self.0.as_ptr().cast_mut(),
        };
        let [on, unused, mode]: [libc::c_ulong; 3] = [1, 0, libc::SECCOMP_MODE_FILTER.into()];
        // SAFETY: the program is valid, and the kernel only copies it.
        unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) == 0
                && libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) == 0
        }
    }
}

/// Makes any system call but `exit_group` kill the process with `SIGSYS`. Returns whether it could.
pub(crate) fn forbid_system_calls() -> bool {
    // Freeing it might make a call.
    std::mem::ManuallyDrop::new(Filter::allowing(&[Call::Any(libc::SYS_exit_group)])).install()
}

/// Makes `call` fail with `EPERM`. Returns whether it could.
pub(crate) fn fail_system_call(call: c_long) -> bool {
    Filter::new(&[Call::Any(call)], REFUSE, SECCOMP_RET_ALLOW).install()
}

/// Makes `calls` fail with `errno`.
pub(crate) fn refuse(calls: &[Call], errno: c_int) {
    let verdict = libc::SECCOMP_RET_ERRNO | errno.cast_unsigned();
    assert!(Filter::new(calls, verdict, SECCOMP_RET_ALLOW).install());
}

/// Whether a filter can tell what the crate calls. If not, says that the test is skipped.
pub(crate) fn can_kill() -> bool {
    if option_env!("RUSTFLAGS").is_some_and(|flags| flags.contains("-Zsanitizer")) {
        println!("skipped: a sanitizer makes system calls of its own");
        return false;
    }
    let control = child::run(|| {
        if forbid_system_calls() {
            std::hint::black_box(parent_id());
        }
    });
    if control.success() {
        println!("skipped: seccomp filters do not work here");
        return false;
    }
    assert_eq!(control.signal(), Some(libc::SIGSYS));
    true
}
