//! The wait queue, with a choice of platform and policy.
//!
//! ```
//! use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
//!
//! static DONE: AtomicBool = AtomicBool::new(false);
//! static WAITERS: goll::WaitQueue = goll::WaitQueue::new();
//! let device = std::thread::spawn(|| {
//!     DONE.store(true, Relaxed);
//!     WAITERS.wake_all();
//! });
//! WAITERS.wait_until(|| DONE.load(Relaxed));
//! # device.join().unwrap();
//! ```

use crate::interrupt::{Interrupted, WaitError};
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
    self, Limit, Line, Queue, Refusal, Resource, Role, Roles, Site, Span, Turnstile, Waiter,
};
use core::{fmt, time::Duration};

/// Set while the queue has waiters.
const CONTENDED: usize = 1;
const WAKE: usize = 1 << 1;

/// Threads that wait until a condition holds, with no mutex.
///
/// Whoever makes the condition true then wakes one waiter or all. No wake is lost: each waiter either
/// is in the queue by then, or tests its condition again and sees all that the waker did before.
/// Any thread may wake. So may an interrupt handler, if the platform's [metalock](crate::port::Metalock)
/// holds it off. The default one on bare metal does so only with a critical section, and none does so for
/// a signal handler.
///
/// The condition runs in the waiting thread, outside the queue, so it may use other locks or panic. It may
/// also take what it finds, since a call returns as soon as it gives `true`. A call that fails has tested
/// it once more after leaving the queue. An interrupt that ends a wait inside the condition does not end
/// this one too.
///
/// There is no owner, so nobody is boosted and no deadlock is reported.
///
/// # Panics
///
/// A call panics if it would wait in an interrupt handler.
pub struct WaitQueue<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }>
{
    /// `| count of wakes | CONTENDED |`. A wake is `Release`, and its partner is the `Acquire` load
    /// before each test. The count wraps, so a wake is missed if exactly 2³¹ of them, on a 32-bit
    /// target, come between a test and the joining of the queue.
    word: AtomicUsize,
    turnstile: Turnstile<P>,
}

impl<P: Platform, const POLICY: u32> WaitQueue<P, POLICY> {
    const POLICY: Policy = Policy::from_bits(POLICY);

    const_fn! {
        /// A queue with no waiters.
        #[must_use]
        pub fn new() -> Self {
            let _ = Self::POLICY;
            Self { word: AtomicUsize::new(0), turnstile: Turnstile::new() }
        }
    }

    /// Waits until `condition` gives `true`.
    #[inline]
    #[track_caller]
    pub fn wait_until(&self, mut condition: impl FnMut() -> bool) {
        self.wait(&mut condition, &Limit::Endless);
    }

