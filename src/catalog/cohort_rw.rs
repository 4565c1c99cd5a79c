//! What the cohort reader-writer locks share: a cohort mutex for writers, a count of readers on each
//! NUMA node, and a barrier for the side that is not preferred.

use super::parts::{Flag, Indicator, OnDrop, Token, Word, store_load_fence, wait_until};
use super::{Cohort, Platform};
use crate::primitive::const_fn;
use lock_api::RawMutex;

/// How many times a waiter looks before it raises the barrier, unless the lock's type says otherwise.
pub const DEFAULT_PATIENCE: usize = 1000;

pub(super) struct CohortRw<P, const CLUSTERS: usize> {
    pub(super) mutex: Cohort<P, CLUSTERS>,
    pub(super) readers: Indicator<CLUSTERS>,
    pub(super) writing: Flag,
}

impl<P: Platform, const CLUSTERS: usize> CohortRw<P, CLUSTERS> {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { mutex: Cohort::new(), readers: Indicator::new(), writing: Flag::new(false) }
        }
    }

    /// Counts the caller as a reader, and stays if it then sees no `writer`.
    #[inline]
    pub(super) fn read_unless(&self, writer: impl FnOnce() -> bool) -> Option<Token> {
        let (token, _) = self.readers.arrive(P::node());
        // Partner of the fence in `has_no_readers`: we see the writer, or it sees us.
        store_load_fence();
        if writer() {
            self.readers.depart(token);
            return None;
        }
        Some(token)
    }

    /// For a writer that has just shown itself to readers.
    pub(super) fn has_no_readers(&self) -> bool {
        // Partner of the fence that follows each arrival.
        store_load_fence();
        self.readers.is_empty()
    }

    /// Writes, for a lock whose readers keep out while the mutex is held.
    pub(super) fn write(&self) -> Token {
        let token = self.mutex.lock();
        wait_until::<P>(|| self.has_no_readers());
        self.writing.set(true);
        token
    }

    /// Sets `writing`, and keeps it set if there are no readers. The caller holds the mutex.
    pub(super) fn claim(&self) -> bool {
        self.writing.set(true);
        let claimed = self.has_no_readers();
        if !claimed {
            self.writing.set(false);
        }
        claimed
    }

    pub(super) fn try_write(&self) -> Option<Token> {
        let token = self.readers.is_empty().then(|| self.mutex.try_lock())??;
        if self.claim() {
            return Some(token);
        }
        // SAFETY: we have just locked it.
        unsafe { self.mutex.unlock(token) };
        None
    }
}

/// It holds back new threads of the preferred side for those that have waited too long.
pub(super) struct Barrier(Word);

impl Barrier {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(Word::new(0))
        }
    }

    #[inline]
    pub(super) fn is_down(&self) -> bool {
        self.0.get() == 0
    }

    /// Polls until `look` gives a value, with the barrier up after `patience` failures.
    #[inline]
    pub(super) fn wait_for<P: Platform, T>(
        &self,
        patience: usize,
        mut look: impl FnMut() -> Option<T>,
    ) -> T {
        let (mut left, mut raised) = (patience, None);
        super::parts::wait_for::<P, T>(|| {
            let value = look();
            if value.is_none() && left == 0 && raised.is_none() {
                self.0.add(1);
                raised = Some(OnDrop(|| _ = self.0.sub(1)));
            }
            left = left.saturating_sub(1);
            value
        })
    }
}

/// The items of `lock_api::RawRwLock` that the three locks have in common.
macro_rules! cohort_rw_methods {
    () => {
        super::parts::usual_items!(rwlock);

        #[inline]
        unsafe fn unlock_shared(&self, token: Token) {
            self.core.readers.depart(token);
        }

        unsafe fn unlock_exclusive(&self, token: Token) {
            self.core.writing.set(false);
            // SAFETY: a writer holds the mutex, with this token.
            unsafe { lock_api::RawMutex::unlock(&self.core.mutex, token) };
        }

        fn is_locked(&self) -> bool {
            self.core.writing.get() || !self.core.readers.is_empty()
        }

        fn is_locked_exclusive(&self) -> bool {
            self.core.writing.get()
        }
    };
}
pub(super) use cohort_rw_methods;
