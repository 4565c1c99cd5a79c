//! The root word of a lock's C-SNZI, which is also the lock word of GOLL.
//!
//! ```text
//! counting:  | count | tag | mode | UPGRADABLE | CLOSED | TRIAL | CONTENDED | 0    |
//! held:      | holder's address                         | TRIAL | CONTENDED | HELD |
//! ```
//!
//! - `count` counts arrivals at the root. `UPGRADABLE` stands for one more, the upgradable reader.
//! - `tag` is in the slots that name those readers. Zero is no tag, and so is any value while there
//!   is no such reader.
//! - A root without surplus has no use for its counts, so a writer keeps its name there, as in the
//!   Solaris lock. One instruction then takes the lock and records whom to boost.
//! - `CONTENDED` says that the queue has waiters. Readers then arrive only through the turnstile.
//! - `CLOSED` comes only with `CONTENDED`, and says that they would wait there.
//! - `TRIAL` stops arrivals at leaves while a writer looks at those. Only that writer clears it.

use crate::csnzi::{COUNT_BITS, MAX_COUNT};
use crate::port::Tag;
use crate::primitive::{
    AtomicUsize, Half,
    Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst},
    const_fn,
};
use core::num::NonZero;

const HELD: usize = 1;
const CONTENDED: usize = 1 << 1;
const TRIAL: usize = 1 << 2;
const ADDRESS: usize = !(HELD | CONTENDED | TRIAL);

const CLOSED: usize = 1 << 3;
const UPGRADABLE: usize = 1 << 4;
const MODE_SHIFT: u32 = 5;
const MODE: usize = 0b11 << MODE_SHIFT;
const TAG_SHIFT: u32 = 7;
const ARRIVAL: usize = 1 << (usize::BITS - COUNT_BITS);
const COUNT: usize = !(ARRIVAL - 1);
const TAG: usize = (Half::MAX as usize) << TAG_SHIFT & !COUNT;

/// Where readers arrive, and who pays for the order between a slot and the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    /// At the root. No leaf is occupied.
    Counted,
    /// At leaves, with a fence on the way in and another on the way out.
    Fenced,
    /// At leaves, with a fence on the way in. A waiter that sleeps behind one needs the barrier.
    HalfFenced,
    /// At leaves, with no fence. Every writer needs the barrier.
    Plain,
}

/// One of the two kinds of read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Share {
    Read,
    Upgradable,
}

impl Share {
    /// What it adds to the root.
    #[inline(always)]
    const fn weight(self) -> usize {
        match self {
            Self::Read => ARRIVAL,
            Self::Upgradable => UPGRADABLE,
        }
    }
}

/// One value of the root word.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Root(usize);

impl Root {
    /// Held by the thread whose record is at `address`, a multiple of 8, or zero for no record.
    #[inline(always)]
    pub(crate) const fn held_by(address: usize) -> Self {
        Self(address | HELD)
    }

    /// The address given to [`held_by`](Self::held_by), or zero.
    #[inline]
    pub(crate) const fn holder(self) -> usize {
        if self.is_held() { self.0 & ADDRESS } else { 0 }
    }

    /// The counts, unless a holder's name is in their place.
    #[inline(always)]
    pub(crate) const fn counts(self) -> Option<Counts> {
        if self.is_held() {
            None
        } else {
            Some(Counts(self.0))
        }
    }

