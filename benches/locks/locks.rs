//! The locks under test.

use std::time::Duration;

use goll::platform::DefaultPlatform;
use goll::policy::Policy;

use crate::case::Kind;
use crate::entry::{Entry, Role};
use crate::lock::Lock;
use crate::monitor::Monitor;
use crate::workloads::{barrier, once, run_monitor};

/// An [`Entry`] for a type over `T` whose named methods return guards.
macro_rules! entry {
    ($kind:ident, $name:literal, $role:ident, $lock:ty, [$($read:tt)*], [$($write:tt)*] $(, $raw:expr)?) => {{
        struct Adapter;
        impl Lock for Adapter {
            type Of<T: Send + Sync> = $lock;

            fn new<T: Send + Sync>(value: T) -> $lock {
                <$lock>::new($($raw,)? value)
            }
            #[inline(always)]
            fn read<T: Send + Sync, R>(lock: &$lock, section: impl FnOnce(&T) -> R) -> R {
                section(&*lock.$($read)*)
            }
            #[inline(always)]
            fn write<T: Send + Sync, R>(lock: &$lock, section: impl FnOnce(&mut T) -> R) -> R {
                section(&mut *lock.$($write)*)
            }
        }
        Entry::$kind::<Adapter>($name, Role::$role)
    }};
}

/// An [`Entry`] for a reader-writer lock over `T`. End with `unwrap` if guards come in a `Result`.
macro_rules! rwlock {
    ($name:literal, $role:ident, $lock:ty $(, $unwrap:ident)?) => {
        entry!(rwlock, $name, $role, $lock, [read()$(.$unwrap())?], [write()$(.$unwrap())?])
    };
}

/// The same for a mutex. End with `; RAW` if `new` takes a raw lock before the value.
macro_rules! mutex {
    ($name:literal, $role:ident, $lock:ty $(, $unwrap:ident)? $(; $raw:expr)?) => {
        entry!(mutex, $name, $role, $lock, [lock()$(.$unwrap())?], [lock()$(.$unwrap())?] $(, $raw)?)
    };
}

/// An [`Entry`] for the `Mutex` and `Condvar` of a module. The closure-like part waits once.
macro_rules! monitor {
    ($name:literal, $role:ident, $($module:ident)::+ $(, $unwrap:ident)?; |$condvar:ident, $guard:ident| $wait:expr) => {{
        struct Adapter;
        impl Monitor for Adapter {
            type Mutex<T: Default + Send> = $($module)::+::Mutex<T>;
            type Guard<'a, T: Default + Send + 'a> = $($module)::+::MutexGuard<'a, T>;
            type Condvar = $($module)::+::Condvar;

            fn lock<T: Default + Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
                mutex.lock()$(.$unwrap())?
            }

            fn wait<'a, T: Default + Send>(
                $condvar: &Self::Condvar,
                mut $guard: Self::Guard<'a, T>,
            ) -> Self::Guard<'a, T> {
                $wait;
                $guard
            }

            fn notify_one(condvar: &Self::Condvar) {
                condvar.notify_one();
            }

            fn notify_all(condvar: &Self::Condvar) {
                condvar.notify_all();
            }
        }
        Entry::new($name, Role::$role, Kind::Monitor, run_monitor::<Adapter>)
    }};
}

/// An [`Entry`] for a barrier with std's methods.
macro_rules! barrier {
    ($name:literal, $role:ident, $barrier:ty) => {
        Entry::new($name, Role::$role, Kind::Barrier, |case, window| {
            barrier::run(<$barrier>::new, |it| it.wait().is_leader(), case, window)
        })
    };
}

/// An [`Entry`] for a cell of a `u64` with the methods of std's `OnceLock`.
macro_rules! once_lock {
    ($name:literal, $role:ident, $cell:ty) => {
        Entry::new($name, Role::$role, Kind::OnceLock, |case, window| {
            once::run(<$cell>::get, case, window)
        })
    };
}

