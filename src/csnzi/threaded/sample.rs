//! When readers may stop fencing, and leave it to a writer to call the barrier.
//!
//! Counting reads in the lock would make them write it, so each thread *samples* one in about 250 of its
//! own. Samples add up in the root, and every write clears them. So reads turn plain only after a long spell
//! without a write. Nothing here is needed for exclusion.

use super::Threaded;
use crate::port::{Platform, Thread};
use crate::primitive::{Half, MODEL_SCALE, Ordering::Relaxed, abort_on_unwind};

/// What a read adds to its thread's odometer, which wraps at each sample. It divides no power of two, so no
/// pattern of locks keeps one from samples.
const STRIDE: Half = (Half::MAX / if MODEL_SCALE { 2 } else { 251 } + 2) | 1;

/// Reads turn plain after two samples for each CPU, since a barrier costs more with more CPUs. Each barrier
/// that a writer of the process has paid for them doubles that, this many times. That bounds the time lost to
/// barriers, as BRAVO's inhibit period does, without a clock.
const MOST_DOUBLINGS: u8 = 5;

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// Whether a first sharer has to mark the root `FENCED`. Where no lock of this type ever uses the
    /// barrier, readers fence without being told.
    #[inline(always)]
    pub(super) fn must_fence() -> bool {
        Self::HAS_BARRIER && !abort_on_unwind(P::barrier_works)
    }

    /// Notes that `me`, the caller, has arrived at a leaf with a fence.
    #[inline(always)]
    pub(super) fn note_read(&self, me: &Thread<P>) {
        if Self::HAS_BARRIER {
            // Relaxed: only this thread uses it now.
            let odometer = &me.reader.odometer;
            let (reading, wrapped) = odometer.load(Relaxed).overflowing_add(STRIDE);
            odometer.store(reading, Relaxed);
            if wrapped {
                self.sample(me);
            }
        }
    }

    /// Moves the root one step towards plain reads, unless another thread changes it first.
    #[cold]
    #[inline(never)]
    fn sample(&self, me: &Thread<P>) {
        let Some(counts) = self.root.peek().open().filter(|_| !Self::must_fence()) else {
            return;
        };
        let mut new = if counts.is_fenced() {
            counts.without_fenced()
        } else if !counts.is_plain() && self.is_sample_due(me) {
            counts.with_sample()
        } else {
            counts
        };
        if new.is_plain() {
            // A plain read checks only for its group, even if the root has its thread's number.
            new = new.with_group(me.member());
        }
        if new != counts {
            self.root.replace(counts.root(), new.root());
        }
    }

    /// Whether this sample of `me`, the caller, is one of those that count. The root has room for only four.
    fn is_sample_due(&self, me: &Thread<P>) -> bool {
        let doublings = self.home().map_or(0, |home| home.barriers.load(Relaxed));
        let needed = P::cpus().saturating_mul(2 << doublings);
        // It is odd for the same reason as the stride.
        let interval = needed.div_ceil(4) | 1;
        me.count_sample().is_multiple_of(interval)
    }

    /// Makes the arrivals at a `PLAIN` root visible to the caller, which has just stopped them.
    #[cold]
    pub(super) fn order_plain_reads(&self) {
        Self::barrier();
        if let Some(home) = self.home() {
            let paid = home.barriers.load(Relaxed);
            home.barriers.store(MOST_DOUBLINGS.min(paid + 1), Relaxed);
        }
    }

    #[cold]
    pub(super) fn barrier() {
        debug_assert!(Self::HAS_BARRIER);
        if let Some(barrier) = P::BARRIER.filter(|_| Self::HAS_BARRIER) {
            abort_on_unwind(barrier);
        }
    }
}
