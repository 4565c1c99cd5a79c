//! The list of every thread that has read a lock, through which a writer finds the slots.
//!
//! Records are `'static`, so they join it once and never leave, and it is read without a lock. They
//! are dealt into groups in turn, so that a lock can say which groups are worth a visit.
//!
//! Each copy of the crate in a process has a registry of its own, for the records that it makes.
//!
//! Joining is `SeqCst`, and its partner is the fence or the change of a lock's root that comes before
//! each search. So a search that has to see a slot also sees its record on the list.
#![cfg_attr(loom, allow(clippy::modulo_one, reason = "models have one group"))]

use super::slot::{SLOTS, Slot};
use super::{Platform, Priority, Thread};
use crate::primitive::{
    Atomic, AtomicU32, AtomicUsize, Half, MODEL_SCALE,
    Ordering::{Acquire, Relaxed, SeqCst},
    ROOMY, array, const_fn,
};
use core::{any::TypeId, fmt, iter, mem::offset_of, ptr};

/// How many groups there are.
const GROUPS: usize = if ROOMY && !MODEL_SCALE { 128 } else { 1 };

/// One of the lists of a registry, as a bit in an array of bytes: the form in which a read needs it.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    /// It takes no room where there is only one group.
    byte: [u8; (GROUPS > 8) as usize],
    pub(crate) bit: u8,
}

impl Group {
    /// That of a record that has not joined.
    pub(crate) const NONE: Self = Self {
        byte: [0; _],
        bit: 0,
    };

    #[inline(always)]
    pub(crate) fn byte(self) -> usize {
        self.byte.first().map_or(0, |&byte| byte.into())
    }
}

/// The threads that have read a lock. A simulator makes one for each machine.
#[cfg_attr(
    not(goll_sim),
    allow(unreachable_pub, reason = "only simulators see it")
)]
pub struct Registry {
    /// The address of the latest [`Reader`] of each group, or zero.
    groups: [AtomicUsize; GROUPS],
    members: AtomicUsize,
    /// How many locks have been numbered. Only its changes matter, so it is `Relaxed`.
    numbered: AtomicU32,
}

/// The part of a thread's record that is the same on every platform.
// The first slot is at the start of the record, which saves every read an instruction.
#[repr(C)]
pub(crate) struct Reader {
    pub(crate) slots: [Slot; SLOTS],
    /// The address of the reader that joined the group before, or zero. Joining publishes it.
    next: AtomicUsize,
    /// Moves on with each read that is not plain; see `csnzi::threaded::trend`. Only the thread, or
    /// whoever grants it a read, uses it.
    pub(crate) odometer: Atomic<Half>,
    /// `| locks that name this thread as their exclusive holder | lending | in a call |`. Only the thread
    /// stores to it.
    pub(super) holds: Atomic<Half>,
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
                slots: array![Slot::new(); SLOTS],
                origin: || (TypeId::of::<P>(), Registry::of::<P>()),
            }
        }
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

#[cfg_attr(
    not(goll_sim),
    allow(unreachable_pub, reason = "only simulators see it")
)]
impl Registry {
    const_fn! {
        /// A registry with no members.
        #[must_use]
        pub fn new() -> Self {
            Self {
                groups: array![AtomicUsize::new(0); GROUPS],
                members: AtomicUsize::new(0),
                numbered: AtomicU32::new(0),
            }
        }
    }

    /// The registry of this copy of the crate.
    #[inline(always)]
    pub(super) fn global() -> &'static Self {
        crate::primitive::global!(Registry = Registry::new())
    }

    /// The registry that the threads of `P` join.
    #[inline(always)]
    #[allow(clippy::extra_unused_type_parameters, reason = "simulators use it")]
    pub(crate) fn of<P: Platform>() -> &'static Self {
        cfg_select! {
            goll_sim => P::registry(),
            _ => Self::global(),
        }
    }

    /// Adds `thread`, which is the caller's and in no registry.
    #[inline]
    pub(super) fn join<P: Platform>(&self, thread: &'static Thread<P>) -> Group {
        let number = self.members.fetch_add(1, SeqCst);
        let address = ptr::from_ref(thread).expose_provenance() + offset_of!(Thread<P>, reader);
        let _ = self.groups[number % GROUPS].fetch_update(SeqCst, Relaxed, |next| {
            thread.reader.next.store(next, Relaxed);
            Some(address)
        });
        // Far from the others in its low bits, which make tags, and close to zero in its high ones.
        let reading = (number as u32).wrapping_mul(0x9e37_79b9) as Half >> 9;
        thread.reader.odometer.store(reading, Relaxed);
        let index = (number % GROUPS) as u8;
        Group {
            byte: [index / 8; _],
            bit: 1 << (index % 8),
        }
    }

    /// How many groups have members.
    #[inline]
    pub(crate) fn groups_in_use(&self) -> usize {
        if GROUPS == 1 {
            1
        } else {
            self.members.load(Relaxed).min(GROUPS)
        }
    }

    /// The members of the group with this index.
    #[inline]
    pub(crate) fn group(&self, index: usize) -> impl Iterator<Item = &'static Reader> {
        // SAFETY: each link is zero or was exposed from a `'static` record, which the load acquires.
        let at = |address| unsafe { ptr::with_exposed_provenance::<Reader>(address).as_ref() };
        // Acquire: partner of `join`, for the first member and so for all before it.
        let first = at(self.groups[index % GROUPS].load(Acquire));
        iter::successors(first, move |reader| at(reader.next.load(Relaxed)))
    }

    /// A [name](super::Name::leaf) that no other lock gets from this registry, until they run out.
    pub(crate) fn number_lock(&self) -> Option<u32> {
        let last = (self.numbered).fetch_update(Relaxed, Relaxed, |last| last.checked_add(4));
        last.ok().map(|last| last + 3)
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}

#[cfg(all(test, not(any(loom, goll_sim))))]
mod tests {
    use super::*;

    #[test]
    fn lock_numbers_run_out_rather_than_repeat() {
        let registry = Registry::new();
        assert_eq!([(); 2].map(|()| registry.number_lock()), [Some(3), Some(7)]);
        registry.numbered.store(u32::MAX - 7, Relaxed);
        let last = [(); 3].map(|()| registry.number_lock());
        assert_eq!(last, [Some(u32::MAX - 4), None, None]);
    }
}
