//! Readers inherit from the threads that wait for them, and the port's scheduler follows.

use super::trial::{
    Check, Count, HIGH, Instant, LOW, MEDIUM, NO_CLOCK, Port, Ran, Room, SHORT, TOP, Trial, after,
    now,
};
use super::{Job, Kernel};
use crate::policy::Policy;
use crate::port::{Clock, Platform, Priority};

/// It can have leaves, whatever the default of the target is.
type RwLock<K> = crate::rwlock::RwLock<(), Port<K>, { Policy::DEFAULT.bits() }, 1>;

/// How many jobs read.
const READERS: usize = 2;
/// After this many reads with no write, a thread has sampled the lock several times. On a port with a barrier
/// and few CPUs, that makes reads plain unless the process has paid for some barriers already.
const MANY_READS: usize = 2000;

fn has_waiters<K: Kernel>(lock: &RwLock<K>) -> bool {
    // SAFETY: nothing is unlocked through it.
    unsafe { lock.raw() }.has_waiters()
}

fn runs_at<K: Kernel>(priority: Priority) -> bool {
    Port::<K>::current().is_some_and(|me| me.effective_priority() == priority)
}

pub(super) fn all_inherit_until_they_release<K: Kernel>(trial: &Trial<K>) -> Ran {
    invert(trial, 0)
}

pub(super) fn at_leaves_inherit_too<K: Kernel>(trial: &Trial<K>) -> Ran {
    invert(trial, MANY_READS)
}

/// The classic inversion, behind readers that have each made `earlier_reads`. They are asleep when
/// they are boosted, and every one must wake past the hog.
fn invert<K: Kernel>(trial: &Trial<K>, earlier_reads: usize) -> Ran {
    trial.needs_inheritance()?;
    let lock = RwLock::<K>::new(());
    let [held, hogging, entered, rested] = [(); 4].map(|()| Count::new());
    let reader = || {
        (0..earlier_reads).for_each(|_| drop(lock.read()));
        let guard = lock.read();
        held.bump();
        trial.meet(|| hogging.is_set());
        drop(guard);
        // A switch that was only requested may take a few instructions.
        Room::new().visit();
        trial.require(rested.is_set(), "a reader kept its boost after releasing");
    };
    let medium = || {
        trial.meet(|| has_waiters::<K>(&lock));
        hogging.bump();
        let how = "a medium thread starved a reader that an urgent writer waits for";
        trial.spin_until(|| entered.is_set(), how);
        rested.bump();
    };
    let writer = || {
        trial.meet(|| held.get() == READERS);
        drop(lock.write());
        entered.bump();
    };
    trial.on_one_cpu(&[
        Job::new(HIGH, &writer),
        Job::new(MEDIUM, &medium),
        Job::new(LOW, &reader),
        Job::new(LOW, &reader),
    ])
}

pub(super) fn fall_back_when_a_waiter_gives_up<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_inheritance()?;
    // Chosen in a constant, because without a clock a timed call must not even be compiled.
    let check: Check<K> = const {
        if Instant::<K>::RUNS {
            give_up::<K>
        } else {
            |_| Err(NO_CLOCK)
        }
    };
    check(trial)
}

/// Two writers wait, and the more urgent one times out. It then works at a priority between its old
/// one and the other writer's, where the readers must leave it alone.
fn give_up<K: Kernel>(trial: &Trial<K>) -> Ran {
    let lock = RwLock::<K>::new(());
    let [held, raised, working, rested] = [(); 4].map(|()| Count::new());
    let reader = || {
        let _guard = lock.read();
        held.bump();
        trial.until(|| runs_at::<K>(TOP), "a reader was not boosted");
        raised.bump();
        trial.meet(|| working.is_set());
        let how = "a reader kept the boost of a writer that gave up";
        trial.require(rested.is_set(), how);
        let how = "a reader did not fall to the priority of the remaining writer";
        trial.require(runs_at::<K>(MEDIUM), how);
    };
    let patient = || {
        trial.meet(|| held.get() == READERS);
        drop(lock.write());
    };
    let urgent = || {
        trial.meet(|| has_waiters::<K>(&lock));
        // On a slow machine it takes longer for both readers to see their boost.
        let mut timeout = SHORT;
        while raised.get() < READERS && timeout < K::TIME_LIMIT {
            let entered = lock.try_write_for(timeout).is_some();
            trial.require(!entered, "a writer was in beside a reader");
            timeout *= 2;
        }
        Port::<K>::current().inspect(|me| me.set_base_priority(HIGH));
        working.bump();
        let end = after::<K>(SHORT);
        trial.spin_until(|| Some(now::<K>()) >= end, "the clock stopped");
        rested.bump();
    };
    trial.on_one_cpu(&[
        Job::new(TOP, &urgent),
        Job::new(MEDIUM, &patient),
        Job::new(LOW, &reader),
        Job::new(LOW, &reader),
    ])
}
