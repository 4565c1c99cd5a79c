//! The NUMA node that a thread runs on.

use core::ptr;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Asking takes a system call, and threads seldom change nodes, so one answer serves this many times.
const USES: u32 = 1024;

/// The latest answer. Only its own thread uses it, so it is `Relaxed`.
#[derive(Default)]
pub(super) struct CachedNode {
    node: AtomicU32,
    uses_left: AtomicU32,
}

impl CachedNode {
    #[inline]
    pub(super) fn get(&self) -> usize {
        match self.uses_left.load(Relaxed).checked_sub(1) {
            Some(left) => self.uses_left.store(left, Relaxed),
            None => self.refresh(),
        }
        self.node.load(Relaxed) as usize
    }

    pub(super) fn expire(&self) {
        self.uses_left.store(0, Relaxed);
    }

    #[cold]
    fn refresh(&self) {
        let (mut node, unwanted) = (0u32, ptr::null_mut::<u32>());
        // SAFETY: each pointer is valid or null. If the call fails, the node stays zero.
        let _ =
            unsafe { super::sys::syscall!(libc::SYS_getcpu, unwanted, &raw mut node, unwanted) };
        self.node.store(node, Relaxed);
        self.uses_left.store(USES, Relaxed);
    }
}
