//! Readers that name the lock in a slot of their own, from each state of the root and through every change of it.

mod arrive;
mod boost;
mod chain;
mod depart;
mod modes;
mod naming;
mod reuse;
mod sample;
mod upgrade;

use crate::harness::{Spawned, nap, spawn, stage};
use crate::rwlock::{OWNER, assert_idle, new_lock};
use modes::{Mode, in_modes, lock_in};

type Lock<const LEAVES: usize = 2> = crate::rwlock::Lock<OWNER, LEAVES>;

/// A new lock of the same type as those in `mode`.
fn other_lock<const LEAVES: usize>(_mode: Mode<LEAVES>) -> &'static Lock<LEAVES> {
    new_lock()
}

/// Starts a thread that holds a read, from before any write, until it is woken.
fn paused_reader<const LEAVES: usize>(lock: &'static Lock<LEAVES>) -> Spawned<()> {
    let read = || {
        let held = lock.read();
        nap();
        assert_eq!(held.get(), 0);
    };
    stage(|| spawn(read).parked())
}

/// Starts a thread that is queued to write, and that returns its turn.
fn queued_writer<const LEAVES: usize>(lock: &'static Lock<LEAVES>) -> Spawned<usize> {
    stage(|| spawn(|| lock.write().bump()).parked())
}
