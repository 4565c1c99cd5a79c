//! What an interrupt handler may call, and locks before the scheduler starts.

use crate::cpu::{self, Halt, Interrupts, Visible, interrupt, interrupt_each_step};
use crate::support::mutex::{AGES, is_awaited};
use crate::support::rwlock::{DEFAULT, INHERIT_ALL};
use crate::support::{Yield, leak, panic_message, watchdog::until, watched};
use goll::lock_api::RwLockUpgradableReadGuard as Upgradable;
use goll::mask::Masked;
use goll::platform::{SpinMetalock, SpinParker};
use goll::port::{Platform, Priority, Thread};
use std::thread::{self, JoinHandle};
use std::{cell::Cell, time::Instant};

type Mutex<T> = goll::mutex::Mutex<T, Board>;
type RwLock<const POLICY: u32 = DEFAULT> = goll::rwlock::RwLock<u32, Board, POLICY, 2>;
type Condvar = goll::condvar::Condvar<Board>;
type Semaphore = goll::semaphore::Semaphore<Board>;
type Record = &'static Thread<Board>;

const LOW: Priority = Priority::new(1);
const MEDIUM: Priority = Priority::new(2);
const HIGH: Priority = Priority::new(3);

/// A kernel on the simulated CPUs. A CPU has no current thread until [`start_scheduler`].
struct Board;

thread_local! {
    static CURRENT: Cell<Option<Record>> = const { Cell::new(None) };
}

// SAFETY: each thread has its own record, and no hook takes a lock.
unsafe impl Platform for Board {
    type Instant = Instant;
    type Parker = SpinParker<Halt, Instant>;
    type Metalock = Masked<SpinMetalock<Yield>, Interrupts>;

    fn current() -> Option<Record> {
        cpu::step();
        CURRENT.get()
    }

    fn in_interrupt() -> bool {
        cpu::step();
        cpu::in_handler()
    }
}

fn record(base: Priority) -> Record {
    leak(Thread::new(SpinParker::new(), base))
}

fn start_scheduler(base: Priority) -> Record {
    CURRENT.set(Some(record(base)));
    CURRENT.get().unwrap()
}

/// Runs `body` on another CPU, as `thread`.
fn spawn(thread: Record, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    thread::spawn(move || {
        CURRENT.set(Some(thread));
        body();
    })
}

#[track_caller]
fn assert_refused_in_handler<T>(call: impl FnOnce() -> T) {
    let message = interrupt(|| panic_message(call));
    assert!(message.contains("in an interrupt handler"), "{message}");
}

/// Runs `wait` with `wake` interrupting at each step, up to well after it has gone to sleep.
fn wake_at_each_step(wait: impl Fn(), wake: impl Fn() + Copy + 'static) {
    const ENOUGH: usize = 100;
    for steps in 0..ENOUGH {
        cpu::raise_after(steps, wake);
        wait();
        assert!(!Interrupts::is_on());
    }
}

/// A guard taken with no current thread is dropped with one, while an urgent thread waits for it.
fn outlives_boot<G>(
    take: impl FnOnce() -> G,
    wait: impl FnOnce() + Send + 'static,
    awaited: impl Fn() -> bool,
) {
    CURRENT.set(None);
    let guard = take();
    let me = start_scheduler(LOW);
    let waiter = spawn(record(HIGH), wait);
    until(awaited);
    assert_eq!(me.effective_priority(), LOW);
    drop(guard);
    waiter.join().unwrap();
    assert!(!me.holds_locks());
}

fn every_rwlock_guard_outlives_boot<const POLICY: u32>() {
    let lock = leak(RwLock::<POLICY>::new(0));
    let write = move || *lock.write() += 1;
    // SAFETY: nothing is unlocked through it.
    let awaited = || unsafe { lock.raw() }.has_waiters();
    outlives_boot(|| lock.read(), write, awaited);
    outlives_boot(|| lock.upgradable_read(), write, awaited);
    outlives_boot(|| lock.write(), write, awaited);
    assert_eq!(*lock.try_write().unwrap(), 3);

    CURRENT.set(None);
    let guard = lock.upgradable_read();
    let me = start_scheduler(LOW);
    drop(Upgradable::upgrade(guard));
    assert!(!me.holds_locks() && lock.try_write().is_some());
}

