//! The kernel and port under both probes. `docs/size.md` describes what they measure.
#![no_std]

pub mod kernel;
pub mod port;

use goll::policy::{Inherit, Policy};
use port::Port;

/// The policy of the locks: the default, or with its feature the one that names no readers.
pub const DEFAULT: u32 = if cfg!(feature = "inherit-exclusive") {
    Policy::DEFAULT.inherit(Inherit::Exclusive).bits()
} else {
    Policy::DEFAULT.bits()
};
/// The policy that limits the readers.
pub const INHERIT_ALL: u32 = Policy::DEFAULT.inherit(Inherit::All).bits();
/// How many readers at once a lock with [`INHERIT_ALL`] has room for.
pub const READERS: usize = 4;

pub type Mutex<T> = goll::mutex::Mutex<T, Port, DEFAULT>;
pub type RwLock<T> = goll::rwlock::RwLock<T, Port, DEFAULT, 0>;
pub type RwLockAll<T> = goll::rwlock::RwLock<T, Port, INHERIT_ALL, READERS>;
pub type Condvar = goll::condvar::Condvar<Port, DEFAULT>;
pub type Semaphore = goll::semaphore::Semaphore<Port>;
