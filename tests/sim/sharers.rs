//! What a write and an unlock cost among many threads, counted in accesses.

use crate::fiber::Fiber;
use crate::kernel::State;
use crate::plan::{MetalockKind, ThreadId};
use crate::port::{self, Sim, kernel, record};
use crate::roots::{GROUPS, SIDE};
use crate::scene::{HIGH, LOW, ORDINARY, steady};
use goll::policy::Policy;
use goll::port::Priority;
use std::{collections::BTreeSet, ptr, time::Duration};

const STRICT: u32 = Policy::DEFAULT.patience(Duration::ZERO).bits();

type RwLock = goll::rwlock::RwLock<(), Sim, STRICT, 16>;

/// Starts a kernel whose threads the test runs one at a time, and returns a new lock. Every thread has read
/// that lock, in order, so a thread's number in the registry is its index.
fn lock_read_by(bases: &[Priority]) -> RwLock {
    // SAFETY: each caller drops the lock and its fibers before it calls again.
    unsafe { port::boot(steady(1, MetalockKind::Masking), bases) };
    let lock = RwLock::new(());
    for thread in 0..bases.len() {
        accesses(thread, || drop(lock.read()));
    }
    lock
}

fn is_parked(thread: usize) -> bool {
    kernel(|kernel| kernel.tasks[thread].state != State::Runnable)
}

/// Runs `fiber` as `thread` until it ends or parks. Returns the address of each access and hook.
fn advance(thread: usize, fiber: &mut Fiber<'_>) -> Vec<usize> {
    kernel(|kernel| kernel.current = Some(ThreadId(thread)));
    let mut addresses = Vec::new();
    while !is_parked(thread)
        && let Some((_, address)) = fiber.resume()
    {
        addresses.push(address);
    }
    addresses
}

/// The same for a `body` that must not wait.
fn accesses(thread: usize, body: impl FnOnce()) -> Vec<usize> {
    // SAFETY: it runs to its end, or the test fails.
    let mut fiber = unsafe { Fiber::new(body) };
    let addresses = advance(thread, &mut fiber);
    assert!(!is_parked(thread), "the call waited");
    addresses
}

/// Which of the first so many `threads` have one of the `addresses` in their records.
fn owners(addresses: &[usize], threads: usize) -> BTreeSet<usize> {
    let is_touched = |&thread: &usize| {
        let record = record(ThreadId(thread));
        let start = ptr::from_ref(record).addr();
        (addresses.iter()).any(|address| (start..start + size_of_val(record)).contains(address))
    };
    (0..threads).filter(is_touched).collect()
}

#[test]
fn a_write_visits_only_the_groups_of_those_who_have_read_since_the_last() {
    const THREADS: usize = 4 * GROUPS;
    const WRITER: usize = 2;
    let lock = lock_read_by(&[ORDINARY; THREADS]);
    let others_visited = || {
        let mut visited = owners(&accesses(WRITER, || drop(lock.write())), THREADS);
        visited.remove(&WRITER);
        visited
    };
    assert_eq!(others_visited().len(), THREADS - 1);
    let cases: [(&[usize], &[usize]); 6] = [
        (&[], &[]),
        (&[WRITER], &[]),
        (&[5], &[5]),
        (&[GROUPS + 5, 20], &[5, 20]),
        (&[5, 20, 20 + GROUPS, 21], &[5, 20, 21]),
        // Two rows and two columns cover four groups.
        (&[5, 0, SIDE + 1], &[5, 0, 1, SIDE, SIDE + 1]),
    ];
    for (readers, groups) in cases {
        for &reader in readers {
            accesses(reader, || drop(lock.read()));
        }
        // A group lists its latest member first, and the search for the first sharer ends at that thread.
        let is_beyond_first = |&thread: &usize| {
            (readers.first())
                .is_some_and(|&first| thread % GROUPS == first % GROUPS && thread < first)
        };
        let members = (0..THREADS)
            .filter(|thread| groups.contains(&(thread % GROUPS)) && !is_beyond_first(thread));
        assert_eq!(others_visited(), members.collect(), "after {readers:?}");
    }
}

#[test]
fn a_write_costs_the_same_however_many_threads_read_before_the_last() {
    let cost = |threads| {
        let lock = lock_read_by(&vec![ORDINARY; threads]);
        accesses(0, || drop(lock.write()));
        accesses(0, || drop(lock.read()));
        accesses(0, || drop(lock.write())).len()
    };
    assert_eq!(cost(1), cost(1000));
}

/// The costs of the unlocks of so many `readers`, who leave in `order` while a writer of this `priority`
/// waits: of the dearest before the last, and of the last, which hands the lock over.
fn unlock_costs(readers: usize, priority: Priority, order: fn(&mut [usize])) -> (usize, usize) {
    let writer = readers;
    let lock = lock_read_by(&[vec![LOW; readers], vec![priority]].concat());
    let mut guards = Vec::new();
    for reader in 0..readers {
        accesses(reader, || guards.push(Some(lock.read())));
    }
    // SAFETY: it runs to its end, or the test fails.
    let mut write = unsafe { Fiber::new(|| drop(lock.write())) };
    advance(writer, &mut write);
    let mut leavers = Vec::from_iter(0..readers);
    order(&mut leavers);
    let unlock = |reader: usize| {
        assert!(is_parked(writer));
        let applied = kernel(|kernel| kernel.tasks[reader].applied);
        assert_eq!(applied, priority.max(LOW));
        accesses(reader, || drop(guards[reader].take())).len()
    };
    let mut costs: Vec<usize> = leavers.into_iter().map(unlock).collect();
    advance(writer, &mut write);
    assert!(!is_parked(writer) && !lock.is_locked());
    let last = costs.pop().unwrap();
    (costs.into_iter().max().unwrap(), last)
}

#[test]
fn an_unlock_before_a_waiting_writer_costs_the_same_among_few_readers_and_many() {
    let orders: [fn(&mut [usize]); 3] = [
        |_| {},
        <[usize]>::reverse,
        |readers| readers.rotate_left(readers.len() / 2),
    ];
    for priority in [ORDINARY, HIGH] {
        // An entry's neighbours on the roster change its cost a little, so take the worst of the orders.
        let worst = |readers| {
            let costs = orders.map(|order| unlock_costs(readers, priority, order));
            costs
                .into_iter()
                .reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
        };
        assert_eq!(worst(8), worst(1000), "with a writer at {priority:?}");
    }
}
