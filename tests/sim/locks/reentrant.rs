//! The reentrant mutex. A thread has one guard of it between calls, so the model sees a mutex.

use super::{Guard, Held, Lock};
use crate::plan::{Limit, Mode, Op, Outcome, Spelling};
use crate::port::{Moment, Sim};
use goll::interrupt::WaitError;
use goll::mutex::{ReentrantMutex, ReentrantMutexGuard};

pub(super) fn new<const POLICY: u32>() -> Box<dyn Lock> {
    Box::new(ReentrantMutex::<(), Sim, POLICY>::new(()))
}

impl<const POLICY: u32> Lock for ReentrantMutex<(), Sim, POLICY> {
    fn lock(&self, _: Mode, limit: Limit, spelling: Spelling) -> Result<Held<'_>, WaitError> {
        let guard = within!(
            limit,
            spelling,
            self,
            lock,
            try_lock,
            try_lock_until,
            try_lock_for
        );
        assert_eq!(self.is_owned_by_current_thread(), guard.is_ok());
        Ok(Box::new(guard?))
    }

    fn is_locked(&self) -> bool {
        self.is_locked()
    }

    fn has_waiters(&self) -> bool {
        // SAFETY: nothing is unlocked through it.
        unsafe { self.raw() }.has_waiters()
    }
}

impl<'a, const POLICY: u32> Guard<'a> for ReentrantMutexGuard<'a, (), Sim, POLICY> {
    fn convert(mut self: Box<Self>, op: Op, spelling: Spelling) -> (Held<'a>, Outcome) {
        match op {
            Op::Reenter(_, limit) => {
                match Lock::lock(Self::remutex(&self), Mode::Write, limit, spelling) {
                    Ok(inner) => (inner, Outcome::Done),
                    Err(_) => (self, Outcome::Failed),
                }
            }
            Op::Bump(..) if spelling == Spelling::Closure => {
                Self::unlocked(&mut self, || {});
                (self, Outcome::Done)
            }
            Op::Bump(..) => {
                Self::bump(&mut self);
                (self, Outcome::Done)
            }
            _ => unreachable!("{op:?} does not apply to a reentrant mutex"),
        }
    }

    fn unlock(self: Box<Self>, spelling: Spelling) {
        match spelling {
            Spelling::Usual => drop(self),
            Spelling::Other => Self::unlock_fair(*self),
            Spelling::Closure => drop(Self::map(*self, |data| data)),
        }
    }
}
