//! GOLL behind the traits of `lock_api`.
//!
//! Unlocking always hands the lock to a queued thread if there is one, so the fair unlocks are the
//! plain ones.

use crate::csnzi::threaded::{Share, Ticket};
use crate::engine::{Hold, SharedGoll, guard_state};
use crate::platform::{DEFAULT_LEAVES, DefaultPlatform};
use crate::policy::{Inherit, Policy};
use crate::port::Platform;
use crate::primitive::{abort_on_unwind, const_fn, init};
use crate::turnstile::{Limit, Refusal, Site};
use core::{fmt, time::Duration};

/// The lock inside an [`RwLock`](super::RwLock), with no data.
///
/// A policy that cannot work fails the build:
///
/// ```compile_fail,E0080
/// use goll::policy::{Inherit, Policy};
/// const ALL: u32 = Policy::DEFAULT.inherit(Inherit::All).bits();
/// // A limit of no readers.
/// let lock = goll::rwlock::RawRwLock::<goll::platform::Spin, ALL, 0>::new();
/// ```
pub struct RawRwLock<
    P: Platform = DefaultPlatform,
    const POLICY: u32 = { Policy::DEFAULT.bits() },
    const LEAVES: usize = DEFAULT_LEAVES,
> {
    pub(crate) goll: SharedGoll<P, POLICY, LEAVES>,
}

guard_state! {
    /// What a read guard of a [`RawRwLock`] carries: the place where the reader arrived.
    SharedState(Ticket)
}
guard_state! {
    /// What a write guard of a [`RawRwLock`] carries.
    ExclusiveState(Hold<P>)
}
guard_state! {
    /// What an upgradable guard of a [`RawRwLock`] carries.
    UpgradableState(Ticket)
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> RawRwLock<P, POLICY, LEAVES> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            const {
                assert!(
                    LEAVES > 0 || !matches!(Policy::from_bits(POLICY).inherit, Inherit::All),
                    "goll: under `Inherit::All`, LEAVES is the number of readers and cannot be 0"
                );
            }
            Self { goll: SharedGoll::new() }
        }
    }

    /// Whether any thread is queued. A patient thread that is still retrying does not count.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.goll.is_contended()
    }

    /// The root, if the lock has leaves, for the simulator's checks.
    #[cfg(goll_sim)]
    pub fn root(&self) -> Option<crate::RootSnapshot> {
        self.goll.root_snapshot()
    }

    /// # Safety
    ///
    /// `state` is the caller's upgradable read of this lock.
    #[track_caller]
    unsafe fn try_upgrade_within(
        &self,
        state: UpgradableState<P>,
        limit: &Limit<P::Instant>,
    ) -> Result<ExclusiveState<P>, UpgradableState<P>> {
        let site = Site::caller();
        // SAFETY: the caller's promise.
        match abort_on_unwind(|| unsafe { self.goll.upgrade(state.hold, limit, site) }) {
            Ok(hold) => Ok(ExclusiveState::new(hold)),
            Err(Refusal::Busy) => Err(state),
            Err(misuse) => {
                // `lock_api` requires a call that consumes a guard to release it before unwinding.
                // SAFETY: the caller's state holds that acquisition.
                unsafe { self.goll.unlock_read(state.hold, Share::Upgradable) };
                misuse.raise::<P>()
            }
        }
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Default for RawRwLock<P, POLICY, LEAVES> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> fmt::Debug
    for RawRwLock<P, POLICY, LEAVES>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.goll.describe(f, "RawRwLock")
    }
}

// SAFETY: a write needs a root without surplus and with no leaf occupied, and every other hold is counted
// in the root. Changes of both acquire and release. Nothing points into a lock without waiters, so it may be moved or
// dropped while locked. A refused call panics only after it has left no trace.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLock
    for RawRwLock<P, POLICY, LEAVES>
{
    const INIT: Self = init!(Self::new());
    type SharedGuard = SharedState<P>;
    type ExclusiveGuard = ExclusiveState<P>;

    #[inline]
    #[track_caller]
    fn lock_shared(&self) -> SharedState<P> {
        SharedState::new(self.goll.read(Share::Read))
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<SharedState<P>> {
        (self.goll.try_read(Share::Read, || Limit::Try)).map(SharedState::new)
    }

    #[inline]
    unsafe fn unlock_shared(&self, state: SharedState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_read(state.hold, Share::Read) };
    }

    #[inline]
    #[track_caller]
    fn lock_exclusive(&self) -> ExclusiveState<P> {
        ExclusiveState::new(self.goll.write())
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<ExclusiveState<P>> {
        (self.goll.try_write(|| Limit::Try)).map(ExclusiveState::new)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, state: ExclusiveState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_write(state.hold) };
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.goll.is_locked()
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.goll.is_locked_exclusive()
    }
}

