//! The simple fair lock.

use super::parts::{
    Flag, On, Token, Word, is_crowded, refuse_overflow, usual_items, usual_traits, wait_in_line,
};
use super::{DefaultPlatform, Platform};
use crate::primitive::const_fn;
use core::marker::PhantomData;
use lock_api::RawRwLock;

/// A ticket lock that counts readers and writers apart.
///
/// - **Source:** Mellor-Crummey and Scott, "Scalable Reader-Writer Synchronization for
///   Shared-Memory Multiprocessors". Checked against the authors' pseudocode page.
/// - **Fairness:** first in, first out. Consecutive readers enter together.
/// - **Starves:** nobody.
/// - **Size:** 3 words.
/// - **Departures:** the counts are not masked. The writers' count carries into the readers' when
///   it wraps, in both words at the same place in the order, so a plain add does. Waiters back off
///   in proportion to the writers ahead, as in the survey (doi 10.18178/ijeee.8.4.63-73).
pub struct SimpleFair<P = DefaultPlatform> {
    /// Both are `| readers | writers |`, half a word each.
    requests: Word,
    completions: Word,
    writing: Flag,
    platform: On<P>,
}

const WRITER: usize = 1;
const READER: usize = 1 << (usize::BITS / 2);
const WRITERS: usize = READER - 1;
/// Both halves wrap within the first few uses.
const START: usize = (WRITERS - 2) * (READER + WRITER);

impl<P: Platform> SimpleFair<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { requests: Word::new(START), completions: Word::new(START), writing: Flag::new(false), platform: PhantomData }
        }
    }

    /// Whether so many readers are inside that their count could come round to none.
    #[inline]
    fn is_crowded(&self, ahead: usize) -> bool {
        is_crowded(&self.requests, &self.completions, ahead)
    }

    /// Waits for the writers among the `earlier` requests, and returns how many readers are ahead.
    #[inline]
    fn await_writers(&self, earlier: usize) -> usize {
        let mut ahead = 0;
        wait_in_line::<P>(|| {
            ahead = earlier.wrapping_sub(self.completions.get());
            ahead & WRITERS
        });
        ahead
    }

    /// Waits for all the `earlier` requests, and starts to write.
    #[inline]
    fn begin_write(&self, earlier: usize) -> Token {
        wait_in_line::<P>(|| match earlier.wrapping_sub(self.completions.get()) {
            0 => 0,
            ahead => (ahead & WRITERS).max(1),
        });
        self.writing.set(true);
        Token::NONE
    }

    /// Writes if every request is complete, given that `done` were at some time.
    #[inline]
    fn try_write_after(&self, done: usize) -> Option<Token> {
        let ours = done.wrapping_add(WRITER);
        // Half a word of readers can come during one preemption, and bring `requests` round to `done`.
        // We then take our request back or, if another is behind it already, wait.
        let stays = self.requests.replace(done, ours)
            && (self.completions.get() == done || !self.requests.replace(ours, done));
        stays.then(|| self.begin_write(done))
    }
}

usual_traits!(SimpleFair<P>);

// SAFETY: a reader enters once every earlier writer has finished, and a writer once everyone has.
unsafe impl<P: Platform> RawRwLock for SimpleFair<P> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        let earlier = self.requests.add(READER);
        if self.is_crowded(self.await_writers(earlier)) {
            self.completions.add(READER);
            refuse_overflow();
        }
        Token::NONE
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        let enter = |earlier: usize| {
            let ahead = earlier.wrapping_sub(self.completions.get());
            (ahead & WRITERS == 0 && !self.is_crowded(ahead)).then(|| earlier.wrapping_add(READER))
        };
        // It waits only if `requests` has come round since that look.
        self.await_writers(self.requests.update(enter).ok()?);
        Some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: Token) {
        self.completions.add(READER);
    }

    #[inline]
    fn lock_exclusive(&self) -> Token {
        self.begin_write(self.requests.add(WRITER))
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Token> {
        // The first look keeps a caller that reads from waiting for itself.
        (!self.is_locked()).then(|| self.try_write_after(self.completions.get()))?
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: Token) {
        self.writing.set(false);
        self.completions.add(WRITER);
    }

    fn is_locked(&self) -> bool {
        self.completions.get() != self.requests.get()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.writing.get()
    }
}

#[cfg(all(test, not(any(loom, goll_sim))))]
mod tests {
    use super::*;

    /// No hook runs between the try's load and its exchange, so the readers in between are played.
    #[test]
    fn a_try_write_that_readers_have_lapped_fails_and_leaves_no_trace() {
        let lock = SimpleFair::<DefaultPlatform>::new();
        let done = lock.completions.get();
        // All but one of a full round of readers have come and gone.
        lock.requests.sub(READER);
        lock.completions.sub(READER);
        let last = lock.lock_shared();
        assert!(lock.try_write_after(done).is_none());
        // SAFETY: it is the read above.
        unsafe { lock.unlock_shared(last) };
        assert!(lock.try_lock_exclusive().is_some());
    }
}
