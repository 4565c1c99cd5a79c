//! The root word of a C-SNZI, which is also the lock word of GOLL.
//!
//! ```text
//! counting:  | direct | streak | tree | MARKS | UPGRADABLE | TRIAL | CONTENDED | 0    | CLOSED |
//! held:      | holder's address                            | TRIAL | CONTENDED | HELD | CLOSED |
//! ```
//!
//! - `direct` counts arrivals at the root, and `tree` the leaves linked to it.
//! - `streak` counts direct arrivals since the root was last held or opened. It is only a hint
//!   that writes are rare, and is wound back when it grows long.
//! - `MARKS` says that leaves may be marked; see `marks.rs`. The streak then stands still, and a long
//!   one means that the marks are plain.
//! - A closed root without surplus has no use for its counts, so a writer keeps its name there, as
//!   in the Solaris lock. One instruction then takes the lock and records whom to boost. A held
//!   root is never open. `CLOSED` there says that it stays closed when the name is taken out.
//! - `TRIAL` stops new marks while a writer looks at them. Only the thread that set it clears it.
//! - `CONTENDED` and `UPGRADABLE` belong to the lock. The C-SNZI carries them along.

use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst},
    const_fn,
};

const CLOSED: usize = 1;
const HELD: usize = 1 << 1;
const CONTENDED: usize = 1 << 2;
const TRIAL: usize = 1 << 3;
const UPGRADABLE: usize = 1 << 4;
const MARKS: usize = 1 << 5;
const ADDRESS: usize = !(CLOSED | HELD | CONTENDED | TRIAL);

const WIDE: bool = usize::BITS >= 64;
const TREE: Field = Field::new(6, 9);
const STREAK: Field = TREE.followed_by(if WIDE { 8 } else { 5 });
const DIRECT: Field = STREAK.followed_by(if WIDE { 24 } else { 12 });

const LONG_STREAK: usize = STREAK.one() << (STREAK.bits - 1);

static_assertions::const_assert!(DIRECT.shift + DIRECT.bits <= usize::BITS);
static_assertions::const_assert!(TREE.max() > super::MAX_LEAVES);

/// The most arrivals that the root accepts. The rest of the field is for those that cannot fail.
pub(crate) const MAX_DIRECT: usize = DIRECT.max() - 3;

/// A counter within the word.
#[derive(Clone, Copy)]
struct Field {
    shift: u32,
    bits: u32,
}

impl Field {
    const fn new(shift: u32, bits: u32) -> Self {
        Self { shift, bits }
    }

    const fn followed_by(self, bits: u32) -> Self {
        Self::new(self.shift + self.bits, bits)
    }

    const fn one(self) -> usize {
        1 << self.shift
    }

    const fn max(self) -> usize {
        (1 << self.bits) - 1
    }

    const fn mask(self) -> usize {
        self.max() << self.shift
    }

    const fn of(self, root: Root) -> usize {
        root.0 >> self.shift & self.max()
    }
}

/// The counts of a root that is not held. Only [`Root::counts`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Counts(Root);

impl Counts {
    #[inline]
    pub(crate) const fn has_upgradable(self) -> bool {
        self.0.0 & UPGRADABLE != 0
    }

    /// Whether there is no direct arrival, no linked leaf and no chance of a mark.
    #[inline]
    pub(crate) const fn is_drained(self) -> bool {
        self.0.0 & (DIRECT.mask() | TREE.mask() | MARKS) == 0
    }

    /// What the counts would be if no leaf were marked.
    #[inline]
    pub(crate) const fn without_marks(self) -> Self {
        Self(self.0.without_marks())
    }

    /// Whether any leaf is linked, though it may be idle.
    #[inline]
    pub(crate) const fn has_tree(self) -> bool {
        self.tree() != 0
    }

    /// Whether no more direct arrivals fit.
    #[inline]
    pub(crate) const fn is_full(self) -> bool {
        self.direct() >= MAX_DIRECT
    }

    #[inline]
    pub(crate) const fn direct(self) -> usize {
        DIRECT.of(self.0)
    }

    #[inline]
    pub(super) const fn tree(self) -> usize {
        TREE.of(self.0)
    }

    #[inline]
    pub(super) const fn can_link(self) -> bool {
        self.tree() < TREE.max()
    }

    #[inline]
    pub(super) const fn streak(self) -> usize {
        STREAK.of(self.0)
    }
}

/// One value of the root word.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Root(usize);

