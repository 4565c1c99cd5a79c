//! The paper's `Arrive` and `Depart`.

use super::{Counts, Mode, Root, Share, Threaded};
use crate::port::{self, LEAF_SLOTS, Name, Platform, Slot, Tag, Thread};
use crate::primitive::{
    Ordering::{Acquire, Relaxed, SeqCst},
    ROOMY, light_fence,
};
use core::{hint::cold_path, ptr};

/// Where a reader arrived. It is two scalars, so that guards stay in registers.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    /// The slot that names the reader. A leaf always has one.
    slot: Option<&'static Slot>,
    exit: Exit,
}

/// How a reader departs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Root,
    FencedLeaf,
    PlainLeaf,
    /// The same from the first slot, which is never shared.
    PlainFirstLeaf,
}

/// A departure, or an arrival taken back, that waiters must hear of in a step (invariant 4).
#[derive(Clone, Copy)]
#[must_use]
pub(crate) struct Departed {
    /// The slot that has become free, which may be on their roster.
    pub(crate) freed: Option<&'static Slot>,
}

/// The slot that a thread has picked for a counted read.
#[derive(Clone, Copy)]
pub(crate) enum Claim {
    /// It has none to spare, and will not be named.
    Nothing,
    Free(&'static Slot),
    /// It names the lock already.
    Shared(&'static Slot),
}

impl Claim {
    /// The ticket of a thread that has been counted as `share`, and named if its slot was free.
    #[inline(always)]
    pub(crate) fn into_ticket(self, share: Share) -> Ticket {
        let slot = match self {
            Self::Nothing => None,
            Self::Free(slot) => Some(slot),
            Self::Shared(slot) => {
                slot.share();
                Some(slot)
            }
        };
        if let (Some(slot), Share::Upgradable) = (slot, share) {
            slot.toggle_upgradable();
        }
        Ticket {
            slot,
            exit: Exit::Root,
        }
    }

    #[inline(always)]
    pub(crate) fn free_slot(self) -> Option<&'static Slot> {
        match self {
            Self::Free(slot) => Some(slot),
            Self::Nothing | Self::Shared(_) => None,
        }
    }
}

/// What a reader does if a writer is looking at the leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DuringTrial {
    /// It fails, and so gives the writer a chance.
    Defer,
    /// It arrives at the root, and so makes the writer fail.
    Arrive,
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// The caller's record, if the lock names its readers. It has joined its registry.
    #[inline(always)]
    pub(crate) fn reader(&self) -> Option<&'static Thread<P>> {
        let me = Self::NAMES.then(port::current::<P>)??;
        me.join_registry();
        Some(me)
    }

    /// One short try at the common arrivals, for inlining. It uses only the first slot.
    #[inline(always)]
    pub(crate) fn arrive_fast(&self, step: impl FnOnce(Departed)) -> Option<Ticket> {
        let me = (ROOMY && Self::NAMES).then(port::current::<P>)??;
        let slot = &me.reader.slots[0];
        // Relaxed: if the slot remembers them, this thread has acquired them before.
        let remembered = self.identity().and_then(|identity| {
            let number = identity.number.load(Relaxed);
            (slot.name() == Name::idle_leaf(number) && identity.home.load(Relaxed) == me.home())
                .then_some(Name::leaf(number))
        });
        let name = match remembered {
            Some(name) => name,
            None => {
                // Beside an atomic instruction a jump is free, so the path without one gets the
                // straight line.
                cold_path();
                let root = self.root.peek();
                if !slot.is_free() {
                    return None;
                } else if root.is_free() && me.group().bit != 0 {
                    return self.arrive_alone(me, root, step);
                } else if !Self::HAS_LEAVES
                    || root.leaf_mode() == Mode::Counted
                    || !self.has_hint(me)
                {
                    return None;
                }
                self.own_leaf_name(me)?
            }
        };
        self.occupy(me, slot, name, step)
    }

    /// Counts `me`, the caller, in its first slot, if the root is still the free `root`.
    #[inline(always)]
    fn arrive_alone(
        &self,
        me: &'static Thread<P>,
        root: Root,
        step: impl FnOnce(Departed),
    ) -> Option<Ticket> {
        let slot = &me.reader.slots[0];
        let counted = self.named(Counts::EMPTY, Share::Read, Some((me, slot)));
        if !self.root.replace(root, counted.root()) {
            self.take_back(slot, step);
            return None;
        }
        self.note_read(me);
        Some(Claim::Free(slot).into_ticket(Share::Read))
    }

    /// The paper's `Arrive`. It fails if the root is held, contended or full.
    #[inline(always)]
    pub(crate) fn arrive(
        &self,
        share: Share,
        during_trial: DuringTrial,
        step: impl Fn(Departed),
    ) -> Option<Ticket> {
        let me = self.reader();
        loop {
            let root = self.root.peek();
            let counts = root.uncontended()?;
            if Self::HAS_LEAVES && share == Share::Read {
                if root.leaf_mode() != Mode::Counted
                    && let Some(me) = me
                    && let Some((slot, name)) = self.pick_leaf(me)
                {
                    if !slot.is_free() {
                        slot.share();
                        return Some(Ticket {
                            slot: Some(slot),
                            exit: Exit::FencedLeaf,
                        });
                    }
                    match self.occupy(me, slot, name, &step) {
                        None => continue,
                        ticket => return ticket,
                    }
                } else if root.is_on_trial() && during_trial == DuringTrial::Defer {
                    return None;
                }
            }
            if !self.has_room(counts, share) {
                return None;
            }
            let claim = self.claim(me, counts.tag());
            if self.count_in(root, share, me.zip(claim.free_slot())) {
                me.inspect(|me| self.note_counted_read(me, counts));
                return Some(claim.into_ticket(share));
            } else if let Some(slot) = claim.free_slot() {
                self.take_back(slot, &step);
            }
        }
    }

    /// Counts a reader at the root, which was `seen`, unless more than its counts change first.
    ///
    /// A try that loses to another reader has fetched the root's cache line, so the next follows at
    /// once. The slot stays set meanwhile: a waiter that finds it makes every later try fail.
    #[inline(always)]
    fn count_in(&self, seen: Root, share: Share, reader: Option<(&Thread<P>, &Slot)>) -> bool {
        let mut root = seen;
        while let Some(counts) = root.uncontended()
            && (!Self::HAS_LEAVES
                || (root.mode(), root.is_on_trial()) == (seen.mode(), seen.is_on_trial()))
            && self.has_room(counts, share)
        {
            if (self.root).replace(root, self.named(counts, share, reader).root()) {
                return true;
            }
            root = self.root.peek();
        }
        false
    }

    /// `counts` with one more reader. If that has a slot, it is named there first, with the tag of the
    /// other readers or else with a fresh one.
    #[inline(always)]
    pub(crate) fn named(
        &self,
        counts: Counts,
        share: Share,
        reader: Option<(&Thread<P>, &Slot)>,
    ) -> Counts {
        let mut tag = counts.tag().filter(|_| Self::NAMES);
        if let Some((thread, slot)) = reader {
            let tag = tag.get_or_insert_with(|| Self::draw_tag(thread));
            slot.set_tagged(self.counted_name(), *tag);
        }
        counts.with_arrival(share, tag)
    }

    /// Picks the slot of `me`, the caller, for a counted read beside readers that have `tag`.
    #[inline(always)]
    pub(crate) fn claim(&self, me: Option<&'static Thread<P>>, tag: Option<Tag>) -> Claim {
        match me.map(|me| &me.reader.slots) {
            None => Claim::Nothing,
            Some([first, ..]) if ROOMY && first.is_free() => Claim::Free(first),
            Some(slots) => self.search(slots, tag),
        }
    }

    #[inline(never)]
    fn search(&self, slots: &'static [Slot], tag: Option<Tag>) -> Claim {
        let mut claim = Claim::Nothing;
        for slot in slots.iter().rev() {
            if slot.is_free() {
                claim = Claim::Free(slot);
            } else if self.names_counted(slot, tag) && slot.can_share() {
                return Claim::Shared(slot);
            }
        }
        claim
    }

    /// Whether `slot`, which is the caller's, names one of the counted readers, who have `tag`.
    #[inline]
    pub(super) fn names_counted(&self, slot: &Slot, tag: Option<Tag>) -> bool {
        let has_address = slot.name() == self.counted_name();
        if has_address && !slot.has_tag(tag) {
            // It is left from another lock. Tags are short, so a later one might match it by chance.
            slot.set(Name::LOST);
            return false;
        }
        has_address
    }

    /// Whether `me`, the caller, is known to read the lock.
    #[inline]
    pub(crate) fn is_read_by(&self, me: &Thread<P>) -> bool {
        let (tag, leaf) = (self.tag(), self.own_leaf_name(me));
        (me.reader.slots.iter()).any(|slot| {
            self.names_counted(slot, tag) || leaf.is_some_and(|leaf| slot.name() == leaf)
        })
    }

    /// The slot that names the upgradable read of `thread`, which is the caller or is stopped.
    ///
    /// At worst it is one that a forgotten guard of an earlier lock has left, which exclusion survives.
    pub(crate) fn upgradable_slot(&self, thread: &'static Thread<P>) -> Option<&'static Slot> {
        // A root that has been handed to the thread has no tag.
        let (is_held, tag) = (self.root.peek().is_held(), self.tag());
        (thread.reader.slots.iter()).find(|slot| {
            slot.name() == self.counted_name()
                && slot.has_upgradable()
                && (is_held || slot.has_tag(tag))
        })
    }

    /// Whether writers look for leaves in the group of `me`, the caller.
    #[inline(always)]
    fn has_hint(&self, me: &Thread<P>) -> bool {
        self.hints(me.group().byte()).load(Acquire) & me.group().bit != 0
    }

    /// The paper's `GetLeafForThread`: a slot that is free or a leaf already, and the name for it.
    #[inline(always)]
    fn pick_leaf(&self, me: &'static Thread<P>) -> Option<(&'static Slot, Name)> {
        let name = self.own_leaf_name(me)?;
        if !self.has_hint(me) {
            self.hints(me.group().byte())
                .fetch_or(me.group().bit, SeqCst);
        }
        match &me.reader.slots[..LEAF_SLOTS] {
            [first, ..] if ROOMY && first.is_free() => Some((first, name)),
            slots => Some((Self::search_leaf(&slots[usize::from(ROOMY)..], name)?, name)),
        }
    }

    #[inline(never)]
    fn search_leaf(slots: &'static [Slot], name: Name) -> Option<&'static Slot> {
        // Only one slot at a time has the name, unless it is full, because an idle one is used again.
        let known =
            (slots.iter()).find(|slot| slot.name().idle() == name.idle() && slot.can_share());
        known.or_else(|| slots.iter().find(|slot| slot.is_free()))
    }

    /// The paper's `TreeArrive`, at a free `slot` of `me`, the caller.
    #[inline(always)]
    fn occupy(
        &self,
        me: &Thread<P>,
        slot: &'static Slot,
        name: Name,
        step: impl FnOnce(Departed),
    ) -> Option<Ticket> {
        let ticket = |mode| {
            let is_first = ROOMY && ptr::eq(slot, &me.reader.slots[0]);
            let exit = match (Self::HAS_BARRIER && mode >= Mode::HalfFenced, is_first) {
                (true, true) => Exit::PlainFirstLeaf,
                (true, false) => Exit::PlainLeaf,
                (false, _) => Exit::FencedLeaf,
            };
            Some(Ticket {
                slot: Some(slot),
                exit,
            })
        };
        if Self::HAS_BARRIER {
            slot.set(name);
            // Partner of the barrier in `order_leaves`.
            light_fence();
            if self.root.load().is_plain() {
                return ticket(Mode::Plain);
            }
            cold_path();
        }
        // Partner of the fence in `order_leaves`.
        slot.set_fenced(name);
        let mode = self.root.load_in_order().leaf_mode();
        if mode == Mode::Counted {
            self.take_back(slot, step);
            return None;
        }
        self.note_read(me);
        ticket(mode)
    }

    /// Frees `slot`, whose arrival has failed.
    #[cold]
    #[inline(never)]
    pub(crate) fn take_back(&self, slot: &'static Slot, step: impl FnOnce(Departed)) {
        self.free(slot, Name::FREE).map(step);
    }

    /// Frees `slot`, which a waiter may be about to find, by giving it the name `vacant`.
    #[inline]
    fn free(&self, slot: &'static Slot, vacant: Name) -> Option<Departed> {
        // Partner of the fence that comes before a waiter's search.
        slot.set_fenced(vacant);
        let awaited = self.root.load_in_order().is_contended();
        awaited.then_some(Departed { freed: Some(slot) })
    }

    /// The paper's `Depart`, if it needs no fence, for inlining. Returns whether it did.
    #[inline(always)]
    pub(crate) fn depart_plain(&self, ticket: Ticket, step: impl FnOnce(Departed)) -> bool {
        if !Self::HAS_BARRIER || ticket.exit != Exit::PlainFirstLeaf {
            cold_path();
            return false;
        }
        // SAFETY: only `occupy` gives that exit, and it gives a slot too.
        self.leave_plain(unsafe { ticket.slot.unwrap_unchecked() })
            .map(step);
        true
    }

    #[inline(always)]
    fn leave_plain(&self, slot: &'static Slot) -> Option<Departed> {
        // The lock's copy of the name is quicker to read than the one just stored.
        let number = self.identity().map_or(0, |own| own.number.load(Relaxed));
        slot.set(Name::idle_leaf(number));
        // Partner of the barrier in `watch_leaves`: we see the waiter, or it sees the free slot.
        light_fence();
        let awaited = self.root.load().is_contended();
        awaited.then_some(Departed { freed: Some(slot) })
    }

    /// The paper's `Depart`.
    #[inline(always)]
    pub(crate) fn depart(&self, ticket: Ticket, share: Share) -> Option<Departed> {
        if Self::HAS_LEAVES
            && let Some(slot) = ticket.slot.filter(|_| ticket.exit != Exit::Root)
        {
            return if slot.unshare() {
                None
            } else if Self::HAS_BARRIER && ticket.exit == Exit::PlainLeaf {
                self.leave_plain(slot)
            } else {
                self.free(slot, slot.name().idle())
            };
        }
        let left = self.root.subtract(share);
        let awaited = left
            .root()
            .is_contended()
            .then_some(Departed { freed: None });
        let Some(slot) = Self::release_share(ticket, share) else {
            return awaited;
        };
        // The tag has died with the count, so no waiter will look for this slot, unless a new tag is
        // the same by chance. The roster survives that, but where tags are short it is too likely.
        if usize::BITS >= 64 && awaited.is_none() && !left.has_surplus() {
            slot.set(Name::FREE);
            return None;
        }
        self.free(slot, Name::FREE).or(awaited)
    }

    /// Frees the slot of a reader whose `share` has become a write, unless other guards remain.
    #[inline]
    pub(crate) fn unname(&self, ticket: Ticket, share: Share) -> Option<Departed> {
        match Self::release_share(ticket, share) {
            Some(slot) => self.free(slot, Name::FREE),
            None => (self.root.peek().is_contended()).then_some(Departed { freed: None }),
        }
    }

    /// Takes one guard off the slot of `ticket`. Returns the slot if that was its last.
    #[inline(always)]
    fn release_share(ticket: Ticket, share: Share) -> Option<&'static Slot> {
        let slot = ticket.slot.filter(|_| Self::NAMES)?;
        if share == Share::Upgradable {
            slot.toggle_upgradable();
        }
        (!slot.unshare()).then_some(slot)
    }

    /// Turns the upgradable read of `ticket` into a plain one.
    #[inline]
    pub(crate) fn demote(&self, ticket: Ticket) -> Option<Departed> {
        ticket.slot.inspect(|slot| slot.toggle_upgradable());
        let awaited = self.root.demote_upgradable().is_contended();
        awaited.then_some(Departed { freed: None })
    }
}
