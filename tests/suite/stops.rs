//! Suspending and deleting threads that wait.

use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::request::{Form, Request, requests};
use crate::support::scripted::Scripted;
use crate::support::{at_next_panic, leak, panic_message, watched};
use goll::port::{InCall, Thread};
use goll::{condvar::Condvar, mutex::Mutex, semaphore::Semaphore};

const LOW: u8 = 1;
const MIDDLE: u8 = 2;
const HIGH: u8 = 3;

/// Keeps a sleeping actor from running, even if it is woken, until it is resumed.
fn stop(actor: &Actor) -> &'static Thread<Scripted> {
    actor.pause_at(Event::Park);
    actor.wake();
    assert_eq!(actor.settle(), Phase::Paused);
    actor.record().parker().record()
}

fn suspend(stopped: &'static Thread<Scripted>) -> Result<(), InCall> {
    assert_eq!(stopped.parker().settle(), Phase::Paused);
    // SAFETY: it is paused with no metalock held, and only the caller resumes it.
    unsafe { stopped.suspend() }
}

fn delete(stopped: &'static Thread<Scripted>) {
    assert_eq!(stopped.parker().settle(), Phase::Paused);
    // SAFETY: as for `suspend`, and it is never resumed.
    unsafe { stopped.delete() }.unwrap();
}

/// A thread that waits to upgrade holds the upgradable read, and so keeps the next such thread out.
fn holds_nothing(request: &Request) -> bool {
    request.name != "upgrade"
}

