//! The readers that a lock's waiters wait for.
//!
//! A lock does not know its readers: they name it in their slots. So its first waiters search for
//! those slots, holding no lock, and put each on the *roster*. From then on a step finds the readers
//! there. The roster is kept in the frame of the first waiter, and takes no room in the lock.
//!
//! # Invariants
//!
//! 1. A roster, and the `links` of each slot on it, belong to the holder of its lock's metalock.
//! 2. A slot is on at most one roster. Its thread takes it off in the step that follows its departure.
//! 3. A roster is empty while its queue is.

use super::Turnstile;
use super::step::{Attention, Effect};
use crate::port::{Platform, Priority, SLOTS, Slot, Thread};
use crate::primitive::{
    Cell,
    Ordering::{Acquire, Relaxed, Release},
    ROOMY,
};
use core::{iter, marker::PhantomData, ptr};

/// The `next` link of a slot that is on no roster.
const OFF: usize = 0;
/// The link after the last entry, and before the first.
const END: usize = 1;
/// An entry is the address of a record, with the index of a slot in these bits.
const INDEX: usize = SLOTS.next_power_of_two() - 1;

pub(crate) struct Roster<P> {
    first: Cell<usize>,
    /// The address of the lock's turnstile, where slots have room to say which roster they are on.
    turnstile: Cell<[usize; ROOMY as usize]>,
    /// Whether every named reader is on it, and every leaf has been ordered and found.
    pub(crate) is_complete: Cell<bool>,
    platform: PhantomData<fn() -> P>,
}

/// One reader on a roster.
pub(crate) type Entry<P> = (&'static Thread<P>, &'static Slot);

impl<P: Platform> Roster<P> {
    #[inline(always)]
    pub(super) fn new(turnstile: &Turnstile<P>) -> Self {
        Self {
            first: Cell::new(END),
            turnstile: Cell::new([ptr::from_ref(turnstile).addr(); _]),
            is_complete: Cell::new(false),
            platform: PhantomData,
        }
    }

    /// Takes over from `old`, which is not used again until it takes over in its turn.
    #[inline(always)]
    pub(super) fn succeed(&self, old: &Self) {
        self.first.set(old.first.get());
        self.turnstile.set(old.turnstile.get());
        self.is_complete.set(old.is_complete.get());
    }

    #[inline]
    fn follow(link: usize) -> Option<Entry<P>> {
        const { assert!(align_of::<Thread<P>>() > INDEX) };
        // SAFETY: a link is `END`, or `add` exposed it from a `'static` record under our metalock.
        let thread = unsafe { ptr::with_exposed_provenance::<Thread<P>>(link & !INDEX).as_ref() }?;
        Some((thread, thread.reader.slots.get(link & INDEX)?))
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Entry<P>> {
        // Relaxed: invariant 1.
        iter::successors(Self::follow(self.first.get()), |(_, slot)| {
            Self::follow(slot.links.next.load(Relaxed))
        })
    }

    /// Adds `slot`, which is one of `thread`, and lends it `owed`. Fails if it is on another
    /// roster, as it can be for a while if a tag has been drawn twice.
    #[inline(never)]
    pub(crate) fn add(&self, (thread, slot): Entry<P>, owed: Priority) -> bool {
        let (next, links) = (self.first.get(), &slot.links);
        // Acquire: partner of `remove`, perhaps under another metalock.
        if (links.next.compare_exchange(OFF, next, Acquire, Relaxed)).is_err() {
            return self.link_before(slot).is_some();
        }
        let offset = ptr::from_ref(slot).addr() - thread.reader.slots.as_ptr().addr();
        let link = ptr::from_ref(thread).expose_provenance() | (offset / size_of::<Slot>());
        self.first.set(link);
        for (back, turnstile) in iter::zip(&links.back, self.turnstile.get()) {
            back.turnstile.store(turnstile, Relaxed);
        }
        Self::set_previous(link, END);
        Self::set_previous(next, link);
        lend((thread, slot), owed);
        true
    }

    /// Takes `slot` off, if it is on, and takes back what it was lent.
    #[inline(never)]
    pub(crate) fn remove(&self, slot: &Slot) {
        let Some(previous) = self.link_before(slot) else {
            return;
        };
        let next = slot.links.next.load(Relaxed);
        let link = match Self::follow(previous) {
            Some((_, before)) => {
                let link = before.links.next.load(Relaxed);
                before.links.next.store(next, Relaxed);
                link
            }
            None => self.first.replace(next),
        };
        Self::set_previous(next, previous);
        if let Some(entry) = Self::follow(link) {
            debug_assert!(ptr::eq(entry.1, slot), "invariant 2");
            lend(entry, Priority::ORDINARY);
        }
        for back in &slot.links.back {
            back.turnstile.store(0, Relaxed);
        }
        // Release: partner of `add`.
        slot.links.next.store(OFF, Release);
    }

    /// The link to the entry before `slot`, which is `END` for the first, or `None` if it is not on this
    /// roster.
    #[inline]
    fn link_before(&self, slot: &Slot) -> Option<usize> {
        if let Some(back) = slot.links.back.first() {
            // Relaxed: only the holder of our metalock stores our address there, or takes it away.
            let is_on = self.turnstile.get() == [back.turnstile.load(Relaxed); _];
            return is_on.then(|| back.previous.load(Relaxed));
        }
        let (mut previous, mut link) = (END, self.first.get());
        loop {
            let (_, listed) = Self::follow(link)?;
            if ptr::eq(listed, slot) {
                return Some(previous);
            }
            (previous, link) = (link, listed.links.next.load(Relaxed));
        }
    }

    /// Notes that `previous` comes before the entry at `link`, if there is one.
    #[inline(always)]
    fn set_previous(link: usize, previous: usize) {
        if ROOMY && let Some((_, slot)) = Self::follow(link) {
            for back in &slot.links.back {
                back.previous.store(previous, Relaxed);
            }
        }
    }

    /// Lends each reader what `owed` says, and finds out how they are.
    #[inline]
    pub(crate) fn relend(&self, owed: impl Fn(&Thread<P>) -> Priority) -> Effect {
        let mut effect = Effect::NONE;
        for entry @ (thread, slot) in self.iter() {
            lend(entry, owed(thread));
            effect.blocked |= thread.is_blocked();
            // No sweep of ours would find a thread of another copy of the crate.
            if thread.is_overdue() && !thread.reader.is_foreign::<P>() {
                effect.readers = Attention::Overdue;
            } else if thread.is_chosen() && slot.lent() > Priority::ORDINARY {
                effect.readers = effect.readers.max(Attention::Asleep);
            }
        }
        effect
    }

    #[inline]
    pub(crate) fn clear(&self) {
        while let Some((_, slot)) = Self::follow(self.first.get()) {
            self.remove(slot);
        }
    }
}

#[inline(never)]
fn lend<P: Platform>((thread, slot): Entry<P>, priority: Priority) {
    if slot.lent() != priority && thread.revise_loans(|| slot.set_lent(priority)) {
        thread.mark_overdue();
    }
}
