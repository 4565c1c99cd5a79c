//! Readers that name the lock in a slot of their own, in each mode and through every change of it.

mod arrive;
mod boost;
mod chain;
mod depart;
mod modes;
mod upgrade;

use crate::harness::{Barrier, Spawned, as_handler, nap, spawn, stage};
use crate::rwlock::{OWNER, assert_idle, new_lock};

type Lock = crate::rwlock::Lock<OWNER>;

/// Where readers arrive, and with which fences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
enum Mode {
    Counted,
    Fenced,
    HalfFenced,
    Plain,
}

impl Mode {
    /// Which read of a new lock begins the mode. Under loom, every second read is a sample.
    fn first_read(self) -> usize {
        match self {
            Self::Counted => 0,
            Self::Fenced | Self::HalfFenced => 4,
            Self::Plain => 8,
        }
    }
}

/// Reads the idle `lock` once, and checks what can be seen of `mode` without changing it.
#[track_caller]
fn assert_reads_in(lock: &Lock, mode: Mode) {
    let (held, fences) = (lock.read(), &Barrier::get().light_fences);
    fences.set(0);
    drop(held);
    assert_eq!(fences.get() > 0, mode >= Mode::HalfFenced, "not {mode:?}");
    if mode == Mode::Plain {
        assert!(as_handler(|| lock.try_write().is_none()), "not plain");
    }
}

/// An idle lock on its way to `mode`, which the caller has read `reads` times and no other lock.
fn lock_after(reads: usize, mode: Mode) -> &'static Lock {
    let (lock, barrier) = (new_lock(), Barrier::get());
    barrier.works.set(mode != Mode::Fenced);
    stage(|| (0..reads).for_each(|_| drop(lock.read())));
    let has_leaves = reads >= Mode::Fenced.first_read();
    assert_eq!(barrier.was_considered.get(), has_leaves);
    lock
}

/// An idle lock that the caller's next read puts in `mode`.
fn lock_about_to_be(mode: Mode) -> &'static Lock {
    lock_after(mode.first_read() - 1, mode)
}

/// An idle lock in `mode`, which lasts for two more reads by the caller. Leaves outlast one write.
fn lock_in(mode: Mode) -> &'static Lock {
    let lock = lock_after(mode.first_read(), mode);
    stage(|| assert_reads_in(lock, mode));
    lock
}

/// Starts a thread that holds a read, from before any write, until it is woken.
fn paused_reader(lock: &'static Lock) -> Spawned<()> {
    let read = || {
        let held = lock.read();
        nap();
        assert_eq!(held.get(), 0);
    };
    stage(|| spawn(read).parked())
}

/// Starts a thread that is queued to write, and that returns its turn.
fn queued_writer(lock: &'static Lock) -> Spawned<usize> {
    stage(|| spawn(|| lock.write().bump()).parked())
}

/// Makes a test of each model in each of the modes that it lists.
macro_rules! in_modes {
    ($(fn $name:ident($mode:ident in $($each:ident)|+) $body:block)*) => {$(
        #[allow(non_snake_case, reason = "the tests have the names of the modes")]
        mod $name {
            use super::*;
            use crate::slots::Mode;

            fn model($mode: Mode) $body

            $(
                #[test]
                fn $each() {
                    model(Mode::$each);
                }
            )+
        }
    )*};
}
use in_modes;
