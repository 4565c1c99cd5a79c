//! The reader-writer lock.

use super::{Guard, Held, Lock};
use crate::fiber;
use crate::plan::{Limit, Mode, Op, Outcome, Spelling, Streak};
use crate::port::{Moment, Sim};
use goll::RootSnapshot;
use goll::interrupt::{InterruptibleRwLock, InterruptibleUpgrade, WaitError};
use goll::lock_api::{
    RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use goll::rwlock::{self, RwLock};

pub(super) fn new<const POLICY: u32, const LEAVES: usize>() -> Box<dyn Lock> {
    Box::new(RwLock::<(), Sim, POLICY, LEAVES>::new(()))
}

enum RwGuard<'a, const POLICY: u32, const LEAVES: usize> {
    Read(rwlock::RwLockReadGuard<'a, (), Sim, POLICY, LEAVES>),
    Upgradable(rwlock::RwLockUpgradableReadGuard<'a, (), Sim, POLICY, LEAVES>),
    Write(rwlock::RwLockWriteGuard<'a, (), Sim, POLICY, LEAVES>),
}

impl<const POLICY: u32, const LEAVES: usize> Lock for RwLock<(), Sim, POLICY, LEAVES> {
    fn lock(&self, mode: Mode, limit: Limit, spelling: Spelling) -> Result<Held<'_>, WaitError> {
        Ok(Box::new(match (mode, limit) {
            (Mode::Read, Limit::Interruptible(deadline)) => RwGuard::Read(interruptibly!(
                deadline,
                spelling,
                self,
                read_interruptible,
                read_interruptible_until,
                read_interruptible_for
            )?),
            (Mode::Write, Limit::Interruptible(deadline)) => RwGuard::Write(interruptibly!(
                deadline,
                spelling,
                self,
                write_interruptible,
                write_interruptible_until,
                write_interruptible_for
            )?),
            (Mode::Upgradable, Limit::Interruptible(deadline)) => {
                RwGuard::Upgradable(interruptibly!(
                    deadline,
                    spelling,
                    self,
                    upgradable_read_interruptible,
                    upgradable_read_interruptible_until,
                    upgradable_read_interruptible_for
                )?)
            }
            (Mode::Read, _) => RwGuard::Read(within!(
                limit,
                spelling,
                self,
                read,
                try_read,
                try_read_until,
                try_read_for
            )?),
            (Mode::Write, _) => RwGuard::Write(within!(
                limit,
                spelling,
                self,
                write,
                try_write,
                try_write_until,
                try_write_for
            )?),
            (Mode::Upgradable, _) => RwGuard::Upgradable(within!(
                limit,
                spelling,
                self,
                upgradable_read,
                try_upgradable_read,
                try_upgradable_read_until,
                try_upgradable_read_for
            )?),
        }))
    }

    fn is_locked(&self) -> bool {
        self.is_locked()
    }

    fn has_waiters(&self) -> bool {
        // SAFETY: nothing is unlocked through it.
        unsafe { self.raw() }.has_waiters()
    }

    fn inspect(&self) -> Outcome {
        Outcome::Seen {
            locked: self.is_locked(),
            exclusive: self.is_locked_exclusive(),
        }
    }

    fn root(&self) -> Option<RootSnapshot> {
        // SAFETY: nothing is unlocked through it.
        unsafe { self.raw() }.root()
    }

    fn warm_up(&self, streak: Streak) {
        fiber::sprint(streak.0, || self.try_read().is_some());
    }
}

impl<'a, const POLICY: u32, const LEAVES: usize> Guard<'a> for RwGuard<'a, POLICY, LEAVES> {
    fn convert(self: Box<Self>, op: Op, spelling: Spelling) -> (Held<'a>, Outcome) {
        let result = match (*self, op) {
            (mut any, Op::Bump(..)) if spelling == Spelling::Closure => {
                match &mut any {
                    Self::Read(guard) => Read::unlocked(guard, || {}),
                    Self::Upgradable(guard) => Upgradable::unlocked(guard, || {}),
                    Self::Write(guard) => Write::unlocked(guard, || {}),
                }
                Ok(any)
            }
            (mut any, Op::Bump(..)) => {
                match &mut any {
                    Self::Read(guard) => Read::bump(guard),
                    Self::Upgradable(guard) => Upgradable::bump(guard),
                    Self::Write(guard) => Write::bump(guard),
                }
                Ok(any)
            }
            (Self::Read(guard), Op::UpgradeRead(_)) => {
                (rwlock::try_upgrade(guard).map(Self::Write)).map_err(Self::Read)
            }
            (Self::Upgradable(guard), Op::Upgrade(_, limit)) => match (limit, spelling) {
                (Limit::Block, _) => Ok(Upgradable::upgrade(guard)),
                (Limit::Try, _) => Upgradable::try_upgrade(guard),
                (Limit::Interruptible(deadline), _) => {
                    let result = match (deadline, spelling) {
                        (None, _) => guard
                            .upgrade_interruptible()
                            .map_err(|(guard, _)| (guard, WaitError::Interrupted)),
                        (Some(tick), Spelling::Other) => {
                            guard.upgrade_interruptible_for(Moment(tick).as_timeout())
                        }
                        (Some(tick), _) => guard.upgrade_interruptible_until(Moment(tick)),
                    };
                    match result {
                        Ok(guard) => Ok(guard),
                        Err((guard, error)) => {
                            return (
                                Box::new(Self::Upgradable(guard)),
                                super::outcome(Err(error)),
                            );
                        }
                    }
                }
                (Limit::Until(tick), Spelling::Usual | Spelling::Closure) => {
                    Upgradable::try_upgrade_until(guard, Moment(tick))
                }
                (Limit::Until(tick), Spelling::Other) => {
                    Upgradable::try_upgrade_for(guard, Moment(tick).as_timeout())
                }
            }
            .map(Self::Write)
            .map_err(Self::Upgradable),
            (Self::Upgradable(guard), Op::Downgrade(..)) => {
                Ok(Self::Read(Upgradable::downgrade(guard)))
            }
            (Self::Write(guard), Op::Downgrade(.., Mode::Read)) => {
                Ok(Self::Read(Write::downgrade(guard)))
            }
            (Self::Write(guard), Op::Downgrade(..)) => {
                Ok(Self::Upgradable(Write::downgrade_to_upgradable(guard)))
            }
            _ => unreachable!("{op:?} does not apply to this guard"),
        };
        let outcome = Outcome::of(result.is_ok());
        (Box::new(result.unwrap_or_else(|kept| kept)), outcome)
    }

    fn with_upgraded(&mut self, limit: Limit, body: &dyn Fn()) -> bool {
        let Self::Upgradable(guard) = self else {
            unreachable!("only an upgradable read has `with_upgraded`")
        };
        let body = |(): &mut ()| body();
        match limit {
            Limit::Block => {
                guard.with_upgraded(body);
                return true;
            }
            Limit::Interruptible(_) => unreachable!("`with_upgraded` cannot be interrupted"),
            Limit::Try => guard.try_with_upgraded(body),
            Limit::Until(tick) if tick % 2 == 0 => {
                guard.try_with_upgraded_until(Moment(tick), body)
            }
            Limit::Until(tick) => guard.try_with_upgraded_for(Moment(tick).as_timeout(), body),
        }
        .is_some()
    }

    fn unlock(self: Box<Self>, spelling: Spelling) {
        match (*self, spelling) {
            (Self::Read(guard), Spelling::Other) => Read::unlock_fair(guard),
            (Self::Upgradable(guard), Spelling::Other) => Upgradable::unlock_fair(guard),
            (Self::Write(guard), Spelling::Other) => Write::unlock_fair(guard),
            (Self::Read(guard), Spelling::Closure) => drop(Read::map(guard, |data| data)),
            (Self::Write(guard), Spelling::Closure) => drop(Write::map(guard, |data| data)),
            (guard, _) => drop(guard),
        }
    }
}
