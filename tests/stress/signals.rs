//! Interrupts, wait queues, one-time initialisers and barriers.

use super::{Ledger, Worker, crowd};
use crate::support::rwlock::assert_free;
use goll::interrupt::{Handle, InterruptibleMutex, InterruptibleRwLock, InterruptibleUpgrade};
use goll::port::Platform;
use goll::{barrier::Barrier, mutex::Mutex, once::OnceLock, rwlock::RwLock, wait_queue::WaitQueue};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Threads interrupt each other, living or not, in waits behind a gate made of a wait queue.
pub(crate) fn interrupted<P: Platform>(priorities: u8) {
    const PLACES: usize = 4;
    let (gate, places) = (WaitQueue::<P>::new(), AtomicUsize::new(PLACES));
    let (mutex, lock) = (
        Mutex::<Ledger, P>::default(),
        RwLock::<Ledger, P>::default(),
    );
    let victims = [(); 8].map(|()| Mutex::<Option<Handle<P>>, P>::new(None));
    let enter = |worker: &mut Worker| match worker.rng.u8(..4) {
        0 => Some(worker.write(&mut *mutex.lock_interruptible().ok()?)),
        1 => Some(lock.read_interruptible().ok()?.check()),
        2 => {
            let timeout = worker.timeout();
            Some(worker.write(&mut *lock.write_interruptible_for(timeout).ok()?))
        }
        _ => {
            let read = lock.upgradable_read_interruptible().ok()?;
            Some(worker.write(&mut *read.upgrade_interruptible().ok()?))
        }
    };
    let writes = crowd::<P>(priorities, |worker| {
        let victim = victims[worker.rng.usize(..8)]
            .lock()
            .replace(Handle::current().unwrap());
        if let Some(victim) = victim.filter(|_| worker.rng.u8(..4) == 0) {
            victim.interrupt();
        }
        let take = || {
            places
                .fetch_update(Relaxed, Relaxed, |free| free.checked_sub(1))
                .is_ok()
        };
        if gate.wait_until_interruptible(take).is_ok() {
            enter(worker);
            places.fetch_add(1, Relaxed);
            gate.wake_one();
        }
    });
    assert_free(&lock);
    assert_eq!((places.into_inner(), gate.has_waiters()), (PLACES, false));
    assert_eq!(
        writes,
        mutex.lock().check() + lock.read().check(),
        "a write was lost"
    );
}

/// In each round, threads race to fill one cell, and meet before the next.
pub(crate) fn rounds<P: Platform>() {
    const THREADS: usize = 5;
    let _watchdog = crate::support::watchdog::watchdog();
    let cells: Vec<_> = (0..super::rounds() / 4)
        .map(|_| OnceLock::<Box<usize>, P>::new())
        .collect();
    let (barrier, [runs, leaders]) = (
        Barrier::<P>::new(THREADS),
        [(); 2].map(|()| AtomicUsize::new(0)),
    );
    let member = |number: usize| {
        for (round, cell) in cells.iter().enumerate() {
            let value = match number {
                0 => cell.wait(),
                _ => cell.get_or_init(|| Box::new(runs.fetch_add(1, Relaxed))),
            };
            assert_eq!(**value, round);
            leaders.fetch_add(barrier.wait().is_leader().into(), Relaxed);
        }
    };
    // ThreadSanitizer sees a join, but not the end of a scope.
    std::thread::scope(|scope| {
        let members: [_; THREADS] = std::array::from_fn(|n| scope.spawn(move || member(n)));
        members.into_iter().for_each(|one| one.join().unwrap());
    });
    assert_eq!([runs.into_inner(), leaders.into_inner()], [cells.len(); 2]);
}

#[test]
fn interrupts_on_the_default_platform() {
    interrupted::<goll::platform::DefaultPlatform>(1);
}

#[test]
fn interrupts_among_priorities() {
    interrupted::<goll::platform::Portable>(4);
}

#[test]
fn rounds_of_initialisers() {
    rounds::<goll::platform::DefaultPlatform>();
    rounds::<crate::support::HostedSpin>();
}

#[test]
#[cfg(all(feature = "atomic-wait", target_os = "linux"))]
fn rounds_on_atomic_wait() {
    rounds::<goll::platform::atomic_wait::AtomicWait>();
}
