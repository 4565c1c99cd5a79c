//! The pool of records of an operating system's threads, which grows without the global allocator.
//!
//! The first chunk is static, and more come zeroed from the platform. A new thread takes the lowest
//! record that is free, which keeps indexes small and so spreads live threads evenly over leaves.
//! A thread retires its record as it begins to exit, and may use it for a while after that.

use crate::port::{self, Platform, Pool};
use core::alloc::Layout;

const CHUNK: usize = 64;

/// One thread's record.
pub(super) type Record<H> = port::Record<H, <H as Host>::Local>;

/// The records of all threads.
pub(super) type Registry<H> = Pool<H, CHUNK, <H as Host>::Local>;

/// A platform that keeps its records in a [`Registry`].
pub(super) trait Host: Platform {
    /// What the platform keeps for each thread.
    type Local: Default + Sync;

    fn records() -> &'static Registry<Self>;

    fn parker(local: &'static Self::Local) -> Self::Parker;

    /// Whether the thread that retired `local` will never use it again. The thread that wants the
    /// record asks, and is told `false` where the platform cannot tell.
    fn has_exited(local: &Self::Local) -> bool;

    /// Zeroed memory that is never freed, or null.
    fn allocate(layout: Layout) -> *mut u8;
}

/// A record for the calling thread, which sets its priority.
#[cold]
pub(super) fn claim<H: Host>() -> &'static Record<H> {
    let registry = H::records();
    loop {
        if let Some(record) = registry.take(H::parker, H::has_exited) {
            return record;
        }
        let more = H::allocate(Layout::new::<Registry<H>>()).cast::<Registry<H>>();
        // SAFETY: zeroes make a new pool, and the memory is never freed.
        registry.grow(unsafe { more.as_ref() }.expect("goll: no memory for a thread record"));
    }
}
