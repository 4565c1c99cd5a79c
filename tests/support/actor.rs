//! Threads of the [`Scripted`] platform, which a test moves one at a time.
//!
//! [`start`] returns once the new thread has *settled*: it is asleep in a queue, paused, or done.
//! So starting n threads on a busy lock queues them in that order. A wake unsettles its target at
//! once, so after the waker has settled, [`Actor::settle`] tells exactly whom it woke.

use super::leak;
use super::scripted::{Moment, Scripted};
use goll::port::{Priority, Thread};
// Unlike those of a prebuilt `std`, these locks are visible to ThreadSanitizer.
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::sync::OnceLock;
use std::{cell::OnceCell, ops::Deref, thread, time::Duration};

/// A call to the platform, reported just before it takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Metalock,
    Park,
    Unpark,
    Yield,
    Apply(Priority),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Running,
    /// Parked, with no wake pending.
    Asleep,
    /// In [`pause`], or at the event given to [`Actor::pause_at`].
    Paused,
    Done,
}

type Hook = Box<dyn FnMut(Event) + Send>;

#[derive(Default)]
struct State {
    phase: Phase,
    woken: bool,
    now: Duration,
    /// What the platform was last told to run the thread at.
    priority: Priority,
    /// What the kernel's own mutexes lend it.
    inherited: Priority,
    events: Vec<Event>,
    traced: Vec<goll::trace::Event<Scripted>>,
    trap: Option<Event>,
    hook: Option<Hook>,
}

/// One thread, and its parker.
#[derive(Default)]
pub(crate) struct Actor {
    state: Mutex<State>,
    changed: Condvar,
    record: OnceLock<Thread<Scripted>>,
}

/// One test at a time has actors. Otherwise another test's thread could take over the boost of a chain
/// through readers, and still be at it when this test's actors have all settled.
static STAGE: Mutex<()> = Mutex::new(());

thread_local! {
    /// A test's hold on the stage, until its thread exits. Its actors need none.
    static TURN: OnceCell<Option<MutexGuard<'static, ()>>> = const { OnceCell::new() };
    static CURRENT: OnceCell<&'static Actor> = const { OnceCell::new() };
}

