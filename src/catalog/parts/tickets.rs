//! A ticket dispenser and the number now served.

use super::{FIRST_TICKET, Word, wait_in_line};
use crate::port::Platform;
use crate::primitive::const_fn;

pub(in crate::catalog) struct Tickets {
    next: Word,
    serving: Word,
}

impl Tickets {
    const_fn! {
        pub(in crate::catalog) fn new() -> Self {
            Self { next: Word::new(FIRST_TICKET), serving: Word::new(FIRST_TICKET) }
        }
    }

    /// Takes a ticket, waits for its turn with proportional back-off, and returns it.
    #[inline]
    pub(in crate::catalog) fn take<P: Platform>(&self) -> usize {
        self.await_turn::<P>(self.next.add(1))
    }

    /// Takes a ticket if its turn has come. It waits only if the counter comes round meanwhile.
    #[inline]
    pub(in crate::catalog) fn try_take<P: Platform>(&self) -> Option<usize> {
        let ticket = self.serving.get();
        self.next
            .replace(ticket, ticket.wrapping_add(1))
            .then(|| self.await_turn::<P>(ticket))
    }

    #[inline]
    fn await_turn<P: Platform>(&self, ticket: usize) -> usize {
        wait_in_line::<P>(|| ticket.wrapping_sub(self.serving.get()));
        ticket
    }

    /// Ends the turn of `ticket`.
    #[inline]
    pub(in crate::catalog) fn finish(&self, ticket: usize) {
        self.serving.set(ticket.wrapping_add(1));
    }

    /// How many tickets are being served or waiting.
    #[inline]
    pub(in crate::catalog) fn outstanding(&self) -> usize {
        // In this order, the difference is never negative.
        let serving = self.serving.get();
        self.next.get().wrapping_sub(serving)
    }
}
