//! The second readers-and-writers solution.

use super::parts::lightswitch::{Lightswitch, Take, under, wait};
use super::parts::{Token, usual_items, usual_traits};
use super::{CourtoisReaderPref, DefaultPlatform, Platform};
use crate::primitive::const_fn;
use crate::semaphore::Semaphore;
use lock_api::RawRwLock;

/// [`CourtoisReaderPref`] behind a door for readers, which writers keep shut as a group. Its waiters
/// sleep.
///
/// - **Source:** Courtois, Heymans and Parnas, "Concurrent Control with 'Readers' and 'Writers'",
///   Problem 2. Checked second-hand, against the listing in P. Mateti's lecture notes, not the
///   paper.
/// - **Fairness:** no new reader enters while a writer waits.
/// - **Starves:** readers.
/// - **Size:** 17 words.
/// - **Departures:** none.
pub struct CourtoisWriterPref<P: Platform = DefaultPlatform> {
    inner: CourtoisReaderPref<P>,
    writers: Lightswitch<P>,
    door: Semaphore<P>,
    /// It lets one reader at a time wait at the door, so that a writer is never behind several.
    lobby: Semaphore<P>,
}

impl<P: Platform> CourtoisWriterPref<P> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self { inner: CourtoisReaderPref::new(), writers: Lightswitch::new(), door: Semaphore::new(1), lobby: Semaphore::new(1) }
        }
    }

    fn read(&self, take: Take<P>) -> bool {
        under(&self.lobby, take, || {
            under(&self.door, take, || self.inner.read(take))
        })
    }

    fn write(&self, take: Take<P>) -> bool {
        self.writers
            .enter_and_take(&self.door, &self.inner.room, take)
    }
}

usual_traits!(CourtoisWriterPref<P>);

// SAFETY: every holder holds `inner` in the same mode. The rest only decides who asks for it.
unsafe impl<P: Platform> RawRwLock for CourtoisWriterPref<P> {
    usual_items!(rwlock);

    fn lock_shared(&self) -> Token {
        self.read(wait);
        Token::NONE
    }

    fn try_lock_shared(&self) -> Option<Token> {
        self.read(Semaphore::try_acquire).then_some(Token::NONE)
    }

    unsafe fn unlock_shared(&self, token: Token) {
        // SAFETY: the caller reads `inner`.
        unsafe { self.inner.unlock_shared(token) };
    }

    fn lock_exclusive(&self) -> Token {
        self.write(wait);
        Token::NONE
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        self.write(Semaphore::try_acquire).then_some(Token::NONE)
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        // SAFETY: the caller writes `inner`.
        unsafe { self.inner.unlock_exclusive(token) };
        self.writers.leave(&self.door);
    }

    fn is_locked(&self) -> bool {
        self.inner.is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.inner.is_locked_exclusive()
    }
}
