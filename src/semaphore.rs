//! The counting semaphore, with a choice of platform and policy.
//!
//! ```
//! static READY: goll::Semaphore = goll::Semaphore::new(0);
//! let worker = std::thread::spawn(|| READY.release());
//! READY.acquire();
//! assert_eq!(READY.available_permits(), 0);
//! # worker.join().unwrap();
//! ```

use crate::interrupt::forms;
use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::{Call, Platform};
use crate::primitive::{
    AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
    const_fn,
};
use crate::trace::Kind;
use crate::turnstile::{
    self, Attempt, Limit, Line, Refusal, Resource, Role, Roles, Site, Span, Turnstile, Waiter,
};
use core::{fmt, time::Duration};

/// Set while the queue has waiters. Permits are then taken only under the metalock.
const CONTENDED: usize = 1;
const PERMIT: usize = 1 << 1;

/// A counting semaphore.
///
/// A released permit goes straight to the most urgent queued thread, or under
/// [`Order::Fifo`](crate::policy::Order::Fifo) the earliest. Any thread may
/// release, so a permit has no owner: nobody is boosted, and no deadlock is reported. Use a
/// [`Mutex`](crate::mutex::Mutex) for mutual exclusion.
///
/// A release happens before every acquisition that follows it.
///
/// # Handlers
///
/// An interrupt handler may release on `Spin` with its default metalock, and a signal handler may on `Linux`,
/// whatever the interrupted thread was doing. On any other platform, and with any other metalock, a handler
/// may release only if the platform's [metalock](crate::port::Metalock) holds that handler off.
///
/// If such a handler has interrupted a call on the same semaphore, the waiters get their permits just after
/// it returns. Until then [`try_acquire`](Self::try_acquire) fails, even if there are permits to spare. The
/// same goes for a release that meets another thread stalled in such a call: on `Linux` for 100 ms, and on
/// `Spin` for longer than a short spin.
pub struct Semaphore<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }>
{
    /// `| permits | CONTENDED |`. Adding permits is `Release`, and its partner, taking one, `Acquire`.
    word: AtomicUsize,
    turnstile: Turnstile<P>,
}

impl<P: Platform, const POLICY: u32> Semaphore<P, POLICY> {
    /// The most permits that a semaphore can have.
    pub const MAX_PERMITS: usize = usize::MAX / PERMIT;

    const POLICY: Policy = Policy::from_bits(POLICY);

    const_fn! {
        /// A semaphore that starts with `permits`.
        ///
        /// # Panics
        ///
        /// If that is more than [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[must_use]
        pub fn new(permits: usize) -> Self {
            let _ = Self::POLICY;
            assert!(permits <= Self::MAX_PERMITS, "goll: too many permits to count");
            Self {
                word: AtomicUsize::new(permits * PERMIT),
                turnstile: Turnstile::new(),
            }
        }
    }

