//! Boosts beside the C library's bookkeeping, its inheriting mutexes, and the kernel's limits.

use crate::inheriting::InheritingMutex;
use crate::kernel::{Sched, Tid, compute, limit, stay_on_this_cpu};
use crate::runner::{REAL_TIME, become_unprivileged, cases};
use crate::support::{elsewhere, leak};
use crate::worker::{Mailbox, Worker, boosted, mutex};
use std::time::Duration;

cases! {
    REAL_TIME => [
        the_c_library_never_sees_a_boost,
        a_boost_from_a_pthread_mutex_passes_through_a_real_time_waiter,
        a_boost_passes_on_to_the_owner_of_a_pthread_mutex,
        short_boosts_do_not_add_up_to_the_limit_on_real_time_cpu_use,
    ],
}

/// The caller's policy and level, which the C library may remember from the first time it is asked.
fn as_the_c_library_has_it() -> (libc::c_int, libc::c_int) {
    // SAFETY: zeroes are a valid `sched_param`, and the pointers are valid.
    unsafe {
        let (mut policy, mut param) = (0, std::mem::zeroed());
        let me = libc::pthread_self();
        assert_eq!(
            libc::pthread_getschedparam(me, &raw mut policy, &raw mut param),
            0
        );
        (policy, param.sched_priority)
    }
}

fn the_c_library_never_sees_a_boost() {
    for (own, expected) in [
        (Sched::OTHER, (libc::SCHED_OTHER, 0)),
        (Sched::rr(10), (libc::SCHED_RR, 10)),
    ] {
        let (_, owner, _) = boosted(own, 80);
        assert_eq!(owner.run(as_the_c_library_has_it), expected);
        owner.release();
        assert_eq!(owner.run(as_the_c_library_has_it), expected);
        assert_eq!(owner.run(|| elsewhere(as_the_c_library_has_it)), expected);
    }
}

fn a_boost_from_a_pthread_mutex_passes_through_a_real_time_waiter() {
    let (ours, theirs) = (mutex(), leak(InheritingMutex::default()));
    let owner = Worker::holding(Sched::OTHER, || ours.lock());
    Worker::new(Sched::fifo(20)).start(|| theirs.hold(|| drop(ours.lock())));
    owner.reaches(20);
    let entered = Worker::new(Sched::fifo(50)).start(|| theirs.hold(|| ()));
    owner.reaches(50);
    owner.release();
    owner.assert_is(Sched::OTHER);
    entered.receive();
}

fn a_boost_passes_on_to_the_owner_of_a_pthread_mutex() {
    let theirs = leak(InheritingMutex::default());
    let (end, locked, gate) = (
        Worker::new(Sched::OTHER),
        Mailbox::new(),
        Mailbox::<()>::new(),
    );
    end.start(|| {
        theirs.hold(|| {
            locked.send(());
            gate.receive();
        });
    });
    locked.receive();
    let (_, owner, waiter) = boosted(Sched::OTHER, 50);
    owner.start(|| theirs.hold(|| ()));
    end.reaches(50);
    gate.send(());
    owner.release();
    waiter.release();
    end.assert_is(Sched::OTHER);
}

/// The kernel kills a process that is over the limit. It counts in ticks, of at most 10 ms.
fn short_boosts_do_not_add_up_to_the_limit_on_real_time_cpu_use() {
    const LIMIT: Duration = Duration::from_millis(50);
    const SECTION: Duration = Duration::from_millis(2);
    // On another CPU the waiter would spin, against the same limit, for as long as a host stalls the owner's.
    stay_on_this_cpu();
    let lock = mutex();
    let (owner, waiter) = (Worker::new(Sched::OTHER), Worker::new(Sched::fifo(30)));
    become_unprivileged();
    limit(libc::RLIMIT_RTTIME as _, LIMIT.as_micros() as _);
    for _ in 0..3 * LIMIT.as_millis() / SECTION.as_millis() {
        owner.run(move || {
            let _held = lock.lock();
            waiter.start(|| drop(lock.lock()));
            // It must not sleep while it is boosted, which would reset the count.
            while Tid::current().level() != 30 {}
            compute(SECTION);
        });
        waiter.run(|| ());
    }
    owner.assert_is(Sched::OTHER);
}
