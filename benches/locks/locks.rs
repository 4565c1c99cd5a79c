//! The locks under test, behind one statically dispatched interface.

use std::time::Duration;

use crossbeam_utils::CachePadded;
use goll::platform::DefaultPlatform;
use goll::policy::Policy;

use crate::plan::Case;
use crate::sample::Sample;
use crate::workloads;

/// A type of lock, over whatever data a workload puts in it.
pub(crate) trait Lock {
    type Of<T: Send + Sync>: Sync;

    fn new<T: Send + Sync>(value: T) -> Self::Of<T>;
    fn write<T: Send + Sync, R>(lock: &Self::Of<T>, section: impl FnOnce(&mut T) -> R) -> R;

    /// A mutex has no shared mode, so by default a read excludes everyone.
    #[inline(always)]
    fn read<T: Send + Sync, R>(lock: &Self::Of<T>, section: impl FnOnce(&T) -> R) -> R {
        Self::write(lock, |value| section(value))
    }

    /// Makes a lock that starts a cache line and shares none with anything but its data.
    fn place<T: Send + Sync>(value: T) -> Box<CachePadded<Self::Of<T>>> {
        Box::new(CachePadded::new(Self::new(value)))
    }
}

/// The part a lock plays in the ratio of goll to the best peer.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// goll's default lock: the numerator.
    Default,
    /// Another of goll's locks: shown, but left out of the ratio.
    Variant,
    /// Someone else's lock: the best one is the denominator.
    Peer,
}

/// Which workloads a lock runs. A name may stand for one lock of each kind.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    RwLock,
    /// A reader-writer lock that runs only `empty` and `work`, which keeps the build short.
    Throughput,
    Mutex,
    #[cfg(feature = "catalog")]
    Pool,
}

/// A lock, with the workloads of its kind compiled for it.
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) role: Role,
    pub(crate) kind: Kind,
    /// Whether its waiters never sleep.
    pub(crate) spins: bool,
    pub(crate) run: fn(Case, Duration) -> Sample,
}

impl Entry {
    pub(crate) const fn new(
        name: &'static str,
        role: Role,
        kind: Kind,
        run: fn(Case, Duration) -> Sample,
    ) -> Self {
        Self {
            name,
            role,
            kind,
            spins: false,
            run,
        }
    }

    const fn rwlock<L: Lock>(name: &'static str, role: Role) -> Self {
        Self::new(name, role, Kind::RwLock, workloads::run_rwlock::<L>)
    }

    pub(crate) const fn mutex<L: Lock>(name: &'static str, role: Role) -> Self {
        Self::new(name, role, Kind::Mutex, workloads::run_mutex::<L>)
    }

    pub(crate) const fn spinning(self) -> Self {
        Self {
            spins: true,
            ..self
        }
    }
}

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
    rwlock!("spin", Peer, spin::RwLock<T>).spinning(),
    rwlock!("sharded", Peer, crossbeam_utils::sync::ShardedLock<T>, unwrap),
    #[cfg(target_os = "linux")]
    Entry::rwlock::<crate::pthread::Pthread>("pthread", Role::Peer),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    rwlock!("futex", Peer, futex::RwLock<T>),

    mutex!("goll", Default, goll::Mutex<T>),
    mutex!("std", Peer, std::sync::Mutex<T>, unwrap),
    mutex!("parking_lot", Peer, parking_lot::Mutex<T>),
    mutex!("spin", Peer, spin::Mutex<T>).spinning(),
    #[cfg(target_os = "linux")]
    Entry::mutex::<crate::pthread::Inheriting>("pthread-pi", Role::Peer),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    mutex!("futex", Peer, futex::Mutex<T>; Default::default()),
];

/// The paper's strict handoff. A raw lock goes in as here, inside `lock_api`'s wrapper.
#[rustfmt::skip]
static STRICT: &[Entry] = &[
    rwlock!("goll-strict", Variant, lock_api::RwLock<goll::rwlock::RawRwLock<DefaultPlatform, NO_PATIENCE>, T>),
    mutex!("goll-strict", Variant, lock_api::Mutex<goll::mutex::RawMutex<DefaultPlatform, NO_PATIENCE>, T>),
];
