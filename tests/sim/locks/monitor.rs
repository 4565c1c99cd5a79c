//! A mutex, with a condition variable, a semaphore and a wait queue of the same policy.

use super::{Guard, Held, Lock, Signals, outcome};
use crate::plan::{BATCH, Limit, Mode, Op, Outcome, Spelling};
use crate::port::{self, Moment, Sim};
use goll::interrupt::{InterruptibleCondvar, InterruptibleMutex, WaitError};
use goll::mutex::{Mutex, MutexGuard};
use goll::{condvar::Condvar, semaphore::Semaphore, wait_queue::WaitQueue};
use std::cell::Cell;

#[derive(Default)]
struct Monitor<const POLICY: u32> {
    mutex: Mutex<(), Sim, POLICY>,
    condvar: Condvar<Sim, POLICY>,
    semaphore: Semaphore<Sim, POLICY>,
    queue: WaitQueue<Sim, POLICY>,
    tokens: Cell<usize>,
}

impl<const POLICY: u32> Monitor<POLICY> {
    fn take_token(&self, limit: Limit, spelling: Spelling) -> Outcome {
        let Self { queue, tokens, .. } = self;
        let take = || {
            port::step();
            let had_one = tokens.replace(tokens.get().saturating_sub(1)) > 0;
            port::step();
            had_one
        };
        match (limit, spelling) {
            (Limit::Try, _) => unreachable!("a wait queue has no try"),
            (Limit::Block, _) => {
                queue.wait_until(take);
                Outcome::Done
            }
            (Limit::Until(tick), Spelling::Other) => {
                Outcome::of(queue.wait_timeout(Moment(tick).as_timeout(), take))
            }
            (Limit::Until(tick), _) => Outcome::of(queue.wait_deadline(Moment(tick), take)),
            (Limit::Interruptible(deadline), _) => outcome(match (deadline, spelling) {
                (None, _) => queue
                    .wait_until_interruptible(take)
                    .map_err(|_| WaitError::Interrupted),
                (Some(tick), Spelling::Other) => {
                    queue.wait_timeout_interruptible(Moment(tick).as_timeout(), take)
                }
                (Some(tick), _) => queue.wait_deadline_interruptible(Moment(tick), take),
            }),
        }
    }
}

pub(super) fn new<const POLICY: u32>() -> Box<dyn Lock> {
    Box::new(Monitor::<POLICY>::default())
}

struct MonitorGuard<'a, const POLICY: u32>(
    MutexGuard<'a, (), Sim, POLICY>,
    &'a Condvar<Sim, POLICY>,
);

impl<const POLICY: u32> Lock for Monitor<POLICY> {
    fn lock(&self, _: Mode, limit: Limit, spelling: Spelling) -> Result<Held<'_>, WaitError> {
        let guard = match limit {
            Limit::Interruptible(deadline) => interruptibly!(
                deadline,
                spelling,
                self.mutex,
                lock_interruptible,
                lock_interruptible_until,
                lock_interruptible_for
            ),
            _ => within!(
                limit,
                spelling,
                self.mutex,
                lock,
                try_lock,
                try_lock_until,
                try_lock_for
            ),
        }?;
        Ok(Box::new(MonitorGuard(guard, &self.condvar)))
    }

    fn is_locked(&self) -> bool {
        self.mutex.is_locked()
    }

    fn has_waiters(&self) -> bool {
        // SAFETY: nothing is unlocked through it.
        unsafe { self.mutex.raw() }.has_waiters()
    }

    fn signal(&self, op: Op, spelling: Spelling) -> Outcome {
        let Self {
            condvar, semaphore, ..
        } = self;
        match (op, spelling) {
            (Op::NotifyOne, _) => return Outcome::Notified(condvar.notify_one().into()),
            (Op::NotifyAll, _) => return Outcome::Notified(condvar.notify_all()),
            (Op::TakePermit(Limit::Try), _) => return Outcome::of(semaphore.try_acquire()),
            (Op::TakePermit(Limit::Until(tick)), Spelling::Usual | Spelling::Closure) => {
                return Outcome::of(semaphore.try_acquire_until(Moment(tick)));
            }
            (Op::TakePermit(Limit::Until(tick)), Spelling::Other) => {
                return Outcome::of(semaphore.try_acquire_for(Moment(tick).as_timeout()));
            }
            (Op::TakePermit(Limit::Interruptible(deadline)), _) => {
                return outcome(interruptibly!(
                    deadline,
                    spelling,
                    semaphore,
                    acquire_interruptible,
                    acquire_interruptible_until,
                    acquire_interruptible_for
                ));
            }
            (Op::TakeToken(limit), _) => return self.take_token(limit, spelling),
            (Op::WakeOne, _) => {
                self.tokens.update(|tokens| tokens + 1);
                return Outcome::Notified(self.queue.wake_one().into());
            }
            (Op::WakeAll, _) => {
                self.tokens.update(|tokens| tokens + BATCH);
                return Outcome::Notified(self.queue.wake_all());
            }
            (Op::TakePermit(Limit::Block), _) => semaphore.acquire(),
            (Op::GivePermits(1), Spelling::Other) => semaphore.release(),
            (Op::GivePermits(permits), _) => semaphore.release_many(permits),
            _ => unreachable!("{op:?} is no signal"),
        }
        Outcome::Done
    }

    fn signals(&self) -> Signals {
        Signals {
            permits: self.semaphore.available_permits(),
            tokens: self.tokens.get(),
            has_takers: self.semaphore.has_waiters(),
            has_listeners: self.condvar.raw().has_waiters(),
        }
    }
}

impl<'a, const POLICY: u32> Guard<'a> for MonitorGuard<'a, POLICY> {
    fn convert(mut self: Box<Self>, op: Op, spelling: Spelling) -> (Held<'a>, Outcome) {
        let Self(guard, condvar) = &mut *self;
        let (mut timed_out, mut is_first) = (false, true);
        let once = |(): &mut ()| std::mem::take(&mut is_first);
        match (op, spelling) {
            (Op::Wait(Limit::Until(tick)), Spelling::Usual | Spelling::Closure) => {
                timed_out = condvar.wait_until(guard, Moment(tick)).timed_out();
            }
            (Op::Wait(Limit::Until(tick)), Spelling::Other) => {
                timed_out = condvar
                    .wait_for(guard, Moment(tick).as_timeout())
                    .timed_out();
            }
            (Op::Wait(Limit::Interruptible(deadline)), _) => {
                let result = interruptibly!(
                    deadline,
                    spelling,
                    condvar,
                    wait_interruptible,
                    wait_interruptible_until,
                    wait_interruptible_for,
                    guard
                );
                return (self, outcome(result));
            }
            (Op::Wait(Limit::Block), Spelling::Closure) => condvar.wait_while(guard, once),
            (Op::Wait(Limit::Block), _) => condvar.wait(guard),
            (Op::Bump(..), Spelling::Closure) => MutexGuard::unlocked(guard, || {}),
            (Op::Bump(..), _) => MutexGuard::bump(guard),
            _ => unreachable!("{op:?} does not apply to a mutex"),
        }
        (self, Outcome::of(!timed_out))
    }

    fn unlock(self: Box<Self>, spelling: Spelling) {
        match spelling {
            Spelling::Usual => drop(self),
            Spelling::Other => MutexGuard::unlock_fair(self.0),
            Spelling::Closure => drop(MutexGuard::map(self.0, |data| data)),
        }
    }
}
