//! A record that passes to a new task while a lock still has it among its sharers.

use super::{Lock, assert_idle, in_modes, lock_in};
use crate::harness::{
    HIGH, Model, Preemptions, Spawned, Task, check_outcomes, effective_priority, run_as, share,
    sleep_until_priority, spawn, spawn_at, stage,
};
use goll::port::{Pool, Priority};

/// Has the caller end a task that reads `lock`, while two threads start: the one from `start_rival`, and one
/// that runs `heir` with the task's record if that is free by then. Returns the results of both.
fn hand_on_record<T: Send + 'static, U, const LEAVES: usize>(
    lock: &'static Lock<LEAVES>,
    start_rival: impl FnOnce() -> Spawned<U>,
    heir: impl FnOnce() -> T + Send + 'static,
) -> (Option<T>, U) {
    let pool = share(Pool::<Model, 1, Task>::new());
    let record = stage(|| pool.claim(Priority::ORDINARY)).expect("the pool is new");
    let held = stage(|| run_as(record.thread(), || lock.read()));
    let heir = spawn(|| Some(run_as(pool.claim(Priority::ORDINARY)?.thread(), heir)));
    let rival = start_rival();
    run_as(record.thread(), || drop(held));
    // SAFETY: it was claimed above, and its task has dropped its only guard.
    unsafe { record.release() };
    let results = (heir.join(), rival.join());
    assert_eq!(
        run_as(record.thread(), effective_priority),
        Priority::ORDINARY
    );
    results
}

in_modes! {
    fn a_writer_excludes_and_boosts_the_heir_of_a_record(mode in First | Fenced) {
        check_outcomes(Preemptions(1), [None, Some(0), Some(1)], move || {
            let lock = lock_in(mode);
            let read = || {
                let held = lock.read();
                let seen = held.get();
                if seen == 0 {
                    sleep_until_priority(HIGH);
                }
                seen
            };
            let (seen, _) = hand_on_record(lock, || spawn_at(HIGH, || lock.write().bump()), read);
            assert_idle(lock, 1);
            seen
        });
    }

    fn a_try_write_fails_or_excludes_the_heir_of_a_record(mode in First | Plain) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let writer = || spawn(|| lock.try_write().map(|data| data.bump()).is_some());
            let (_, wrote) = hand_on_record(lock, writer, || lock.read().get());
            assert_idle(lock, wrote.into());
            wrote
        });
    }

    fn the_heir_of_the_only_sharer_writes_only_when_alone(mode in First) {
        check_outcomes(Preemptions(2), [None, Some(false), Some(true)], move || {
            let lock = lock_in(mode);
            let reader = || spawn(|| lock.try_read().map(|data| data.get()));
            let write = || lock.try_write().map(|data| data.bump()).is_some();
            let (wrote, _) = hand_on_record(lock, reader, write);
            assert_idle(lock, (wrote == Some(true)).into());
            wrote
        });
    }
}
