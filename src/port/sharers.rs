//! A set of threads that fits in part of a lock's root.
//!
//! ```text
//! | one thread's number, plus one | rows | columns | the root's own bits |
//! ```
//!
//! The first thread to join the set is kept exactly, by its number in the registry. The others are kept by
//! *group*. The groups form a square, and a thread sets the bits of its group's row and column. The set
//! then covers every group whose row and column are both set. So it may cover threads that never joined,
//! which costs a writer some time and nothing else.
#![cfg_attr(loom, allow(clippy::modulo_one, reason = "models have one group"))]

use crate::primitive::{MODEL_SCALE, ROOMY};

/// How many rows there are, and how many columns.
const SIDE: u32 = match (ROOMY && !MODEL_SCALE, usize::BITS) {
    (false, _) => 1,
    (true, 64..) => 8,
    (true, _) => 2,
};

/// How many groups there are.
pub(super) const GROUPS: usize = (SIDE * SIDE) as usize;

/// A microcontroller keeps every sharer in its one group.
const NUMBER_BITS: u32 = match (ROOMY, usize::BITS) {
    (false, _) => 0,
    (true, 64..) => 14,
    (true, _) => 6,
};

const COLUMNS_SHIFT: u32 = 10;
const ROWS_SHIFT: u32 = COLUMNS_SHIFT + SIDE;
const NUMBER_SHIFT: u32 = ROWS_SHIFT + SIDE;

const LINE: usize = (1 << SIDE) - 1;
const MOST_NUMBERED: usize = (1 << NUMBER_BITS) - 1;

/// A set of the threads of one registry.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Sharers(usize);

impl Sharers {
    /// The bits that hold the first thread's number.
    pub(crate) const NUMBER: usize = MOST_NUMBERED << NUMBER_SHIFT;
    /// All the bits that a set uses.
    pub(crate) const MASK: usize = Self::NUMBER | LINE << ROWS_SHIFT | LINE << COLUMNS_SHIFT;

    /// The set that is in `root`.
    #[inline(always)]
    pub(crate) const fn of_root(root: usize) -> Self {
        Self(root & Self::MASK)
    }

    #[inline(always)]
    pub(crate) const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The number of the thread that is kept exactly.
    #[inline]
    pub(crate) fn first(self) -> Option<usize> {
        (self.0 >> NUMBER_SHIFT).checked_sub(1)
    }

    /// The groups that the set covers, as a bit for each.
    #[inline]
    pub(crate) fn groups(self) -> GroupSet {
        let columns = (self.0 >> COLUMNS_SHIFT & LINE) as GroupSet;
        let mut rows = self.0 >> ROWS_SHIFT & LINE;
        let mut groups = 0;
        while rows != 0 {
            groups |= columns << (rows.trailing_zeros() * SIDE);
            rows &= rows - 1;
        }
        groups
    }
}

/// A bit for each group.
pub(crate) type GroupSet = usize;

/// What a thread needs in order to find itself in a set of [`Sharers`], or to add itself. It is worked out
/// once, so that a read only has to mask and compare.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    /// The address of its registry.
    pub(crate) home: usize,
    /// The set with only its number. If the number is too large for that, it equals no root.
    pub(crate) alone: usize,
    /// What it adds to an empty set: its number, or else its group.
    pub(crate) as_first: usize,
    /// The bits of a root that a plain read tests: its [group](Self::group), and [`Member::PLAIN_FLAGS`].
    pub(crate) plain_test: usize,
}

impl Member {
    /// The root's own bits in [`plain_test`](Self::plain_test).
    pub(crate) const PLAIN_FLAGS: usize = 0b1000_0111;

    /// That of a thread which has not joined a registry. No lock has this home.
    pub(super) const NOBODY: Self = Self::new(usize::MAX, usize::MAX);

    /// The bits of its row and its column.
    #[inline(always)]
    pub(crate) const fn group(self) -> usize {
        self.plain_test & !Self::PLAIN_FLAGS
    }

    /// That of the thread with this `number` in the registry at `home`.
    #[inline(always)]
    pub(super) const fn new(home: usize, number: usize) -> Self {
        let index = (number % GROUPS) as u32;
        let group = 1 << (ROWS_SHIFT + index / SIDE) | 1 << (COLUMNS_SHIFT + index % SIDE);
        let (alone, as_first) = if number < MOST_NUMBERED {
            let bits = (number + 1) << NUMBER_SHIFT;
            (bits, bits)
        } else {
            (usize::MAX, group)
        };
        Self {
            home,
            alone,
            as_first,
            plain_test: group | Self::PLAIN_FLAGS,
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_set_of_one_covers_that_thread_and_no_other_group() {
        for number in (0..2 * GROUPS).chain(MOST_NUMBERED - 1..MOST_NUMBERED + 2) {
            let member = Member::new(0, number);
            let (first, other) = (Sharers(member.as_first), Sharers(member.group()));
            assert_eq!(member.as_first & !Sharers::MASK, 0);
            assert_eq!(
                (other.first(), other.groups()),
                (None, 1 << (number % GROUPS))
            );
            if number < MOST_NUMBERED {
                assert_eq!((first.first(), first.groups()), (Some(number), 0));
            } else {
                assert_eq!(first, other);
                assert_ne!(member.alone & !Sharers::MASK, 0);
            }
        }
    }

    #[test]
    fn a_set_covers_every_group_that_has_joined() {
        for (a, b) in (0..GROUPS).flat_map(|a| (0..GROUPS).map(move |b| (a, b))) {
            let groups = Sharers(Member::new(0, a).group() | Member::new(0, b).group()).groups();
            assert_eq!(groups & (1 << a | 1 << b), 1 << a | 1 << b);
            assert!(groups.count_ones() <= 4);
        }
        assert_eq!(
            Sharers(Sharers::MASK).groups().count_ones() as usize,
            GROUPS
        );
    }
}
