//! One-time initialisation, with a choice of platform and policy.
//!
//! [`crate::Once`], [`crate::OnceLock`] and [`crate::LazyLock`] are these with the defaults. They have
//! the methods of their namesakes in `std::sync`, and [`Once`] also those of parking_lot's.
//!
//! The initialiser inherits the priority of every thread that waits for it, and wakes them all itself.
//! Once it has finished, each call is one `Acquire` load.
//!
//! ```
//! static SQUARES: goll::LazyLock<Vec<u32>> = goll::LazyLock::new(|| (0..9).map(|n| n * n).collect());
//! assert_eq!(SQUARES[3], 9);
//! ```
//!
//! # Panics
//!
//! A call panics if it would wait in an interrupt handler, or would deadlock, as one from inside the
//! initialiser does. As for a mutex, a deadlock is reported only among threads with
//! [records](crate::port::Platform::current). If that panic unwinds the initialiser, it has the effect
//! of any other. Calls that only look, such as [`OnceLock::get`], are allowed in any handler. A handler may
//! initialise only if the platform's [metalock](crate::port::Metalock) holds it off.
//!
//! # Freeing
//!
//! The initialiser's call may still be using the value's memory after others have seen it complete. Safe
//! code cannot tell. Unsafe code must not free it until every call has returned.

mod lazy_lock;
mod once_lock;
mod progress;
mod state;

pub use lazy_lock::LazyLock;
pub use once_lock::OnceLock;
pub use state::OnceState;

use crate::platform::DefaultPlatform;
use crate::policy::Policy;
use crate::port::{self, Call, Platform, Thread};
use crate::primitive::const_fn;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};
use progress::{Progress, Snapshot};

/// Runs one initialiser to its end, however many threads ask. See the [module](self).
///
/// ```
/// static SETUP: goll::Once = goll::Once::new();
/// let mut runs = 0;
/// SETUP.call_once(|| runs += 1);
/// SETUP.call_once(|| runs += 1);
/// assert_eq!(runs, 1);
/// ```
pub struct Once<P: Platform = DefaultPlatform, const POLICY: u32 = { Policy::DEFAULT.bits() }> {
    progress: Progress<P, POLICY>,
}

// A panic in the initialiser poisons it.
impl<P: Platform, const POLICY: u32> UnwindSafe for Once<P, POLICY> {}
impl<P: Platform, const POLICY: u32> RefUnwindSafe for Once<P, POLICY> {}

/// What a call does on finding a [`Once`] poisoned.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnPoison {
    Panic,
    Proceed,
}

impl<P: Platform, const POLICY: u32> Once<P, POLICY> {
    const_fn! {
        /// One whose initialiser has yet to run.
        #[must_use]
        pub fn new() -> Self {
            Self { progress: Progress::new(OnceState::New) }
        }
    }

    const_fn! {
        /// One that is already complete, and so runs no initialiser.
        #[must_use]
        pub fn new_completed() -> Self {
            Self { progress: Progress::new(OnceState::Done) }
        }
    }

    /// How far it has got. It never waits.
    #[inline]
    #[must_use]
    pub fn state(&self) -> OnceState {
        self.progress.load().state()
    }

    /// Whether an initialiser has returned. If so, all that it did happens before this call returns.
    #[inline]
    #[must_use]
    pub fn is_completed(&self) -> bool {
        self.progress.is_done()
    }

