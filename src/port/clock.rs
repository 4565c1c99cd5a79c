//! Time, for deadlines and patience.

use core::time::Duration;

/// A point on a monotonic clock. Implement it for the type that timed calls take as a deadline.
pub trait Clock: Copy + Ord + Send + Sync + 'static {
    /// Whether time passes. Only [`NoClock`] says no, which makes timed calls compile errors.
    const RUNS: bool = true;

    /// Whether [`now`](Self::now) is sure to work. If not, only timed calls use the clock, and so no
    /// thread is [patient](crate::policy::Policy::patience).
    const ALWAYS_WORKS: bool = Self::RUNS;

    /// The current time.
    fn now() -> Self;

    /// The time `duration` after `self`, or `None` if that is too far off to represent.
    ///
    /// A coarse clock rounds up, and adds a tick for the part of the current one that has passed,
    /// so that no timeout ends early.
    fn checked_add(self, duration: Duration) -> Option<Self>;
}

/// The clock of a platform that has none.
///
/// ```compile_fail,E0080
/// let lock = goll::rwlock::RwLock::<_, goll::platform::Spin>::new(0);
/// lock.try_write_for(core::time::Duration::from_secs(1));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct NoClock;

impl Clock for NoClock {
    const RUNS: bool = false;

    fn now() -> Self {
        Self
    }

    fn checked_add(self, _: Duration) -> Option<Self> {
        None
    }
}

/// Fails the build of any timed call on a platform without a clock.
#[inline(always)]
pub(crate) fn require_clock<C: Clock>() {
    const {
        assert!(
            C::RUNS,
            "goll: timed calls need a platform with a clock; under an OS, turn on feature `std`"
        );
    }
}

/// The deadline for `timeout`, or `None` if it will never come.
pub(crate) fn deadline_after<C: Clock>(timeout: Duration) -> Option<C> {
    require_clock::<C>();
    let now = C::now();
    if timeout.is_zero() {
        // A coarse clock would round this up.
        return Some(now);
    }
    now.checked_add(timeout)
}
