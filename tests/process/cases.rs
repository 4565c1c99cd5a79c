//! The tests. Each runs in a process of its own.

use crate::barrier::{
    a_write_that_can_have_no_barrier_of_any_kind_aborts,
    after_forbid_barriers_a_lock_needs_them_only_until_its_next_write,
    locks_work_with_membarrier_forbidden_from_the_start,
    plain_locks_survive_the_loss_of_membarrier, plain_locks_work_in_the_child_of_a_fork,
    the_child_of_a_fork_writes_a_lock_whose_writer_stayed_behind_in_the_barrier,
    threads_in_the_child_of_a_fork_share_a_lock_that_was_on_trial,
};
use crate::child::{self, silence_panics};
use crate::filter::{self, forbid_system_calls};
use crate::support::actor::{Actor, Event};
use crate::support::reads::{ENQUIRY_PANICS, SAMPLE_SPELL, State, in_next_barrier, read_times};
use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, Mode, Staged, StagedLock, Subject, assert_free, use_uncontended,
    warm_lock,
};
use crate::support::{elsewhere, watchdog::until};
use goll::lock_api::RwLockWriteGuard;
use goll::platform::{Linux, Portable};
use goll::port::{Platform, Priority};
use goll::rwlock::RawRwLock;
use std::os::unix::process::ExitStatusExt;
use std::{sync::LazyLock, thread};

pub(crate) const ALL: crate::Tests = named![
    uncontended_calls_make_no_system_call,
    a_hook_that_panics_while_a_thread_is_queued_aborts,
    a_barrier_that_panics_in_the_middle_of_an_upgrade_aborts,
    a_hook_that_panics_in_the_middle_of_a_read_aborts,
    a_yield_that_panics_in_a_queue_of_the_catalog_aborts,
    locks_work_in_the_child_of_a_fork,
    no_thread_in_the_child_of_a_fork_takes_over_the_wait_of_one_that_was_exiting,
    locks_work_with_membarrier_forbidden_from_the_start,
    plain_locks_survive_the_loss_of_membarrier,
    a_write_that_can_have_no_barrier_of_any_kind_aborts,
    plain_locks_work_in_the_child_of_a_fork,
    the_child_of_a_fork_writes_a_lock_whose_writer_stayed_behind_in_the_barrier,
    threads_in_the_child_of_a_fork_share_a_lock_that_was_on_trial,
    after_forbid_barriers_a_lock_needs_them_only_until_its_next_write,
];

fn uncontended_calls_make_no_system_call() {
    fn check<R: Subject>() {
        let status = child::run(|| {
            let lock = warm_lock::<R>();
            // A thread's first use registers it.
            drop(lock.write());
            assert!(forbid_system_calls());
            (0..100).for_each(|_| use_uncontended(lock));
        });
        assert!(status.success(), "{}: {status}", std::any::type_name::<R>());
    }

    if !filter::can_kill() {
        return;
    }
    check::<goll::RawRwLock>();
    check::<goll::RawCompactRwLock>();
    check::<RawRwLock<Linux, INHERIT_ALL, 4>>();
    check::<RawRwLock<Portable>>();
}

fn a_hook_that_panics_while_a_thread_is_queued_aborts() {
    let boost = Event::Apply(Priority::new(1));
    let as_waiter = [Event::Metalock, boost, Event::Park].map(|event| (event, true));
    let as_releaser = [Event::Metalock, Event::Unpark].map(|event| (event, false));
    for (fatal, waits) in as_waiter.into_iter().chain(as_releaser) {
        let status = child::run(|| {
            let lock = warm_lock::<Staged<DEFAULT, 0>>();
            let arm = || {
                silence_panics();
                Actor::current().on_event(move |event| assert_ne!(event, fatal));
            };
            if waits {
                let _holder = Mode::Write.visit(lock, 0);
                (Actor::current().record()).set_base_priority(Priority::new(1));
                arm();
                drop(lock.write());
            } else {
                let _held = lock.write();
                let _waiter = Mode::Write.visit(lock, 0);
                arm();
            }
        });
        assert_eq!(status.signal(), Some(libc::SIGABRT), "{fatal:?}: {status}");
    }
}