watched! {
    fn a_release_at_any_step_of_an_acquire_wakes_the_interrupted_thread() {
        start_scheduler(LOW);
        let (permits, met_waiter) = (leak(Semaphore::new(0)), leak(Cell::new(false)));
        let release = move || {
            met_waiter.set(permits.has_waiters());
            permits.release();
        };
        wake_at_each_step(|| permits.acquire(), release);
        assert!(met_waiter.get());
        assert_eq!(permits.available_permits(), 0);
    }

    fn a_handler_takes_only_free_permits() {
        let permits = Semaphore::new(1);
        assert_eq!(interrupt(|| [permits.try_acquire(), permits.try_acquire()]), [true, false]);
    }

    fn a_notification_at_any_step_of_a_wait_wakes_the_interrupted_thread() {
        /// A notification that came before the wait reaches nobody, so the device tries again.
        fn notify(condvar: &'static Condvar, all: bool) {
            if !(if all { condvar.notify_all() == 1 } else { condvar.notify_one() }) {
                cpu::raise_after(0, move || notify(condvar, all));
            }
        }
        let me = start_scheduler(LOW);
        let (mutex, condvar) = (Mutex::new(()), leak(Condvar::new()));
        for all in [false, true] {
            wake_at_each_step(|| condvar.wait(&mut mutex.lock()), move || notify(condvar, all));
        }
        assert!(!mutex.is_locked() && !me.holds_locks());
    }

    fn a_handler_at_any_step_may_try_the_locks_in_use() {
        let me = start_scheduler(LOW);
        let (mutex, attempts) = (leak(Mutex::new(())), leak(Cell::new([0, 0])));
        let (plain, limited) = (leak(<RwLock>::new(0)), leak(RwLock::<INHERIT_ALL>::new(0)));
        let lock_all = || {
            let _guards = (mutex.lock(), plain.write(), limited.read());
            cpu::step();
        };
        interrupt_each_step(lock_all, move || {
            let mut counts = attempts.get();
            counts[usize::from(mutex.try_lock().is_some())] += 1;
            attempts.set(counts);
            drop((plain.try_read(), plain.try_upgradable_read()));
            drop((limited.try_read().unwrap(), limited.try_upgradable_read()));
            drop((plain.try_write(), limited.try_write()));
        });
        assert!(!attempts.get().contains(&0), "it met the mutex both held and free");
        assert!(!mutex.is_locked() && !plain.is_locked() && !limited.is_locked());
        assert!(!me.holds_locks());
    }

    fn a_handlers_unlock_hands_over_and_the_interrupted_thread_is_not_boosted() {
        let me = start_scheduler(LOW);
        let mutex = leak(Mutex::new(0));
        let waiter = interrupt(|| {
            let _guard = mutex.try_lock().unwrap();
            let waiter = spawn(record(HIGH), || *mutex.lock() += 1);
            until(|| is_awaited(mutex));
            assert!(me.effective_priority() == LOW && !me.holds_locks());
            waiter
        });
        waiter.join().unwrap();
        assert_eq!(*mutex.lock(), 1);
    }

    fn a_handler_may_change_the_priority_of_a_waiter() {
        let (me, other) = (start_scheduler(LOW), record(MEDIUM));
        let mutex = leak(Mutex::new(()));
        let guard = mutex.lock();
        let waiter = spawn(other, || drop(mutex.lock()));
        until(|| me.effective_priority() == MEDIUM);
        for base in [HIGH, LOW] {
            interrupt(|| other.set_base_priority(base));
            assert_eq!(me.effective_priority(), base);
        }
        drop(guard);
        waiter.join().unwrap();
    }

    fn a_handler_that_would_block_panics_and_leaves_the_lock_usable() {
        start_scheduler(LOW);
        let (mutex, lock, permits) = (Mutex::new(()), <RwLock>::new(0), Semaphore::new(0));
        let guards = (mutex.lock(), lock.write());
        assert_refused_in_handler(|| mutex.lock());
        assert_refused_in_handler(|| mutex.try_lock_for(AGES));
        assert_refused_in_handler(|| lock.read());
        assert_refused_in_handler(|| lock.upgradable_read());
        assert_refused_in_handler(|| lock.write());
        assert_refused_in_handler(|| lock.try_read_for(AGES));
        assert_refused_in_handler(|| permits.acquire());
        assert_refused_in_handler(|| permits.try_acquire_for(AGES));
        drop(guards);

        let (reader, condvar) = (lock.read(), Condvar::new());
        assert_refused_in_handler(|| Upgradable::upgrade(lock.upgradable_read()));
        assert_refused_in_handler(|| condvar.wait(&mut mutex.lock()));
        assert_refused_in_handler(|| goll::mutex::ReentrantMutex::<_, Board>::new(()).try_lock().is_some());
        drop(reader);

        permits.release();
        assert!(permits.try_acquire() && !condvar.notify_one());
        assert!(mutex.try_lock().is_some() && lock.try_write().is_some());
    }

    fn before_the_scheduler_cpus_wait_for_each_other_and_for_handlers() {
        let mutex = leak(Mutex::new(0));
        let guard = mutex.lock();
        let other_cpu = thread::spawn(|| *mutex.lock() += 1);
        until(|| is_awaited(mutex));
        drop(guard);
        other_cpu.join().unwrap();
        assert_eq!(*mutex.lock(), 1);

        let permits = leak(Semaphore::new(0));
        wake_at_each_step(|| permits.acquire(), move || permits.release());
        assert_eq!(permits.available_permits(), 0);
    }

    fn a_guard_taken_before_the_scheduler_starts_may_be_dropped_after() {
        let mutex = leak(Mutex::new(()));
        outlives_boot(|| mutex.lock(), || drop(mutex.lock()), || is_awaited(mutex));
        every_rwlock_guard_outlives_boot::<DEFAULT>();
        every_rwlock_guard_outlives_boot::<INHERIT_ALL>();
    }
}

