//! No type is larger than it was in a release. These are checked at compile time.

use goll::{
    CompactRwLock, CompactRwLockReadGuard, MappedRwLockReadGuard, MappedRwLockWriteGuard,
    MutexGuard, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use static_assertions::const_assert;

const WORD: usize = size_of::<usize>();

const_assert!(size_of::<RwLock<()>>() <= 40);
const_assert!(size_of::<CompactRwLock<()>>() <= 40);

const_assert!(size_of::<RwLockReadGuard<'static, u8>>() <= 3 * WORD);
const_assert!(size_of::<CompactRwLockReadGuard<'static, u8>>() <= 3 * WORD);
const_assert!(size_of::<RwLockUpgradableReadGuard<'static, u8>>() <= 3 * WORD);
const_assert!(size_of::<RwLockWriteGuard<'static, u8>>() <= 3 * WORD);
const_assert!(size_of::<MutexGuard<'static, u8>>() <= 3 * WORD);
const_assert!(size_of::<MappedRwLockReadGuard<'static, u8>>() <= 4 * WORD);
const_assert!(size_of::<MappedRwLockWriteGuard<'static, u8>>() <= 4 * WORD);

/// A record's size depends on the target's clock and cache lines. These are the targets that CI tests.
#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "arm")
))]
mod records {
    use goll::platform::{Linux, Portable};
    use goll::port::{Record, Thread};
    use static_assertions::const_assert;

    const THREAD: usize = if usize::BITS >= 64 { 1088 } else { 640 };
    const RECORD: usize = if usize::BITS >= 64 { 1152 } else { 672 };

    const_assert!(size_of::<Thread<Linux>>() <= THREAD);
    const_assert!(size_of::<Thread<Portable>>() <= THREAD);
    const_assert!(size_of::<Record<Linux>>() <= RECORD);
    const_assert!(size_of::<Record<Portable>>() <= RECORD);
}
