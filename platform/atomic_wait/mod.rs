//! Sleeping without `std` on Linux, Android, FreeBSD, macOS 11, iOS 14, watchOS 7 and Windows 8, through
//! the `atomic-wait` crate.
//!
//! It is never the default, so name it:
//!
//! ```
//! use goll::platform::atomic_wait::AtomicWait;
//!
//! static COUNT: goll::mutex::Mutex<u32, AtomicWait> = goll::mutex::Mutex::new(0);
//! *COUNT.lock() += 1;
//! ```

mod metalock;
mod parker;
mod system;

pub use metalock::WaitMetalock;
pub use parker::WaitParker;

use super::thread_id::ThreadId;
use crate::port::{NoClock, Platform};
use core::num::NonZeroUsize;

/// The platform that sleeps on an address, and needs neither thread-local storage nor an allocator.
///
/// It has no thread records, so there are no priorities and no deadlock reports, and readers count
/// themselves in the lock. A call that sleeps or wakes may change `errno`.
///
/// It has no clock, so timed calls do not compile:
///
/// ```compile_fail,E0080
/// let lock = goll::mutex::Mutex::<_, goll::platform::atomic_wait::AtomicWait>::new(0);
/// lock.try_lock_for(core::time::Duration::from_secs(1));
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct AtomicWait;

// SAFETY: it has no thread records, the system gives each live thread a number of its own, and nothing
// here takes a lock of this crate.
unsafe impl Platform for AtomicWait {
    type Instant = NoClock;
    type Parker = WaitParker;
    type Metalock = WaitMetalock;

    const SPINS: u32 = 256;

    #[inline]
    fn thread_id() -> Option<NonZeroUsize> {
        Some(ThreadId::current().get())
    }

    #[inline]
    fn cpu() -> usize {
        ThreadId::current().hash().into()
    }

    fn yield_now() {
        system::yield_now();
    }
}
