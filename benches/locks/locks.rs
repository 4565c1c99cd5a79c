//! The locks under test.

use std::time::Duration;

use goll::platform::DefaultPlatform;
use goll::policy::Policy;

use crate::case::Kind;
use crate::entry::{Entry, Role};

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
    #[cfg(goll_released)]
    Group { name: "released", locks: crate::released::RELEASED },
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
    rwlock!("std", Peer, std::sync::RwLock<T>, unwrap),
    rwlock!("parking_lot", Peer, parking_lot::RwLock<T>),
    rwlock!("usync", Peer, usync::RwLock<T>),
    rwlock!("spin", Peer, spin::RwLock<T>).spinning(),
    rwlock!("sharded", Peer, crossbeam_utils::sync::ShardedLock<T>, unwrap),
    #[cfg(target_os = "linux")]
    Entry::rwlock::<crate::pthread::Pthread>("pthread", Role::Peer),
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    rwlock!("futex", Peer, futex::RwLock<T>),

    entry!(compact, "goll", Default, goll::CompactRwLock<T>, [read()], [write()]),
    entry!(compact, "std", Peer, std::sync::RwLock<T>, [read().unwrap()], [write().unwrap()]),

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

    reentrant!("goll", Default, goll::ReentrantMutex<()>),
    reentrant!("parking_lot", Peer, parking_lot::ReentrantMutex<()>),

    semaphore!("goll", Default, goll::Semaphore),

    wait_queue!("goll", Default, goll::WaitQueue),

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
