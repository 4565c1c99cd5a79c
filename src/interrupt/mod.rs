//! Waits that another thread can end, or a handler under the condition in [`Thread::interrupt`].
//!
//! The traits here add interruptible calls to the locks and the condition variable.
//! [`Semaphore`](crate::semaphore::Semaphore) and [`WaitQueue`](crate::wait_queue::WaitQueue) have their
//! own. A kernel ends such a wait with [`Thread::interrupt`], and a program with a [`Handle`]:
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use goll::interrupt::{Handle, InterruptibleMutex};
//!
//! static BUSY: goll::Mutex<()> = goll::Mutex::new(());
//! let _guard = BUSY.lock();
//! let (sender, receiver) = std::sync::mpsc::channel();
//! let worker = std::thread::spawn(move || {
//!     sender.send(<Handle>::current().unwrap()).unwrap();
//!     BUSY.lock_interruptible().is_err()
//! });
//! receiver.recv().unwrap().interrupt();
//! assert!(worker.join().unwrap());
//! # }
//! ```
//!
//! - An interrupt is pending until a wait fails with it. Meanwhile a call succeeds where its `try_` form
//!   would, and so does one that is granted before it has left its queue. Both leave the interrupt for the
//!   next wait.
//! - A wait that fails has taken back its boosts. If its deadline has passed as well, it reports
//!   the interrupt.
//! - Like a timed wait, it is never reported as a deadlock.
//! - A thread that has no [record](Platform::current) cannot be interrupted.

/// Declares one call in its three forms. With a `body`, which turns a closure that gives the limit into
/// an `Option` of the result, it defines them.
macro_rules! forms {
    (
        $(#[$doc:meta])*
        $vis:vis fn $plain:ident, $timeout:ident, $deadline:ident $(<$generic:ident: ?Sized>)?
            (&$this:ident $(, $name:ident: $type:ty)*) -> $result:ty
        $(= |$limit:ident| $body:expr)?;
    ) => {
        forms! {
            @one [
                $(#[$doc])*
                ///
                /// # Errors
                ///
                /// If the thread is [interrupted](crate::interrupt) first.
                $vis fn $plain $(<$generic: ?Sized>)? (&$this $(, $name: $type)*)
                    -> Result<$result, $crate::interrupt::Interrupted>
            ]
            $({
                let $limit = || $crate::turnstile::Limit::Interruptible;
                $body.ok_or_else($crate::interrupt::Interrupted::take::<P>)
            })?
        }
        forms! {
            @one [
                #[doc = concat!("As [`", stringify!($plain), "`](Self::", stringify!($plain), "), for up to `timeout`.")]
                ///
                /// # Errors
                ///
                /// If the thread is interrupted first, or the time runs out.
                $vis fn $timeout $(<$generic: ?Sized>)? (&$this $(, $name: $type)*, timeout: core::time::Duration)
                    -> Result<$result, $crate::interrupt::WaitError>
            ]
            $({
                let $limit = || $crate::turnstile::Limit::after(timeout).interruptible();
                $body.ok_or_else($crate::interrupt::WaitError::take::<P>)
            })?
        }
        forms! {
            @one [
                #[doc = concat!("As [`", stringify!($plain), "`](Self::", stringify!($plain), "), until `deadline`.")]
                ///
                /// # Errors
                ///
                /// If the thread is interrupted first, or the time runs out.
                $vis fn $deadline $(<$generic: ?Sized>)? (&$this $(, $name: $type)*, deadline: P::Instant)
                    -> Result<$result, $crate::interrupt::WaitError>
            ]
            $({
                let $limit = || $crate::turnstile::Limit::until(deadline).interruptible();
                $body.ok_or_else($crate::interrupt::WaitError::take::<P>)
            })?
        }
    };
    (@one [$($signature:tt)*]) => { $($signature)*; };
    (@one [$($signature:tt)*] $body:block) => { #[inline] #[track_caller] $($signature)* $body };
}
pub(crate) use forms;

mod condvar;
mod locks;

pub use condvar::InterruptibleCondvar;
pub use locks::{InterruptibleMutex, InterruptibleRwLock, InterruptibleUpgrade};

use crate::platform::DefaultPlatform;
use crate::port::{self, Life, Platform, Thread};
use core::fmt;

mod sealed {
    /// Keeps other crates from implementing the traits, which can so gain methods.
    pub trait Sealed {}
}

/// A wait was ended by an interrupt, which is no longer pending.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interrupted;

impl Interrupted {
    /// The error of the caller's wait, which has failed and had no deadline.
    #[cold]
    pub(crate) fn take<P: Platform>() -> Self {
        WaitError::take::<P>();
        Self
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        WaitError::Interrupted.fmt(f)
    }
}

impl core::error::Error for Interrupted {}

/// Why an interruptible wait with a deadline failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WaitError {
    /// It was ended by an interrupt, which is no longer pending.
    Interrupted,
    /// Its deadline passed.
    TimedOut,
}

impl WaitError {
    /// The error of the caller's wait, which has failed.
    #[cold]
    pub(crate) fn take<P: Platform>() -> Self {
        if port::current::<P>().is_some_and(Thread::take_interrupt) {
            Self::Interrupted
        } else {
            Self::TimedOut
        }
    }
}

impl From<Interrupted> for WaitError {
    fn from(_: Interrupted) -> Self {
        Self::Interrupted
    }
}

impl fmt::Display for WaitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Interrupted => "the wait was interrupted",
            Self::TimedOut => "the wait timed out",
        })
    }
}

impl core::error::Error for WaitError {}

/// A way to interrupt one thread, which may outlive it.
///
/// It does not reach a later thread that is given the same record, if the platform calls
/// [`Thread::renew`], as those of this crate do. The exception is every 64th such thread on a
/// microcontroller, and every 2³⁰th elsewhere.
pub struct Handle<P: Platform = DefaultPlatform> {
    thread: &'static Thread<P>,
    life: Life,
}

impl<P: Platform> Handle<P> {
    /// The calling thread, unless it has no [record](Platform::current).
    #[must_use]
    pub fn current() -> Option<Self> {
        port::current::<P>().map(|thread| Self {
            thread,
            life: thread.life(),
        })
    }

    /// As [`Thread::interrupt`]. On Linux a signal handler may call it.
    pub fn interrupt(self) {
        self.thread.interrupt_during(self.life);
    }
}

impl<P: Platform> Clone for Handle<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Handle<P> {}

impl<P: Platform> fmt::Debug for Handle<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}
