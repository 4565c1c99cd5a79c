//! The usual handlers of `fork`: lock before it, and unlock on both sides.

use crate::child::{self, REAL_TIME};
use crate::tour::{has_waiters, mutex_has_waiters, nap_until, read_at_length};
use goll::platform::linux::ThreadHandle;
use goll::port::Priority;
use goll::{Condvar, Mutex, RwLock, Semaphore};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::{any::Any, cell::Cell, cell::RefCell, sync::Arc, time::Duration};

pub(crate) const ALL: crate::Tests = named![
    fork_handlers_work_with_waiters_queued,
    fork_handlers_work_with_real_time_waiters,
    fork_handlers_work_in_a_thread_that_is_refused_getpid,
    fork_handlers_work_in_a_child_that_forks_again,
    a_fork_handler_may_start_a_thread_that_locks,
    fork_handlers_work_while_threads_hammer_the_lock,
    fork_handlers_work_while_real_time_threads_hammer_the_lock,
];

static MUTEX: Mutex<u32> = Mutex::new(0);
static LOCK: RwLock<u32> = RwLock::new(0);
static CONDVAR: Condvar = Condvar::new();
static SEMAPHORE: Semaphore = Semaphore::new(0);

/// What the handlers hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hold {
    Mutex,
    Write,
    /// Of a lock whose readers fence as they arrive.
    Read,
    /// Of a lock that has been read for long enough to turn plain.
    PlainRead,
    /// The upgradable read, which is counted in the root.
    CountedRead,
}

impl Hold {
    fn take(self) -> Box<dyn Any> {
        match self {
            Self::Mutex => Box::new(MUTEX.lock()),
            Self::Write => Box::new(LOCK.write()),
            Self::Read | Self::PlainRead => Box::new(LOCK.read()),
            Self::CountedRead => Box::new(LOCK.upgradable_read()),
        }
    }

    /// Takes the lock in a way that this hold excludes, so that the child never finds it held.
    fn rival(self, prefers_reading: bool) {
        match self {
            Self::Mutex => drop(MUTEX.lock()),
            Self::Write if prefers_reading => drop(LOCK.read()),
            _ => drop(LOCK.write()),
        }
    }

    fn is_awaited(self) -> bool {
        match self {
            Self::Mutex => mutex_has_waiters(&MUTEX),
            _ => has_waiters(&LOCK),
        }
    }
}

/// When the handlers were registered. In the child, the earlier run first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Registered {
    BeforeTheCrate,
    AfterTheCrate,
}

/// What the handlers do in one `fork`.
#[derive(Clone, Copy, Debug)]
struct Plan {
    hold: Hold,
    registered: Registered,
    /// The priority of the threads that they start once they hold the lock. They see the first queued.
    waiters: Option<Priority>,
}

thread_local! {
    static PLAN: Cell<Option<Plan>> = const { Cell::new(None) };
    static GUARD: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
    /// What the handler does before it unlocks.
    static BEFORE_UNLOCKING: Cell<fn()> = const { Cell::new(|| {}) };
    static WAITERS: RefCell<Vec<JoinHandle<()>>> = const { RefCell::new(Vec::new()) };
}

/// Registers handlers, which do nothing without a plan that names them.
extern "C" fn register<const IS_EARLY: bool>() {
    fn plan(is_early: bool) -> Option<Plan> {
        (PLAN.get()).filter(|plan| is_early == (plan.registered == Registered::BeforeTheCrate))
    }
    extern "C" fn lock<const IS_EARLY: bool>() {
        let Some(Plan { hold, waiters, .. }) = plan(IS_EARLY) else {
            return;
        };
        GUARD.set(Some(hold.take()));
        if let Some(priority) = waiters {
            let start = |reads| spawn_at(priority, move || hold.rival(reads));
            // A writer that the `fork` catches looking for readers makes the child's `try_write` fail.
            // The first has finished looking once it queues, and those that find it there do not look.
            let first = start(false);
            nap_until(|| hold.is_awaited());
            WAITERS.set(vec![first, start(true), start(false)]);
            if priority > Priority::ORDINARY {
                nap_until(|| ThreadHandle::current().effective_priority() == Some(priority));
            }
        }
    }
    extern "C" fn unlock<const IS_EARLY: bool>() {
        if plan(IS_EARLY).is_some() {
            PLAN.set(None);
            BEFORE_UNLOCKING.get()();
            drop(GUARD.take().unwrap());
        }
    }
    let unlock = unlock::<IS_EARLY>;
    // SAFETY: the handlers are part of the program.
    let result =
        unsafe { libc::pthread_atfork(Some(lock::<IS_EARLY>), Some(unlock), Some(unlock)) };
    assert_eq!(result, 0);
}

