//! The ready-made platforms.
//!
//! | Platform | Needs | Sleeps by | Is the default |
//! |---|---|---|---|
//! | `Linux` | Linux or Android, and feature `futex` or `std` | futex | wherever it exists |
//! | `Portable` | feature `std` | `std::sync::Condvar` | where `Linux` does not exist |
//! | `bound::Bound` | feature `bind`, and a kernel that calls `bind!` | the kernel's means | unless one of those exists on Unix or Windows |
//! | [`Spin`] | nothing | spinning | otherwise |
//! | `atomic_wait::AtomicWait` | feature `atomic-wait`, and a system that it supports | the system's wait on an address | never |
//!
//! Miri lacks the system calls of `Linux`, so there the default with `std` is `Portable`.
//!
//! With feature `critical-metalock`, which `critical-section` turns on, the default `Spin` guards its
//! queues with `CriticalMetalock`. An interrupt handler may then release a semaphore or notify a
//! condition variable.

#[cfg(all(
    feature = "atomic-wait",
    any(
        windows,
        target_os = "linux",
        target_os = "android",
        target_os = "freebsd",
        target_os = "macos",
        target_os = "ios",
        target_os = "watchos"
    )
))]
pub mod atomic_wait;
#[cfg(feature = "bind")]
pub mod bound;
#[cfg(all(feature = "std", feature = "trace"))]
pub(crate) mod collector;
#[cfg(feature = "critical-metalock")]
mod critical;
#[cfg(all(feature = "futex", any(target_os = "linux", target_os = "android")))]
pub mod linux;
#[cfg(feature = "std")]
mod per_thread;
#[cfg(feature = "std")]
mod portable;
#[cfg(any(
    feature = "std",
    all(feature = "futex", any(target_os = "linux", target_os = "android"))
))]
mod registry;
mod spin;
#[cfg(all(
    any(feature = "std", feature = "atomic-wait"),
    any(windows, all(unix, not(target_os = "espidf")))
))]
#[allow(dead_code, reason = "each platform uses a part")]
mod thread_id;

#[cfg(feature = "critical-metalock")]
pub use critical::CriticalMetalock;
#[cfg(all(feature = "futex", any(target_os = "linux", target_os = "android")))]
pub use linux::Linux;
#[cfg(feature = "std")]
pub use portable::{BlockingMetalock, CondvarParker, Portable};
pub use spin::{Idle, Pause, Spin, SpinMetalock, SpinParker};

cfg_select! {
    all(feature = "futex", any(target_os = "linux", target_os = "android"), not(all(miri, feature = "std"))) => {
        type Chosen = Linux;
        const LEAVES: usize = 16;
    }
    all(feature = "std", any(unix, windows, not(feature = "bind"))) => {
        type Chosen = Portable;
        const LEAVES: usize = 16;
    }
    feature = "bind" => {
        type Chosen = bound::Bound;
        const LEAVES: usize = if crate::primitive::ROOMY { 16 } else { 0 };
    }
    feature = "critical-metalock" => {
        type Chosen = Spin<Pause, crate::port::NoClock, CriticalMetalock>;
        const LEAVES: usize = 0;
    }
    _ => {
        type Chosen = Spin;
        const LEAVES: usize = 0;
    }
}

/// The platform of the types at the crate root. See the [table](self).
///
/// Any crate in a program can change it by turning a feature on. So a library must not assume that it
/// is one particular platform, nor that its clock is one particular type. Name the platform instead
/// where that matters.
pub type DefaultPlatform = Chosen;

/// The leaves of [`crate::RwLock`]: 16 under an operating system, or a bound kernel on more than a
/// microcontroller, and otherwise none.
///
/// It follows [`DefaultPlatform`].
pub const DEFAULT_LEAVES: usize = LEAVES;

#[cfg(feature = "std")]
impl crate::port::Clock for std::time::Instant {
    /// On other targets, such as `wasm32-unknown-unknown`, `std` may panic when it is asked for the time.
    const ALWAYS_WORKS: bool = cfg!(any(
        unix,
        windows,
        target_os = "wasi",
        target_os = "hermit",
        target_os = "motor",
        target_os = "solid_asp3",
        target_os = "xous",
        target_env = "sgx"
    ));

    fn now() -> Self {
        Self::now()
    }

    fn checked_add(self, duration: core::time::Duration) -> Option<Self> {
        Self::checked_add(&self, duration)
    }
}

#[cfg(all(feature = "bind", target_os = "none"))]
static_assertions::assert_type_eq_all!(crate::Mutex<()>, crate::mutex::Mutex<(), bound::Bound>);

#[cfg(all(
    feature = "critical-metalock",
    not(feature = "bind"),
    target_os = "none"
))]
static_assertions::assert_type_eq_all!(
    <DefaultPlatform as crate::port::Platform>::Metalock,
    CriticalMetalock
);

#[cfg(all(feature = "futex", target_os = "android", not(miri)))]
static_assertions::assert_type_eq_all!(DefaultPlatform, Linux);
