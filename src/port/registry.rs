//! The list of every thread that has read a lock, through which a writer finds the slots.
//!
//! Records are `'static`, so they join it once and never leave, and it is read without a lock. They are
//! numbered as they join, and dealt into [groups](super::sharers) in turn.
//!
//! Each copy of the crate in a process has a registry of its own, for the records that it makes.
//!
//! A thread joins with `SeqCst` before it sets a slot, and a writer reads the lists with `SeqCst` after it
//! has changed the lock's root. So a writer that has to see a slot also sees its record on the list.
#![cfg_attr(loom, allow(clippy::modulo_one, reason = "models have one group"))]

use super::sharers::{GROUPS, GroupSet};
use super::{Name, Platform, Reader, Sharers, Thread};
use crate::primitive::{
    AtomicU8, AtomicUsize, Half,
    Ordering::{Relaxed, SeqCst},
    ROOMY, array, const_fn,
};
use core::{fmt, iter, mem::offset_of, ptr};

/// How many serial numbers a record takes at a time, so that threads which name new locks share no counter.
const SERIALS_IN_BLOCK: usize = if ROOMY { 256 } else { 1 };

/// How many blocks there are before names repeat. Only a 32-bit target ever gets that far.
const BLOCKS: usize = (1 << (usize::BITS - 2)) / SERIALS_IN_BLOCK;

/// The threads that have read a lock. A simulator makes one for each machine.
#[cfg_attr(
    not(goll_sim),
    allow(unreachable_pub, reason = "only simulators see it")
)]
pub struct Registry {
    /// The address of the latest [`Reader`] of each group, or zero.
    groups: [AtomicUsize; GROUPS],
    /// How many threads have joined. Only its changes matter, so it is `Relaxed`.
    members: AtomicUsize,
    /// How many blocks of serial numbers have been taken. It never goes back under [`BLOCKS`]. Only its
    /// changes matter, so it is `Relaxed`.
    blocks: AtomicUsize,
    /// How many barriers writers have paid for plain reads, up to a limit. It is a hint, and `Relaxed`.
    pub(crate) barriers: AtomicU8,
}

/// What is left of a block of serial numbers.
#[derive(Clone, Copy)]
pub(super) struct Serials {
    next: usize,
    end: usize,
    /// How many blocks had been taken before this one.
    block: usize,
}

/// A name for a new lock.
pub(crate) struct NewName {
    pub(crate) name: Name,
    /// Whether no other lock has had it from this registry, or ever will while it is unique itself.
    pub(crate) is_unique: bool,
}

impl Serials {
    pub(super) const NONE: Self = Self {
        next: 0,
        end: 0,
        block: 0,
    };

