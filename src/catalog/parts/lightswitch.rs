//! The building block of Courtois, Heymans and Parnas: the first of a group takes a semaphore for all,
//! and the last gives it back.

use super::{OnDrop, TOO_MANY, Word, refuse_overflow};
use crate::port::Platform;
use crate::primitive::{abort_on_unwind, const_fn};
use crate::semaphore::Semaphore;

pub(in crate::catalog) struct Lightswitch<P: Platform> {
    mutex: Semaphore<P>,
    /// It changes only under `mutex`.
    inside: Word,
}

/// Takes a permit, and says whether it did: either always, or only if one is free.
pub(in crate::catalog) type Take<P> = fn(&Semaphore<P>) -> bool;

/// The [`Take`] that waits.
pub(in crate::catalog) fn wait<P: Platform>(semaphore: &Semaphore<P>) -> bool {
    semaphore.acquire();
    true
}

impl<P: Platform> Lightswitch<P> {
    const_fn! {
        pub(in crate::catalog) fn new() -> Self {
            Self { mutex: Semaphore::new(1), inside: Word::new(0) }
        }
    }

    /// Joins the group that holds `room`, or takes it for a new one.
    pub(in crate::catalog) fn enter(&self, room: &Semaphore<P>, take: Take<P>) -> bool {
        under(&self.mutex, take, || {
            let inside = self.inside.get();
            if inside >= TOO_MANY {
                refuse_overflow();
            }
            let entered = inside > 0 || take(room);
            self.inside.set(inside + usize::from(entered));
            entered
        })
    }

    /// Enters and then takes a permit of `next`. If that fails or unwinds, it leaves again.
    pub(in crate::catalog) fn enter_and_take(
        &self,
        room: &Semaphore<P>,
        next: &Semaphore<P>,
        take: Take<P>,
    ) -> bool {
        self.enter(room, take) && {
            let undo = OnDrop(|| self.leave(room));
            take(next).then(|| core::mem::forget(undo)).is_some()
        }
    }

    pub(in crate::catalog) fn leave(&self, room: &Semaphore<P>) {
        // The wait for `mutex` can panic, and an unlock that unwinds must still have unlocked.
        abort_on_unwind(|| {
            under(&self.mutex, wait, || {
                if self.inside.sub(1) == 1 {
                    room.release();
                }
                true
            })
        });
    }

    pub(in crate::catalog) fn is_empty(&self) -> bool {
        self.inside.get() == 0
    }
}

/// Runs `body` while holding a permit of `semaphore`, if `take` gets one.
pub(in crate::catalog) fn under<P: Platform>(
    semaphore: &Semaphore<P>,
    take: Take<P>,
    body: impl FnOnce() -> bool,
) -> bool {
    take(semaphore) && {
        let _release = OnDrop(|| semaphore.release());
        body()
    }
}
