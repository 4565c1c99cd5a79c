//! Locks in a process that loses `membarrier`, never has it, or forks.

use crate::child::{self, silence_panics};
use crate::filter::fail_system_call;
use crate::support::reads::{
    Metered, QUIET_SPELL, barriers_in, barriers_to_write, has_leaves, in_next_barrier, read_times,
};
use crate::support::rwlock::{DEFAULT, Subject, assert_free, use_uncontended};
use crate::support::{elsewhere, leak, watchdog::until};
use goll::lock_api::{RwLock, RwLockWriteGuard};
use goll::platform::Linux;
use goll::port::Platform;
use goll::rwlock::RawRwLock;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::{env, process::Command, sync::Barrier, thread};

/// The argument with which this program runs itself, to call [`after_exec`].
pub(crate) const AFTER_EXEC: &str = "--without-membarrier";

type Watched = RawRwLock<Metered<Linux>, DEFAULT, 2>;

fn much_read<R: Subject>() -> &'static RwLock<R, u32> {
    let lock = leak(RwLock::new(0));
    read_times(lock, QUIET_SPELL * Linux::cpus());
    lock
}

/// Checks that a writer waits for a reader of `lock`, and is woken by it.
fn hand_to_a_writer<R: Subject>(lock: &RwLock<R, u32>) {
    let held = lock.read();
    let before = *held;
    thread::scope(|scope| {
        scope.spawn(|| *lock.write() += 1);
        until(|| R::is_awaited(lock));
        assert_eq!(*held, before);
        drop(held);
    });
    assert_eq!(*lock.read(), before + 1);
    assert_free(lock);
}

/// Whether `membarrier` works here and can be forbidden. If not, says that the test is skipped.
fn can_forbid_membarrier() -> bool {
    let forbid = || {
        silence_panics();
        assert!(fail_system_call(libc::SYS_membarrier));
    };
    let can = Linux::barrier_works() && child::run(forbid).success();
    if !can {
        println!("skipped: membarrier or seccomp filters do not work here");
    }
    can
}

pub(crate) fn locks_work_with_membarrier_forbidden_from_the_start() {
    if can_forbid_membarrier() {
        assert!(fail_system_call(libc::SYS_membarrier));
        // Without this the substitute for the barrier would hide a call to it.
        assert!(fail_system_call(libc::SYS_sched_setaffinity));
        let mut program = Command::new(env::current_exe().unwrap());
        panic!("{}", program.arg(AFTER_EXEC).exec());
    }
}

pub(crate) fn after_exec() {
    assert!(!Linux::barrier_works());
    let watched = much_read::<Watched>();
    assert!(has_leaves(watched));
    assert_eq!(barriers_to_write(watched), 0);
    hand_to_a_writer(much_read::<goll::RawRwLock>());
}

pub(crate) fn plain_locks_survive_the_loss_of_membarrier() {
    if !can_forbid_membarrier() {
        return;
    }
    let affinity = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let line = status.lines().find(|line| line.starts_with("Cpus_allowed"));
        line.unwrap().to_owned()
    };
    let (watched, lock, cpus) = (
        much_read::<Watched>(),
        much_read::<goll::RawRwLock>(),
        affinity(),
    );
    assert!(fail_system_call(libc::SYS_membarrier));
    assert_eq!(barriers_to_write(watched), 1);
    assert!(!Linux::barrier_works());
    assert_eq!(affinity(), cpus);
    hand_to_a_writer(lock);
    read_times(watched, QUIET_SPELL);
    assert!(has_leaves(watched));
    assert_eq!(barriers_to_write(watched), 0);
}

pub(crate) fn a_write_that_can_have_no_barrier_of_any_kind_aborts() {
    if can_forbid_membarrier() {
        let status = child::run(|| {
            let lock = much_read::<goll::RawRwLock>();
            silence_panics();
            assert!(fail_system_call(libc::SYS_membarrier));
            assert!(fail_system_call(libc::SYS_sched_setaffinity));
            drop(lock.write());
        });
        assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}");
    }
}

pub(crate) fn plain_locks_work_in_the_child_of_a_fork() {
    if !Linux::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    let (watched, lock) = (much_read::<Watched>(), much_read::<goll::RawRwLock>());
    let mut held = Some(lock.read());
    let status = child::run(|| {
        assert!(lock.try_write().is_none());
        held = None;
        hand_to_a_writer(lock);
        for _ in 0..2 {
            assert_eq!(barriers_to_write(watched), 1);
            read_times(watched, QUIET_SPELL);
        }
        assert!(Linux::barrier_works());
    });
    assert!(status.success(), "{status}");
    assert!(held.is_some() && lock.try_write().is_none());
}

pub(crate) fn the_child_of_a_fork_writes_a_lock_whose_writer_stayed_behind_in_the_barrier() {
    static MEETING: Barrier = Barrier::new(2);
    if !Linux::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    let lock = much_read::<Watched>();
    let mut held = Some(lock.read());
    let writer = thread::spawn(|| {
        in_next_barrier(|| (0..2).for_each(|_| _ = MEETING.wait()));
        drop(lock.write());
    });
    MEETING.wait();
    let status = child::run(|| {
        held = None;
        for _ in 0..2 {
            read_times(lock, QUIET_SPELL);
            drop(lock.write());
            assert_free(lock);
        }
        use_uncontended(lock);
        assert_free(lock);
    });
    assert!(status.success(), "{status}");
    MEETING.wait();
    drop(held);
    writer.join().unwrap();
}

/// The trial that the `fork` has cut short never ends, and must not come back into effect.
pub(crate) fn threads_in_the_child_of_a_fork_share_a_lock_that_was_on_trial() {
    static MEETING: Barrier = Barrier::new(2);
    if !Linux::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    let lock = much_read::<Watched>();
    let writer = thread::spawn(|| {
        in_next_barrier(|| (0..2).for_each(|_| _ = MEETING.wait()));
        drop(lock.write());
    });
    MEETING.wait();
    if child::can_start_threads() {
        let status = child::run(|| {
            hand_to_a_writer(lock);
            drop(RwLockWriteGuard::downgrade(lock.write()));
            elsewhere(|| assert_free(lock));
            hand_to_a_writer(lock);
        });
        assert!(status.success(), "{status}");
    }
    MEETING.wait();
    writer.join().unwrap();
}

pub(crate) fn after_forbid_barriers_a_lock_needs_them_only_until_its_next_write() {
    if !Linux::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    let earlier = much_read::<Watched>();
    goll::platform::linux::forbid_barriers();
    assert_eq!(barriers_to_write(earlier), 1);
    for lock in [earlier, much_read()] {
        read_times(lock, QUIET_SPELL);
        assert!(has_leaves(lock));
        let held = lock.read();
        let writer = thread::spawn(|| barriers_in(|| drop(lock.write())));
        until(|| Watched::is_awaited(lock));
        drop(held);
        assert_eq!(writer.join().unwrap(), 0);
    }
}
