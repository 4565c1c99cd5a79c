//! Chains at the depth limit and past it.

use crate::deadlock::closer;
use crate::support::actor::{Actor, Event, Phase, Started, pause, start, start_with};
use crate::support::link::{KINDS, Kind, Link, OWNED_KINDS, finish_in_order, time_out};
use crate::support::mutex::AGES;
use crate::support::rwlock::{Mode, warm_lock};
use crate::support::{scripted::chain_locks_taken, watched};
use goll::{MAX_CHAIN, port::Priority};
use std::sync::mpsc;
use std::{hint::black_box, ptr, thread};

const HIGH: u8 = 3;
const SMALL_STACK: usize = 32 * 1024;

/// Locks of each of `kinds` in turn, enough for a chain through `blocked` threads.
fn links(kinds: &[Kind], blocked: usize) -> Vec<Link> {
    let kinds = kinds.iter().cycle();
    kinds.take(blocked + 1).map(|kind| kind()).collect()
}

/// Ordinary actors, each of which holds one of `links` and waits for the one before it.
fn block_along(links: &[Link]) -> Vec<Started> {
    let pairs = links.windows(2);
    pairs
        .map(|pair| pair[1].holder_behind(pair[0], 0))
        .collect()
}

fn boosted(actors: &[Started]) -> usize {
    actors.iter().filter(|actor| actor.level() == HIGH).count()
}

/// Starts an urgent actor, on a small stack, that waits for `link`. Also returns how far below its
/// first frame it has applied a priority.
fn pull(link: Link) -> (Started<bool>, usize) {
    fn stack_address() -> usize {
        let local = 0_u8;
        ptr::from_ref(black_box(&local)).addr()
    }

    let (report, depths) = mpsc::channel();
    let builder = thread::Builder::new().stack_size(SMALL_STACK);
    let high = start_with(builder, HIGH, move || {
        let top = stack_address();
        Actor::current().on_event(move |event| {
            if event == Event::Apply(Priority::new(HIGH)) {
                // Nobody listens once `pull` has returned.
                _ = report.send(top.abs_diff(stack_address()));
            }
        });
        link.take_for(AGES).is_some()
    });
    (high, depths.try_iter().max().unwrap())
}

/// Pulls on a chain through `blocked` threads, and lets go. Returns whether the boost reached the
/// running thread at the end, and the stack that it took.
fn pull_through(kinds: &[Kind], blocked: usize) -> (bool, usize) {
    let links = links(kinds, blocked);
    let end = links[0].holder(0);
    let chain = block_along(&links);
    let (high, stack) = pull(links[blocked]);
    assert_eq!(boosted(&chain), blocked);
    let reached = end.level() == HIGH;
    time_out(high);
    assert_eq!((boosted(&chain), end.level()), (0, 0));
    finish_in_order([end].into_iter().chain(chain));
    (reached, stack)
}

watched! {
    fn a_waiter_does_not_leave_while_a_walk_is_reading_it() {
        let link = Link::Written(warm_lock(), Mode::Read);
        let (holder, waiter) = (link.holder(0), link.waiter(0));
        let boosted: &Actor = waiter.record().parker();
        let walker = start(0, || {
            let mut has_stalled = false;
            Actor::current().on_event(move |_| {
                if chain_locks_taken() == 1 && !std::mem::replace(&mut has_stalled, true) {
                    pause();
                }
            });
            boosted.rebase(1);
        });
        assert_eq!(walker.settle(), Phase::Paused);
        waiter.pause_at(Event::Metalock);
        holder.finish();
        waiter.settle();
        let last_call = waiter.events().pop();
        walker.finish();
        assert_eq!(last_call, Some(Event::Metalock), "it did not wait for the chain lock");
        waiter.resume();
        waiter.finish();
    }

    fn a_boost_crosses_the_longest_chain_in_the_stack_of_a_short_one() {
        for kinds in [OWNED_KINDS, &KINDS] {
            // It ends in the same kind of lock as the longest.
            let (_, stack) = pull_through(kinds, kinds.len() + MAX_CHAIN % kinds.len());
            assert_eq!(pull_through(kinds, MAX_CHAIN), (true, stack));
        }
    }

    fn past_the_limit_the_boost_stops_and_the_locks_still_work() {
        assert!(!pull_through(OWNED_KINDS, MAX_CHAIN + 1).0);
    }

    fn a_boost_goes_on_past_the_limit_through_readers() {
        assert!(pull_through(&KINDS, MAX_CHAIN + KINDS.len()).0);
    }

    fn a_cycle_through_the_longest_chain_is_refused() {
        let links = links(&KINDS, MAX_CHAIN);
        let refused = closer(links[0], links[MAX_CHAIN], HIGH);
        let chain = block_along(&links);
        assert_eq!((refused.resume(), boosted(&chain)), (Phase::Paused, 0));
        finish_in_order([refused].into_iter().chain(chain));
    }

    fn a_longer_cycle_is_not_reported_and_its_threads_stay_asleep() {
        let links = links(&KINDS, MAX_CHAIN + 1);
        let unrefused = closer(links[0], links[MAX_CHAIN + 1], 0);
        let chain = block_along(&links);
        assert_eq!(unrefused.resume(), Phase::Asleep);
        assert!(chain.iter().all(|actor| actor.settle() == Phase::Asleep));
    }
}
