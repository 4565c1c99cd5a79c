//! One leaf of a [`Tree`](super::Tree).
//!
//! Its word is `| count | STICKY |`. While that is not zero the leaf is *linked*: it is counted once
//! in the root's `tree`. Whoever makes it zero owes the root that departure.
//!
//! `STICKY` acts as one more arrival, made on nobody's behalf. It departs from the paper, where a
//! reader with a leaf to itself takes it from zero to one and back, and so writes the root twice on
//! every visit.
//!
//! Linking releases and its partner, arriving, acquires: an arrival sees what the linker saw at the
//! root. Departing releases and its partner, whatever may unlink the leaf, acquires: that passes all
//! the readers' work on to the root. Every change is a read-modify-write, so none breaks those chains.

use crate::primitive::{
    AtomicU32,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
    const_fn,
};
use core::mem::MaybeUninit;
use crossbeam_utils::CachePadded;

const STICKY: u32 = 1;
const ARRIVAL: u32 = 1 << 1;
const COUNT: u32 = 0xfffe;

/// The distance between leaves.
///
/// Leaves are padded by size, with the word in the middle. Aligning them instead would also align,
/// and so pad, a tree that has none.
const STRIDE: usize = match size_of::<CachePadded<u8>>() {
    line if usize::BITS >= 64 && line < 128 => 128,
    line => line,
};

#[repr(C)]
pub(super) struct Leaf {
    _front: [MaybeUninit<u8>; STRIDE / 2],
    word: AtomicU32,
    _back: [MaybeUninit<u8>; STRIDE / 2 - size_of::<u32>()],
}

#[cfg(not(loom))]
static_assertions::const_assert_eq!(size_of::<Leaf>(), STRIDE);

/// What became of an arrival at a leaf.
pub(super) enum Visit {
    Arrived,
    /// The leaf must be linked first.
    Unlinked,
    Full,
}

impl Leaf {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                _front: [MaybeUninit::uninit(); _],
                word: AtomicU32::new(0),
                _back: [MaybeUninit::uninit(); _],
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
        self.peek() & COUNT != 0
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