    /// Runs `f`, unless another initialiser has returned or does so while this call waits for it.
    ///
    /// # Panics
    ///
    /// If it is poisoned. A panic in `f` passes to the caller, and poisons it.
    #[inline]
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, f: F) {
        if !self.is_completed() {
            self.run(OnPoison::Panic, |_| f());
        }
    }

    /// As [`call_once`](Self::call_once), but it also runs `f` after an initialiser has panicked.
    ///
    /// `f` is given [`OnceState::New`] or [`OnceState::Poisoned`]. If it returns, the poison is gone.
    #[inline]
    #[track_caller]
    pub fn call_once_force<F: FnOnce(OnceState)>(&self, f: F) {
        if !self.is_completed() {
            self.run(OnPoison::Proceed, f);
        }
    }

    /// Waits until an initialiser has returned, even if none has begun.
    ///
    /// # Panics
    ///
    /// If it finds it poisoned.
    #[inline]
    #[track_caller]
    pub fn wait(&self) {
        if !self.is_completed() {
            self.await_completion(OnPoison::Panic);
        }
    }

    /// As [`wait`](Self::wait), but after an initialiser has panicked it waits for another.
    #[inline]
    #[track_caller]
    pub fn wait_force(&self) {
        if !self.is_completed() {
            self.await_completion(OnPoison::Proceed);
        }
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    fn run(&self, on_poison: OnPoison, f: impl FnOnce(OnceState)) {
        if let Some((attempt, found)) = self.begin(on_poison) {
            f(found);
            attempt.complete();
        }
    }

    /// Makes the caller the initialiser and gives the state that it found, unless that is `Done`.
    #[inline(never)]
    #[track_caller]
    fn begin(&self, on_poison: OnPoison) -> Option<(Attempt<'_, P, POLICY>, OnceState)> {
        loop {
            let seen = self.progress.load();
            match seen.state() {
                OnceState::Done => return None,
                OnceState::Poisoned if on_poison == OnPoison::Panic => poisoned(),
                OnceState::InProgress => self.progress.await_change(seen),
                found @ (OnceState::New | OnceState::Poisoned) => {
                    if let Some(attempt) = Attempt::begin(&self.progress, seen) {
                        return Some((attempt, found));
                    }
                }
            }
        }
    }

    #[cold]
    #[inline(never)]
    #[track_caller]
    fn await_completion(&self, on_poison: OnPoison) {
        loop {
            let seen = self.progress.load();
            match seen.state() {
                OnceState::Done => return,
                OnceState::Poisoned if on_poison == OnPoison::Panic => poisoned(),
                _ => self.progress.await_change(seen),
            }
        }
    }
}

#[cold]
#[track_caller]
fn poisoned() -> ! {
    panic!("goll: Once instance has previously been poisoned")
}

/// The initialiser's hold on a [`Once`]. Dropping it poisons that, unless it is completed.
struct Attempt<'a, P: Platform, const POLICY: u32> {
    progress: &'a Progress<P, POLICY>,
    initialiser: Option<&'static Thread<P>>,
    outcome: OnceState,
}

impl<'a, P: Platform, const POLICY: u32> Attempt<'a, P, POLICY> {
    /// Makes the caller the initialiser, unless the word has changed since it was `seen`.
    fn begin(progress: &'a Progress<P, POLICY>, seen: Snapshot) -> Option<Self> {
        let _call = Call::<P>::begin();
        let initialiser = port::current::<P>();
        if !progress.replace(seen, Snapshot::running(initialiser)) {
            return None;
        }
        if let Some(thread) = initialiser {
            thread.count_holds(1);
        }
        Some(Self {
            progress,
            initialiser,
            outcome: OnceState::Poisoned,
        })
    }

    fn complete(mut self) {
        self.outcome = OnceState::Done;
    }
}

impl<P: Platform, const POLICY: u32> Drop for Attempt<'_, P, POLICY> {
    #[inline(never)]
    fn drop(&mut self) {
        let _call = Call::<P>::begin();
        if let Some(thread) = self.initialiser {
            thread.count_holds(-1);
        }
        let running = Snapshot::running(self.initialiser);
        let replaced = self.progress.replace(running, Snapshot::idle(self.outcome));
        debug_assert!(replaced, "only the initialiser ends `InProgress`");
    }
}

impl<P: Platform, const POLICY: u32> Default for Once<P, POLICY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, const POLICY: u32> fmt::Debug for Once<P, POLICY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Once").field("state", &self.state())).finish()
    }
}

/// Formats a cell called `name` as std does.
fn describe(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    value: Option<&impl fmt::Debug>,
) -> fmt::Result {
    let mut tuple = f.debug_tuple(name);
    match value {
        Some(value) => tuple.field(value),
        None => tuple.field(&format_args!("<uninit>")),
    }
    .finish()
}
