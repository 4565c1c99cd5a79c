//! The pool of thread records that ports use.

use crate::support::{Yield, leak, panic_message, watched};
use goll::platform::SpinMetalock;
use goll::port::{NoClock, Parker, Platform, Pool, Priority, Record, Thread};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::{cell::Cell, ptr, thread};

#[derive(Default)]
struct Task {
    is_running: AtomicBool,
    priorities_applied: AtomicUsize,
}

#[derive(Clone, Copy)]
struct Handle(&'static Task);

impl From<&'static Task> for Handle {
    fn from(task: &'static Task) -> Self {
        Self(task)
    }
}

impl Parker for Handle {
    type Instant = NoClock;

    fn current() -> Self {
        Self(CURRENT.get().unwrap().local())
    }

    fn park(self, _: Option<NoClock>) {}

    fn unpark(self) {}
}

struct Kernel;

thread_local! {
    static CURRENT: Cell<Option<&'static Record<Kernel, Task>>> = const { Cell::new(None) };
}

// SAFETY: each test has a pool of its own, and gives a record to one thread.
unsafe impl Platform for Kernel {
    type Instant = NoClock;
    type Parker = Handle;
    type Metalock = SpinMetalock<Yield>;

    fn current() -> Option<&'static Thread<Self>> {
        CURRENT.get().map(Record::thread)
    }

    fn apply_priority(task: Handle, _: Priority) {
        task.0.priorities_applied.fetch_add(1, Relaxed);
    }
}

type Tasks = Pool<Kernel, 2, Task>;

fn claim(pool: &'static Tasks) -> Option<usize> {
    pool.claim(Priority::ORDINARY).map(Record::index)
}

fn claimed(pool: &Tasks) -> Vec<usize> {
    pool.iter().map(Record::index).collect()
}

watched! {
    fn a_released_record_starts_again_at_the_new_priority_without_a_hook() {
        static POOL: Tasks = Pool::new();
        let first = POOL.claim(Priority::new(7)).unwrap();
        assert!(ptr::eq(first.thread().parker().0, first.local()));
        assert_eq!(first.thread().effective_priority(), Priority::new(7));
        assert_eq!([claim(&POOL), claim(&POOL)], [Some(1), None]);
        first.thread().interrupt();
        // SAFETY: no task has it.
        unsafe { first.release() };
        assert_eq!(claimed(&POOL), [1]);
        assert!(format!("{POOL:?} {first:?}").starts_with("Pool { .. } Record { index: 0, thread: "));

        let again = POOL.claim(Priority::new(2)).unwrap();
        assert!(ptr::eq(again, first));
        assert!(!again.thread().is_interrupted());
        assert_eq!(again.thread().base_priority(), Priority::new(2));
        assert_eq!(again.thread().effective_priority(), Priority::new(2));
        assert_eq!(again.local().priorities_applied.load(Relaxed), 0);
    }

    fn a_record_is_skipped_for_as_long_as_it_holds_a_lock() {
        static POOL: Tasks = Pool::new();
        let record = POOL.claim(Priority::ORDINARY).unwrap();
        let lock = goll::mutex::Mutex::<(), Kernel>::new(());
        CURRENT.set(Some(record));
        let guard = lock.lock();
        // SAFETY: only this thread claims, so it goes on having the record to itself.
        unsafe { record.release() };
        assert_eq!([claim(&POOL), claim(&POOL)], [Some(1), None]);
        drop(guard);
        assert_eq!(claim(&POOL), Some(0));
    }

    fn a_pool_grows_only_by_new_pools() {
        let [pool, second, third, used] = [(); 4].map(|()| leak(Tasks::new()));
        pool.grow(second);
        pool.grow(third);
        claim(used);
        for (to, more) in [(pool, pool), (pool, third), (third, pool), (pool, used)] {
            assert!(panic_message(|| to.grow(more)).contains("only by a new pool"));
        }
        while claim(pool).is_some() {}
        assert_eq!(claimed(pool), [0, 1, 2, 3, 4, 5]);
    }

    fn racing_tasks_never_share_a_record() {
        static POOL: Tasks = Pool::new();
        let come_and_go = || {
            let Some(record) = POOL.claim(Priority::ORDINARY) else {
                return POOL.grow(leak(Pool::new()));
            };
            assert!(!record.local().is_running.swap(true, Relaxed));
            thread::yield_now();
            record.local().is_running.store(false, Relaxed);
            // SAFETY: no task has it.
            unsafe { record.release() };
        };
        thread::scope(|scope| {
            for _ in 0..6 {
                scope.spawn(|| (0..100).for_each(|_| come_and_go()));
            }
        });
        assert!(claimed(&POOL).is_empty());
    }
}
