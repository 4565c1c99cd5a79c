//! The threads of a model.

use super::execution::{is_staging, share};
use super::platform::{Model, ModelParker, Task};
use goll::port::{Parker, Priority, Thread};
use std::cell::{Cell, RefCell};

type Record = &'static Thread<Model>;

thread_local! {
    /// The records of this execution. A thread's index is its CPU.
    static RECORDS: RefCell<Vec<Record>> = const { RefCell::new(Vec::new()) };
}

loom::thread_local! {
    static CURRENT: Cell<Option<Record>> = Cell::new(None);
}

pub(super) fn current() -> Record {
    CURRENT
        .with(Cell::get)
        .expect("the harness made the thread")
}

/// The priority at which the caller has been told to run.
pub(crate) fn effective_priority() -> Priority {
    current().parker().0.state().priority
}

/// The priority at which the caller would queue, which a weak ordering can leave out of date.
pub(crate) fn recorded_priority() -> Priority {
    current().effective_priority()
}

/// Runs `body` as a handler that has interrupted the caller.
pub(crate) fn as_handler<T>(body: impl FnOnce() -> T) -> T {
    let task = current().parker().0;
    task.state().is_handler = true;
    let result = body();
    task.state().is_handler = false;
    result
}

/// From now on none of the caller's deadlines comes, and its yields do nothing.
///
/// Loom would show a thread that has yielded no stale value that it had seen before.
pub(crate) fn stop_the_clock() {
    current().parker().0.state().has_clock = false;
}

/// Sleeps until [`Spawned::wake`].
pub(crate) fn nap() {
    current().parker().park(None);
}

/// Sleeps until the caller has been told to run at `priority`. If it never is, the model deadlocks.
pub(crate) fn sleep_until_priority(priority: Priority) {
    let parker = current().parker();
    while effective_priority() != priority {
        parker.0.state().awaited_priority = Some(priority);
        parker.park(None);
    }
    parker.0.state().awaited_priority = None;
}

fn new_record(base: Priority) -> Record {
    let task = share(Task::new(RECORDS.with_borrow(Vec::len), base));
    let record = share(Thread::new(ModelParker(task), base));
    RECORDS.with_borrow_mut(|records| records.push(record));
    record
}

/// Runs `body` with `record`, which no other thread is using, in place of the caller's own.
pub(crate) fn run_as<T>(record: Record, body: impl FnOnce() -> T) -> T {
    let own = CURRENT.with(|current| current.replace(Some(record)));
    let result = body();
    CURRENT.with(|current| current.set(own));
    result
}

/// Runs `body` as a thread that comes and goes on CPU 0. It does not count towards loom's limit on threads.
pub(crate) fn as_passing_thread(body: impl FnOnce()) {
    let parker = ModelParker(share(Task::default()));
    let record = share(Thread::new(parker, Priority::ORDINARY));
    run_as(record, body);
}

/// Runs `model`, which joins its threads, as an ordinary thread on CPU 0.
pub(super) fn run_main(model: impl FnOnce()) {
    RECORDS.take();
    run_as(new_record(Priority::ORDINARY), model);
    for record in RECORDS.take() {
        let base = record.base_priority();
        assert!(!record.holds_locks(), "a thread is still named as a holder");
        assert_eq!(record.effective_priority(), base, "a loan is still out");
        let applied = record.parker().0.state().priority;
        assert_eq!(applied, base, "the scheduler was left with a boost");
    }
}

/// A thread of the model.
#[must_use = "a model joins every thread that it spawns"]
pub(crate) struct Spawned<T> {
    record: Record,
    handle: loom::thread::JoinHandle<T>,
}

/// Starts an ordinary thread on the next CPU.
pub(crate) fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> Spawned<T> {
    spawn_at(Priority::ORDINARY, body)
}

/// Starts an ordinary thread, and lets it run first at no cost in preemptions.
pub(crate) fn spawn_first<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> Spawned<T> {
    let thread = spawn(body);
    loom::thread::yield_now();
    thread
}

/// Starts a thread of priority `base` on the next CPU.
pub(crate) fn spawn_at<T: Send + 'static>(
    base: Priority,
    body: impl FnOnce() -> T + Send + 'static,
) -> Spawned<T> {
    spawn_boxed(base, Box::new(body))
}

/// The box lets all threads with one type of result share the code that starts them, which is slow to compile.
fn spawn_boxed<T: Send + 'static>(
    base: Priority,
    body: Box<dyn FnOnce() -> T + Send>,
) -> Spawned<T> {
    let record = new_record(base);
    let handle = loom::thread::spawn(move || run_as(record, body));
    Spawned { record, handle }
}

impl<T> Spawned<T> {
    /// Lets the thread run until it first parks. Only for use in a [`stage`](super::stage).
    pub(crate) fn parked(self) -> Self {
        self.after_parks(1)
    }

    /// The same, for a thread that has parked once and been woken.
    pub(crate) fn parked_again(self) -> Self {
        self.after_parks(2)
    }

    fn after_parks(self, parks: usize) -> Self {
        assert!(is_staging(), "loom would explore every turn of this loop");
        while self.record.parker().0.state().parks < parks {
            loom::thread::yield_now();
        }
        self
    }

    pub(crate) fn set_base_priority(&self, base: Priority) {
        self.record.set_base_priority(base);
    }

    pub(crate) fn record(&self) -> Record {
        self.record
    }

    /// Keeps the thread, which is [parked](Self::parked), from running until [`resume`](Self::resume).
    pub(crate) fn stop(&self) -> Record {
        self.record.parker().0.stop();
        self.record
    }

    pub(crate) fn resume(&self) {
        self.record.parker().0.state().is_stopped = false;
        self.wake();
    }

    /// Wakes the thread for no reason.
    pub(crate) fn wake(&self) {
        self.record.parker().unpark();
    }

    pub(crate) fn join(self) -> T {
        self.handle.join().unwrap()
    }
}
