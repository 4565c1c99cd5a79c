//! What a lock and a guard know about one hold.

use crate::csnzi::{Node, NodeKind};
use crate::policy::Turn;
use crate::port::{self, Platform, Thread};
use core::{marker::PhantomData, ptr};

/// The address of a thread's record, or zero. It is a multiple of 16.
pub(crate) struct Holder<P> {
    address: usize,
    platform: PhantomData<fn() -> P>,
}

impl<P> Clone for Holder<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Holder<P> {}

impl<P: Platform> Holder<P> {
    /// A holder that has no record, or is not recorded.
    pub(super) const NAMELESS: Self = Self {
        address: 0,
        platform: PhantomData,
    };

    #[inline(always)]
    pub(super) fn current() -> Self {
        Self::of(port::current::<P>())
    }

    #[inline(always)]
    pub(super) fn of(thread: Option<&'static Thread<P>>) -> Self {
        Self {
            address: thread.map_or(0, |thread| ptr::from_ref(thread).expose_provenance()),
            ..Self::NAMELESS
        }
    }

    /// # Safety
    ///
    /// `address` came from [`address`](Self::address) on this platform, through a release store and
    /// an acquire load if another thread made it.
    #[inline(always)]
    pub(super) unsafe fn at(address: usize) -> Self {
        Self {
            address,
            ..Self::NAMELESS
        }
    }

    #[inline(always)]
    pub(super) fn address(self) -> usize {
        self.address
    }

    #[inline(always)]
    pub(super) fn thread(self) -> Option<&'static Thread<P>> {
        // SAFETY: the address is zero, or was exposed from a `&'static Thread<P>` in `of`.
        unsafe { ptr::with_exposed_provenance::<Thread<P>>(self.address).as_ref() }
    }

    /// Notes that one more lock names the caller.
    #[inline(always)]
    pub(super) fn note_recorded(self) {
        if let Some(thread) = self.thread() {
            thread.count_holds(1);
        }
    }

    /// Notes that one less lock names the caller.
    #[inline(always)]
    pub(super) fn note_erased(self) {
        if let Some(thread) = self.thread() {
            thread.count_holds(-1);
        }
    }
}

/// What a thread needs to give back its hold: the name under which it is recorded or, for a reader
/// that is not recorded, where it arrived.
pub(crate) struct Hold<P> {
    /// The holder's address, or the node's index.
    word: usize,
    kind: NodeKind,
    /// Whose turn it is when this hold, if it is a write, ends.
    pub(super) next_turn: Turn,
    platform: PhantomData<fn() -> P>,
}

impl<P: Platform> Hold<P> {
    #[inline(always)]
    pub(super) fn recorded(holder: Holder<P>) -> Self {
        Self {
            word: holder.address,
            kind: NodeKind::Root,
            next_turn: Turn::AfterWriter,
            platform: PhantomData,
        }
    }

    /// A write that began as a read, and so may have passed waiting writers.
    #[inline(always)]
    pub(super) fn upgraded(holder: Holder<P>) -> Self {
        Self {
            next_turn: Turn::AfterUpgrade,
            ..Self::recorded(holder)
        }
    }

    #[inline(always)]
    pub(super) fn unrecorded(node: Node) -> Self {
        Self {
            word: node.index,
            kind: node.kind,
            next_turn: Turn::Ordinary,
            platform: PhantomData,
        }
    }

    /// Where an unrecorded reader arrived.
    #[inline(always)]
    pub(super) fn node(&self) -> Node {
        Node {
            kind: self.kind,
            index: self.word,
        }
    }

    /// The name of a recorded hold. Using another hold here would forge an address, so only the
    /// engine, which knows the kind of each hold, can call it.
    #[inline(always)]
    pub(super) fn holder(&self) -> Holder<P> {
        Holder {
            address: self.word,
            ..Holder::NAMELESS
        }
    }
}

/// Declares the public wrapper of a [`Hold`] that `lock_api` keeps in one kind of guard.
///
/// It makes the guard `!Send`, because the lock has recorded which thread holds it.
macro_rules! guard_state {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<P> {
            pub(crate) hold: $crate::engine::Hold<P>,
            _not_send: lock_api::GuardNoSend,
        }

        impl<P> $name<P> {
            #[inline(always)]
            pub(crate) fn new(hold: $crate::engine::Hold<P>) -> Self {
                let _not_send = lock_api::GuardNoSend::new();
                Self { hold, _not_send }
            }
        }

        impl<P> core::fmt::Debug for $name<P> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
pub(crate) use guard_state;
