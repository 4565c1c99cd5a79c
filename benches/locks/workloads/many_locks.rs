//! Reads of 1,000 locks in turn, which defeats whatever a thread remembers of its last lock.
//!
//! The locks lie side by side in one array, unpadded, so a large lock pays for its size.

use std::time::Duration;

use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

const LOCKS: usize = 1000;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let locks: Vec<_> = (0..LOCKS).map(|_| L::new(())).collect();
    measure(case.threads, window, |_| {
        let mut turns = locks.iter().cycle();
        move || L::read(turns.next().expect("a cycle has no end"), |()| ())
    })
}
