//! The simple writer-preference lock.

use super::parts::{Tickets, Token, usual_items, usual_traits, wait_in_line};
use super::{DefaultPlatform, Platform, SimpleReaderPref};
use crate::primitive::const_fn;
use lock_api::RawRwLock;

/// [`SimpleReaderPref`] behind a ticket line for writers, which readers wait to see empty.
///
/// - **Source:** the pseudocode that goes with Mellor-Crummey and Scott, "Scalable Reader-Writer
///   Synchronization for Shared-Memory Multiprocessors".
/// - **Fairness:** writers are first in, first out, and go before every waiting reader.
/// - **Starves:** readers.
/// - **Size:** 3 words.
/// - **Departures:** back-off as in the survey (doi 10.18178/ijeee.8.4.63-73): exponential for the
///   writer whose turn it is, and for the rest in proportion to the writers ahead.
pub struct SimpleWriterPref<P = DefaultPlatform> {
    writers: Tickets,
    inner: SimpleReaderPref<P>,
}

impl<P: Platform> SimpleWriterPref<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { writers: Tickets::new(), inner: SimpleReaderPref::new() }
        }
    }
}

usual_traits!(SimpleWriterPref<P>);

// SAFETY: every holder holds `inner` in the same mode. The tickets only decide who asks for it.
unsafe impl<P: Platform> RawRwLock for SimpleWriterPref<P> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        wait_in_line::<P>(|| self.writers.outstanding());
        self.inner.lock_shared()
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        (self.writers.outstanding() == 0).then(|| self.inner.try_lock_shared())?
    }

    #[inline]
    unsafe fn unlock_shared(&self, token: Token) {
        // SAFETY: the caller reads `inner`.
        unsafe { self.inner.unlock_shared(token) };
    }

    #[inline]
    fn lock_exclusive(&self) -> Token {
        let ticket = self.writers.take::<P>();
        self.inner.lock_exclusive();
        Token::new(ticket)
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Token> {
        let ticket = (!self.inner.is_locked()).then(|| self.writers.try_take::<P>())??;
        if self.inner.try_lock_exclusive().is_none() {
            self.writers.finish(ticket);
            return None;
        }
        Some(Token::new(ticket))
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, token: Token) {
        // SAFETY: the caller writes `inner`, whose token is empty.
        unsafe { self.inner.unlock_exclusive(Token::NONE) };
        self.writers.finish(token.value);
    }

    fn is_locked(&self) -> bool {
        self.inner.is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.inner.is_locked_exclusive()
    }
}