/// An initialiser with a lower number runs before the crate's.
#[used]
#[unsafe(link_section = ".init_array.00050")]
static EARLY: extern "C" fn() = register::<true>;

/// Returns once the thread runs. Until then it may hold a lock of `std`, without which no thread could
/// start in the child of a `fork`.
fn spawn_at(priority: Priority, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let runs = Arc::new(AtomicBool::new(false));
    let report = Arc::clone(&runs);
    let thread = thread::spawn(move || {
        report.store(true, SeqCst);
        ThreadHandle::current().set_base_priority(priority).unwrap();
        body();
    });
    nap_until(|| runs.load(SeqCst));
    thread
}

/// Forks by `plan`, and checks that `in_child` succeeds and that the parent's waiters get the lock.
fn fork(plan: Plan, in_child: impl FnOnce()) {
    PLAN.set(Some(plan));
    let status = child::run(|| {
        assert!(PLAN.get().is_none(), "the handlers did not run");
        std::mem::forget(WAITERS.take());
        let me = ThreadHandle::current();
        assert_eq!(me.effective_priority(), Some(Priority::ORDINARY));
        in_child();
    });
    assert!(status.success(), "{plan:?}: {status}");
    for waiter in WAITERS.take() {
        waiter.join().unwrap();
    }
}

/// Leaves threads asleep on the condition variable and the semaphore for good.
fn add_sleepers() {
    thread::spawn(|| SEMAPHORE.acquire());
    nap_until(|| SEMAPHORE.has_waiters());
    thread::spawn(|| {
        let mut guard = MUTEX.lock();
        *guard = 1;
        CONDVAR.wait(&mut guard);
    });
    nap_until(|| *MUTEX.lock() == 1);
}

/// Has new threads, on the stacks of those that stayed behind, wait for each primitive.
fn use_everything(priority: Priority) {
    const THREADS: u32 = 4;
    let (mut round, mut written) = (MUTEX.lock(), LOCK.write());
    (*round, *written) = (0, 0);
    let threads = [priority, Priority::ORDINARY].repeat(THREADS as usize / 2);
    let threads = Vec::from_iter(threads.into_iter().map(|priority| {
        spawn_at(priority, || {
            drop(LOCK.read());
            *LOCK.write() += 1;
            let mut round = MUTEX.lock();
            *round += 1;
            CONDVAR.notify_all();
            CONDVAR.wait_while(&mut round, |round| *round < THREADS);
            drop(round);
            SEMAPHORE.acquire();
        })
    }));
    nap_until(|| has_waiters(&LOCK));
    drop(written);
    nap_until(|| mutex_has_waiters(&MUTEX));
    CONDVAR.wait_while(&mut round, |round| *round < THREADS);
    drop(round);
    nap_until(|| SEMAPHORE.has_waiters());
    SEMAPHORE.release_many(THREADS as usize);
    for thread in threads {
        thread.join().unwrap();
    }
    assert_eq!(*LOCK.read(), THREADS);
    assert_idle();
}

fn assert_idle() {
    assert!(MUTEX.try_lock().is_some() && !mutex_has_waiters(&MUTEX));
    assert!(LOCK.try_write().is_some() && !has_waiters(&LOCK));
    assert_eq!(CONDVAR.notify_all(), 0);
    SEMAPHORE.release();
    assert!(SEMAPHORE.try_acquire() && !SEMAPHORE.has_waiters());
}

