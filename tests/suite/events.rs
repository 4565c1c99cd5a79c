//! What feature `trace` tells a port.

use crate::support::actor::{Actor, Phase, pause, start};
use crate::support::mutex::AGES;
use crate::support::request::{Form, requests};
use crate::support::scripted::Scripted;
use crate::support::{leak, panic_message, watched};
use goll::trace::{Access, Event, Kind};
use goll::{mutex::Mutex, rwlock::RwLock};

/// The names of the events in the actor's own waits, which must come in pairs.
fn waits(actor: &Actor) -> Vec<&'static str> {
    let mut begun = None;
    let name = |event| {
        let (name, wait) = match event {
            Event::Wait(wait) => return begun.replace(wait).map(|_| "a second wait"),
            Event::Grant(wait) => ("grant", wait),
            Event::Timeout(wait) => ("timeout", wait),
            Event::GiveUp(wait) => ("give up", wait),
            _ => return None,
        };
        assert_eq!(begun.take(), Some(wait));
        assert!(wait.site.file().starts_with("tests"), "{wait:?}");
        Some(name)
    };
    let names = actor.traced().into_iter().filter_map(name).collect();
    assert_eq!(begun, None);
    names
}

watched! {
    fn each_wait_has_a_beginning_and_one_end() {
        for end in ["grant", "timeout", "give up"] {
            for (request, level) in requests().zip([0, 3].into_iter().cycle()) {
                let blocker = request.blocker(1);
                let waiter = request.waiter(level, Form::For);
                match end {
                    "grant" => _ = blocker.resume(),
                    "timeout" => waiter.advance(AGES),
                    _ => waiter.record().interrupt(),
                }
                assert_eq!(waiter.settle(), Phase::Done);
                assert_eq!(waits(&waiter), [end]);
                blocker.finish();
            }
        }
    }

    fn an_interrupt_does_not_hide_the_timeout_of_a_wait_that_ignores_it() {
        let mutex = leak(Mutex::<(), Scripted>::new(()));
        let _held = mutex.lock();
        let waiter = start(1, || mutex.try_lock_for(AGES).is_none());
        waiter.record().interrupt();
        waiter.advance(AGES);
        assert_eq!((waiter.settle(), waits(&waiter)), (Phase::Done, vec!["timeout"]));
    }

    fn a_call_that_does_not_wait_gives_no_event() {
        let lock = RwLock::<(), Scripted>::new(());
        (0..5000).for_each(|_| drop(lock.read()));
        let _held = lock.write();
        assert!(lock.try_read().is_none() && lock.try_write_for(std::time::Duration::ZERO).is_none());
        assert_eq!(Actor::current().traced().len(), 0);
    }

    fn a_wait_that_ends_within_its_patience_is_traced_too() {
        let mutex = leak(Mutex::<(), Scripted>::new(()));
        let holder = start(0, || (mutex.lock(), pause()).1);
        let waiter = start(0, || {
            Actor::current().pause_at(crate::support::actor::Event::Yield);
            drop(mutex.lock());
        });
        holder.finish();
        assert_eq!((waiter.resume(), waits(&waiter)), (Phase::Done, vec!["grant"]));
    }

    fn a_deadlock_is_traced_with_its_lock_and_access() {
        let lock = RwLock::<(), Scripted>::new(());
        let _held = lock.write();
        panic_message(|| lock.read());
        assert_eq!(waits(Actor::current()), ["give up"]);
        let Event::Wait(wait) = Actor::current().traced()[0] else { panic!() };
        let expected = ((&raw const lock).addr(), Kind::RwLock, Access::Read);
        assert_eq!((wait.lock.address, wait.lock.kind, wait.access), expected);
    }

    fn a_boost_is_traced_as_it_begins_and_ends_and_nothing_else_is() {
        let mutex = leak(Mutex::<(), Scripted>::new(()));
        let holder = start(1, || (mutex.lock(), pause()).1);
        holder.rebase(2);
        let waiter = start(5, || drop(mutex.lock()));
        holder.rebase(5);
        holder.rebase(3);
        assert_eq!(holder.resume(), Phase::Done);
        let levels = |event| match event {
            Event::Boost { base, effective, .. } => (base.level(), effective.level()),
            other => panic!("{other:?}"),
        };
        assert_eq!(holder.traced().into_iter().map(levels).collect::<Vec<_>>(), [(2, 5), (5, 5), (3, 5), (3, 3)]);
        waiter.finish();
    }
}

#[cfg(feature = "lock_api_04")]
watched! {
    fn a_condition_variable_of_lock_api_04_names_its_caller() {
        use goll::lock_api04::{Condvar, Mutex};
        let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
        let waiter = start(1, || condvar.wait_while_for(&mut mutex.lock(), |()| true, AGES));
        waiter.advance(AGES);
        assert_eq!((waiter.settle(), waits(&waiter)), (Phase::Done, vec!["timeout"]));
    }
}
