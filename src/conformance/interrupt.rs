//! Interrupt handlers, and the locks that they use.

use super::Kernel;
use super::trial::{Count, POLLS, Port, Ran, TICKS, Trial, now};
use crate::port::Platform;
use crate::{condvar::Condvar, mutex::Mutex, semaphore::Semaphore, wait_queue::WaitQueue};

const NO_TICK: &str = "no interrupt came";

/// A periodic interrupt, timed in polls because a clock may stop while it is masked.
pub(super) struct Ticks<'a, K> {
    trial: &'a Trial<K>,
    count: &'a Count,
    /// The polls that several periods take.
    span: u32,
}

impl<K: Kernel> Ticks<'_, K> {
    /// Runs `body` under the interrupt, which must still come afterwards.
    pub(super) fn watch(trial: &Trial<K>, body: impl Fn(&Ticks<'_, K>)) -> Ran {
        let count = &Count::new();
        trial.with_ticks(&|| _ = count.bump(), || {
            let span =
                (0..TICKS).try_fold(0, |span, _| Some(span + polls_to_tick::<K>(count, POLLS)?));
            trial.require(span.is_some(), NO_TICK);
            if let Some(span) = span {
                body(&Ticks { trial, count, span });
                let resumed = polls_to_tick::<K>(count, POLLS).is_some();
                trial.require(resumed, "interrupts stayed masked afterwards");
            }
        })
    }

    /// Fails the check if the handler runs in the next few periods.
    pub(super) fn require_none(&self, otherwise: &'static str) {
        let quiet = polls_to_tick::<K>(self.count, self.span).is_none();
        self.trial.require(quiet, otherwise);
    }
}

#[inline(never)]
fn polls_to_tick<K: Kernel>(count: &Count, most: u32) -> Option<u32> {
    let start = count.get();
    (1..=most).find(|_| {
        // A simulated kernel lets time pass only when it is called.
        now::<K>();
        count.get() != start
    })
}

pub(super) fn arrives_and_is_recognised<K: Kernel>(trial: &Trial<K>) -> Ran {
    trial.require(
        !Port::<K>::in_interrupt(),
        "`in_interrupt` is true in a thread",
    );
    let ticks = Count::new();
    let handler = || {
        trial.require(
            crate::port::current::<Port<K>>().is_none(),
            "`in_interrupt` is false in a handler, which passes for the thread it interrupted",
        );
        ticks.bump();
    };
    trial.with_ticks(&handler, || {
        trial.spin_until(|| ticks.get() >= TICKS, NO_TICK);
        trial.require(
            !Port::<K>::in_interrupt(),
            "`in_interrupt` stays true after a handler",
        );
    })
}

pub(super) fn releases_a_semaphore<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (permits, released) = (Semaphore::<Port<K>>::new(0), Count::new());
    let handler = || {
        if permits.has_waiters() {
            released.bump();
            permits.release();
        }
    };
    trial.with_ticks(&handler, || (0..TICKS).for_each(|_| permits.acquire()))?;
    trial.require(
        released.get() == TICKS + permits.available_permits(),
        "a permit was lost or made up",
    );
    Ok(())
}

pub(super) fn notifies_a_condvar<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (mutex, condvar) = (Mutex::<_, Port<K>>::new(()), Condvar::<Port<K>>::new());
    let notified = Count::new();
    let handler = || {
        if condvar.notify_one() {
            notified.bump();
        }
    };
    trial.with_ticks(&handler, || {
        let mut guard = mutex.lock();
        (0..TICKS).for_each(|_| condvar.wait(&mut guard));
    })?;
    trial.require(
        notified.get() == TICKS,
        "waits and notifications differ in number",
    );
    Ok(())
}

/// Each wait is for the next tick.
pub(super) fn wakes_a_wait_queue<K: Kernel>(trial: &Trial<K>) -> Ran {
    let (queue, made) = (WaitQueue::<Port<K>>::new(), Count::new());
    let handler = || {
        if made.bump() % 2 == 0 {
            queue.wake_one();
        } else {
            queue.wake_all();
        }
    };
    trial.with_ticks(&handler, || {
        for _ in 0..TICKS {
            let seen = made.get();
            queue.wait_until(|| made.get() != seen);
            trial.require(made.get() != seen, "a wait ended before its condition held");
        }
    })
}
