//! The members of a deadlock, from the walk that finds it to the panic that names them.

use crate::port::{self, Platform, Thread, locked};
use crate::primitive::{Cell, ROOMY, const_fn};
use crate::trace::{Access, Kind, LockId, Wait};
use crate::turnstile::Waiter;
use core::{fmt, iter, mem::ManuallyDrop, ptr};

/// How many threads a report names.
const MOST_MEMBERS: usize = if ROOMY { 16 } else { 4 };

/// What a thread's record keeps for reports. Only the thread writes it, while it is in no queue, or with
/// the chain lock held. A walk reads `wait` while it has the thread pinned.
pub(crate) struct Notes<P: Platform> {
    /// Its latest wait.
    pub(super) wait: Cell<Option<Wait>>,
    /// The cycle for which it has just been refused.
    cycle: core::cell::Cell<Cycle<P>>,
}

/// Each member waits for the one before it, and the first for the last, which is the refused thread.
struct Cycle<P: Platform> {
    /// A destructor, though it would do nothing, would keep a constant from assigning to a [`Thread`].
    members: ManuallyDrop<heapless::Vec<Member<P>, MOST_MEMBERS>>,
    /// How many more come just before the last.
    omitted: u8,
}

impl<P: Platform> Cycle<P> {
    const EMPTY: Self = Self {
        members: ManuallyDrop::new(heapless::Vec::new()),
        omitted: 0,
    };
}

/// It holds a `Wait` field by field, which saves the padding.
struct Member<P: Platform> {
    thread: &'static Thread<P>,
    address: usize,
    site: &'static core::panic::Location<'static>,
    kind: Kind,
    wanted: Access,
    /// How the next member holds that lock.
    held: Access,
}

impl<P: Platform> Notes<P> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self {
                wait: Cell::new(None),
                cycle: core::cell::Cell::new(Cycle::EMPTY),
            }
        }
    }

    /// Keeps the cycle that `origin`, the caller's waiter, closes.
    ///
    /// The search went breadth first. So the earliest thread on its list that waits for a member is the
    /// one through which that member was found, and following those leads back to `origin`.
    ///
    /// # Safety
    ///
    /// The caller holds the chain lock, and `first` begins the list of the threads that it has pinned.
    #[cold]
    #[inline(never)]
    pub(crate) unsafe fn keep_cycle(origin: &Waiter<P>, first: Option<&'static Thread<P>>) {
        let Some(me) = origin.thread() else { return };
        let (mut cycle, mut holder) = (Cycle::EMPTY, me);
        loop {
            let listed = iter::successors(first, |thread| thread.walk_next.get());
            let earlier = listed.take_while(|&thread| ptr::eq(holder, me) || !ptr::eq(thread, holder));
            // SAFETY: the caller's promise.
            let waiters = earlier.filter_map(|thread| unsafe { thread.pinned_waiter() });
            let found = (iter::once(origin).chain(waiters)).find_map(|waiter| waiter.behind(holder));
            // A change of priority may have let a reader go since. The report then has no members.
            let Some(member) = found else {
                return me.notes.cycle.set(Cycle::EMPTY);
            };
            holder = member.thread;
            let is_last = ptr::eq(holder, me);
            if is_last || cycle.members.len() + 1 < MOST_MEMBERS {
                let _ = cycle.members.push(member);
            } else {
                cycle.omitted = cycle.omitted.saturating_add(1);
            }
            if is_last {
                return me.notes.cycle.set(cycle);
            }
        }
    }
}

impl<P: Platform> Waiter<P> {
    /// Describes this wait, if it cannot end while `holder` holds on.
    fn behind(&self, holder: &Thread<P>) -> Option<Member<P>> {
        let (thread, resource) = (self.thread()?, self.resource());
        let Wait { lock, access, site } = thread.notes.wait.get()?;
        let turnstile = resource.turnstile();
        let held = locked(&turnstile.metalock, || {
            let mut is_found = false;
            self.find_blockers(resource, &mut |found| is_found |= ptr::eq(found, holder));
            let mut readers = turnstile.queue.roster().filter(|_| is_found)?.iter();
            Some(if resource.owner().is_some() {
                Access::Write
            } else if readers.any(|(reader, slot)| ptr::eq(reader, holder) && slot.has_upgradable() && access != Access::Upgrade) {
                Access::Upgradable
            } else {
                Access::Read
            })
        })?;
        let (address, kind) = if self.has_moved() {
            (ptr::from_ref(resource).addr(), Kind::Mutex)
        } else {
            (lock.address, lock.kind)
        };
        Some(Member { thread, address, site, kind, wanted: access, held })
    }
}

/// Panics for the caller, which has just been refused.
#[cold]
#[inline(never)]
#[track_caller]
pub(crate) fn report_deadlock<P: Platform>() -> ! {
    let me = port::current::<P>();
    let cycle = me.map_or(Cycle::EMPTY, |me| me.notes.cycle.replace(Cycle::EMPTY));
    panic!("{}{cycle}", super::headline!())
}

impl<P: Platform> fmt::Display for Cycle<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut holders = self.members.iter().rev().cycle().skip(1);
        let mut omitted = self.omitted;
        for member in self.members.iter().rev() {
            let &Member { address, site, kind, .. } = member;
            let (wanted, held) = match (kind, member.wanted, member.held) {
                (Kind::Mutex, ..) => ("lock", "held"),
                // Only a writer in the queue keeps one reader from joining another.
                (_, Access::Read, Access::Read | Access::Upgradable) => ("read, behind a writer,", verbs(member.held).1),
                (_, wanted, held) => (verbs(wanted).0, verbs(held).1),
            };
            let (waiter, lock) = (Name(member.thread), LockId { address, kind });
            write!(f, "\n  {waiter} waits to {wanted} {lock} at {site}\n    which is {held} by ")?;
            match (holders.next(), core::mem::take(&mut omitted)) {
                (Some(holder), 0) => Name(holder.thread).fmt(f)?,
                (_, more) => write!(f, "the first of {more} more threads, which are not shown")?,
            }
        }
        Ok(())
    }
}

/// What a thread waits to do, and what a lock then is.
fn verbs(access: Access) -> (&'static str, &'static str) {
    match access {
        Access::Read => ("read", "read"),
        Access::Upgradable => ("read, upgradably,", "read upgradably"),
        Access::Upgrade => ("upgrade", "written"),
        Access::Write => ("write", "written"),
    }
}

struct Name<P: Platform>(&'static Thread<P>);

impl<P: Platform> fmt::Display for Name<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("thread ")?;
        P::describe_thread(self.0, f)
    }
}
