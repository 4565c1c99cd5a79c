//! The reader-writer lock.

use super::{Guard, Held, Lock};
use crate::fiber;
use crate::plan::{Limit, Mode, Op, Outcome, Spelling, Streak};
use crate::port::{Moment, Sim};
use goll::lock_api::{
    RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use goll::rwlock::{self, RwLock};

/// Enough reads in a row that the next two to overlap leave the lock's word.
const FIRST_STREAK: Streak = Streak(20);

pub(super) fn new<const POLICY: u32, const LEAVES: usize>() -> Box<dyn Lock> {
    let lock = Box::new(RwLock::<(), Sim, POLICY, LEAVES>::new(()));
    lock.warm_up(FIRST_STREAK);
    lock
}

enum RwGuard<'a, const POLICY: u32, const LEAVES: usize> {
    Read(rwlock::RwLockReadGuard<'a, (), Sim, POLICY, LEAVES>),
    Upgradable(rwlock::RwLockUpgradableReadGuard<'a, (), Sim, POLICY, LEAVES>),
    Write(rwlock::RwLockWriteGuard<'a, (), Sim, POLICY, LEAVES>),
}

impl<const POLICY: u32, const LEAVES: usize> Lock for RwLock<(), Sim, POLICY, LEAVES> {
    fn lock(&self, mode: Mode, limit: Limit, spelling: Spelling) -> Option<Held<'_>> {
        Some(Box::new(match mode {
            Mode::Read => RwGuard::Read(within!(
                limit,
                spelling,
                self,
                read,
                try_read,
                try_read_until,
                try_read_for
            )?),
            Mode::Write => RwGuard::Write(within!(
                limit,
                spelling,
                self,
                write,
                try_write,
                try_write_until,
                try_write_for
            )?),
            Mode::Upgradable => RwGuard::Upgradable(within!(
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

    fn warm_up(&self, streak: Streak) {
        fiber::sprint(streak.0, || self.try_read().is_some());
    }
}

impl<'a, const POLICY: u32, const LEAVES: usize> Guard<'a> for RwGuard<'a, POLICY, LEAVES> {
    fn convert(self: Box<Self>, op: Op, spelling: Spelling) -> (Held<'a>, Outcome) {
        let result = match (*self, op) {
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
                (Limit::Until(tick), Spelling::Usual) => {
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

    fn unlock_fair(self: Box<Self>) {
        match *self {
            Self::Read(guard) => Read::unlock_fair(guard),
            Self::Upgradable(guard) => Upgradable::unlock_fair(guard),
            Self::Write(guard) => Write::unlock_fair(guard),
        }
    }
}
