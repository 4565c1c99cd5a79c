//! Having the kernel lend a waiter's priority to a holder.
//!
//! The waiter writes the holder's thread ID into a word of its own record, and locks that word as a
//! priority-inheriting futex. The kernel takes the holder for the futex's owner, and boosts it until it
//! unlocks the word or the wait times out. No thread's policy changes, so no privilege is needed.
//!
//! The word has only ever one waiter, so the kernel forgets it when that waiter returns, and its next
//! value may simply be stored.
//!
//! While a futex's owner runs on another CPU, the kernel has the waiter spin, and does not look at its
//! timeout (`rtmutex_spin_on_owner`). So a waiter with a deadline lends only to a holder that is not
//! running, and keeps an eye on one that is.
//!
//! A sandbox may refuse a holder the unlock. That holder then sleeps until the waiter has timed out, and nobody
//! lends to it again.
//!
//! # Cycles
//!
//! The kernel refuses a loan that would close a cycle. That does no harm if the most urgent thread is the one
//! that goes without. Otherwise a timed waiter may never run to notice its deadline, and the kernel counts its
//! loan until it does. So a refused waiter starts a new [`EPOCH`] now and then, and in each epoch every waiter
//! that wakes repays its own lenders once. That undoes the loans backwards, as far as the most urgent thread, and
//! they are made again forwards from there.
//!
//! # Invariants
//!
//! 1. A record's two lists of lenders, and the `next` of each record on them, belong to the holder of `lock`.
//! 2. While a word names another thread, its record is on a list of that thread, or that thread has just
//!    taken it off and is about to unlock the word.

use super::record::Local;
use super::sched::REFUSALS;
use super::sys::{Errno, FUTEX_TID_MASK};
use super::{FutexParker, Instant, PiMetalock, clock, futex};
use crate::port::{Metalock, Parker, locked};
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};
use core::{ptr, time::Duration};
use libc::{EDEADLK, EINTR, EPERM, ESRCH, ETIMEDOUT};

/// The longest sleep on a holder. It matters only if the holder lets go through another copy of the crate,
/// or if the kernel has refused to lend.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
/// How soon a waiter with a deadline looks again at a running holder, which may have been preempted.
const WATCH_PERIOD: Duration = Duration::from_micros(250);
/// How long a waiter whose loan would close a cycle sleeps before it has the loans made again.
const CYCLE_PERIOD: Duration = Duration::from_millis(1);

/// How often that has happened. It is `Relaxed`: the wake by a holder that has seen a value publishes it.
static EPOCH: AtomicU32 = AtomicU32::new(0);

/// A record, or none. It is `Relaxed`, because a metalock orders each use.
#[derive(Default)]
struct Link(AtomicPtr<Local>);

impl Link {
    fn get(&self) -> Option<&'static Local> {
        // SAFETY: it is null, or came from a `'static` reference in `set`.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    fn set(&self, to: Option<&'static Local>) {
        (self.0).store(to.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
    }

    /// Takes `lender` off the list that starts here, if it is on it.
    fn remove(&self, lender: &Local) {
        let mut link = self;
        while let Some(listed) = link.get() {
            if ptr::eq(listed, lender) {
                return link.set(lender.lending.next.get());
            }
            link = &listed.lending.next;
        }
    }
}

/// One thread's part in lending, as a waiter and as a holder.
pub(super) struct Lending {
    /// The futex. It is `Relaxed`: it only ends a sleep, after which the waiter looks for itself.
    word: AtomicU32,
    /// The thread that it is about to lend to. Only the thread itself uses it.
    holder: Link,
    /// The last [`EPOCH`] in which it has repaid its lenders. Only the thread itself uses it.
    epoch: AtomicU32,
    /// The [life](Local::life) of the record in which its thread was refused an unlock, or zero. It is `Relaxed`:
    /// a waiter that misses it just times out once.
    refused_in: AtomicU32,
    next: Link,
    lock: PiMetalock,
    /// The latest of those who lend to this thread.
    lenders: Link,
    /// The first of those whom this thread is now repaying. The list is empty outside [`repay`].
    due: Link,
}

impl Default for Lending {
    fn default() -> Self {
        let [holder, next, lenders, due] = Default::default();
        Self {
            word: AtomicU32::new(0),
            holder,
            epoch: AtomicU32::new(0),
            refused_in: AtomicU32::new(0),
            next,
            lock: PiMetalock::INIT,
            lenders,
            due,
        }
    }
}

impl Lending {
    /// Forgets the lenders, which have stayed behind in a `fork`.
    pub(super) fn forget_lenders(&self) {
        self.lenders.set(None);
        self.due.set(None);
    }
}

/// Puts `me`, the caller, on the list of `holder`, and names that in its word.
pub(super) fn offer(me: &'static Local, holder: &'static Local) {
    // The kernel would boost whoever has that ID now, even in another process.
    if holder.may_have_gone() && !holder.exists() {
        return;
    }
    me.lending.holder.set(Some(holder));
    locked(&holder.lending.lock, || {
        me.lending.word.store(holder.id().cast_unsigned(), Relaxed);
        me.lending.next.set(holder.lending.lenders.get());
        holder.lending.lenders.set(Some(me));
    });
}

