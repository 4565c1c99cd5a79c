//! The fields of a root, for a simulator's checks.

use super::{Counts, Threaded};
use crate::port::Platform;

/// What the root of a lock with leaves says at one moment. A held root has only its first three flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RootSnapshot {
    /// `HELD`.
    pub is_held: bool,
    /// `CONTENDED`.
    pub is_contended: bool,
    /// `TRIAL`.
    pub is_on_trial: bool,
    /// `CLOSED`.
    pub is_closed: bool,
    /// `PLAIN`.
    pub is_plain: bool,
    /// `FENCED`.
    pub is_fenced: bool,
    /// `STRANGERS`.
    pub has_strangers: bool,
    /// How many readers are counted, of both kinds.
    pub counted: usize,
    /// How many samples have yet to carry into `PLAIN`.
    pub samples: usize,
    /// The number of the sharer that is kept exactly.
    pub first_sharer: Option<usize>,
    /// A bit for each group that the other sharers cover.
    pub groups: usize,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// The root, if the lock has leaves.
    pub(crate) fn snapshot(&self) -> Option<RootSnapshot> {
        let root = self.root.peek();
        let counts = root.counts().unwrap_or(Counts::EMPTY);
        Self::HAS_LEAVES.then(|| RootSnapshot {
            is_held: root.is_held(),
            is_contended: root.is_contended(),
            is_on_trial: root.is_on_trial(),
            is_closed: counts.is_closed(),
            is_plain: counts.is_plain(),
            is_fenced: counts.is_fenced(),
            has_strangers: counts.has_strangers(),
            counted: counts.count() + usize::from(counts.has_upgradable()),
            samples: counts.samples(),
            first_sharer: counts.sharers().first(),
            groups: counts.sharers().groups(),
        })
    }
}
