//! The record of a thread, and the priority that locks lend to it.
//!
//! # Invariants
//!
//! 1. `loans`, each linked loan's `next`, and every store to a priority belong to the
//!    holder of the record's `lock`.
//! 2. A loan is linked into exactly the thread that its `to` names, and stays in place until it is
//!    cancelled.
//! 3. When `lock` is free, `effective` is the maximum of `base`, every linked loan, what is lent to
//!    each slot and what the kernel last said that it lends. `due` is the same without the loans that the thread has made to itself.
//!
//! The priorities are read without the lock. The fence that makes a blocking thread see a boost
//! is described in `turnstile::presence`.

use super::registry::{NewName, Serials};
use super::signals::Signals;
use super::{Member, Metalock, Platform, Priority, Reader, Slot, locked};
use crate::primitive::{
    AtomicU8, AtomicUsize, Cell, Half, Ordering::Relaxed, ROOMY, Small, const_fn,
};
use crate::{trace::Event, turnstile::Notes};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};
use core::{fmt, ptr, ptr::NonNull};

/// In `Reader::holds`, which counts in steps of `HOLD`.
const IN_CALL: Half = 1;
const LENDING: Half = 1 << 1;
const HOLD: i8 = 1 << 2;

/// The crate's record of one thread: its priorities, the locks that it reads, and what it waits for.
///
/// A lock may name its owner long after that thread has forgotten its guard and exited, so records
/// are `'static`: keep them in a [`Pool`](super::Pool), and reuse one when its thread has gone and it no longer
/// [holds locks](Self::holds_locks). Reuse it as it is, and never overwrite it: a writer may
/// look at any record that has read a lock.
// Below its address, lock words keep three flags, and rosters the index of a slot.
#[repr(align(8))]
#[cfg_attr(any(target_has_atomic = "64", feature = "futex"), repr(align(32)))]
#[repr(C)]
pub struct Thread<P: Platform> {
    /// Its place among a lock's sharers, once it has joined its registry. A microcontroller works that out
    /// each time. Only the thread uses it, or whoever grants it a read.
    member: Cell<[Member; ROOMY as usize]>,
    pub(crate) reader: Reader,
    /// The names that it has yet to give to locks. Only the thread uses it.
    serials: Cell<[Serials; ROOMY as usize]>,
    loans: Link<P>,
    /// Where the thread waits; see `turnstile::presence`.
    pub(crate) presence: AtomicUsize,
    /// The next thread on the chain walk's list. It belongs to the holder of the chain lock.
    pub(crate) walk_next: Cell<Option<&'static Self>>,
    /// How the thread's latest wait went, and until when that is recent. Only the thread uses it.
    pub(crate) recent: Cell<Option<(Recent, P::Instant)>>,
    parker: P::Parker,
    lock: P::Metalock,
    pub(super) signals: Signals,
    base: AtomicU8,
    due: AtomicU8,
    effective: AtomicU8,
    /// How many reads it has sampled, from one, or zero until it has joined its registry. Only the thread
    /// uses it.
    samples: Cell<Small>,
    /// The thread's depth in the walk, or zero when it is not on the list.
    pub(crate) walk_depth: Cell<u8>,
    pub(crate) notes: Notes<P>,
}

/// How a wait for a busy lock went; see `turnstile::patience`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recent {
    /// The thread got in without queueing, under this pressure.
    Pressed(u8),
    LeftQueue,
    /// The same, where many others waited too.
    LeftBacklog,
}

// SAFETY: each cell belongs to the thread itself or to the holder of a metalock, by invariant 1 and the fields' docs.
unsafe impl<P: Platform> Sync for Thread<P> {}
// SAFETY: loans are linked only into `'static` records, which never move.
unsafe impl<P: Platform> Send for Thread<P> {}

