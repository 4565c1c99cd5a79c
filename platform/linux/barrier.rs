//! A memory barrier on every thread of the process, by `membarrier`.
//!
//! A process has to register for it. That is quick while it has one thread, and otherwise blocks the caller
//! for an RCU grace period of many milliseconds. So if the process has other threads when the crate starts,
//! the crate uses the barrier only if the process has registered already.
//!
//! The kernel makes these barriers take turns at a mutex that has no priority inheritance. So the first
//! that a real-time thread pays turns them off for good, and each lock that still relies on one pays
//! once more.
//!
//! If the call stops working, as under a new seccomp filter, those locks pay for a slow substitute. It
//! assumes that all threads share one cpuset, and waits for any CPU that a more urgent thread occupies.

use super::cpus::CpuSet;
use super::sys::syscall;
use super::{clock, futex, record, sched};
use crate::port::Priority;
use core::sync::atomic::{
    AtomicBool,
    Ordering::{Relaxed, SeqCst},
    fence,
};
use core::time::Duration;
use libc::{MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, c_int};

/// Only a hint, so `Relaxed`: [`run`] does its job whatever this says.
static IN_USE: AtomicBool = AtomicBool::new(false);

fn membarrier(command: c_int) -> bool {
    // SAFETY: it takes no pointers.
    unsafe { syscall!(libc::SYS_membarrier, command, 0, 0) }.is_ok()
}

/// Whether the crate may try the call. Before Android 10, the seccomp filter of an app may not list it, and
/// that filter kills the process with `SIGSYS`. It lists every other call that the crate makes.
#[cfg(target_os = "android")]
fn is_safe_to_try() -> bool {
    const ANDROID_10: u32 = 29;
    // `android_get_device_api_level` reads the same property, but older versions of bionic lack that function.
    let mut value = [0_u8; libc::PROP_VALUE_MAX as usize];
    // SAFETY: the name is a C string, and the buffer holds the longest value with its final zero.
    let length = unsafe {
        libc::__system_property_get(c"ro.build.version.sdk".as_ptr(), value.as_mut_ptr().cast())
    };
    let text = value.get(..length as usize).map(str::from_utf8);
    let level = text.and_then(|text| text.ok()?.parse::<u32>().ok());
    level.is_some_and(|level| level >= ANDROID_10)
}

/// Registers the process if it `is_alone`, with one thread, and tries the barrier once.
pub(super) fn start(is_alone: bool) {
    #[cfg(target_os = "android")]
    if !is_safe_to_try() {
        return;
    }
    if is_alone {
        membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
    }
    IN_USE.store(membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED), Relaxed);
}

#[inline]
pub(super) fn is_in_use() -> bool {
    IN_USE.load(Relaxed)
}

/// Keeps every lock from coming to rely on the process-wide barrier, `membarrier`.
///
/// Call it at the start of `main`, and no writer ever interrupts other CPUs or waits behind another
/// thread's barrier. Reads still scale, at the price of two atomic instructions each. A lock that relies
/// on the barrier already needs it until its next write.
///
/// It acts on this copy of the crate. A plugin with a copy of its own calls it too.
pub fn forbid_barriers() {
    IN_USE.store(false, Relaxed);
}

pub(super) fn run() {
    let me = record::current().thread();
    me.rebase(|| None);
    if me.effective_priority() > Priority::ORDINARY {
        forbid_barriers();
    }
    // The kernel skips its own fences when the process has one thread. Partners of `light_fence`.
    fence(SeqCst);
    if !membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        forbid_barriers();
        if me.base_priority() == sched::DEADLINE {
            outwait_ticks();
        } else {
            assert!(
                visit_every_cpu(),
                "goll: both membarrier and sched_setaffinity were forbidden while a lock relied on them"
            );
        }
    }
    fence(SeqCst);
}

/// Runs on each CPU in turn. Any thread that was there has then been switched out, which is a barrier.
#[cold]
fn visit_every_cpu() -> bool {
    let Some((own, size)) = CpuSet::own() else {
        return false;
    };
    let (mut visited, mut missed, mut was_pinned) = (false, false, false);
    for cpu in 0..size {
        match CpuSet::only(cpu).confine_caller() {
            Ok(()) => {
                visited = true;
                was_pinned |= !own.contains(cpu);
            }
            // `EINVAL` is for a CPU that is offline or outside the cpuset, where no thread runs.
            Err(errno) => missed |= errno != libc::EINVAL,
        }
    }
    // The kernel reports only the CPUs that are usable now, and remembers the set that it is given. So
    // `own` would keep a thread that was free to run anywhere off the CPUs that it gets later.
    let restored = if was_pinned { &own } else { &CpuSet::ALL };
    visited && restored.confine_caller().is_ok() && !missed
}

/// The substitute for a thread that the kernel will not confine to a CPU: it sleeps through two ticks
/// of the slowest timer that Linux allows. Each tick interrupts every busy CPU and takes a lock there.
/// On a CPU that runs without ticks, this relies on a store not staying in its buffer for that long.
#[cold]
fn outwait_ticks() {
    // An `Instant` would not do, because a preloaded library may make it run fast.
    let after = |time| {
        clock::kernel_deadline(libc::CLOCK_MONOTONIC, time).expect(
            "goll: both membarrier and clock_gettime were forbidden while a lock relied on them",
        )
    };
    let end = after(Duration::from_millis(20));
    while let Some(left) = end.checked_sub(after(Duration::ZERO)) {
        futex::nap(left);
    }
}
