//! The static lock of Hsieh and Weihl.

use super::parts::{
    Flag, Indicator, On, Tickets, Token, Word, usual_items, usual_traits, wait_for, wait_until,
};
use super::{DEFAULT_SLOTS, DefaultPlatform, Platform};
use crate::primitive::const_fn;
use core::marker::PhantomData;
use lock_api::RawRwLock;

/// A small lock for each CPU: a reader takes its own, and a writer takes them all.
///
/// - **Source:** Hsieh and Weihl, "Scalable Reader-Writer Locks for Parallel Systems". Checked only
///   against the prose of the survey (doi 10.18178/ijeee.8.4.63-73), not the paper.
/// - **Fairness:** writers are first in, first out, and each holds off new readers.
/// - **Starves:** readers.
/// - **Size:** `SLOTS` + 1 cache lines.
/// - **Departures:** a slot counts its readers, so threads that share one still read together.
///   Slots go by CPU, and the gate is a ticket lock.
pub struct HsiehWeihlStatic<P = DefaultPlatform, const SLOTS: usize = DEFAULT_SLOTS> {
    gate: Tickets,
    writing: Flag,
    readers: Indicator<SLOTS>,
    platform: On<P>,
}

/// In a slot: the writer at the gate has it.
const WRITER: usize = 1;

impl<P: Platform, const SLOTS: usize> HsiehWeihlStatic<P, SLOTS> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { gate: Tickets::new(), writing: Flag::new(false), readers: Indicator::new(), platform: PhantomData }
        }
    }

    /// Gives back the slots and the gate.
    fn reopen(&self, ticket: usize) {
        for slot in self.readers.slots() {
            slot.clear_bits(WRITER);
        }
        self.gate.finish(ticket);
    }
}

usual_traits!(HsiehWeihlStatic<P, const SLOTS>);

// SAFETY: a reader enters only by adding to a slot without `WRITER`, and a writer only once it has
// set that in every slot and seen each empty.
unsafe impl<P: Platform, const SLOTS: usize> RawRwLock for HsiehWeihlStatic<P, SLOTS> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        self.try_lock_shared().unwrap_or_else(|| {
            let own: &Word = self.readers.slot(&Token::new(P::cpu()));
            wait_for::<P, _>(|| (own.get() & WRITER == 0).then(|| self.try_lock_shared())?)
        })
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        self.readers.arrive_if(P::cpu(), |slot| slot & WRITER == 0)
    }

    #[inline]
    unsafe fn unlock_shared(&self, token: Token) {
        self.readers.depart(token);
    }

    fn lock_exclusive(&self) -> Token {
        let ticket = self.gate.take::<P>();
        for slot in self.readers.slots() {
            if slot.set_bits(WRITER) != 0 {
                wait_until::<P>(|| slot.get() == WRITER);
            }
        }
        self.writing.set(true);
        Token::new(ticket)
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        let ticket = self
            .readers
            .is_empty()
            .then(|| self.gate.try_take::<P>())??;
        if !self.readers.slots().all(|slot| slot.replace(0, WRITER)) {
            self.reopen(ticket);
            return None;
        }
        self.writing.set(true);
        Some(Token::new(ticket))
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        self.writing.set(false);
        self.reopen(token.value);
    }

    fn is_locked(&self) -> bool {
        self.writing.get() || !self.readers.is_empty()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.writing.get()
    }
}
