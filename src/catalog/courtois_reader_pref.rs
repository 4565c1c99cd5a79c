//! The first readers-and-writers solution.

use super::parts::lightswitch::{Lightswitch, Take, wait};
use super::parts::{Token, usual_items, usual_traits};
use super::{DefaultPlatform, Platform};
use crate::primitive::const_fn;
use crate::semaphore::Semaphore;
use lock_api::RawRwLock;

/// Two semaphores and a count: readers hold the writers' semaphore as a group. Its waiters sleep.
///
/// - **Source:** Courtois, Heymans and Parnas, "Concurrent Control with 'Readers' and 'Writers'",
///   Problem 1. Checked second-hand, against an excerpt of the paper's prose without its listing.
/// - **Fairness:** a reader joins the current readers whoever waits.
/// - **Starves:** writers.
/// - **Size:** 7 words.
/// - **Departures:** none.
pub struct CourtoisReaderPref<P: Platform = DefaultPlatform> {
    readers: Lightswitch<P>,
    pub(super) room: Semaphore<P>,
}

impl<P: Platform> CourtoisReaderPref<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { readers: Lightswitch::new(), room: Semaphore::new(1) }
        }
    }

    pub(super) fn read(&self, take: Take<P>) -> bool {
        self.readers.enter(&self.room, take)
    }
}

usual_traits!(CourtoisReaderPref<P>);

// SAFETY: `room` has one permit, which a writer or the group of readers holds.
unsafe impl<P: Platform> RawRwLock for CourtoisReaderPref<P> {
    usual_items!(rwlock);

    fn lock_shared(&self) -> Token {
        self.read(wait);
        Token::NONE
    }

    fn try_lock_shared(&self) -> Option<Token> {
        self.read(Semaphore::try_acquire).then_some(Token::NONE)
    }

    unsafe fn unlock_shared(&self, _: Token) {
        self.readers.leave(&self.room);
    }

    fn lock_exclusive(&self) -> Token {
        self.room.acquire();
        Token::NONE
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        self.room.try_acquire().then_some(Token::NONE)
    }

    unsafe fn unlock_exclusive(&self, _: Token) {
        self.room.release();
    }

    fn is_locked(&self) -> bool {
        self.room.available_permits() == 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.is_locked() && self.readers.is_empty()
    }
}
