//! Keeping a thread's base priority the same in its record, in the kernel and in the C library.
//!
//! The GNU C library keeps a copy of each thread's scheduling, which it puts back after a priority-ceiling
//! mutex. Only `pthread_setschedparam` updates the copy. That call waits for a lock without inheritance,
//! which the thread may hold while it is preempted or in a signal handler. So [`change`] makes the call
//! outside the record's lock, which waiters and handlers need. [`Local::follow_base`] runs under the record's
//! lock, and goes straight to the kernel. musl and bionic keep no copy.
//!
//! # Invariants
//!
//! 1. `own`, `last`, `base` and `is_unreported` belong to the holder of the record's lock.
//! 2. `changing` comes before every other metalock, and no lock operation takes it.
//! 3. An exiting thread marks its record, and then passes through `changing`. So if the holder of
//!    `changing` finds no mark, the thread's ID and its `pthread_t` stay valid until it lets go.

use super::record::{Local, own_id};
use super::sched::{REFUSALS, Setting, SharedSetting};
use super::sys::Errno;
use super::{Linux, PiMetalock, slack};
use crate::port::{Metalock, Priority, Thread, locked};
use crate::primitive::abort_on_unwind;
use core::num::NonZeroUsize;
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering::Relaxed};

/// Whether the C library keeps a copy of each thread's scheduling.
const LIBC_HAS_A_COPY: bool = cfg!(any(target_env = "gnu", target_env = "uclibc"));

/// What we know of one thread's scheduling. Its atomics are `Relaxed`, because a lock orders each use.
pub(super) struct Sched {
    /// The setting that it last got from outside the crate.
    own: SharedSetting,
    /// The setting that we last saw or made.
    last: SharedSetting,
    /// The base priority that it was last seen at or asked to run at.
    base: AtomicU8,
    /// Whether [`change`] has made `last`, and [`Local::poll`] has yet to report it.
    is_unreported: AtomicBool,
    /// Held for the whole of a [`change`] or of [`may_rise_to`].
    changing: PiMetalock,
    /// The thread's `pthread_t`, which the holder of `changing` takes out while the C library works on it.
    /// If the thread forks just then, the C library's lock stays locked in the child. The child finds zero
    /// here, and so never waits for that lock.
    pthread: AtomicUsize,
    /// The timer slack that it had before we made it real-time, or zero. If the two ways of changing a
    /// base priority race, the worst result is the kernel's default slack.
    slack: AtomicUsize,
}

impl Default for Sched {
    fn default() -> Self {
        Self {
            own: SharedSetting::default(),
            last: SharedSetting::default(),
            base: AtomicU8::new(0),
            is_unreported: AtomicBool::new(false),
            changing: PiMetalock::INIT,
            pthread: AtomicUsize::new(0),
            slack: AtomicUsize::new(0),
        }
    }
}

/// A change of one thread's scheduling.
#[derive(Clone, Copy)]
struct Plan {
    own: Setting,
    from: Setting,
    to: Setting,
}

impl Local {
    /// Forgets the scheduling of the record's previous thread. The caller is its new one, and holds its lock.
    pub(super) fn adopt_scheduling(&self) {
        self.sched.last.set(None);
        self.sched.slack.store(0, Relaxed);
        if LIBC_HAS_A_COPY {
            // SAFETY: it takes no arguments and cannot fail.
            let me = unsafe { libc::pthread_self() };
            self.sched.pthread.store(me as usize, Relaxed);
        }
    }

    /// Waits for any [`change`] of the caller, which has just marked its record as exiting (invariant 3).
    pub(super) fn await_change(&self) {
        debug_assert!(self.may_have_gone());
        locked(&self.sched.changing, || ());
    }

    /// The thread's base priority, if its scheduling has changed since the last call.
    pub(super) fn poll(&self) -> Option<Priority> {
        let sched = &self.sched;
        let seen = (!self.may_have_gone()).then(|| Setting::of(self.id()))?;
        if seen.is_some() && seen != sched.last.get() {
            sched.own.set(seen);
            sched.last.set(seen);
        } else if !sched.is_unreported.load(Relaxed) {
            return None;
        }
        let now = sched.last.get()?;
        sched.is_unreported.store(false, Relaxed);
        sched.base.store(now.priority().level(), Relaxed);
        Some(now.priority())
    }

    /// Gives the thread the base priority in its record, unless that was the last asked for. It counts
    /// a refusal.
    pub(super) fn follow_base(&self) {
        let Some(base) = self.thread().map(Thread::base_priority) else {
            return;
        };
        if self.sched.base.load(Relaxed) != base.level() && self.set_base(base).is_err() {
            REFUSALS.fetch_add(1, Relaxed);
        }
    }