impl Root {
    /// Open, with no surplus. As an operand, no change.
    pub(crate) const OPEN: Self = Self(0);
    /// The flags of a root that others wait for, and that nobody may enter ahead of them.
    pub(crate) const AWAITED: Self = Self(CLOSED | CONTENDED);
    /// One direct arrival.
    pub(crate) const ARRIVAL: Self = Self(DIRECT.one());
    /// One direct arrival that lengthens the streak.
    pub(super) const COUNTED_ARRIVAL: Self = Self(DIRECT.one() + STREAK.one());
    pub(super) const PLAIN_MARKS: Self = Self(MARKS | LONG_STREAK);
    /// A writer is looking at the marks.
    pub(super) const TRIAL: Self = Self(TRIAL);
    /// The upgradable reader, who is not among the arrivals.
    pub(crate) const UPGRADABLE: Self = Self(UPGRADABLE);

    /// Held by the thread whose record is at `address`, a multiple of 16, or zero for no record.
    #[inline]
    pub(crate) const fn held_by(address: usize) -> Self {
        Self(address | HELD)
    }

    /// `count` direct arrivals, at most [`MAX_DIRECT`].
    pub(super) const fn arrivals(count: usize) -> Self {
        Self(count * DIRECT.one())
    }

    /// `count` linked leaves.
    #[inline]
    pub(super) const fn links(count: usize) -> Self {
        Self(count * TREE.one())
    }

    /// The address given to [`held_by`](Self::held_by), or zero.
    #[inline]
    pub(crate) const fn holder(self) -> usize {
        if self.is_held() { self.0 & ADDRESS } else { 0 }
    }

    #[inline]
    pub(crate) const fn is_open(self) -> bool {
        self.0 & (CLOSED | HELD) == 0
    }

    #[inline]
    pub(crate) const fn is_held(self) -> bool {
        self.0 & HELD != 0
    }

    #[inline]
    pub(crate) const fn is_contended(self) -> bool {
        self.0 & CONTENDED != 0
    }

    #[inline]
    pub(crate) const fn is_on_trial(self) -> bool {
        self.0 & TRIAL != 0
    }

    /// `new`, with the trial flag of this root.
    #[inline]
    pub(crate) const fn becoming(self, new: Self) -> Self {
        Self(new.0 | self.0 & TRIAL)
    }

    #[inline]
    pub(super) const fn without_trial(self) -> Self {
        Self(self.0 & !TRIAL)
    }

    /// The counts, unless a holder's name is in their place.
    #[inline]
    pub(crate) const fn counts(self) -> Option<Counts> {
        if self.is_held() {
            None
        } else {
            Some(Counts(self))
        }
    }

    /// The counts, if the root is open.
    #[inline]
    pub(crate) const fn open_counts(self) -> Option<Counts> {
        if self.is_open() { self.counts() } else { None }
    }

    /// Whether any leaf may be marked. It is false for a held root.
    #[inline]
    pub(crate) const fn has_marks(self) -> bool {
        self.0 & (HELD | MARKS) == MARKS
    }

    #[inline]
    pub(super) const fn is_open_to_marks(self) -> bool {
        self.0 & (CLOSED | HELD | TRIAL | MARKS) == MARKS
    }

    /// Given that there are marks, whether they are set without a fence.
    #[inline]
    pub(super) const fn is_plain(self) -> bool {
        self.has_long_streak()
    }

    /// Whether a mark set in the way that `earlier` asked for stands.
    #[inline]
    pub(super) const fn allows_marks_as(self, earlier: Self) -> bool {
        (self.0 ^ earlier.0) & (CLOSED | HELD | TRIAL | MARKS | LONG_STREAK) == 0
    }

    /// With fenced marks.
    #[inline]
    pub(super) const fn with_marks(self) -> Self {
        Self(self.with_streak(0).0 | MARKS)
    }

    #[inline]
    pub(super) const fn with_plain(self) -> Self {
        Self(self.0 | LONG_STREAK)
    }

    /// What this root, which is not held, would be if no leaf were marked.
    #[inline]
    pub(super) const fn without_marks(self) -> Self {
        Self(self.with_streak(0).0 & !MARKS)
    }

    /// Whether this is `other`, give or take the streak.
    #[inline]
    pub(crate) const fn is_just(self, other: Self) -> bool {
        self.0 & !STREAK.mask() == other.0
    }

    /// Whether the streak has reached half of what its field holds.
    #[inline]
    pub(super) const fn has_long_streak(self) -> bool {
        self.0 & LONG_STREAK != 0
    }

    #[inline]
    pub(super) const fn with_streak(self, streak: usize) -> Self {
        Self(self.0 & !STREAK.mask() | (streak * STREAK.one()))
    }

    /// Whether the root is open and empty, with room in its streak: one test for the fast path.
    #[inline]
    pub(super) const fn is_quiet(self) -> bool {
        self.0 & !(STREAK.mask() & !LONG_STREAK) == 0
    }

