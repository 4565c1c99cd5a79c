//! A metalock that cannot livelock under `SCHED_FIFO`.
//!
//! # The word
//!
//! | Value | State |
//! |---|---|
//! | Zero | Free |
//! | A thread ID | Held. The holder frees it with one exchange. |
//! | With `FUTEX_WAITERS` | Threads may sleep in the kernel, so the holder asks the kernel to hand it over. |
//! | With [`CLOSED`] | The holder was refused that, and keeps the metalock until those threads have timed out. |
//!
//! # Invariants
//!
//! 1. Every sleep in the kernel has a timeout, because a sandbox may refuse the holder `FUTEX_UNLOCK_PI`.
//! 2. While a thread sleeps in the kernel, only the kernel changes the holder. The kernel has its own note of who
//!    the holder is, and if that thread exited it would give the word to the sleeper, whoever held it by then.

use super::sys::{Errno, FUTEX_TID_MASK};
use super::{futex, process, record};
use crate::port::Metalock;
use core::sync::atomic::{
    AtomicI32, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};
use core::time::Duration;
use libc::ETIMEDOUT;

/// How long to spin for a holder that is running on another CPU.
const SPINS: u32 = 200;

/// The timeout of invariant 1. It is no shorter than a scheduler tick, so that a sleep need not reprogram the
/// CPU's timer.
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

/// How many of those sleeps [`PiMetalock::try_lock_briefly`] makes. They outlast an ordinary preemption of the
/// holder, so that in practice only a signal handler gives up.
const BRIEF_SLEEPS: u32 = 10;

/// The kernel reads this flag as part of the holder's ID. No ID is over 2^22, so the word then names no thread,
/// and the kernel turns new waiters away.
const CLOSED: u32 = 1 << 29;

/// The ID of the thread that holds a metalock whose word is `word`, or zero.
fn holder(word: u32) -> u32 {
    word & FUTEX_TID_MASK & !CLOSED
}

/// A [`Metalock`] that spins briefly and then sleeps on a priority-inheriting futex.
#[derive(Debug)]
pub struct PiMetalock {
    /// Zero, or the holder's thread ID and flags.
    word: AtomicU32,
    /// The process that last asked whether it is orphaned, or zero. It is `Relaxed`: only the holder writes it,
    /// and a waiter that reads an old value just makes one more check.
    process: AtomicI32,
}

impl PiMetalock {
    #[inline]
    fn try_lock(&self, me: u32) -> bool {
        // Acquire: partner of the releases in `unlock` and `unlock_contended`.
        self.word.compare_exchange(0, me, Acquire, Relaxed).is_ok()
    }

    /// Takes the metalock unless that needs more than a spin and [`BRIEF_SLEEPS`] sleeps.
    ///
    /// It is async-signal-safe, and so is the `unlock` that follows. It fails at once if the calling thread is the
    /// holder, as it may be in a signal handler, and does not sleep if a sandbox refuses that. The kernel ignores
    /// the timeout for as long as the holder runs on another CPU.
    fn try_lock_briefly(&self) -> bool {
        // In the child of a `fork`, this gives the record its new thread ID.
        process::id();
        let me = record::current_id().cast_unsigned();
        // Relaxed: if the word names this thread, this thread wrote it or has since been woken by the kernel.
        if holder(self.word.load(Relaxed)) == me {
            return false;
        }
        if self.try_lock(me) || self.spin(me) {
            return true;
        }
        self.evict_ghost();
        for _ in 0..BRIEF_SLEEPS {
            match self.sleep(me, LONGEST_SLEEP) {
                Err(ETIMEDOUT) => {}
                answer => return answer.is_ok(),
            }
        }
        false
    }

    #[cold]
    fn lock_contended(&self, me: u32) {
        while !self.spin(me) {
            self.evict_ghost();
            match self.sleep(me, LONGEST_SLEEP) {
                Ok(()) => return,
                Err(ETIMEDOUT) => {}
                // The word is closed, or a sandbox refuses these futexes. A nap lets any holder run.
                Err(_) => futex::nap(futex::POLL_PERIOD),
            }
        }
    }

    /// Spins for a short while, and returns whether it took the metalock.
    fn spin(&self, me: u32) -> bool {
        (0..SPINS).any(|_| {
            core::hint::spin_loop();
            self.word.load(Relaxed) == 0 && self.try_lock(me)
        })
    }

