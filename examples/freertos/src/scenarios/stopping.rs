//! Deleting, suspending and interrupting tasks that wait, with the kernel's plain calls.
//!
//! The caller plays `low`, so each more urgent task runs until it blocks.

use super::{BYSTANDER, HIGH, LOW, MEDIUM};
use crate::port::{FreeRtos, MAX_TASKS};
use crate::sys::{self, TaskHandle};
use crate::task::{nap, priority, spawn};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::Relaxed};
use core::{hint::spin_loop, ptr, ptr::null_mut};
use cortex_m_semihosting::hprintln;
use goll::interrupt::InterruptibleMutex;
use goll::port::{Platform, Priority, Thread};
use goll::{condvar::Condvar, mutex::Mutex, rwlock::RwLock};
use goll::{semaphore::Semaphore, wait_queue::WaitQueue};

static MUTEX: Mutex<(), FreeRtos> = Mutex::new(());
static RWLOCK: RwLock<(), FreeRtos> = RwLock::new(());
static CONDVAR: Condvar<FreeRtos> = Condvar::new();
static PERMITS: [Semaphore<FreeRtos>; 2] = [const { Semaphore::new(0) }; 2];
static QUEUE: WaitQueue<FreeRtos> = WaitQueue::new();

// Every atomic here is `Relaxed`: there is one core, and they guard no data.
/// The condition of `QUEUE`.
static READY: AtomicBool = AtomicBool::new(false);
/// How many waiters have got what they waited for.
static SERVED: AtomicUsize = AtomicUsize::new(0);
/// The thread that the next tick interrupts, or null.
static TO_INTERRUPT: AtomicPtr<Thread<FreeRtos>> = AtomicPtr::new(null_mut());

/// One way to wait.
struct Kind {
    name: &'static str,
    /// Waits, and notes that it was served.
    wait: fn(),
    /// Runs its argument while waiters must wait, and then lets one through.
    obstruct: fn(&mut dyn FnMut()),
    /// Whether the waiter boosts the caller meanwhile.
    boosts: bool,
}

const KINDS: [Kind; 6] = [
    Kind {
        name: "mutex",
        wait: || served(MUTEX.lock()),
        obstruct: |body| holding(MUTEX.lock(), body),
        boosts: true,
    },
    Kind {
        name: "reader",
        wait: || served(RWLOCK.read()),
        obstruct: |body| holding(RWLOCK.write(), body),
        boosts: true,
    },
    Kind {
        name: "writer",
        wait: || served(RWLOCK.write()),
        obstruct: |body| holding(RWLOCK.read(), body),
        boosts: true,
    },
    Kind {
        name: "semaphore",
        wait: || {
            PERMITS[0].acquire();
            served(());
        },
        obstruct: |body| {
            body();
            PERMITS[0].release();
        },
        boosts: false,
    },
    Kind {
        name: "condition variable",
        wait: || {
            let mut guard = MUTEX.lock();
            while !READY.swap(false, Relaxed) {
                CONDVAR.wait(&mut guard);
            }
            served(guard);
        },
        obstruct: |body| {
            body();
            READY.store(true, Relaxed);
            CONDVAR.notify_one();
        },
        boosts: false,
    },
    Kind {
        name: "wait queue",
        wait: || {
            QUEUE.wait_until(|| READY.swap(false, Relaxed));
            served(());
        },
        obstruct: |body| {
            body();
            READY.store(true, Relaxed);
            QUEUE.wake_one();
        },
        boosts: false,
    },
];

fn served<T>(_held: T) {
    SERVED.fetch_add(1, Relaxed);
}

fn holding<T>(_held: T, body: &mut dyn FnMut()) {
    body();
}

#[track_caller]
fn expect_served(count: usize) {
    assert_eq!(SERVED.swap(0, Relaxed), count);
    assert_eq!(priority(), LOW, "a boost outlived its waiter");
    assert!(MUTEX.try_lock().is_some() && RWLOCK.try_write().is_some());
}

fn delete(task: TaskHandle) {
    // SAFETY: no scenario deletes a task that has ended, or lends out a task's stack.
    unsafe { sys::vTaskDelete(task) };
}

fn set_base(base: Priority) {
    FreeRtos::current().inspect(|me| me.set_base_priority(base));
}

impl Kind {
    /// The caller's priority while a task at `waiter` waits.
    fn boost(&self, waiter: Priority) -> Priority {
        if self.boosts { waiter } else { LOW }
    }

