//! The work that a call does not do: metalocks, the chain lock and wakes that nobody needs.

use crate::support::actor::{Actor, Event, Phase, Started, start};
use crate::support::link::{Link, finish_in_order};
use crate::support::rwlock::{DEFAULT, Mode, Staged, warm_lock};
use crate::support::scripted::{Scripted, chain_locks_taken};
use crate::support::watched;
use goll::semaphore::Semaphore;

/// Starts a thread that holds `own` and waits for `wanted`. It counts its uses of the chain lock.
fn chain_counter(own: Link, wanted: Link, level: u8) -> Started<usize> {
    start(level, move || {
        drop((own.hold(), wanted.take()));
        chain_locks_taken()
    })
}

watched! {
    fn a_semaphore_without_waiters_touches_no_metalock() {
        let semaphore = Semaphore::<Scripted>::new(0);
        semaphore.release();
        semaphore.acquire();
        assert!(!semaphore.try_acquire());
        assert_eq!(Actor::current().events(), []);
    }

    fn a_try_that_could_not_pass_the_queue_touches_no_metalock() {
        for held in Mode::ALL {
            let lock = warm_lock::<Staged<DEFAULT, 2>>();
            let threads = [held, Mode::Write].map(|mode| mode.visit(lock, 0));
            let trier = start(0, || {
                assert!(Mode::ALL.iter().all(|mode| mode.try_lock(lock).is_none()));
            });
            assert_eq!(trier.events(), [], "{held:?}");
            finish_in_order(threads.into_iter().chain([trier]));
        }
    }

    fn a_thread_that_polls_the_lock_that_it_read_last_takes_the_metalock_once_at_most() {
        let lock = warm_lock::<Staged<DEFAULT, 2>>();
        let threads = [Mode::Read, Mode::Write].map(|mode| mode.visit(lock, 0));
        assert!((0..100).all(|_| lock.try_read().is_none()));
        assert!(Actor::current().count(Event::Metalock) <= 1);
        finish_in_order(threads);
    }

    fn only_a_thread_that_waits_behind_a_blocked_holder_takes_the_chain_lock() {
        let [far, near, own] = [(); 3].map(|()| Link::mutex());
        let last = far.holder(0);
        let middle = chain_counter(near, far, 1);
        let first = chain_counter(own, near, 2);
        first.rebase(3);
        assert_eq!(last.level(), 3);
        last.finish();
        assert_eq!((middle.finish(), first.finish()), (0, 1));
    }

    fn only_a_real_time_waiter_wakes_an_owner_whose_granter_has_stalled() {
        let link = Link::mutex();
        let (granter, owner) = (link.holder(0), link.waiter(0));
        granter.pause_at(Event::Unpark);
        assert_eq!(granter.resume(), Phase::Paused);
        let ordinary = link.waiter(0);
        assert_eq!(owner.settle(), Phase::Asleep);
        let urgent = link.waiter(1);
        assert_eq!(owner.settle(), Phase::Paused);
        finish_in_order([owner, urgent, ordinary, granter]);
    }
}
