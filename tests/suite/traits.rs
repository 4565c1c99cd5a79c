//! What may cross threads. These are checked at compile time.

use goll::csnzi::{Arrivals, Csnzi, Ticket};
use goll::platform::DefaultPlatform;
use goll::{
    Condvar, MappedMutexGuard, MappedReentrantMutexGuard, MappedRwLockReadGuard,
    MappedRwLockWriteGuard, Mutex, MutexGuard, ReentrantMutex, ReentrantMutexGuard, RwLock,
    RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard, Semaphore,
};
use static_assertions::{assert_impl_all, assert_not_impl_any, const_assert};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{cell::Cell, rc::Rc};

assert_impl_all!(RwLock<u8>: Send, Sync);
assert_impl_all!(RwLock<Cell<u8>>: Send);
assert_not_impl_any!(RwLock<Cell<u8>>: Sync);
assert_not_impl_any!(RwLock<Rc<u8>>: Send, Sync);

assert_impl_all!(Mutex<Cell<u8>>: Send, Sync);
assert_impl_all!(ReentrantMutex<Cell<u8>>: Send, Sync);
assert_not_impl_any!(Mutex<Rc<u8>>: Send, Sync);
assert_not_impl_any!(ReentrantMutex<Rc<u8>>: Send, Sync);
assert_impl_all!(Condvar: Send, Sync);
assert_impl_all!(Semaphore: Send, Sync);
const_assert!(size_of::<Mutex<()>>() <= 4 * size_of::<usize>());
const_assert!(size_of::<ReentrantMutex<()>>() <= size_of::<[usize; 8]>());
const_assert!(size_of::<Condvar>() <= 4 * size_of::<usize>());
const_assert!(size_of::<Semaphore>() <= 4 * size_of::<usize>());

assert_impl_all!(goll::Once: Send, Sync, UnwindSafe, RefUnwindSafe, Unpin);
assert_impl_all!(goll::Barrier: Send, Sync, UnwindSafe, RefUnwindSafe, Unpin);

/// A cell has the bounds of its namesake in std.
macro_rules! assert_cells {
    ($($module:ident)::+) => {const _: () = {
        use $($module)::+::{LazyLock, OnceLock};
        type Unsent = std::sync::MutexGuard<'static, u8>;
        assert_impl_all!(OnceLock<u8>: Send, Sync, UnwindSafe, RefUnwindSafe, Eq, Clone);
        assert_impl_all!(OnceLock<Cell<u8>>: Send, UnwindSafe);
        assert_not_impl_any!(OnceLock<Cell<u8>>: Sync, RefUnwindSafe);
        assert_not_impl_any!(OnceLock<Unsent>: Send, Sync);
        assert_not_impl_any!(OnceLock<&mut u8>: UnwindSafe, RefUnwindSafe);
        assert_impl_all!(LazyLock<u8, Cell<u8>>: Send, Sync, UnwindSafe, RefUnwindSafe);
        assert_impl_all!(LazyLock<Cell<u8>>: Send, UnwindSafe);
        assert_not_impl_any!(LazyLock<Cell<u8>>: Sync, RefUnwindSafe);
        assert_not_impl_any!(LazyLock<Unsent>: Send, Sync);
        assert_not_impl_any!(LazyLock<u8, Unsent>: Send, Sync);
        assert_not_impl_any!(LazyLock<u8, &mut u8>: UnwindSafe, RefUnwindSafe);
    };};
}

assert_cells!(goll);
assert_cells!(std::sync);

assert_impl_all!(Csnzi<DefaultPlatform, 4>: Send, Sync);
assert_impl_all!(Arrivals<'static, DefaultPlatform, 4>: Send);
assert_not_impl_any!(Ticket<'static, DefaultPlatform, 4>: Send, Clone);

// A record has no destructor, so a port can fill in a table of them in a constant.
const_assert!(!std::mem::needs_drop::<goll::port::Thread<DefaultPlatform>>());

/// A guard is never sent, and is shared only if its data can be.
macro_rules! assert_guards {
    ($($guard:ident<$first:tt>),*) => {$(
        assert_impl_all!($guard<$first, u8>: Sync);
        assert_not_impl_any!($guard<$first, u8>: Send);
        assert_not_impl_any!($guard<$first, Cell<u8>>: Send, Sync);
    )*};
}

assert_guards!(
    MutexGuard<'static>,
    MappedMutexGuard<'static>,
    ReentrantMutexGuard<'static>,
    MappedReentrantMutexGuard<'static>,
    RwLockReadGuard<'static>,
    RwLockWriteGuard<'static>,
    RwLockUpgradableReadGuard<'static>,
    MappedRwLockReadGuard<'static>,
    MappedRwLockWriteGuard<'static>
);

#[cfg(feature = "arc_lock")]
mod arc {
    use super::*;
    use goll::{ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard, RawRwLock};

    assert_guards!(
        ArcRwLockReadGuard<RawRwLock>,
        ArcRwLockWriteGuard<RawRwLock>,
        ArcRwLockUpgradableReadGuard<RawRwLock>
    );
}