    /// Queues a medium and a high waiter, and returns the high one.
    fn queue_two(&self) -> TaskHandle {
        spawn(MEDIUM, self.wait);
        let high = spawn(HIGH, self.wait);
        assert_eq!(priority(), self.boost(HIGH));
        high
    }

    fn delete_waiter(&self) {
        (self.obstruct)(&mut || {
            delete(self.queue_two());
            assert_eq!(priority(), self.boost(MEDIUM));
        });
        expect_served(1);
    }

    /// The caller is too urgent for the waiter to collect its grant.
    fn delete_granted_waiter(&self) {
        let mut high = null_mut();
        (self.obstruct)(&mut || {
            high = self.queue_two();
            set_base(Priority::new(HIGH.level() + 1));
        });
        delete(high);
        set_base(LOW);
        expect_served(1);
    }

    fn suspend_waiter(&self) {
        let mut high = null_mut();
        (self.obstruct)(&mut || {
            high = self.queue_two();
            // SAFETY: it is waiting, so it has not ended.
            unsafe { sys::vTaskSuspend(high) };
            assert_eq!(priority(), self.boost(MEDIUM));
        });
        expect_served(1);
        (self.obstruct)(&mut || {
            // SAFETY: it is suspended, so it has not ended.
            unsafe { sys::vTaskResume(high) };
            assert_eq!(priority(), self.boost(HIGH));
            assert_eq!(SERVED.load(Relaxed), 0);
        });
        expect_served(1);
    }
}

/// Two tasks wake each other without end, so a tick mostly finds one inside a call. A hog then keeps
/// them from leaving it, unless the deleter lends its priority. Returns whether the deleter waited.
fn delete_mid_call() -> bool {
    fn rally<const SIDE: usize>() {
        loop {
            PERMITS[1 - SIDE].release();
            PERMITS[SIDE].acquire();
        }
    }
    let players = [spawn(MEDIUM, rally::<0>), spawn(MEDIUM, rally::<1>)];
    nap();
    let hog = spawn(BYSTANDER, || {
        loop {
            spin_loop();
        }
    });
    let start = sys::rtos_ticks();
    players.into_iter().for_each(delete);
    let waited = sys::rtos_ticks() != start;
    delete(hog);
    for permits in &PERMITS {
        assert!(!permits.has_waiters());
        while permits.try_acquire() {}
    }
    waited
}

/// Runs in the tick interrupt.
pub fn on_tick() {
    // SAFETY: it is null or a record, and those are `'static`.
    if let Some(thread) = unsafe { TO_INTERRUPT.swap(null_mut(), Relaxed).as_ref() } {
        thread.interrupt();
    }
}

fn interrupt_from_a_handler() {
    static WAITER: AtomicPtr<Thread<FreeRtos>> = AtomicPtr::new(null_mut());
    let _held = MUTEX.lock();
    spawn(HIGH, || {
        FreeRtos::current().inspect(|&me| WAITER.store(ptr::from_ref(me).cast_mut(), Relaxed));
        served(MUTEX.lock_interruptible().expect_err("low has the mutex"));
    });
    assert_eq!(priority(), HIGH);
    TO_INTERRUPT.store(WAITER.load(Relaxed), Relaxed);
    while SERVED.load(Relaxed) == 0 {
        nap();
    }
    assert_eq!(priority(), LOW);
}

/// The second task gets the record of the first.
fn interrupt_dies_with_its_task() {
    spawn(HIGH, || FreeRtos::current().unwrap().interrupt());
    spawn(HIGH, || {
        assert!(!FreeRtos::current().unwrap().is_interrupted())
    });
}

pub fn run() {
    hprintln!("a waiter is deleted, deleted after its grant, and suspended and resumed:");
    for kind in &KINDS {
        kind.delete_waiter();
        kind.delete_granted_waiter();
        kind.suspend_waiter();
        hprintln!("  {}: the next waiter was served", kind.name);
    }

    // These are more tasks than there are records, so each must come back to the pool.
    set_base(HIGH);
    let waits = (0..MAX_TASKS).filter(|_| delete_mid_call()).count();
    set_base(LOW);
    hprintln!(
        "busy tasks are deleted: in {} of {} rounds, one had to leave a call first",
        waits,
        MAX_TASKS
    );
    assert!(waits > 0);

    interrupt_dies_with_its_task();
    interrupt_from_a_handler();
    expect_served(1);
    hprintln!(
        "a handler interrupts high's wait: low falls back to {}",
        LOW.level()
    );
}
