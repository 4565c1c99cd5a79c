//! The locks behind the stateless guards of `lock_api` 0.4.
#![cfg(feature = "lock_api_04")]

use crate::cpu::{Interrupts, Visible, interrupt_each_step};
use crate::support::actor::{Phase, Started, pause, start};
use crate::support::reads::IN_HANDLER;
use crate::support::rwlock::{DEFAULT, EXCLUSIVE, INHERIT_ALL, strict};
use crate::support::scripted::Scripted;
use crate::support::{elsewhere, leak, panic_message, watched};
use goll::lock_api04::lock_api::{
    self, MutexGuard, RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable,
    RwLockWriteGuard as Write,
};
use goll::lock_api04::{RawMutex, RawRwLock, ReentrantMutex};
use goll::mask::Masked;
use goll::policy::Order;
use static_assertions::assert_not_impl_any;
use std::{thread, time::Duration};

const STRICT: u32 = strict(Order::Solaris);
const SECOND: Duration = Duration::from_secs(1);

type Mutex = goll::lock_api04::Mutex<u32, Scripted, STRICT>;
type Condvar = goll::lock_api04::Condvar<Scripted, STRICT>;
type RwLock<const POLICY: u32 = STRICT, const READERS: usize = 0> =
    goll::lock_api04::RwLock<u32, Scripted, POLICY, READERS>;
type MaskedMutex = Masked<spin::mutex::SpinMutex<()>, Interrupts>;
type MaskedRwLock = Masked<spin::RwLock<()>, Interrupts>;

