//! The dynamic lock of Hsieh and Weihl.

use super::parts::{
    Flag, Indicator, On, Tickets, Token, Word, usual_items, usual_traits, wait_until,
};
use super::{DEFAULT_SLOTS, DefaultPlatform, Platform};
use crate::primitive::{array, const_fn};
use core::marker::PhantomData;
use lock_api::RawRwLock;

/// [`HsiehWeihlStatic`](super::HsiehWeihlStatic), except that a writer visits only the slots that
/// have been read since the last write.
///
/// - **Source:** Hsieh and Weihl, "Scalable Reader-Writer Locks for Parallel Systems". Checked only
///   against the prose of the survey (doi 10.18178/ijeee.8.4.63-73), not the paper.
/// - **Fairness:** writers, and readers whose slot is not valid, are first in, first out.
/// - **Starves:** nobody.
/// - **Size:** `SLOTS` cache lines and `SLOTS` + 4 words, rounded up to whole lines.
/// - **Departures:** a writer keeps the mutex of the valid list for its whole write, which stands
///   in for the writer bit and both waiting queues. So waiting writers do not go before waiting
///   readers. The mutex is a ticket lock, not MCS, and a writer invalidates and drains one slot at
///   a time. A slot counts its readers.
pub struct HsiehWeihlDynamic<P = DefaultPlatform, const SLOTS: usize = DEFAULT_SLOTS> {
    mutex: Tickets,
    /// A stack of the valid slots' numbers, and its height. Both belong to the holder of `mutex`.
    valid: [Word; SLOTS],
    valid_count: Word,
    writing: Flag,
    readers: Indicator<SLOTS>,
    platform: On<P>,
}

/// In a slot: it is on the list, so readers may use it.
const VALID: usize = 1;

impl<P: Platform, const SLOTS: usize> HsiehWeihlDynamic<P, SLOTS> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self {
                mutex: Tickets::new(),
                valid: array![Word::new(0); SLOTS],
                valid_count: Word::new(0),
                writing: Flag::new(false),
                readers: Indicator::new(),
                platform: PhantomData,
            }
        }
    }

    /// Reads through the caller's slot. If that is not valid, first gets the mutex by `take`.
    #[inline]
    fn read(&self, take: impl FnOnce(&Tickets) -> Option<usize>) -> Option<Token> {
        let own = Token::new(P::cpu() % SLOTS);
        self.readers
            .arrive_if(own.value, |slot| slot & VALID != 0)
            .or_else(|| {
                let ticket = take(&self.mutex)?;
                // A slot that was not valid has no readers, so this cannot overflow.
                let slot = self.readers.slot(&own);
                slot.add(Indicator::<SLOTS>::READER);
                if slot.set_bits(VALID) & VALID == 0 {
                    self.valid[self.valid_count.add(1)].set(own.value);
                }
                self.mutex.finish(ticket);
                Some(own)
            })
    }

    /// Under the mutex: takes slots off the list for as long as `invalidate` can empty them.
    fn write(&self, ticket: usize, invalidate: impl Fn(&Word) -> bool) -> Option<Token> {
        while let Some(top) = self.valid_count.get().checked_sub(1) {
            if !invalidate(self.readers.slot(&Token::new(self.valid[top].get()))) {
                self.mutex.finish(ticket);
                return None;
            }
            self.valid_count.set(top);
        }
        self.writing.set(true);
        Some(Token::new(ticket))
    }
}

usual_traits!(HsiehWeihlDynamic<P, const SLOTS>);

// SAFETY: readers are counted only in slots on the list, which a writer empties while it holds the
// mutex that adding one needs.
unsafe impl<P: Platform, const SLOTS: usize> RawRwLock for HsiehWeihlDynamic<P, SLOTS> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        self.read(|mutex| Some(mutex.take::<P>()))
            .unwrap_or_else(|| unreachable!())
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        self.read(Tickets::try_take::<P>)
    }

    #[inline]
    unsafe fn unlock_shared(&self, token: Token) {
        self.readers.depart(token);
    }

    fn lock_exclusive(&self) -> Token {
        let drain = |slot: &Word| {
            slot.clear_bits(VALID);
            wait_until::<P>(|| slot.get() == 0);
            true
        };
        self.write(self.mutex.take::<P>(), drain)
            .unwrap_or_else(|| unreachable!())
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        self.write(self.mutex.try_take::<P>()?, |slot| slot.replace(VALID, 0))
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        self.writing.set(false);
        self.mutex.finish(token.value);
    }

    fn is_locked(&self) -> bool {
        self.writing.get() || !self.readers.is_empty()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.writing.get()
    }
}
