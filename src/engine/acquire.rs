//! Taking the lock: the paper's `ReaderLock` and `WriterLock`, and upgrades.

use super::enter::Manner;
use super::{Goll, Hold, Holder};
use crate::csnzi::{Counts, Node, Root};
use crate::policy::Order;
use crate::port::Platform;
use crate::primitive::abort_on_unwind;
use crate::turnstile::{self, Attempt, Limit, Refusal, Resource, Role, Woken};

/// What is left to do for a thread that could not enter from outside the queue.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outside {
    Queue,
    /// It has no time to wait, but a step may admit it at once.
    Overtake,
    Refused(Refusal),
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    /// Enters as `role`, or panics with the reason why it never could.
    #[inline(always)]
    pub(crate) fn lock(&self, role: Role) -> Hold<P> {
        if let Some(hold) = self.enter_fast(role) {
            return hold;
        }
        match self.acquire(role, &Limit::Block) {
            Ok(hold) => hold,
            Err(refusal) => refusal.raise(),
        }
    }

    /// Enters as `role` within `limit`, which is worked out only if the lock is busy.
    #[inline(always)]
    pub(crate) fn try_lock(
        &self,
        role: Role,
        limit: impl FnOnce() -> Limit<P::Instant>,
    ) -> Option<Hold<P>> {
        match self.enter_fast(role) {
            None => Refusal::or_busy(self.acquire(role, &limit())),
            hold => hold,
        }
    }

    /// One try at the two common ways in: `Arrive` and `CloseIfEmpty`.
    #[inline(always)]
    fn enter_fast(&self, role: Role) -> Option<Hold<P>> {
        match role {
            Role::Read if !Self::SEATED => self
                .csnzi
                .arrive_fast(Self::MARKS, || self.hand_over())
                .map(Hold::unrecorded),
            Role::Write if !Self::SEATED => {
                let me = Holder::current();
                // Without leaves there is no streak, so a free root has only one value.
                let root = if LEAVES > 0 {
                    self.csnzi.root.peek()
                } else {
                    Root::OPEN
                };
                if root.is_just(Root::OPEN) && self.csnzi.root.replace(root, Self::held_by(me)) {
                    me.note_recorded();
                    Some(Hold::recorded(me))
                } else {
                    None
                }
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn acquire(&self, role: Role, limit: &Limit<P::Instant>) -> Result<Hold<P>, Refusal> {
        // Whoever admits us from the queue arrives at the root on our behalf.
        let mut node = Node::ROOT;
        self.enter(role, limit, &mut node)?;
        Ok(Self::hold(role, node))
    }

    /// The hold of the caller, which has just entered as `role` at `node`.
    #[inline(always)]
    fn hold(role: Role, node: Node) -> Hold<P> {
        if !Self::records(role) {
            return Hold::unrecorded(if LEAVES > 0 { node } else { Node::ROOT });
        }
        let me = Holder::current();
        me.note_recorded();
        Hold::recorded(me)
    }

    /// Every way in: try, be patient, and then queue, which closes the C-SNZI.
    ///
    /// It returns `node` through a parameter so that the wait is a tail call, and needs less stack.
    #[cold]
    #[inline(never)]
    fn enter(&self, role: Role, limit: &Limit<P::Instant>, node: &mut Node) -> Result<(), Refusal> {
        let limit = match self.enter_outside(role, limit, node) {
            Ok(()) => return Ok(()),
            Err(Outside::Refused(refusal)) => return Err(refusal),
            Err(Outside::Overtake) => const { &Limit::Try },
            Err(Outside::Queue) => limit,
        };
        turnstile::wait(self, role, limit)
    }

    /// The ways in that need no queue.
    #[inline(never)]
    fn enter_outside(
        &self,
        role: Role,
        limit: &Limit<P::Instant>,
        entered: &mut Node,
    ) -> Result<(), Outside> {
        let manner = if matches!(limit, Limit::Try) {
            Manner::Polite
        } else {
            Manner::Eager
        };
        // Arriving at the root during a trial would spoil it.
        let defers = manner == Manner::Eager && self.csnzi.root.peek().is_on_trial();
        if defers {
            self.csnzi.outwait_rare_write();
        }
        let mut node = self.try_enter(role, manner);
        if node.is_none() && manner == Manner::Eager && self.csnzi.outwait_rare_write() {
            node = self.try_enter(role, manner);
        }
        if node.is_none() {
            let root = self.csnzi.root.peek();
            if limit.has_passed() {
                return Err(if Self::may_overtake(root, role) {
                    Outside::Overtake
                } else {
                    Outside::Refused(Refusal::Busy)
                });
            } else if !role.is_exclusive()
                && matches!(limit, Limit::Block)
                && root.counts().is_some_and(Counts::is_full)
            {
                return Err(Outside::Refused(Refusal::TooManyReaders));
            } else if let Some(patience) = Self::POLICY.patience_limit(P::cpus())
                && !matches!(self.prospects(role), Attempt::Queue)
            {
                turnstile::be_patient::<P>(patience, limit, &mut || {
                    node = self.try_enter(role, Manner::Polite);
                    node.map_or_else(|| self.prospects(role), |_| Attempt::Entered)
                });
            }
        }
        *entered = node.ok_or(Outside::Queue)?;
        Ok(())
    }

    /// Gives up the write `hold`, waits on `condvar`, and replaces `hold` with a new write.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's write of this lock.
    pub(crate) unsafe fn wait_on(
        &self,
        condvar: &dyn Resource<P>,
        hold: &mut Hold<P>,
        limit: &Limit<P::Instant>,
    ) -> Woken {
        // SAFETY: the caller's promise. It is called once at most.
        let unlock = || unsafe { self.unlock_write(Hold::recorded(hold.holder())) };
        let woken = turnstile::wait_for_notice(condvar, self, limit, &unlock)
            .unwrap_or_else(|refusal| refusal.raise());
        // The caller's guard must be valid again whatever happens, so this cannot refuse or unwind.
        *hold = abort_on_unwind(|| {
            if woken == Woken::Owner {
                Self::hold(Role::Write, Node::ROOT)
            } else {
                self.try_lock(Role::Write, || Limit::Endless)
                    .unwrap_or_else(|| Refusal::Busy.raise())
            }
        });
        woken
    }

    /// Whether the order might admit `role` at once although others wait. Only a step can tell.
    #[inline]
    fn may_overtake(root: Root, role: Role) -> bool {
        let passes = match role {
            Role::Read | Role::Upgradable => {
                root.is_open() || Self::POLICY.order.lets_readers_overtake()
            }
            Role::Upgrade | Role::Write => false,
        };
        passes && Self::has_room(root, role)
    }

    /// What to expect from retrying after a failure to enter as `role`.
    #[inline]
    fn prospects(&self, role: Role) -> Attempt {
        let root = self.csnzi.root.peek();
        // An ordinary thread is never more urgent than a writer, so `Order::Priority` is no help.
        let passes = root.is_open() || Self::POLICY.order == Order::ReadersFirst;
        if role == Role::Upgrade
            || (passes && root.is_contended() && Self::may_overtake(root, role))
        {
            Attempt::Queue
        } else if role == Role::Write && root.is_open() && root.has_marks() {
            // It has already waited for the marks to clear.
            Attempt::Queue
        } else if role == Role::Write && root.is_open() && !root.is_just(Root::OPEN) {
            Attempt::Crowded
        } else {
            Attempt::Busy(root.bits())
        }
    }

    /// Turns the upgradable `hold` into a write. On failure it is still held.
    ///
    /// # Safety
    ///
    /// `hold` is the caller's upgradable read of this lock.
    #[inline]
    pub(crate) unsafe fn upgrade(
        &self,
        hold: &Hold<P>,
        limit: &Limit<P::Instant>,
    ) -> Result<Hold<P>, Refusal> {
        let write = self.acquire(Role::Upgrade, limit)?;
        Ok(Hold::upgraded(
            if Self::SEATED { hold } else { &write }.holder(),
        ))
    }
}
