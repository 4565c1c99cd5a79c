//! The contracts of [`Mask`], and the masked locks.

use super::trial::{Count, HIGH, Handle, LOW, NAP, ROUNDS, Ran, Room, TICKS, Trial, after};
use super::{Job, Kernel, MAX_JOBS, interrupt::Ticks};
use crate::mask::{Mask, Mutex};
use crate::port::Parker;
use crate::primitive::{
    AtomicUsize,
    Ordering::{Acquire, Release},
};
use core::ptr;
use spin::Once;

fn masked<M: Mask>(body: impl FnOnce()) {
    let state = M::mask();
    body();
    // SAFETY: every `body` undoes its own masks.
    unsafe { M::restore(state) };
}

pub(super) fn holds_off_handlers_until_the_outer_restore<K: Kernel, M: Mask>(
    trial: &Trial<K>,
) -> Ran {
    Ticks::watch(trial, |ticks| {
        masked::<M>(|| {
            ticks.require_none("a handler ran under the mask");
            masked::<M>(|| ());
            ticks.require_none("an inner `restore` let a handler in");
        });
    })
}

pub(super) fn lasts_until_the_last_guard<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let (first, second) = (Mutex::<_, M>::new(()), Mutex::<_, M>::new(()));
    Ticks::watch(trial, |ticks| {
        let (first, _second) = (first.lock(), second.lock());
        drop(first);
        ticks.require_none("a handler ran before the last guard was dropped");
    })
}

pub(super) fn shares_a_lock_with_a_handler<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let (room, ticks) = (Mutex::<_, M>::new(Room::new()), Count::new());
    let visit = || {
        let alone = room.try_lock().is_some_and(|room| room.visit());
        trial.require(alone, "a handler met the thread inside the lock");
    };
    let handler = || {
        visit();
        ticks.bump();
    };
    trial.with_ticks(&handler, || {
        let done = || {
            visit();
            ticks.get() >= TICKS
        };
        trial.spin_until(done, "interrupts stayed masked");
    })
}

pub(super) fn holds_off_threads<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let (waiter, woken, ran) = (Once::<Handle<K>>::new(), Count::new(), Count::new());
    let low = || {
        trial.meet(|| waiter.is_completed());
        masked::<M>(|| {
            woken.bump();
            waiter.get().inspect(|waiter| waiter.unpark());
            masked::<M>(|| ());
            // A switch that was only requested may take a few instructions.
            Room::new().visit();
            trial.require(!ran.is_set(), "another thread ran under the mask");
        });
        trial.spin_until(|| ran.is_set(), "preemption stayed off after `restore`");
    };
    let high = || {
        let me = *waiter.call_once(Handle::<K>::current);
        while !woken.is_set() {
            me.park(after::<K>(NAP));
        }
        ran.bump();
    };
    trial.on_one_cpu(&[Job::new(HIGH, &high), Job::new(LOW, &low)])
}

/// Threads that are masked at the same moment are on different CPUs, so their counts must differ.
pub(super) fn counts_guards_for_each_cpu<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    const UNMASKED: usize = 0;
    let nesting = || ptr::from_ref(M::nesting()).addr();
    let in_use = [(); MAX_JOBS].map(|()| AtomicUsize::new(UNMASKED));
    let places = Count::new();
    trial.crowd(&|| {
        let slot = &in_use[places.bump()];
        for _ in 0..ROUNDS {
            masked::<M>(|| {
                let mine = nesting();
                // The partner of both stores is the load below, in the other threads.
                slot.store(mine, Release);
                Room::new().visit();
                let users = in_use.iter().filter(|slot| slot.load(Acquire) == mine);
                trial.require(users.count() == 1, "two CPUs share one `Nesting`");
                trial.require(nesting() == mine, "`nesting` changed under the mask");
                slot.store(UNMASKED, Release);
            });
        }
    })
}

pub(super) fn shares_a_lock_between_threads<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let room = Mutex::<_, M>::new(Room::new());
    trial.crowd(&|| {
        let alone = (0..ROUNDS).all(|_| room.lock().visit());
        trial.require(alone, "two threads held one masked lock");
    })
}

#[cfg(feature = "critical-metalock")]
pub(super) fn outlasts_a_critical_section<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let lock = Mutex::<_, M>::new(());
    Ticks::watch(trial, |ticks| {
        let _guard = critical_section::with(|_| lock.lock());
        ticks.require_none("a handler ran under a guard that was made in a critical section");
    })
}

#[cfg(feature = "critical-metalock")]
pub(super) fn leaves_a_critical_section_masked<K: Kernel, M: Mask>(trial: &Trial<K>) -> Ran {
    let lock = Mutex::<_, M>::new(());
    Ticks::watch(trial, |ticks| {
        let guard = lock.lock();
        critical_section::with(|_| {
            drop(guard);
            ticks.require_none("a handler ran in a critical section after a guard was dropped");
        });
    })
}

#[cfg(feature = "critical-metalock")]
pub(super) fn critical_sections_nest_and_exclude<K: Kernel>(trial: &Trial<K>) -> Ran {
    let room = Room::new();
    let visit =
        || critical_section::with(|_| critical_section::with(|_| room.visit()) && room.visit());
    trial.crowd(&|| {
        let alone = (0..ROUNDS).all(|_| visit());
        trial.require(alone, "two threads were in a critical section");
    })
}
