//! The ticket mutex.

use super::parts::{On, Tickets, Token, usual_items, usual_traits};
use super::{DefaultPlatform, Platform};
use crate::primitive::const_fn;
use core::marker::PhantomData;
use lock_api::RawMutex;

/// Take a number, and wait until it is served.
///
/// - **Source:** Mellor-Crummey and Scott, "Algorithms for Scalable Synchronization on
///   Shared-Memory Multiprocessors", with its proportional back-off. Checked second-hand, against
///   Concurrency Kit's ticket lock, not the paper.
/// - **Fairness:** first in, first out, for any number of threads.
/// - **Starves:** nobody.
/// - **Size:** 2 words.
/// - **Departures:** a pause has a limit however many are ahead, and a long wait yields.
pub struct Ticket<P = DefaultPlatform> {
    line: Tickets,
    platform: On<P>,
}

impl<P: Platform> Ticket<P> {
    const_fn! {
        /// An unlocked mutex.
        #[must_use]
        pub fn new() -> Self {
            Self { line: Tickets::new(), platform: PhantomData }
        }
    }
}

usual_traits!(Ticket<P>);

// SAFETY: each ticket is issued once, and served only by the unlock of the one before it.
unsafe impl<P: Platform> RawMutex for Ticket<P> {
    usual_items!(mutex);

    #[inline]
    fn lock(&self) -> Token {
        Token::new(self.line.take::<P>())
    }

    #[inline]
    fn try_lock(&self) -> Option<Token> {
        self.line.try_take::<P>().map(Token::new)
    }

    #[inline]
    unsafe fn unlock(&self, token: Token) {
        self.line.finish(token.value);
    }

    fn is_locked(&self) -> bool {
        self.line.outstanding() != 0
    }
}
