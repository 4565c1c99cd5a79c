//! The kernel suspends or deletes a thread that waits.

use super::lock::{Mutex, has_waiters};
use super::trial::{Count, HIGH, LOW, MEDIUM, Port, Published, Ran, Record, Skip, TOP, Trial};
use super::{Job, Kernel};
use crate::port::Platform;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    Suspend,
    Delete,
}

/// When the waiter is stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Moment {
    Queued,
    /// It has been handed the lock, but has not run since.
    Granted,
}

pub(super) fn suspended_waiter_stands_aside<K: Kernel>(trial: &Trial<K>) -> Ran {
    stop_a_waiter(trial, Stop::Suspend, Moment::Queued)
}

pub(super) fn suspended_waiter_passes_on_its_grant<K: Kernel>(trial: &Trial<K>) -> Ran {
    stop_a_waiter(trial, Stop::Suspend, Moment::Granted)
}

pub(super) fn deleted_waiter_leaves<K: Kernel>(trial: &Trial<K>) -> Ran {
    stop_a_waiter(trial, Stop::Delete, Moment::Queued)
}

pub(super) fn deleted_waiter_passes_on_its_grant<K: Kernel>(trial: &Trial<K>) -> Ran {
    stop_a_waiter(trial, Stop::Delete, Moment::Granted)
}

/// The holder stops the only waiter. The lock must then come free, as nobody else wants it.
fn stop_a_waiter<K: Kernel>(trial: &Trial<K>, stop: Stop, moment: Moment) -> Ran {
    trial.needs_inheritance()?;
    let (mutex, record) = (Mutex::<K>::new(()), Published::<K>::new());
    let [held, entered, laps, done, unsupported] = [(); 5].map(|()| Count::new());
    let halt = |waiter: Record<K>| {
        let result = match stop {
            Stop::Suspend => K::suspend(waiter),
            // SAFETY: the waiter is in `lock`, and has nothing else on its stack.
            Stop::Delete => unsafe { K::delete(waiter) },
        };
        result.inspect_err(|_| _ = unsupported.bump()).is_ok()
    };
    let direct = || {
        let guard = mutex.lock();
        held.bump();
        let (me, waiter) = (Port::<K>::current()?, trial.record(&record)?);
        trial.meet(|| has_waiters::<K>(&mutex)).then_some(())?;
        if moment == Moment::Queued {
            halt(waiter).then_some(())?;
            trial.require_preemption(&laps, "the holder kept the boost of a stopped waiter");
            drop(guard);
        } else {
            me.set_base_priority(TOP);
            drop(guard);
            let halted =
                trial.require(!entered.is_set(), "priorities are not strict") && halt(waiter);
            me.set_base_priority(LOW);
            halted.then_some(())?;
        }
        let guard = mutex.try_lock();
        trial.require(guard.is_some(), "a stopped waiter has the lock");
        trial.require(!entered.is_set(), "a stopped waiter ran");
        if stop == Stop::Suspend {
            K::resume(waiter);
            if guard.is_some() {
                trial.until(
                    || has_waiters::<K>(&mutex),
                    "a resumed waiter did not queue again",
                );
                trial.require_no_preemption(&laps, "a resumed waiter did not boost the holder");
            }
            drop(guard);
            trial.until(|| entered.is_set(), "a resumed waiter did not get the lock");
        }
        Some(())
    };
    let holder = || {
        direct();
        done.bump();
    };
    let waiter = || {
        record.publish();
        trial.meet(|| held.is_set());
        let _guard = mutex.lock();
        entered.bump();
    };
    trial.on_one_cpu(&[
        Job::new(HIGH, &waiter),
        Job::new(MEDIUM, &|| Trial::<K>::lap_until(&laps, &done)),
        Job::new(LOW, &holder),
    ])?;
    (!unsupported.is_set())
        .then_some(())
        .ok_or(Skip("the kernel cannot stop a thread so"))
}
