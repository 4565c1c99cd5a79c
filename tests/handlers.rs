//! `Semaphore::release` from a handler that no metalock holds off.
#![cfg(all(feature = "std", not(loom)))]

#[path = "support/mod.rs"]
mod support;

use goll::platform::{Spin, SpinMetalock};
use goll::{port::Metalock, semaphore::Semaphore};
use std::time::{Duration, Instant};
use std::{cell::Cell, thread};
use support::watchdog::until;
use support::{Yield, leak, watched};

type Interruptible = Semaphore<Spin<Yield, Instant, Interrupted>>;

thread_local! {
    /// How many more chances the caller's interrupt lets pass, and the semaphore that its handler releases.
    static INTERRUPT: Cell<Option<(usize, &'static Interruptible)>> = const { Cell::new(None) };
}

fn take_interrupt_if_due() {
    match INTERRUPT.take() {
        Some((0, semaphore)) => semaphore.release(),
        Some((left, semaphore)) => INTERRUPT.set(Some((left - 1, semaphore))),
        None => {}
    }
}

/// The default metalock of bare metal. An interrupt can come just after it is locked, or just before it is
/// unlocked.
struct Interrupted(SpinMetalock<Yield>);

// SAFETY: it is a `SpinMetalock`, whose unlock is the last use of `self`.
unsafe impl Metalock for Interrupted {
    const INIT: Self = Self(SpinMetalock::INIT);

    type Guard = ();

    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<()>> = Some(|metalock| {
        // SAFETY: the caller's promise.
        unsafe { SpinMetalock::LOCK_OR_GIVE_UP?(&metalock.0) }?;
        take_interrupt_if_due();
        Some(())
    });

    unsafe fn lock(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.0.lock() };
        take_interrupt_if_due();
    }

    unsafe fn unlock(&self, (): ()) {
        take_interrupt_if_due();
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(()) };
    }

    fn chain() -> &'static Self {
        static CHAIN: Interrupted = Interrupted::INIT;
        &CHAIN
    }
}

/// Interrupts `call` at each of its chances in turn, while a thread waits for two permits. `call` returns how many
/// permits it has added, less those that it has taken.
fn interrupt_everywhere(call: fn(&Interruptible) -> isize) {
    for chance in 0.. {
        let semaphore = leak(Interruptible::new(0));
        let waiter = thread::spawn(|| (0..2).for_each(|_| semaphore.acquire()));
        until(|| semaphore.has_waiters());
        INTERRUPT.set(Some((chance, semaphore)));
        let added = call(semaphore);
        let was_interrupted = INTERRUPT.take().is_none();
        let missing = 2 - added - isize::from(was_interrupted);
        if missing > 0 {
            semaphore.release_many(missing.unsigned_abs());
        }
        waiter.join().unwrap();
        assert_eq!(semaphore.available_permits(), 0);
        if !was_interrupted {
            return assert!(chance >= 2, "the call never held the metalock");
        }
    }
}

watched! {
    fn an_interrupt_may_release_while_its_thread_queues_or_gives_up() {
        interrupt_everywhere(|semaphore| {
            // On a busy machine the time may pass before the thread has queued.
            let mut taken = 0;
            for _ in 0..3 {
                taken += isize::from(semaphore.try_acquire_for(Duration::from_millis(5)));
            }
            -taken
        });
    }

    fn an_interrupt_may_release_while_its_thread_releases() {
        interrupt_everywhere(|semaphore| {
            // The waiter may make the step first, and this thread then takes no metalock.
            semaphore.release();
            let _ = semaphore.try_acquire_for(Duration::from_millis(5)).then(|| semaphore.release());
            1
        });
    }
}

#[cfg(target_os = "linux")]
mod signals {
    use super::*;
    use goll::platform::Linux;
    use goll::policy::Policy;
    use goll::port::Platform;
    use std::os::unix::thread::JoinHandleExt;
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

    const STRICT: u32 = Policy::DEFAULT.patience(Duration::ZERO).bits();
    const SIGNALS: usize = 5000;

    /// What the threads and the handler share.
    struct Stage<P: Platform> {
        semaphore: Semaphore<P, STRICT>,
        consumed: AtomicUsize,
        is_over: AtomicBool,
    }

    impl<P: Platform<Instant = Instant>> Stage<P> {
        const fn new() -> Self {
            Self {
                semaphore: Semaphore::new(0),
                consumed: AtomicUsize::new(0),
                is_over: AtomicBool::new(false),
            }
        }

        /// Signals a thread that keeps joining and leaving the queue. Each permit must reach a thread
        /// before the next signal is sent, so a lost wake is a hang.
        fn play(&'static self, signal: libc::c_int, handler: extern "C" fn(libc::c_int)) {
            // SAFETY: the handler only releases the semaphore.
            unsafe { libc::signal(signal, handler as libc::sighandler_t) };
            let sleeper = thread::spawn(|| {
                while !self.is_over.load(SeqCst) {
                    self.semaphore.acquire();
                    self.consumed.fetch_add(1, SeqCst);
                }
            });
            let restless = thread::spawn(|| {
                while !self.is_over.load(SeqCst) {
                    if self.semaphore.try_acquire_for(Duration::from_nanos(500)) {
                        self.consumed.fetch_add(1, SeqCst);
                    }
                }
            });
            for sent in 1..=SIGNALS {
                // SAFETY: the thread has not been joined.
                unsafe { libc::pthread_kill(restless.as_pthread_t(), signal) };
                while self.consumed.load(SeqCst) < sent {
                    thread::sleep(Duration::from_micros(1));
                }
            }
            self.is_over.store(true, SeqCst);
            restless.join().unwrap();
            self.semaphore.release();
            sleeper.join().unwrap();
        }
    }

    watched! {
        fn a_signal_handler_may_release_on_linux() {
            static STAGE: Stage<Linux> = Stage::new();
            extern "C" fn handler(_: libc::c_int) {
                STAGE.semaphore.release();
            }
            STAGE.play(libc::SIGUSR1, handler);
        }

        fn a_release_registers_no_thread() {
            const THREADS: usize = 100;
            let (semaphore, all_alive) = (Semaphore::<Linux, STRICT>::new(0), Barrier::new(THREADS + 1));
            let acquired = AtomicUsize::new(0);
            let index = thread::scope(|scope| {
                scope.spawn(|| (0..THREADS).for_each(|_| {
                    semaphore.acquire();
                    acquired.fetch_add(1, SeqCst);
                }));
                for round in 0..THREADS {
                    until(|| acquired.load(SeqCst) == round && semaphore.has_waiters());
                    scope.spawn(|| (semaphore.release(), all_alive.wait()));
                }
                // A new thread takes the lowest record that is free.
                let index = scope.spawn(Linux::thread_index).join().unwrap();
                all_alive.wait();
                index.unwrap()
            });
            assert!(index < THREADS / 2, "{index} threads have records");
        }
    }
}
