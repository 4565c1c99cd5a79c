//! The queue-based writer-preference lock.

use super::parts::{
    Lines, NodeId, TOO_MANY, Token, Word, refuse_overflow, usual_items, usual_traits,
};
use super::{DEFAULT_NODES, DefaultPlatform, Platform};
use crate::primitive::const_fn;
use lock_api::RawRwLock;

/// A writer-preference lock in which each waiter spins on its own node.
///
/// - **Source:** Mellor-Crummey and Scott, "Scalable Reader-Writer Synchronization for
///   Shared-Memory Multiprocessors". Checked against the authors' pseudocode page.
/// - **Fairness:** writers are first in, first out, and go before every waiting reader.
/// - **Starves:** readers.
/// - **Size:** 2 × `NODES` + 2 cache lines.
/// - **Departures:** the paper has two writer flags, to cover the moment between a reader showing
///   interest and being counted. One compare-and-swap does both here, so one flag is enough. A
///   reader that finds no writer enters without a node.
pub struct QueueWriterPref<P = DefaultPlatform, const NODES: usize = DEFAULT_NODES> {
    /// `| active readers | WAITING | WRITER |`
    word: Word,
    lines: Lines<P, NODES>,
}

/// A writer is active, or waits for the active readers.
const WRITER: usize = 1;
/// There are readers on the stack.
const WAITING: usize = 2;
const READER: usize = 4;

impl<P: Platform, const NODES: usize> QueueWriterPref<P, NODES> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { word: Word::new(0), lines: Lines::new() }
        }
    }

    /// The paper's `set_next_writer`.
    fn nominate(&self, writer: NodeId) {
        self.lines.set_first_writer(writer);
        if self.word.set_bits(WRITER) < READER {
            self.lines.wake_first_writer();
        }
    }

    /// Run by the reader at the bottom of the stack: counts the top one in, or leaves that to the
    /// last writer.
    fn speak_for_stack(&self) {
        let ask = |word| Some(word + if word & WRITER == 0 { READER } else { WAITING });
        if self.word.update(ask).is_ok_and(|old| old & WRITER == 0) {
            self.lines.wake_readers();
        }
    }
}

usual_traits!(QueueWriterPref<P, const NODES>);

// SAFETY: a reader is counted before it is woken, either while `WRITER` is clear or by a counted
// reader. A writer is woken only with `WRITER` set and no reader counted.
unsafe impl<P: Platform, const NODES: usize> RawRwLock for QueueWriterPref<P, NODES> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        self.try_lock_shared().unwrap_or_else(|| {
            if self.word.get() >= TOO_MANY {
                refuse_overflow();
            }
            let pushed = |first| {
                if first {
                    self.speak_for_stack();
                }
            };
            self.lines
                .wait_as_reader(pushed, || _ = self.word.add(READER));
            Token::NONE
        })
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        self.word
            .try_add_reader(READER, WRITER)
            .then_some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: Token) {
        if self.word.sub(READER) & !WAITING == READER + WRITER {
            self.lines.wake_first_writer();
        }
    }

    fn lock_exclusive(&self) -> Token {
        self.lines.wait_as_writer(|me| self.nominate(me)).token()
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        let me = self
            .lines
            .try_as_writer(|| self.word.replace(0, WRITER), |next| self.nominate(next));
        me.map(NodeId::token)
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        let me = NodeId::of(token);
        if self.lines.writer_tail.get() != Some(me) {
            return self
                .lines
                .leave_as_writer(me, |next| self.lines.writers.unblock(next));
        }
        let leave = |word| Some(if word & WAITING == 0 { 0 } else { READER });
        if self.word.update(leave).is_ok_and(|old| old & WAITING != 0) {
            self.lines.wake_readers();
        }
        self.lines.leave_as_writer(me, |next| self.nominate(next));
    }

    fn is_locked(&self) -> bool {
        self.word.get() != 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.word.get() & !WAITING == WRITER
    }
}
