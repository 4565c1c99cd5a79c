//! The queue-based reader-preference lock.

use super::parts::{
    Lines, NodeId, TOO_MANY, Token, Word, refuse_overflow, usual_items, usual_traits,
};
use super::{DEFAULT_NODES, DefaultPlatform, Platform};
use crate::primitive::const_fn;
use lock_api::RawRwLock;

/// A reader-preference lock in which each waiter spins on its own node.
///
/// - **Source:** Mellor-Crummey and Scott, "Scalable Reader-Writer Synchronization for
///   Shared-Memory Multiprocessors". Checked against the authors' pseudocode page.
/// - **Fairness:** a reader waits only for a writer that holds the lock. Writers are first in, first out.
/// - **Starves:** writers.
/// - **Size:** 2 × `NODES` + 2 cache lines.
/// - **Departures:** none beyond the [pools of nodes](super#nodes). A reader needs one only to wait.
pub struct QueueReaderPref<P = DefaultPlatform, const NODES: usize = DEFAULT_NODES> {
    /// `| interested readers | ACTIVE | INTERESTED |`
    word: Word,
    lines: Lines<P, NODES>,
}

/// The first writer waits for the readers to leave.
const INTERESTED: usize = 1;
const ACTIVE: usize = 2;
const READER: usize = 4;

impl<P: Platform, const NODES: usize> QueueReaderPref<P, NODES> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { word: Word::new(0), lines: Lines::new() }
        }
    }

    /// Makes `writer` the one whom the last reader lets in.
    fn nominate(&self, writer: NodeId) {
        self.lines.set_first_writer(writer);
        if self.word.set_bits(INTERESTED) == 0 {
            self.admit_writer();
        }
    }

    fn admit_writer(&self) {
        if self.word.replace(INTERESTED, ACTIVE) {
            self.lines.wake_first_writer();
        }
    }

    #[inline]
    fn depart(&self) {
        if self.word.sub(READER) == READER + INTERESTED {
            self.admit_writer();
        }
    }
}

usual_traits!(QueueReaderPref<P, const NODES>);

// SAFETY: `ACTIVE` is set only when no reader is counted, for the first writer. Readers are woken only
// by a counted reader that saw it clear, or by the writer that cleared it and is still first.
unsafe impl<P: Platform, const NODES: usize> RawRwLock for QueueReaderPref<P, NODES> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        let old = self.word.add(READER);
        if old >= TOO_MANY {
            self.depart();
            refuse_overflow();
        } else if old & ACTIVE != 0 {
            // The writer swaps the stack after clearing the flag. If it missed us, our own swap came
            // later and shows us the flag cleared.
            let recheck = |_| {
                if !self.is_locked_exclusive() {
                    self.lines.wake_readers();
                }
            };
            self.lines.wait_as_reader(recheck, || {});
        }
        Token::NONE
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        self.word
            .try_add_reader(READER, ACTIVE)
            .then_some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: Token) {
        self.depart();
    }

    fn lock_exclusive(&self) -> Token {
        self.lines.wait_as_writer(|me| self.nominate(me)).token()
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        let me = self
            .lines
            .try_as_writer(|| self.word.replace(0, ACTIVE), |next| self.nominate(next));
        me.map(NodeId::token)
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        if self.word.clear_bits(ACTIVE) >= READER {
            self.lines.wake_readers();
        }
        self.lines
            .leave_as_writer(NodeId::of(token), |next| self.nominate(next));
    }

    fn is_locked(&self) -> bool {
        self.word.get() != 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.word.get() & ACTIVE != 0
    }
}
