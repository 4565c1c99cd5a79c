//! A value that is written once.

use super::{Once, describe};
use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::Platform;
use crate::primitive::const_fn;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::{cell::UnsafeCell, fmt, mem};

/// A value that is written once, by whichever thread comes first. See the [module](super).
///
/// It is never poisoned: after a panic in an initialiser it is still empty.
///
/// ```
/// static PORT: goll::OnceLock<u16> = goll::OnceLock::new();
/// assert_eq!(PORT.get(), None);
/// assert_eq!(*PORT.get_or_init(|| 80), 80);
/// assert_eq!(PORT.set(443), Err(443));
/// ```
pub struct OnceLock<
    T,
    P: Platform = DefaultPlatform,
    const POLICY: u32 = { Policy::DEFAULT.bits() },
> {
    once: Once<P, POLICY>,
    /// It belongs to the initialiser until `once` is complete, and from then on is `Some` and shared.
    /// With `MaybeUninit` this type would need a `Drop`, and `T` could then borrow less than in std's.
    value: UnsafeCell<Option<T>>,
}

// SAFETY: threads share the value, and one may write it for another to take or drop.
unsafe impl<T: Send + Sync, P: Platform, const POLICY: u32> Sync for OnceLock<T, P, POLICY> {}

impl<T: RefUnwindSafe + UnwindSafe, P: Platform, const POLICY: u32> RefUnwindSafe
    for OnceLock<T, P, POLICY>
{
}

impl<T, P: Platform, const POLICY: u32> OnceLock<T, P, POLICY> {
    const_fn! {
        /// An empty cell.
        #[must_use]
        pub fn new() -> Self {
            Self { once: Once::new(), value: UnsafeCell::new(None) }
        }
    }

    /// The value, unless the cell is empty or still being initialised. It never waits.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: it is complete.
        (self.once.is_completed()).then(|| unsafe { self.completed() })
    }

    /// The value, unless the cell is empty.
    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut().as_mut()
    }

    /// Waits until the cell has a value, even if no initialiser has begun.
    #[inline]
    #[track_caller]
    pub fn wait(&self) -> &T {
        self.once.wait_force();
        // SAFETY: that returns only once it is complete.
        unsafe { self.completed() }
    }

    /// Stores `value` if the cell is empty, after waiting for any initialiser.
    ///
    /// # Errors
    ///
    /// Gives `value` back if the cell has another.
    #[inline]
    #[track_caller]
    pub fn set(&self, value: T) -> Result<(), T> {
        let mut value = Some(value);
        // SAFETY: the initialiser has the cell to itself, and leaves it `Some`.
        (self.once).call_once_force(|_| unsafe { *self.value.get() = value.take() });
        value.map_or(Ok(()), Err)
    }

    /// The value, which `f` makes if the cell is still empty after a wait for any other initialiser.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F: FnOnce() -> T>(&self, f: F) -> &T {
        self.once.call_once_force(|_| {
            let value = f();
            // SAFETY: the initialiser has the cell to itself.
            unsafe { *self.value.get() = Some(value) };
        });
        // SAFETY: that returns only once it is complete.
        unsafe { self.completed() }
    }

    /// The value, unless the cell is empty.
    #[inline]
    pub fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }

    /// Takes any value out, and leaves the cell as new.
    #[inline]
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into_inner()
    }

    /// # Safety
    ///
    /// The caller has seen `once` complete.
    #[inline]
    unsafe fn completed(&self) -> &T {
        // SAFETY: the value is then `Some` and shared.
        unsafe { (*self.value.get()).as_ref().unwrap_unchecked() }
    }
}

impl<T, P: Platform, const POLICY: u32> Default for OnceLock<T, P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, P: Platform, const POLICY: u32> From<T> for OnceLock<T, P, POLICY> {
    fn from(value: T) -> Self {
        Self {
            once: Once::new_completed(),
            value: UnsafeCell::new(Some(value)),
        }
    }
}

impl<T: Clone, P: Platform, const POLICY: u32> Clone for OnceLock<T, P, POLICY> {
    fn clone(&self) -> Self {
        self.get().cloned().map_or_else(Self::new, Self::from)
    }
}

impl<T: PartialEq, P: Platform, const POLICY: u32> PartialEq for OnceLock<T, P, POLICY> {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Eq, P: Platform, const POLICY: u32> Eq for OnceLock<T, P, POLICY> {}

impl<T: fmt::Debug, P: Platform, const POLICY: u32> fmt::Debug for OnceLock<T, P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, "OnceLock", self.get())
    }
}
