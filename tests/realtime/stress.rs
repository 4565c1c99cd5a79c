//! Real-time and ordinary threads on every primitive at once.

use crate::kernel::Sched;
use crate::runner::{REAL_TIME, cases};
use crate::support::leak;
use crate::worker::{Mailbox, Worker};
use goll::platform::linux::refused_boosts;
use goll::port::Priority;
use goll::{RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard};
use std::{thread, time::Duration};

cases! {
    REAL_TIME => [a_stress_of_every_primitive_loses_no_update_and_leaves_no_boost],
}

const ROUNDS: u32 = 1500;
const BRIEFLY: Duration = Duration::from_micros(100);

/// The locks, which are nested in this order.
struct Shared {
    permits: goll::Semaphore,
    reentrant: goll::ReentrantMutex<()>,
    rwlock: goll::RwLock<u32>,
    compact: goll::CompactRwLock<u32>,
    mutex: goll::Mutex<u32>,
    condvar: goll::Condvar,
}

/// Sleeps now and then, so that others find the locks held and real-time threads leave time for the rest.
fn dawdle() {
    if fastrand::u8(..4) == 0 {
        thread::sleep(Duration::from_micros(fastrand::u64(1..100)));
    }
}

/// Adds one in a way that loses updates without exclusion, and returns one.
fn bump(count: &mut u32) -> u32 {
    let before = std::hint::black_box(*count);
    dawdle();
    *count = before + 1;
    1
}

impl Shared {
    /// Does something at random, and returns how much that added to the counts.
    fn act(&self) -> u32 {
        match fastrand::u8(..10) {
            0 => bump(&mut self.mutex.lock()),
            1 => (self.mutex.try_lock_for(BRIEFLY)).map_or(0, |mut held| bump(&mut held)),
            2 => (self.rwlock.try_write_for(BRIEFLY)).map_or(0, |mut held| bump(&mut held)),
            3 => {
                let mut held = self.rwlock.write();
                let added = bump(&mut held);
                let _read = RwLockWriteGuard::downgrade(held);
                added + bump(&mut self.compact.write())
            }
            4 => bump(&mut Upgradable::upgrade(self.rwlock.upgradable_read())),
            5 => {
                let mut held = self.mutex.lock();
                self.condvar.wait_for(&mut held, 3 * BRIEFLY);
                bump(&mut held)
            }
            6 => {
                let mut held = self.mutex.lock();
                self.condvar.notify_all();
                bump(&mut held)
            }
            7 => {
                self.permits.acquire();
                let _held = (self.reentrant.lock(), self.reentrant.lock());
                let added = bump(&mut self.rwlock.write());
                self.permits.release();
                added
            }
            _ => {
                let (outer, inner) = (self.rwlock.read(), self.compact.read());
                let (before, added) = ((*outer, *inner), bump(&mut self.mutex.lock()));
                assert_eq!((*self.rwlock.read(), *inner), before);
                added
            }
        }
    }
}

pub(crate) fn run() {
    let shared = leak(Shared {
        permits: goll::Semaphore::new(2),
        reentrant: goll::ReentrantMutex::new(()),
        rwlock: goll::RwLock::new(0),
        compact: goll::CompactRwLock::new(0),
        mutex: goll::Mutex::new(0),
        condvar: goll::Condvar::new(),
    });
    let own = [
        Sched::OTHER,
        Sched::OTHER,
        Sched::BATCH,
        Sched::fifo(10),
        Sched::rr(20),
        Sched::rr(20),
        Sched::fifo(30),
    ];
    let workers = own.map(Worker::new);
    let work = || {
        let round = |_| {
            dawdle();
            shared.act()
        };
        (0..ROUNDS).map(round).sum::<u32>()
    };
    let sums = workers.map(|worker| worker.start(work));
    let added: u32 = sums.into_iter().map(Mailbox::receive).sum();
    assert_eq!(
        *shared.rwlock.read() + *shared.compact.read() + *shared.mutex.lock(),
        added
    );
    assert_eq!(shared.permits.available_permits(), 2);
    for (worker, own) in workers.into_iter().zip(own) {
        worker.assert_is(own);
        let effective = worker.handle().effective_priority();
        assert_eq!(effective, Some(Priority::new(own.level())));
    }
}

fn a_stress_of_every_primitive_loses_no_update_and_leaves_no_boost() {
    run();
    assert_eq!(refused_boosts(), 0);
}
