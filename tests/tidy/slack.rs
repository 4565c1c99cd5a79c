//! The timer slack, which recent kernels reset when a thread stops being real-time.

use crate::kernel::{Sched, Tid};
use crate::runner::{CAPABILITY, REAL_TIME, cases};
use crate::worker::Worker;
use goll::platform::Linux;
use goll::platform::linux::{ThreadHandle, can_boost};
use goll::port::{Platform, Priority};

cases! {
    REAL_TIME => [
        can_boost_keeps_the_timer_slack,
        a_thread_that_makes_itself_ordinary_again_has_its_timer_slack,
    ],
    CAPABILITY => [a_thread_that_another_makes_ordinary_again_has_all_that_it_had],
}

fn slack() -> libc::c_ulong {
    // SAFETY: it takes no further arguments.
    unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) }
        .try_into()
        .unwrap()
}

fn set_slack(nanoseconds: libc::c_ulong) {
    // SAFETY: it takes a number.
    let result = unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, nanoseconds) };
    assert_eq!((result, slack()), (0, nanoseconds));
}

fn can_boost_keeps_the_timer_slack() {
    set_slack(1);
    assert!(can_boost(Priority::new(10)));
    assert_eq!(slack(), 1);
}

fn a_thread_that_makes_itself_ordinary_again_has_its_timer_slack() {
    let by_handle: fn(Priority) = |base| ThreadHandle::current().set_base_priority(base).unwrap();
    let by_record: fn(Priority) = |base| Linux::current().unwrap().set_base_priority(base);
    for (nanoseconds, set) in [(7, by_handle), (8, by_record), (9_000_000, by_handle)] {
        set_slack(nanoseconds);
        for level in [10, 20, 0] {
            set(Priority::new(level));
            assert_eq!(Tid::current().level(), level);
        }
        assert_eq!(slack(), nanoseconds);
    }
}

fn a_thread_that_another_makes_ordinary_again_has_all_that_it_had() {
    let own = Sched::BATCH.nice(4).reset_on_fork();
    let worker = Worker::new(own);
    let handle = worker.handle();
    worker.run(|| set_slack(1234));
    handle.set_base_priority(Priority::new(10)).unwrap();
    worker.assert_is(Sched::fifo(10).nice(4).reset_on_fork());
    handle.set_base_priority(Priority::ORDINARY).unwrap();
    worker.assert_is(own);
    assert_eq!(worker.run(slack), 1234);
}