    /// The counts, unless the root is held or has waiters.
    #[inline(always)]
    pub(crate) const fn uncontended(self) -> Option<Counts> {
        if self.0 & (HELD | CONTENDED) == 0 {
            Some(Counts(self.0))
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) const fn is_held(self) -> bool {
        self.0 & HELD != 0
    }

    #[inline(always)]
    pub(crate) const fn is_contended(self) -> bool {
        self.0 & CONTENDED != 0
    }

    #[inline(always)]
    pub(crate) const fn is_on_trial(self) -> bool {
        self.0 & TRIAL != 0
    }

    /// Whether nobody holds it, wants it or may be at a leaf.
    #[inline(always)]
    pub(crate) const fn is_free(self) -> bool {
        self.0 & !TAG == 0
    }

    /// How readers may be inside. A held root has none at its leaves.
    #[inline(always)]
    pub(crate) const fn mode(self) -> Mode {
        match self.counts() {
            Some(counts) => counts.mode(),
            None => Mode::Counted,
        }
    }

    /// How a reader may arrive at its leaf now, or [`Mode::Counted`] if it may not.
    #[inline(always)]
    pub(super) const fn leaf_mode(self) -> Mode {
        if self.0 & (CONTENDED | TRIAL) == 0 {
            self.mode()
        } else {
            Mode::Counted
        }
    }

    /// Whether [`leaf_mode`](Self::leaf_mode) is plain, in one test.
    #[inline(always)]
    pub(super) const fn is_plain(self) -> bool {
        (self.0 ^ MODE) & (HELD | CONTENDED | TRIAL | MODE) == 0
    }

    /// `new`, with the flags that outlast a change of holder.
    #[inline(always)]
    pub(crate) const fn becoming(self, new: Self) -> Self {
        Self(new.0 | self.0 & (CONTENDED | TRIAL))
    }

    #[inline]
    pub(super) const fn without_trial(self) -> Self {
        Self(self.0 & !TRIAL)
    }

    /// The raw word, to tell whether it has changed.
    #[inline]
    pub(crate) const fn bits(self) -> usize {
        self.0
    }
}

/// A root that is not held.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Counts(usize);

impl Counts {
    /// No reader, no waiter and no flag.
    pub(crate) const EMPTY: Self = Self(0);

    #[inline(always)]
    pub(crate) const fn root(self) -> Root {
        Root(self.0)
    }

    /// How many plain reads are counted.
    #[inline(always)]
    pub(crate) const fn count(self) -> usize {
        self.0 / ARRIVAL
    }

    /// Whether no reader is counted but, perhaps, one plain one.
    #[inline]
    pub(crate) const fn has_one_read_at_most(self) -> bool {
        self.count() <= 1 && !self.has_upgradable()
    }

    #[inline(always)]
    pub(crate) const fn is_full(self) -> bool {
        self.count() >= MAX_COUNT
    }

    #[inline(always)]
    pub(crate) const fn has_upgradable(self) -> bool {
        self.0 & UPGRADABLE != 0
    }

    /// Whether a reader of either kind is counted.
    #[inline(always)]
    pub(crate) const fn has_surplus(self) -> bool {
        self.0 & (COUNT | UPGRADABLE) != 0
    }

    #[inline(always)]
    pub(crate) const fn is_closed(self) -> bool {
        self.0 & CLOSED != 0
    }

    #[inline(always)]
    pub(crate) const fn with_closed(self, closed: bool) -> Self {
        Self(self.0 & !CLOSED | if closed { CLOSED } else { 0 })
    }

    #[inline(always)]
    pub(crate) const fn mode(self) -> Mode {
        match (self.0 & MODE) >> MODE_SHIFT {
            0 => Mode::Counted,
            1 => Mode::Fenced,
            2 => Mode::HalfFenced,
            _ => Mode::Plain,
        }
    }

    #[inline(always)]
    pub(crate) const fn with_mode(self, mode: Mode) -> Self {
        Self(self.0 & !MODE | (mode as usize) << MODE_SHIFT)
    }

    /// For a caller that has ordered the leaves, and kept new readers from them since.
    #[inline]
    pub(crate) fn after_barrier(self) -> Self {
        self.with_mode(self.mode().min(Mode::HalfFenced))
    }

    /// The tag of the counted readers, if any of them is named.
    #[inline(always)]
    pub(crate) fn tag(self) -> Option<Tag> {
        let tag = NonZero::new(((self.0 & TAG) >> TAG_SHIFT) as Half);
        tag.filter(|_| self.has_surplus()).map(Tag)
    }

    /// A tag that fits the root, made of the low bits of `number`.
    #[inline(always)]
    pub(super) fn tag_from(number: Half) -> Tag {
        Tag(NonZero::new(number & (TAG >> TAG_SHIFT) as Half).unwrap_or(NonZero::<Half>::MIN))
    }

