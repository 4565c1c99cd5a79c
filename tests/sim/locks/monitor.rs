//! A mutex, with a condition variable and a semaphore of the same policy.

use super::{Guard, Held, Lock, Signals};
use crate::plan::{Limit, Mode, Op, Outcome, Spelling};
use crate::port::{Moment, Sim};
use goll::mutex::{Mutex, MutexGuard};
use goll::{condvar::Condvar, semaphore::Semaphore};

#[derive(Default)]
struct Monitor<const POLICY: u32> {
    mutex: Mutex<(), Sim, POLICY>,
    condvar: Condvar<Sim, POLICY>,
    semaphore: Semaphore<Sim, POLICY>,
}

pub(super) fn new<const POLICY: u32>() -> Box<dyn Lock> {
    Box::new(Monitor::<POLICY>::default())
}

struct MonitorGuard<'a, const POLICY: u32>(
    MutexGuard<'a, (), Sim, POLICY>,
    &'a Condvar<Sim, POLICY>,
);

impl<const POLICY: u32> Lock for Monitor<POLICY> {
    fn lock(&self, _: Mode, limit: Limit, spelling: Spelling) -> Option<Held<'_>> {
        let guard = within!(
            limit,
            spelling,
            self.mutex,
            lock,
            try_lock,
            try_lock_until,
            try_lock_for
        )?;
        Some(Box::new(MonitorGuard(guard, &self.condvar)))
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