/// Locks that one word on the command line selects together.
pub(crate) struct Group {
    pub(crate) name: &'static str,
    /// In the order of the tables' columns.
    pub(crate) locks: &'static [Entry],
}

/// Every lock. Those outside [`STANDARD`] run only when they or their group are named.
#[rustfmt::skip]
pub(crate) static GROUPS: &[Group] = &[
    Group { name: "standard", locks: STANDARD },
    Group { name: "strict", locks: STRICT },
    #[cfg(target_os = "linux")]
    Group { name: "native", locks: crate::native::NATIVE },
    #[cfg(feature = "catalog")]
    Group { name: "catalog", locks: crate::catalog::CATALOG },
];

const NO_BARRIER: u32 = Policy::DEFAULT.barrier(false).bits();
const NO_PATIENCE: u32 = Policy::DEFAULT.patience(Duration::ZERO).bits();

/// The locks that run when none is named. The `futex` crate hard-codes x86-64's system call number.
#[rustfmt::skip]
pub(crate) static STANDARD: &[Entry] = &[
    rwlock!("goll", Default, goll::RwLock<T>),
    rwlock!("goll-no-barrier", Variant, goll::rwlock::RwLock<T, DefaultPlatform, NO_BARRIER>),
    rwlock!("goll-compact", Variant, goll::CompactRwLock<T>),
    #[cfg(goll_released)]
    rwlock!("released", Variant, released::RwLock<T>),
    rwlock!("std", Peer, std::sync::RwLock<T>, unwrap),
    rwlock!("parking_lot", Peer, parking_lot::RwLock<T>),
    rwlock!("usync", Peer, usync::RwLock<T>),
    rwlock!("spin", Peer, spin::RwLock<T>).spinning(),
    rwlock!("sharded", Peer, crossbeam_utils::sync::ShardedLock<T>, unwrap),
    #[cfg(target_os = "linux")]
    Entry::rwlock::<crate::pthread::Pthread>("pthread", Role::Peer),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    rwlock!("futex", Peer, futex::RwLock<T>),

    mutex!("goll", Default, goll::Mutex<T>),
    mutex!("std", Peer, std::sync::Mutex<T>, unwrap),
    mutex!("parking_lot", Peer, parking_lot::Mutex<T>),
    mutex!("usync", Peer, usync::Mutex<T>),
    mutex!("spin", Peer, spin::Mutex<T>).spinning(),
    #[cfg(target_os = "linux")]
    Entry::mutex::<crate::pthread::Inheriting>("pthread-pi", Role::Peer),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    mutex!("rtsc", Peer, rtsc::pi::Mutex<T>),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    mutex!("futex", Peer, futex::Mutex<T>; Default::default()),

    monitor!("goll", Default, goll; |condvar, guard| condvar.wait(&mut guard)),
    monitor!("std", Peer, std::sync, unwrap; |condvar, guard| guard = condvar.wait(guard).unwrap()),
    monitor!("parking_lot", Peer, parking_lot; |condvar, guard| condvar.wait(&mut guard)),
    monitor!("usync", Peer, usync; |condvar, guard| condvar.wait(&mut guard)),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    monitor!("rtsc", Peer, rtsc::pi; |condvar, guard| condvar.wait(&mut guard)),

    barrier!("goll", Default, goll::Barrier),
    barrier!("std", Peer, std::sync::Barrier),

    once_lock!("goll", Default, goll::OnceLock<u64>),
    once_lock!("std", Peer, std::sync::OnceLock<u64>),
];

/// The paper's strict handoff. A raw lock goes in as here, inside `lock_api`'s wrapper.
#[rustfmt::skip]
static STRICT: &[Entry] = &[
    rwlock!("goll-strict", Variant, lock_api::RwLock<goll::rwlock::RawRwLock<DefaultPlatform, NO_PATIENCE>, T>),
    mutex!("goll-strict", Variant, lock_api::Mutex<goll::mutex::RawMutex<DefaultPlatform, NO_PATIENCE>, T>),
];
