//! The futex system call, on words private to the process.
//!
//! No crate does the job: `futex` needs `std` and hard-codes the x86-64 call number, and `atomic-wait` has
//! no timeouts and no priority-inheriting calls.
//!
//! A seccomp filter binds one thread, may be installed at any moment and may give any error number. So nothing
//! here remembers a refusal, and a call that worked before may fail now.

use super::clock::{self, direct, direct::SYS_FUTEX, direct::Timespec};
use super::sys::{Errno, syscall};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::{ptr, time::Duration};
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EAGAIN, EDEADLK, EINTR, ESRCH, ETIMEDOUT};
use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, c_int, c_long, clockid_t};

/// The mask that makes a `BITSET` operation match every waiter. Other operations ignore it.
const ANY_WAITER: usize = u32::MAX as usize;

/// How long a thread naps between two looks at something that no wake announces.
pub(super) const POLL_PERIOD: Duration = Duration::from_micros(50);

/// Makes a call that takes a relative timeout, or none.
fn futex(
    word: &AtomicU32,
    operation: c_int,
    value: u32,
    timeout: Option<Duration>,
) -> Result<c_long, Errno> {
    let (word, operation) = (word.as_ptr(), operation | FUTEX_PRIVATE_FLAG);
    let timeout = timeout.map(Timespec::from);
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: `word` comes from a reference, `timeout` is null or valid, and no caller needs a second word.
    unsafe {
        syscall!(
            SYS_FUTEX, word, operation, value, timeout, 0usize, ANY_WAITER
        )
    }
}

/// Makes a call that takes a deadline on `clock`, so that it ends after `time`.
fn futex_with_deadline(
    word: &AtomicU32,
    operation: c_int,
    value: u32,
    clock: clockid_t,
    time: Duration,
) -> Result<(), Errno> {
    let deadline = Timespec::from(clock::kernel_deadline(clock, time)?);
    let arguments = [
        word.as_ptr().expose_provenance(),
        (operation | FUTEX_PRIVATE_FLAG) as usize,
        value as usize,
        ptr::from_ref(&deadline).expose_provenance(),
        0,
        ANY_WAITER,
    ];
    // SAFETY: both addresses come from references, and no caller needs a second word.
    unsafe { direct::syscall(SYS_FUTEX, arguments) }
}

/// Ends the process with `message`. A panic would run the program's hook, which may itself need a futex.
#[cold]
fn abort(message: &str) -> ! {
    // SAFETY: the pointer is valid for that length.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::abort()
    }
}

/// Sleeps while `word` is `expected`, for at most `timeout`. A signal ends the sleep early.
///
/// The process aborts if the caller is refused every way to sleep on a futex, because a real-time thread that
/// spun instead could starve the thread that it waits for.
pub(super) fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    // `std` and the GNU C library sleep with the second operation, so a sandbox may allow it alone.
    for operation in [FUTEX_WAIT, FUTEX_WAIT_BITSET] {
        let is_refused = match wait_with(operation, word, expected, timeout) {
            Ok(()) | Err(EINTR | ETIMEDOUT) => false,
            // From the kernel, this says that the word has changed. Relaxed: an old value only costs a call.
            Err(EAGAIN) if word.load(Relaxed) != expected => false,
            // The word may have changed back since, but a word on this stack cannot have.
            Err(EAGAIN) => {
                wait_with(operation, &AtomicU32::new(0), 0, Some(Duration::ZERO)) == Err(EAGAIN)
            }
            Err(_) => true,
        };
        if !is_refused {
            return;
        }
    }
    abort("goll: this thread is refused FUTEX_WAIT, so it cannot wait for a lock\n");
}

fn wait_with(
    operation: c_int,
    word: &AtomicU32,
    expected: u32,
    timeout: Option<Duration>,
) -> Result<(), Errno> {
    match timeout {
        Some(time) if operation == FUTEX_WAIT_BITSET => {
            futex_with_deadline(word, operation, expected, CLOCK_MONOTONIC, time)
        }
        _ => futex(word, operation, expected, timeout).map(drop),
    }
}

/// Sleeps for at most `time`.
pub(super) fn nap(time: Duration) {
    wait(&AtomicU32::new(0), 0, Some(time));
}

/// Wakes one thread that sleeps on `word`, if there is one, and returns how many it woke.
fn try_wake(word: &AtomicU32) -> Result<c_long, Errno> {
    futex(word, libc::FUTEX_WAKE, 1, None)
        .or_else(|_| futex(word, libc::FUTEX_WAKE_BITSET, 1, None))
}

/// Wakes one thread that sleeps on `word`.
///
/// The process aborts if the caller is refused every way to do that, because the sleeper may have no timeout.
pub(super) fn wake(word: &AtomicU32) {
    if try_wake(word).is_err() {
        abort("goll: this thread is refused FUTEX_WAKE, so it cannot wake a waiter\n");
    }
}

/// Sleeps until the kernel makes `word` name the caller, for at most `time`, and boosts its owner meanwhile.
///
/// The kernel ignores the timeout while the owner runs on another CPU. Before Linux 5.14 the deadline is by the
/// wall clock, so setting that back makes the wait longer.
pub(super) fn lock_pi_within(word: &AtomicU32, time: Duration) -> Result<(), Errno> {
    match futex_with_deadline(word, libc::FUTEX_LOCK_PI2, 0, CLOCK_MONOTONIC, time) {
        answer @ (Ok(()) | Err(ETIMEDOUT | EINTR | EDEADLK | ESRCH)) => answer,
        // An old kernel, or a sandbox that knows only the old operation.
        Err(_) => futex_with_deadline(word, libc::FUTEX_LOCK_PI, 0, CLOCK_REALTIME, time),
    }
}

/// Hands `word` to its most urgent waiter, or frees it. The word names the caller, whose thread ID is `me`.
pub(super) fn unlock_pi(word: &AtomicU32, me: u32) -> Result<(), Errno> {
    loop {
        match futex(word, libc::FUTEX_UNLOCK_PI, 0, None) {
            // A waiter has changed the word meanwhile.
            Err(EAGAIN) if may_unlock_pi(me) => {}
            answer => return answer.map(drop),
        }
    }
}

/// Whether the caller, whose thread ID is `me`, can unlock a word that the kernel has no reason to reject.
pub(super) fn may_unlock_pi(me: u32) -> bool {
    futex(&AtomicU32::new(me), libc::FUTEX_UNLOCK_PI, 0, None).is_ok()
}

/// Whether a thread is inside [`lock_pi_within`] on `word`.
///
/// A thread that this misses will read `word` after the caller's earlier writes to it.
pub(super) fn has_pi_waiters(word: &AtomicU32) -> bool {
    // This aborts if a sandbox refuses wakes, which the line below would take for waiters.
    wake(&AtomicU32::new(0));
    // futex(2): a wake fails with `EINVAL` if it finds a waiter in `FUTEX_LOCK_PI`.
    try_wake(word) != Ok(0)
}
