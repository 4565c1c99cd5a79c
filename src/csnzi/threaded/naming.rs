//! What a slot holds to stand for this lock, and which slot a read takes.
//!
//! A guard can be forgotten, and its lock moved or dropped, so an address is not enough of a name.
//!
//! **A lock with leaves** is named at its first read, with a serial number that moves with it and that its
//! *home* registry gives out only once. Only the threads of that registry can be sharers. Any other reader is
//! a *stranger*: it is counted, and its slot holds a variant of the name on which exclusion never depends.
//! Strangers come from other copies of the crate, or come while the lock has no home.
//!
//! **A lock without leaves** has no room for that. A slot holds its address and the root's *tag*, which is
//! drawn anew whenever the count leaves zero. Exclusion never depends on those either.

use super::{Counts, Share, Threaded};
use crate::port::{self, Name, Platform, Registry, Slot, Tag, Thread};
use crate::primitive::{
    AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
    ROOMY, const_fn,
};
use core::ptr;

/// What a lock needs in order to have leaves. Each field is set once.
pub(super) struct Identity {
    /// The address of the registry in which the leaves are, or zero. Its store releases the name to
    /// whoever acquires it.
    home: AtomicUsize,
    /// The [`Name`] in the leaves, or zero. It is `Relaxed`: a reader has it before it changes the root,
    /// and that change publishes it to writers.
    name: AtomicUsize,
}

impl Identity {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { home: AtomicUsize::new(0), name: AtomicUsize::new(0) }
        }
    }
}

/// The slot that a thread has picked for a read.
#[derive(Clone, Copy)]
pub(crate) enum Claim {
    /// It has none to spare, and will not be named.
    Nothing,
    Free(&'static Slot),
    /// It names the lock already.
    Shared(&'static Slot),
}

impl Claim {
    #[inline(always)]
    pub(crate) fn free_slot(self) -> Option<&'static Slot> {
        match self {
            Self::Free(slot) => Some(slot),
            Self::Nothing | Self::Shared(_) => None,
        }
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// The caller's record, if the lock names its readers. The record has joined its registry, and the lock
    /// has a name.
    #[inline(always)]
    pub(crate) fn reader(&self) -> Option<&'static Thread<P>> {
        let me = Self::NAMES.then(port::current::<P>)??;
        me.join_registry();
        if Self::HAS_LEAVES && self.name() == Name::FREE {
            self.take_name(me);
        }
        Some(me)
    }

    /// Names the lock, unless another thread does so first, and makes the registry of `me` its home.
    #[inline]
    fn take_name(&self, me: &Thread<P>) {
        let Some(Identity { home, name }) = self.identity.first() else {
            return;
        };
        let new = me.draw_name();
        let is_first = name.compare_exchange(0, new.name.bits(), Relaxed, Relaxed);
        // With a name that has been used before, the lock stays homeless, and counts its readers.
        if is_first.is_ok() && new.is_unique {
            // Release: partner of the load in `can_occupy`.
            home.store(me.member().home, Release);
        }
    }

    /// The name in the lock's leaves, or [`Name::FREE`] before its first read.
    #[inline(always)]
    pub(super) fn name(&self) -> Name {
        let identity = self.identity.first();
        Name::from_bits(identity.map_or(0, |own| own.name.load(Relaxed)))
    }

    /// Whether `thread` can have a leaf.
    #[inline(always)]
    pub(super) fn is_home_of(&self, thread: &Thread<P>) -> bool {
        // Relaxed: a caller that goes on to use the name has it from `reader`, or from a root with sharers.
        let is_home = |own: &Identity| own.home.load(Relaxed) == thread.member().home;
        Self::HAS_LEAVES && self.identity.first().is_some_and(is_home)
    }

    /// Whether `me`, the caller, [can have a leaf](Self::is_home_of) and its `slot` is free, in one test.
    #[inline(always)]
    pub(super) fn can_occupy(&self, me: &Thread<P>, slot: &Slot) -> bool {
        self.identity.first().is_some_and(|own| {
            // Acquire: partner of the store in `take_name`, so the caller also sees the name.
            let is_away = own.home.load(Acquire) ^ me.member().home;
            is_away | slot.own_name().bits() == 0
        })
    }

    /// The registry of the sharers. There is one for whoever has acquired a root with sharers in it.
    #[inline(always)]
    pub(super) fn home(&self) -> Option<&'static Registry> {
        // Relaxed: the first sharer saw it before it changed the root.
        let address = self.identity.first()?.home.load(Relaxed);
        // SAFETY: it is zero, or `Thread::member` exposed it from a `&'static Registry`.
        unsafe { ptr::with_exposed_provenance::<Registry>(address).as_ref() }
    }

    /// The name in the slots of a lock without leaves.
    #[inline(always)]
    pub(super) fn address(&self) -> Name {
        Name::of_address(ptr::from_ref(&self.root).addr())
    }

    /// The tag of a lock without leaves, as of some moment since the caller last arrived.
    #[inline]
    pub(super) fn tag(&self) -> Option<Tag> {
        self.root.peek().counts().and_then(Counts::tag)
    }

    /// Whether `slot`, which belongs to a thread of the lock's home or is on its roster, is an occupied leaf.
    #[inline]
    pub(crate) fn is_leaf(&self, slot: &Slot) -> bool {
        Self::HAS_LEAVES && slot.name().is_leaf() && slot.name() == self.name()
    }