#[cfg(feature = "critical-section")]
mod critical_section_metalock {
    use super::{Instant, Yield, leak, thread, until, watched};
    use goll::platform::{CriticalMetalock, Spin};
    use goll::port::Metalock;

    type Critical = Spin<Yield, Instant, CriticalMetalock>;

    watched! {
        fn nests_and_excludes_the_programs_own_critical_sections() {
            const ROUNDS: usize = 200;
            let count = critical_section::Mutex::new(std::cell::Cell::new(0));
            let add_slowly = |section: critical_section::CriticalSection<'_>| {
                let before = count.borrow(section).get();
                thread::yield_now();
                count.borrow(section).set(before + 1);
            };
            thread::scope(|scope| {
                scope.spawn(|| (0..ROUNDS).for_each(|_| critical_section::with(add_slowly)));
                let (outer, inner) = (CriticalMetalock::chain(), CriticalMetalock::INIT);
                for _ in 0..ROUNDS {
                    // SAFETY: it is free, and is unlocked below.
                    let guard = unsafe { outer.lock() };
                    // SAFETY: they are unlocked in reverse order, and `outer` is a critical section.
                    unsafe {
                        inner.unlock(inner.lock());
                        add_slowly(critical_section::CriticalSection::new());
                        outer.unlock(guard);
                    }
                }
            });
            assert_eq!(count.into_inner().get(), 2 * ROUNDS);
        }

        fn a_release_inside_a_critical_section_wakes_a_waiter() {
            let permits = leak(goll::semaphore::Semaphore::<Critical>::new(0));
            let waiter = thread::spawn(|| permits.acquire());
            until(|| permits.has_waiters());
            critical_section::with(|_| permits.release());
            waiter.join().unwrap();
            assert_eq!(permits.available_permits(), 0);
        }
    }
}