assert_not_impl_any!(MutexGuard<'static, RawMutex, ()>: Send);
assert_not_impl_any!(Read<'static, RawRwLock, ()>: Send);
assert_not_impl_any!(MutexGuard<'static, MaskedMutex, ()>: Send);
assert_not_impl_any!(Read<'static, MaskedRwLock, ()>: Send);
assert_not_impl_any!(RawRwLock: goll::lock_api::RawRwLock);

fn new_lock() -> &'static RwLock {
    leak(RwLock::new(0))
}

/// Starts an actor that takes a guard, and pauses before and after it drops that.
fn hold<G>(level: u8, take: impl FnOnce() -> G + Send + 'static) -> Started {
    start(level, || {
        let guard = take();
        pause();
        drop(guard);
        pause();
    })
}

fn finish(holder: Started) {
    holder.resume();
    holder.finish();
}

fn recursive_reads_pass_a_writer<const POLICY: u32, const READERS: usize>() {
    let lock = leak(RwLock::<POLICY, READERS>::new(0));
    let first = lock.read_recursive();
    let writer = hold(1, || lock.write());
    assert_eq!(writer.settle(), Phase::Asleep);
    assert!(lock.try_read().is_none());
    let more = [
        lock.read_recursive(),
        lock.try_read_recursive().unwrap(),
        lock.try_read_recursive_for(SECOND).unwrap(),
    ];
    let other = hold(0, || lock.read_recursive());
    drop((first, more));
    assert_eq!(writer.settle(), Phase::Asleep);
    assert_eq!(other.level(), u8::from(POLICY != EXCLUSIVE));
    finish(other);
    assert_eq!(writer.settle(), Phase::Paused);
    assert!(lock.try_read_recursive().is_none());
    finish(writer);
    assert!(!lock.is_locked());
}

watched! {
    fn a_mutex_holder_inherits_and_hands_over() {
        let mutex = leak(Mutex::new(0));
        let holder = hold(1, || mutex.lock());
        let timed = start(7, || mutex.try_lock_for(SECOND).is_some());
        let waiter = hold(5, || mutex.lock());
        assert_eq!(holder.level(), 7);
        timed.advance(SECOND);
        assert!(!timed.finish());
        assert_eq!(holder.level(), 5);
        holder.resume();
        assert_eq!((holder.level(), waiter.settle()), (1, Phase::Paused));
        assert!(mutex.try_lock().is_none());
        holder.finish();
        finish(waiter);
        assert!(!mutex.is_locked());
    }

    fn a_notified_waiter_boosts_the_holder_and_wakes_as_the_owner() {
        let (mutex, condvar) = (leak(Mutex::new(0)), leak(Condvar::new()));
        let wait = || {
            let mut guard = mutex.lock();
            condvar.wait(&mut guard);
            guard
        };
        let waiters = [7, 5, 3].map(|level| hold(level, wait));
        let holder = hold(1, || mutex.lock());
        assert_eq!(holder.level(), 1);
        assert!(condvar.notify_one());
        assert_eq!(holder.level(), 7);
        assert_eq!((condvar.notify_all(), condvar.notify_one()), (2, false));
        finish(holder);
        for waiter in waiters {
            assert_eq!(waiter.settle(), Phase::Paused);
            assert!(mutex.is_locked());
            finish(waiter);
        }
        assert!(!mutex.is_locked());
    }

    fn a_conditional_wait_keeps_its_deadline_and_does_not_ask_after_it() {
        let (mutex, condvar) = (leak(Mutex::new(0)), leak(Condvar::new()));
        let waiter = start(0, || {
            let mut asked = mutex.lock();
            let ask = |asked: &mut u32| {
                *asked += 1;
                true
            };
            (condvar.wait_while_for(&mut asked, ask, 2 * SECOND).timed_out(), *asked)
        });
        waiter.advance(SECOND);
        assert!(condvar.notify_one());
        assert_eq!(waiter.settle(), Phase::Asleep);
        waiter.advance(SECOND);
        assert_eq!(waiter.finish(), (true, 2));
        assert!(!condvar.wait_while_for(&mut mutex.lock(), |_| false, SECOND).timed_out());
    }

    fn a_wait_with_a_second_mutex_unwinds_and_unlocks_it() {
        let [first, second] = [0, 0].map(|value| leak(Mutex::new(value)));
        let condvar = leak(Condvar::new());
        let waiter = start(0, || condvar.wait(&mut first.lock()));
        assert!(panic_message(|| condvar.wait(&mut second.lock())).starts_with("goll:"));
        assert!(!second.is_locked() && condvar.notify_one());
        waiter.finish();
    }

    fn a_bump_lets_a_waiter_through() {
        let mutex = leak(Mutex::new(0));
        let mut guard = mutex.lock();
        let waiter = start(0, || *mutex.lock() += 1);
        MutexGuard::bump(&mut guard);
        assert_eq!(*guard, 1);
        waiter.finish();
    }

    fn a_reentrant_mutex_admits_only_its_holder() {
        let mutex = ReentrantMutex::<()>::new(());
        let (outer, inner) = (mutex.lock(), mutex.lock());
        drop(outer);
        assert!(elsewhere(|| mutex.try_lock().is_none()));
        drop(inner);
        assert!(elsewhere(|| mutex.try_lock().is_some()));
    }

    fn a_reader_inherits_until_its_last_guard_in_any_order() {
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            // The upgradable read takes the first slot if that is free, and else shares the others'.
            for shares_a_slot in [false, true] {
                let (lock, other) = (new_lock(), new_lock());
                let bystander = hold(0, || lock.read());
                let reader = start(1, move || {
                    let first_slot = other.read();
                    let reads = (lock.read(), lock.read());
                    let _first_slot = shares_a_slot.then_some(first_slot);
                    let mut guards: [Option<Box<dyn std::fmt::Debug>>; 3] = [
                        Some(Box::new(lock.upgradable_read())),
                        Some(Box::new(reads.0)),
                        Some(Box::new(reads.1)),
                    ];
                    for place in order {
                        pause();
                        guards[place] = None;
                    }
                    pause();
                });
                let writer = hold(5, || lock.write());
                for _ in order {
                    assert_eq!((reader.level(), writer.settle()), (5, Phase::Asleep));
                    reader.resume();
                }
                assert_eq!((reader.level(), writer.settle()), (1, Phase::Asleep));
                reader.finish();
                finish(bystander);
                finish(writer);
            }
        }
    }

    fn conversions_leave_no_slot_behind() {
        let locks = leak([(); 20].map(|()| RwLock::<STRICT>::new(0)));
        let last = new_lock();
        let reader = hold(1, move || {
            for lock in locks {
                let write = Upgradable::upgrade(lock.upgradable_read());
                let upgradable = Write::downgrade_to_upgradable(write);
                let read = lock.read();
                let upgradable = Upgradable::try_upgrade(upgradable).unwrap_err();
                drop((read, Upgradable::downgrade(upgradable)));
                Read::unlock_fair(Write::downgrade(lock.write()));
                assert!(!lock.is_locked());
            }
            last.read()
        });
        let writer = hold(5, || last.write());
        assert_eq!(reader.level(), 5);
        finish(reader);
        finish(writer);
    }

    fn reads_without_a_slot_exclude_and_end() {
        let locks = [(); 20].map(|()| RwLock::<STRICT>::new(0));
        let reads = locks.each_ref().map(|lock| lock.read());
        for (lock, read) in locks.iter().zip(reads) {
            assert!(lock.try_write().is_none());
            drop(read);
            assert!(lock.try_write().is_some());
        }
    }

    fn a_read_ends_even_if_its_record_is_out_of_reach() {
        let lock = new_lock();
        let reader = start(0, || {
            let read = lock.read();
            pause();
            IN_HANDLER.set(true);
            drop(read);
            IN_HANDLER.set(false);
            pause();
        });
        let writer = hold(5, || lock.write());
        reader.resume();
        assert_eq!((reader.level(), writer.settle()), (0, Phase::Paused));
        reader.finish();
        finish(writer);
    }

    fn only_a_write_that_was_no_upgrade_gives_readers_a_turn() {
        let lock = new_lock();
        for upgrades in [true, false] {
            let holder = hold(0, move || match upgrades {
                true => Upgradable::upgrade(lock.upgradable_read()),
                false => lock.write(),
            });
            let (writer, reader) = (hold(0, || lock.write()), hold(0, || lock.read()));
            finish(holder);
            let [first, second] = if upgrades { [writer, reader] } else { [reader, writer] };
            assert_eq!((first.settle(), second.settle()), (Phase::Paused, Phase::Asleep));
            finish(first);
            finish(second);
        }
    }

    fn a_refused_upgrade_keeps_its_read() {
        let lock = new_lock();
        let (read, mut upgradable) = (lock.read(), lock.upgradable_read());
        assert!(panic_message(|| upgradable.with_upgraded(|_| ())).contains("deadlock"));
        assert!(lock.try_upgradable_read().is_none());
        assert!(panic_message(|| Upgradable::upgrade(upgradable)).contains("deadlock"));
        drop(read);
        assert!(!lock.is_locked() && lock.try_write().is_some());
    }

    fn inherit_all_limits_the_readers() {
        let lock = RwLock::<INHERIT_ALL, 2>::new(0);
        let (first, _second) = (lock.read(), lock.read());
        assert!(lock.try_read().is_none());
        drop(first);
        assert!(lock.try_read().is_some());
    }

    fn a_recursive_read_passes_a_writer_under_each_inheritance() {
        recursive_reads_pass_a_writer::<DEFAULT, 0>();
        recursive_reads_pass_a_writer::<EXCLUSIVE, 0>();
        recursive_reads_pass_a_writer::<INHERIT_ALL, 1>();
    }

    fn threads_that_mix_every_mode_lose_no_update() {
        const THREADS: u32 = 4;
        const ROUNDS: u32 = 500;
        let lock = goll::lock_api04::RwLock::<_, goll::platform::DefaultPlatform, STRICT>::new([0; 2]);
        let add = |pair: &mut [u32; 2]| pair.iter_mut().for_each(|half| *half += 1);
        let work = || {
            for _ in 0..ROUNDS {
                lock.upgradable_read().with_upgraded(add);
                let mut write = lock.write();
                add(&mut write);
                drop(Write::downgrade(write));
                let (outer, inner) = (lock.read(), lock.read_recursive());
                assert_eq!(outer[0], inner[1]);
            }
        };
        thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(work)));
        assert_eq!(lock.into_inner(), [2 * THREADS * ROUNDS; 2]);
    }

    fn the_locks_of_spin_mask_until_the_last_guard() {
        let mutex = lock_api::Mutex::<MaskedMutex, _>::new(());
        let lock = lock_api::RwLock::<MaskedRwLock, _>::new(());
        let (mut guard, upgradable) = (mutex.lock(), lock.upgradable_read());
        assert!(mutex.try_lock().is_none() && lock.try_write().is_none());
        drop(Write::downgrade(Upgradable::upgrade(upgradable)));
        assert!(Interrupts::is_on());
        MutexGuard::unlocked(&mut guard, || assert!(!Interrupts::is_on()));
        let other_version = goll::mask::Mutex::<_, Interrupts>::new(());
        let last = other_version.lock();
        drop(guard);
        assert!(Interrupts::is_on());
        drop(last);
        assert!(!Interrupts::is_on());
    }

    fn a_handler_never_finds_a_masked_lock_of_spin_held() {
        let mutex = leak(lock_api::Mutex::<MaskedMutex, _>::new(0));
        let lock = leak(lock_api::RwLock::<MaskedRwLock, _>::new(0));
        let add = || {
            *mutex.try_lock().unwrap() += 1;
            *lock.try_write().unwrap() += 1;
            assert_eq!(*lock.read(), *mutex.lock());
        };
        let both = move || goll::mask::with::<Interrupts, _>(add);
        let body = || drop((mutex.lock(), lock.read(), lock.is_locked_exclusive()));
        let runs = interrupt_each_step(body, both);
        assert_eq!(*mutex.lock(), runs);
    }
}
