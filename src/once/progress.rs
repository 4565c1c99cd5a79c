//! The word that says how far an initialisation has got, and the queue of those who wait for it to change.
//!
//! ```text
//! | initialiser's record, or zero | CONTENDED | state |
//! ```
//!
//! It works like a futex with an owner. A thread sleeps only if the word is still what it last saw, and
//! whoever changes the word wakes every sleeper. So no waiter depends on another waiter running.
//!
//! # Invariants
//!
//! 1. The word names a record only while the state is `InProgress`.
//! 2. `CONTENDED` is set while the queue has waiters. The rest of the word then changes only in a step,
//!    which empties the queue.
//! 3. `CONTENDED` is never set beside `Done`, for which nobody waits.

use super::OnceState;
use crate::policy::{Inherit, Policy};
use crate::port::{Call, Platform, Thread};
use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed, Release},
    ROOMY, const_fn,
};
use crate::trace::Kind;
use crate::turnstile::{
    self, Limit, Line, Queue, Refusal, Resource, Role, Roles, Site, Span, Turnstile,
};
use core::ptr;

const STATE: usize = 0b11;
const CONTENDED: usize = 1 << 2;

/// One value of the word, without `CONTENDED`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Snapshot(usize);

impl Snapshot {
    /// `state`, with no initialiser.
    pub(super) const fn idle(state: OnceState) -> Self {
        Self(state as usize)
    }

    /// `InProgress`, in the thread that has the record `initialiser`, if it has one.
    pub(super) fn running<P: Platform>(initialiser: Option<&'static Thread<P>>) -> Self {
        const { assert!(align_of::<Thread<P>>() > STATE | CONTENDED) };
        let address = initialiser.map_or(0, |thread| ptr::from_ref(thread).expose_provenance());
        Self(address | OnceState::InProgress as usize)
    }

    pub(super) fn state(self) -> OnceState {
        match self.0 & STATE {
            bits if bits == OnceState::New as usize => OnceState::New,
            bits if bits == OnceState::Poisoned as usize => OnceState::Poisoned,
            bits if bits == OnceState::InProgress as usize => OnceState::InProgress,
            _ => OnceState::Done,
        }
    }
}

/// The word and its queue.
pub(super) struct Progress<P: Platform, const POLICY: u32> {
    /// Each change of state is `AcqRel`. Its partners are the later changes, and the `Acquire` loads.
    word: AtomicUsize,
    turnstile: Turnstile<P>,
}

impl<P: Platform, const POLICY: u32> Progress<P, POLICY> {
    const POLICY: Policy = Policy::from_bits(POLICY);

    const_fn! {
        pub(super) fn new(state: OnceState) -> Self {
            let _ = Self::POLICY;
            Self { word: AtomicUsize::new(Snapshot::idle(state).0), turnstile: Turnstile::new() }
        }
    }

    #[inline]
    pub(super) fn load(&self) -> Snapshot {
        Snapshot(self.word.load(Acquire) & !CONTENDED)
    }

    /// Whether the state is `Done`. By invariant 3, that takes one comparison.
    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.word.load(Acquire) == Snapshot::idle(OnceState::Done).0
    }

    /// Changes the word from `old` to `new` and wakes every waiter. It fails if the word is not `old`.
    pub(super) fn replace(&self, old: Snapshot, new: Snapshot) -> bool {
        match self.word.compare_exchange(old.0, new.0, AcqRel, Relaxed) {
            Ok(_) => true,
            Err(found) if found == old.0 | CONTENDED => self.replace_contended(old, new),
            Err(_) => false,
        }
    }

    #[cold]
    fn replace_contended(&self, old: Snapshot, new: Snapshot) -> bool {
        let watch = Watch {
            progress: self,
            seen: old,
        };
        let change = |word| (word & !CONTENDED == old.0).then_some(new.0);
        let mut replaced = false;
        turnstile::update(&watch, |line| {
            replaced = self.word.fetch_update(AcqRel, Relaxed, change).is_ok();
            while replaced && let Some(waiter) = line.queue().best(Self::POLICY.order, Roles::ALL) {
                // SAFETY: `best` found it in the queue.
                unsafe { line.choose(waiter) };
            }
        });
        replaced
    }

    /// Sleeps until the word is no longer `seen`, and boosts the initialiser meanwhile. It may return
    /// early.
    ///
    /// # Panics
    ///
    /// If the wait would be a deadlock, or the caller is an interrupt handler.
    #[cold]
    #[track_caller]
    pub(super) fn await_change(&self, seen: Snapshot) {
        debug_assert!(!seen.state().done(), "invariant 3");
        let _call = Call::<P>::begin();
        let kind = match seen.state() {
            OnceState::InProgress if ROOMY => Kind::Mutex,
            OnceState::InProgress => Kind::Lock,
            _ => Kind::WaitQueue,
        };
        let span = Span::new(self, kind, Role::Write, Site::caller());
        span.begin::<P>();
        let watch = Watch {
            progress: self,
            seen,
        };
        let result = match turnstile::wait_once(&watch, Role::Write, &Limit::Block) {
            // The word changed before the caller could queue, or the caller has been suspended.
            Err(Refusal::Busy) => Ok(()),
            result => result,
        };
        span.end::<P>(&Limit::Block, result);
        if let Err(refusal) = result {
            refusal.raise::<P>();
        }
    }
}

/// The queue, as seen by a thread that last read the word as `seen`.
struct Watch<'a, P: Platform, const POLICY: u32> {
    progress: &'a Progress<P, POLICY>,
    seen: Snapshot,
}

impl<P: Platform, const POLICY: u32> Resource<P> for Watch<'_, P, POLICY> {
    fn turnstile(&self) -> &Turnstile<P> {
        &self.progress.turnstile
    }

    fn accepts_waiter(&self, _: &Queue<P>) -> bool {
        let contend = |word| (word & !CONTENDED == self.seen.0).then_some(word | CONTENDED);
        // Relaxed: a change either comes before this and is seen, or sees the flag and makes a step.
        let word = &self.progress.word;
        word.fetch_update(Relaxed, Relaxed, contend).is_ok()
    }

    /// Only a change of the word lets anyone go.
    fn admit(&self, _: &Line<'_, P>) {}

    fn free_holders(&self) {
        // Release: partner of `replace`. An initialiser that finishes without a step sees its boost gone.
        self.progress.word.fetch_and(!CONTENDED, Release);
    }

    fn owner(&self) -> Option<&'static Thread<P>> {
        let address = self.progress.load().0 & !STATE;
        // SAFETY: it is zero, or `Snapshot::running` exposed it from a `&'static Thread<P>`.
        unsafe { ptr::with_exposed_provenance::<Thread<P>>(address).as_ref() }
    }

    fn inherits(&self) -> bool {
        Progress::<P, POLICY>::POLICY.inherit != Inherit::None
    }
}
