//! The C-SNZI against Figure 1 of "Scalable Reader-Writer Locks".

use crate::support::panic_message;
use crate::support::scripted::{Scripted, move_to_cpu};
use crate::support::watchdog::{until, watchdog};
use fastrand::Rng;
use goll::csnzi::{ArriveError, Csnzi, Departure, Ticket};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

/// More arrivals in a row than it takes to send overlapping ones to the leaves.
const STREAK: usize = 20;

/// The specification.
pub(crate) struct Figure1 {
    pub(crate) surplus: usize,
    pub(crate) open: bool,
}

impl Figure1 {
    pub(crate) fn arrive(&mut self) -> bool {
        self.surplus += usize::from(self.open);
        self.open
    }

    pub(crate) fn depart(&mut self) -> bool {
        self.surplus -= 1;
        !self.may_open()
    }

    pub(crate) fn close(&mut self) -> bool {
        std::mem::take(&mut self.open) && self.surplus == 0
    }

    pub(crate) fn may_open(&self) -> bool {
        !self.open && self.surplus == 0
    }
}

/// Compares one random history with the specification. Returns its arrivals at leaves.
fn compare_history<const LEAVES: usize>(seed: u64) -> usize {
    let mut rng = Rng::with_seed(seed);
    let csnzi = Csnzi::<Scripted, LEAVES>::new();
    let mut model = Figure1 {
        surplus: 0,
        open: true,
    };
    let mut tickets = Vec::new();
    let mut at_leaves = 0;
    let (cpus, crowd) = (rng.usize(1..=2 * LEAVES + 1), rng.usize(2..12));
    for step in 0..1000 {
        let at = (seed, step);
        move_to_cpu(rng.usize(..cpus));
        match rng.u8(..100) {
            0 => assert_eq!(csnzi.close(), model.close(), "{at:?}"),
            1..4 => {
                let closes = model.surplus == 0 && model.close();
                assert_eq!(csnzi.close_if_empty(), closes, "{at:?}");
            }
            4..30 if model.may_open() => {
                csnzi.open();
                model.open = true;
            }
            30..45 if model.may_open() => {
                (model.surplus, model.open) = (rng.usize(..4), rng.bool());
                tickets.extend(csnzi.open_with_arrivals(model.surplus, !model.open));
            }
            _ if rng.usize(..crowd) >= tickets.len() && rng.bool() => {
                let arrival = csnzi.arrive();
                let refusal = (!model.arrive()).then_some(&ArriveError::Closed);
                assert_eq!(arrival.as_ref().err(), refusal, "{at:?}");
                at_leaves += arrival.iter().filter(|ticket| !ticket.is_direct()).count();
                tickets.extend(arrival);
            }
            _ if !tickets.is_empty() && rng.bool() => {
                let departure = tickets.swap_remove(rng.usize(..tickets.len())).depart();
                assert_eq!(departure == Departure::NotLast, model.depart(), "{at:?}");
            }
            _ => {}
        }
        let status = csnzi.query();
        let expected = (model.surplus > 0, model.open);
        assert_eq!((status.nonzero, status.open), expected, "{at:?}");
    }
    at_leaves
}

#[test]
fn random_histories_match_the_specification() {
    let at_leaves = |compare: fn(u64) -> usize| (0..100).map(compare).sum::<usize>();
    assert_eq!(at_leaves(compare_history::<0>), 0);
    assert!(at_leaves(compare_history::<1>) > 1000);
    assert!(at_leaves(compare_history::<5>) > 1000);
    assert!(at_leaves(compare_history::<256>) > 100);
}

/// Arrives at the leaf of `cpu`, on an open indicator.
pub(crate) fn arrive_at_leaf<const LEAVES: usize>(
    csnzi: &Csnzi<Scripted, LEAVES>,
    cpu: usize,
) -> Ticket<'_, Scripted, LEAVES> {
    move_to_cpu(cpu);
    let mut direct = Vec::new();
    loop {
        let ticket = csnzi.arrive().unwrap();
        if !ticket.is_direct() {
            let stays = |ticket: Ticket<_, LEAVES>| ticket.depart() == Departure::NotLast;
            assert!(direct.into_iter().all(stays));
            return ticket;
        }
        direct.push(ticket);
        assert!(direct.len() < STREAK, "no arrival reaches a leaf");
    }
}

#[test]
fn arrivals_stay_at_the_root_until_they_overlap() {
    let csnzi = Csnzi::<Scripted, 4>::new();
    for _ in 0..1000 {
        let ticket = csnzi.arrive().unwrap();
        assert!(ticket.is_direct());
        assert_eq!(ticket.depart(), Departure::NotLast);
    }
    let tickets = [(); 3].map(|()| csnzi.arrive().unwrap());
    assert!(!tickets[2].is_direct());
}

#[test]
fn arrivals_that_overlap_soon_after_an_opening_stay_at_the_root() {
    let csnzi = Csnzi::<Scripted, 4>::new();
    let tickets = [(); 8].map(|()| csnzi.arrive().unwrap());
    assert!(tickets.iter().all(Ticket::is_direct));
}

