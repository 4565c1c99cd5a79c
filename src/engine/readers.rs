//! How waiters come to know the readers that they wait for, and which of those hold them up.

use super::Goll;
use crate::policy::{Inherit, Turn};
use crate::port::{Platform, Priority, Thread};
use crate::turnstile::{Effect, Queue, Role, Roles, Waiter};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize, const READS: bool>
    Goll<P, POLICY, LEAVES, ROOM, READS>
{
    /// Puts every reader on the roster. `waiter` is the caller's.
    ///
    /// Each waiter that queues while the roster is incomplete searches for itself, so none depends on another
    /// that may be preempted. The metalock is held only to add a reader that has been found.
    #[inline(never)]
    pub(super) fn enrol_readers(&self, waiter: &Waiter<P>) -> Effect {
        let enrol = |thread, slot| {
            let added = waiter.while_queued(|queue, roster| {
                let still_reads = self.csnzi.is_leaf(slot) || self.csnzi.is_counted(slot);
                !still_reads || roster.add((thread, slot), Self::owed_to(queue, thread))
            });
            added != Some(false)
        };
        // A leaf is refused only while it is left on another lock's roster.
        while !self.csnzi.find_readers(enrol) {
            P::yield_now();
        }
        waiter.complete_roster()
    }

    /// The priority that `reader` inherits from `queue`.
    #[inline]
    pub(super) fn owed_to(queue: &Queue<P>, reader: &Thread<P>) -> Priority {
        if Self::POLICY.inherit == Inherit::None {
            Priority::ORDINARY
        } else {
            queue.priority_owed_to(reader)
        }
    }

    /// Shows `found` each reader that keeps `waiter` in `queue` for as long as it holds on.
    #[inline]
    pub(super) fn blocking_readers(
        queue: &Queue<P>,
        waiter: &Waiter<P>,
        found: &mut dyn FnMut(&'static Thread<P>),
    ) {
        let role = waiter.role();
        // A reader among readers is stuck behind a writer only if that is stuck itself. It need not be
        // the best writer, which may time out.
        let bars = |writer: &Waiter<P>| {
            let turn = waiter.turn(Turn::Ordinary);
            writer.role().is_in(Roles::EXCLUSIVE)
                && writer.waits_forever()
                && !(Self::POLICY.order).admits_reader(waiter.place(), writer.place(), turn)
        };
        let waits_for_all =
            role.is_in(Roles::EXCLUSIVE) || (!role.is_in(Roles::AGAIN) && queue.any(bars));
        let Some(roster) = queue.roster() else {
            return;
        };
        for (thread, slot) in roster.iter() {
            let blocks = if role == Role::Upgrade {
                // It does not wait for the read that it is upgrading.
                !slot.is_just_upgradable()
            } else {
                waits_for_all || (role.is_in(Roles::UPGRADABLE) && slot.has_upgradable())
            };
            if blocks {
                found(thread);
            }
        }
    }
}