impl Actor {
    fn new(base: Priority) -> &'static Self {
        let actor = leak(Self::default());
        actor.record.get_or_init(|| Thread::new(actor, base));
        actor.run_at(base);
        actor
    }

    /// The caller's actor. A thread that [`start`] did not make is ordinary.
    pub(crate) fn current() -> &'static Self {
        CURRENT.with(|current| *current.get_or_init(|| Self::new(Priority::ORDINARY)))
    }

    pub(crate) fn record(&self) -> &Thread<Scripted> {
        self.record.get().unwrap()
    }

    /// The level that the thread runs at, on which its record and the platform must agree.
    #[track_caller]
    pub(crate) fn level(&self) -> u8 {
        let applied = self.state().priority;
        assert_eq!(applied, self.record().effective_priority());
        applied.level()
    }

    /// Changes the thread's base priority.
    pub(crate) fn rebase(&self, level: u8) {
        let actor: &'static Self = self.record().parker();
        actor.record().set_base_priority(Priority::new(level));
    }

    /// Lends the thread `level`, as the kernel's own mutex would.
    pub(crate) fn inherit(&self, level: u8) {
        self.state().inherited = Priority::new(level);
        self.record().parker().record().refresh_priority();
    }

    pub(super) fn lent_by_kernel(&self) -> Priority {
        self.state().inherited
    }

    pub(super) fn run_at(&self, priority: Priority) {
        self.state().priority = priority;
    }

    pub(crate) fn now(&self) -> Moment {
        Moment(self.state().now)
    }

    /// Waits until the thread can go no further by itself.
    pub(crate) fn settle(&self) -> Phase {
        self.wait_out(self.state(), Phase::Running).phase
    }

    /// Moves the thread's clock on. A sleeper wakes to look at it.
    pub(crate) fn advance(&self, time: Duration) {
        let mut state = self.state();
        state.now += time;
        self.rouse(&mut state, Phase::Asleep);
    }

    /// Unparks the thread. From a test, that is a spurious wake.
    pub(crate) fn wake(&self) {
        let mut state = self.state();
        state.woken = true;
        self.rouse(&mut state, Phase::Asleep);
    }

    /// Lets the paused thread go on until it settles again.
    #[track_caller]
    pub(crate) fn resume(&self) -> Phase {
        assert_eq!(self.settle(), Phase::Paused);
        self.rouse(&mut self.state(), Phase::Paused);
        self.settle()
    }

    /// Pauses the thread at its next `event`, as if it were preempted there.
    pub(crate) fn pause_at(&self, event: Event) {
        self.state().trap = Some(event);
    }

    /// Makes the thread run `hook` at each of its events.
    pub(crate) fn on_event(&self, hook: impl FnMut(Event) + Send + 'static) {
        self.state().hook = Some(Box::new(hook));
    }

    /// All that the thread has asked of the platform.
    pub(crate) fn events(&self) -> Vec<Event> {
        self.state().events.clone()
    }

    /// The waits and boosts of the thread, with feature `trace`.
    pub(crate) fn traced(&self) -> Vec<goll::trace::Event<Scripted>> {
        self.state().traced.clone()
    }

    pub(super) fn note(&self, event: goll::trace::Event<Scripted>) {
        self.state().traced.push(event);
    }

    pub(crate) fn count(&self, event: Event) -> usize {
        self.events().iter().filter(|&&seen| seen == event).count()
    }

    pub(super) fn report(&self, event: Event) {
        let mut state = self.state();
        state.events.push(event);
        if state.trap.take_if(|trap| *trap == event).is_some() {
            state = self.stop(state, Phase::Paused);
        }
        if let Some(mut hook) = state.hook.take() {
            drop(state);
            hook(event);
            self.state().hook.get_or_insert(hook);
        }
    }

    pub(super) fn sleep(&self, deadline: Option<Moment>) {
        let mut state = self.state();
        while !state.woken && deadline.is_none_or(|deadline| state.now < deadline.0) {
            state = self.stop(state, Phase::Asleep);
        }
        state.woken = false;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    fn wait_out<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        phase: Phase,
    ) -> MutexGuard<'a, State> {
        self.changed
            .wait_while(&mut state, |state| state.phase == phase);
        state
    }

    fn stop<'a>(&self, mut state: MutexGuard<'a, State>, phase: Phase) -> MutexGuard<'a, State> {
        state.phase = phase;
        self.changed.notify_all();
        self.wait_out(state, phase)
    }

    fn rouse(&self, state: &mut State, from: Phase) {
        if state.phase == from {
            state.phase = Phase::Running;
            self.changed.notify_all();
        }
    }
}

/// Stops the calling actor until the test resumes it.
pub(crate) fn pause() {
    let me = Actor::current();
    drop(me.stop(me.state(), Phase::Paused));
}

/// An actor made by [`start`], which will return a `T`.
pub(crate) struct Started<T = ()> {
    actor: &'static Actor,
    thread: thread::JoinHandle<T>,
}

impl<T> Started<T> {
    /// Resumes the thread if it is paused, and takes its result.
    #[track_caller]
    pub(crate) fn finish(self) -> T {
        if self.settle() != Phase::Done {
            assert_eq!(self.resume(), Phase::Done);
        }
        self.join()
    }

    /// Takes the result of a thread that others will let finish.
    pub(crate) fn join(self) -> T {
        self.thread.join().unwrap()
    }
}

impl<T> Deref for Started<T> {
    type Target = Actor;

    fn deref(&self) -> &Actor {
        self.actor
    }
}

/// Runs `body` on a new thread of priority `level`, until it settles.
pub(crate) fn start<T: Send + 'static>(
    level: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> Started<T> {
    start_with(thread::Builder::new(), level, body)
}

/// As [`start`], on a thread that `builder` makes.
pub(crate) fn start_with<T: Send + 'static>(
    builder: thread::Builder,
    level: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> Started<T> {
    struct Finish(&'static Actor);
    impl Drop for Finish {
        fn drop(&mut self) {
            self.0.state().phase = Phase::Done;
            self.0.changed.notify_all();
        }
    }

    TURN.with(|turn| _ = turn.get_or_init(|| Some(STAGE.lock())));
    let actor = Actor::new(Priority::new(level));
    let thread = builder.spawn(move || {
        TURN.with(|turn| _ = turn.get_or_init(|| None));
        let _finish = Finish(CURRENT.with(|current| *current.get_or_init(|| actor)));
        body()
    });
    let thread = thread.unwrap();
    actor.settle();
    Started { actor, thread }
}
