//! Every operation at random, from more threads than cores.
//!
//! The guarded data is plain memory, so ThreadSanitizer sees any missing ordering. Set
//! `GOLL_STRESS_ROUNDS` for a longer run.
#![cfg(all(feature = "std", not(loom)))]

mod signals;
#[cfg(target_os = "linux")]
mod soak;
#[path = "../support/mod.rs"]
mod support;

use fastrand::Rng;
use goll::lock_api::{
    RwLock, RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable,
    RwLockWriteGuard as Write,
};
use goll::mutex::{Mutex, ReentrantMutex};
use goll::platform::{DefaultPlatform, Portable};
use goll::policy::{Inherit, Order, Policy};
use goll::port::{Platform, Priority};
use goll::rwlock::RawRwLock;
use goll::{condvar::Condvar, semaphore::Semaphore};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{cell::RefCell, hint::black_box, thread, time::Duration};
use support::rwlock::{DEFAULT, EXCLUSIVE, Guard, INHERIT_ALL, Mode, Subject, assert_free, strict};
use support::{HostedSpin, ranked::Ranked, watchdog::watchdog};

/// Two counts of the writes, which differ only in the middle of one.
#[derive(Default)]
struct Ledger {
    begun: u64,
    ended: u64,
    /// Relaxed, so that it lends the lock no ordering.
    upgradable_readers: AtomicUsize,
}

impl Ledger {
    fn check(&self) -> u64 {
        let ledger = black_box(self);
        assert_eq!(ledger.begun, ledger.ended, "a write is in progress");
        ledger.ended
    }
}

struct Worker {
    rng: Rng,
    writes: u64,
    /// Whether a blocking read may nest.
    nests: bool,
}

impl Worker {
    /// Sometimes gives up the CPU, so that others pile up even on one core.
    fn dawdle(&mut self) {
        if self.rng.u8(..16) == 0 {
            thread::yield_now();
        }
    }

    fn timeout(&mut self) -> Duration {
        Duration::from_micros(self.rng.u64(..200))
    }

    fn enter<'a, R: Subject>(
        &mut self,
        lock: &'a RwLock<R, Ledger>,
    ) -> Option<Guard<'a, R, Ledger>> {
        let mode = Mode::ALL[self.rng.usize(..5).saturating_sub(2)];
        match self.rng.u8(..4) {
            0 => mode.try_lock(lock),
            1 => mode.lock_for(lock, self.timeout()),
            _ => Some(mode.lock(lock)),
        }
    }

    /// Uses the data as far as `guard` allows. Returns the count of writes.
    fn work<R: Subject>(&mut self, guard: &mut Guard<'_, R, Ledger>) -> u64 {
        match guard {
            Guard::Read(ledger) => {
                let before = ledger.check();
                self.dawdle();
                assert_eq!(ledger.check(), before);
                before
            }
            Guard::Upgradable(ledger) => {
                assert_eq!(ledger.upgradable_readers.fetch_add(1, Relaxed), 0);
                self.dawdle();
                ledger.upgradable_readers.fetch_sub(1, Relaxed);
                ledger.check()
            }
            Guard::Write(ledger) => self.write(ledger),
        }
    }

    fn write(&mut self, ledger: &mut Ledger) -> u64 {
        ledger.begun = ledger.check() + 1;
        self.dawdle();
        ledger.ended += 1;
        self.writes += 1;
        ledger.check()
    }

    /// Tries to change the mode of `guard` without letting go.
    fn convert<'a, R: Subject>(&mut self, guard: Guard<'a, R, Ledger>) -> Guard<'a, R, Ledger> {
        match (guard, self.rng.u8(..4)) {
            (Guard::Read(guard), _) => {
                R::try_upgrade_read(guard).map_or_else(Guard::Read, Guard::Write)
            }
            (Guard::Upgradable(guard), 0) => Guard::Read(Upgradable::downgrade(guard)),
            (Guard::Upgradable(guard), 1) => Guard::Write(Upgradable::upgrade(guard)),
            (Guard::Upgradable(guard), how) => match how {
                2 => Upgradable::try_upgrade(guard),
                _ => Upgradable::try_upgrade_for(guard, self.timeout()),
            }
            .map_or_else(Guard::Upgradable, Guard::Write),
            (Guard::Write(guard), 0 | 1) => Guard::Read(Write::downgrade(guard)),
            (Guard::Write(guard), _) => Guard::Upgradable(Write::downgrade_to_upgradable(guard)),
        }
    }

    /// Visits the first of `locks`, and sometimes the rest from inside it, which makes chains.
    fn visit<R: Subject>(&mut self, locks: &[RwLock<R, Ledger>]) {
        let Some(mut guard) = locks.first().and_then(|lock| self.enter(lock)) else {
            return;
        };
        let mut seen = self.work(&mut guard);
        while self.rng.u8(..3) == 0 {
            guard = self.convert(guard);
            seen += u64::from(matches!(guard, Guard::Write(_)));
            assert_eq!(self.work(&mut guard), seen, "a writer slipped in");
        }
        match (guard, self.rng.u8(..8)) {
            (Guard::Read(mut guard), 0) => Read::bump(&mut guard),
            (Guard::Upgradable(guard), 0) => Upgradable::unlock_fair(guard),
            (Guard::Write(guard), 0) => Write::unlock_fair(guard),
            (Guard::Read(_outer), 3) if self.nests => {
                _ = self.work(&mut Mode::Read.lock(&locks[0]))
            }
            (_held, 1 | 2) => self.visit(&locks[1..]),
            _ => {}
        }
    }

    /// A run of overlapping reads, which earns the lock leaves for the writers to search.
    fn browse<R: Subject>(&mut self, lock: &RwLock<R, Ledger>) {
        for _ in 0..self.rng.usize(..100) {
            for ledger in [lock.try_read(), lock.try_read()].iter().flatten() {
                ledger.check();
            }
        }
    }
}

