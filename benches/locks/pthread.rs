//! The C library's `pthread_rwlock_t`, with default attributes, and its inheriting mutex.

#[path = "../../examples/inversion/inheriting.rs"]
mod inheriting;

use std::cell::UnsafeCell;

use crate::lock::Lock;
use inheriting::InheritingMutex;

pub(crate) struct Pthread;

/// Needs no destructor: a Linux `pthread_rwlock_t` owns no resources.
pub(crate) struct RwLock<T> {
    raw: UnsafeCell<libc::pthread_rwlock_t>,
    value: UnsafeCell<T>,
}

// SAFETY: `value` is shared only under the read lock, and mutated only under the write lock.
unsafe impl<T: Send + Sync> Sync for RwLock<T> {}

type Acquire = unsafe extern "C" fn(*mut libc::pthread_rwlock_t) -> libc::c_int;

impl<T> RwLock<T> {
    #[inline(always)]
    fn hold<R>(&self, acquire: Acquire, section: impl FnOnce() -> R) -> R {
        // SAFETY: `raw` is initialised, and the borrow keeps it in place while it is held.
        assert_eq!(unsafe { acquire(self.raw.get()) }, 0);
        let result = section();
        // SAFETY: this thread acquired the lock above.
        unsafe { libc::pthread_rwlock_unlock(self.raw.get()) };
        result
    }
}

impl Lock for Pthread {
    type Of<T: Send + Sync> = RwLock<T>;

    fn new<T: Send + Sync>(value: T) -> RwLock<T> {
        RwLock {
            raw: UnsafeCell::new(libc::PTHREAD_RWLOCK_INITIALIZER),
            value: UnsafeCell::new(value),
        }
    }

    #[inline(always)]
    fn read<T: Send + Sync, R>(lock: &RwLock<T>, section: impl FnOnce(&T) -> R) -> R {
        lock.hold(libc::pthread_rwlock_rdlock, || {
            // SAFETY: the read lock keeps writers out.
            section(unsafe { &*lock.value.get() })
        })
    }

    #[inline(always)]
    fn write<T: Send + Sync, R>(lock: &RwLock<T>, section: impl FnOnce(&mut T) -> R) -> R {
        lock.hold(libc::pthread_rwlock_wrlock, || {
            // SAFETY: the write lock keeps everyone else out.
            section(unsafe { &mut *lock.value.get() })
        })
    }
}

/// A `pthread_mutex_t` with the protocol `PTHREAD_PRIO_INHERIT`.
pub(crate) struct Inheriting;

pub(crate) struct Mutex<T> {
    raw: InheritingMutex,
    value: UnsafeCell<T>,
}

// SAFETY: `value` is reached only under the lock.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl Lock for Inheriting {
    type Of<T: Send + Sync> = Mutex<T>;

    fn new<T: Send + Sync>(value: T) -> Mutex<T> {
        Mutex {
            raw: InheritingMutex::default(),
            value: UnsafeCell::new(value),
        }
    }

    #[inline(always)]
    fn write<T: Send + Sync, R>(lock: &Mutex<T>, section: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the mutex keeps everyone else out.
        lock.raw.hold(|| section(unsafe { &mut *lock.value.get() }))
    }
}
