//! The locks, on top of the port.

use super::trial::{
    Check, Count, HIGH, Instant, LOW, MEDIUM, NO_CLOCK, Port, ROUNDS, Ran, Record, Room, TOP,
    Trial, after, now,
};
use super::{Job, Kernel, MAX_JOBS};
use crate::policy::Policy;
use crate::port::{Clock, Platform, Priority};
use crate::{condvar::Condvar, semaphore::Semaphore};
use core::time::Duration;
use spin::Once;

pub(super) type Mutex<K> = crate::mutex::Mutex<(), Port<K>>;
type RwLock<K> = crate::rwlock::RwLock<(), Port<K>, { Policy::DEFAULT.bits() }, 0>;

const TIMEOUT: Duration = Duration::from_millis(10);

pub(super) fn has_waiters<K: Kernel>(mutex: &Mutex<K>) -> bool {
    // SAFETY: nothing is unlocked through it.
    unsafe { mutex.raw() }.has_waiters()
}

pub(super) fn tries_fail_only_while_held<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (mutex, lock) = (Mutex::<K>::new(()), RwLock::<K>::new(()));
    let tries = || {
        let locked = mutex.try_lock().is_some();
        let read = lock.try_read().is_some();
        [locked, read, lock.try_write().is_some()]
    };
    let guards = (mutex.lock(), lock.write());
    trial.require(tries() == [false; 3], "a held lock was taken again");
    drop(guards);
    let guard = lock.read();
    trial.require(tries() == [true, true, false], "a read is not shared");
    drop(guard);
    trial.require(tries() == [true; 3], "a free lock was refused");
    Ok(())
}

pub(super) fn mutex_excludes<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (mutex, room) = (Mutex::<K>::new(()), Room::new());
    trial.crowd(&|| {
        for _ in 0..ROUNDS {
            let _guard = mutex.lock();
            trial.require(room.stay(Port::<K>::yield_now), "two threads held a mutex");
        }
    })
}

pub(super) fn writers_exclude_readers<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (lock, room) = (RwLock::<K>::new(()), Room::new());
    trial.crowd(&|| {
        for _ in 0..ROUNDS {
            let guard = lock.write();
            trial.require(room.stay(Port::<K>::yield_now), "two writers were in");
            drop(guard);
            let _guard = lock.read();
            Port::<K>::yield_now();
            trial.require(room.is_empty(), "a writer was in beside a reader");
        }
    })
}

pub(super) fn readers_share<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (lock, inside) = (RwLock::<K>::new(()), Count::new());
    trial.crowd(&|| {
        let _guard = lock.read();
        inside.bump();
        trial.until(|| inside.get() == MAX_JOBS, "a reader kept another out");
    })
}

pub(super) fn release_hands_over<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (mutex, held, tried) = (Mutex::<K>::new(()), Count::new(), Count::new());
    let holder = || {
        let guard = mutex.lock();
        held.bump();
        trial.meet(|| has_waiters::<K>(&mutex));
        drop(guard);
        trial.require(mutex.try_lock().is_none(), "a queued thread was overtaken");
        tried.bump();
    };
    let waiter = || {
        trial.meet(|| held.is_set());
        let _guard = mutex.lock();
        trial.meet(|| tried.is_set());
    };
    trial.threads(&[Job::new(LOW, &holder), Job::new(LOW, &waiter)])
}

/// Waiters arrive least urgent first. What the holder inherits shows who has queued.
pub(super) fn most_urgent_waiter_goes_first<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_clock()?;
    trial.needs_records()?;
    let (mutex, served) = (Mutex::<K>::new(()), Count::new());
    let holder = Once::<Option<Record<K>>>::new();
    let holder_reaches = |priority: Priority| {
        let record = || holder.get().copied().flatten();
        trial.meet(|| record().is_some_and(|record| record.effective_priority() >= priority));
    };
    let hold = || {
        let _guard = mutex.lock();
        holder.call_once(Port::<K>::current);
        holder_reaches(TOP);
    };
    let wait = |previous: Priority, place: usize| {
        holder_reaches(previous);
        let _guard = mutex.lock();
        trial.require(served.bump() == place, "a less urgent waiter went first");
    };
    trial.threads(&[
        Job::new(LOW, &hold),
        Job::new(MEDIUM, &|| wait(LOW, 2)),
        Job::new(HIGH, &|| wait(MEDIUM, 1)),
        Job::new(TOP, &|| wait(HIGH, 0)),
    ])
}

pub(super) fn waits_time_out<K: Kernel>(trial: &Trial<K>) -> Ran {
    // Chosen in a constant, because without a clock a timed call must not even be compiled.
    let check: Check<K> = const {
        if Instant::<K>::RUNS {
            timed_waits::<K>
        } else {
            |_| Err(NO_CLOCK)
        }
    };
    check(trial)
}

fn timed_waits<K: Kernel>(trial: &Trial<K>) -> Ran {
    let times_out = |succeeds: &mut dyn FnMut() -> bool| {
        let end = after::<K>(TIMEOUT);
        trial.require(!succeeds(), "a wait succeeded with nothing to get");
        trial.require(Some(now::<K>()) >= end, "a wait timed out early");
    };
    times_out(&mut || Semaphore::<Port<K>>::new(0).try_acquire_for(TIMEOUT));

    let (mutex, condvar) = (Mutex::<K>::new(()), Condvar::<Port<K>>::new());
    times_out(&mut || !condvar.wait_for(&mut mutex.lock(), TIMEOUT).timed_out());

    let lock = RwLock::<K>::new(());
    let guard = lock.read();
    times_out(&mut || lock.try_write_for(TIMEOUT).is_some());
    drop(guard);
    trial.require(lock.try_write().is_some(), "a timeout left the lock shut");
    Ok(())
}

/// The classic inversion. The holder is asleep when it is boosted, and must wake past the hog.
pub(super) fn holder_inherits_until_it_releases<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_inheritance()?;
    let mutex = Mutex::<K>::new(());
    let [held, hogging, entered, rested] = [(); 4].map(|()| Count::new());
    let low = || {
        let guard = mutex.lock();
        held.bump();
        trial.meet(|| hogging.is_set());
        drop(guard);
        // A switch that was only requested may take a few instructions.
        Room::new().visit();
        trial.require(rested.is_set(), "the holder kept its boost after releasing");
    };
    let medium = || {
        trial.meet(|| has_waiters::<K>(&mutex));
        hogging.bump();
        let how = "a medium thread starved the holder that an urgent thread waits for";
        trial.spin_until(|| entered.is_set(), how);
        rested.bump();
    };
    let high = || {
        trial.meet(|| held.is_set());
        drop(mutex.lock());
        entered.bump();
    };
    trial.on_one_cpu(&[
        Job::new(HIGH, &high),
        Job::new(MEDIUM, &medium),
        Job::new(LOW, &low),
    ])
}
