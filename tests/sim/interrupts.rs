//! Whether a thread has an interrupt pending, as far as the calls so far show.
//!
//! Interrupts do not add up, and a wait takes one at some point before it returns. So an interrupt that
//! overlaps an interrupted wait may or may not be left over.

use crate::ledger::Call;
use crate::plan::{Op, Outcome, ThreadId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pending {
    No,
    Perhaps,
    Yes,
}

impl Pending {
    pub(crate) fn of(thread: ThreadId, calls: &[Call]) -> Self {
        let interrupts = || calls.iter().filter(|call| call.op == Op::Interrupt(thread));
        let taken = (calls.iter().filter(|call| call.thread == thread)).filter_map(|call| {
            call.end
                .filter(|end| end.1 == Outcome::Interrupted)
                .map(|end| (call.start, end.0))
        });
        // The most that may be left of those that began by `last`.
        let (mut left, mut last) = (0_usize, 0);
        for (start, end) in taken {
            let began = interrupts().filter(|call| (last..end).contains(&call.start));
            let overlap = interrupts().filter(|call| call.start < end && call.outlasts(start));
            (left, last) = (
                (left + began.count())
                    .saturating_sub(1)
                    .min(overlap.count()),
                end,
            );
        }
        let later = || interrupts().filter(|call| call.start >= last);
        if later().any(|call| call.end.is_some()) {
            Self::Yes
        } else if left > 0 || later().next().is_some() {
            Self::Perhaps
        } else {
            Self::No
        }
    }
}
