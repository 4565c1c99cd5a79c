//! The CPU time that a piece of code takes. It is known only on Linux.

use std::time::Duration;

#[derive(Clone, Copy)]
enum Scope {
    Thread,
    Process,
}

/// Runs `code`, and counts this thread's CPU time meanwhile.
pub(crate) fn of_thread<R>(code: impl FnOnce() -> R) -> (R, Option<Duration>) {
    during(Scope::Thread, code)
}

/// Runs `code`, and counts every thread's CPU time meanwhile.
pub(crate) fn of_process<R>(code: impl FnOnce() -> R) -> (R, Option<Duration>) {
    during(Scope::Process, code)
}

fn during<R>(scope: Scope, code: impl FnOnce() -> R) -> (R, Option<Duration>) {
    let before = used(scope);
    let result = code();
    (
        result,
        used(scope)
            .zip(before)
            .map(|(after, before)| after - before),
    )
}

#[cfg(target_os = "linux")]
fn used(scope: Scope) -> Option<Duration> {
    let clock = match scope {
        Scope::Thread => libc::CLOCK_THREAD_CPUTIME_ID,
        Scope::Process => libc::CLOCK_PROCESS_CPUTIME_ID,
    };
    let mut time = libc::timespec::default();
    // SAFETY: `time` is valid to write.
    let status = unsafe { libc::clock_gettime(clock, &raw mut time) };
    (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

#[cfg(not(target_os = "linux"))]
fn used(_: Scope) -> Option<Duration> {
    None
}
