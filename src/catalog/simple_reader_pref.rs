//! The simple reader-preference lock.

use super::parts::{
    On, Pauses, TOO_MANY, Token, Word, refuse_overflow, usual_items, usual_traits, wait_until,
};
use super::{DefaultPlatform, Platform};
use crate::primitive::const_fn;
use core::marker::PhantomData;
use lock_api::RawRwLock;

/// One word: readers count themselves in at once, and a writer waits for the count to be zero.
///
/// - **Source:** Mellor-Crummey and Scott, "Scalable Reader-Writer Synchronization for
///   Shared-Memory Multiprocessors". Checked against the authors' pseudocode page.
/// - **Fairness:** a reader waits only for a writer that holds the lock. Writers are unordered.
/// - **Starves:** writers.
/// - **Size:** 1 word.
/// - **Departures:** writers back off exponentially, as in the survey
///   (doi 10.18178/ijeee.8.4.63-73).
pub struct SimpleReaderPref<P = DefaultPlatform> {
    /// `| interested readers | WRITER |`
    word: Word,
    platform: On<P>,
}

const WRITER: usize = 1;
const READER: usize = 2;

impl<P: Platform> SimpleReaderPref<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { word: Word::new(0), platform: PhantomData }
        }
    }
}

usual_traits!(SimpleReaderPref<P>);

// SAFETY: a writer enters only from zero, and a counted reader only once `WRITER` is clear.
unsafe impl<P: Platform> RawRwLock for SimpleReaderPref<P> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        let old = self.word.add(READER);
        if old >= TOO_MANY {
            self.word.sub(READER);
            refuse_overflow();
        } else if old & WRITER != 0 {
            wait_until::<P>(|| !self.is_locked_exclusive());
        }
        Token::NONE
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        self.word
            .try_add_reader(READER, WRITER)
            .then_some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: Token) {
        self.word.sub(READER);
    }

    #[inline]
    fn lock_exclusive(&self) -> Token {
        Pauses::retry::<P, _>(|| self.try_lock_exclusive())
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Token> {
        (!self.is_locked() && self.word.replace(0, WRITER)).then_some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: Token) {
        self.word.sub(WRITER);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.word.get() != 0
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.word.get() & WRITER != 0
    }
}
