//! Running a closure in a child process.

use crate::support::watchdog::time_limit;
use goll::port::Priority;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitStatus;

/// The priority of an urgent thread.
pub(crate) const REAL_TIME: Priority = Priority::new(20);

/// The exit code of a child whose closure unwound.
const UNWOUND: i32 = 101;

/// Forks, runs `body` in the child, and waits for it. A child that hangs dies of `SIGALRM`.
pub(crate) fn run(body: impl FnOnce()) -> ExitStatus {
    let seconds = time_limit().as_secs().try_into().unwrap();
    let no_core = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    let mut status = 0;
    // SAFETY: the pointers are valid, and no other thread holds a lock that the child needs.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::setrlimit(libc::RLIMIT_CORE, &raw const no_core);
            libc::alarm(seconds);
            let code = catch_unwind(AssertUnwindSafe(body)).map_or(UNWOUND, |()| 0);
            // Not `_exit`, in which a sanitizer makes system calls of its own.
            libc::syscall(libc::SYS_exit_group, code);
        }
        assert!(child > 0 && libc::waitpid(child, &raw mut status, 0) == child);
    }
    ExitStatus::from_raw(status)
}

/// Keeps an expected abort out of the log.
pub(crate) fn silence_panics() {
    // SAFETY: `std` ignores writes to a closed standard error, and the process opens nothing more.
    unsafe { libc::close(libc::STDERR_FILENO) };
}

/// Whether a child can start a thread, given that the caller has several. If not, says that the test
/// is skipped.
pub(crate) fn can_start_threads() -> bool {
    let control = run(|| {
        silence_panics();
        std::thread::spawn(|| ()).join().unwrap();
    });
    if !control.success() {
        println!("skipped: as in QEMU, the child of several threads cannot start another");
    }
    control.success()
}

/// Whether threads may be made real-time. If not, says what is skipped.
pub(crate) fn can_be_real_time() -> bool {
    let can = goll::platform::linux::can_boost(REAL_TIME);
    if !can {
        println!("skipped: real-time threads need CAP_SYS_NICE or RLIMIT_RTPRIO");
    }
    can
}
