//! One leaf of a C-SNZI.
//!
//! A leaf has a counter for any thread, and a [`Mark`] for one. The counter's word is `| count | STICKY |`. While it is not zero the leaf is *linked*: it is counted
//! once in the root's `tree`. Whoever makes it zero owes the root that departure.
//!
//! `STICKY` acts as one more arrival, made on nobody's behalf. It departs from the paper, where a
//! reader with a leaf to itself takes it from zero to one and back, and so writes the root twice on
//! every visit.
//!
//! Linking releases and its partner, arriving, acquires: an arrival sees what the linker saw at the
//! root. Departing releases and its partner, whatever may unlink the leaf, acquires: that passes all
//! the readers' work on to the root. Every change is a read-modify-write, so none breaks those chains.

use super::trend::{SPELL, Trend};
use crate::primitive::{
    AtomicU32,
    Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst},
    const_fn, model_fence,
};
use core::mem::MaybeUninit;
use crossbeam_utils::CachePadded;

const STICKY: u32 = 1;
const ARRIVAL: u32 = 1 << 1;
const COUNT: u32 = 0xfffe;

/// The room in a leaf's padding that a lock may use.
pub(crate) type Spare = [usize; 4];

/// The distance between leaves.
///
/// Leaves are padded by size, with the hot words in the middle. Aligning them instead would also
/// align, and so pad, a lock that has none.
const STRIDE: usize = match size_of::<CachePadded<u8>>() {
    line if usize::BITS >= 64 && line < 128 => 128,
    line => line,
};
/// The counter and the mark.
const HOT: usize = 4 * size_of::<u32>();
const FRONT: usize = (STRIDE.saturating_sub(HOT) / 2).saturating_sub(size_of::<Spare>());
const BACK: usize = STRIDE.saturating_sub(FRONT + size_of::<Spare>() + HOT);

/// A leaf, with `X` kept in its padding.
#[repr(C)]
pub(crate) struct Leaf<X> {
    _front: [MaybeUninit<u8>; FRONT],
    pub(crate) spare: X,
    word: AtomicU32,
    pub(super) mark: Mark,
    _back: [MaybeUninit<u8>; BACK],
}

/// What became of an arrival at a leaf.
pub(super) enum Visit {
    Arrived,
    /// The leaf must be linked first.
    Unlinked,
    Full,
}

impl<X> Leaf<X> {
    const_fn! {
        pub(crate) fn new(spare: X) -> Self {
            Self {
                _front: [MaybeUninit::uninit(); FRONT],
                spare,
                word: AtomicU32::new(0),
                mark: Mark::new(),
                _back: [MaybeUninit::uninit(); BACK],
            }
        }
    }

    /// A snapshot. `Tree` fences where it matters.
    #[inline]
    fn peek(&self) -> u32 {
        self.word.load(Relaxed)
    }

    pub(super) fn is_linked(&self) -> bool {
        self.peek() != 0
    }

    pub(super) fn is_occupied(&self) -> bool {
        self.peek() & COUNT != 0 || self.mark.is_set()
    }

    /// The paper's `TreeArrive`, for a leaf that already has a surplus.
    #[inline]
    pub(super) fn arrive(&self) -> Visit {
        let mut word = self.peek();
        loop {
            if word == 0 {
                return Visit::Unlinked;
            } else if word & COUNT == COUNT {
                return Visit::Full;
            }
            match (self.word).compare_exchange_weak(word, word + ARRIVAL, Acquire, Relaxed) {
                Ok(_) => return Visit::Arrived,
                Err(seen) => word = seen,
            }
        }
    }

    /// The paper's `TreeDepart`. Returns whether that unlinked the leaf.
    #[inline]
    pub(super) fn depart(&self) -> bool {
        self.word.fetch_sub(ARRIVAL, AcqRel) == ARRIVAL
    }

