//! Guessing how often a lock is written, and picking its [`Mode`] to suit.
//!
//! Counting reads in the lock would make them write it, so each thread *samples* one in about 250 of
//! its own. A sample earns the lock credit and a write spends it. Nothing here is needed for
//! exclusion, so it is all `Relaxed` and races only blur the guess.

use super::{Counts, Mode, Threaded};
use crate::port::{Platform, Tag, Thread};
use crate::primitive::{Half, MODEL_SCALE, Ordering::Relaxed, abort_on_unwind};

/// What a read adds to its thread's odometer, which wraps at each sample. It is odd, so the low bits
/// take every value, and it divides no power of two, so no pattern of locks keeps one from samples.
const STRIDE: Half = (Half::MAX / if MODEL_SCALE { 2 } else { 251 } + 2) | 1;

/// What a sample earns. A new lock's first samples earn twice that.
const CREDIT: u8 = if MODEL_SCALE { 1 } else { 16 };
/// The most credit, which is also what it takes to start using leaves.
const FULL_CREDIT: u8 = 4 * CREDIT;
/// What a write spends while leaves are in use. With fewer than about 32 reads to a write, one thread at
/// a time at the root does better than several at leaves, whose cache lines the writer has to fetch.
///
/// Otherwise it spends twice that, so that a lock near the line does not keep changing its mode.
const WRITE: u8 = 2;

/// This many readers at the root at once are a crowd.
const CROWD: usize = 16;

/// The samples for each CPU, with no write between, after which reads turn plain.
const QUIET_SAMPLES: usize = 2;
/// Each barrier doubles that, this many times. It bounds the time lost to barriers, as BRAVO's inhibit
/// period does, without a clock.
const MOST_CAUTION: u8 = 5;

const USES_LEAVES: u32 = 1 << 15;
const HAS_RUN_OUT: u32 = 1 << 14;

/// What a lock has learnt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Trend {
    credit: u8,
    /// Set when the credit is full, and cleared when it runs out.
    uses_leaves: bool,
    has_run_out: bool,
    caution: u8,
    /// The samples since the last write or barrier, while they might lead to plain reads.
    quiet: u16,
}

impl Trend {
    #[inline(always)]
    fn from_bits(bits: u32) -> Self {
        Self {
            credit: bits as u8,
            uses_leaves: bits & USES_LEAVES != 0,
            has_run_out: bits & HAS_RUN_OUT != 0,
            caution: ((bits & !(USES_LEAVES | HAS_RUN_OUT)) >> 8) as u8,
            quiet: (bits >> 16) as u16,
        }
    }

    #[inline(always)]
    fn to_bits(self) -> u32 {
        u32::from(self.credit)
            | u32::from(self.caution) << 8
            | if self.uses_leaves { USES_LEAVES } else { 0 }
            | if self.has_run_out { HAS_RUN_OUT } else { 0 }
            | u32::from(self.quiet) << 16
    }

    #[inline(always)]
    pub(super) fn uses_leaves(self) -> bool {
        self.uses_leaves
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    #[inline(always)]
    pub(super) fn trend(&self) -> Trend {
        Trend::from_bits(self.identity().map_or(0, |own| own.trend.load(Relaxed)))
    }

    #[inline(always)]
    fn set_trend(&self, trend: Trend) {
        if let Some(identity) = self.identity() {
            identity.trend.store(trend.to_bits(), Relaxed);
        }
    }

    /// Notes that `me`, the caller, reads.
    #[inline(always)]
    pub(super) fn note_read(&self, me: &Thread<P>) {
        if Self::HAS_LEAVES {
            let odometer = &me.reader.odometer;
            let (reading, wrapped) = odometer.load(Relaxed).overflowing_add(STRIDE);
            odometer.store(reading, Relaxed);
            if wrapped {
                self.sample(me);
            }
        }
    }

    /// Notes that `me`, the caller, has been counted beside `others`. A crowd is a sample in itself,
    /// as in the paper's `ShouldArriveAtTree`: its threads are too slow to come to one of their own.
    #[inline(always)]
    pub(super) fn note_counted_read(&self, me: &Thread<P>, others: Counts) {
        if Self::HAS_LEAVES && others.count() >= CROWD {
            self.sample(me);
        } else {
            self.note_read(me);
        }
    }

    /// A tag that `thread` has not drawn lately. It barely moves the odometer.
    #[inline(always)]
    pub(super) fn draw_tag(thread: &Thread<P>) -> Tag {
        // With the stride, if any, that adds an odd number.
        let step = if Self::HAS_LEAVES { 2 } else { 1 };
        let reading = thread.reader.odometer.load(Relaxed).wrapping_add(step);
        thread.reader.odometer.store(reading, Relaxed);
        Counts::tag_from(reading)
    }

    /// Adds credit, and raises the mode if that has been earned.
    #[cold]
    #[inline(never)]
    fn sample(&self, me: &Thread<P>) {
        let old = self.trend();
        let mut trend = old;
        trend.credit = FULL_CREDIT.min(
            old.credit
                + if old.has_run_out || old.uses_leaves {
                    CREDIT
                } else {
                    2 * CREDIT
                },
        );
        trend.uses_leaves |= trend.credit == FULL_CREDIT && self.settle_down(me.reader.registry());
        if trend != old {
            self.set_trend(trend);
        }
        let root = self.root.peek();
        let mut mode = Self::mode_for(trend);
        if mode == Mode::HalfFenced && root.leaf_mode() == Mode::HalfFenced {
            let needed = (QUIET_SAMPLES << old.caution).saturating_mul(P::cpus());
            if usize::from(self.note_quiet()) >= needed.min(u16::MAX.into()) {
                mode = Mode::Plain;
            }
        }
        if let Some(counts) = root.uncontended()
            && !root.is_on_trial()
            && counts.mode() < mode
        {
            self.root.replace(root, counts.with_mode(mode).root());
        }
    }

    /// Adds one to `quiet`, and returns the sum. Many threads sample at once, and all must count.
    fn note_quiet(&self) -> u16 {
        let add = |own: &super::Identity| own.trend.fetch_add(1 << 16, Relaxed);
        (Trend::from_bits(self.identity().map_or(0, add)).quiet).saturating_add(1)
    }

    /// The mode that suits `trend` just after a write.
    #[inline]
    fn mode_for(trend: Trend) -> Mode {
        if !trend.uses_leaves {
            Mode::Counted
        } else if Self::HAS_BARRIER && abort_on_unwind(P::barrier_works) {
            Mode::HalfFenced
        } else {
            Mode::Fenced
        }
    }

    /// Notes the end of the caller's write, and returns the root to leave behind it.
    #[inline(always)]
    pub(crate) fn note_write(&self) -> Counts {
        if self.trend().credit == 0 {
            return Counts::EMPTY;
        }
        self.spend_credit()
    }

    #[inline(never)]
    fn spend_credit(&self) -> Counts {
        let mut trend = self.trend();
        let cost = if trend.uses_leaves { WRITE } else { 2 * WRITE };
        trend.credit = trend.credit.saturating_sub(cost);
        trend.uses_leaves &= trend.credit > 0;
        trend.has_run_out |= trend.credit == 0;
        trend.quiet = 0;
        self.set_trend(trend);
        Counts::EMPTY.with_mode(Self::mode_for(trend))
    }

    pub(super) fn note_barrier(&self) {
        let trend = self.trend();
        self.set_trend(Trend {
            caution: MOST_CAUTION.min(trend.caution + 1),
            quiet: 0,
            ..trend
        });
    }
}
