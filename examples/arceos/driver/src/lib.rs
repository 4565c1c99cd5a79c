//! A driver for an imaginary sensor. It names no kernel, platform or feature, yet its callers sleep.
#![no_std]

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use goll::interrupt::{Interrupted, InterruptibleMutex};
use goll::{Mutex, MutexGuard, WaitQueue};

/// How many samples have been read.
static SENSOR: Mutex<u32> = Mutex::new(0);
/// How many samples the sensor has made. `READY` orders it.
static MADE: AtomicU32 = AtomicU32::new(0);
static READY: WaitQueue = WaitQueue::new();

/// The sole use of the sensor.
pub struct Session(MutexGuard<'static, u32>);

/// Waits for the sensor to be free.
///
/// # Errors
///
/// If the caller is interrupted first.
pub fn open() -> Result<Session, Interrupted> {
    SENSOR.lock_interruptible().map(Session)
}

impl Session {
    /// Waits for the next sample, and returns its number.
    pub fn read(&mut self) -> u32 {
        READY.wait_until(|| MADE.load(Relaxed) > *self.0);
        *self.0 += 1;
        *self.0
    }
}

/// The sensor's interrupt handler.
pub fn on_interrupt() {
    MADE.fetch_add(1, Relaxed);
    READY.wake_all();
}
