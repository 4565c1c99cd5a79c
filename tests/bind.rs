//! `Bound`, with a kernel made of `std` threads. A program has one binding, so this is one of its own.
#![cfg(all(feature = "bind", feature = "conformance", feature = "std", not(loom)))]

mod support;

use goll::conformance::{self, Job, Outcome, Placement, Suite, Unsupported};
use goll::mask::MaskState;
use goll::platform::bound::{Binding, Bound, BoundParker, Instant};
use goll::port::{Clock, Parker, Platform, Pool, Priority, Record};
use goll::trace::Event;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};
use std::sync::{Condvar, LazyLock, Mutex};
use std::{cell::Cell, fmt, thread, time::Duration};
use support::{leak, panic_message, reads::is_read_at_a_leaf, watchdog::until, watched};

type BoundMutex = goll::mutex::Mutex<(), Bound>;

#[derive(Default)]
struct Task {
    woken: Mutex<bool>,
    bed: Condvar,
    is_asleep: AtomicBool,
    /// The priority that the scheduler would use.
    level: AtomicU8,
    /// What the kernel's own mutexes lend it.
    lent: AtomicU8,
}

type Tcb = &'static Record<Bound, Task>;

thread_local! {
    static CURRENT: Cell<Option<Tcb>> = const { Cell::new(None) };
    static MASKS: Cell<usize> = const { Cell::new(0) };
    static YIELDS: Cell<usize> = const { Cell::new(0) };
    static TIMEOUTS: Cell<usize> = const { Cell::new(0) };
}

struct Kernel;

goll::bind!(Kernel);

// SAFETY: `as_task` gives a record to one thread, and releases it after the thread's last guard.
unsafe impl Binding for Kernel {
    type Task = Task;

    const TICK: Duration = Duration::from_millis(1);

    fn current() -> Option<Tcb> {
        CURRENT.get()
    }

    fn now() -> Duration {
        static BOOT: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
        Self::TICK * u32::try_from(BOOT.elapsed().as_millis()).unwrap()
    }

    fn park(task: &Task, deadline: Option<Duration>) {
        assert_eq!(MASKS.get(), 0, "a task slept while it was masked");
        let left = deadline.map_or(Duration::MAX, |end| end.saturating_sub(Self::now()));
        let woken = task.woken.lock().unwrap();
        task.is_asleep.store(true, SeqCst);
        let slept = task.bed.wait_timeout_while(woken, left, |woken| !*woken);
        task.is_asleep.store(false, SeqCst);
        *slept.unwrap().0 = false;
    }

    fn unpark(task: &Task) {
        *task.woken.lock().unwrap() = true;
        task.bed.notify_one();
    }

    fn mask() -> MaskState {
        MaskState::new(MASKS.replace(MASKS.get() + 1))
    }

    unsafe fn restore(state: MaskState) {
        assert_eq!(MASKS.replace(state.bits()), state.bits() + 1);
    }

    fn apply_priority(task: &Task, effective: Priority) {
        assert_ne!(MASKS.get(), 0, "a metalock did not mask");
        task.level.store(effective.level(), SeqCst);
    }

    fn inherited_priority(task: &Task) -> Priority {
        Priority::new(task.lent.load(SeqCst))
    }

    fn yield_now() {
        YIELDS.set(YIELDS.get() + 1);
        thread::yield_now();
    }

    fn describe_thread(task: &Task, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "of level {}", task.level.load(SeqCst))
    }

    fn trace(event: Event<Bound>) {
        TIMEOUTS.set(TIMEOUTS.get() + usize::from(matches!(event, Event::Timeout(_))));
    }
}

fn claim(base: Priority) -> Tcb {
    static POOL: Pool<Bound, 2, Task> = Pool::new();
    loop {
        if let Some(record) = POOL.claim(base) {
            record.local().level.store(base.level(), SeqCst);
            return record;
        }
        POOL.grow(leak(Pool::new()));
    }
}

fn as_task(record: Tcb, body: impl FnOnce(Tcb)) {
    CURRENT.set(Some(record));
    body(record);
    CURRENT.set(None);
    // SAFETY: `body` has ended, and the thread no longer has the record.
    unsafe { record.release() };
}

