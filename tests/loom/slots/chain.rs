//! Chains that pass through a reader: the sweep that carries priorities, and cycles.

use super::{Lock, assert_idle, in_modes, lock_in, other_lock, queued_writer};
use crate::harness::{
    HIGH, MIDDLE, Preemptions, Spawned, TIMEOUT, check, check_outcomes, effective_priority,
    is_refused, nap, sleep_until_priority, spawn, spawn_at, stage,
};
use goll::port::Priority;

/// Starts a thread that holds a read of `near`, and runs `body` once it is woken.
fn reader_of<T: Send + 'static, const LEAVES: usize>(
    near: &'static Lock<LEAVES>,
    body: impl FnOnce() -> T + Send + 'static,
) -> Spawned<T> {
    let read = || {
        let _held = near.read();
        nap();
        body()
    };
    stage(|| spawn(read).parked())
}

/// Starts a thread that holds a read of `near`, and is queued to write `far`.
fn blocked_reader<const LEAVES: usize>(
    near: &'static Lock<LEAVES>,
    far: &'static Lock<LEAVES>,
) -> Spawned<usize> {
    let link = || {
        let _held = near.read();
        far.write().bump()
    };
    stage(|| spawn(link).parked())
}

in_modes! {
    fn a_boost_passes_through_a_reader_that_is_about_to_block(mode in Counted | Plain) {
        check(Preemptions(2), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let held = far.write();
            let reader = reader_of(near, || far.write().bump());
            reader.wake();
            let urgent = spawn_at(HIGH, || near.write().bump());
            sleep_until_priority(HIGH);
            stage(|| {
                drop(held);
                assert_eq!((reader.join(), urgent.join()), (0, 0));
            });
        });
    }

    fn a_change_of_base_passes_through_two_readers(mode in Counted | Fenced) {
        check(Preemptions(3), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let held = stage(|| far.read());
            let reader = reader_of(near, || far.write().bump());
            let waiter = queued_writer(near);
            reader.wake();
            waiter.set_base_priority(HIGH);
            sleep_until_priority(HIGH);
            waiter.set_base_priority(Priority::ORDINARY);
            sleep_until_priority(Priority::ORDINARY);
            stage(|| {
                drop(held);
                assert_eq!((reader.join(), waiter.join()), (0, 0));
            });
        });
    }

    fn a_walk_that_takes_over_from_a_sweep_carries_its_priority(mode in Counted) {
        check(Preemptions(2), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let held = far.write();
            let reader = blocked_reader(near, far);
            let urgent = spawn_at(HIGH, || near.write().bump());
            reader.set_base_priority(MIDDLE);
            sleep_until_priority(HIGH);
            stage(|| {
                drop(held);
                assert_eq!((reader.join(), urgent.join()), (0, 0));
            });
        });
    }

    // An ordinary writer makes no fence after its search, so only the pin shows it the reader's waiter.
    fn a_search_for_a_cycle_reads_the_waiter_of_a_reader_that_has_just_blocked(mode in Counted) {
        check(Preemptions(2), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let _held = far.write();
            let reader = reader_of(near, || far.try_write_for(TIMEOUT).is_none());
            reader.wake();
            near.write().bump();
            assert!(reader.join());
        });
    }

    fn a_sweep_races_the_release_at_the_end_of_its_chain(mode in Counted | Plain) {
        check(Preemptions(1), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let held = far.write();
            let reader = blocked_reader(near, far);
            let urgent = spawn_at(HIGH, || near.write().bump());
            drop(held);
            assert_eq!((reader.join(), urgent.join()), (0, 0));
        });
    }

    fn a_timeout_takes_its_boost_back_through_a_reader(mode in Counted | Plain) {
        check(Preemptions(3), move || {
            let (near, far) = (lock_in(mode), other_lock(mode));
            let held = far.write();
            let reader = reader_of(near, || far.write().bump());
            let urgent = stage(|| spawn_at(HIGH, || near.try_write_for(TIMEOUT).is_some()).parked());
            reader.wake();
            assert!(!urgent.join());
            stage(|| {
                let reader = reader.parked_again();
                assert_eq!(effective_priority(), Priority::ORDINARY);
                drop(held);
                reader.join();
            });
        });
    }

    fn exactly_one_of_two_readers_that_close_a_cycle_is_refused(mode in Counted | Fenced | Plain) {
        check_outcomes(Preemptions(3), [(false, true), (true, false)], move || {
            let (theirs, ours) = (lock_in(mode), other_lock(mode));
            let held = stage(|| ours.read());
            let other = reader_of(theirs, || is_refused(|| ours.write().bump()));
            other.wake();
            let refused = is_refused(|| theirs.write().bump());
            drop(held);
            (refused, other.join())
        });
    }

    fn a_write_under_a_read_is_refused_whoever_finds_the_reader(mode in Counted | Fenced) {
        check(Preemptions(1), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn(|| lock.write().bump());
            assert!(is_refused(|| lock.write().bump()));
            stage(|| {
                drop(held);
                writer.join();
            });
            assert_idle(lock, 1);
        });
    }
}
