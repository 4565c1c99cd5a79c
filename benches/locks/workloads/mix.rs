//! The random choice between a read and a write.

use fastrand::Rng;

use crate::case::Reads;

/// Chooses between a read and a write with one draw and one comparison.
#[derive(Clone, Copy)]
pub(super) struct Mix {
    /// How many of the 2^32 draws mean a read.
    reads: u64,
}

impl Mix {
    pub(super) fn new(Reads(percent): Reads) -> Self {
        Self {
            reads: (percent / 100.0 * 2f64.powi(32)) as u64,
        }
    }

    #[inline(always)]
    pub(super) fn next_is_read(self, rng: &mut Rng) -> bool {
        u64::from(rng.u32(..)) < self.reads
    }
}
