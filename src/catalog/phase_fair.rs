//! The phase-fair ticket lock.

use super::parts::{
    Flag, On, Tickets, Token, Word, is_crowded, refuse_overflow, usual_items, usual_traits,
    wait_until,
};
use super::{DefaultPlatform, Platform};
use crate::primitive::const_fn;
use core::marker::PhantomData;
use lock_api::RawRwLock;

/// A lock that alternates between one writer and all waiting readers, for bounded real-time waits.
///
/// - **Source:** Brandenburg and Anderson, "Spin-Based Reader-Writer Synchronization for
///   Multiprocessor Real-Time Systems", PF-T. Checked second-hand, against Concurrency Kit's
///   `ck_pflock`, not the paper.
/// - **Fairness:** writers are first in, first out. A reader waits for at most one writer.
/// - **Starves:** nobody.
/// - **Size:** 6 words.
/// - **Departures:** the phase bit is kept apart from the writer's ticket, because a failed
///   `try_write` uses up a ticket but not a phase.
pub struct PhaseFair<P = DefaultPlatform> {
    /// `| readers that have come | PRESENT | PHASE |`
    readers_in: Word,
    readers_out: Word,
    writers: Tickets,
    /// The bits of the latest writer, which the writer whose turn it is owns.
    last_phase: Word,
    writing: Flag,
    platform: On<P>,
}

/// It tells one writer from the next, so a slow reader cannot miss the gap between them.
const PHASE: usize = 1;
const PRESENT: usize = 2;
const WRITER: usize = PRESENT | PHASE;
const READER: usize = 4;
/// The counts wrap within the first few reads.
const START: usize = 0usize.wrapping_sub(3 * READER);

impl<P: Platform> PhaseFair<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self {
                readers_in: Word::new(START),
                readers_out: Word::new(START),
                writers: Tickets::new(),
                last_phase: Word::new(PRESENT),
                writing: Flag::new(false),
                platform: PhantomData,
            }
        }
    }

    #[inline]
    fn is_crowded(&self, readers_in: usize) -> bool {
        let glance = readers_in.wrapping_sub(self.readers_out.get());
        is_crowded(&self.readers_in, &self.readers_out, glance)
    }

    /// Finishes a write, for a caller that has set its bits behind the `earlier` readers.
    fn begin_phase(&self, ticket: usize, phase: usize, earlier: usize) -> Token {
        wait_until::<P>(|| self.readers_out.get() == earlier);
        self.last_phase.set(phase);
        self.writing.set(true);
        Token::new(ticket)
    }
}

usual_traits!(PhaseFair<P>);

// SAFETY: a writer waits for every reader that came before its bits, and every later reader waits
// until they change.
unsafe impl<P: Platform> RawRwLock for PhaseFair<P> {
    usual_items!(rwlock);

    #[inline]
    fn lock_shared(&self) -> Token {
        let earlier = self.readers_in.add(READER);
        if earlier & WRITER != 0 {
            wait_until::<P>(|| self.readers_in.get() & WRITER != earlier & WRITER);
        }
        if self.is_crowded(earlier) {
            self.readers_out.add(READER);
            refuse_overflow();
        }
        Token::NONE
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Token> {
        let enter = |earlier: usize| {
            (earlier & WRITER == 0 && !self.is_crowded(earlier))
                .then(|| earlier.wrapping_add(READER))
        };
        self.readers_in.update(enter).is_ok().then_some(Token::NONE)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: Token) {
        self.readers_out.add(READER);
    }

    fn lock_exclusive(&self) -> Token {
        let ticket = self.writers.take::<P>();
        let phase = self.last_phase.get() ^ PHASE;
        self.begin_phase(ticket, phase, self.readers_in.add(phase))
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        let ticket = self.writers.try_take::<P>()?;
        let (phase, gone) = (self.last_phase.get() ^ PHASE, self.readers_out.get());
        if self.readers_in.replace(gone, gone | phase) {
            // It waits only if the count has come round since we read it.
            return Some(self.begin_phase(ticket, phase, gone));
        }
        self.writers.finish(ticket);
        None
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        self.writing.set(false);
        self.readers_in.clear_bits(WRITER);
        self.writers.finish(token.value);
    }

    fn is_locked(&self) -> bool {
        self.readers_out.get() != self.readers_in.get()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.writing.get()
    }
}
