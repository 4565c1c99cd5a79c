//! Boosts of a thread that waits outside the queue.

use crate::harness::{
    Data, HIGH, Model, Preemptions, check, share, sleep_until_priority, spawn, stop_the_clock,
};
use goll::mutex::RawMutex;
use goll::policy::Policy;

type Mutex = goll::mutex::Mutex<Data, Model, { Policy::DEFAULT.bits() }>;

/// The nap would last for ever, so the boost has to prevent it or end it.
#[test]
fn a_boost_that_races_a_nap_is_passed_on_without_waiting_for_its_end() {
    check(Preemptions(2), || {
        let mutex = share(Mutex::from_raw(RawMutex::new(), Data::default()));
        let held = mutex.lock();
        let waiter = spawn(|| {
            stop_the_clock();
            mutex.lock().bump()
        });
        waiter.set_base_priority(HIGH);
        sleep_until_priority(HIGH);
        drop(held);
        waiter.join();
    });
}