fn rounds() -> usize {
    std::env::var("GOLL_STRESS_ROUNDS").map_or(1000, |text| text.parse().unwrap())
}

/// Runs `round` many times on each of many threads, which move between `priorities` levels. Returns
/// the total of their writes.
fn crowd<P: Platform>(priorities: u8, round: impl Fn(&mut Worker) + Sync) -> u64 {
    let _watchdog = watchdog();
    let threads = (4 * thread::available_parallelism().unwrap().get()).clamp(12, 256);
    let all_ready = Barrier::new(threads);
    let run = |seed: usize| {
        let rng = Rng::with_seed(seed as u64);
        let mut worker = Worker {
            rng,
            writes: 0,
            nests: false,
        };
        all_ready.wait();
        for _ in 0..rounds() {
            match (worker.rng.u8(..16), P::current()) {
                (0, Some(me)) if priorities > 1 => {
                    me.set_base_priority(Priority::new(worker.rng.u8(..priorities)));
                }
                _ => round(&mut worker),
            }
        }
        if let Some(me) = P::current() {
            assert!(!me.holds_locks());
            assert_eq!(me.effective_priority(), me.base_priority());
        }
        worker.writes
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|n| scope.spawn(move || run(n))).collect();
        workers.into_iter().map(|one| one.join().unwrap()).sum()
    })
}

fn stress<P: Platform, const POLICY: u32, const LEAVES: usize>(priorities: u8) {
    let locks = [(); 2].map(|()| RwLock::<RawRwLock<P, POLICY, LEAVES>, Ledger>::default());
    let writes = crowd::<P>(priorities, |worker| {
        worker.nests =
            P::current().is_some() && ![EXCLUSIVE, INHERIT_ALL, REALTIME].contains(&POLICY);
        let locks = &locks[worker.rng.usize(..4) / 3..];
        match worker.rng.u8(..8) {
            0 => worker.browse(&locks[0]),
            _ => worker.visit(locks),
        }
    });
    locks.iter().for_each(assert_free);
    let counted = locks.iter().map(|lock| lock.read().check()).sum();
    assert_eq!(writes, counted, "a write was lost");
}

/// Chains that run from a reentrant mutex through a mutex to a reader-writer lock, with waits on a
/// condition variable in the middle and a semaphore in front.
fn family<P: Platform, const POLICY: u32>(priorities: u8) {
    const PERMITS: usize = 6;
    let gate = Semaphore::<P, POLICY>::new(PERMITS);
    let outer = ReentrantMutex::<RefCell<Ledger>, P, POLICY>::default();
    let mutex = Mutex::<Ledger, P, POLICY>::default();
    let condvar = Condvar::<P, POLICY>::new();
    let inner = [RwLock::<RawRwLock<P, POLICY, 3>, Ledger>::default()];
    let [inside, notified, woken] = [(); 3].map(|()| AtomicUsize::new(0));
    let notify = |worker: &mut Worker| {
        let count = match worker.rng.u8(..4) {
            0 => condvar.notify_all(),
            1 => condvar.notify_one().into(),
            _ => 0,
        };
        notified.fetch_add(count, Relaxed);
    };
    let use_mutex = |worker: &mut Worker| {
        let mut ledger = match worker.rng.u8(..4) {
            0 => mutex.try_lock()?,
            1 => mutex.try_lock_for(worker.timeout())?,
            _ => mutex.lock(),
        };
        match worker.rng.u8(..4) {
            0 if !condvar.wait_for(&mut ledger, worker.timeout()).timed_out() => {
                woken.fetch_add(1, Relaxed);
            }
            1 => worker.visit(&inner),
            _ => notify(worker),
        }
        Some(worker.write(&mut ledger))
    };
    let writes = crowd::<P>(priorities, |worker| {
        notify(worker);
        match worker.rng.u8(..4) {
            0 => return worker.visit(&inner),
            1 if gate.try_acquire_for(worker.timeout()) => {}
            _ => gate.acquire(),
        }
        assert!(inside.fetch_add(1, Relaxed) < PERMITS);
        let held = (worker.rng.u8(..4) == 0).then(|| outer.lock());
        use_mutex(worker);
        if held.is_some() {
            worker.write(&mut outer.lock().borrow_mut());
        }
        inside.fetch_sub(1, Relaxed);
        gate.release();
    });
    assert_free(&inner[0]);
    assert_eq!(gate.available_permits(), PERMITS);
    assert_eq!(notified.into_inner(), woken.into_inner());
    let counted = outer.lock().borrow().check() + mutex.lock().check() + inner[0].read().check();
    assert_eq!(writes, counted, "a write was lost");
}