    /// Waits for a permit and takes it.
    ///
    /// # Panics
    ///
    /// If it would wait in an interrupt handler. So do the timed calls.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) {
        self.acquire_within(|| Limit::Block);
    }

    /// Takes a permit if one is free, and returns whether it did.
    #[inline]
    #[must_use]
    pub fn try_acquire(&self) -> bool {
        let take = |word: usize| word.checked_sub(PERMIT).filter(|_| word & CONTENDED == 0);
        self.word.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// Waits up to `timeout` for a permit, and returns whether it took one.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn try_acquire_for(&self, timeout: Duration) -> bool {
        self.acquire_within(|| Limit::after(timeout)).is_some()
    }

    /// Waits until `deadline` for a permit, and returns whether it took one.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn try_acquire_until(&self, deadline: P::Instant) -> bool {
        self.acquire_within(|| Limit::until(deadline)).is_some()
    }

    forms! {
        /// Waits for a permit and takes it.
        pub fn acquire_interruptible, acquire_interruptible_for, acquire_interruptible_until(&self) -> ()
            = |limit| self.acquire_within(limit);
    }

    /// Adds one permit. A [handler](Self#handlers) may call it.
    ///
    /// # Panics
    ///
    /// As [`release_many`](Self::release_many) does.
    #[inline]
    #[track_caller]
    pub fn release(&self) {
        self.release_many(1);
    }

    /// Adds `permits`. It never waits for one, and a [handler](Self#handlers) may call it.
    ///
    /// # Panics
    ///
    /// If the total would pass [`MAX_PERMITS`](Self::MAX_PERMITS). Nothing changes then.
    #[inline]
    #[track_caller]
    pub fn release_many(&self, permits: usize) {
        assert!(self.try_release(permits), "goll: too many permits to count");
    }

    /// Adds `permits`, and returns `true`, unless there would be too many.
    #[inline(always)]
    fn try_release(&self, permits: usize) -> bool {
        let _call = Call::<P>::begin();
        let add = |word: usize| word.checked_add(permits.checked_mul(PERMIT)?);
        match self.word.fetch_update(Release, Relaxed, add) {
            Ok(old) if old & CONTENDED != 0 => turnstile::step_or_defer(self),
            Ok(_) => {}
            Err(_) => return false,
        }
        true
    }

    /// How many permits are free at this moment.
    #[inline]
    #[must_use]
    pub fn available_permits(&self) -> usize {
        self.word.load(Relaxed) / PERMIT
    }

    /// Whether any thread is queued. A patient thread that is still retrying does not count.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.word.load(Relaxed) & CONTENDED != 0
    }

    #[cold]
    #[inline(never)]
    fn wait(&self, limit: &Limit<P::Instant>, site: Site) -> Result<(), Refusal> {
        let _call = Call::<P>::begin();
        if limit.has_passed::<P>() {
            return Err(Refusal::Busy);
        }
        let span = Span::new(self, Kind::Semaphore, Role::Write, site);
        span.begin::<P>();
        let mut attempt = || {
            if self.try_acquire() {
                Attempt::Entered
            } else {
                let hands = self.word.load(Relaxed);
                Attempt::Busy {
                    hands,
                    has_waiters: hands & CONTENDED != 0,
                }
            }
        };
        let patience = Self::POLICY.patience_limit();
        let result = if patience
            .is_some_and(|patience| turnstile::be_patient(self, patience, limit, &mut attempt))
        {
            Ok(())
        } else {
            turnstile::wait(self, Role::Write, limit)
        };
        turnstile::make_deferred_steps(self);
        span.end::<P>(limit, result);
        result
    }

    /// Takes a permit within `limit`, which is worked out only if none is free.
    #[inline(always)]
    #[track_caller]
    fn acquire_within(&self, limit: impl FnOnce() -> Limit<P::Instant>) -> Option<()> {
        if self.try_acquire() {
            return Some(());
        }
        Refusal::or_busy::<P, _>(self.wait(&limit(), Site::caller()))
    }
}

impl<P: Platform, const POLICY: u32> Resource<P> for Semaphore<P, POLICY> {
    fn turnstile(&self) -> &Turnstile<P> {
        &self.turnstile
    }

    fn admit(&self, line: &Line<'_, P>) {
        while let Some(waiter) = line.queue().best(Self::POLICY.order, Roles::ALL) {
            // A release either comes before this and is seen, or sees the flag and makes a step.
            // Setting the flag beside free permits would hide them from `try_acquire`.
            let take = |word: usize| Some(word.checked_sub(PERMIT).unwrap_or(word | CONTENDED));
            if (self.word.fetch_update(Acquire, Relaxed, take)).is_ok_and(|old| old < PERMIT) {
                return;
            }
            // SAFETY: `best` found it in the queue.
            unsafe { line.choose(waiter) };
        }
        self.word.fetch_and(!CONTENDED, Relaxed);
    }

    fn needs_step(&self) -> bool {
        // Relaxed: the step that follows looks again, under the metalock.
        let word = self.word.load(Relaxed);
        word & CONTENDED != 0 && word >= PERMIT
    }

    fn revoke(&self, _: &Waiter<P>) {
        if P::STOPS {
            // Releases since the grant may have left no room for it, and then nobody lacks a permit.
            self.try_release(1);
        }
    }
}

impl<P: Platform, const POLICY: u32> Default for Semaphore<P, POLICY> {
    /// A semaphore with no permits.
    fn default() -> Self {
        Self::new(0)
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for Semaphore<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore")
            .field("permits", &self.available_permits())
            .field("has_waiters", &self.has_waiters())
            .finish()
    }
}
