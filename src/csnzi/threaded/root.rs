//! The root word of a lock's C-SNZI, which is also the lock word of GOLL.
//!
//! ```text
//! with leaves:  | count | sharers | STRANGERS | FENCED | PLAIN | samples | UPGRADABLE | CLOSED | TRIAL | CONTENDED | 0    |
//! without:      | count | tag                                            | UPGRADABLE | CLOSED | 0     | CONTENDED | 0    |
//! held:         | holder's address                                                             | TRIAL | CONTENDED | HELD |
//! ```
//!
//! | Field | Meaning |
//! |---|---|
//! | `HELD` | A writer is inside. It keeps its name in place of the counts, as in the Solaris lock, so one instruction takes the lock and records whom to boost. |
//! | `CONTENDED` | The queue has waiters. Readers then arrive only through the turnstile. |
//! | `TRIAL` | A writer is looking at the leaves, so new readers are counted. Only that writer clears it. |
//! | `CLOSED` | New readers would have to wait in the queue. It comes only with `CONTENDED`. |
//! | `count` | How many plain reads are counted. `UPGRADABLE` stands for one more, the upgradable read. |
//! | `sharers` | The threads that have had a leaf since the last write |
//! | `STRANGERS` | Since the last write, a counted reader has come that is not among the sharers. |
//! | `FENCED` | Readers fence as they leave, so no waiter needs the barrier. |
//! | `samples`, `PLAIN` | Four samples carry into `PLAIN`. Readers then do not fence as they arrive, so every writer needs the barrier. |
//! | `tag` | It is in the slots of the counted readers. Zero is no tag, and so is any value while nobody is counted. |
//!
//! A root is *open* if it has none of `HELD`, `CONTENDED` and `TRIAL`.

use crate::csnzi::{COUNT_BITS, MAX_COUNT};
use crate::port::{Member, Sharers, Tag};
use crate::primitive::{
    AtomicUsize, Half,
    Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst},
    const_fn, model_fence,
};
use core::num::NonZero;

const HELD: usize = 1;
const CONTENDED: usize = 1 << 1;
const TRIAL: usize = 1 << 2;
const NOT_OPEN: usize = HELD | CONTENDED | TRIAL;
const ADDRESS: usize = !NOT_OPEN;

const CLOSED: usize = 1 << 3;
const UPGRADABLE: usize = 1 << 4;
const ARRIVAL: usize = 1 << (usize::BITS - COUNT_BITS);
const COUNT: usize = !(ARRIVAL - 1);

const SAMPLE: usize = 1 << 5;
const SAMPLES: usize = 0b11 * SAMPLE;
const PLAIN: usize = SAMPLES + SAMPLE;
const FENCED: usize = 1 << 8;
const STRANGERS: usize = 1 << 9;
static_assertions::const_assert_eq!(Sharers::MASK & (COUNT | (2 * STRANGERS - 1)), 0);
static_assertions::const_assert_eq!(Member::PLAIN_FLAGS, PLAIN | NOT_OPEN);

