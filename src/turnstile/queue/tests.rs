//! The queue against a plain list in arrival order.

use super::{Queue, same_run};
use crate::platform::{SpinMetalock, SpinParker};
use crate::policy::Order;
use crate::port::{NoClock, Platform, Priority, Thread};
use crate::turnstile::waiter::{Exit, Role, Roles, Waiter};
use crate::turnstile::{Line, Resource, Turnstile};
use core::{cell::Cell, cmp::Reverse, iter, ptr};
use fastrand::Rng;
use std::{boxed::Box, vec::Vec};

const ROLES: [Role; 4] = [Role::Read, Role::Write, Role::Upgradable, Role::Upgrade];

std::thread_local!(static CURRENT: Cell<Option<&'static Thread<Puppet>>> = const { Cell::new(None) });

/// A platform on which the test says which thread is running.
struct Puppet;

// SAFETY: the test's records never leave its thread, and nothing here takes a lock.
unsafe impl Platform for Puppet {
    type Instant = NoClock;
    type Parker = SpinParker;
    type Metalock = SpinMetalock;

    fn current() -> Option<&'static Thread<Self>> {
        CURRENT.get()
    }
}

/// A resource that admits nobody.
impl Resource<Puppet> for Turnstile<Puppet> {
    fn turnstile(&self) -> &Self {
        self
    }

    fn admit(&self, _: &Line<'_, Puppet>) {}
}

type Node = Waiter<Puppet>;

/// Checks that `queue` is well formed and holds exactly the waiters of `model`, in their order.
fn check_invariants(queue: &Queue<Puppet>, model: &[&Node]) {
    let heads: Vec<_> = queue.runs().take(model.len() + 1).collect();
    assert!(heads.is_sorted_by_key(|head| Reverse(head.priority.get())));
    let mut members = 0;
    for (index, head) in heads.iter().enumerate() {
        assert!(!heads[..index].iter().any(|other| same_run(head, other)));
        let mut ring = iter::successors(Some(*head), |member| Some(queue.after(member)));
        for &expected in model.iter().filter(|waiter| same_run(waiter, head)) {
            assert!(ptr::eq(ring.next().unwrap(), expected));
            assert!(ptr::eq(queue.before(queue.after(expected)), expected));
            assert!(ptr::eq(expected.home.get(), queue));
            members += 1;
        }
        assert!(ptr::eq(ring.next().unwrap(), *head), "the ring closes");
    }
    assert_eq!(members, model.len());
    assert!(model.is_sorted_by(|a, b| a.arrival.get().is_before(b.arrival.get())));
}

fn check_queries(queue: &Queue<Puppet>, model: &[&Node], holder: &Thread<Puppet>) {
    let priority = |waiter: &&Node| waiter.priority.get();
    assert_eq!(queue.is_empty(), model.is_empty());
    let highest = model.iter().map(priority).max();
    assert_eq!(queue.first().as_ref().map(priority), highest);
    let others = model.iter().filter(|waiter| !waiter.is_for(holder));
    let owed = others.map(priority).max().unwrap_or_default();
    assert_eq!(queue.priority_owed_to(holder), owed);
    for roles in [
        Roles::ALL,
        Roles::PLAIN,
        Roles::SHARED,
        Roles::UPGRADE,
        Roles::EXCLUSIVE,
    ] {
        let matching = || model.iter().copied().filter(|w| w.role().is_in(roles));
        let most_urgent = matching().min_by_key(|waiter| Reverse(priority(waiter)));
        for (order, best) in [
            (Order::Fifo, matching().next()),
            (Order::Solaris, most_urgent),
        ] {
            let found = queue.best(order, roles);
            assert_eq!(found.map(ptr::from_ref), best.map(ptr::from_ref));
        }
    }
}

#[test]
fn random_histories_match_a_plain_list() {
    let record = |_| &*Box::leak(Box::new(Thread::new(SpinParker::new(), Priority::ORDINARY)));
    let threads: Vec<_> = (0..24).map(record).collect();
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let turnstile = Turnstile::<Puppet>::new();
        let queue = &turnstile.queue;
        let (levels, roles) = (rng.u8(1..=5), rng.usize(1..=ROLES.len()));
        let waiter = |&thread| {
            CURRENT.set(Some(thread));
            Waiter::new(&turnstile, ROLES[rng.usize(..roles)], Exit::Never)
        };
        let waiters: Vec<Node> = threads[..1 + seed as usize % 24]
            .iter()
            .map(waiter)
            .collect();
        let mut model: Vec<&Node> = Vec::new();
        for _ in 0..150 {
            let waiter = &waiters[rng.usize(..waiters.len())];
            let priority = Priority::new(rng.u8(..levels));
            // SAFETY: the model says which waiters are members, and none of them moves.
            unsafe {
                match model.iter().position(|&member| ptr::eq(member, waiter)) {
                    None => {
                        waiter.priority.set(priority);
                        queue.push(waiter);
                        model.push(waiter);
                    }
                    Some(index) if rng.bool() => queue.remove(model.remove(index)),
                    Some(_) => {
                        queue.remove(waiter);
                        waiter.priority.set(priority);
                        queue.insert(waiter);
                    }
                }
            }
            check_invariants(queue, &model);
            check_queries(queue, &model, threads[rng.usize(..waiters.len())]);
        }
    }
}
