//! Reading a thread's own scheduling from the kernel, and changing it when the program asks.
//!
//! These calls act on one thread, and never show or touch a boost. `sched_setscheduler` leaves the nice
//! value, the time slice and the utilisation clamps alone, so those need no saving. The
//! [timer slack](super::slack) does.

use super::sys::{Errno, SCHED_OTHER, keeping_errno, syscall};
use crate::port::Priority;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use libc::{SCHED_DEADLINE, SCHED_FIFO, SCHED_RESET_ON_FORK, SCHED_RR, c_int, pid_t};

/// The highest priority of `SCHED_FIFO` and `SCHED_RR`.
pub(super) const HIGHEST: Priority = Priority::new(99);
/// The kernel runs `SCHED_DEADLINE` ahead of every priority.
pub(super) const DEADLINE: Priority = Priority::new(100);

/// A count, so `Relaxed` throughout.
pub(super) static REFUSALS: AtomicUsize = AtomicUsize::new(0);

/// A thread's scheduling, as the kernel has it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Setting {
    policy: c_int,
    reset_on_fork: bool,
    level: c_int,
}

impl Setting {
    pub(super) fn of(id: pid_t) -> Option<Self> {
        // SAFETY: it takes a thread ID.
        let word = unsafe { syscall!(libc::SYS_sched_getscheduler, id) }.ok()? as c_int;
        let mut setting = Self {
            policy: word & !SCHED_RESET_ON_FORK,
            reset_on_fork: word & SCHED_RESET_ON_FORK != 0,
            level: 0,
        };
        if setting.has_level() {
            // SAFETY: the kernel's `sched_param` is one `int`.
            unsafe { syscall!(libc::SYS_sched_getparam, id, &raw mut setting.level) }.ok()?;
        }
        Some(setting)
    }

    /// The policy with its flag, as `sched_setscheduler` takes it.
    fn word(self) -> c_int {
        if self.reset_on_fork {
            self.policy | SCHED_RESET_ON_FORK
        } else {
            self.policy
        }
    }

    /// Gives the setting to the thread `id`, unknown to the C library. It takes no lock.
    pub(super) fn give_to(self, id: pid_t) -> Result<(), Errno> {
        let level = &raw const self.level;
        // SAFETY: the kernel's `sched_param` is one `int`.
        unsafe { syscall!(libc::SYS_sched_setscheduler, id, self.word(), level) }.map(drop)
    }

    /// Gives the setting to `thread` through the C library, which may wait for a lock of its own.
    ///
    /// # Safety
    ///
    /// `thread` does not exit before this returns.
    pub(super) unsafe fn give_to_pthread(self, thread: libc::pthread_t) -> Result<(), Errno> {
        // SAFETY: it consists of integers. Some C libraries have more of them than the priority.
        let mut parameters: libc::sched_param = unsafe { core::mem::zeroed() };
        parameters.sched_priority = self.level;
        // SAFETY: the caller vouches for `thread`, and the pointer is valid.
        let (errno, _) = keeping_errno(|| unsafe {
            libc::pthread_setschedparam(thread, self.word(), &raw const parameters)
        });
        if errno == 0 { Ok(()) } else { Err(errno) }
    }

    /// Whether the policy is `SCHED_FIFO` or `SCHED_RR`.
    pub(super) fn has_level(self) -> bool {
        matches!(self.policy, SCHED_FIFO | SCHED_RR)
    }

    pub(super) fn priority(self) -> Priority {
        match self.policy {
            SCHED_DEADLINE => DEADLINE,
            _ => Priority::new(self.level as u8),
        }
    }

    /// The setting nearest to this one that runs at `priority`.
    pub(super) fn at(self, priority: Priority) -> Self {
        if priority == self.priority() || self.policy == SCHED_DEADLINE {
            return self;
        }
        let level = priority.min(HIGHEST).level().into();
        let policy = match (level, self.has_level()) {
            (0, _) => SCHED_OTHER,
            (_, true) => self.policy,
            (_, false) => SCHED_FIFO,
        };
        Self {
            policy,
            level,
            ..self
        }
    }
}

/// Whether the caller's capabilities or resource limit let it raise a thread to `priority`.
pub(super) fn is_entitled_to(priority: Priority) -> bool {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the pointer is valid.
    keeping_errno(|| unsafe { libc::getrlimit(libc::RLIMIT_RTPRIO, &raw mut limit) });
    limit.rlim_cur >= priority.min(HIGHEST).level().into() || is_privileged()
}

/// Whether the caller has `CAP_SYS_NICE`.
fn is_privileged() -> bool {
    const VERSION_3: u32 = 0x2008_0522;
    const CAP_SYS_NICE: u32 = 23;
    let mut header = [VERSION_3, 0];
    // The effective, permitted and inheritable sets, for the low and then the high capabilities.
    let mut sets = [0u32; 6];
    // SAFETY: both arrays have the layouts of that version.
    let result = unsafe { syscall!(libc::SYS_capget, header.as_mut_ptr(), sets.as_mut_ptr()) };
    result.is_ok() && sets[0] & (1 << CAP_SYS_NICE) != 0
}

/// A [`Setting`], or none, that safe code can share. It is `Relaxed`, because the lock of the
/// thread's record orders the hooks that use it.
#[derive(Default)]
pub(super) struct SharedSetting(AtomicU32);

impl SharedSetting {
    pub(super) fn get(&self) -> Option<Setting> {
        let [known, policy, reset_on_fork, level] = self.0.load(Relaxed).to_le_bytes();
        (known != 0).then_some(Setting {
            policy: policy.into(),
            reset_on_fork: reset_on_fork != 0,
            level: level.into(),
        })
    }

    pub(super) fn set(&self, setting: Option<Setting>) {
        let bytes = |s: Setting| [1, s.policy as u8, s.reset_on_fork.into(), s.level as u8];
        self.0
            .store(u32::from_le_bytes(setting.map_or([0; 4], bytes)), Relaxed);
    }
}
