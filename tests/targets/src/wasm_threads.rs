//! Untimed waits on WebAssembly with threads, where `std` has no clock. `wasm_threads.cjs` drives it.

use goll::{Barrier, Condvar, Mutex, Once, RwLock, Semaphore};
use std::alloc::{Layout, alloc_zeroed};

static MUTEX: Mutex<u32> = Mutex::new(0);
static LOCK: RwLock<u32> = RwLock::new(0);
static SEMAPHORE: Semaphore = Semaphore::new(0);
static CHANGED: Condvar = Condvar::new();
static ONCE: Once = Once::new();
static MEET: Barrier = Barrier::new(2);

fn until(condition: impl Fn() -> bool) {
    while !condition() {
        std::hint::spin_loop();
    }
}

/// Memory for a worker's stack or its thread-locals.
#[unsafe(no_mangle)]
pub extern "C" fn allocate(bytes: usize) -> *mut u8 {
    // SAFETY: the layout is not empty.
    unsafe { alloc_zeroed(Layout::from_size_align(bytes + 1, 256).unwrap()) }
}

/// Holds each primitive until the other worker has queued for it.
#[unsafe(no_mangle)]
pub extern "C" fn hold() -> u32 {
    let (mut mutex, mut write) = (MUTEX.lock(), LOCK.write());
    MEET.wait();
    // SAFETY: nothing is unlocked through the raw locks.
    let (raw_mutex, raw_lock) = unsafe { (MUTEX.raw(), LOCK.raw()) };
    until(|| raw_mutex.has_waiters());
    *mutex = 1;
    drop(mutex);
    until(|| raw_lock.has_waiters());
    *write = 2;
    drop(write);
    until(|| SEMAPHORE.has_waiters());
    SEMAPHORE.release();
    until(|| CHANGED.notify_one());
    ONCE.call_once(|| {});
    *LOCK.read()
}

/// Waits for each primitive in turn, and returns the sum of what it read.
#[unsafe(no_mangle)]
pub extern "C" fn wait() -> u32 {
    MEET.wait();
    let first = *MUTEX.lock();
    let second = *LOCK.read();
    SEMAPHORE.acquire();
    CHANGED.wait(&mut MUTEX.lock());
    ONCE.wait();
    first + second
}