    /// Takes the next name, from a new block of `registry` if this one is used up.
    #[inline]
    pub(super) fn draw(&mut self, registry: impl FnOnce() -> &'static Registry) -> NewName {
        if self.next == self.end {
            *self = registry().take_block();
        }
        let name = Name::of_serial(self.next);
        self.next = self.next.wrapping_add(1);
        NewName {
            name,
            is_unique: self.block < BLOCKS,
        }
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
                blocks: AtomicUsize::new(0),
                barriers: AtomicU8::new(0),
            }
        }
    }

    /// Gives `number` to the next thread that joins, so that a few simulated threads can stand for some of
    /// very many. The caller gives each number to one thread only.
    #[cfg(goll_sim)]
    pub fn set_next_number(&self, number: usize) {
        self.members.store(number, Relaxed);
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

    /// Adds `thread`, which is the caller's and in no registry, and returns its number.
    #[inline]
    pub(super) fn join<P: Platform>(&self, thread: &'static Thread<P>) -> usize {
        let reader = &thread.reader;
        let number = self.members.fetch_add(1, Relaxed);
        for own in &reader.number {
            own.store(number as u32, Relaxed);
        }
        let address = ptr::from_ref(thread).expose_provenance() + offset_of!(Thread<P>, reader);
        let _ = self.groups[number % GROUPS].fetch_update(SeqCst, Relaxed, |next| {
            reader.next.store(next, Relaxed);
            Some(address)
        });
        // Far from the others in its low bits, which make tags, and close to zero in its high ones.
        let reading = (number as u32).wrapping_mul(0x9e37_79b9) as Half >> 9;
        reader.odometer.store(reading, Relaxed);
        number
    }

    /// How many groups there are.
    pub(crate) const GROUPS: usize = GROUPS;

    /// The members of the group with this index.
    #[inline]
    pub(crate) fn group(&self, index: usize) -> impl Iterator<Item = &'static Reader> {
        // SAFETY: each link is zero or was exposed from a `'static` record, which the load acquires.
        let at = |address| unsafe { ptr::with_exposed_provenance::<Reader>(address).as_ref() };
        // SeqCst: partner of `join`, for the first member and so for all before it.
        let first = at(self.groups[index % GROUPS].load(SeqCst));
        iter::successors(first, move |reader| at(reader.next.load(Relaxed)))
    }

    /// Whether `accept` is true of every thread that `sharers` covers. It stops at the first that is not.
    #[inline(always)]
    pub(crate) fn all(
        &self,
        sharers: Sharers,
        mut accept: impl FnMut(&'static Reader) -> bool,
    ) -> bool {
        let covered = sharers.groups();
        let first = sharers.first();
        let mut groups: GroupSet = covered | first.map_or(0, |number| 1 << (number % GROUPS));
        let is_first = |reader: &Reader| {
            let number = reader.number.first().map(|own| own.load(Relaxed) as usize);
            number == first
        };
        while groups != 0 {
            let index = groups.trailing_zeros() as usize;
            groups &= groups - 1;
            let mut members = self.group(index);
            let is_accepted = if covered & 1 << index != 0 {
                members.all(&mut accept)
            } else {
                members
                    .find(|reader| is_first(reader))
                    .is_none_or(&mut accept)
            };
            if !is_accepted {
                return false;
            }
        }
        true
    }

    #[cold]
    fn take_block(&self) -> Serials {
        let advance = |taken| {
            Some(if taken == 2 * BLOCKS - 1 {
                BLOCKS
            } else {
                taken + 1
            })
        };
        let (Ok(block) | Err(block)) = self.blocks.fetch_update(Relaxed, Relaxed, advance);
        // Registries start far apart, so that the names of strangers from two of them seldom match.
        let start = ptr::from_ref(self).addr().wrapping_mul(GOLDEN_RATIO) >> 2;
        let next = start.wrapping_add(block * SERIALS_IN_BLOCK);
        Serials {
            next,
            end: next.wrapping_add(SERIALS_IN_BLOCK),
            block,
        }
    }
}

/// The multiplier of Fibonacci hashing.
const GOLDEN_RATIO: usize = (0x9e37_79b9_7f4a_7c15_u64 >> (64 - usize::BITS)) as usize;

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
    use std::vec::Vec;

    #[test]
    fn a_name_that_repeats_is_never_called_unique() {
        static REGISTRY: Registry = Registry::new();
        let mut serials = Serials::NONE;
        let mut draw_block = || -> Vec<_> {
            let names = (0..SERIALS_IN_BLOCK).map(|_| serials.draw(|| &REGISTRY));
            names.map(|new| (new.name, new.is_unique)).collect()
        };
        let first = draw_block();
        REGISTRY.blocks.store(BLOCKS - 1, Relaxed);
        let last = draw_block();
        assert!(first.iter().chain(&last).all(|&(_, is_unique)| is_unique));
        assert!(last.iter().all(|name| !first.contains(name)));
        for taken in [BLOCKS, 2 * BLOCKS - 1] {
            REGISTRY.blocks.store(taken, Relaxed);
            assert!(
                [draw_block(), draw_block()]
                    .concat()
                    .iter()
                    .all(|&(_, is_unique)| !is_unique)
            );
        }
    }
}
