//! A thread's timer slack, which a spell under a real-time policy would lose.
//!
//! Recent kernels set the slack to zero when a thread becomes real-time, and to the thread's default when
//! it becomes ordinary again. Older ones leave it alone.
//!
//! A thread reaches its own slack with `prctl`. Another thread's is in `/proc`, and takes `CAP_SYS_NICE`.

use super::record::own_id;
use super::sys::syscall;
use core::{fmt::Write, num::NonZeroUsize};
use libc::{c_int, c_long, pid_t};

// The oldest `libc` crate that we accept lacks these on Android.
const PR_SET_TIMERSLACK: c_int = 29;
const PR_GET_TIMERSLACK: c_int = 30;

/// The length of the largest slack in decimal, with a newline.
const LONGEST: usize = 21;

/// The slack of the thread `id` in nanoseconds, unless it has none or that cannot be read.
pub(super) fn read(id: pid_t) -> Option<NonZeroUsize> {
    if id == own_id() {
        // SAFETY: it takes no further arguments.
        let slack = unsafe { syscall!(libc::SYS_prctl, PR_GET_TIMERSLACK) }.ok()?;
        return NonZeroUsize::new(slack as usize);
    }
    let mut text = [0_u8; LONGEST];
    let length = with_file(id, libc::O_RDONLY, |file| {
        // SAFETY: the buffer has that length.
        unsafe { syscall!(libc::SYS_read, file, text.as_mut_ptr(), LONGEST) }.ok()
    })?;
    let text = str::from_utf8(text.get(..length as usize)?).ok()?;
    text.trim_ascii_end().parse().ok()
}

/// Sets the slack of the thread `id`. If that is refused, the thread keeps the kernel's default.
pub(super) fn write(id: pid_t, slack: NonZeroUsize) {
    if id == own_id() {
        // SAFETY: it takes a number.
        let _ = unsafe { syscall!(libc::SYS_prctl, PR_SET_TIMERSLACK, slack.get()) };
        return;
    }
    with_file(id, libc::O_WRONLY, |file| {
        let mut text = heapless::String::<LONGEST>::new();
        write!(text, "{slack}").ok()?;
        // SAFETY: the text has that length.
        unsafe { syscall!(libc::SYS_write, file, text.as_ptr(), text.len()) }.ok()
    });
}

/// Runs `transfer` on the file that holds the slack of the thread `id`.
fn with_file(
    id: pid_t,
    access: c_int,
    transfer: impl FnOnce(c_long) -> Option<c_long>,
) -> Option<c_long> {
    // The thread's directory under `task` lacks the file. The detour through it fails unless `id` is one
    // of our threads there, which it need not be if `/proc` belongs to another PID namespace.
    let mut path = heapless::String::<72>::new();
    write!(path, "/proc/self/task/{id}/../../../{id}/timerslack_ns\0").ok()?;
    let flags = access | libc::O_CLOEXEC;
    // SAFETY: the path ends in a zero.
    let file = unsafe { syscall!(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags) }.ok()?;
    let length = transfer(file);
    // SAFETY: the file is ours to close.
    let _ = unsafe { syscall!(libc::SYS_close, file) };
    length
}