/// Whether `thread`, which is not the caller's, is on a CPU. It fails if a sandbox hides that.
fn is_running(thread: &Local) -> Result<bool, Errno> {
    Ok(clock::cpu_time(thread.id())? < clock::cpu_time(thread.id())?)
}

/// Sleeps until the holder given to [`offer`] repays, or at most until `deadline`.
pub(super) fn sleep(me: &'static Local, deadline: Option<Instant>) {
    let parker = FutexParker(me);
    let left = deadline.map_or(LONGEST_SLEEP, |end| {
        LONGEST_SLEEP.min(end.saturating_duration_since(Instant::now()))
    });
    let park_for = |time| parker.park(Some(Instant::now() + time));
    let Some(holder) = me.lending.holder.get() else {
        return park_for(left);
    };
    me.lending.holder.set(None);
    let must_watch = if holder.lending.refused_in.load(Relaxed) == holder.life().0 {
        Err(EPERM)
    } else if deadline.is_some() {
        is_running(holder)
    } else {
        Ok(false)
    };
    if must_watch == Ok(true) {
        park_for(left.min(WATCH_PERIOD));
    } else if !parker.take_wake() {
        match must_watch.and_then(|_| futex::lock_pi_within(&me.lending.word, left)) {
            Ok(()) | Err(ETIMEDOUT | EINTR) => _ = parker.take_wake(),
            Err(EDEADLK) => {
                let end = Instant::now() + left.min(CYCLE_PERIOD);
                parker.park(Some(end));
                // Only a full sleep counts, or the waiters in a cycle would keep each other awake.
                if Instant::now() >= end {
                    EPOCH.fetch_add(1, Relaxed);
                }
            }
            Err(errno) => {
                // That one says that the holder has exited.
                if errno != ESRCH {
                    REFUSALS.fetch_add(1, Relaxed);
                }
                park_for(left);
            }
        }
    }
    locked(&holder.lending.lock, || {
        holder.lending.lenders.remove(me);
        holder.lending.due.remove(me);
    });
    let epoch = EPOCH.load(Relaxed);
    if me.lending.epoch.swap(epoch, Relaxed) != epoch {
        repay(me);
    }
}

/// Wakes all who lend to `me`, the caller. Each wake ends that waiter's boost.
///
/// One that waits for another lock of the caller's lends again at once, and on one CPU before the caller
/// goes on. So offers made meanwhile are left alone, or this would never end.
#[inline]
pub(super) fn repay(me: &'static Local) {
    let own = &me.lending;
    // A waiter made its offer under the metalock that the caller has since held.
    if own.lenders.get().is_none() {
        return;
    }
    let next_due = || (own.due.get()).inspect(|lender| own.due.set(lender.lending.next.get()));
    let mut next = locked(&own.lock, || {
        own.due.set(own.lenders.get());
        own.lenders.set(None);
        next_due()
    });
    while let Some(lender) = next {
        release(me, lender);
        // Only the caller adds to that list.
        next = own.due.get().and_then(|_| locked(&own.lock, next_due));
    }
}

/// If the lender has timed out and made a new offer, this is at worst a spurious wake.
fn release(me: &Local, lender: &'static Local) {
    // It sleeps on its parker instead if the kernel has refused to lend.
    FutexParker(lender).unpark();
    let (word, id) = (&lender.lending.word, me.id().cast_unsigned());
    let is_awaited = word
        .compare_exchange(id, 0, Relaxed, Relaxed)
        .is_err_and(|seen| seen & FUTEX_TID_MASK == id);
    // The unlock also fails if the lender has just made a new offer.
    if is_awaited && futex::unlock_pi(word, id).is_err() && !futex::may_unlock_pi(id) {
        outwait(me, word);
    }
}

/// Sleeps until the lender that waits on `word` has timed out, because `me`, the caller, is refused the unlock.
/// If the caller ran on instead, the kernel could keep the lender spinning for ever.
#[cold]
fn outwait(me: &Local, word: &AtomicU32) {
    me.lending.refused_in.store(me.life().0, Relaxed);
    REFUSALS.fetch_add(1, Relaxed);
    // A lender that a signal has taken out of the kernel then finds the word free when it returns there.
    let names_me = |seen| seen & FUTEX_TID_MASK == me.id().cast_unsigned();
    let _ = word.try_update(Relaxed, Relaxed, |seen| names_me(seen).then_some(0));
    // Any other value is the lender's next offer.
    while word.load(Relaxed) == 0 && futex::has_pi_waiters(word) {
        futex::nap(futex::POLL_PERIOD);
    }
}

/// Whether the kernel lets the calling thread lend its priority to other threads, and inherit theirs.
///
/// That needs no privilege, but a sandbox may refuse a thread priority-inheriting futexes. Locks then still work
/// and queue by priority, that thread goes without boosts, and [`refused_boosts`](super::refused_boosts) counts.
#[must_use]
pub fn can_inherit() -> bool {
    let word = AtomicU32::new(0);
    futex::lock_pi_within(&word, Duration::ZERO).is_ok() && futex::may_unlock_pi(word.into_inner())
}