impl<P: Platform> Thread<P> {
    const_fn! {
        /// A record for the thread that `parker` wakes, which now runs at `base`.
        #[must_use]
        pub fn new(parker: P::Parker, base: Priority) -> Self {
            Self {
                parker,
                lock: P::Metalock::INIT,
                signals: Signals::new(),
                base: AtomicU8::new(base.level()),
                due: AtomicU8::new(base.level()),
                effective: AtomicU8::new(base.level()),
                loans: Cell::new(None),
                reader: Reader::new::<P>(),
                samples: Cell::new(0),
                member: Cell::new([Member::NOBODY; _]),
                serials: Cell::new([Serials::NONE; _]),
                recent: Cell::new(None),
                presence: AtomicUsize::new(0),
                walk_next: Cell::new(None),
                walk_depth: Cell::new(0),
                notes: Notes::new(),
            }
        }
    }

    /// The handle given to [`new`](Self::new).
    #[inline]
    #[must_use]
    pub fn parker(&self) -> P::Parker {
        self.parker
    }

    /// The thread's own priority.
    #[inline]
    #[must_use]
    pub fn base_priority(&self) -> Priority {
        // Relaxed: a snapshot.
        Priority::new(self.base.load(Relaxed))
    }

    /// The maximum of the base priority and the priorities of all who wait for this thread.
    #[inline]
    #[must_use]
    pub fn effective_priority(&self) -> Priority {
        // Relaxed: a snapshot, or ordered by a fence as the module doc says.
        Priority::new(self.effective.load(Relaxed))
    }

    /// The priority that gives the thread its place in a queue, and that it passes on from there.
    #[inline]
    pub(crate) fn due_priority(&self) -> Priority {
        // Relaxed: a snapshot, or ordered by a fence as the module doc says.
        Priority::new(self.due.load(Relaxed))
    }

    /// The priority that the thread passes on, for the simulator's checks.
    #[cfg(goll_sim)]
    pub fn passed_on(&self) -> Priority {
        self.due_priority()
    }

    /// Whether this thread is known to hold some lock, in any mode, perhaps through a forgotten guard.
    ///
    /// Reusing such a record is safe, but the new thread is then boosted and blamed for deadlocks
    /// in the old one's place. Ask from the thread itself or after it has exited.
    #[must_use]
    pub fn holds_locks(&self) -> bool {
        // Relaxed: the caller is ordered after the only thread that stores.
        self.reader.holds.load(Relaxed) & !(IN_CALL | LENDING) != 0
            || !self.reader.slots.iter().all(Slot::is_free)
    }

    /// Adds `change` to the number of locks that name this thread, which must be the caller's.
    #[inline(always)]
    pub(crate) fn count_holds(&self, change: i8) {
        // Relaxed: nobody else stores.
        let holds = &self.reader.holds;
        holds.store(
            holds
                .load(Relaxed)
                .wrapping_add_signed((change * HOLD).into()),
            Relaxed,
        );
    }

    /// Whether the thread, which is the caller's or is stopped, is in a [`Call`](super::Call).
    #[inline(always)]
    pub(crate) fn is_in_call(&self) -> bool {
        // Relaxed: the scheduler orders the stores of a thread that it has stopped.
        self.reader.holds.load(Relaxed) & IN_CALL != 0
    }

    #[inline(always)]
    pub(super) fn set_in_call(&self, is_in_call: bool) {
        let holds = &self.reader.holds;
        // The partner of both fences is the scheduler, which stops this thread as a signal would.
        compiler_fence(SeqCst);
        holds.store(
            holds.load(Relaxed) & !IN_CALL | Half::from(is_in_call),
            Relaxed,
        );
        compiler_fence(SeqCst);
    }

    /// Whether the thread sleeps on a holder. Once that ends, it looks at its place in the queue again.
    #[inline]
    pub(crate) fn is_lending(&self) -> bool {
        // Relaxed: the metalock of that look orders the end of the sleep before any later boost.
        self.reader.holds.load(Relaxed) & LENDING != 0
    }