/// Unwinding would leave the lock on trial.
fn a_barrier_that_panics_in_the_middle_of_an_upgrade_aborts() {
    let status = child::run(|| {
        let read = State::Plain.lock::<Staged<DEFAULT, 2>>().read();
        silence_panics();
        in_next_barrier(|| panic!("in the barrier"));
        drop(goll::rwlock::try_upgrade(read));
    });
    assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}");
}

/// Unwinding would leave a slot set, or the lock held, with no guard.
fn a_hook_that_panics_in_the_middle_of_a_read_aborts() {
    type Call = fn(&StagedLock);
    let calls: [(State, Call); 4] = [
        (State::New, |lock| drop(lock.read())),
        (State::New, |lock| drop(lock.upgradable_read())),
        (State::New, |lock| {
            drop(RwLockWriteGuard::downgrade(lock.write()))
        }),
        (State::OneSharer, |lock| read_times(lock, SAMPLE_SPELL)),
    ];
    for (index, (state, call)) in calls.into_iter().enumerate() {
        let status = child::run(|| {
            let lock = state.lock();
            silence_panics();
            ENQUIRY_PANICS.set(true);
            call(lock);
        });
        assert_eq!(status.signal(), Some(libc::SIGABRT), "{index}: {status}");
    }
}

fn a_yield_that_panics_in_a_queue_of_the_catalog_aborts() {
    #[cfg(not(feature = "catalog"))]
    println!("skipped: it needs feature `catalog`");
    #[cfg(feature = "catalog")]
    {
        use crate::support::scripted::Scripted;
        let status = child::run(|| {
            let lock = goll::lock_api::Mutex::<goll::catalog::Ticket<Scripted>, _>::new(());
            let _held = lock.lock();
            silence_panics();
            Actor::current().on_event(|event| assert_ne!(event, Event::Yield));
            drop(lock.lock());
        });
        assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}");
    }
}

/// The child may use any lock that no other thread held, its own holds included.
fn locks_work_in_the_child_of_a_fork() {
    fn check<R: Subject>() {
        let (lock, idle) = (warm_lock::<R>(), warm_lock::<R>());
        elsewhere(|| use_uncontended(idle));
        let mut guard = Some(lock.write());
        let status = child::run(|| {
            use_uncontended(idle);
            let add = || {
                for _ in 0..500 {
                    let mut count = lock.write();
                    *count += 1;
                    thread::yield_now();
                }
            };
            thread::scope(|scope| {
                for _ in 0..3 {
                    scope.spawn(add);
                }
                until(|| R::is_awaited(lock));
                guard = None;
                add();
            });
            assert_eq!(*lock.read(), 2000);
            assert_free(lock);
        });
        assert!(status.success(), "{}: {status}", std::any::type_name::<R>());
        assert!(guard.is_some() && lock.is_locked_exclusive());
    }

    check::<goll::RawRwLock>();
    check::<RawRwLock<Linux, INHERIT_ALL, 4>>();
    check::<RawRwLock<Portable>>();
}

/// A thread offers its record for reuse before its last destructors, in which it may still wait.
fn no_thread_in_the_child_of_a_fork_takes_over_the_wait_of_one_that_was_exiting() {
    type Raw = goll::RawRwLock;
    static AWAITED: LazyLock<&goll::RwLock<u32>> = LazyLock::new(warm_lock);
    extern "C" fn last_words(_: *mut libc::c_void) {
        drop(AWAITED.write());
    }

    let held = AWAITED.write();
    let exiting = thread::spawn(|| {
        assert!(Linux::current().is_some());
        let mut key = 0;
        // SAFETY: the pointer is valid, and the destructor ignores the value.
        unsafe {
            assert_eq!(libc::pthread_key_create(&raw mut key, Some(last_words)), 0);
            assert_eq!(libc::pthread_setspecific(key, std::ptr::dangling()), 0);
        }
    });
    until(|| Raw::is_awaited(*AWAITED));
    if !child::can_start_threads() {
        return;
    }
    let status = child::run(|| {
        let lock = warm_lock::<Raw>();
        let holder = thread::spawn(|| {
            let _held = lock.write();
            until(|| Raw::is_awaited(lock));
        });
        until(|| lock.is_locked_exclusive());
        // This would be a deadlock if the holder waited for `AWAITED`.
        drop(lock.write());
        holder.join().unwrap();
    });
    assert!(status.success(), "{status}");
    drop(held);
    exiting.join().unwrap();
}