    /// Sleeps until the kernel gives the caller the metalock, for at most `time`.
    fn sleep(&self, me: u32, time: Duration) -> Result<(), Errno> {
        futex::lock_pi_within(&self.word, time)?;
        // Acquire: partner of the releases in `unlock` and `unlock_contended`.
        if holder(self.word.load(Acquire)) != me {
            // A sandbox has reported success without making the call.
            return Err(libc::ENOSYS);
        }
        Ok(())
    }

    #[cold]
    fn unlock_contended(&self, me: u32) {
        // Release: partner of the load in `sleep`, and of `try_lock` if the kernel frees the word.
        self.word.fetch_or(0, Release);
        if futex::unlock_pi(&self.word, me).is_ok() {
            return;
        }
        // Relaxed: `has_pi_waiters` orders it before the kernel's reads.
        self.word.fetch_or(CLOSED, Relaxed);
        // Invariant 2 needs this wait, and invariant 1 ends it. The naps also stop the kernel from having a
        // waiter spin on this thread.
        while futex::has_pi_waiters(&self.word) {
            futex::nap(futex::POLL_PERIOD);
        }
        debug_assert_eq!(holder(self.word.load(Relaxed)), me);
        // Release: partner of `try_lock`, and of the load in `sleep`.
        self.word.store(0, Release);
    }

    /// Frees the metalock if its holder stayed behind in a `fork`.
    fn evict_ghost(&self) {
        // Once a thread of this process has held the metalock, no holder from before a `fork` is left.
        if self.process.load(Relaxed) == process::id() {
            return;
        }
        // Relaxed: such a holder does nothing more.
        let word = self.word.load(Relaxed);
        if holder(word) != 0 && !record::thread_exists(holder(word).cast_signed()) {
            let _ = self.word.compare_exchange(word, 0, Relaxed, Relaxed);
        }
    }
}

// SAFETY: the word goes from zero to a thread's ID by an acquiring exchange, or from one ID to the
// next inside the kernel. Either way the change that ends a hold is the last use of `self`.
unsafe impl Metalock for PiMetalock {
    const INIT: Self = Self {
        word: AtomicU32::new(0),
        process: AtomicI32::new(0),
    };

    type Guard = ();

    #[inline]
    unsafe fn lock(&self) {
        // In the child of a `fork`, this gives the record its new thread ID.
        process::id();
        let me = record::current_id().cast_unsigned();
        if !self.try_lock(me) {
            self.lock_contended(me);
        }
    }

    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<()>> =
        Some(|metalock| metalock.try_lock_briefly().then_some(()));

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        // Relaxed: while we hold it, only the flags can change.
        let me = self.word.load(Relaxed) & FUTEX_TID_MASK;
        // Release: partner of `try_lock`, and of the load in `sleep`.
        if self.word.compare_exchange(me, 0, Release, Relaxed).is_err() {
            self.unlock_contended(me);
        }
    }

    fn chain() -> &'static Self {
        static CHAIN: PiMetalock = PiMetalock::INIT;
        &CHAIN
    }

    #[inline]
    fn is_orphaned(&self) -> bool {
        let (last, now) = (self.process.load(Relaxed), process::id());
        self.process.store(now, Relaxed);
        last != now
    }
}

#[cfg(all(test, feature = "std", not(loom), not(miri)))]
mod tests {
    use super::{Metalock, PiMetalock};
    use crate::port::locked;
    use std::thread;

    #[test]
    fn a_brief_try_takes_only_a_free_metalock() {
        let metalock = PiMetalock::INIT;
        let takes = || {
            let is_taken = metalock.try_lock_briefly();
            if is_taken {
                assert!(!metalock.try_lock_briefly());
                // SAFETY: this thread has just taken it.
                unsafe { metalock.unlock(()) };
            }
            is_taken
        };
        let takes_elsewhere = || thread::scope(|scope| scope.spawn(takes).join().unwrap());
        assert!(takes());
        locked(&metalock, || assert!(!takes() && !takes_elsewhere()));
        // The waiter that timed out has left its flag in the word, and the unlock has cleared it.
        assert!(takes_elsewhere());
    }
}
