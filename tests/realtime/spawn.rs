//! Threads and processes that a boosted thread starts.

use crate::child;
use crate::kernel::{Sched, Tid, level_in};
use crate::runner::{CAPABILITY, REAL_TIME, cases};
use crate::support::elsewhere;
use crate::worker::{Worker, await_effective, boosted, mutex};
use goll::platform::linux::{PriorityError, ThreadHandle};
use goll::port::Priority;
use std::process::Command;

cases! {
    REAL_TIME => [a_thread_or_command_started_by_a_boosted_real_time_thread_has_its_own_level],
    CAPABILITY => [
        a_thread_spawned_by_a_boosted_ordinary_one_is_ordinary,
        a_forked_child_has_no_boost_and_leaves_its_parent_alone,
    ],
}

/// The scheduling of a thread that `parent` spawns, and its base priority.
fn offspring(parent: Worker) -> (Sched, u8) {
    parent.run(|| {
        elsewhere(|| {
            let base = ThreadHandle::current().base_priority().unwrap();
            assert_eq!(Tid::current().level(), base.level());
            (Tid::current().sched(), base.level())
        })
    })
}

fn a_thread_or_command_started_by_a_boosted_real_time_thread_has_its_own_level() {
    let (_, owner, _) = boosted(Sched::fifo(10), 80);
    assert_eq!(offspring(owner), (Sched::fifo(10), 10));
    let output = owner.run(|| Command::new("cat").arg("/proc/self/stat").output().unwrap());
    assert_eq!(level_in(&String::from_utf8(output.stdout).unwrap()), 10);
}

fn a_thread_spawned_by_a_boosted_ordinary_one_is_ordinary() {
    let (_, owner, _) = boosted(Sched::BATCH.nice(5), 30);
    assert_eq!(offspring(owner), (Sched::BATCH.nice(5), 0));
    owner.release();
    assert_eq!(offspring(owner), (Sched::BATCH.nice(5), 0));

    let (_, owner, _) = boosted(Sched::fifo(10), 30);
    owner
        .handle()
        .set_base_priority(Priority::ORDINARY)
        .unwrap();
    assert_eq!(offspring(owner), (Sched::OTHER, 0));
}

fn a_forked_child_has_no_boost_and_leaves_its_parent_alone() {
    let outsider = ThreadHandle::current();
    for own in [Sched::OTHER, Sched::fifo(10)] {
        let (_, owner, _) = boosted(own, 30);
        await_effective(owner.handle(), 30);
        let lock = mutex();
        let in_child = move || {
            assert_eq!(Tid::current().sched(), own);
            assert_eq!(Tid::current().level(), own.level());
            let level = Priority::new(20);
            assert_eq!(
                outsider.set_base_priority(level),
                Err(PriorityError::Exited)
            );
            drop(lock.lock());
            ThreadHandle::current().set_base_priority(level).unwrap();
            assert_eq!(Tid::current().sched(), Sched::fifo(20));
        };
        assert!(owner.run(move || child::run(in_child)).success());
        owner.reaches(30);
    }
}
