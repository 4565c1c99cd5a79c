//! The CPUs that a thread may run on.

use super::sys::{Errno, syscall};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use libc::c_ulong;

const WORD: usize = c_ulong::BITS as usize;

/// A set of CPUs, as large as any kernel allows.
pub(super) struct CpuSet([c_ulong; 8192 / WORD]);

impl CpuSet {
    const EMPTY: Self = Self([0; _]);
    pub(super) const ALL: Self = Self([c_ulong::MAX; _]);

    /// The caller's set, and how many CPUs the kernel can name.
    pub(super) fn own() -> Option<(Self, usize)> {
        let mut own = Self::EMPTY;
        // SAFETY: the size is that of the set.
        let bytes = unsafe {
            syscall!(
                libc::SYS_sched_getaffinity,
                0,
                size_of::<Self>(),
                own.0.as_mut_ptr(),
            )
        };
        Some((own, usize::try_from(bytes.ok()?).ok()? * 8))
    }

    pub(super) fn only(cpu: usize) -> Self {
        let mut one = Self::EMPTY;
        one.0[cpu / WORD] = 1 << (cpu % WORD);
        one
    }

    pub(super) fn contains(&self, cpu: usize) -> bool {
        self.0[cpu / WORD] & (1 << (cpu % WORD)) != 0
    }

    /// Moves the caller onto these CPUs.
    pub(super) fn confine_caller(&self) -> Result<(), Errno> {
        // SAFETY: the size is that of the set.
        unsafe {
            syscall!(
                libc::SYS_sched_setaffinity,
                0,
                size_of::<Self>(),
                self.0.as_ptr(),
            )
        }
        .map(drop)
    }
}

/// Only a hint, so `Relaxed`.
static AT_START: AtomicUsize = AtomicUsize::new(1);

/// Notes how many CPUs the process has, before it confines any of its threads.
pub(super) fn count() {
    if let Some((own, _)) = CpuSet::own() {
        AT_START.store(
            own.0.iter().map(|word| word.count_ones() as usize).sum(),
            Relaxed,
        );
    }
}

#[inline]
pub(super) fn at_start() -> usize {
    AT_START.load(Relaxed)
}
