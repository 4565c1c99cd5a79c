//! The ordered mutex, also known as the partitioned ticket lock.

use super::parts::{FIRST_TICKET, On, Token, Word, usual_items, usual_traits, wait_until};
use super::{DEFAULT_SLOTS, DefaultPlatform, Platform};
use crate::primitive::{array, const_fn};
use core::marker::PhantomData;
use crossbeam_utils::CachePadded;
use lock_api::RawMutex;

/// A ticket lock whose waiters spin on different cache lines.
///
/// - **Source:** Shirako, Vrvilo, Mercer and Sarkar, "Design, Verification and Applications of a New
///   Read-Write Lock Algorithm", OrderedLock.
/// - **Fairness:** first in, first out, for any number of threads.
/// - **Starves:** nobody.
/// - **Size:** `SLOTS` + 1 cache lines.
/// - **Departures:** `SLOTS` must be a power of two, or a ticket would change slots when the counter
///   wraps. Tickets come from a fetch-and-add, so there is no retry to delay.
pub struct Ordered<P = DefaultPlatform, const SLOTS: usize = DEFAULT_SLOTS> {
    next: Word,
    /// The latest ticket to have been served from each slot.
    serving: [CachePadded<Word>; SLOTS],
    platform: On<P>,
}

impl<P: Platform, const SLOTS: usize> Ordered<P, SLOTS> {
    const_fn! {
        /// An unlocked mutex.
        #[must_use]
        pub fn new() -> Self {
            const { assert!(SLOTS.is_power_of_two(), "goll: SLOTS must be a power of two") };
            Self {
                next: Word::new(FIRST_TICKET),
                serving: array![CachePadded::new(Word::new(FIRST_TICKET)); SLOTS],
                platform: PhantomData,
            }
        }
    }

    #[inline]
    fn is_turn_of(&self, ticket: usize) -> bool {
        self.serving[ticket % SLOTS].get() == ticket
    }

    #[inline]
    fn await_turn(&self, ticket: usize) -> Token {
        wait_until::<P>(|| self.is_turn_of(ticket));
        Token::new(ticket)
    }
}

usual_traits!(Ordered<P, const SLOTS>);

// SAFETY: each ticket is issued once, and served only by the unlock of the one before it.
unsafe impl<P: Platform, const SLOTS: usize> RawMutex for Ordered<P, SLOTS> {
    usual_items!(mutex);

    #[inline]
    fn lock(&self) -> Token {
        self.await_turn(self.next.add(1))
    }

    #[inline]
    fn try_lock(&self) -> Option<Token> {
        let ticket = self.next.get();
        // It waits only if the counter has come round since that look.
        (self.is_turn_of(ticket) && self.next.replace(ticket, ticket.wrapping_add(1)))
            .then(|| self.await_turn(ticket))
    }

    #[inline]
    unsafe fn unlock(&self, token: Token) {
        let next = token.value.wrapping_add(1);
        self.serving[next % SLOTS].set(next);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        !self.is_turn_of(self.next.get())
    }
}
