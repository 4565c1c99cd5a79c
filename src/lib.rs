//! Kernel-style locks with scalable reads, direct handoff and priority inheritance, with or
//! without an operating system.
//!
//! ```
//! let routes = goll::RwLock::new(vec![1, 2]);
//! routes.write().push(3);
//! assert_eq!(routes.read().len(), 3);
//! ```
//!
//! The types at the root take the data type alone and use the
//! [default platform](platform::DefaultPlatform) and [policy](policy::Policy::DEFAULT). Those in
//! the modules let you choose both. To run on your own kernel, implement the traits in [`port`].
//!
//! Every constructor is `const`, and no lock allocates. Under an operating system, turn on feature
//! `std`: with no features, waiters spin and timed calls do not compile.
//!
//! # Features
//!
//! None is on by default, and none removes a name or a method. Any crate in a program can turn one
//! on, so mind the last column.
//!
//! | Feature | Adds | Asks of the whole program |
//! |---|---|---|
//! | `futex` | The Linux platform, which Android has too | On Linux and Android, the C library. It changes the [default platform](platform::DefaultPlatform). |
//! | `std` | `futex`, the portable platform, and `std::time::Instant` for deadlines | `std`. It changes the default platform and its clock. |
//! | `atomic-wait` | A platform that sleeps without `std` on macOS, Windows and others, with no timed calls | The system's libraries |
//! | `bind` | `bind!`, which puts the types at the root on a kernel | One call of `bind!`, except under Unix or Windows with `std`, or Linux or Android with `futex`. It changes the default platform. |
//! | `portable-atomic` | Chips without compare-and-swap | On those, `critical-section` or another fallback of `portable-atomic` |
//! | `critical-metalock` | A metalock that holds off interrupts | On bare metal, an implementation of the `critical-section` crate, which the default platform then uses |
//! | `critical-section` | `critical-metalock`, and the feature `critical-section` of `portable-atomic` | The same. With `portable-atomic`, no crate may turn on its `unsafe-assume-single-core`, as `esp-hal` does. |
//! | `deadlock-reports` | Deadlock panics that name the caller and the cycle, which targets with 64-bit atomics or `futex` always have | Flash, and RAM in each thread's record |
//! | `trace` | `deadlock-reports`, an [event](trace) for each wait and boost, and with `std` a collector | |
//! | `conformance` | A suite that checks a port | |
//! | `catalog` | The busy-waiting locks of the literature | |
//! | `arc_lock` | Guards that own an `Arc` of their lock | A global allocator |
//! | `lock_api_04` | The locks as raw locks of `lock_api` 0.4 | |
//! | `serde` | Serializing a lock as its value | |
#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg), doc(auto_cfg(hide(loom))))]

#[cfg(any(feature = "std", test))]
extern crate std;

mod aliases;
pub mod barrier;
#[cfg(feature = "catalog")]
pub mod catalog;
pub mod condvar;
#[cfg(all(feature = "conformance", not(loom)))]
pub mod conformance;
pub mod csnzi;
mod engine;
pub mod interrupt;
#[cfg(feature = "lock_api_04")]
pub mod lock_api04;
pub mod mask;
pub mod mutex;
pub mod once;
#[path = "../platform/mod.rs"]
pub mod platform;
pub mod policy;
pub mod port;
mod primitive;
pub mod rwlock;
pub mod semaphore;
pub mod trace;
mod turnstile;
pub mod wait_queue;

pub use aliases::*;
pub use lock_api;
pub use turnstile::MAX_CHAIN;
#[cfg(goll_sim)]
pub use {csnzi::threaded::snapshot::RootSnapshot, primitive::sim::Access};

/// The snippets of the manual, compiled and run as tests.
#[cfg(all(doctest, feature = "std"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/locks.md")]
#[doc = include_str!("../docs/inheritance.md")]
#[doc = include_str!("../docs/linux.md")]
#[doc = include_str!("../docs/parking-lot.md")]
#[cfg_attr(feature = "trace", doc = include_str!("../docs/tracing.md"))]
#[cfg_attr(feature = "conformance", doc = include_str!("../docs/porting.md"))]
mod manual {}
