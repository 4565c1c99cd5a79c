//! What the suite needs from the kernel under test.

use crate::port::{Platform, Priority, Thread};
use core::{fmt, time::Duration};

/// The most jobs that [`Kernel::run_threads`] is given at once.
pub const MAX_JOBS: usize = 4;

/// The highest priority of a job. The lowest is [`Priority::ORDINARY`].
pub const MAX_PRIORITY: Priority = Priority::new(4);

/// The ways in which the suite makes a second context. Checks that need one you omit are skipped.
///
/// Every item that a later version adds will have a default.
pub trait Kernel: 'static {
    /// The port under test.
    type Platform: Platform;

    /// How long something that should happen at once may take before its check fails.
    const TIME_LIMIT: Duration = Duration::from_secs(5);

    /// Whether a port with thread records means to implement [`Platform::apply_priority`].
    const INHERITS: bool = true;

    /// Runs each job on a thread of its own, and returns once all have finished.
    ///
    /// A job's priority is its thread's base priority. Jobs may start in any order, but none may
    /// keep the caller from starting the rest.
    ///
    /// # Errors
    ///
    /// If the kernel has no threads, or cannot place them so. No job has run then.
    fn run_threads(jobs: &[Job<'_>], placement: Placement) -> Result<(), Unsupported> {
        let _ = (jobs, placement);
        Err(Unsupported)
    }

    /// Runs `body` on the calling thread, while a periodic interrupt calls `handler`.
    ///
    /// The interrupt must be on the CPU that runs `body`, so pin the caller if there are several.
    /// A period of 1 to 10 ms suits. The last call of `handler` ends before this returns.
    /// Leave this out if your handlers never use the platform's locks.
    ///
    /// # Errors
    ///
    /// If the kernel has no such interrupt. Neither function has run then.
    fn with_ticks(handler: &(dyn Fn() + Sync), body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        let _ = (handler, body);
        Err(Unsupported)
    }

    /// Runs `body` holding the kernel's own mutex, which has priority inheritance.
    ///
    /// Every call uses the same mutex, and waits for it without a limit.
    ///
    /// # Errors
    ///
    /// If the kernel has no such mutex. `body` has not run then.
    fn with_native_mutex(body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        let _ = body;
        Err(Unsupported)
    }

    /// Suspends the thread of another job that has not finished, as the kernel's users would.
    ///
    /// # Errors
    ///
    /// If the kernel cannot suspend threads.
    fn suspend(thread: &'static Thread<Self::Platform>) -> Result<(), Unsupported> {
        let _ = thread;
        Err(Unsupported)
    }

    /// Resumes a thread that [`suspend`](Self::suspend) has stopped. Implement both or neither.
    fn resume(thread: &'static Thread<Self::Platform>) {
        let _ = thread;
    }

    /// Deletes the thread of another job, as the kernel's users would. [`run_threads`](Self::run_threads)
    /// then counts that job as finished.
    ///
    /// # Errors
    ///
    /// If the kernel cannot delete threads.
    ///
    /// # Safety
    ///
    /// The job has not finished. Apart from its call on a lock, nothing on its stack needs to be
    /// dropped or is in use by another thread.
    unsafe fn delete(thread: &'static Thread<Self::Platform>) -> Result<(), Unsupported> {
        let _ = thread;
        Err(Unsupported)
    }

    /// Hears the name of each check before it runs. Print it to find a check that hangs or crashes.
    fn starting(name: &'static str) {
        let _ = name;
    }
}

/// The kernel cannot do what was asked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Unsupported;

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the kernel cannot do what was asked")
    }
}

impl core::error::Error for Unsupported {}

/// Where the threads of one [`Kernel::run_threads`] run.
///
/// A placement added in a later version goes only to kernels that ask for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Placement {
    /// Wherever the scheduler likes, and best on several CPUs.
    Anywhere,
    /// All on one CPU, which always runs the most urgent of them that is ready.
    OneCpu,
}

/// The work of one thread.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    priority: Priority,
    body: &'a (dyn Fn() + Sync),
}

impl<'a> Job<'a> {
    /// A job that runs `body` at `priority`.
    #[must_use]
    pub const fn new(priority: Priority, body: &'a (dyn Fn() + Sync)) -> Self {
        Self { priority, body }
    }

    /// The base priority of the job's thread.
    #[must_use]
    pub const fn priority(&self) -> Priority {
        self.priority
    }

    /// Does the work. Call it once, on the job's thread.
    pub fn run(&self) {
        (self.body)();
    }
}

impl fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Job").field(&self.priority).finish()
    }
}
