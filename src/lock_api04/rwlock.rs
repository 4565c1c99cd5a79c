//! The reader-writer lock behind the traits of 0.4.

use super::{Abort, lock_api, never_unwind};
use crate::csnzi::threaded::Share;
use crate::engine::{Goll, Hold};
use crate::platform::DefaultPlatform;
use crate::policy::{Inherit, Policy, Turn};
use crate::port::Platform;
use crate::primitive::{AtomicU8, Ordering::Relaxed, abort_on_unwind, const_fn, init};
use crate::turnstile::{Limit, Refusal, Site};
use core::{fmt, time::Duration};

/// The lock inside an [`RwLock`](super::RwLock), with no data: GOLL without leaves.
///
/// `P` and `POLICY` are as in [`rwlock`](crate::rwlock). Under [`Inherit::All`], `READERS` is how many
/// may read at once, though a recursive read beside another passes that limit as it passes writers.
/// Under any other policy it is 0, or the build fails:
///
/// ```compile_fail,E0080
/// const DEFAULT: u32 = goll::policy::Policy::DEFAULT.bits();
/// let with_leaves = goll::lock_api04::RawRwLock::<goll::platform::Spin, DEFAULT, 16>::new();
/// ```
// It has no trait of 0.5, whose guard would keep a slot that an unlock here may free.
pub struct RawRwLock<
    P: Platform = DefaultPlatform,
    const POLICY: u32 = { Policy::DEFAULT.bits() },
    const READERS: usize = 0,
> {
    goll: Goll<P, POLICY, READERS, 0, true>,
    /// 1 during a write that began as an upgrade, else 0. `Relaxed`: only the writer uses it.
    upgraded: AtomicU8,
}

impl<P: Platform, const POLICY: u32, const READERS: usize> RawRwLock<P, POLICY, READERS> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            const {
                assert!(
                    (READERS > 0) == matches!(Policy::from_bits(POLICY).inherit, Inherit::All),
                    "goll: READERS is at least 1 under `Inherit::All`, and 0 under any other policy"
                );
            }
            Self { goll: Goll::new(), upgraded: AtomicU8::new(0) }
        }
    }

    /// Whether any thread is queued. A patient thread that is still retrying does not count.
    #[inline]
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.goll.is_contended()
    }

    /// # Safety
    ///
    /// The caller writes this lock, and is about to stop.
    #[inline]
    unsafe fn take_hold(&self) -> Hold<P> {
        let next_turn = if self.upgraded.load(Relaxed) == 0 {
            Turn::AfterWriter
        } else {
            self.upgraded.store(0, Relaxed);
            Turn::AfterUpgrade
        };
        // SAFETY: the caller's promise.
        unsafe { self.goll.recover_hold(next_turn) }
    }

    /// # Safety
    ///
    /// The caller has a read of this lock, of the kind `share`.
    #[inline]
    unsafe fn unlock_read(&self, share: Share) {
        // SAFETY: the caller's promise.
        never_unwind(|| unsafe {
            self.goll
                .unlock_read(self.goll.recover_ticket(share), share)
        });
    }

    /// # Safety
    ///
    /// The caller writes this lock.
    #[inline]
    unsafe fn downgrade_to(&self, share: Share) {
        // SAFETY: the caller's promise.
        never_unwind(|| unsafe { self.goll.downgrade(self.take_hold(), share) });
    }

    /// A refusal unwinds with the read still held, because in 0.4 the guard is still there to end it.
    ///
    /// # Safety
    ///
    /// The caller has the upgradable read of this lock.
    #[track_caller]
    unsafe fn upgrade_within(&self, limit: &Limit<P::Instant>) -> Result<(), Refusal> {
        let ticket = self.goll.recover_ticket(Share::Upgradable);
        let site = Site::caller();
        // SAFETY: the caller's promise.
        abort_on_unwind(|| unsafe { self.goll.upgrade(ticket, limit, site) })?;
        self.upgraded.store(1, Relaxed);
        Ok(())
    }
}

impl<P: Platform, const POLICY: u32, const READERS: usize> Default
    for RawRwLock<P, POLICY, READERS>
{
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32, const READERS: usize> fmt::Debug
    for RawRwLock<P, POLICY, READERS>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.goll.describe(f, "RawRwLock")
    }
}

// SAFETY: as for `rwlock::RawRwLock`. Every hold is in the root, so exclusion does not depend on which
// slot an unlock finds.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLock
    for RawRwLock<P, POLICY, READERS>
{
    const INIT: Self = init!(Self::new());
    type GuardMarker = lock_api::GuardNoSend;

    #[inline]
    #[track_caller]
    fn lock_shared(&self) {
        Abort.unless_returned(self.goll.read(Share::Read));
    }

    #[inline]
    fn try_lock_shared(&self) -> bool {
        self.goll.try_read(Share::Read, || Limit::Try).is_some()
    }

    #[inline]
    unsafe fn unlock_shared(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.unlock_read(Share::Read) };
    }

    #[inline]
    #[track_caller]
    fn lock_exclusive(&self) {
        Abort.unless_returned(self.goll.write());
    }

    #[inline]
    fn try_lock_exclusive(&self) -> bool {
        self.goll.try_write(|| Limit::Try).is_some()
    }

    #[inline]
    unsafe fn unlock_exclusive(&self) {
        // SAFETY: the caller has that hold.
        never_unwind(|| unsafe { self.goll.unlock_write(self.take_hold()) });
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

// SAFETY: every unlock hands over to a queued thread.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockFair
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    unsafe fn unlock_shared_fair(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.unlock_read(Share::Read) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self) {
        // SAFETY: the caller has that hold.
        unsafe { lock_api::RawRwLock::unlock_exclusive(self) };
    }
}

