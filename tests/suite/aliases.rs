//! The policies behind the names at the crate root, and the `const_` functions.

use crate::support::{elsewhere, watchdog::until, watched};
use goll::{FairMutex, Mutex, RecursiveRwLock, ReentrantMutex, RwLock};
use goll::{platform::DefaultPlatform, policy::Order};
use std::thread;

static_assertions::assert_type_eq_all!(
    goll::RawFairMutex,
    goll::mutex::RawMutex<DefaultPlatform, { crate::support::rwlock::strict(Order::Fifo) }>
);

watched! {
    fn the_const_functions_make_statics() {
        static MUTEX: Mutex<u8> = goll::const_mutex(1);
        static FAIR: FairMutex<u8> = goll::const_fair_mutex(2);
        static REENTRANT: ReentrantMutex<u8> = goll::const_reentrant_mutex(3);
        static RWLOCK: RwLock<u8> = goll::const_rwlock(4);
        assert_eq!([*MUTEX.lock(), *FAIR.lock(), *REENTRANT.lock(), *RWLOCK.read()], [1, 2, 3, 4]);
    }

    fn any_reader_of_a_recursive_lock_passes_a_waiting_writer() {
        let lock = RecursiveRwLock::new(0);
        let held = lock.read();
        thread::scope(|scope| {
            scope.spawn(|| *lock.write() = 1);
            // SAFETY: nothing is unlocked through it.
            until(|| unsafe { lock.raw() }.has_waiters());
            assert_eq!(elsewhere(|| *lock.read()), 0);
            drop(held);
        });
        assert_eq!(lock.into_inner(), 1);
    }
}