    /// Whether `slot` names a reader that only the count keeps writers away from. For another thread's slot,
    /// only the holder of the metalock can rely on the answer.
    #[inline]
    pub(crate) fn is_counted(&self, slot: &Slot) -> bool {
        if Self::HAS_LEAVES {
            slot.name() == self.name().for_strangers()
        } else {
            slot.name() == self.address() && slot.has_tag(self.tag())
        }
    }

    /// Whether `slot`, which is one of `thread`, stands for a read of this lock.
    #[inline]
    pub(super) fn is_read_in(&self, thread: &Thread<P>, slot: &Slot) -> bool {
        if !Self::HAS_LEAVES {
            return self.is_counted(slot);
        }
        let (name, leaf) = (slot.name(), self.name());
        name == leaf.for_strangers() || (name == leaf && self.is_home_of(thread))
    }

    /// Whether `me`, the caller, is known to read the lock.
    #[inline]
    pub(crate) fn is_read_by(&self, me: &Thread<P>) -> bool {
        let mut slots = me.reader.used_slots().iter();
        slots.any(|slot| self.is_read_in(me, slot))
    }

    /// The slot that names the upgradable read of `thread`, which is the caller or is stopped.
    ///
    /// At worst it is one that a forgotten guard of an earlier lock has left, which exclusion survives.
    pub(crate) fn upgradable_slot(&self, thread: &'static Thread<P>) -> Option<&'static Slot> {
        // A root that has been handed to the thread has no tag.
        let lacks_tag = !Self::HAS_LEAVES && self.root.peek().is_held();
        let is_this_lock = |slot: &Slot| {
            self.is_read_in(thread, slot) || (lacks_tag && slot.name() == self.address())
        };
        let mut slots = thread.reader.used_slots().iter();
        slots.find(|slot| slot.has_upgradable() && is_this_lock(slot))
    }

    /// Picks the slot of `me`, the caller, for one more read.
    #[inline(always)]
    pub(crate) fn claim(&self, me: Option<&'static Thread<P>>) -> Claim {
        match me {
            None => Claim::Nothing,
            Some(me) if ROOMY && me.reader.slots[0].is_free() => Claim::Free(&me.reader.slots[0]),
            Some(me) => self.claim_later_slot(me),
        }
    }

    #[inline(never)]
    fn claim_later_slot(&self, me: &'static Thread<P>) -> Claim {
        let (reader, used) = (&me.reader, me.reader.used_slots());
        let mut first_free = used.len();
        for (index, slot) in used.iter().enumerate().rev() {
            // Where there is room, the first slot stands for one guard only.
            let may_share = index > 0 || !ROOMY;
            if slot.is_free() {
                first_free = index;
            } else if !may_share && Self::HAS_LEAVES {
                break;
            } else if !self.is_read_in(me, slot) {
                self.disown_if_stale(slot);
            } else if may_share && slot.can_share() {
                return Claim::Shared(slot);
            }
        }
        if first_free < reader.slots.len() {
            Claim::Free(reader.use_slot(first_free))
        } else {
            Claim::Nothing
        }
    }

    /// Marks `slot` as lost if it has the lock's address. It is the caller's, and names no present reader,
    /// so it is left from another lock. Tags are short, and a later one might match it by chance.
    #[inline]
    fn disown_if_stale(&self, slot: &Slot) {
        if !Self::HAS_LEAVES && slot.name() == self.address() {
            slot.set(Name::LOST);
        }
    }

    /// `counts` with one more counted reader. If that has a free slot, it is named there first. `must_fence`
    /// is as for [`Counts::with_sharer`].
    #[inline(always)]
    pub(super) fn name_and_count(
        &self,
        counts: Counts,
        share: Share,
        reader: Option<(&Thread<P>, &Slot)>,
        must_fence: impl FnOnce() -> bool,
    ) -> Counts {
        if !Self::HAS_LEAVES {
            let mut tag = counts.tag().filter(|_| Self::NAMES);
            if let Some((thread, slot)) = reader {
                let tag = tag.get_or_insert_with(|| draw_tag(thread));
                slot.set_tagged(self.address(), *tag);
            }
            return counts.with_tag(tag).with_arrival(share);
        }
        let Some((thread, slot)) = reader else {
            return counts.with_arrival(share);
        };
        // A trial begins only among sharers. So in a root that has none, it has outlasted a write, and may be
        // one that a `fork` has cut short, which never ends. No other trial can begin meanwhile. The reader
        // comes as a stranger, so that the root keeps no sharers and writers need no trial.
        // The flag comes from the root itself, because the `counts` that end a write do not have it yet.
        let is_trial_stale = counts.sharers().is_empty() && self.root.peek().is_on_trial();
        if self.is_home_of(thread) && !is_trial_stale {
            slot.set(self.name());
            (counts.with_sharer(thread.member(), must_fence)).with_arrival(share)
        } else {
            slot.set(self.name().for_strangers());
            counts.with_strangers().with_arrival(share)
        }
    }
}

/// A tag that `thread` has not drawn lately. It barely moves the odometer.
#[inline(always)]
fn draw_tag<P: Platform>(thread: &Thread<P>) -> Tag {
    let reading = thread.reader.odometer.load(Relaxed).wrapping_add(1);
    thread.reader.odometer.store(reading, Relaxed);
    Counts::tag_from(reading)
}
