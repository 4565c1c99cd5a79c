//! The cohort mutex C-PTL-TKT.

use super::parts::{Tickets, Token, Word, cluster, usual_items, usual_traits};
use super::{DEFAULT_CLUSTERS, DefaultPlatform, Ordered, Platform};
use crate::primitive::{array, const_fn};
use crossbeam_utils::CachePadded;
use lock_api::RawMutex;

/// A ticket lock for each NUMA node under a global [`Ordered`] lock, which passes from thread to
/// thread within a node up to `RUN` times in a row.
///
/// - **Source:** Dice, Marathe and Shavit, "Lock Cohorting"; the pairing is that of Calciu and
///   others, "NUMA-Aware Reader-Writer Locks". Checked second-hand, against LiTL's C-PTL-TKT and
///   the survey (doi 10.18178/ijeee.8.4.63-73), not the papers.
/// - **Fairness:** first in, first out within a node. Nodes take turns of at most `RUN` holds.
/// - **Starves:** nobody.
/// - **Size:** `CLUSTERS` + 5 cache lines.
/// - **Departures:** none.
pub struct Cohort<
    P = DefaultPlatform,
    const CLUSTERS: usize = DEFAULT_CLUSTERS,
    const RUN: usize = 64,
> {
    global: Ordered<P, 4>,
    cohorts: [CachePadded<Local>; CLUSTERS],
}

/// One node's lock. The words belong to the holder of `line`.
struct Local {
    line: Tickets,
    ticket: Word,
    global_ticket: Word,
    /// How many holds in a row the node has had. Zero when it does not have the global lock.
    run: Word,
}

impl<P: Platform, const CLUSTERS: usize, const RUN: usize> Cohort<P, CLUSTERS, RUN> {
    const_fn! {
        /// An unlocked mutex.
        #[must_use]
        pub fn new() -> Self {
            const { assert!(RUN > 0, "goll: a cohort's RUN must be at least 1") };
            let cohorts = array![
                CachePadded::new(Local { line: Tickets::new(), ticket: Word::new(0), global_ticket: Word::new(0), run: Word::new(0) });
                CLUSTERS
            ];
            Self { global: Ordered::new(), cohorts }
        }
    }

    /// Takes the local lock by `local`, and the global one by `global` unless it came with that.
    #[inline]
    fn enter(
        &self,
        local: impl FnOnce(&Tickets) -> Option<usize>,
        global: impl FnOnce(&Ordered<P, 4>) -> Option<Token>,
    ) -> Option<Token> {
        let cluster = cluster::<P, CLUSTERS>();
        let cohort = &self.cohorts[cluster];
        let ticket = local(&cohort.line)?;
        let run = cohort.run.get();
        if run == 0 {
            let Some(token) = global(&self.global) else {
                cohort.line.finish(ticket);
                return None;
            };
            cohort.global_ticket.set(token.value);
        }
        cohort.run.set(run + 1);
        cohort.ticket.set(ticket);
        // The guard remembers the node, in case the thread moves.
        Some(Token::new(cluster))
    }
}

usual_traits!(Cohort<P, const CLUSTERS, const RUN>);

// SAFETY: the holder has its node's lock, and that node has the global lock.
unsafe impl<P: Platform, const CLUSTERS: usize, const RUN: usize> RawMutex
    for Cohort<P, CLUSTERS, RUN>
{
    usual_items!(mutex);

    #[inline]
    fn lock(&self) -> Token {
        self.enter(|line| Some(line.take::<P>()), |global| Some(global.lock()))
            .unwrap_or_else(|| unreachable!())
    }

    #[inline]
    fn try_lock(&self) -> Option<Token> {
        self.enter(Tickets::try_take::<P>, Ordered::try_lock)
    }

    #[inline]
    unsafe fn unlock(&self, token: Token) {
        let cohort = &self.cohorts[token.value];
        if cohort.run.get() >= RUN || cohort.line.outstanding() == 1 {
            cohort.run.set(0);
            // SAFETY: our node locked it with this ticket.
            unsafe { self.global.unlock(Token::new(cohort.global_ticket.get())) };
        }
        cohort.line.finish(cohort.ticket.get());
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.global.is_locked()
    }
}
