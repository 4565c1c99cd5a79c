//! Real threads that take and release locks when the test tells them to.

use crate::kernel::{Sched, Tid};
use crate::support::{leak, watchdog::time_limit};
use goll::platform::linux::ThreadHandle;
use goll::port::Priority;
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};
use std::{any::Any, collections::VecDeque, thread};

/// A queue between threads. Unlike a channel of `std`, it never spins on a preempted thread.
pub(crate) struct Mailbox<T>(Mutex<VecDeque<T>>, Condvar);

impl<T> Mailbox<T> {
    pub(crate) fn new() -> &'static Self {
        leak(Self(Mutex::default(), Condvar::new()))
    }

    pub(crate) fn send(&self, item: T) {
        self.0.lock().unwrap().push_back(item);
        self.1.notify_one();
    }

    pub(crate) fn receive(&self) -> T {
        let items = self
            .1
            .wait_while(self.0.lock().unwrap(), |items| items.is_empty());
        items.unwrap().pop_front().unwrap()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.lock().unwrap().is_empty()
    }

    pub(crate) fn receive_many<const N: usize>(&self) -> [T; N] {
        std::array::from_fn(|_| self.receive())
    }
}

/// A job, which is given the guards that its worker holds.
type Job = Box<dyn FnOnce(&mut Vec<Box<dyn Any>>) + Send>;

/// A thread that does its jobs in order, and lives until the process ends.
#[derive(Clone, Copy)]
pub(crate) struct Worker {
    pub(crate) tid: Tid,
    jobs: &'static Mailbox<Job>,
}

impl Worker {
    /// A thread under `sched`, of which the crate knows nothing yet.
    pub(crate) fn new(sched: Sched) -> Self {
        let (jobs, started) = (Mailbox::<Job>::new(), Mailbox::new());
        thread::spawn(move || {
            started.send(Tid::current());
            let mut guards = Vec::new();
            loop {
                jobs.receive()(&mut guards);
            }
        });
        let tid = started.receive();
        tid.set(sched);
        Self { tid, jobs }
    }

    /// A thread under `sched` that holds the guard which `lock` returns.
    pub(crate) fn holding<G: 'static>(
        sched: Sched,
        lock: impl FnOnce() -> G + Send + 'static,
    ) -> Self {
        let worker = Self::new(sched).request(lock);
        worker.run(|| ());
        worker
    }

    /// Starts `lock`, whose guard the worker keeps, and does not wait for it.
    pub(crate) fn request<G: 'static>(self, lock: impl FnOnce() -> G + Send + 'static) -> Self {
        self.jobs
            .send(Box::new(|guards| guards.push(Box::new(lock()))));
        self
    }

    /// Makes the worker drop its oldest guard, and does not wait for it.
    pub(crate) fn start_release(self) {
        self.jobs.send(Box::new(|guards| drop(guards.remove(0))));
    }

    /// Returns once the worker has dropped its oldest guard.
    pub(crate) fn release(self) {
        self.start_release();
        self.run(|| ());
    }

    /// Starts `job`, whose result will come to the mailbox.
    pub(crate) fn start<T: Send>(
        self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> &'static Mailbox<T> {
        let result = Mailbox::new();
        self.jobs.send(Box::new(move |_| result.send(job())));
        result
    }

    pub(crate) fn run<T: Send + 'static>(self, job: impl FnOnce() -> T + Send + 'static) -> T {
        self.start(job).receive()
    }

    /// The crate's handle of a worker that is not blocked.
    pub(crate) fn handle(self) -> ThreadHandle {
        self.run(ThreadHandle::current)
    }

    /// Checks that the worker is under exactly `expected`, and has no boost.
    #[track_caller]
    pub(crate) fn assert_is(self, expected: Sched) {
        let now = (self.tid.sched(), self.tid.level());
        assert_eq!(now, (expected, expected.level()));
    }

    /// Waits until the kernel has put the worker to sleep.
    #[track_caller]
    pub(crate) fn falls_asleep(self) {
        assert!(eventually(|| self.tid.is_asleep()));
    }

    /// Waits until the kernel runs the worker at `level`. A waiter renews its loan now and then, so
    /// one look could miss a boost.
    #[track_caller]
    pub(crate) fn reaches(self, level: u8) {
        let held = eventually(|| self.tid.level() == level);
        assert!(held, "at {}, not {level}", self.tid.level());
    }
}

/// Waits until the crate has `thread` at `level`, which shows that a waiter of that level has queued.
#[track_caller]
pub(crate) fn await_effective(thread: ThreadHandle, level: u8) {
    assert!(eventually(
        || thread.effective_priority() == Some(Priority::new(level))
    ));
}

/// Waits until a thread has queued for `lock`.
#[track_caller]
pub(crate) fn await_waiter(lock: &goll::Mutex<()>) {
    // SAFETY: nothing is unlocked through it.
    assert!(eventually(|| unsafe { lock.raw() }.has_waiters()));
}

/// Polls until `condition` holds. Gives up in time to fail with a message before the watchdog does.
#[must_use]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let end = Instant::now() + time_limit() / 2;
    while !condition() {
        if Instant::now() > end {
            return false;
        }
        // A yield would not let a thread of lower priority run.
        thread::sleep(Duration::from_micros(100));
    }
    true
}

/// A free mutex that any worker can borrow.
pub(crate) fn mutex() -> &'static goll::Mutex<()> {
    leak(goll::Mutex::new(()))
}

/// A free reader-writer lock that any worker can borrow.
pub(crate) fn rwlock() -> &'static goll::RwLock<()> {
    leak(goll::RwLock::new(()))
}

/// A mutex, its owner under `own`, and the `SCHED_FIFO` thread that has boosted the owner to `level`.
pub(crate) fn boosted(own: Sched, level: u8) -> (&'static goll::Mutex<()>, Worker, Worker) {
    let lock = mutex();
    let owner = Worker::holding(own, || lock.lock());
    let waiter = Worker::new(Sched::fifo(level)).request(|| lock.lock());
    owner.reaches(level);
    (lock, owner, waiter)
}

/// Makes `worker` pass through `lock`, and send `name` to `log` from inside.
pub(crate) fn visit(
    worker: Worker,
    lock: &'static goll::Mutex<()>,
    log: &'static Mailbox<&'static str>,
    name: &'static str,
) {
    worker.start(move || {
        let _held = lock.lock();
        log.send(name);
    });
}
