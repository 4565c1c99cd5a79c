//! [`Thread::interrupt`](crate::port::Thread::interrupt) ends a wait.

use super::lock::{Mutex, has_waiters};
use super::trial::{Count, HIGH, LOW, MEDIUM, Port, Published, Ran, Skip, TICKS, Trial, nap};
use super::{Job, Kernel};
use crate::interrupt::InterruptibleMutex;
use crate::{port::Platform, semaphore::Semaphore};

const NOT_ENDED: &str = "an interrupt did not end a wait";

/// The second job lets a wait end that the interrupt has missed, and then one that it must miss.
pub(super) fn stays_pending_until_a_wait<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_records()?;
    let permits = Semaphore::<Port<K>>::new(0);
    let [first, second] = [(); 2].map(|()| Count::new());
    let waiter = || {
        Port::<K>::current().inspect(|me| me.interrupt());
        nap::<K>();
        let ended = permits.acquire_interruptible().is_err();
        trial.require(ended, "an interrupt that came before a wait was lost");
        first.bump();
        let served = permits.acquire_interruptible().is_ok();
        trial.require(served, "one interrupt ended two waits");
        second.bump();
    };
    let releaser = || {
        trial.until(|| first.is_set(), NOT_ENDED);
        trial.meet(|| permits.has_waiters() || second.is_set());
        permits.release_many(2);
    };
    trial.threads(&[Job::new(LOW, &waiter), Job::new(LOW, &releaser)])
}

pub(super) fn comes_from_a_thread<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_records()?;
    let (mutex, record) = (Mutex::<K>::new(()), Published::<K>::new());
    let [held, ended] = [(); 2].map(|()| Count::new());
    let holder = || {
        let _guard = mutex.lock();
        held.bump();
        trial.meet(|| has_waiters::<K>(&mutex));
        trial.record(&record).inspect(|waiter| waiter.interrupt());
        trial.until(|| ended.is_set(), NOT_ENDED);
        trial.require(
            !has_waiters::<K>(&mutex),
            "an interrupted thread stayed queued",
        );
    };
    let waiter = || {
        record.publish();
        trial.meet(|| held.is_set());
        trial.require(mutex.lock_interruptible().is_err(), NOT_ENDED);
        ended.bump();
    };
    trial.threads(&[Job::new(LOW, &holder), Job::new(LOW, &waiter)])
}

/// The caller waits, since the ticks are on its CPU. If they fail to interrupt it, they serve it.
pub(super) fn comes_from_a_handler<K: Kernel>(trial: &Trial<K>) -> Ran {
    let me = Port::<K>::current().ok_or(Skip("the suite's thread has no record"))?;
    let (permits, seen) = (Semaphore::<Port<K>>::new(0), Count::new());
    let handler = || {
        if permits.has_waiters() {
            match seen.bump() {
                0 => me.interrupt(),
                ticks if ticks >= PATIENCE => permits.release(),
                _ => {}
            }
        }
    };
    trial.with_ticks(&handler, || {
        let ended = permits.acquire_interruptible().is_err();
        trial.require(ended && seen.get() <= PATIENCE, NOT_ENDED);
    })
}

/// How many ticks an interrupted thread may take to run.
const PATIENCE: usize = 128 * TICKS;

pub(super) fn takes_back_the_boost<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.needs_inheritance()?;
    let (mutex, record) = (Mutex::<K>::new(()), Published::<K>::new());
    let [held, ended, laps, done] = [(); 4].map(|()| Count::new());
    let low = || {
        let _guard = mutex.lock();
        held.bump();
        trial.meet(|| has_waiters::<K>(&mutex));
        trial.require_no_preemption(&laps, "the holder was not boosted");
        trial.record(&record).inspect(|waiter| waiter.interrupt());
        trial.until(|| ended.is_set(), NOT_ENDED);
        trial.require_preemption(&laps, "the holder kept the boost of an interrupted waiter");
        done.bump();
    };
    let high = || {
        record.publish();
        trial.meet(|| held.is_set());
        trial.require(mutex.lock_interruptible().is_err(), NOT_ENDED);
        ended.bump();
    };
    trial.on_one_cpu(&[
        Job::new(HIGH, &high),
        Job::new(MEDIUM, &|| Trial::<K>::lap_until(&laps, &done)),
        Job::new(LOW, &low),
    ])
}