watched! {
    fn a_deleted_waiter_takes_its_boost_back_and_leaves_its_place() {
        for request in requests().filter(holds_nothing) {
            let blocker = request.blocker(LOW);
            let [victim, next] = [HIGH, MIDDLE].map(|level| request.waiter(level, Form::Blocking));
            let record = stop(&victim);
            delete(record);
            assert!(!record.holds_locks());
            assert_eq!(blocker.level(), if request.boosts { MIDDLE } else { LOW });
            blocker.finish();
            assert_eq!(next.finish(), Ok(()));
        }
    }

    fn a_grant_that_a_deleted_waiter_has_not_collected_is_passed_on() {
        for levels in [[HIGH, MIDDLE], [0, 0]] {
            for request in requests().filter(holds_nothing) {
                let blocker = request.blocker(LOW);
                let [victim, next] = levels.map(|level| request.waiter(level, Form::Blocking));
                let record = stop(&victim);
                blocker.finish();
                delete(record);
                assert_eq!(next.finish(), Ok(()));
                assert!(!record.holds_locks());
                assert_eq!(victim.level(), levels[0]);
            }
        }
    }

    fn a_suspended_waiter_holds_nobody_up_and_then_waits_again() {
        for is_granted in [false, true] {
            for request in requests().filter(holds_nothing) {
                let blocker = request.blocker(LOW);
                let [victim, next] = [HIGH, MIDDLE].map(|level| request.waiter(level, Form::For));
                let record = stop(&victim);
                if !is_granted {
                    suspend(record).unwrap();
                }
                blocker.finish();
                suspend(record).unwrap();
                assert_eq!(next.finish(), Ok(()));
                assert_eq!(victim.finish(), Ok(()));
                assert!(!record.holds_locks());
            }
        }
    }

    fn a_resumed_waiter_boosts_again() {
        for request in requests().filter(|request| request.boosts) {
            let blocker = request.blocker(LOW);
            let victim = request.waiter(HIGH, Form::Blocking);
            suspend(stop(&victim)).unwrap();
            assert_eq!(blocker.level(), LOW);
            assert_eq!((victim.resume(), blocker.level()), (Phase::Asleep, HIGH));
            blocker.finish();
            assert_eq!(victim.finish(), Ok(()));
        }
    }

    fn a_suspended_upgrade_goes_back_to_being_a_read_that_inherits() {
        let lock = leak(goll::rwlock::RwLock::<(), Scripted>::new(()));
        let reader = start(LOW, || (lock.read(), pause()).1);
        let victim = start(LOW, || {
            drop(goll::lock_api::RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()));
        });
        let record = stop(&victim);
        reader.finish();
        assert!(lock.is_locked_exclusive());
        suspend(record).unwrap();
        assert!(lock.try_read().is_some() && lock.try_upgradable_read().is_none());
        let writer = start(HIGH, || drop(lock.write()));
        assert_eq!(victim.level(), HIGH);
        victim.finish();
        writer.finish();
        assert!(!record.holds_locks() && !lock.is_locked());
    }

    fn a_notification_is_passed_on_from_the_queue_of_the_mutex() {
        let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
        let [victim, next] = [HIGH, MIDDLE].map(|level| start(level, || condvar.wait(&mut mutex.lock())));
        let owner = start(LOW, || (mutex.lock(), condvar.notify_one(), pause()).2);
        delete(stop(&victim));
        assert_eq!(owner.level(), MIDDLE);
        owner.finish();
        next.finish();
    }

    fn a_waiter_that_was_woken_to_lock_the_mutex_passes_its_notification_on() {
        for is_granted in [false, true] {
            let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
            let [victim, next] = [(); 2].map(|()| start(0, || condvar.wait(&mut mutex.lock())));
            let mut guard = Some(mutex.lock());
            assert!(condvar.notify_one());
            assert_eq!(victim.settle(), Phase::Asleep);
            let record = stop(&victim);
            guard.take_if(|_| is_granted);
            delete(record);
            drop(guard);
            assert_eq!(next.settle(), Phase::Done);
            assert!(!record.holds_locks() && !mutex.is_locked());
        }
    }

    fn a_waiter_that_is_suspended_again_has_no_notification_to_pass_on() {
        for is_notified in [false, true] {
            let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
            let wait = || start(0, || condvar.wait(&mut mutex.lock()));
            let (victim, heir, other) = (wait(), is_notified.then(wait), wait());
            let guard = mutex.lock();
            if is_notified {
                condvar.notify_one();
            }
            for _ in 0..2 {
                assert_eq!(victim.settle(), Phase::Asleep);
                suspend(stop(&victim)).unwrap();
                assert_eq!(victim.resume(), Phase::Asleep);
            }
            assert_eq!(condvar.notify_all(), 1);
            drop(guard);
            [victim, other].into_iter().chain(heir).for_each(Started::join);
        }
    }

    fn a_deleted_holder_keeps_its_locks_and_the_chain_beyond_it_falls() {
        let [held, wanted] = leak([(); 2].map(Mutex::<(), Scripted>::new));
        let owner = start(LOW, || (wanted.lock(), pause()).1);
        let victim = start(LOW, || drop((held.lock(), wanted.lock())));
        let _stuck = start(HIGH, || drop(held.lock()));
        assert_eq!(owner.level(), HIGH);
        let record = stop(&victim);
        delete(record);
        assert!(record.holds_locks() && held.is_locked());
        assert_eq!(owner.level(), LOW);
        owner.finish();
        assert!(!wanted.is_locked());
    }

    fn a_thread_stopped_in_a_call_finishes_it_and_waits_to_be_stopped_again() {
        for request in requests() {
            let blocker = request.blocker(LOW);
            let waiter = request.waiter(HIGH, Form::Blocking);
            blocker.pause_at(Event::Unpark);
            assert_eq!(blocker.resume(), Phase::Paused);
            let error = suspend(blocker.record().parker().record()).unwrap_err();
            assert!(error.to_string().contains("in the middle of a call"));
            assert_eq!(blocker.resume(), Phase::Asleep);
            assert_eq!(waiter.finish(), Ok(()));
            suspend(stop(&blocker)).unwrap();
            blocker.finish();
        }
    }

    fn a_thread_that_panics_for_misuse_can_be_stopped() {
        // A kernel that does not unwind stops the thread in its panic handler.
        let misuses: [fn(); 4] = [
            || {
                let mutex = Mutex::<(), Scripted>::new(());
                drop((mutex.lock(), mutex.lock()));
            },
            || {
                let lock = goll::rwlock::RwLock::<(), Scripted>::new(());
                drop((lock.write(), lock.read()));
            },
            || {
                let once = goll::once::Once::<Scripted>::new();
                once.call_once(|| once.call_once(|| {}));
            },
            || Semaphore::<Scripted>::new(Semaphore::<Scripted>::MAX_PERMITS).release(),
        ];
        for misuse in misuses {
            let culprit = start(LOW, move || (at_next_panic(|_| pause()), panic_message(misuse)).1);
            assert_eq!(suspend(culprit.record().parker().record()), Ok(()));
            assert!(culprit.finish().starts_with("goll: "));
        }
    }

    fn a_permit_that_a_full_semaphore_cannot_take_back_is_dropped() {
        const MOST: usize = Semaphore::<Scripted>::MAX_PERMITS;
        let semaphore = leak(Semaphore::<Scripted>::new(0));
        let record = stop(&start(HIGH, || semaphore.acquire()));
        semaphore.release();
        semaphore.release_many(MOST);
        delete(record);
        assert_eq!(semaphore.available_permits(), MOST);
    }
}
