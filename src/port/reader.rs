//! The part of a thread's record that writers look at. It is the same on every platform.

use super::slot::{SLOTS, Slot};
use super::{Platform, Priority, Registry, Thread};
use crate::primitive::{
    Atomic, AtomicU8, AtomicU32, AtomicUsize, Half,
    Ordering::{Relaxed, SeqCst},
    ROOMY, array, const_fn,
};
use core::{any::TypeId, mem::offset_of, ptr};

/// A thread's slots, and its place in the registry.
// The fields up to the first slot's name take 32 bytes, so a writer's visit usually reads one cache line.
#[repr(C)]
pub(crate) struct Reader {
    /// The address of the reader that joined the group before, or zero. Joining publishes it.
    pub(super) next: AtomicUsize,
    /// Moves on with each read that is not plain, and gives tags. Only the thread, or whoever grants it a
    /// read, uses it.
    pub(crate) odometer: Atomic<Half>,
    /// `| locks that name this thread as their exclusive holder | lending | in a call |`. Only the thread
    /// stores to it.
    pub(super) holds: Atomic<Half>,
    /// Its number in the registry, where sets of sharers have room for one. Joining publishes it.
    pub(super) number: [AtomicU32; ROOMY as usize],
    /// The index of the last slot that the thread has ever used. A microcontroller looks at both of its slots.
    last_used: [AtomicU8; ROOMY as usize],
    pub(crate) slots: [Slot; SLOTS],
    /// The platform of the record that this is part of, and the registry of the copy that made it.
    origin: fn() -> (TypeId, &'static Registry),
}

impl Reader {
    const_fn! {
        pub(super) fn new<P: Platform>() -> Self {
            Self {
                next: AtomicUsize::new(0),
                odometer: Atomic::<Half>::new(0),
                holds: Atomic::<Half>::new(0),
                number: array![AtomicU32::new(0); ROOMY as usize],
                last_used: array![AtomicU8::new(0); ROOMY as usize],
                slots: array![Slot::new(); SLOTS],
                origin: || (TypeId::of::<P>(), Registry::of::<P>()),
            }
        }
    }

    /// The slots that the thread has ever used. It may be read after a `SeqCst` change of a lock's root.
    #[inline(always)]
    pub(crate) fn used_slots(&self) -> &[Slot] {
        match self.last_used.first() {
            // SeqCst: partner of the store in `use_slot`.
            Some(last) => &self.slots[..=usize::from(last.load(SeqCst)).min(SLOTS - 1)],
            None => &self.slots,
        }
    }

    /// The slot with this `index`, which is among the [used ones](Self::used_slots) from now on. The caller is
    /// the record's thread.
    #[inline]
    pub(crate) fn use_slot(&self, index: usize) -> &Slot {
        if let Some(last) = self.last_used.first()
            && usize::from(last.load(Relaxed)) < index
        {
            // SeqCst: partner of the load in `used_slots`, so a writer that must see the slot looks at it.
            last.store(index as u8, SeqCst);
        }
        &self.slots[index]
    }

    /// Whether the thread, which is the caller, reads nothing and has never needed a second slot.
    #[inline(always)]
    pub(crate) fn is_plainly_idle(&self) -> bool {
        // Relaxed: nobody else stores.
        let has_one_slot = |last: &AtomicU8| last.load(Relaxed) == 0;
        self.last_used.first().is_some_and(has_one_slot) && self.slots[0].is_free()
    }

    /// Whether waiters for any lock that it reads lend it priority.
    #[inline]
    pub(crate) fn is_lent_to(&self) -> bool {
        self.lent() > Priority::ORDINARY
    }

    /// The highest priority lent to it as a reader.
    #[inline(always)]
    pub(super) fn lent(&self) -> Priority {
        let mut most = Priority::ORDINARY;
        for slot in &self.slots {
            most = most.max(slot.lent());
        }
        most
    }

    /// Whether another copy of the crate made the record.
    #[inline]
    pub(crate) fn is_foreign<P: Platform>(&self) -> bool {
        !ptr::eq(self.registry(), Registry::of::<P>())
    }

    /// The registry that the record belongs in, whichever copy of the crate is using it.
    #[inline]
    pub(crate) fn registry(&self) -> &'static Registry {
        (self.origin)().1
    }

    /// The record that this member of a registry is part of, if its platform is `P`.
    pub(crate) fn thread<P: Platform>(&'static self) -> Option<&'static Thread<P>> {
        // SAFETY: `Reader::new::<P>` is called only for the field of a `Thread<P>`.
        ((self.origin)().0 == TypeId::of::<P>()).then(|| unsafe { self.thread_unchecked() })
    }

    /// # Safety
    ///
    /// It is a member of a registry, and its platform is `P`, in this copy of the crate or another.
    #[inline]
    pub(crate) unsafe fn thread_unchecked<P: Platform>(&'static self) -> &'static Thread<P> {
        let address = ptr::from_ref(self).addr() - offset_of!(Thread<P>, reader);
        // SAFETY: the caller's promise, and `join` exposed the record.
        unsafe { &*ptr::with_exposed_provenance(address) }
    }
}