/// Phases of reading with ever more writes, each begun by a quiet spell. Threads come and
/// go. `between` runs on the idle lock, and is told how many barriers a write should take.
#[cfg(target_os = "linux")]
fn phases<R: Subject>(between: impl Fn(&RwLock<R, Ledger>, usize)) {
    use support::reads::{QUIET_SPELL, read_times};
    let quiet_spell = QUIET_SPELL * DefaultPlatform::cpus();
    let lock = RwLock::<R, Ledger>::default();
    let mut writes = 0;
    for odds in [4096, 512, 64, 8] {
        read_times(&lock, quiet_spell);
        between(&lock, 1);
        read_times(&lock, 1);
        between(&lock, 0);
        read_times(&lock, quiet_spell);
        writes += crowd::<DefaultPlatform>(1, |worker| {
            for _ in 0..16 {
                match worker.rng.u32(..odds) {
                    0 => worker.visit(std::slice::from_ref(&lock)),
                    1 => _ = worker.work(&mut Mode::Read.lock(&lock)),
                    _ => _ = lock.read().check(),
                }
            }
        });
        drop(lock.write());
        between(&lock, 0);
    }
    assert_free(&lock);
    assert_eq!(writes, lock.read().check(), "a write was lost");
}

#[test]
#[cfg(target_os = "linux")]
fn read_mostly_phases() {
    phases::<RawRwLock<DefaultPlatform, DEFAULT, 16>>(|_, _| {});
}

#[test]
#[cfg(target_os = "linux")]
fn read_mostly_phases_pay_a_barrier_only_after_a_quiet_spell() {
    use support::reads::{Metered, barriers_to_write};
    if !DefaultPlatform::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    phases::<RawRwLock<Metered<DefaultPlatform>, { strict(Order::Solaris) }, 8>>(
        |lock, barriers| {
            assert_eq!(barriers_to_write(lock), barriers);
        },
    );
}

const REALTIME: u32 = (Policy::DEFAULT.order(Order::Priority).inherit(Inherit::All)).bits();

macro_rules! cases {
    ($($name:ident: $platform:ty, $policy:expr, $leaves:literal, $priorities:literal;)*) => {$(
        #[test]
        fn $name() {
            stress::<$platform, { $policy }, $leaves>($priorities);
        }
    )*};
}

cases! {
    default_lock: DefaultPlatform, DEFAULT, 16, 1;
    default_lock_with_priorities: Portable, DEFAULT, 16, 4;
    compact_lock: DefaultPlatform, DEFAULT, 0, 1;
    strict_handoff: DefaultPlatform, strict(Order::Solaris), 2, 1;
    limited_readers: DefaultPlatform, INHERIT_ALL, 3, 1;
    unnamed_readers: Portable, EXCLUSIVE, 4, 4;
    priority_order: Portable, strict(Order::Priority), 4, 4;
    priority_order_with_limited_readers: Portable, REALTIME, 3, 4;
    fifo_order: Portable, strict(Order::Fifo), 1, 4;
    readers_first: Portable, strict(Order::ReadersFirst), 4, 2;
    writers_first: Portable, strict(Order::WritersFirst), 4, 2;
    spinning: HostedSpin, DEFAULT, 1, 1;
    spinning_with_limited_readers: HostedSpin, INHERIT_ALL, 3, 1;
}

macro_rules! family_cases {
    ($($name:ident: $platform:ty, $policy:expr, $priorities:literal;)*) => {$(
        #[test]
        fn $name() {
            family::<$platform, { $policy }>($priorities);
        }
    )*};
}

family_cases! {
    default_family: DefaultPlatform, DEFAULT, 1;
    real_time_family: Portable, REALTIME, 4;
    fifo_family: Ranked<DefaultPlatform>, strict(Order::Fifo), 4;
    spinning_family: Ranked<HostedSpin>, DEFAULT, 3;
}
