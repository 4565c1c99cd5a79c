//! What other threads ask of a thread, and whether it is in the middle of a call.
//!
//! ```text
//! | life | STOP_WANTED | INTERRUPTED |
//! ```

use super::{Parker, Platform, Thread, current};
use crate::primitive::{
    Atomic,
    Ordering::{Acquire, Relaxed, Release},
    const_fn,
};

#[cfg(any(target_has_atomic = "64", feature = "futex"))]
type Bits = u32;
#[cfg(not(any(target_has_atomic = "64", feature = "futex")))]
type Bits = u8;

const INTERRUPTED: Bits = 1;
/// The thread is to sleep at its next safe point, until it has been suspended or deleted.
const STOP_WANTED: Bits = 1 << 1;
const LIFE: Bits = 1 << 2;
const FLAGS: Bits = LIFE - 1;

pub(super) struct Signals(Atomic<Bits>);

impl Signals {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(Atomic::<Bits>::new(0))
        }
    }
}

/// Which of the threads that have used a record is meant. It wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Life(Bits);

impl<P: Platform> Thread<P> {
    /// Ends the thread's [interruptible](crate::interrupt) wait, or else its next one.
    ///
    /// The interrupt is pending until such a wait fails with it, and several count as one. What the
    /// caller did before happens before that failure. Any thread may call this. It takes no metalock,
    /// so a handler may too, if it may call the platform's [`unpark`](Parker::unpark). A signal handler
    /// may do that on `Linux`, but not on `Portable`.
    pub fn interrupt(&self) {
        let _call = Call::<P>::begin();
        // Release: partner of `take_interrupt`. The wake orders it before the sleeper's next look.
        self.signals.0.fetch_or(INTERRUPTED, Release);
        self.parker().unpark();
    }

    /// The same, unless the record has passed to another thread since `life`.
    pub(crate) fn interrupt_during(&self, life: Life) {
        let _call = Call::<P>::begin();
        let mark = |bits| (bits & !FLAGS == life.0).then_some(bits | INTERRUPTED);
        // Release: partner of `take_interrupt`.
        if self.signals.0.fetch_update(Release, Relaxed, mark).is_ok() {
            self.parker().unpark();
        }
    }

    /// Whether an interrupt is pending.
    #[inline]
    #[must_use]
    pub fn is_interrupted(&self) -> bool {
        // Relaxed: a snapshot. Whoever acts on it calls `take_interrupt`.
        self.signals.0.load(Relaxed) & INTERRUPTED != 0
    }

    /// Clears a pending interrupt, and returns whether there was one. The thread itself calls this, as
    /// when it has seen to a signal without waiting.
    #[inline]
    pub fn take_interrupt(&self) -> bool {
        // Acquire: partner of `interrupt`.
        self.signals.0.fetch_and(!INTERRUPTED, Acquire) & INTERRUPTED != 0
    }

    /// Readies the record for a new thread: no interrupt is pending, and no
    /// [`Handle`](crate::interrupt::Handle) of an earlier thread reaches it.
    pub fn renew(&self) {
        // Relaxed: the word is all that it is about.
        let next = |bits: Bits| Some((bits & !FLAGS).wrapping_add(LIFE));
        let _ = self.signals.0.fetch_update(Relaxed, Relaxed, next);
    }

    /// That of the record's present thread, which is the caller.
    pub(crate) fn life(&self) -> Life {
        // Relaxed: the caller is ordered after the last `renew`.
        Life(self.signals.0.load(Relaxed) & !FLAGS)
    }

    /// Sets whether the thread, which is stopped, is to wait at its next safe point.
    pub(crate) fn want_stop(&self, wanted: bool) {
        // Relaxed: the scheduler orders it before the thread runs again.
        if wanted {
            self.signals.0.fetch_or(STOP_WANTED, Relaxed);
        } else {
            self.signals.0.fetch_and(!STOP_WANTED, Relaxed);
        }
    }

    /// Sleeps while a stop is wanted. The thread is the caller's, and at a safe point.
    #[inline]
    fn await_stop(&self) {
        // Relaxed: see `want_stop`.
        while self.signals.0.load(Relaxed) & STOP_WANTED != 0 {
            self.parker().park(None);
        }
    }

    /// Runs `sleep`, during which the caller, whose record this is, is at a safe point.
    #[inline(always)]
    pub(crate) fn rest(&self, sleep: impl FnOnce()) {
        self.set_in_call(false);
        sleep();
        self.await_stop();
        self.set_in_call(true);
    }
}

/// A call that must not be cut short, because it may leave others waiting for its next step.
///
/// Everywhere else, and while it [rests](Thread::rest) in a queue, a thread is at a *safe point*.
/// It is nothing unless the platform [stops](Platform::STOPS) threads.
pub(crate) struct Call<P: Platform>(Option<&'static Thread<P>>);

impl<P: Platform> Call<P> {
    /// Begins a call, which is part of any that is under way.
    #[inline(always)]
    pub(crate) fn begin() -> Self {
        if !P::STOPS {
            return Self(None);
        }
        let me = current::<P>().filter(|me| !me.is_in_call());
        Self(me.inspect(|me| me.set_in_call(true)))
    }

    /// Ends every call that is under way, for a caller that owes nobody a step and is about to panic.
    /// The panic handler may never return, and the thread could then not be stopped.
    #[inline(always)]
    pub(crate) fn abandon() {
        if P::STOPS {
            drop(Self(current::<P>()));
        }
    }
}

impl<P: Platform> Drop for Call<P> {
    #[inline(always)]
    fn drop(&mut self) {
        if P::STOPS
            && let Some(me) = self.0
        {
            me.set_in_call(false);
            me.await_stop();
        }
    }
}
