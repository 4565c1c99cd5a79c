//! A lock's own C-SNZI against Figure 1 of "Scalable Reader-Writer Locks", through the lock's calls.
//!
//! | Figure 1 | The lock |
//! |---|---|
//! | `Arrive`, `Depart` | `try_read`, and dropping its guard |
//! | `CloseIfEmpty` | `try_write` |
//! | `Close` | a timed write, which waits if there is a surplus |
//! | `Open`, `OpenWithArrivals` | the end of a write, or its downgrade |
//! | `Query` | `is_locked`, `is_locked_exclusive` and `has_waiters` |

use crate::csnzi::Figure1;
use crate::support::actor::{Phase, Started};
use crate::support::mutex::AGES;
use crate::support::reads::{BARRIER_WORKS, CPUS, State, read_times};
use crate::support::rwlock::{Mode, Staged, Subject, assert_free, strict};
use crate::support::watched;
use fastrand::Rng;
use goll::lock_api::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use goll::policy::Order;

type Raw = Staged<{ strict(Order::Solaris) }, 2>;

/// An arrival by the test's thread, or by another that is paused inside.
enum Arrival {
    Own(#[allow(dead_code, reason = "dropping it departs")] RwLockReadGuard<'static, Raw, u32>),
    Other(Started),
}

/// Whoever has closed the indicator.
enum Closer {
    Own(RwLockWriteGuard<'static, Raw, u32>),
    Other(Started<bool>),
}

struct History {
    lock: &'static RwLock<Raw, u32>,
    model: Figure1,
    arrivals: Vec<Arrival>,
    closer: Option<Closer>,
}

impl History {
    fn arrive(&mut self, by_other: bool) {
        let arrives = self.model.arrive();
        if arrives && by_other {
            let reader = Mode::Read.visit(self.lock, 0);
            assert_eq!(reader.settle(), Phase::Paused);
            self.arrivals.push(Arrival::Other(reader));
        } else {
            let guard = self.lock.try_read();
            assert_eq!(guard.is_some(), arrives);
            self.arrivals.extend(guard.map(Arrival::Own));
        }
    }

    fn depart(&mut self, which: usize) {
        if let Arrival::Other(reader) = self.arrivals.swap_remove(which) {
            reader.finish();
        }
        let is_last = !self.model.depart();
        if let Some(Closer::Other(writer)) = &self.closer {
            assert_eq!(writer.settle() == Phase::Paused, is_last);
        }
    }

    fn close(&mut self) {
        let writer = Mode::Write.visit_for(self.lock, AGES);
        assert_eq!(writer.settle() == Phase::Paused, self.model.close());
        self.closer = Some(Closer::Other(writer));
    }

    fn close_if_empty(&mut self) {
        let guard = self.lock.try_write();
        assert_eq!(
            guard.is_some(),
            self.model.surplus == 0 && self.model.close()
        );
        if let Some(guard) = guard {
            self.closer = Some(Closer::Own(guard));
        }
    }

    /// Unlike the paper's, it also opens with a surplus: the writer times out.
    fn open(&mut self, with_arrival: bool) {
        match self.closer.take() {
            Some(Closer::Own(guard)) if with_arrival => {
                self.arrivals
                    .push(Arrival::Own(RwLockWriteGuard::downgrade(guard)));
                self.model.surplus = 1;
            }
            Some(Closer::Other(writer)) => {
                writer.advance(AGES);
                assert_eq!(writer.finish(), self.model.may_open());
            }
            _ => {}
        }
        self.model.open = true;
    }

    fn query(&self) {
        let (lock, model) = (self.lock, &self.model);
        assert_eq!(lock.is_locked(), model.surplus > 0 || !model.open);
        assert_eq!(lock.is_locked_exclusive(), model.may_open());
        assert_eq!(Raw::is_awaited(lock), model.surplus > 0 && !model.open);
    }
}

/// Compares one random history, which begins in `state` and wanders through the others.
fn compare_history(state: State, seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mut history = History {
        lock: state.lock(),
        model: Figure1 {
            surplus: 0,
            open: true,
        },
        arrivals: Vec::new(),
        closer: None,
    };
    BARRIER_WORKS.set(state != State::Fenced);
    // So that the longer spells of reads turn plain.
    CPUS.set(0);
    let crowd = rng.usize(1..14);
    for _ in 0..300 {
        let (surplus, is_open) = (history.model.surplus, history.model.open);
        match rng.u8(..100) {
            0..3 if is_open => history.close(),
            3..12 => history.close_if_empty(),
            12..24 if !is_open && (surplus == 0 || rng.u8(..4) == 0) => history.open(rng.bool()),
            24..27 if is_open => read_times(history.lock, rng.usize(..1500)),
            27..29 if is_open && surplus == 0 => drop(history.lock.write()),
            _ if rng.usize(..crowd) >= surplus && rng.bool() => history.arrive(rng.u8(..8) == 0),
            _ if surplus > 0 && rng.bool() => history.depart(rng.usize(..surplus)),
            _ => {}
        }
        history.query();
    }
    (0..history.model.surplus).for_each(|_| history.depart(0));
    history.open(false);
    assert_free(history.lock);
}

watched! {
    fn random_histories_of_a_lock_match_the_specification_from_every_state() {
        for seed in 0..100 {
            let state = State::ALL[seed as usize % State::ALL.len()];
            // The harness shows it only on a failure.
            println!("seed {seed}, from {state:?}");
            compare_history(state, seed);
        }
    }
}
