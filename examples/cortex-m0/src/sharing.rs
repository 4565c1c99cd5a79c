//! The main loop and the timer's handler share data.

use crate::port::{CortexM0, Interrupts};
use core::hint::black_box;
use cortex_m::{asm, peripheral::SCB};
use cortex_m_semihosting::hprintln;
use goll::{mask::Mutex, semaphore::Semaphore};
use heapless::Deque;

const SAMPLES: u32 = 100;

/// A device that yields numbered samples until it has given `wanted`.
struct Sensor {
    wanted: u32,
    given: u32,
    unread: Deque<u32, 8>,
}

/// Both sides add one to `total` and one to their own field.
#[derive(Clone, Copy)]
struct Tally {
    total: u32,
    by_main: u32,
    by_handler: u32,
}

static SENSOR: Mutex<Sensor, Interrupts> = Mutex::new(Sensor {
    wanted: 0,
    given: 0,
    unread: Deque::new(),
});
/// One permit for each unread sample.
static UNREAD: Semaphore<CortexM0> = Semaphore::new(0);
static TALLY: Mutex<Tally, Interrupts> = Mutex::new(Tally {
    total: 0,
    by_main: 0,
    by_handler: 0,
});

/// Runs in the timer's handler.
pub fn on_tick() {
    let mut tally = TALLY.lock();
    tally.total += 1;
    tally.by_handler += 1;

    let sensor = &mut *SENSOR.lock();
    if sensor.given < sensor.wanted && sensor.unread.push_back(sensor.given).is_ok() {
        sensor.given += 1;
        UNREAD.release();
    }
}

pub fn run() {
    the_handler_wakes_the_main_loop();
    no_update_is_lost();
    guards_drop_in_any_order();
    guards_cross_critical_sections();
}

fn the_handler_wakes_the_main_loop() {
    SENSOR.lock().wanted = SAMPLES;
    for expected in 0..SAMPLES {
        UNREAD.acquire();
        assert_eq!(SENSOR.lock().unread.pop_front(), Some(expected));
    }
    assert!(!UNREAD.try_acquire(), "a permit came without a sample");
    hprintln!(
        "semaphore: the main loop took {} samples from the handler, in order",
        SAMPLES
    );
}

fn no_update_is_lost() {
    let end = TALLY.lock().by_handler + SAMPLES;
    let Tally {
        total,
        by_main,
        by_handler,
    } = loop {
        let mut tally = TALLY.lock();
        let total = black_box(&mut tally).total;
        // Most ticks fall due here, between the load and the store.
        asm::delay(1000);
        black_box(&mut tally).total = total + 1;
        tally.by_main += 1;
        if tally.by_handler >= end {
            break *tally;
        }
    };
    hprintln!(
        "mask: {} updates by the main loop and {} by the handler made {}",
        by_main,
        by_handler,
        total
    );
    assert_eq!(total, by_main + by_handler);
}

fn guards_drop_in_any_order() {
    let first = SENSOR.lock();
    let second = TALLY.lock();
    let ticks = second.by_handler;
    SCB::set_pendst();
    drop(first);
    asm::isb();
    assert!(SCB::is_pendst_pending(), "the handler ran under a guard");
    drop(second);
    asm::isb();
    assert!(TALLY.lock().by_handler > ticks, "interrupts stayed masked");
    hprintln!("out of order: a pending interrupt waited for the last guard, then ran");
}

fn guards_cross_critical_sections() {
    let is_masked = || {
        SCB::set_pendst();
        asm::dsb();
        asm::isb();
        SCB::is_pendst_pending()
    };

    let guard = TALLY.lock();
    critical_section::with(|_| {
        drop(guard);
        assert!(is_masked(), "the handler ran in a critical section");
    });
    assert!(!is_masked(), "interrupts stayed masked after the section");

    let guard = critical_section::with(|_| TALLY.lock());
    assert!(is_masked(), "the handler ran under a guard");
    drop(guard);
    assert!(!is_masked(), "interrupts stayed masked after the guard");
    hprintln!("one count: a guard went into a critical section, and another came out of one");
}