const TAG_SHIFT: u32 = 5;
const TAG: usize = (Half::MAX as usize) << TAG_SHIFT & !COUNT;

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
        Self(address + HELD)
    }

    /// The address given to [`held_by`](Self::held_by), or zero.
    #[inline]
    pub(crate) const fn holder(self) -> usize {
        if self.is_held() { self.0 & ADDRESS } else { 0 }
    }

    /// The counts, unless a holder's name is in their place.
    #[inline(always)]
    pub(crate) const fn counts(self) -> Option<Counts> {
        self.counts_unless(HELD)
    }

    /// The counts, unless the root is held or has waiters.
    #[inline(always)]
    pub(crate) const fn uncontended(self) -> Option<Counts> {
        self.counts_unless(HELD | CONTENDED)
    }

    /// The counts, if readers may arrive at their leaves.
    #[inline(always)]
    pub(super) const fn open(self) -> Option<Counts> {
        self.counts_unless(NOT_OPEN)
    }

    #[inline(always)]
    const fn counts_unless(self, flags: usize) -> Option<Counts> {
        if self.0 & flags == 0 {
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

    /// Whether nobody holds or wants a lock without leaves.
    #[inline(always)]
    pub(super) const fn is_free_apart_from_tag(self) -> bool {
        self.0 & !TAG == 0
    }

    /// Whether it is open, and has `member` among its sharers.
    #[inline(always)]
    pub(super) const fn is_open_to(self, member: Member) -> bool {
        self.0 & (Sharers::NUMBER | NOT_OPEN) == member.alone
            || self.passes(member.plain_test & !PLAIN)
    }

    /// Whether it is open and `PLAIN`, and has the group of `member` among its sharers.
    #[inline(always)]
    pub(super) const fn is_plain_for(self, member: Member) -> bool {
        self.passes(member.plain_test)
    }

    /// Whether, of the bits in `test`, those of `NOT_OPEN` are clear and the others are set.
    #[inline(always)]
    const fn passes(self, test: usize) -> bool {
        (self.0 ^ !NOT_OPEN) & test == 0
    }

    /// Whether it is open, counts nobody, and has `member` for its only sharer.
    #[inline(always)]
    pub(super) const fn has_only(self, member: Member) -> bool {
        self.0 & !(SAMPLES | FENCED) == member.alone
    }

    /// Whether a reader that has freed its leaf has more to do. A holder's address may say so falsely.
    #[inline(always)]
    pub(super) const fn is_fenced_or_contended(self) -> bool {
        self.0 & (FENCED | CONTENDED) != 0
    }

    /// `new`, with the flags that outlast a change of holder.
    #[inline(always)]
    pub(crate) const fn becoming(self, new: Self) -> Self {
        Self(new.0 | self.0 & (CONTENDED | TRIAL))
    }

    #[inline(always)]
    pub(super) const fn with_trial(self, is_on_trial: bool) -> Self {
        Self(self.0 & !TRIAL | if is_on_trial { TRIAL } else { 0 })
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

    /// With one more counted reader, for whom the caller has checked that there is room.
    #[inline(always)]
    pub(super) const fn with_arrival(self, share: Share) -> Self {
        Self(self.0 + share.weight())
    }

    #[inline(always)]
    pub(crate) const fn is_closed(self) -> bool {
        self.0 & CLOSED != 0
    }

    #[inline(always)]
    pub(crate) const fn with_closed(self, closed: bool) -> Self {
        Self(self.0 & !CLOSED | if closed { CLOSED } else { 0 })
    }
}

/// The fields of a lock with leaves.
impl Counts {
    #[inline(always)]
    pub(super) const fn sharers(self) -> Sharers {
        Sharers::of_root(self.0)
    }

    /// Whether `member` is the only sharer, whatever else the root says.
    #[inline(always)]
    pub(super) const fn has_sole_sharer(self, member: Member) -> bool {
        self.0 & Sharers::MASK == member.alone
    }

    /// With `member` among the sharers. If it is the first, `must_fence` says whether they are to be `FENCED`.
    #[inline(always)]
    pub(super) fn with_sharer(self, member: Member, must_fence: impl FnOnce() -> bool) -> Self {
        if self.sharers().is_empty() {
            Self(self.0 | member.as_first | if must_fence() { FENCED } else { 0 })
        } else if self.0 & Sharers::NUMBER == member.alone {
            self
        } else {
            self.with_group(member)
        }
    }

    #[inline(always)]
    pub(super) const fn with_group(self, member: Member) -> Self {
        Self(self.0 | member.group())
    }

    #[inline]
    pub(super) const fn has_strangers(self) -> bool {
        self.0 & STRANGERS != 0
    }

    #[inline]
    pub(super) const fn with_strangers(self) -> Self {
        Self(self.0 | STRANGERS)
    }

    #[inline]
    pub(super) const fn is_fenced(self) -> bool {
        self.0 & FENCED != 0
    }

    #[inline]
    pub(super) const fn without_fenced(self) -> Self {
        Self(self.0 & !FENCED)
    }

    #[inline(always)]
    pub(super) const fn is_plain(self) -> bool {
        self.0 & PLAIN != 0
    }

    #[cfg(goll_sim)]
    pub(super) const fn samples(self) -> usize {
        (self.0 & SAMPLES) / SAMPLE
    }

    /// With one more sample. The fourth makes it `PLAIN`.
    #[inline]
    pub(super) const fn with_sample(self) -> Self {
        debug_assert!(!self.is_plain() && !self.is_fenced());
        Self(self.0 + SAMPLE)
    }

    /// For a caller that has called the barrier, and has kept the root from being open since.
    #[inline]
    pub(super) const fn without_plain(self) -> Self {
        Self(self.0 & !PLAIN)
    }
}

/// The fields of a lock without leaves.
impl Counts {
    /// The tag of the counted readers, if any of them is named.
    #[inline(always)]
    pub(super) fn tag(self) -> Option<Tag> {
        let tag = NonZero::new(((self.0 & TAG) >> TAG_SHIFT) as Half);
        tag.filter(|_| self.has_surplus()).map(Tag)
    }

    #[inline(always)]
    pub(super) fn with_tag(self, tag: Option<Tag>) -> Self {
        Self(self.0 & !TAG | tag.map_or(0, |tag| tag.0.get() as usize) << TAG_SHIFT)
    }

    /// A tag that fits the root, made of the low bits of `number`.
    #[inline(always)]
    pub(super) fn tag_from(number: Half) -> Tag {
        Tag(NonZero::new(number & (TAG >> TAG_SHIFT) as Half).unwrap_or(NonZero::<Half>::MIN))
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

    /// A [`load`](Self::load) that comes after an earlier `SeqCst` change of a slot.
    #[inline(always)]
    pub(super) fn load_in_order(&self) -> Root {
        // SeqCst: partner of `begin_trial`, and of the fence that begins a waiter's search.
        Root(self.0.load(SeqCst))
    }

    /// A guess for [`replace`](Self::replace), or a snapshot. It orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> Root {
        Root(self.0.load(Relaxed))
    }

    /// Stores `new` if the word is `old`.
    #[inline(always)]
    pub(crate) fn replace(&self, old: Root, new: Root) -> bool {
        let exchange = self.0.compare_exchange(old.0, new.0, AcqRel, Relaxed);
        exchange.is_ok()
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

    /// Sets `TRIAL` if the word is `old`, before the caller's `SeqCst` loads of the registry and the slots.
    #[inline(always)]
    pub(super) fn begin_trial(&self, old: Root) -> bool {
        // SeqCst: partner of `load_in_order`.
        let exchange = self
            .0
            .compare_exchange(old.0, old.0 | TRIAL, SeqCst, Relaxed);
        exchange.inspect(|_| model_fence()).is_ok()
    }

    /// Takes back the caller's `share`, and returns what is left.
    #[inline(always)]
    pub(super) fn subtract(&self, share: Share) -> Counts {
        let old = Counts(self.0.fetch_sub(share.weight(), AcqRel));
        debug_assert!(!old.root().is_held() && old.has_surplus());
        Counts(old.0 - share.weight())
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
    fn a_holder_is_never_mistaken_for_counts() {
        for address in [0, 8, PLAIN, !7] {
            for root in [Root(0), Root(CONTENDED | TRIAL)] {
                let held = root.becoming(Root::held_by(address));
                assert_eq!(held.holder(), address);
                assert!(held.counts().is_none() && held.uncontended().is_none());
                assert!(held.open().is_none() && !held.is_free_apart_from_tag());
            }
        }
    }

    #[test]
    fn the_fourth_sample_makes_reads_plain() {
        let third = Counts::EMPTY.with_sample().with_sample().with_sample();
        assert!(!third.is_plain() && third.with_sample().is_plain());
        assert_eq!(third.with_sample().without_plain(), Counts::EMPTY);
    }

    #[test]
    fn a_tag_survives_the_root_for_as_long_as_a_reader_is_counted() {
        for tag in [0, 1, Half::MAX].map(Counts::tag_from) {
            let counts = Counts::EMPTY.with_tag(Some(tag)).with_arrival(Share::Read);
            assert_eq!((counts.tag(), counts.count()), (Some(tag), 1));
            assert_eq!(Counts(counts.0 - ARRIVAL).tag(), None);
        }
    }
}
