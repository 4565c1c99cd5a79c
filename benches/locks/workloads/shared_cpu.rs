//! A waiter that shares its CPU with a busy thread, behind a holder on another CPU.
//!
//! A wait counts from the end of the hold. A waiter that yields gives away a whole time slice,
//! where one that sleeps preempts the busy thread when it is woken.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::time::{Duration, Instant};
use std::{hint, mem, thread};

use super::busy;
use super::drive::rounds;
use crate::effort::Effort;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::warm_up;

const HOLD: Duration = Duration::from_micros(200);
/// The waiter's sleep between rounds, in which the busy thread has the CPU.
const NAP: Duration = Duration::from_millis(1);

/// The steps of a round, which make the waiter arrive as the hold begins.
const ASKED: u8 = 1;
const HELD: u8 = 2;
const ARRIVING: u8 = 3;

/// Keeps this thread on the CPU with this rank among those that it may use.
fn pin(rank: usize) {
    // SAFETY: all zeroes is an empty set. Each call gets a set with its true size, and each CPU
    // is below `CPU_SETSIZE`.
    unsafe {
        let (mut allowed, mut chosen): (libc::cpu_set_t, libc::cpu_set_t) = mem::zeroed();
        let size = size_of_val(&allowed);
        assert_eq!(libc::sched_getaffinity(0, size, &raw mut allowed), 0);
        let cpus = (0..libc::CPU_SETSIZE as usize).filter(|&cpu| libc::CPU_ISSET(cpu, &allowed));
        let cpu = cpus.cycle().nth(rank).expect("this thread has a CPU");
        libc::CPU_SET(cpu, &mut chosen);
        assert_eq!(libc::sched_setaffinity(0, size, &raw const chosen), 0);
    }
}

pub(super) fn run<L: Lock>(window: Duration) -> Sample {
    // It guards the time at which the last hold ended.
    let lock = L::place(Instant::now());
    let (step, done) = (AtomicU8::new(0), AtomicBool::new(false));
    let reaches = |wanted| {
        while step.load(Acquire) != wanted && !done.load(Relaxed) {
            hint::spin_loop();
        }
        !done.load(Relaxed)
    };
    let wait = || {
        thread::sleep(NAP);
        step.store(ASKED, Release);
        reaches(HELD);
        step.store(ARRIVING, Release);
        L::write(&lock, |ended| ended.elapsed())
    };
    // The main thread stays unpinned, so that a lock which counts the process's CPUs sees all.
    thread::scope(|scope| {
        scope.spawn(|| {
            pin(0);
            let mut effort = Effort::of(HOLD);
            while reaches(ASKED) {
                L::write(&lock, |ended| {
                    step.store(HELD, Release);
                    reaches(ARRIVING);
                    effort.spend();
                    *ended = Instant::now();
                });
            }
        });
        scope.spawn(|| {
            pin(1);
            busy::compute_until(&done);
        });
        let waiter = scope.spawn(|| {
            pin(1);
            rounds(warm_up(window), wait);
            let waits = rounds(window, wait);
            done.store(true, Relaxed);
            waits
        });
        Sample::of_waits(waiter.join().unwrap())
    })
}