    /// Waits up to `timeout` for `condition`, and returns whether it gave `true`.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn wait_timeout(&self, timeout: Duration, mut condition: impl FnMut() -> bool) -> bool {
        self.wait(&mut condition, &Limit::after(timeout))
    }

    /// Waits until `deadline` for `condition`, and returns whether it gave `true`.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn wait_deadline(&self, deadline: P::Instant, mut condition: impl FnMut() -> bool) -> bool {
        self.wait(&mut condition, &Limit::until(deadline))
    }

    /// Waits until `condition` gives `true`.
    ///
    /// # Errors
    ///
    /// If the thread is [interrupted](crate::interrupt) first.
    #[inline]
    #[track_caller]
    pub fn wait_until_interruptible(
        &self,
        mut condition: impl FnMut() -> bool,
    ) -> Result<(), Interrupted> {
        let holds = self.wait(&mut condition, &Limit::Interruptible);
        holds.then_some(()).ok_or_else(Interrupted::take::<P>)
    }

    /// Waits up to `timeout` for `condition`.
    ///
    /// # Errors
    ///
    /// If the thread is interrupted first, or the time runs out.
    #[inline]
    #[track_caller]
    pub fn wait_timeout_interruptible(
        &self,
        timeout: Duration,
        mut condition: impl FnMut() -> bool,
    ) -> Result<(), WaitError> {
        let holds = self.wait(&mut condition, &Limit::after(timeout).interruptible());
        holds.then_some(()).ok_or_else(WaitError::take::<P>)
    }

    /// Waits until `deadline` for `condition`.
    ///
    /// # Errors
    ///
    /// If the thread is interrupted first, or the time runs out.
    #[inline]
    #[track_caller]
    pub fn wait_deadline_interruptible(
        &self,
        deadline: P::Instant,
        mut condition: impl FnMut() -> bool,
    ) -> Result<(), WaitError> {
        let holds = self.wait(&mut condition, &Limit::until(deadline).interruptible());
        holds.then_some(()).ok_or_else(WaitError::take::<P>)
    }

    /// Wakes the most urgent queued thread, or under [`Order::Fifo`](crate::policy::Order::Fifo) the
    /// earliest, and returns whether there was one. It never waits.
    ///
    /// A thread whose condition is still false queues again and wakes no other. So where waiters have
    /// different conditions, use [`wake_all`](Self::wake_all). The same goes where a thread may be
    /// [suspended](crate::port::Thread::suspend) or deleted between waking and acting on its condition.
    #[inline]
    pub fn wake_one(&self) -> bool {
        self.wake(1) != 0
    }

    /// Wakes every queued thread, most urgent first, and returns how many. It never waits.
    #[inline]
    pub fn wake_all(&self) -> usize {
        self.wake(usize::MAX)
    }

    /// Whether any thread is queued. It is no reason to skip a wake: one may be about to queue.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.word.load(Relaxed) & CONTENDED != 0
    }

    #[track_caller]
    fn wait(&self, condition: &mut dyn FnMut() -> bool, limit: &Limit<P::Instant>) -> bool {
        loop {
            let is_last_test = limit.has_passed::<P>();
            let seen = self.word.load(Acquire);
            if condition() {
                return true;
            }
            // The condition may have taken the interrupt.
            if is_last_test && limit.has_passed::<P>() {
                return false;
            }
            let _call = Call::<P>::begin();
            let sleep = Sleep { queue: self, seen };
            let span = Span::new(self, Kind::WaitQueue, Role::Write, Site::caller());
            span.begin::<P>();
            let result = match turnstile::wait_once(&sleep, Role::Write, limit) {
                // A wake has kept it from queueing, or it has been suspended.
                Err(Refusal::Busy) if !limit.has_passed::<P>() => Ok(()),
                result => result,
            };
            span.end::<P>(limit, result);
            Refusal::or_busy::<P, _>(result);
        }
    }

    #[inline]
    fn wake(&self, most: usize) -> usize {
        let _call = Call::<P>::begin();
        let seen = self.word.fetch_add(WAKE, Release);
        if seen & CONTENDED == 0 {
            return 0;
        }
        self.wake_queued(seen, most)
    }

    #[cold]
    fn wake_queued(&self, seen: usize, most: usize) -> usize {
        let mut count = 0;
        turnstile::update(&Sleep { queue: self, seen }, |line| {
            while count < most
                && let Some(waiter) = line.queue().best(Self::POLICY.order, Roles::ALL)
            {
                // SAFETY: `best` found it in the queue.
                unsafe { line.choose(waiter) };
                count += 1;
            }
        });
        count
    }
}

/// The queue, as seen by a thread that last read its word as `seen`.
struct Sleep<'a, P: Platform, const POLICY: u32> {
    queue: &'a WaitQueue<P, POLICY>,
    seen: usize,
}

impl<P: Platform, const POLICY: u32> Resource<P> for Sleep<'_, P, POLICY> {
    fn turnstile(&self) -> &Turnstile<P> {
        &self.queue.turnstile
    }

    fn admit(&self, _: &Line<'_, P>) {}

    fn free_holders(&self) {
        // Relaxed: the metalock orders changes of the flag.
        self.queue.word.fetch_and(!CONTENDED, Relaxed);
    }

    fn accepts_waiter(&self, _: &Queue<P>) -> bool {
        // Relaxed: a wake either comes before this and is seen, or sees the flag and makes a step.
        (self.queue.word.fetch_or(CONTENDED, Relaxed) ^ self.seen) & !CONTENDED == 0
    }

    fn revoke(&self, _: &Waiter<P>) {
        if P::STOPS {
            self.queue.wake_one();
        }
    }
}

impl<P: Platform, const POLICY: u32> Default for WaitQueue<P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for WaitQueue<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("WaitQueue")
            .field("has_waiters", &self.has_waiters()))
        .finish()
    }
}