/// Runs `test` in a process of its own for each plan.
fn for_each_plan(waiters: Option<Priority>, test: impl Fn(Plan)) {
    register::<false>();
    spawn_at(Priority::ORDINARY, || thread::sleep(Duration::MAX));
    if !child::can_start_threads() {
        return;
    }
    for hold in [
        Hold::Mutex,
        Hold::Write,
        Hold::Read,
        Hold::PlainRead,
        Hold::CountedRead,
    ] {
        for registered in [Registered::BeforeTheCrate, Registered::AfterTheCrate] {
            let plan = Plan {
                hold,
                registered,
                waiters,
            };
            let status = child::run(|| {
                add_sleepers();
                if hold == Hold::PlainRead {
                    read_at_length(&LOCK);
                }
                test(plan);
            });
            assert!(status.success(), "{plan:?}: {status}");
        }
    }
}

fn fork_behind_waiters(priority: Priority) {
    for_each_plan(Some(priority), |plan| {
        fork(plan, || {
            assert_idle();
            use_everything(priority);
        });
        // The first to visit the queues that nobody has unlocked is now a waiter.
        fork(plan, || use_everything(priority));
    });
}

fn fork_handlers_work_with_waiters_queued() {
    fork_behind_waiters(Priority::ORDINARY);
}

fn fork_handlers_work_in_a_thread_that_is_refused_getpid() {
    if crate::filter::can_kill() {
        assert!(crate::filter::fail_system_call(libc::SYS_getpid));
        fork_handlers_work_with_waiters_queued();
    }
}

fn fork_handlers_work_with_real_time_waiters() {
    if child::can_be_real_time() {
        fork_behind_waiters(REAL_TIME);
    }
}

fn fork_handlers_work_in_a_child_that_forks_again() {
    for_each_plan(Some(Priority::ORDINARY), |plan| {
        fork(plan, || {
            fork(plan, || use_everything(Priority::ORDINARY));
            use_everything(Priority::ORDINARY);
        });
    });
}

/// That thread may be the first of the child to call the crate.
fn a_fork_handler_may_start_a_thread_that_locks() {
    fn start_a_thread() {
        let (report, id) = std::sync::mpsc::channel();
        thread::spawn(move || {
            let own = std::fs::read_link("/proc/thread-self").unwrap();
            report.send(own).unwrap();
            drop(Mutex::new(()).lock());
        });
        let stat = std::path::Path::new("/proc")
            .join(id.recv().unwrap())
            .join("stat");
        // It has gone as far as it can once it sleeps or has exited.
        nap_until(|| std::fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") S ")));
    }
    for_each_plan(Some(Priority::ORDINARY), |plan| {
        BEFORE_UNLOCKING.set(start_a_thread);
        fork(plan, || use_everything(Priority::ORDINARY));
    });
}

/// The forks catch threads at any point: patient, in a step, asleep, or timing out. `GOLL_FORKS` says
/// how many there are for each plan.
fn fork_while_hammered(priority: Priority) {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let forks = std::env::var("GOLL_FORKS").map_or(25, |text| text.parse().unwrap());
    for_each_plan(None, |plan| {
        let hammer = move |seed: u64| {
            let priority = if seed == 0 {
                priority
            } else {
                Priority::ORDINARY
            };
            spawn_at(priority, move || {
                let mut rng = fastrand::Rng::with_seed(seed);
                while !IS_OVER.load(SeqCst) {
                    let time = Duration::from_micros(rng.u64(..50));
                    match (rng.u16(..1000), plan.hold) {
                        (0, Hold::Mutex) => drop(MUTEX.try_lock_for(time)),
                        (0, _) => drop(LOCK.try_write_for(time)),
                        (draw, hold) => hold.rival(draw > 1),
                    }
                    // Plain reads need a spell without writes, and other threads need the CPU.
                    if priority > Priority::ORDINARY || plan.hold == Hold::PlainRead {
                        thread::sleep(time * 20);
                    }
                }
            })
        };
        let hammers = [0, 1, 2].map(hammer);
        for _ in 0..forks {
            if plan.hold == Hold::PlainRead {
                (0..2000).for_each(|_| drop(LOCK.read()));
            }
            fork(plan, || use_everything(priority));
        }
        IS_OVER.store(true, SeqCst);
        for hammer in hammers {
            hammer.join().unwrap();
        }
    });
}

fn fork_handlers_work_while_threads_hammer_the_lock() {
    fork_while_hammered(Priority::ORDINARY);
}

fn fork_handlers_work_while_real_time_threads_hammer_the_lock() {
    if child::can_be_real_time() {
        fork_while_hammered(REAL_TIME);
    }
}