    /// With one more reader, for whom the caller has checked that there is room, and with `tag`.
    #[inline(always)]
    pub(super) fn with_arrival(self, share: Share, tag: Option<Tag>) -> Self {
        let tag = tag.map_or(0, |tag| tag.0.get() as usize) << TAG_SHIFT;
        Self((self.0 & !TAG | tag) + share.weight())
    }
}

/// The root word.
///
/// Every change is a read-modify-write that releases, and all but [`end_contention`] acquire too.
/// Each is the partner of the later ones, and of [`load`](Self::load), which orders each critical
/// section after those that it excludes.
///
/// [`end_contention`]: Self::end_contention
pub(crate) struct AtomicRoot(AtomicUsize);

impl AtomicRoot {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicUsize::new(Counts::EMPTY.0))
        }
    }

    /// A value to decide on, which shows everything done before the change that stored it.
    #[inline(always)]
    pub(crate) fn load(&self) -> Root {
        Root(self.0.load(Acquire))
    }

    /// A [`load`](Self::load) that comes after an earlier `SeqCst` change of another word.
    #[inline(always)]
    pub(super) fn load_in_order(&self) -> Root {
        Root(self.0.load(SeqCst))
    }

    /// A guess for [`replace`](Self::replace), or a snapshot. It orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> Root {
        Root(self.0.load(Relaxed))
    }

    /// Stores `new` if the word is `old`.
    #[inline]
    pub(crate) fn replace(&self, old: Root, new: Root) -> bool {
        (self.0.compare_exchange(old.0, new.0, AcqRel, Relaxed)).is_ok()
    }

    /// Sets `CONTENDED`, in one instruction that a stream of readers cannot delay.
    #[inline]
    pub(crate) fn begin_contention(&self) {
        self.0.fetch_or(CONTENDED, AcqRel);
    }

    /// Clears `CONTENDED`. A holder that then leaves sees that its boost has been taken back.
    #[inline]
    pub(crate) fn end_contention(&self) {
        self.0.fetch_and(!CONTENDED, Release);
    }

    /// Sets `TRIAL`, and returns the old value.
    #[inline]
    pub(super) fn begin_trial(&self) -> Root {
        Root(self.0.fetch_or(TRIAL, AcqRel))
    }

    /// Takes back the caller's `share`, and returns what is left.
    #[inline(always)]
    pub(super) fn subtract(&self, share: Share) -> Counts {
        Counts(self.0.fetch_sub(share.weight(), AcqRel) - share.weight())
    }

    /// Turns the caller's upgradable read into a plain one. A full root has room for this one
    /// arrival, and then refuses the next upgradable reader.
    #[inline]
    pub(super) fn demote_upgradable(&self) -> Root {
        Root(self.0.fetch_add(ARRIVAL - UPGRADABLE, AcqRel))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_test_for_plain_arrival_agrees_with_its_long_form() {
        for root in (0..1 << (TAG_SHIFT + 1)).flat_map(|low| [Root(low), Root(low | COUNT)]) {
            assert_eq!(root.is_plain(), root.leaf_mode() == Mode::Plain, "{root:?}");
        }
    }

    #[test]
    fn a_holder_is_never_mistaken_for_counts() {
        for address in [0, 8, MODE, !7] {
            for root in [Root(0), Root(CONTENDED | TRIAL)] {
                let held = root.becoming(Root::held_by(address));
                assert_eq!((held.holder(), held.mode()), (address, Mode::Counted));
                assert!(held.counts().is_none() && held.uncontended().is_none() && !held.is_free());
            }
        }
    }

    #[test]
    fn a_tag_survives_the_root_for_as_long_as_a_reader_is_counted() {
        for tag in [0, 1, Half::MAX].map(Counts::tag_from) {
            let counts = Counts::EMPTY.with_arrival(Share::Read, Some(tag));
            assert_eq!((counts.tag(), counts.count()), (Some(tag), 1));
            assert_eq!(Counts(counts.0 - ARRIVAL).tag(), None);
        }
    }
}
