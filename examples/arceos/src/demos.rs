//! What a kernel gets from the port. Each demonstration panics if it does not see what it prints.

use crate::port::POOL;
use crate::tasks::{self, until};
use axstd::println;
use axtask::{AxTaskRef, TaskState};
use core::{ffi::c_int, iter, mem::MaybeUninit, ptr};
use goll::conformance::Job;
use goll::interrupt::Handle;
use goll::port::Priority;
use goll::{Mutex, RwLock, Semaphore};
use kspin::SpinNoIrq;

fn job(body: &(dyn Fn() + Sync)) -> Job<'_> {
    Job::new(Priority::ORDINARY, body)
}

/// Each wave is alive at once, and is more than the pool began with.
pub fn tasks_come_and_go() {
    const WAVES: usize = 10;
    const WAVE: usize = 12;
    let (arrivals, gate) = (Mutex::new(0), Semaphore::new(0));
    let records = Mutex::new(0);
    let visit = || {
        let mut arrived = arrivals.lock();
        *arrived += 1;
        if *arrived % WAVE == 0 {
            let last = POOL.iter().last().expect("this task has a record");
            let mut records = records.lock();
            *records = (last.index() + 1).max(*records);
            (0..WAVE).for_each(|_| gate.release());
        }
        drop(arrived);
        gate.acquire();
    };
    for _ in 0..WAVES {
        // ArceOS frees tasks in the background. Only this one stays.
        until(|| POOL.iter().count() == 1);
        tasks::run(iter::repeat_n((job(&visit), None), WAVE));
    }
    let (tasks, records) = (arrivals.into_inner(), records.into_inner());
    assert_eq!((tasks, records), (WAVES * WAVE, WAVE + 1));
    println!("{tasks} tasks came and went in {records} records");
}

/// Whether the caller can read `lock`, which nobody else is using, without changing a byte of it.
fn reads_without_writing<T>(lock: &RwLock<T>) -> bool {
    unsafe extern "C" {
        // Unlike Rust, C may look at padding.
        fn memcmp(left: *const u8, right: *const u8, bytes: usize) -> c_int;
    }
    let mut before = MaybeUninit::<RwLock<T>>::uninit();
    let (before, bytes) = (before.as_mut_ptr().cast::<u8>(), size_of_val(lock));
    // SAFETY: both are that large, and no other task writes them.
    unsafe {
        before.copy_from(ptr::from_ref(lock).cast(), bytes);
        let _guard = lock.read();
        memcmp(before, ptr::from_ref(lock).cast(), bytes) == 0
    }
}

pub fn reads_scale() {
    const READS: usize = 5000;
    let (pair, harts) = (RwLock::new((0, 0)), axhal::cpu_num());
    let on_each_hart = |body| tasks::run((0..harts).map(|hart| (job(body), Some(hart))));
    let mix = || {
        for round in 1..=READS {
            if round % 1000 == 0 {
                let mut pair = pair.write();
                pair.0 += 1;
                axtask::yield_now();
                pair.1 += 1;
            }
            let pair = pair.read();
            assert_eq!(pair.0, pair.1);
        }
    };
    on_each_hart(&mix);
    assert_eq!(pair.read().0, harts * READS / 1000);

    let turn = Mutex::new(());
    let watch = || {
        let _turn = turn.lock();
        (0..READS).for_each(|_| drop(pair.read()));
        // Now and then a read adds to the lock's statistics.
        assert!((0..3).any(|_| reads_without_writing(&pair)));
    };
    on_each_hart(&watch);
    println!("Readers on {harts} harts wrote nothing to the lock");
}

/// A task that is about to wait, and a way to find out that it has fallen asleep.
struct Sleeper(SpinNoIrq<Option<(AxTaskRef, Handle)>>);

impl Sleeper {
    const fn new() -> Self {
        Self(SpinNoIrq::new(None))
    }

    fn watch_me(&self) {
        let handle = Handle::current().expect("this task has a record");
        *self.0.lock() = Some((axtask::current().clone(), handle));
    }

    /// Waits until the scheduler has blocked the task, which a spinning one never is.
    fn asleep(&self) -> Handle {
        until(|| self.0.lock().is_some());
        let (task, handle) = self.0.lock().take().expect("only we take it");
        until(|| task.state() == TaskState::Blocked);
        handle
    }
}

pub fn a_driver_sleeps() {
    let (held, done) = (Semaphore::new(0), Semaphore::new(0));
    let (reader, opener) = (Sleeper::new(), Sleeper::new());
    let read = || {
        let mut session = driver::open().expect("nobody interrupts this task");
        held.release();
        reader.watch_me();
        assert_eq!(session.read(), 1);
    };
    let open = || {
        held.acquire();
        opener.watch_me();
        let mut session = driver::open().expect("nobody interrupts this task");
        assert_eq!(session.read(), 2);
        done.release();
    };
    let device = || {
        reader.asleep();
        opener.asleep();
        tasks::with_ticks(&driver::on_interrupt, || done.acquire());
    };
    tasks::run([job(&read), job(&open), job(&device)].map(|job| (job, None)));
    println!("Tasks slept on a driver's mutex and on its wait queue, until a handler woke them");
}

pub fn a_wait_is_interrupted() {
    let session = driver::open().expect("nobody interrupts this task");
    let waiter = Sleeper::new();
    let wait = || {
        waiter.watch_me();
        assert!(driver::open().is_err());
    };
    let interrupt = || waiter.asleep().interrupt();
    tasks::run([job(&wait), job(&interrupt)].map(|job| (job, None)));
    drop(session);
    assert!(driver::open().is_ok());
    println!("An interrupt ended a wait for the driver's mutex");
}
