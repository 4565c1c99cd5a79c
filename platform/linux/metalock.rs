//! A metalock that cannot livelock under `SCHED_FIFO`.

use super::sys::FUTEX_TID_MASK;
use super::{futex, process, record};
use crate::port::Metalock;
use core::sync::atomic::{
    AtomicI32, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};
use core::time::Duration;

/// How long to spin for a holder that is running on another CPU.
const SPINS: u32 = 200;

/// A [`Metalock`] that spins briefly and then sleeps on a priority-inheriting futex.
#[derive(Debug)]
pub struct PiMetalock {
    /// Zero or the holder's thread ID, with a flag that the kernel sets for waiters.
    word: AtomicU32,
    /// The process that last asked whether it is orphaned, or zero. It is `Relaxed`: it belongs to the
    /// holder.
    process: AtomicI32,
}

impl PiMetalock {
    #[inline]
    fn try_lock(&self, me: u32) -> bool {
        // Acquire: partner of both releases in `unlock`.
        self.word.compare_exchange(0, me, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn lock_contended(&self, me: u32) {
        loop {
            for _ in 0..SPINS {
                core::hint::spin_loop();
                if self.word.load(Relaxed) == 0 && self.try_lock(me) {
                    return;
                }
            }
            self.evict_ghost();
            match futex::lock_pi(&self.word) {
                Ok(()) => {
                    // Acquire: partner of the release before `unlock_pi`.
                    self.word.load(Acquire);
                    return;
                }
                Err(libc::EAGAIN | libc::EINTR) => {}
                // Some sandboxes refuse these futexes. A nap lets any holder run.
                Err(_) => futex::nap(Duration::from_micros(50)),
            }
        }
    }

    /// Frees the metalock if its holder stayed behind in a `fork`.
    fn evict_ghost(&self) {
        // Relaxed: such a holder does nothing more.
        let word = self.word.load(Relaxed);
        let holder = (word & FUTEX_TID_MASK).cast_signed();
        if holder != 0 && !record::thread_exists(holder) {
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
        let me = record::current().local().id().cast_unsigned();
        if !self.try_lock(me) {
            self.lock_contended(me);
        }
    }

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        // Relaxed: while we hold it, only the flags can change.
        let me = self.word.load(Relaxed) & FUTEX_TID_MASK;
        // Release, twice: partners of `try_lock` and of the load after `lock_pi`.
        if self.word.compare_exchange(me, 0, Release, Relaxed).is_err() {
            self.word.fetch_or(0, Release);
            while futex::unlock_pi(&self.word) == Err(libc::EAGAIN) {}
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