    /// Asks the kernel to give the thread the base priority `base`, under the record's lock.
    #[cold]
    #[inline(never)]
    fn set_base(&self, base: Priority) -> Result<(), Errno> {
        self.sched.base.store(base.level(), Relaxed);
        let plan = self.plan(base)?;
        // The ID of a thread that has exited, or that stayed behind in a `fork`, is somebody else's.
        if plan.to != plan.from && !self.may_have_gone() {
            self.keeping_slack(plan, || plan.to.give_to(self.id()))?;
            self.sched.last.set(Some(plan.to));
        }
        Ok(())
    }

    /// How to bring the thread to `base`. It fails if the kernel has never told us the thread's scheduling.
    fn plan(&self, base: Priority) -> Result<Plan, Errno> {
        let (own, from) = (self.sched.own.get().zip(self.sched.last.get())).ok_or(libc::ENOSYS)?;
        let to = own.at(base);
        Ok(Plan { own, from, to })
    }

    /// Runs `give`, which carries out `plan`. It saves the timer slack of a thread that becomes real-time,
    /// and restores that of one that becomes ordinary.
    fn keeping_slack(
        &self,
        plan: Plan,
        give: impl FnOnce() -> Result<(), Errno>,
    ) -> Result<(), Errno> {
        if plan.from.has_level() == plan.to.has_level() {
            return give();
        }
        let before = slack::read(self.id());
        give()?;
        let to_save = before.filter(|_| plan.to.has_level());
        let saved = (self.sched.slack).swap(to_save.map_or(0, NonZeroUsize::get), Relaxed);
        // A real-time thread that had a slack is on a kernel that keeps it.
        if !plan.to.has_level()
            && before.is_none()
            && let Some(saved) = NonZeroUsize::new(saved)
        {
            slack::write(self.id(), saved);
        }
        Ok(())
    }

    /// Gives the thread `setting`, through the C library if that keeps a copy.
    ///
    /// # Safety
    ///
    /// The caller holds `changing`, and has since found the record unmarked.
    unsafe fn give_through_libc(&self, setting: Setting) -> Result<(), Errno> {
        let pthread = self.sched.pthread.swap(0, Relaxed);
        // A thread whose first lock is in the C library's last round of destructors never marks its record.
        let answer = if pthread != 0 && (self.id() == own_id() || self.exists()) {
            // SAFETY: the thread cannot exit, by invariant 3.
            unsafe { setting.give_to_pthread(pthread as libc::pthread_t) }
        } else {
            setting.give_to(self.id())
        };
        self.sched.pthread.store(pthread, Relaxed);
        answer
    }

    /// Whether the kernel lets the thread, which is the caller's, rise to `priority`. It is put back.
    fn may_rise_to(&self, priority: Priority) -> bool {
        let Some(now) = Setting::of(self.id()) else {
            return false;
        };
        let raised = now.at(priority.max(now.priority()));
        if raised == now {
            return true;
        }
        let slack = slack::read(self.id());
        if raised.give_to(self.id()).is_err() {
            return false;
        }
        let is_back = now.give_to(self.id()).is_ok();
        if let Some(slack) = slack {
            slack::write(self.id(), slack);
        }
        is_back
    }
}

/// Gives `thread` the base priority `base`, and returns the kernel's answer. If `lives`, which is asked
/// under the record's lock, says that the thread has begun to exit, it returns `None`.
pub(super) fn change(
    thread: &'static Thread<Linux>,
    base: Priority,
    lives: impl FnOnce() -> bool,
) -> Option<Result<(), Errno>> {
    let local = thread.parker().0;
    let sched = &local.sched;
    let under_changing = || {
        let mut plan = None;
        thread.rebase(|| {
            plan = lives().then(|| local.plan(base));
            None
        });
        let made = plan?.and_then(|plan| {
            // SAFETY: we hold `changing`, and `lives` has found the record unmarked.
            match local.keeping_slack(plan, || unsafe { local.give_through_libc(plan.to) }) {
                // A thread that has the setting already has not been refused anything.
                Err(errno) if plan.to != plan.from => Err(errno),
                _ => Ok(plan),
            }
        });
        thread.rebase(|| {
            let Ok(plan) = made else {
                // After a refusal, the priority still counts in our queues.
                sched.base.store(base.level(), Relaxed);
                return Some(base);
            };
            // A poll may have taken our change for one from outside meanwhile.
            sched.own.set(Some(plan.own));
            sched.last.set(Some(plan.to));
            // The poll that follows has the last word, since a ceiling mutex may keep the thread higher.
            sched.is_unreported.store(true, Relaxed);
            None
        });
        Some(made.map(drop))
    };
    abort_on_unwind(|| locked(&sched.changing, under_changing))
}

/// Whether the kernel lets `me`, which is the caller's record, rise to `priority`.
pub(super) fn may_rise_to(me: &'static Thread<Linux>, priority: Priority) -> bool {
    let local = me.parker().0;
    let mut allowed = false;
    // `changing` keeps this from undoing a change, and the record's lock hides it from a poll.
    abort_on_unwind(|| {
        locked(&local.sched.changing, || {
            me.rebase(|| {
                allowed = local.may_rise_to(priority);
                None
            });
        });
    });
    allowed
}
