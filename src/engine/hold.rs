//! What a lock and a guard know about an exclusive hold.

use crate::csnzi::threaded::Root;
use crate::policy::Turn;
use crate::port::{self, Platform, Thread};
use crate::turnstile::Role;
use core::{marker::PhantomData, ptr, ptr::NonNull};

/// The writer of a lock, by its record if it has one.
pub(crate) struct Holder<P> {
    /// A `&'static Thread<P>`. The type is left out so that a guard's state needs no bound on `P`.
    record: Option<NonNull<()>>,
    platform: PhantomData<fn() -> P>,
}

// SAFETY: it stands for a shared reference to a `Thread`, which is `Sync`.
unsafe impl<P> Send for Holder<P> {}
// SAFETY: as for `Send`.
unsafe impl<P> Sync for Holder<P> {}

impl<P> Clone for Holder<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Holder<P> {}

impl<P: Platform> Holder<P> {
    #[inline(always)]
    pub(super) fn current() -> Self {
        Self::of(port::current::<P>())
    }

    #[inline(always)]
    pub(super) fn of(thread: Option<&'static Thread<P>>) -> Self {
        Self {
            record: thread.map(|thread| NonNull::from(thread).cast()),
            platform: PhantomData,
        }
    }

    /// # Safety
    ///
    /// `address` came from [`in_root`](Self::in_root) on this platform, through a release store and
    /// an acquire load if another thread made it.
    #[inline(always)]
    pub(super) unsafe fn at(address: usize) -> Self {
        // SAFETY: it is zero, or `in_root` exposed it from a `&'static Thread<P>`.
        Self::of(unsafe { ptr::with_exposed_provenance::<Thread<P>>(address).as_ref() })
    }

    #[inline(always)]
    pub(super) fn in_root(self) -> Root {
        let address = self
            .record
            .map(|record| record.as_ptr().expose_provenance());
        Root::held_by(address.unwrap_or(0))
    }

    #[inline(always)]
    pub(super) fn thread(self) -> Option<&'static Thread<P>> {
        // SAFETY: `of` made it from a `&'static Thread<P>`.
        self.record.map(|record| unsafe { record.cast().as_ref() })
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

/// What a thread needs to give back a write.
pub(crate) struct Hold<P> {
    pub(super) holder: Holder<P>,
    /// Whose turn it is afterwards.
    pub(super) next_turn: Turn,
}

impl<P: Platform> Hold<P> {
    /// The write that `holder`, the caller, has just entered as `role`.
    #[inline(always)]
    pub(super) fn begin(holder: Holder<P>, role: Role) -> Self {
        holder.note_recorded();
        let next_turn = match role {
            Role::Upgrade => Turn::AfterUpgrade,
            _ => Turn::AfterWriter,
        };
        Self { holder, next_turn }
    }
}

/// Declares the public wrapper of what `lock_api` keeps in one kind of guard.
///
/// It makes the guard `!Send`, because the lock has recorded which thread holds it.
macro_rules! guard_state {
    ($(#[$doc:meta])* $name:ident($hold:ty)) => {
        $(#[$doc])*
        pub struct $name<P> {
            pub(crate) hold: $hold,
            _platform: core::marker::PhantomData<fn() -> P>,
            _not_send: lock_api::GuardNoSend,
        }

        impl<P> $name<P> {
            #[inline(always)]
            pub(crate) fn new(hold: $hold) -> Self {
                let _not_send = lock_api::GuardNoSend::new();
                Self { hold, _platform: core::marker::PhantomData, _not_send }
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
