//! The locks of a released commit, which `benches/against-release` links beside the checkout's.
//!
//! That script turns on the feature `first-release` for e5227c7, which has fewer primitives.

use crate::case::{Kind, Workload};
use crate::entry::{Entry, Role};

/// The counterpart of each entry that is named `goll`.
#[rustfmt::skip]
pub(crate) static RELEASED: &[Entry] = &[
    rwlock!("released", Variant, released::RwLock<T>),
    entry!(compact, "released", Variant, released::CompactRwLock<T>, [read()], [write()]),
    mutex!("released", Variant, released::Mutex<T>),
    monitor!("released", Variant, released; |condvar, guard| condvar.wait(&mut guard)),
    reentrant!("released", Variant, released::ReentrantMutex<()>),
    semaphore!("released", Variant, released::Semaphore),
    #[cfg(not(feature = "first-release"))]
    wait_queue!("released", Variant, released::WaitQueue),
    #[cfg(not(feature = "first-release"))]
    barrier!("released", Variant, released::Barrier),
    #[cfg(not(feature = "first-release"))]
    once_lock!("released", Variant, released::OnceLock<u64>),
];

/// Whether `lock` is of a release that lacks a call which `workload` makes.
pub(crate) fn lacks(lock: &Entry, workload: Workload) -> bool {
    cfg!(feature = "first-release") && lock.name == "released" && workload.name() == "no-barriers"
}

/// Calls the release's own `forbid_barriers`, if it has one.
#[cfg(target_os = "linux")]
pub(crate) fn forbid_barriers() {
    #[cfg(not(feature = "first-release"))]
    released::platform::linux::forbid_barriers();
}
