//! What a program can ask and change about priorities.

use super::sched::{DEADLINE, HIGHEST, REFUSALS, is_entitled_to};
use super::{Linux, base, record};
use crate::platform::registry::Record;
use crate::port::Priority;
use core::{fmt, sync::atomic::Ordering::Relaxed};

/// A thread of this process, which any thread may use.
///
/// ```
/// use goll::platform::linux::ThreadHandle;
/// use goll::port::Priority;
///
/// let me = ThreadHandle::current();
/// if let Err(error) = me.set_base_priority(Priority::new(10)) {
///     eprintln!("not real-time: {error}");
/// }
/// assert_eq!(me.base_priority(), Some(Priority::new(10)));
/// ```
#[derive(Clone, Copy)]
pub struct ThreadHandle {
    record: &'static Record<Linux>,
    life: record::Life,
}

impl ThreadHandle {
    /// The calling thread.
    #[must_use]
    pub fn current() -> Self {
        let record = record::current();
        let life = record.local().life();
        Self { record, life }
    }

    /// Changes the thread's own priority, even while it is boosted or queued. Its place in any queue
    /// and the boosts that it gives follow at once.
    ///
    /// Levels 1 to 99 use `SCHED_FIFO`, or `SCHED_RR` if the thread had that.
    /// [`Priority::ORDINARY`] returns it to its ordinary policy, or else to `SCHED_OTHER`. It
    /// also gives the thread back its timer slack, which for another thread than the caller takes
    /// `CAP_SYS_NICE` and `/proc`.
    ///
    /// The C library learns of the change, as it does from `pthread_setschedparam`. So a thread that holds
    /// a priority-ceiling mutex stays at the ceiling until it unlocks, and cannot be made ordinary
    /// meanwhile. A signal handler must not call this.
    ///
    /// [`Thread::set_base_priority`](crate::port::Thread::set_base_priority) goes straight to the
    /// kernel instead, and the GNU C library undoes that at the thread's next priority-ceiling mutex.
    ///
    /// # Errors
    ///
    /// If the level is over 99, or the thread has exited or is under `SCHED_DEADLINE`, nothing
    /// changes. If the kernel refuses, the thread still has the new
    /// priority in the queues of this crate's locks.
    pub fn set_base_priority(self, base: Priority) -> Result<(), PriorityError> {
        if base > HIGHEST {
            return Err(PriorityError::OutOfRange);
        }
        if self.base_priority().ok_or(PriorityError::Exited)? == DEADLINE {
            return Err(PriorityError::Deadline);
        }
        let answer = base::change(self.record.thread(), base, || self.lives());
        answer.ok_or(PriorityError::Exited)?.map_err(|errno| {
            REFUSALS.fetch_add(1, Relaxed);
            PriorityError::Refused { errno }
        })
    }

    /// The thread's own priority, or `None` if it has exited.
    ///
    /// A change made from outside the crate is noticed, and followed up, by this call.
    #[must_use]
    pub fn base_priority(self) -> Option<Priority> {
        self.record.thread().rebase(|| None);
        Some(self.record.thread().base_priority()).filter(|_| self.lives())
    }

    /// The maximum of the thread's own priority and those of all who wait for it, or `None` if it has
    /// exited. It runs at that while one of them sleeps on it; see the [module](super).
    #[must_use]
    pub fn effective_priority(self) -> Option<Priority> {
        self.base_priority()?;
        Some(self.record.thread().effective_priority()).filter(|_| self.lives())
    }

    fn lives(self) -> bool {
        self.record.local().life() == self.life && !self.record.local().may_have_gone()
    }
}

impl fmt::Debug for ThreadHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.lives().then(|| self.record.local().id());
        f.debug_tuple("ThreadHandle").field(&id).finish()
    }
}

/// Why [`ThreadHandle::set_base_priority`] failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PriorityError {
    /// Linux has no priority over 99.
    OutOfRange,
    /// The thread has exited.
    Exited,
    /// The thread is under `SCHED_DEADLINE`, which has no priorities.
    Deadline,
    /// The kernel refused, usually for want of `CAP_SYS_NICE` or a high enough `RLIMIT_RTPRIO`.
    Refused {
        /// The kernel's error number.
        errno: i32,
    },
}

impl fmt::Display for PriorityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange => f.write_str("Linux has no priority over 99"),
            Self::Exited => f.write_str("the thread has exited"),
            Self::Deadline => f.write_str("the thread is under SCHED_DEADLINE"),
            Self::Refused { errno } => write!(
                f,
                "the kernel refused the priority (error {errno}): it needs CAP_SYS_NICE or RLIMIT_RTPRIO"
            ),
        }
    }
}

impl core::error::Error for PriorityError {}

/// Whether the kernel lets this process raise a thread's own priority to `priority`, as
/// [`ThreadHandle::set_base_priority`] does. Inheritance needs no such permission: see
/// [`can_inherit`](super::can_inherit).
///
/// It checks for `CAP_SYS_NICE` or a high enough `RLIMIT_RTPRIO`. A container can refuse even then, so
/// a caller of lower priority is also raised for a moment. Its scheduling and its timer slack are put back.
#[must_use]
pub fn can_boost(priority: Priority) -> bool {
    // A thread needs no permission to be where it already is, so trying is not enough.
    is_entitled_to(priority) && base::may_rise_to(record::current().thread(), priority)
}

/// How many boosts and changes of priority the kernel has refused so far. While this is zero, all have
/// taken effect.
#[must_use]
pub fn refused_boosts() -> usize {
    REFUSALS.load(Relaxed)
}
