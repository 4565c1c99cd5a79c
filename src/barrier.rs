//! The barrier, with a choice of platform and policy.
//!
//! ```
//! static START: goll::Barrier = goll::Barrier::new(2);
//! let other = std::thread::spawn(|| START.wait().is_leader());
//! assert_ne!(START.wait().is_leader(), other.join().unwrap());
//! ```

use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::{Call, Platform};
use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed},
    const_fn,
};
use crate::turnstile::Refusal;
use crate::wait_queue::WaitQueue;
use core::fmt;

/// Lets threads go on in groups of a fixed size, round after round.
///
/// All that the threads of a round did before they arrived happens before any of them goes on. A thread
/// that is [suspended](crate::port::Thread::suspend) or deleted while it waits still counts as having
/// arrived, and holds nobody up.
///
/// It does not know who has yet to arrive, so nobody is boosted and no deadlock is reported.
pub struct Barrier<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> {
    /// `| round | arrivals |`, with as many bits for the arrivals as `last` needs. The round wraps, so a
    /// thread that sleeps while others go through every number waits for one round more.
    word: AtomicUsize,
    /// How many arrivals the last thread of a round finds.
    last: usize,
    waiters: WaitQueue<P, POLICY>,
}

/// What [`Barrier::wait`] returns.
#[derive(Debug)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// Whether the caller leads its round. Exactly one thread of each round does.
    #[inline]
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl<P: Platform, const POLICY: u32> Barrier<P, POLICY> {
    const_fn! {
        /// A barrier for rounds of `n` threads. Zero acts as one.
        #[must_use]
        pub fn new(n: usize) -> Self {
            Self { word: AtomicUsize::new(0), last: n.saturating_sub(1), waiters: WaitQueue::new() }
        }
    }

    /// Waits until the caller's round is full. The last to arrive is the leader, and does not wait.
    ///
    /// # Panics
    ///
    /// If it would wait in an interrupt handler. The handler does not then count as having arrived.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        // A leader must not be stopped before it has woken the others.
        let _call = Call::<P>::begin();
        let arrivals = usize::MAX.unbounded_shr(self.last.leading_zeros());
        let arrive = |word: usize| {
            if word & arrivals == self.last {
                Some((word | arrivals).wrapping_add(1))
            } else {
                (!P::in_interrupt()).then_some(word + 1)
            }
        };
        // Each arrival is the `Release` partner of every later one, and of the load below.
        let Ok(found) = self.word.fetch_update(AcqRel, Relaxed, arrive) else {
            Refusal::InInterrupt.raise::<P>();
        };
        let is_leader = found & arrivals == self.last;
        if is_leader {
            self.waiters.wake_all();
        } else {
            (self.waiters).wait_until(|| (self.word.load(Acquire) ^ found) & !arrivals != 0);
        }
        BarrierWaitResult { is_leader }
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for Barrier<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}
