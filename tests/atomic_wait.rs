//! The platform on `atomic-wait`. This also runs without `std` in the library:
//! `cargo test --features atomic-wait --test atomic_wait`. `tests/conformance` checks it too.
#![cfg(all(feature = "atomic-wait", target_os = "linux", not(loom)))]

#[path = "support/watchdog.rs"]
mod watchdog;

use goll::platform::atomic_wait::{AtomicWait, WaitMetalock, WaitParker};
use goll::port::{Metalock, Parker};
use goll::{mutex::Mutex, rwlock::RwLock};
use std::sync::{Barrier, mpsc};
use std::thread::{self, Scope};
use watchdog::{until, watchdog};

/// More threads than the parker has words, so some must share one.
const CROWD: usize = 300;

/// A thread's directory in `/proc`.
struct Task(std::path::PathBuf);

impl Task {
    /// Runs `body` on a new thread, which sleeps nowhere before that.
    fn spawn<'scope>(
        scope: &'scope Scope<'scope, '_>,
        body: impl FnOnce() + Send + 'scope,
    ) -> Self {
        let (sender, receiver) = mpsc::channel();
        scope.spawn(move || {
            let path = std::fs::canonicalize("/proc/thread-self").unwrap();
            sender.send(Self(path)).unwrap();
            body();
        });
        receiver.recv().unwrap()
    }

    fn is_asleep(&self) -> bool {
        let status = std::fs::read_to_string(self.0.join("status")).unwrap();
        status.contains("State:\tS")
    }
}

#[test]
fn waiters_sleep_even_where_they_share_a_word() {
    let _watchdog = watchdog();
    let lock = Mutex::<_, AtomicWait>::new(0);
    thread::scope(|scope| {
        let _held = lock.lock();
        let tasks = [(); CROWD].map(|()| Task::spawn(scope, || *lock.lock() += 1));
        until(|| tasks.iter().all(Task::is_asleep));
    });
    assert_eq!(lock.into_inner(), CROWD);
}

#[test]
fn a_waiter_sleeps_again_after_a_stray_wake() {
    let _watchdog = watchdog();
    let lock = Mutex::<_, AtomicWait>::new(());
    let parker = std::sync::OnceLock::new();
    thread::scope(|scope| {
        let _held = lock.lock();
        let task = Task::spawn(scope, || {
            parker.get_or_init(WaitParker::current);
            drop(lock.lock());
        });
        until(|| task.is_asleep());
        parker.wait().unpark();
        until(|| task.is_asleep());
    });
}

#[test]
fn a_waiter_for_the_metalock_sleeps() {
    let _watchdog = watchdog();
    let metalock = WaitMetalock::INIT;
    // SAFETY: each thread unlocks what it has locked, and holds nothing else.
    thread::scope(|scope| unsafe {
        metalock.lock();
        let pass = || {
            metalock.lock();
            metalock.unlock(());
        };
        let tasks = [(); 3].map(|()| Task::spawn(scope, pass));
        until(|| tasks.iter().all(Task::is_asleep));
        metalock.unlock(());
    });
}

#[test]
fn no_thread_takes_the_wake_of_another() {
    let _watchdog = watchdog();
    let all_woken = Barrier::new(CROWD);
    thread::scope(|scope| {
        for _ in 0..CROWD {
            scope.spawn(|| {
                for _ in 0..3 {
                    WaitParker::current().unpark();
                    all_woken.wait();
                    WaitParker::current().park(None);
                    all_woken.wait();
                }
            });
        }
    });
}

#[test]
fn readers_and_writers_take_turns() {
    const ROUNDS: usize = 20;
    let _watchdog = watchdog();
    let lock = RwLock::<_, AtomicWait>::new([0; 2]);
    thread::scope(|scope| {
        let _held = lock.write();
        for _ in 0..CROWD {
            scope.spawn(|| {
                for _ in 0..ROUNDS {
                    let [first, second] = *lock.read();
                    assert_eq!(first, second);
                    let mut pair = lock.write();
                    pair[0] += 1;
                    thread::yield_now();
                    pair[1] += 1;
                }
            });
        }
    });
    assert_eq!(lock.into_inner(), [CROWD * ROUNDS; 2]);
}
