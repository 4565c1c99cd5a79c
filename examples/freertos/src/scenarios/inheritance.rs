//! Three cases of inheritance.
//!
//! The caller plays `low`. Each task that it spawns to take a lock is more urgent, and so runs
//! until it blocks: no step depends on time. The bystander takes no lock of the scenario.

use super::{BYSTANDER, HIGH, LOW, MEDIUM};
use crate::mutexes::{Goll, Kind, Lock, Native};
use crate::port::FreeRtos;
use crate::task::{self, spawn};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use cortex_m_semihosting::hprintln;
use goll::{condvar::Condvar, mutex::Mutex, port::Priority};

type Order = heapless::Vec<&'static str, 4>;

static ORDER: Mutex<Order, FreeRtos> = Mutex::new(Order::new());

/// Notes that `name` got to do its work.
fn work(name: &'static str) {
    ORDER.lock().push(name).expect("each task works once");
}

/// Runs `scenario`, which returns the priority at which `low` did its work, and prints the outcome.
fn observe(kind: &str, scenario: fn() -> Priority) -> (Priority, Order) {
    let low = scenario();
    let order = core::mem::take(&mut *ORDER.lock());
    hprintln!(
        "  {:<8}  low worked at {}, order of work {:?}",
        kind,
        low.level(),
        order
    );
    assert_eq!(task::priority(), LOW, "a boost outlived its locks");
    (low, order)
}

fn work_as_low() -> Priority {
    let priority = task::priority();
    work("low");
    priority
}

fn chain<K: Kind>() -> Priority {
    let _a = K::lock(Lock::A);
    spawn(MEDIUM, || {
        let _both = (K::lock(Lock::B), K::lock(Lock::A));
        work("medium");
    });
    spawn(HIGH, || {
        let _b = K::lock(Lock::B);
        work("high");
    });
    spawn(BYSTANDER, || work("bystander"));
    work_as_low()
}

fn out_of_order<K: Kind>() -> Priority {
    let a = K::lock(Lock::A);
    let _b = K::lock(Lock::B);
    spawn(MEDIUM, || {
        let _b = K::lock(Lock::B);
        work("medium");
    });
    spawn(HIGH, || {
        let _a = K::lock(Lock::A);
        work("high");
    });
    spawn(BYSTANDER, || work("bystander"));
    drop(a);
    work_as_low()
}

static DEVICE: Mutex<(), FreeRtos> = Mutex::new(());
static DONE: Condvar<FreeRtos> = Condvar::new();
/// Asks the next tick to notify `DONE`. `Relaxed`: it guards no data.
static ARMED: AtomicBool = AtomicBool::new(false);

/// Runs in the tick interrupt.
pub fn on_tick() {
    if ARMED.swap(false, Relaxed) {
        DONE.notify_one();
    }
}

fn notice_from_a_handler() -> Priority {
    spawn(HIGH, || {
        DONE.wait(&mut DEVICE.lock());
        work("high");
    });
    let _device = DEVICE.lock();
    ARMED.store(true, Relaxed);
    while ARMED.load(Relaxed) {
        core::hint::spin_loop();
    }
    spawn(BYSTANDER, || work("bystander"));
    work_as_low()
}

/// Checks what goll does. What FreeRTOS's mutex does is only printed.
pub fn run() {
    let check = |scenario, low: Priority, order: &[&str]| {
        let seen = observe(Goll::NAME, scenario);
        assert_eq!((seen.0, &*seen.1), (low, order));
    };
    let [low, medium, bystander, high] = [LOW, MEDIUM, BYSTANDER, HIGH].map(Priority::level);
    hprintln!(
        "priorities: low {}, medium {}, bystander {}, high {}",
        low,
        medium,
        bystander,
        high
    );

    hprintln!("chain: low holds A, medium holds B and waits for A, high waits for B");
    check(chain::<Goll>, HIGH, &["low", "medium", "high", "bystander"]);
    observe(Native::NAME, chain::<Native>);

    hprintln!("out of order: low takes A then B, high waits for A, medium for B, low releases A");
    check(
        out_of_order::<Goll>,
        MEDIUM,
        &["high", "bystander", "low", "medium"],
    );
    observe(Native::NAME, out_of_order::<Native>);

    hprintln!("interrupt: a handler notifies high, whose condition variable's mutex low holds");
    check(notice_from_a_handler, HIGH, &["low", "high", "bystander"]);
}