impl conformance::Kernel for Kernel {
    type Platform = Bound;

    const TIME_LIMIT: Duration = Duration::from_secs(120);

    fn run_threads(jobs: &[Job<'_>], placement: Placement) -> Result<(), Unsupported> {
        if placement == Placement::OneCpu {
            return Err(Unsupported);
        }
        thread::scope(|scope| {
            for job in jobs {
                scope.spawn(|| as_task(claim(job.priority()), |_| job.run()));
            }
        });
        Ok(())
    }
}

watched! {
    fn conforms() {
        let mut passed = Vec::new();
        let mut note = |report: conformance::Report| {
            println!("{report}");
            passed.extend((report.outcome == Outcome::Passed).then_some(report.name));
        };
        as_task(claim(Priority::ORDINARY), |_| {
            assert!(Suite::<Kernel>::new(&mut note).platform().locks().summary().is_ok());
        });
        assert!(passed.contains(&"lock::most_urgent_waiter_goes_first"));
    }

    fn a_waiter_sleeps_and_the_holder_inherits() {
        let (mutex, waiter) = (BoundMutex::new(()), claim(Priority::new(5)));
        as_task(claim(Priority::new(1)), |holder| thread::scope(|scope| {
            let guard = mutex.lock();
            scope.spawn(|| as_task(waiter, |_| drop(mutex.lock())));
            until(|| waiter.local().is_asleep.load(SeqCst));
            assert_eq!(holder.local().level.load(SeqCst), 5);
            drop(guard);
            assert_eq!(holder.local().level.load(SeqCst), 1);
        }));
    }

    fn the_kernels_own_boost_counts() {
        as_task(claim(Priority::new(1)), |me| {
            for (lent, level) in [(3, 3), (0, 1)] {
                me.local().lent.store(lent, SeqCst);
                me.thread().refresh_priority();
                assert_eq!(me.local().level.load(SeqCst), level);
            }
        });
    }

    fn a_task_without_a_record_waits_by_yielding() {
        let semaphore = goll::semaphore::Semaphore::<Bound>::new(0);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| semaphore.acquire());
            until(|| semaphore.has_waiters());
            semaphore.release();
            waiter.join().unwrap();
        });
        BoundParker::current().park(None);
        assert_eq!(YIELDS.get(), 1);
    }

    fn reads_reach_leaves_without_a_barrier() {
        assert!(!Bound::barrier_works());
        let lock = goll::rwlock::RwLock::<(), Bound>::new(());
        as_task(claim(Priority::ORDINARY), |_| {
            (0..support::reads::QUIET_SPELL).for_each(|_| drop(lock.read()));
            assert!(is_read_at_a_leaf(&lock, |inside| {
                let _held = lock.read();
                inside();
            }));
            drop(lock.write());
        });
    }

    fn the_kernel_names_its_tasks_in_a_report() {
        let mutex = BoundMutex::new(());
        as_task(claim(Priority::new(7)), |_| {
            let _held = mutex.lock();
            let report = panic_message(|| mutex.lock());
            assert!(report.contains("held by thread of level 7"), "{report}");
        });
    }

    fn the_kernel_hears_of_a_wait() {
        let semaphore = goll::semaphore::Semaphore::<Bound>::new(0);
        as_task(claim(Priority::ORDINARY), |_| {
            assert!(!semaphore.try_acquire_for(Duration::from_millis(1)));
        });
        assert_eq!(TIMEOUTS.get(), usize::from(cfg!(feature = "trace")));
    }

    fn only_a_timeout_gains_a_tick() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        assert_eq!((start + second) - start, second);
        assert_eq!(Clock::checked_add(start, second), Some(start + second + Kernel::TICK));
        assert_eq!(Clock::checked_add(start, Duration::MAX), None);
    }

    fn a_parker_of_another_type_is_refused() {
        let message = panic_message(|| BoundParker::from(&0_u8));
        assert_eq!(message, "goll: `u8` is not the bound kernel's type of task");
    }
}