#[test]
fn each_cpu_links_its_own_leaf_once_any_leaf_is_in_use() {
    const LEAVES: usize = 4;
    let csnzi = Csnzi::<Scripted, LEAVES>::new();
    assert_eq!(arrive_at_leaf(&csnzi, 0).depart(), Departure::NotLast);
    for cpu in 1..2 * LEAVES {
        move_to_cpu(cpu);
        for is_direct in [cpu < LEAVES, false] {
            let ticket = csnzi.arrive().unwrap();
            assert_eq!(ticket.is_direct(), is_direct, "CPU {cpu}");
            assert_eq!(ticket.depart(), Departure::NotLast);
        }
    }
}

#[test]
fn opening_with_arrivals_gives_a_ticket_for_each() {
    let csnzi = Csnzi::<Scripted, 4>::new();
    assert!(csnzi.close());
    let mut arrivals = csnzi.open_with_arrivals(3, true);
    for left in [2, 1, 0] {
        let departure = arrivals.next().unwrap().depart();
        assert_eq!(
            (arrivals.len(), departure == Departure::Last),
            (left, left == 0)
        );
    }
    assert!(arrivals.next().is_none());
}

#[test]
fn all_256_leaves_can_be_occupied_at_once() {
    let csnzi = Csnzi::<Scripted, 256>::new();
    let mut tickets: Vec<_> = (0..256).map(|cpu| arrive_at_leaf(&csnzi, cpu)).collect();
    assert!(!csnzi.close());
    while let Some(ticket) = tickets.pop() {
        assert_eq!(ticket.depart() == Departure::Last, tickets.is_empty());
    }
}

#[test]
fn a_thread_that_changes_cpu_departs_where_it_arrived() {
    let csnzi = Csnzi::<Scripted, 4>::new();
    let (mover, other) = (arrive_at_leaf(&csnzi, 0), arrive_at_leaf(&csnzi, 1));
    assert!(!csnzi.close());
    assert_eq!(mover.depart(), Departure::NotLast);
    assert!(csnzi.query().nonzero);
    move_to_cpu(2);
    assert_eq!(other.depart(), Departure::Last);
}

#[test]
fn only_a_closed_and_empty_indicator_opens() {
    let csnzi = Csnzi::<Scripted, 4>::new();
    assert!(panic_message(|| csnzi.open()).contains("only a closed"));
    let ticket = arrive_at_leaf(&csnzi, 0);
    assert!(!csnzi.close());
    assert!(panic_message(|| csnzi.open_with_arrivals(1, false)).contains("only a closed"));
    assert_eq!(ticket.depart(), Departure::Last);
    csnzi.open();
    assert!(csnzi.query().open);
}

/// Two threads close, in both ways, while three arrive and depart.
fn race_to_empty<const LEAVES: usize>() {
    const ROUNDS: usize = 200;
    let csnzi = Csnzi::<Scripted, LEAVES>::new();
    let [inside, arrivals, emptied] = &[const { AtomicUsize::new(0) }; 3];
    let done = AtomicBool::new(false);
    // The call that learns of emptiness reopens. A second would find it open or occupied and panic,
    // and with none it would stay closed.
    let reopen_if = |is_empty: bool| {
        if is_empty {
            assert_eq!(inside.load(SeqCst), 0);
            arrivals.store(0, SeqCst);
            done.fetch_or(emptied.fetch_add(1, SeqCst) >= ROUNDS, SeqCst);
            csnzi.open();
        }
    };
    let visit = || {
        let ticket = csnzi.arrive().ok()?;
        inside.fetch_add(1, SeqCst);
        arrivals.fetch_add(1, SeqCst);
        Some(ticket)
    };
    let repeat = |step: &dyn Fn()| {
        until(|| {
            (0..STREAK).for_each(|_| step());
            done.load(SeqCst)
        });
    };
    thread::scope(|scope| {
        let visitors = [0, 1, 2].map(|cpu| {
            scope.spawn(move || {
                move_to_cpu(cpu);
                repeat(&|| {
                    for ticket in [visit(), visit()].into_iter().flatten() {
                        inside.fetch_sub(1, SeqCst);
                        reopen_if(ticket.depart() == Departure::Last);
                    }
                });
            })
        });
        let closers = [Csnzi::close, Csnzi::close_if_empty].map(|close| {
            let csnzi = &csnzi;
            scope.spawn(move || {
                repeat(&|| reopen_if(arrivals.load(SeqCst) > 2 * STREAK && close(csnzi)));
            })
        });
        for thread in visitors.into_iter().chain(closers) {
            thread.join().unwrap();
        }
    });
    assert!(csnzi.close(), "it ends open and empty");
}

#[test]
fn exactly_one_racing_call_learns_of_emptiness() {
    let _watchdog = watchdog();
    race_to_empty::<0>();
    race_to_empty::<1>();
    race_to_empty::<2>();
    race_to_empty::<256>();
}
