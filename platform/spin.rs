//! Bare metal: waiting is spinning.

use crate::port::{Clock, Metalock, NoClock, Parker, Platform};
use core::{fmt, marker::PhantomData, num::NonZeroUsize};
use spin::mutex::SpinMutex;

/// What a CPU does between two looks at a lock.
pub trait Idle: 'static {
    /// Waits a little. It may sleep until an event, as Arm's `wfe` does, if it returns at once after
    /// a [`signal`](Self::signal) that came since the last call, and in time for any deadline.
    fn idle();

    /// Ends every CPU's [`idle`](Self::idle), as Arm's `sev` does.
    #[inline]
    fn signal() {}
}

/// The CPU's spin-loop hint.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pause;

impl Idle for Pause {
    #[inline]
    fn idle() {
        core::hint::spin_loop();
    }
}

/// The platform with no scheduler: a waiter calls `I` until it is handed the lock.
///
/// `C` is the clock for timed calls. `M` is the metalock, which must mask interrupts if handlers use
/// the locks for anything but to release a semaphore. The platform knows nothing of threads, so there are no priorities and no deadlock
/// reports. It is correct on any number of cores.
pub struct Spin<I = Pause, C = NoClock, M = SpinMetalock<I>>(PhantomData<(I, C, M)>);

// SAFETY: it has no thread records or numbers. `I` and `C` are safe code that may use a lock, but
// without records such a call is like one from another thread, and can at worst deadlock.
unsafe impl<I: Idle, C: Clock, M: Metalock> Platform for Spin<I, C, M> {
    type Instant = C;
    type Parker = SpinParker<I, C>;
    type Metalock = M;

    /// Nothing sleeps here, so this only sets the scale of back-off.
    const SPINS: u32 = 256;

    const WAKE_WAITERS: Option<fn()> = Some(I::signal);

    fn thread_id() -> Option<NonZeroUsize> {
        // Always false, but generic: an optimised build evaluates a bare `panic!` even if unused.
        const {
            assert!(
                size_of::<Self>() != 0,
                "goll: a ReentrantMutex needs a platform that names its threads; under an OS, turn on feature `std`"
            );
        }
        None
    }
}

/// A [`Parker`] that idles once and returns, so that the waiter polls its own stack frame.
pub struct SpinParker<I = Pause, C = NoClock>(PhantomData<fn() -> (I, C)>);

impl<I, C> SpinParker<I, C> {
    /// The parker of every thread.
    #[must_use]
    pub const fn new() -> Self {
        Self(PhantomData)
    }
}

impl<I, C> Default for SpinParker<I, C> {
    fn default() -> Self {
        Self::new()
    }
}

impl<I, C> Clone for SpinParker<I, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<I, C> Copy for SpinParker<I, C> {}

impl<I: Idle, C: Clock> Parker for SpinParker<I, C> {
    type Instant = C;

    #[inline]
    fn current() -> Self {
        Self::new()
    }

    #[inline]
    fn park(self, _deadline: Option<C>) {
        I::idle();
    }

    #[inline]
    fn unpark(self) {
        I::signal();
    }
}

/// A [`Metalock`] that spins.
///
/// It masks nothing, so it suits code that is never preempted by another user of the same lock.
/// All its forms share one [chain lock](Metalock::chain). So if two platforms in one program have
/// thread records and use it, they must agree on `I` and on any mask around it.
#[repr(transparent)]
pub struct SpinMetalock<I = Pause> {
    mutex: SpinMutex<()>,
    idle: PhantomData<fn() -> I>,
}

const TRIES_BEFORE_GIVING_UP: u32 = 128;

// SAFETY: `SpinMutex` excludes, acquires and releases, and its unlock is a single store.
unsafe impl<I: Idle> Metalock for SpinMetalock<I> {
    const INIT: Self = Self {
        mutex: SpinMutex::new(()),
        idle: PhantomData,
    };

    type Guard = ();

    #[inline]
    unsafe fn lock(&self) {
        loop {
            if let Some(guard) = self.mutex.try_lock() {
                return core::mem::forget(guard);
            }
            while self.mutex.is_locked() {
                I::idle();
            }
        }
    }

    /// It spins for long enough that another CPU can finish a step. It never idles, since the holder that
    /// would signal may be the code that the caller has interrupted.
    const LOCK_OR_GIVE_UP: Option<unsafe fn(&Self) -> Option<()>> = Some(|metalock| {
        for _ in 0..TRIES_BEFORE_GIVING_UP {
            if let Some(guard) = metalock.mutex.try_lock() {
                core::mem::forget(guard);
                return Some(());
            }
            core::hint::spin_loop();
        }
        None
    });

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        // SAFETY: the caller holds it, and `lock` forgot the guard.
        unsafe { self.mutex.force_unlock() };
        I::signal();
    }

    fn chain() -> &'static Self {
        static CHAIN: SpinMutex<()> = SpinMutex::new(());
        // SAFETY: `Self` is a transparent wrapper of the mutex.
        unsafe { &*core::ptr::from_ref(&CHAIN).cast() }
    }
}

impl<I, C, M> fmt::Debug for Spin<I, C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Spin")
    }
}

impl<I, C> fmt::Debug for SpinParker<I, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SpinParker")
    }
}

impl<I> fmt::Debug for SpinMetalock<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpinMetalock").finish_non_exhaustive()
    }
}
