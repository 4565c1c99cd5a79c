//! What the locks of the catalog share.

mod combining;
mod indicator;
pub(super) mod lightswitch;
mod lines;
mod nodes;
mod tickets;
mod wait;
mod word;

pub(super) use combining::CombiningDelay;
pub(super) use indicator::Indicator;
pub(super) use lines::Lines;
pub(super) use nodes::{Link, Node, NodeId, Nodes};
pub(super) use tickets::Tickets;
pub(super) use wait::{Pauses, wait_for, wait_in_line, wait_until};
pub(super) use word::{
    FIRST_TICKET, Flag, TOO_MANY, Word, is_crowded, refuse_overflow, store_load_fence,
};

/// What a guard of a catalog lock carries, such as its node or its ticket.
#[derive(Debug)]
pub struct Token {
    pub(super) value: usize,
}

impl Token {
    /// The token of a lock that needs none.
    pub(super) const NONE: Self = Self { value: 0 };

    #[inline(always)]
    pub(super) const fn new(value: usize) -> Self {
        Self { value }
    }
}

/// Implements `Default` and `Debug` for a lock that has `new` and `lock_api`'s `is_locked`.
macro_rules! usual_traits {
    ($name:ident<P $(, const $size:ident)*>) => {
        impl<P: Platform $(, const $size: usize)*> Default for $name<P $(, $size)*> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<P: Platform $(, const $size: usize)*> core::fmt::Debug for $name<P $(, $size)*> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).field("locked", &self.is_locked()).finish()
            }
        }
    };
}

/// The constant and types of `lock_api::RawRwLock`, or of `RawMutex`, for a lock that uses [`Token`].
macro_rules! usual_items {
    (rwlock) => {
        const INIT: Self = crate::primitive::init!(Self::new());
        type SharedGuard = Token;
        type ExclusiveGuard = Token;
    };
    (mutex) => {
        const INIT: Self = crate::primitive::init!(Self::new());
        type Guard = Token;
    };
}

pub(super) use {usual_items, usual_traits};

/// Names the platform in a lock that has no other use for it.
pub(super) type On<P> = core::marker::PhantomData<fn() -> P>;

/// Runs its closure when it is dropped, as by unwinding.
pub(super) struct OnDrop<F: FnMut()>(pub(super) F);

impl<F: FnMut()> Drop for OnDrop<F> {
    #[inline]
    fn drop(&mut self) {
        self.0();
    }
}

/// Which of `CLUSTERS` the caller's NUMA node belongs to.
#[inline]
pub(super) fn cluster<P: crate::port::Platform, const CLUSTERS: usize>() -> usize {
    const { assert!(CLUSTERS > 0, "goll: a NUMA lock needs at least one cluster") };
    P::node() % CLUSTERS
}