    /// Notes whether this thread, which is the caller's, sleeps on a holder.
    #[inline]
    pub(crate) fn set_lending(&self, is_lending: bool) {
        // Relaxed: nobody else stores.
        let holds = &self.reader.holds;
        let flag = if is_lending { LENDING } else { 0 };
        holds.store(holds.load(Relaxed) & !LENDING | flag, Relaxed);
    }

    /// Runs `change` under the record's lock, takes the base priority that it returns or that the
    /// platform reports, and restores invariant 3. Returns whether the due priority moved.
    #[inline]
    pub(crate) fn revise(&'static self, change: impl FnOnce() -> Option<Priority>) -> bool {
        locked(&self.lock, || {
            self.recompute(change(), P::base_priority(self.parker))
        })
    }

    /// The same for a `change` to what is lent. Where the scheduler lends, that cannot undo a change of
    /// base made behind our back, so there is no need to ask for one.
    #[inline]
    pub(crate) fn revise_loans(&'static self, change: impl FnOnce()) -> bool {
        locked(&self.lock, || {
            change();
            self.recompute(
                None,
                (!P::LENDS).then(|| P::base_priority(self.parker)).flatten(),
            )
        })
    }

    #[inline(never)]
    fn recompute(&'static self, new_base: Option<Priority>, polled: Option<Priority>) -> bool {
        let base = new_base.or(polled).unwrap_or(self.base_priority());
        let mut due = (base.max(self.reader.lent())).max(P::inherited_priority(self.parker));
        let mut effective = due;
        let mut link = &self.loans;
        while let Some(loan) = follow(link) {
            effective = effective.max(loan.priority.get());
            if loan.lender == Lender::Waiters {
                due = due.max(loan.priority.get());
            }
            link = &loan.next;
        }
        let moved = due != self.due_priority();
        // A change behind our back may have wiped out a boost, so repeat it.
        let applies = effective != self.effective_priority()
            || polled.is_some()
            || (P::LENDS && base != self.base_priority());
        let boost = |effective: Priority, base| Some(effective).filter(|_| effective != base);
        if cfg!(feature = "trace")
            && boost(effective, base) != boost(self.effective_priority(), self.base_priority())
        {
            let thread = self;
            Event::Boost {
                thread,
                base,
                effective,
            }
            .emit();
        }
        // Relaxed: the record's lock orders stores; see the module doc for loads.
        self.base.store(base.level(), Relaxed);
        self.due.store(due.level(), Relaxed);
        self.effective.store(effective.level(), Relaxed);
        if applies {
            P::apply_priority(self.parker, effective);
        }
        moved
    }

    /// Sets the priority of a record that holds no locks and so has no lenders, for a new thread that
    /// already runs at `base`. No hook is called, since the parker may still name the old thread.
    pub(super) fn start_at(&self, base: Priority) {
        locked(&self.lock, || {
            for priority in [&self.base, &self.due, &self.effective] {
                // Relaxed: the record's lock orders stores.
                priority.store(base.level(), Relaxed);
            }
        });
    }

    /// Drops every loan without reading it or taking the record's lock, for a caller that is the only
    /// thread.
    pub(crate) fn forget_lenders(&self) {
        self.loans.set(None);
        let base = self.base_priority().level();
        // Relaxed: there is only one thread.
        self.due.store(base, Relaxed);
        self.effective.store(base, Relaxed);
    }
}

/// The thread as a member of its registry. Each of these is for the caller's own thread.
impl<P: Platform> Thread<P> {
    #[inline(always)]
    pub(crate) fn has_joined(&self) -> bool {
        self.samples.get() != 0
    }

    /// Lets writers find the thread's slots.
    #[inline(always)]
    pub(crate) fn join_registry(&'static self) {
        if !self.has_joined() {
            self.join();
        }
    }

    #[cold]
    #[inline(never)]
    fn join(&'static self) {
        let registry = self.reader.registry();
        let number = registry.join(self);
        let home = ptr::from_ref(registry).expose_provenance();
        self.member.set([Member::new(home, number); _]);
        // Threads start apart, so that many which read in step do not all count the same samples.
        self.samples.set((number as Small).saturating_add(1));
    }