// SAFETY: the root goes from held to one arrival in one releasing change.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockDowngrade
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    unsafe fn downgrade(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.downgrade_to(Share::Read) };
    }
}

// SAFETY: these enter as the untimed calls do.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockTimed
    for RawRwLock<P, POLICY, READERS>
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[track_caller]
    fn try_lock_shared_for(&self, timeout: Duration) -> bool {
        self.goll
            .try_read(Share::Read, || Limit::after(timeout))
            .is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> bool {
        self.goll
            .try_read(Share::Read, || Limit::until(deadline))
            .is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> bool {
        self.goll.try_write(|| Limit::after(timeout)).is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> bool {
        self.goll.try_write(|| Limit::until(deadline)).is_some()
    }
}

// SAFETY: a read joins others only in a root that counts them, and so has no writer.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockRecursive
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    #[track_caller]
    fn lock_shared_recursive(&self) {
        if self.goll.join_readers().is_none() {
            self.goll.read(Share::Read);
        }
    }

    #[inline]
    fn try_lock_shared_recursive(&self) -> bool {
        self.goll.join_readers().is_some()
            || self.goll.try_read(Share::Read, || Limit::Try).is_some()
    }
}

// SAFETY: these enter as the untimed calls do.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockRecursiveTimed
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    #[track_caller]
    fn try_lock_shared_recursive_for(&self, timeout: Duration) -> bool {
        self.goll.join_readers().is_some()
            || self
                .goll
                .try_read(Share::Read, || Limit::after(timeout))
                .is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_recursive_until(&self, deadline: P::Instant) -> bool {
        self.goll.join_readers().is_some()
            || self
                .goll
                .try_read(Share::Read, || Limit::until(deadline))
                .is_some()
    }
}

// SAFETY: the root's one `UPGRADABLE` flag keeps out writers and other upgradable readers, and an
// upgrade acquires a drained root.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockUpgrade
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    #[track_caller]
    fn lock_upgradable(&self) {
        Abort.unless_returned(self.goll.read(Share::Upgradable));
    }

    #[inline]
    fn try_lock_upgradable(&self) -> bool {
        self.goll
            .try_read(Share::Upgradable, || Limit::Try)
            .is_some()
    }

    #[inline]
    unsafe fn unlock_upgradable(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.unlock_read(Share::Upgradable) };
    }

    #[inline]
    #[track_caller]
    unsafe fn upgrade(&self) {
        // SAFETY: the caller has that hold.
        if let Err(refusal) = unsafe { self.upgrade_within(&Limit::Block) } {
            refusal.raise::<P>();
        }
    }

    #[inline]
    unsafe fn try_upgrade(&self) -> bool {
        // SAFETY: the caller has that hold.
        Refusal::or_busy::<P, _>(unsafe { self.upgrade_within(&Limit::Try) }).is_some()
    }
}

// SAFETY: every unlock hands over to a queued thread.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockUpgradeFair
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    unsafe fn unlock_upgradable_fair(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.unlock_read(Share::Upgradable) };
    }
}

// SAFETY: each downgrade is one releasing change of the root.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize>
    lock_api::RawRwLockUpgradeDowngrade for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self) {
        // SAFETY: the caller has that hold.
        never_unwind(|| unsafe {
            self.goll
                .downgrade_upgradable(self.goll.recover_ticket(Share::Upgradable))
        });
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self) {
        // SAFETY: the caller has that hold.
        unsafe { self.downgrade_to(Share::Upgradable) };
    }
}

// SAFETY: these enter as the untimed calls do.
unsafe impl<P: Platform, const POLICY: u32, const READERS: usize> lock_api::RawRwLockUpgradeTimed
    for RawRwLock<P, POLICY, READERS>
{
    #[inline]
    #[track_caller]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> bool {
        self.goll
            .try_read(Share::Upgradable, || Limit::after(timeout))
            .is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> bool {
        self.goll
            .try_read(Share::Upgradable, || Limit::until(deadline))
            .is_some()
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_for(&self, timeout: Duration) -> bool {
        // SAFETY: the caller has that hold.
        Refusal::or_busy::<P, _>(unsafe { self.upgrade_within(&Limit::after(timeout)) }).is_some()
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_until(&self, deadline: P::Instant) -> bool {
        // SAFETY: the caller has that hold.
        Refusal::or_busy::<P, _>(unsafe { self.upgrade_within(&Limit::until(deadline)) }).is_some()
    }
}
