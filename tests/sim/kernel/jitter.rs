//! Random stalls, which widen the windows in the middle of calls.

use super::{Kernel, State};
use crate::plan::{Jitter, LockId, ThreadId, Tick};
use crate::trace::Site;
use goll::Access;

/// How long a thread waits to be outrun.
const LONGEST_WAIT: Tick = 80;

/// The longest stall in a trial.
const LONGEST_TRIAL: Tick = 1500;

/// A number of changes to the word of a lock.
#[derive(Debug)]
pub(super) struct Changes {
    lock: LockId,
    left: u8,
}

impl Kernel {
    /// Perhaps stalls `thread`, which is about to make `access` to `site`.
    pub(crate) fn jitter(&mut self, thread: ThreadId, access: Access, site: Site) {
        // A stall before every compare-and-swap would let none succeed.
        let outrun = if access == Access::Load { 90 } else { 35 };
        let (ticks, awaited) = match (self.machine.jitter.get(thread.0), site) {
            (Some(&Jitter::Timed { percent, longest }), _) if self.rng.u8(..100) < percent => {
                (self.rng.u64(..=longest), None)
            }
            (Some(Jitter::Outrun), Site::Word(lock)) if self.rng.u8(..100) < outrun => {
                let left = self.rng.u8(1..=4);
                (LONGEST_WAIT, Some(Changes { lock, left }))
            }
            _ => return,
        };
        self.stall(thread, ticks, awaited);
    }

    /// Perhaps stalls `thread`, which has just begun a trial.
    pub(crate) fn jitter_in_trial(&mut self, thread: ThreadId) {
        if matches!(self.machine.jitter.get(thread.0), Some(Jitter::InTrial)) && self.rng.bool() {
            let ticks = self.rng.u64(..=LONGEST_TRIAL);
            self.stall(thread, ticks, None);
        }
    }

    fn stall(&mut self, thread: ThreadId, ticks: Tick, awaited: Option<Changes>) {
        let (task, end) = (&mut self.tasks[thread.0], self.now + 1 + ticks);
        (task.stalled_until, task.awaited) = (end, awaited);
        self.settled_until = self.settled_until.min(end);
        for lurker in (0..self.tasks.len()).map(ThreadId) {
            if matches!(self.tasks[lurker.0].state, State::Lurking(_)) && self.rng.u8(..4) == 0 {
                self.set_state(lurker, State::Runnable);
            }
        }
    }

    /// Notes a change to the word of `lock`. A thread that has waited for it makes the next step.
    pub(crate) fn note_change(&mut self, lock: LockId) {
        for (thread, task) in self.tasks.iter_mut().enumerate() {
            if let Some(changes) = &mut task.awaited
                && changes.lock == lock
                && task.stalled_until > self.now
            {
                changes.left -= 1;
                if changes.left == 0 {
                    (task.stalled_until, task.awaited) = (self.now, None);
                    self.burst = (ThreadId(thread), 1);
                }
            }
        }
    }

    /// The thread whose stall has the longest to go.
    pub(crate) fn stalled(&self) -> Option<ThreadId> {
        let threads = (0..self.tasks.len()).map(ThreadId);
        let last = threads.max_by_key(|thread| self.tasks[thread.0].stalled_until);
        last.filter(|thread| self.tasks[thread.0].stalled_until > self.now)
    }
}
