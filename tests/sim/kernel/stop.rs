//! Stopping a thread wherever it can be preempted.

use super::Kernel;
use crate::plan::ThreadId;

impl Kernel {
    /// Keeps `thread` from running, unless it is under a metalock. Returns whether it did.
    pub(crate) fn try_stop(&mut self, thread: ThreadId) -> bool {
        let task = &mut self.tasks[thread.0];
        task.is_stopped = task.masks == 0 && self.metalocks.iter().all(|held| held.1 != thread);
        self.settled_until = 0;
        task.is_stopped
    }

    pub(crate) fn restart(&mut self, thread: ThreadId) {
        self.tasks[thread.0].is_stopped = false;
        self.settled_until = 0;
    }
}
