//! Sleeping in a static table of beds, which threads share.
//!
//! A bed cannot keep a wake for each of its threads, and one shared token could be taken by the wrong
//! thread. So a bed keeps the opposite: the one thread for which it has *no* wake. `park` signs the bed,
//! and sleeps only if it finds its own signature there already. Otherwise it returns, and the caller
//! looks at its condition and parks again. `unpark` wipes the signature and wakes the whole bed.
//!
//! # Invariants
//!
//! 1. Only a thread itself signs its ID. So while `signature` names a thread, the bed has had no
//!    `unpark` since that thread's previous `park`, whatever other threads have done.
//! 2. Every write to `signature` is an `AcqRel` swap, so each is the partner of all earlier ones.
//!
//! Signing wakes nobody, so threads that share a bed all come to sleep in it.

use crate::platform::thread_id::ThreadId;
use crate::port::{NoClock, Parker};
use core::fmt;
use core::sync::atomic::{
    AtomicU32, AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
};

const UNSIGNED: usize = 0;

/// One for each value of [`ThreadId::hash`].
static BEDS: [Bed; 1 << u8::BITS] = [const {
    Bed {
        signature: AtomicUsize::new(UNSIGNED),
        wakes: AtomicU32::new(0),
        guests: AtomicU32::new(0),
    }
}; _];

#[repr(align(64))]
struct Bed {
    signature: AtomicUsize,
    /// The word that threads sleep on.
    wakes: AtomicU32,
    /// The threads that are inside `park`. Without any, `unpark` makes no system call.
    guests: AtomicU32,
}

/// A [`Parker`] on one of 256 static words. Threads that share a word wake each other for no reason.
#[derive(Clone, Copy)]
pub struct WaitParker {
    thread: ThreadId,
    /// A waker in another copy of the crate has other beds.
    bed: &'static Bed,
}

impl Parker for WaitParker {
    type Instant = NoClock;

    #[inline]
    fn current() -> Self {
        let thread = ThreadId::current();
        let bed = &BEDS[usize::from(thread.hash())];
        Self { thread, bed }
    }

    fn park(self, deadline: Option<NoClock>) {
        // The only instant of this clock is the present.
        if deadline.is_some() {
            return;
        }
        let (bed, me) = (self.bed, self.thread.get().get());
        // Relaxed: an `unpark` whose swap follows ours sees it, by invariant 2.
        bed.guests.fetch_add(1, Relaxed);
        // Acquire: partner of the add in `unpark`. If we see that add, our swap follows the waker's.
        let wakes = bed.wakes.load(Acquire);
        if bed.signature.swap(me, AcqRel) == me {
            ::atomic_wait::wait(&bed.wakes, wakes);
        }
        // Relaxed: a count that is too high only costs a system call.
        bed.guests.fetch_sub(1, Relaxed);
    }

    fn unpark(self) {
        let bed = self.bed;
        bed.signature.swap(UNSIGNED, AcqRel);
        // Relaxed: partner of the add in `park`, by invariant 2.
        if bed.guests.load(Relaxed) != 0 {
            // Release: partner of the load in `park`.
            bed.wakes.fetch_add(1, Release);
            ::atomic_wait::wake_all(&bed.wakes);
        }
    }
}

impl fmt::Debug for WaitParker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WaitParker")
            .field(&self.thread.get())
            .finish()
    }
}
