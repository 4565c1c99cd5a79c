//! Picks the fault that `GOLL_FAULT` names, and notes in the file `GOLL_FAULT_MAP` which are reached.
//!
//! `.ci/faults/run` adds this module to its own copy of the crate.

extern crate std;

use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::{env, fs::File, os::fd::AsRawFd};

static ACTIVE: AtomicUsize = AtomicUsize::new(0);
/// One byte for each fault. It is a mapped file, so that it survives an abort.
static REACHED: AtomicPtr<AtomicU8> = AtomicPtr::new(core::ptr::null_mut());

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    unsafe extern "C" {
        fn mmap(at: usize, len: u64, access: i32, flags: i32, fd: i32, from: i64) -> *mut AtomicU8;
    }
    const READ_WRITE: i32 = 3;
    const SHARED: i32 = 1;
    if let Ok(fault) = env::var("GOLL_FAULT") {
        ACTIVE.store(fault.parse().unwrap(), Relaxed);
    } else if let Ok(path) = env::var("GOLL_FAULT_MAP") {
        let file = File::options().read(true).write(true).open(path).unwrap();
        let len = file.metadata().unwrap().len();
        // SAFETY: the kernel chooses the address.
        let map = unsafe { mmap(0, len, READ_WRITE, SHARED, file.as_raw_fd(), 0) };
        REACHED.store(map, Relaxed);
    }
}

/// The active fault if it is one of `faults`, or else zero. In a constant it is always zero.
pub(crate) const fn pick(faults: &[usize]) -> usize {
    const fn in_a_constant(_: &[usize]) -> usize {
        0
    }
    #[inline(never)]
    fn at_run_time(faults: &[usize]) -> usize {
        let (active, reached) = (ACTIVE.load(Relaxed), REACHED.load(Relaxed));
        for &fault in faults {
            if fault == active {
                return fault;
            } else if !reached.is_null() {
                // SAFETY: the file has a byte for every fault.
                unsafe { &*reached.add(fault) }.store(1, Relaxed);
            }
        }
        0
    }
    core::intrinsics::const_eval_select((faults,), in_a_constant, at_run_time)
}
