//! Atomics for `--cfg goll_sim`, which tell a simulator of each access before they make it.
//!
//! The final binary defines the hook, and may run other simulated threads before it returns:
//!
//! ```ignore
//! #[unsafe(no_mangle)]
//! fn goll_sim_access(access: goll::Access, address: usize) {}
//! ```

use core::sync::atomic::{self, Ordering};

/// What a thread is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An atomic load.
    Load,
    /// An atomic store.
    Store,
    /// A read-modify-write, which may be a compare-and-swap that fails.
    Modify,
    /// A fence. Its address is zero.
    Fence,
    /// A spin-loop hint. Its address is zero.
    Spin,
}

// SAFETY: whoever sets `goll_sim` defines it with this signature.
unsafe extern "Rust" {
    safe fn goll_sim_access(access: Access, address: usize);
}

pub(crate) fn fence(order: Ordering) {
    goll_sim_access(Access::Fence, 0);
    atomic::fence(order);
}

pub(crate) fn spin_loop() {
    goll_sim_access(Access::Spin, 0);
}

macro_rules! modify {
    ($int:ty: $($method:ident)*) => {$(
        pub(crate) fn $method(&self, value: $int, order: Ordering) -> $int {
            self.announce(Access::Modify).$method(value, order)
        }
    )*};
}

macro_rules! atomics {
    ($($name:ident($int:ty))*) => {$(
        #[derive(Debug)]
        #[repr(transparent)]
        pub(crate) struct $name(atomic::$name);

        #[allow(dead_code, reason = "not every width uses every operation")]
        impl $name {
            pub(crate) const fn new(value: $int) -> Self {
                Self(atomic::$name::new(value))
            }

            fn announce(&self, access: Access) -> &atomic::$name {
                goll_sim_access(access, self.0.as_ptr().addr());
                &self.0
            }

            pub(crate) fn load(&self, order: Ordering) -> $int {
                self.announce(Access::Load).load(order)
            }

            pub(crate) fn store(&self, value: $int, order: Ordering) {
                self.announce(Access::Store).store(value, order);
            }

            modify!($int: swap fetch_add fetch_sub fetch_and fetch_or fetch_xor);

            pub(crate) fn compare_exchange(
                &self,
                old: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                self.announce(Access::Modify).compare_exchange(old, new, success, failure)
            }

            /// Never fails spuriously, so that a run depends on its seed alone.
            pub(crate) fn compare_exchange_weak(
                &self,
                old: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                self.compare_exchange(old, new, success, failure)
            }

            /// Spelled out, so that other threads can run between the load and the exchange.
            pub(crate) fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut change: impl FnMut($int) -> Option<$int>,
            ) -> Result<$int, $int> {
                let mut old = self.load(failure);
                loop {
                    match self.compare_exchange(old, change(old).ok_or(old)?, success, failure) {
                        Ok(old) => return Ok(old),
                        Err(seen) => old = seen,
                    }
                }
            }
        }
    )*};
}

atomics!(AtomicU8(u8) AtomicU16(u16) AtomicU32(u32) AtomicUsize(usize));
