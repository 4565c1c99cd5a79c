//! A value that is made on first use.

use super::{OnPoison, Once, describe};
use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::Platform;
use crate::primitive::const_fn;
use core::ops::{Deref, DerefMut};
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::{cell::UnsafeCell, fmt, hint, mem};

/// A value that `F` makes when a thread first uses it. See the [module](super).
///
/// A panic in `F` poisons it for good: every later use panics too.
pub struct LazyLock<
    T,
    F = fn() -> T,
    P: Platform = DefaultPlatform,
    const POLICY: u32 = { Policy::DEFAULT.bits() },
> {
    once: Once<P, POLICY>,
    /// It belongs to the initialiser until `once` is complete, and from then on is `Made` and shared.
    content: UnsafeCell<Content<T, F>>,
}

enum Content<T, F> {
    Maker(F),
    /// The maker is running, or has panicked.
    Nothing,
    Made(T),
}

impl<T, F: FnOnce() -> T> Content<T, F> {
    /// Replaces the maker with its value.
    #[track_caller]
    fn make(&mut self) {
        let Self::Maker(maker) = mem::replace(self, Self::Nothing) else {
            panic!("goll: LazyLock instance has previously been poisoned");
        };
        *self = Self::Made(maker());
    }
}

// SAFETY: threads share the value, and any of them may make it for another to drop. `F` is never shared.
unsafe impl<T: Send + Sync, F: Send, P: Platform, const POLICY: u32> Sync
    for LazyLock<T, F, P, POLICY>
{
}

impl<T: RefUnwindSafe + UnwindSafe, F: UnwindSafe, P: Platform, const POLICY: u32> RefUnwindSafe
    for LazyLock<T, F, P, POLICY>
{
}

impl<T, F: FnOnce() -> T, P: Platform, const POLICY: u32> LazyLock<T, F, P, POLICY> {
    const_fn! {
        /// A value that `f` will make.
        #[must_use]
        pub fn new(f: F) -> Self {
            Self { once: Once::new(), content: UnsafeCell::new(Content::Maker(f)) }
        }
    }

    /// The value, which the caller makes or waits for if need be. Dereferencing does the same.
    ///
    /// # Panics
    ///
    /// If it is poisoned.
    #[inline]
    #[track_caller]
    pub fn force(this: &Self) -> &T {
        if !this.once.is_completed() {
            this.initialise();
        }
        // SAFETY: it is complete by now.
        unsafe { this.completed() }
    }

    /// The value, which the caller makes if need be.
    ///
    /// # Panics
    ///
    /// If it is poisoned.
    #[inline]
    #[track_caller]
    pub fn force_mut(this: &mut Self) -> &mut T {
        if Self::get_mut(this).is_none() {
            this.content.get_mut().make();
            this.once = Once::new_completed();
        }
        // SAFETY: `make` returns only once it is `Made`.
        unsafe { Self::get_mut(this).unwrap_unchecked() }
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    fn initialise(&self) {
        if let Some((attempt, _)) = self.once.begin(OnPoison::Proceed) {
            // SAFETY: the initialiser has the content to itself. No call from inside the maker reaches
            // it, because `once` is not complete.
            unsafe { &mut *self.content.get() }.make();
            attempt.complete();
        }
    }
}

impl<T, F, P: Platform, const POLICY: u32> LazyLock<T, F, P, POLICY> {
    /// The value, if it has been made. It never waits.
    #[inline]
    pub fn get(this: &Self) -> Option<&T> {
        // SAFETY: it is complete.
        (this.once.is_completed()).then(|| unsafe { this.completed() })
    }

    /// The value, if it has been made.
    #[inline]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        match this.content.get_mut() {
            Content::Made(value) => Some(value),
            _ => None,
        }
    }

    /// # Safety
    ///
    /// The caller has seen `once` complete.
    #[inline]
    unsafe fn completed(&self) -> &T {
        // SAFETY: the content is then `Made` and shared.
        unsafe {
            match &*self.content.get() {
                Content::Made(value) => value,
                _ => hint::unreachable_unchecked(),
            }
        }
    }
}

impl<T, F: FnOnce() -> T, P: Platform, const POLICY: u32> Deref for LazyLock<T, F, P, POLICY> {
    type Target = T;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &T {
        Self::force(self)
    }
}

impl<T, F: FnOnce() -> T, P: Platform, const POLICY: u32> DerefMut for LazyLock<T, F, P, POLICY> {
    #[inline]
    #[track_caller]
    fn deref_mut(&mut self) -> &mut T {
        Self::force_mut(self)
    }
}

impl<T: Default, P: Platform, const POLICY: u32> Default for LazyLock<T, fn() -> T, P, POLICY> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

impl<T: fmt::Debug, F, P: Platform, const POLICY: u32> fmt::Debug for LazyLock<T, F, P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, "LazyLock", Self::get(self))
    }
}
