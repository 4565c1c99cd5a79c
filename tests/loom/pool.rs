//! Records that pass from task to task. Loom fails a use of an atomic that races its making.

use crate::harness::{Data, Model, Preemptions, check_outcomes, share, spawn};
use goll::port::{Parker, Platform, Priority};

type Pool = goll::port::Pool<Model, 1, Data>;
type ModelParker = <Model as Platform>::Parker;

/// No record of these pools is ever parked on.
impl From<&'static Data> for ModelParker {
    fn from(_: &'static Data) -> Self {
        Self::current()
    }
}

/// Claims a record if one is free, changes its data and releases it. Returns how many tasks had it before.
fn run_task(pool: &'static Pool) -> Option<usize> {
    let record = pool.claim(Priority::ORDINARY)?;
    let before = record.local().bump();
    // SAFETY: it was claimed above, and has not been used for a lock.
    unsafe { record.release() };
    Some(before)
}

#[test]
fn a_task_finds_a_record_as_the_last_one_left_it() {
    for earlier in 0..2 {
        let (first, second) = (Some(earlier), Some(earlier + 1));
        let outcomes = [
            (first, None),
            (None, first),
            (first, second),
            (second, first),
        ];
        check_outcomes(Preemptions(3), outcomes, move || {
            let pool = share(Pool::new());
            (0..earlier).for_each(|_| assert!(run_task(pool).is_some()));
            let tasks = [spawn(|| run_task(pool)), spawn(|| run_task(pool))];
            let [one, other] = tasks.map(|task| task.join());
            (one, other)
        });
    }
}

#[test]
fn a_listing_shows_only_records_that_are_initialised() {
    check_outcomes(Preemptions(3), [None, Some(0)], || {
        let pool = share(Pool::new());
        let lister = spawn(|| pool.iter().next().map(|record| record.local().get()));
        assert!(pool.claim(Priority::ORDINARY).is_some());
        lister.join()
    });
}

#[test]
fn a_claim_sees_the_making_of_a_pool_that_is_added_meanwhile() {
    check_outcomes(Preemptions(3), [None, Some(0)], || {
        let pool = share(Pool::new());
        assert!(pool.claim(Priority::ORDINARY).is_some());
        let task = spawn(|| run_task(pool));
        pool.grow(share(Pool::new()));
        task.join()
    });
}
