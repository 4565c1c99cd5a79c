//! The public C-SNZI.

use crate::harness::{
    Data, Model, Preemptions, check, check_outcomes, share, spawn, spawn_first, stage,
};
use goll::csnzi::{ArriveError, Departure, Ticket};

const LEAVES: usize = 2;
type Csnzi = goll::csnzi::Csnzi<Model, LEAVES>;

/// The arrivals in a row after which an overlapping one links its leaf.
const STREAK: usize = 16;

/// An indicator, and data that arrivals read and that whoever empties it after a close changes.
struct Users {
    csnzi: Csnzi,
    data: Data,
}

impl Users {
    fn new() -> &'static Self {
        share(Self {
            csnzi: Csnzi::new(),
            data: Data::default(),
        })
    }

    /// With no leaf linked, but the next overlapping arrival links one.
    fn about_to_link() -> &'static Self {
        let users = Self::new();
        stage(|| (0..STREAK).for_each(|_| assert!(users.visit())));
        users
    }

    /// With the leaf of the even CPUs linked and idle.
    fn with_idle_leaf() -> &'static Self {
        let users = Self::about_to_link();
        stage(|| {
            let first = users.csnzi.arrive().unwrap();
            assert!(users.visit());
            users.leave(first);
            let at_leaf = users.csnzi.arrive().unwrap();
            assert!(!at_leaf.is_direct(), "the leaf is linked");
            users.leave(at_leaf);
        });
        users
    }

    /// Arrives and departs. Returns whether the indicator was open.
    fn visit(&self) -> bool {
        match self.csnzi.arrive() {
            Ok(ticket) => self.leave(ticket),
            Err(error) => {
                assert_eq!(error, ArriveError::Closed);
                return false;
            }
        }
        true
    }

    fn leave(&self, ticket: Ticket<'_, Model, LEAVES>) {
        self.data.get();
        self.note(ticket.depart() == Departure::Last);
    }

    /// Counts a report that the indicator is closed and empty.
    fn note(&self, emptied: bool) -> bool {
        if emptied {
            self.data.bump();
        }
        emptied
    }

    fn assert_emptied_once(&self) {
        assert_eq!(self.data.get(), 1, "exactly one call learns of it");
        // This panics if a leaf is still linked.
        self.csnzi.open();
    }
}

#[test]
fn a_close_that_races_arrivals_at_both_leaves_is_reported_once() {
    check_outcomes(Preemptions(3), [false, true], || {
        let users = Users::with_idle_leaf();
        let visitors = [spawn(|| users.visit()), spawn(|| users.visit())];
        let closer_learned = users.note(users.csnzi.close());
        for visitor in visitors {
            visitor.join();
        }
        users.assert_emptied_once();
        closer_learned
    });
}

#[test]
fn a_leaf_linked_during_a_close_does_not_stay_linked() {
    check_outcomes(Preemptions(5), [false, true], || {
        let users = Users::about_to_link();
        let first = users.csnzi.arrive().unwrap();
        let closer = spawn(|| users.note(users.csnzi.close()));
        let arrived = users.visit();
        users.leave(first);
        closer.join();
        users.assert_emptied_once();
        arrived
    });
}

#[test]
fn two_threads_that_link_one_leaf_leave_one_link() {
    check(Preemptions(2), || {
        let users = Users::about_to_link();
        let first = users.csnzi.arrive().unwrap();
        let closer = spawn(|| users.note(users.csnzi.close()));
        let same_leaf = spawn(|| users.visit());
        users.visit();
        users.leave(first);
        closer.join();
        same_leaf.join();
        users.assert_emptied_once();
    });
}

#[test]
fn close_if_empty_never_closes_on_an_arrival_at_a_leaf() {
    let outcomes = [(false, true), (true, false), (true, true)];
    check_outcomes(Preemptions(5), outcomes, || {
        let users = Users::with_idle_leaf();
        let closer = spawn(|| users.note(users.csnzi.close_if_empty()));
        let arrived = users.visit();
        let closed = closer.join();
        assert_eq!(users.csnzi.query().open, !closed);
        users.note(users.csnzi.close());
        users.assert_emptied_once();
        (closed, arrived)
    });
}

#[test]
fn racing_closes_report_an_idle_indicator_once() {
    check_outcomes(Preemptions(3), [false, true], || {
        let users = Users::with_idle_leaf();
        let closer = spawn(|| users.note(users.csnzi.close()));
        let visitor = spawn(|| users.visit());
        let closed = users.note(users.csnzi.close_if_empty());
        closer.join();
        visitor.join();
        users.assert_emptied_once();
        closed
    });
}

#[test]
fn a_query_sees_an_arrival_that_outlasts_it() {
    check(Preemptions(3), || {
        let users = Users::with_idle_leaf();
        let ticket = users.csnzi.arrive().unwrap();
        let observer = spawn(|| users.csnzi.query());
        let visitor = spawn(|| users.visit());
        assert!(!users.csnzi.close());
        assert!(observer.join().nonzero);
        visitor.join();
        users.leave(ticket);
        users.assert_emptied_once();
    });
}

#[test]
fn opening_publishes_to_an_arrival_that_touches_only_a_leaf() {
    check_outcomes(Preemptions(1), [false, true], || {
        let users = Users::new();
        assert!(users.csnzi.close());
        let odd_cpu = spawn(|| ());
        let same_leaf = spawn(|| {
            users.csnzi.arrive().is_ok_and(|ticket| {
                assert_eq!(users.data.get(), 1);
                let at_leaf = !ticket.is_direct();
                users.leave(ticket);
                at_leaf
            })
        });
        stage(|| {
            users.data.bump();
            users.csnzi.open();
            (0..STREAK).for_each(|_| assert!(users.visit()));
            let first = users.csnzi.arrive().unwrap();
            assert!(users.visit());
            users.leave(first);
        });
        odd_cpu.join();
        same_leaf.join()
    });
}

#[test]
fn the_last_to_leave_a_leaf_sees_what_another_there_did() {
    check(Preemptions(2), || {
        let users = Users::with_idle_leaf();
        let ticket = users.csnzi.arrive().unwrap();
        spawn(|| ()).join();
        let same_leaf = spawn_first(|| users.visit());
        assert!(!users.csnzi.close());
        users.leave(ticket);
        same_leaf.join();
        users.assert_emptied_once();
    });
}

#[test]
fn a_close_that_finds_the_root_empty_sees_what_a_visitor_did() {
    check_outcomes(Preemptions(2), [false, true], || {
        let users = Users::new();
        let closer = spawn(|| users.note(users.csnzi.close()));
        users.visit();
        let closer_learned = closer.join();
        users.assert_emptied_once();
        closer_learned
    });
}

#[test]
fn opening_with_arrivals_publishes_to_later_arrivals() {
    check_outcomes(Preemptions(5), [false, true], || {
        let users = Users::new();
        assert!(users.csnzi.close());
        let visitor = spawn(|| users.visit());
        users.data.bump();
        let arrivals = users.csnzi.open_with_arrivals(2, false);
        assert!(!users.csnzi.close());
        arrivals.for_each(|ticket| users.leave(ticket));
        let arrived = visitor.join();
        assert_eq!(users.data.get(), 2);
        arrived
    });
}