    /// Links the leaf, for which the caller has arrived at the root. Fails if it is linked already.
    pub(super) fn link(&self) -> bool {
        (self.word.compare_exchange(0, STICKY, Release, Relaxed)).is_ok()
    }

    /// Lets the leaf unlink when it empties. Returns whether it was empty, and so has unlinked.
    pub(super) fn unstick(&self) -> bool {
        self.word.fetch_and(!STICKY, Acquire) == STICKY
    }
}

const CLEAR: u32 = 0;
const SET: u32 = 1;
/// Clear, and marks were plain at its last use. Its thread then sets it without first reading the root.
const ARMED: u32 = 2;

/// The part of a leaf to which only the thread with that index stores.
// A closer reads `state` and `arrivals`. This order puts them in one aligned pair, and so in one line.
#[repr(C)]
pub(super) struct Mark {
    /// `| the trend's stamp at the last look | spells for which that has stood |`
    quiet: AtomicU32,
    state: AtomicU32,
    /// How many fenced arrivals it has had. Like `quiet`, it only feeds the trend, and is `Relaxed`.
    arrivals: AtomicU32,
}

impl Mark {
    const_fn! {
        fn new() -> Self {
            Self {
                state: AtomicU32::new(CLEAR),
                arrivals: AtomicU32::new(0),
                quiet: AtomicU32::new(0),
            }
        }
    }

    #[inline(always)]
    pub(super) fn is_set(&self) -> bool {
        // Acquire: partner of `clear`, for a closer and for the next thread with this index.
        self.state.load(Acquire) == SET
    }

    #[inline(always)]
    pub(super) fn is_armed(&self) -> bool {
        // Acquire: partner of `clear` by the last thread with this index, whose reads we pass on.
        self.state.load(Acquire) == ARMED
    }

    #[inline(always)]
    pub(super) fn set(&self) {
        // Relaxed: the caller fences.
        self.state.store(SET, Relaxed);
    }

    /// Sets it before a later `SeqCst` load. On x86 that is cheaper than a store and a fence.
    #[inline(always)]
    pub(super) fn set_fenced(&self) {
        self.state.swap(SET, SeqCst);
        model_fence();
    }

    #[inline(always)]
    pub(super) fn clear(&self, arm: bool) {
        // Release: partner of `is_set`.
        self.state.store(if arm { ARMED } else { CLEAR }, Release);
    }

    #[inline(always)]
    pub(super) fn arrivals(&self) -> u32 {
        self.arrivals.load(Relaxed)
    }

    /// Counts a fenced arrival, and returns whether it ends a spell.
    #[inline(always)]
    pub(super) fn count_arrival(&self) -> bool {
        let arrivals = self.arrivals().wrapping_add(1);
        self.arrivals.store(arrivals, Relaxed);
        arrivals.is_multiple_of(SPELL)
    }

    /// Counts a spell, and returns whether enough in a row have passed without a write.
    pub(super) fn count_quiet_spell(&self, trend: Trend) -> bool {
        let quiet = self.quiet.load(Relaxed);
        let unwritten = (quiet >> 16) as u16 == trend.stamp();
        let spells = if unwritten {
            (quiet as u16).saturating_add(1)
        } else {
            0
        };
        self.quiet
            .store(u32::from(trend.stamp()) << 16 | u32::from(spells), Relaxed);
        spells >= trend.spells_before_plain()
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use core::mem::offset_of;

    #[test]
    fn a_leaf_fills_a_line_and_has_its_hot_words_in_the_middle() {
        let line = size_of::<CachePadded<u8>>().max(if usize::BITS >= 64 { 128 } else { 0 });
        assert_eq!(size_of::<Leaf<Spare>>(), line);
        let before = offset_of!(Leaf<Spare>, word);
        let after = line - offset_of!(Leaf<Spare>, mark) - size_of::<Mark>();
        assert!(before == after || (after < before && before == size_of::<Spare>()));
    }
}