    /// The thread's place among a lock's sharers. Whoever grants the thread a read may ask too.
    #[inline(always)]
    pub(crate) fn member(&self) -> Member {
        let in_only_group = || {
            let home = ptr::from_ref(self.reader.registry()).expose_provenance();
            Member::new(home, 0)
        };
        self.member
            .get()
            .first()
            .copied()
            .unwrap_or_else(in_only_group)
    }

    /// A name for a lock that has none.
    #[inline]
    pub(crate) fn draw_name(&self) -> NewName {
        let mut serials = self.serials.get().first().copied().unwrap_or(Serials::NONE);
        let new = serials.draw(|| self.reader.registry());
        self.serials.set([serials; _]);
        new
    }

    /// Counts one more sample, and returns the count. It wraps.
    #[inline]
    pub(crate) fn count_sample(&self) -> usize {
        let count = self.samples.get();
        self.samples.set(count.checked_add(1).unwrap_or(1));
        usize::from(count) - 1
    }
}

impl<P: Platform> fmt::Debug for Thread<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thread")
            .field("base", &self.base_priority())
            .field("effective", &self.effective_priority())
            .finish_non_exhaustive()
    }
}

type Link<P> = Cell<Option<NonNull<Loan<P>>>>;

/// The loan after `link`. Called only under the lock of the thread whose list `link` is in.
fn follow<P: Platform>(link: &Link<P>) -> Option<&Loan<P>> {
    // SAFETY: a linked loan stays in place (invariant 2), and unlinking needs the lock we hold.
    link.get().map(|loan| unsafe { loan.as_ref() })
}

/// On whose behalf a loan is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lender {
    /// Threads that wait for the borrower.
    Waiters,
    /// The borrower, to stay on its CPU until it has woken others. That gives it no better place in
    /// a queue, so nothing has to follow when the loan ends.
    Itself,
}

/// Priority lent to one thread. It has one lender at a time, usually the holder of a metalock.
pub(crate) struct Loan<P: Platform> {
    to: Cell<Option<&'static Thread<P>>>,
    priority: Cell<Priority>,
    lender: Lender,
    next: Link<P>,
}

impl<P: Platform> Loan<P> {
    const_fn! {
        pub(crate) fn new(lender: Lender) -> Self {
            Self {
                lender,
                to: Cell::new(None),
                priority: Cell::new(Priority::ORDINARY),
                next: Cell::new(None),
            }
        }
    }

    /// Lends `priority` to `to`, in place of whatever was lent before. Returns whether that moved
    /// the due priority of `to`.
    ///
    /// # Safety
    ///
    /// The loan must stay in place until it is [cancelled](Self::cancel).
    #[inline(never)]
    pub(crate) unsafe fn lend(&self, to: Option<&'static Thread<P>>, priority: Priority) -> bool {
        let to = to.filter(|_| priority > Priority::ORDINARY);
        let mut moved = false;
        if let Some(old) = self.to.get() {
            if !to.is_some_and(|to| ptr::eq(to, old)) {
                self.to.set(None);
                moved = old.revise_loans(|| self.unlink(&old.loans));
            } else if self.priority.get() == priority {
                return false;
            }
        }
        to.map_or(moved, |thread| {
            thread.revise_loans(|| {
                self.priority.set(priority);
                if self.to.replace(to).is_none() {
                    self.next.set(thread.loans.replace(Some(self.into())));
                }
            })
        })
    }

    /// Takes the loan back. Returns whether that moved the borrower's due priority.
    #[inline]
    pub(crate) fn cancel(&self) -> bool {
        // SAFETY: this is the cancellation.
        unsafe { self.lend(None, Priority::ORDINARY) }
    }

    /// Takes the loan out of the list that starts at `link`, whose thread's lock is held.
    #[inline]
    fn unlink(&self, mut link: &Link<P>) {
        while let Some(loan) = follow(link) {
            if ptr::eq(loan, self) {
                return link.set(self.next.get());
            }
            link = &loan.next;
        }
    }
}