    /// Adds `other`, for which the caller has checked that there is room.
    #[inline]
    pub(crate) const fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline]
    pub(crate) const fn with_closed(self, closed: bool) -> Self {
        Self(self.0 & !CLOSED | if closed { CLOSED } else { 0 })
    }

    #[inline]
    pub(crate) const fn with_contended(self, contended: bool) -> Self {
        Self(self.0 & !CONTENDED | if contended { CONTENDED } else { 0 })
    }

    /// The raw word, to tell whether it has changed.
    #[inline]
    pub(crate) const fn bits(self) -> usize {
        self.0
    }
}

/// The root word.
///
/// Every change is a read-modify-write that releases, and all but [`clear`](Self::clear) acquire too.
/// Each is the partner of the later ones, and of [`load`](Self::load), which orders each critical
/// section after those that it excludes.
pub(crate) struct AtomicRoot(AtomicUsize);

impl AtomicRoot {
    const_fn! {
        pub(super) fn new(root: Root) -> Self {
            Self(AtomicUsize::new(root.0))
        }
    }

    /// A value to decide on, which shows everything done before the change that stored it.
    #[inline]
    pub(crate) fn load(&self) -> Root {
        Root(self.0.load(Acquire))
    }

    /// A [`load`](Self::load) that comes after an earlier `SeqCst` change of another word.
    #[inline]
    pub(super) fn load_in_order(&self) -> Root {
        Root(self.0.load(SeqCst))
    }

    /// A guess for [`replace`](Self::replace), or a snapshot. It orders nothing.
    #[inline]
    pub(crate) fn peek(&self) -> Root {
        Root(self.0.load(Relaxed))
    }

    /// Stores `new` if the word is `old`.
    #[inline]
    pub(crate) fn replace(&self, old: Root, new: Root) -> bool {
        (self.0.compare_exchange(old.0, new.0, AcqRel, Relaxed)).is_ok()
    }

    /// Stores what `change` makes of the word, unless it refuses.
    #[inline]
    pub(crate) fn update(&self, change: impl Fn(Root) -> Option<Root>) -> bool {
        let change = |word| change(Root(word)).map(Root::bits);
        self.0.fetch_update(AcqRel, Relaxed, change).is_ok()
    }

    /// Sets the flags of `flags` in a bounded number of steps. Returns the old value.
    #[inline]
    pub(crate) fn set(&self, flags: Root) -> Root {
        Root(self.0.fetch_or(flags.0, AcqRel))
    }

    /// Clears the flags of `flags`. A holder that then leaves sees that its boost has been taken back.
    #[inline]
    pub(crate) fn clear(&self, flags: Root) {
        self.0.fetch_and(!flags.0, Release);
    }

    /// Takes back `old`, which the caller had added, and adds `new`. Returns the new value.
    #[inline]
    pub(crate) fn trade(&self, old: Root, new: Root) -> Root {
        let change = new.0.wrapping_sub(old.0);
        Root(self.0.fetch_add(change, AcqRel).wrapping_add(change))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Roots that are not held, with each combination of flags and of empty and busy counts.
    fn roots() -> impl Iterator<Item = Root> {
        let parts = [
            CLOSED,
            CONTENDED,
            UPGRADABLE,
            MARKS,
            TREE.one(),
            STREAK.one(),
            LONG_STREAK,
            DIRECT.one(),
        ];
        (0..1 << parts.len()).map(move |chosen: u32| {
            Root(
                (0..)
                    .zip(parts)
                    .map(|(bit, part)| part * (chosen >> bit & 1) as usize)
                    .sum(),
            )
        })
    }

    #[test]
    fn each_test_of_the_fast_paths_agrees_with_its_long_form() {
        for root in roots() {
            let open_to_marks = root.is_open() && root.has_marks();
            assert_eq!(root.is_open_to_marks(), open_to_marks, "{root:?}");
            assert_eq!(
                root.allows_marks_as(Root::PLAIN_MARKS),
                open_to_marks && root.is_plain()
            );
            assert_eq!(
                root.is_quiet(),
                root.is_just(Root::OPEN) && !root.has_long_streak()
            );
            assert_eq!(root.with_streak(5).counts().map(Counts::streak), Some(5));
            assert!(root.with_streak(5).is_just(root.with_streak(0)));
        }
    }

    #[test]
    fn a_holder_is_never_mistaken_for_flags() {
        for address in [0, 16, MARKS, !15] {
            for root in [
                Root::held_by(address),
                Root::held_by(address).plus(Root::AWAITED),
            ] {
                assert_eq!(root.holder(), address);
                assert!(root.counts().is_none());
                assert!(!root.is_open() && !root.has_marks() && !root.is_open_to_marks());
            }
        }
    }
}
