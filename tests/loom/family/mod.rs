//! Mutexes in chains, and the other users of the turnstile.

mod barrier;
mod chain;
mod condvar;
mod deferred;
mod ends;
mod once;
mod patience;
mod semaphore;
mod wait_queue;

use crate::harness::{Data, HIGH, MIDDLE, Model, STRICT, share};
use goll::mutex::RawMutex;

const POLICY: u32 = STRICT.bits();

type Mutex = goll::mutex::Mutex<Data, Model, POLICY>;

fn new_mutex() -> &'static Mutex {
    share(Mutex::from_raw(RawMutex::new(), Data::default()))
}
