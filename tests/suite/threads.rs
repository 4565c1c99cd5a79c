//! The platforms' thread records, from a thread's first lock to its last destructor.

use crate::support::rwlock::{DEFAULT, INHERIT_ALL, Subject, assert_free, warm_lock};
use crate::support::{elsewhere, instantiate, leak, panic_message, watchdog::until};
use goll::mutex::{Mutex, ReentrantMutex};
#[cfg(target_os = "linux")]
use goll::platform::Linux;
use goll::platform::Portable;
use goll::port::Platform;
use goll::rwlock::{RawRwLock, RwLock, RwLockWriteGuard};
use std::sync::{Barrier, mpsc};
use std::{cell::RefCell, collections::HashSet, mem::forget, ptr, thread};

type Raw<P> = RawRwLock<P, DEFAULT, 16>;
type WriteGuard<P> = RwLockWriteGuard<'static, (), P>;

fn own_record<P: Platform>() -> usize {
    ptr::from_ref(P::current().unwrap()).addr()
}

fn live_threads_have_distinct_records<P: Platform>() {
    const THREADS: usize = 150;
    let all_alive = Barrier::new(THREADS);
    let register = || (own_record::<P>(), all_alive.wait()).0;
    let records: HashSet<_> = thread::scope(|scope| {
        let threads = [(); THREADS].map(|()| scope.spawn(register));
        threads.map(|thread| thread.join().unwrap()).into()
    });
    assert_eq!(records.len(), THREADS);
}

fn records_are_reused<P: Platform>() {
    let mut seen = HashSet::new();
    assert!((0..2000).any(|_| !seen.insert(elsewhere(own_record::<P>))));
}

fn a_record_named_by_a_forgotten_guard_is_not_reused<P: Platform>() {
    let forgetters: [fn(); 6] = [
        || forget(warm_lock::<Raw<P>>().write()),
        || forget(warm_lock::<RawRwLock<P, INHERIT_ALL, 4>>().read()),
        || forget(warm_lock::<Raw<P>>().read()),
        || forget(RwLock::<_, P>::new(0).read()),
        || forget(Mutex::<_, P>::new(0).lock()),
        || forget(ReentrantMutex::<_, P>::new(0).lock()),
    ];
    for forget_a_guard in forgetters {
        let named = elsewhere(|| (forget_a_guard(), own_record::<P>()).1);
        assert!((0..50).all(|_| elsewhere(own_record::<P>) != named));
    }
}

fn relocking_a_write_panics_and_leaves_the_lock_usable<P: Platform>() {
    let lock = warm_lock::<Raw<P>>();
    let guard = lock.write();
    assert!(panic_message(|| lock.write()).contains("deadlock"));
    assert!(panic_message(|| lock.read()).contains("deadlock"));
    drop(guard);
    assert_free(lock);
}

/// Runs `last_words` in a thread-local destructor of the calling thread.
fn at_exit(last_words: impl FnOnce() + 'static) {
    struct AtExit(Option<Box<dyn FnOnce()>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            self.0.take().unwrap()();
        }
    }
    thread_local!(static AT_EXIT: RefCell<Vec<AtExit>> = const { RefCell::new(Vec::new()) });
    AT_EXIT.with_borrow_mut(|list| list.push(AtExit(Some(Box::new(last_words)))));
}

fn a_thread_local_destructor_can_wait_for_a_lock<P: Platform>() {
    // The destructor runs before or after the platform's own, or is the thread's first use.
    for (before, after) in [(true, false), (false, true), (false, false)] {
        let lock = warm_lock::<Raw<P>>();
        let guard = lock.read();
        let thread = thread::spawn(move || {
            before.then(own_record::<P>);
            at_exit(|| *lock.write() += 1);
            after.then(own_record::<P>);
        });
        until(|| Raw::is_awaited(lock));
        drop(guard);
        thread.join().unwrap();
        assert_eq!(*lock.read(), 1);
    }
}

fn a_thread_local_destructor_can_release_a_lock<P: Platform>() {
    let lock = warm_lock::<Raw<P>>();
    let thread = thread::spawn(move || {
        // Registered first, so that it runs after the platform's own.
        at_exit(|| {});
        let mut guard = lock.write();
        at_exit(move || {
            until(|| Raw::is_awaited(lock));
            *guard = 1;
        });
    });
    until(|| lock.is_locked_exclusive());
    assert_eq!(*lock.read(), 1);
    thread.join().unwrap();
}

/// Takes a write guard on a new thread, and gives it to `last_words` in a thread-local destructor
/// that runs after the platform's own. Returns the thread's record once the thread has exited.
fn exit_holding<P: Platform>(last_words: impl FnOnce(WriteGuard<P>) + Send + 'static) -> usize {
    elsewhere(|| {
        // Destructors run in the reverse order of their registration.
        at_exit(|| {});
        let guard = leak(RwLock::new(())).write();
        at_exit(|| last_words(guard));
        own_record::<P>()
    })
}

fn a_record_is_reused_after_a_destructor_drops_its_guard<P: Platform>() {
    // Far more than the records that other tests have in use meanwhile.
    const THREADS: usize = 1000;
    let records: HashSet<_> = (0..THREADS).map(|_| exit_holding::<P>(drop)).collect();
    let used = records.len();
    assert!(used < THREADS / 2, "{THREADS} threads used {used} records");
}

fn a_record_is_not_shared_with_a_thread_that_is_still_exiting<P: Platform>() {
    let (sender, receiver) = mpsc::channel();
    let record = exit_holding::<P>(move |guard| {
        let look = || {
            (
                own_record::<P>(),
                [(); 50].map(|()| elsewhere(own_record::<P>)),
            )
        };
        sender.send(look()).unwrap();
        drop(guard);
        sender.send(look()).unwrap();
    });
    for when in ["with its guard", "after its guard"] {
        let (own, others) = receiver.recv().unwrap();
        assert_eq!(own, record, "the thread lost its record {when}");
        assert!(!others.contains(&record), "the record was shared {when}");
    }
}

fn a_record_is_not_reused_after_a_destructor_forgets_its_guard<P: Platform>() {
    let named = exit_holding::<P>(forget);
    assert!((0..50).all(|_| elsewhere(own_record::<P>) != named));
}

macro_rules! suite {
    ($module:ident: $platform:ty) => {
        instantiate!(
            $module,
            $platform,
            [
                live_threads_have_distinct_records,
                records_are_reused,
                a_record_named_by_a_forgotten_guard_is_not_reused,
                relocking_a_write_panics_and_leaves_the_lock_usable,
                a_thread_local_destructor_can_wait_for_a_lock,
                a_thread_local_destructor_can_release_a_lock,
                a_record_is_reused_after_a_destructor_drops_its_guard,
                a_record_is_not_shared_with_a_thread_that_is_still_exiting,
                a_record_is_not_reused_after_a_destructor_forgets_its_guard,
            ]
        );
    };
}

#[cfg(target_os = "linux")]
suite!(linux: Linux);
suite!(portable: Portable);
