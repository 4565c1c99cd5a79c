//! The C library's mutex with priority inheritance. The benchmarks use this file too.

use crossbeam_utils::CachePadded;
use std::{cell::UnsafeCell, mem::MaybeUninit};

/// A `pthread_mutex_t` with the protocol `PTHREAD_PRIO_INHERIT`. On Linux it needs no destructor.
pub(crate) struct InheritingMutex(Box<CachePadded<UnsafeCell<libc::pthread_mutex_t>>>);

// SAFETY: a pthread mutex is made to be shared, and the box keeps it in place.
unsafe impl Sync for InheritingMutex {}

impl Default for InheritingMutex {
    fn default() -> Self {
        let mutex = Box::new(CachePadded::new(UnsafeCell::new(
            libc::PTHREAD_MUTEX_INITIALIZER,
        )));
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the first call initialises `attributes`, and nobody else has `mutex` yet.
        unsafe {
            assert_eq!(libc::pthread_mutexattr_init(attributes), 0);
            assert_eq!(
                libc::pthread_mutexattr_setprotocol(attributes, libc::PTHREAD_PRIO_INHERIT),
                0
            );
            assert_eq!(libc::pthread_mutex_init(mutex.get(), attributes), 0);
            libc::pthread_mutexattr_destroy(attributes);
        }
        Self(mutex)
    }
}

impl InheritingMutex {
    /// Runs `section` with the mutex locked.
    #[inline(always)]
    pub(crate) fn hold<R>(&self, section: impl FnOnce() -> R) -> R {
        // SAFETY: the mutex is initialised.
        assert_eq!(unsafe { libc::pthread_mutex_lock(self.0.get()) }, 0);
        let result = section();
        // SAFETY: this thread locked it above.
        unsafe { libc::pthread_mutex_unlock(self.0.get()) };
        result
    }
}
