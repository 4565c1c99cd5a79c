//! What a thread does between finding the lock busy and joining the queue.

use super::Goll;
use crate::csnzi::threaded::{Counts, Manner, Root};
use crate::policy::Order;
use crate::port::Platform;
use crate::turnstile::{self, Attempt, Limit, Refusal, Role, Roles, Span};

/// How the tries from outside the queue ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outside {
    Entered,
    /// Its span has begun, and the caller ends that.
    Queue,
    /// It has no time to wait, but a step may admit it at once.
    Overtake,
    Refused(Refusal),
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Repeats `enter`, which is one try at entering as `role`, for as long as that is worth it.
    #[inline(never)]
    pub(super) fn enter_outside(
        &self,
        role: Role,
        limit: &Limit<P::Instant>,
        span: Span,
        enter: &mut dyn FnMut(Manner) -> bool,
    ) -> Outside {
        let manner = if matches!(limit, Limit::Try) {
            Manner::Polite
        } else {
            if Self::share_of(role).is_some() {
                self.csnzi.outwait_trial();
            }
            Manner::Eager
        };
        if enter(manner) {
            return Outside::Entered;
        }
        let root = self.csnzi.root.peek();
        if limit.has_passed::<P>() {
            return if self.may_overtake(root, role) {
                Outside::Overtake
            } else {
                Outside::Refused(Refusal::Busy)
            };
        } else if Self::share_of(role).is_some()
            && matches!(limit, Limit::Block)
            && root.counts().is_some_and(Counts::is_full)
        {
            return Outside::Refused(Refusal::TooManyReaders);
        }
        span.begin::<P>();
        let mut attempt = || {
            if enter(Manner::Polite) {
                Attempt::Entered
            } else {
                self.prospects(role)
            }
        };
        match Self::POLICY.patience_limit() {
            Some(patience)
                if !matches!(self.prospects(role), Attempt::Queue)
                    && turnstile::be_patient(self, patience, limit, &mut attempt) =>
            {
                span.end::<P>(limit, Ok(()));
                Outside::Entered
            }
            _ => Outside::Queue,
        }
    }

    /// Whether the order might admit `role` at once although others wait. Only a step can tell.
    #[inline]
    fn may_overtake(&self, root: Root, role: Role) -> bool {
        let passes = |counts: Counts| {
            !counts.is_closed()
                || role.is_in(Roles::AGAIN)
                || Self::POLICY.order.lets_readers_overtake()
        };
        Self::share_of(role).is_some()
            && (root.counts()).is_some_and(|counts| passes(counts) && self.has_room(counts, role))
    }

    /// What to expect from retrying after a failure to enter as `role`.
    #[inline]
    fn prospects(&self, role: Role) -> Attempt {
        let root = self.csnzi.root.peek();
        let busy = Attempt::Busy {
            hands: root.bits(),
            has_waiters: root.is_contended(),
        };
        let Some(counts) = root.counts().filter(|_| READS) else {
            return busy;
        };
        if role == Role::Upgrade || role.is_in(Roles::AGAIN) {
            Attempt::Queue
        } else if role != Role::Write {
            // An ordinary thread is never more urgent than a writer, so `Order::Priority` is no help.
            let passes = !counts.is_closed() || Self::POLICY.order == Order::ReadersFirst;
            if passes && root.is_contended() && self.has_room(counts, role) {
                Attempt::Queue
            } else {
                busy
            }
        } else {
            busy
        }
    }
}
