//! One way to drive every kind of wait, on the scripted platform.

use super::actor::{Started, pause, start};
use super::leak;
use super::mutex::AGES;
use super::rwlock::{DEFAULT, EXCLUSIVE, INHERIT_ALL};
use super::scripted::Scripted;
use goll::interrupt::{
    InterruptibleCondvar, InterruptibleMutex, InterruptibleRwLock, InterruptibleUpgrade, WaitError,
};
use goll::port::Clock;
use goll::{condvar::Condvar, mutex::Mutex, rwlock::RwLock};
use goll::{semaphore::Semaphore, wait_queue::WaitQueue};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Which form of a call is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Blocking,
    Interruptible,
    For,
    Until,
}

pub(crate) const INTERRUPTIBLE: [Form; 3] = [Form::Interruptible, Form::For, Form::Until];

pub(crate) type Answer = Result<(), WaitError>;

/// Something to wait for.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) name: &'static str,
    /// Whether the blocker inherits from waiters.
    pub(crate) boosts: bool,
    /// Keeps others waiting, pauses, and then lets one in.
    block: &'static (dyn Fn() + Sync),
    /// Waits, and then lets the next one in.
    ask: &'static (dyn Fn(Form) -> Answer + Sync),
}

impl Request {
    pub(crate) fn blocker(self, level: u8) -> Started {
        start(level, self.block)
    }

    pub(crate) fn ask(self, form: Form) -> Answer {
        (self.ask)(form)
    }

    pub(crate) fn waiter(self, level: u8, form: Form) -> Started<Answer> {
        start(level, move || self.ask(form))
    }
}

/// Calls the method of `$on` that `$form` picks, and drops the result.
macro_rules! call {
    ($form:ident, $on:expr, $blocking:ident $plain:ident $timeout:ident $deadline:ident $(, $argument:expr)?) => {
        match $form {
            Form::Blocking => Ok(_ = $on.$blocking($($argument)?)),
            Form::Interruptible => $on.$plain($($argument)?).map(drop).map_err(WaitError::from),
            Form::For => $on.$timeout($($argument,)? AGES).map(drop),
            Form::Until => $on.$deadline($($argument,)? deadline()).map(drop),
        }
    };
}

fn deadline<C: Clock>() -> C {
    C::now().checked_add(AGES).unwrap()
}

fn hold<G>(_guard: G) {
    pause();
}

fn request(
    name: &'static str,
    boosts: bool,
    block: impl Fn() + Sync + 'static,
    ask: impl Fn(Form) -> Answer + Sync + 'static,
) -> Request {
    let (block, ask) = (leak(block), leak(ask));
    Request {
        name,
        boosts,
        block,
        ask,
    }
}

fn on_rwlock<const POLICY: u32>() -> [Request; 5] {
    let names_readers = POLICY != EXCLUSIVE;
    let [a, b, c, d, e] = [(); 5].map(|()| leak(RwLock::<(), Scripted, POLICY, 4>::new(())));
    let write = |lock: &'static RwLock<(), Scripted, POLICY, 4>| move |form| call!(form, lock, write write_interruptible write_interruptible_for write_interruptible_until);
    [
        request("write behind a writer", true, || hold(a.write()), write(a)),
        request(
            "write behind a reader",
            names_readers,
            || hold(b.read()),
            write(b),
        ),
        request(
            "read",
            true,
            || hold(c.write()),
            move |form| call!(form, c, read read_interruptible read_interruptible_for read_interruptible_until),
        ),
        request(
            "upgradable read",
            names_readers,
            || hold(d.upgradable_read()),
            move |form| {
                call!(form, d, upgradable_read upgradable_read_interruptible
                upgradable_read_interruptible_for upgradable_read_interruptible_until)
            },
        ),
        request(
            "upgrade",
            names_readers,
            || hold(e.read()),
            |form| {
                let guard = e.upgradable_read();
                match form {
                    Form::Blocking => Ok(goll::lock_api::RwLockUpgradableReadGuard::upgrade(guard)),
                    Form::Interruptible => {
                        guard.upgrade_interruptible().map_err(|(_, why)| why.into())
                    }
                    Form::For => guard
                        .upgrade_interruptible_for(AGES)
                        .map_err(|(_, why)| why),
                    Form::Until => guard
                        .upgrade_interruptible_until(deadline())
                        .map_err(|(_, why)| why),
                }
                .map(drop)
            },
        ),
    ]
}

fn on_condvar() -> Request {
    let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
    request(
        "condvar",
        false,
        || (pause(), condvar.notify_one()).0,
        move |form| {
            call!(form, condvar, wait wait_interruptible wait_interruptible_for wait_interruptible_until,
            &mut mutex.lock())
            .inspect(|()| _ = condvar.notify_one())
        },
    )
}

fn on_wait_queue() -> Request {
    let (queue, items) = leak((WaitQueue::<Scripted>::new(), AtomicUsize::new(0)));
    let put = || {
        items.fetch_add(1, Relaxed);
        queue.wake_one();
    };
    let take = || items.swap(0, Relaxed) != 0;
    request(
        "wait queue",
        false,
        move || (pause(), put()).0,
        move |form| {
            match form {
                Form::Blocking => {
                    queue.wait_until(take);
                    Ok(())
                }
                Form::Interruptible => queue
                    .wait_until_interruptible(take)
                    .map_err(WaitError::from),
                Form::For => queue.wait_timeout_interruptible(AGES, take),
                Form::Until => queue.wait_deadline_interruptible(deadline(), take),
            }
            .inspect(|()| put())
        },
    )
}

/// Each kind of wait, on a primitive of its own.
pub(crate) fn requests() -> impl Iterator<Item = Request> {
    let mutex = leak(Mutex::<(), Scripted>::new(()));
    let semaphore = leak(Semaphore::<Scripted>::new(0));
    [
        request("mutex", true, || hold(mutex.lock()), move |form| {
            call!(form, mutex, lock lock_interruptible lock_interruptible_for lock_interruptible_until)
        }),
        request("semaphore", false, || (pause(), semaphore.release()).0, move |form| {
            call!(form, semaphore, acquire acquire_interruptible acquire_interruptible_for
                acquire_interruptible_until)
                .inspect(|()| semaphore.release())
        }),
        on_condvar(),
        on_wait_queue(),
    ]
    .into_iter()
    .chain(on_rwlock::<DEFAULT>())
    .chain(on_rwlock::<EXCLUSIVE>())
    .chain(on_rwlock::<INHERIT_ALL>())
    .inspect(|request| println!("{}", request.name))
}