// SAFETY: these are the plain unlocks, and the bumps abort if they cannot relock.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockFair
    for RawRwLock<P, POLICY, LEAVES>
{
    #[inline]
    unsafe fn unlock_shared_fair(&self, state: SharedState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_read(state.hold, Share::Read) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, state: ExclusiveState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_write(state.hold) };
    }
}

// SAFETY: the root goes from held to one arrival in one releasing change.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockDowngrade
    for RawRwLock<P, POLICY, LEAVES>
{
    #[inline]
    unsafe fn downgrade(&self, state: ExclusiveState<P>) -> SharedState<P> {
        // SAFETY: the caller's state holds that acquisition.
        SharedState::new(unsafe { self.goll.downgrade(state.hold, Share::Read) })
    }
}

// SAFETY: these enter as the untimed calls do, and fail only once the clock has reached the deadline.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockTimed
    for RawRwLock<P, POLICY, LEAVES>
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[track_caller]
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<SharedState<P>> {
        (self.goll.try_read(Share::Read, || Limit::after(timeout))).map(SharedState::new)
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> Option<SharedState<P>> {
        (self.goll.try_read(Share::Read, || Limit::until(deadline))).map(SharedState::new)
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<ExclusiveState<P>> {
        (self.goll.try_write(|| Limit::after(timeout))).map(ExclusiveState::new)
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> Option<ExclusiveState<P>> {
        (self.goll.try_write(|| Limit::until(deadline))).map(ExclusiveState::new)
    }
}

// SAFETY: the root's one `UPGRADABLE` flag keeps out writers and other upgradable readers, and an
// upgrade acquires a drained root.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockUpgrade
    for RawRwLock<P, POLICY, LEAVES>
{
    type UpgradableGuard = UpgradableState<P>;

    #[inline]
    #[track_caller]
    fn lock_upgradable(&self) -> UpgradableState<P> {
        UpgradableState::new(self.goll.read(Share::Upgradable))
    }

    #[inline]
    fn try_lock_upgradable(&self) -> Option<UpgradableState<P>> {
        (self.goll.try_read(Share::Upgradable, || Limit::Try)).map(UpgradableState::new)
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, state: UpgradableState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_read(state.hold, Share::Upgradable) };
    }

    #[inline]
    #[track_caller]
    unsafe fn upgrade(&self, state: UpgradableState<P>) -> ExclusiveState<P> {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.try_upgrade_within(state, &Limit::Block) }
            .unwrap_or_else(|_| Refusal::Busy.raise::<P>())
    }

    #[inline]
    unsafe fn try_upgrade(
        &self,
        state: UpgradableState<P>,
    ) -> Result<ExclusiveState<P>, UpgradableState<P>> {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.try_upgrade_within(state, &Limit::Try) }
    }
}

// SAFETY: this is the plain unlock, and the bump aborts if it cannot relock.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockUpgradeFair
    for RawRwLock<P, POLICY, LEAVES>
{
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, state: UpgradableState<P>) {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.goll.unlock_read(state.hold, Share::Upgradable) };
    }
}

// SAFETY: each downgrade is one releasing change of the root.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockUpgradeDowngrade
    for RawRwLock<P, POLICY, LEAVES>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self, state: UpgradableState<P>) -> SharedState<P> {
        // SAFETY: the caller's state holds that acquisition.
        SharedState::new(unsafe { self.goll.downgrade_upgradable(state.hold) })
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, state: ExclusiveState<P>) -> UpgradableState<P> {
        // SAFETY: the caller's state holds that acquisition.
        UpgradableState::new(unsafe { self.goll.downgrade(state.hold, Share::Upgradable) })
    }
}

// SAFETY: as for the untimed upgrades and the other timed calls.
unsafe impl<P: Platform, const POLICY: u32, const LEAVES: usize> lock_api::RawRwLockUpgradeTimed
    for RawRwLock<P, POLICY, LEAVES>
{
    #[inline]
    #[track_caller]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<UpgradableState<P>> {
        (self
            .goll
            .try_read(Share::Upgradable, || Limit::after(timeout)))
        .map(UpgradableState::new)
    }

    #[inline]
    #[track_caller]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> Option<UpgradableState<P>> {
        (self
            .goll
            .try_read(Share::Upgradable, || Limit::until(deadline)))
        .map(UpgradableState::new)
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_for(
        &self,
        state: UpgradableState<P>,
        timeout: Duration,
    ) -> Result<ExclusiveState<P>, UpgradableState<P>> {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.try_upgrade_within(state, &abort_on_unwind(|| Limit::after(timeout))) }
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_until(
        &self,
        state: UpgradableState<P>,
        deadline: P::Instant,
    ) -> Result<ExclusiveState<P>, UpgradableState<P>> {
        // SAFETY: the caller's state holds that acquisition.
        unsafe { self.try_upgrade_within(state, &Limit::until(deadline)) }
    }
}
