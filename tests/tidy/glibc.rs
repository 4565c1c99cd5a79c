//! The GNU C library's copy of each thread's scheduling, and the lock that guards it.

use crate::filter::{Call, Filter};
use crate::kernel::{Sched, Tid};
use crate::runner::{REAL_TIME, cases, skip};
use crate::support::{leak, watchdog::until};
use crate::worker::{Mailbox, Worker};
use goll::platform::linux::{PriorityError, ThreadHandle};
use goll::port::Priority;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{cell::UnsafeCell, mem, thread};

cases! {
    REAL_TIME => [
        a_ceiling_mutex_returns_a_thread_to_its_new_base_priority,
        a_thread_stays_at_the_ceiling_when_its_base_priority_changes,
    ],
    &[] => [
        a_change_that_waits_in_the_c_library_does_not_hold_up_the_record,
        a_thread_does_not_exit_while_the_c_library_changes_it,
    ],
}

const CEILING: u8 = 50;

struct CeilingMutex(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: only the C library touches it.
unsafe impl Sync for CeilingMutex {}

impl CeilingMutex {
    fn new() -> &'static Self {
        unsafe extern "C" {
            fn pthread_mutexattr_setprioceiling(
                attributes: *mut libc::pthread_mutexattr_t,
                ceiling: libc::c_int,
            ) -> libc::c_int;
        }
        // SAFETY: zeroes are valid for both types, and the mutex never moves.
        unsafe {
            let (mutex, mut attributes) = (leak(Self(mem::zeroed())), mem::zeroed());
            let errors = [
                libc::pthread_mutexattr_init(&raw mut attributes),
                libc::pthread_mutexattr_setprotocol(
                    &raw mut attributes,
                    libc::PTHREAD_PRIO_PROTECT,
                ),
                pthread_mutexattr_setprioceiling(&raw mut attributes, CEILING.into()),
                libc::pthread_mutex_init(mutex.0.get(), &raw const attributes),
            ];
            assert_eq!(errors, [0; 4]);
            mutex
        }
    }

    fn lock(&self) {
        // SAFETY: the mutex is initialised.
        assert_eq!(unsafe { libc::pthread_mutex_lock(self.0.get()) }, 0);
    }

    fn unlock(&self) {
        // SAFETY: the mutex is initialised, and the tests unlock only what they have locked.
        assert_eq!(unsafe { libc::pthread_mutex_unlock(self.0.get()) }, 0);
    }
}

/// The caller's level, as the C library has it.
fn level_in_libc() -> u8 {
    let (mut policy, mut parameters) = (0, libc::sched_param { sched_priority: 0 });
    // SAFETY: the pointers are valid.
    let error = unsafe {
        libc::pthread_getschedparam(libc::pthread_self(), &raw mut policy, &raw mut parameters)
    };
    assert_eq!(error, 0);
    parameters.sched_priority.try_into().unwrap()
}

fn a_ceiling_mutex_returns_a_thread_to_its_new_base_priority() {
    let (worker, mutex) = (Worker::new(Sched::fifo(10)), CeilingMutex::new());
    let handle = worker.handle();
    // The C library makes its copy now.
    assert_eq!(worker.run(level_in_libc), 10);
    let check = |level| {
        assert_eq!(worker.run(level_in_libc), level);
        worker.run(|| mutex.lock());
        worker.run(|| mutex.unlock());
        worker.assert_is(Sched::fifo(level));
    };
    worker.run(move || handle.set_base_priority(Priority::new(30)).unwrap());
    check(30);
    handle.set_base_priority(Priority::new(20)).unwrap();
    check(20);
}

fn a_thread_stays_at_the_ceiling_when_its_base_priority_changes() {
    let (worker, mutex) = (Worker::new(Sched::fifo(10)), CeilingMutex::new());
    let handle = worker.handle();
    for level in [30, CEILING, 20] {
        worker.run(|| mutex.lock());
        handle.set_base_priority(Priority::new(level)).unwrap();
        worker.assert_is(Sched::fifo(CEILING));
        worker.run(|| mutex.unlock());
        worker.assert_is(Sched::fifo(level));
        assert_eq!(handle.base_priority(), Some(Priority::new(level)));
    }
}

/// Starts a change of `target` in another thread, and stops that thread inside the C library, where it
/// holds the library's lock. Returns a function that lets it go on, and gives its result.
fn stall_a_change(target: ThreadHandle) -> impl FnOnce() -> Result<(), PriorityError> {
    static IS_STALLED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stall(_: libc::c_int) {
        IS_STALLED.store(true, SeqCst);
        until(|| !IS_STALLED.load(SeqCst));
    }
    let changer = Worker::new(Tid::current().sched());
    // SAFETY: the handler only touches an atomic and yields.
    unsafe { libc::signal(libc::SIGSYS, stall as *const () as libc::sighandler_t) };
    let calls = [Call::Any(libc::SYS_sched_setscheduler)];
    let filter = Filter::new(&calls, libc::SECCOMP_RET_TRAP, libc::SECCOMP_RET_ALLOW);
    if !changer.run(move || filter.install()) {
        skip("seccomp filters do not work here");
    }
    let result = changer.start(move || target.set_base_priority(Priority::ORDINARY));
    until(|| IS_STALLED.load(SeqCst));
    || {
        IS_STALLED.store(false, SeqCst);
        result.receive()
    }
}

fn a_change_that_waits_in_the_c_library_does_not_hold_up_the_record() {
    let me = ThreadHandle::current();
    let finish = stall_a_change(me);
    // This takes the record's lock, as a waiter does.
    assert_eq!(me.base_priority(), Some(Priority::ORDINARY));
    // The child has a copy of the C library's lock, which nobody there will unlock.
    let in_child = || me.set_base_priority(Priority::ORDINARY).unwrap();
    assert!(crate::child::run(in_child).success());
    assert_eq!(finish(), Ok(()));
}

fn a_thread_does_not_exit_while_the_c_library_changes_it() {
    let (started, leave) = (Mailbox::new(), Mailbox::new());
    let target = thread::spawn(|| {
        started.send((ThreadHandle::current(), Tid::current()));
        leave.receive()
    });
    let (handle, tid) = started.receive();
    let finish = stall_a_change(handle);
    leave.send(());
    until(|| handle.base_priority().is_none());
    // This panics if the thread has gone.
    until(|| tid.is_asleep());
    assert_eq!(finish(), Ok(()));
    target.join().unwrap();
    let late = handle.set_base_priority(Priority::ORDINARY);
    assert_eq!(late, Err(PriorityError::Exited));
}
