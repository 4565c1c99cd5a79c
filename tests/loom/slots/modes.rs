//! The states of the root from which a model can start.
//!
//! Under loom all threads are in one group. So once two threads have read, every thread counts as a sharer.
#![allow(non_upper_case_globals, reason = "the modes are used like variants")]

use super::{Lock, new_lock};
use crate::harness::{Barrier, as_passing_thread, stage};

/// What has happened to an idle lock with `LEAVES` before a model starts.
#[derive(Clone, Copy)]
pub(super) struct Mode<const LEAVES: usize> {
    /// If not, readers fence as they leave.
    pub(super) barrier_works: bool,
    history: fn(&Lock<LEAVES>),
}

/// How many reads by a sharer make a lock plain. Under loom every second one is a sample.
pub(super) const READS_UNTIL_PLAIN: usize = 8;

/// The lock has no leaves, so the root counts every reader.
pub(super) const Counted: Mode<0> = Mode {
    barrier_works: false,
    history: |_| {},
};

/// The lock has a name and no sharers. The next reader is the first.
pub(super) const First: Mode<2> = with_barrier(|lock| {
    read(lock);
    drop(lock.write());
});

/// Another thread is the only sharer. The next reader has to add its group.
pub(super) const Later: Mode<2> = with_barrier(|lock| as_passing_thread(|| read(lock)));

/// The caller is the only sharer, and so can write without a trial.
pub(super) const Sole: Mode<2> = with_barrier(read);

/// Every thread is a sharer. It fences as it arrives and as it leaves.
pub(super) const Fenced: Mode<2> = Mode {
    barrier_works: false,
    history: share_with_all,
};

/// Every thread is a sharer. It fences only as it arrives.
pub(super) const Unfenced: Mode<2> = with_barrier(share_with_all);

/// Every thread is a sharer, and never fences.
pub(super) const Plain: Mode<2> =
    with_barrier(|lock| (0..=READS_UNTIL_PLAIN).for_each(|_| read(lock)));

const fn with_barrier(history: fn(&Lock)) -> Mode<2> {
    Mode {
        barrier_works: true,
        history,
    }
}

fn read(lock: &Lock) {
    drop(lock.read());
}

fn share_with_all(lock: &Lock) {
    read(lock);
    as_passing_thread(|| read(lock));
}

/// An idle lock in `mode`. The caller has read no other lock.
pub(super) fn lock_in<const LEAVES: usize>(mode: Mode<LEAVES>) -> &'static Lock<LEAVES> {
    let lock = new_lock();
    Barrier::get().works.set(mode.barrier_works);
    stage(|| (mode.history)(lock));
    lock
}

/// Makes a test of each model in each of the modes that it lists.
macro_rules! in_modes {
    ($(fn $name:ident($mode:ident in $($each:ident)|+) $body:block)*) => {$(
        #[allow(non_snake_case, reason = "the tests have the names of the modes")]
        mod $name {
            use super::*;
            use crate::slots::modes::{self, Mode};

            fn model<const LEAVES: usize>($mode: Mode<LEAVES>) $body

            $(
                #[test]
                fn $each() {
                    model(modes::$each);
                }
            )+
        }
    )*};
}
pub(super) use in_modes;
