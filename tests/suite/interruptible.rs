//! Waits that end when their thread is interrupted.

use crate::support::actor::{Actor, Event, Phase, pause, start};
use crate::support::mutex::{AGES, BRIEF, is_awaited};
use crate::support::ranked::Hosted;
use crate::support::reads::IN_HANDLER;
use crate::support::request::{Form, INTERRUPTIBLE, requests};
use crate::support::scripted::Scripted;
use crate::support::watchdog::until;
use crate::support::{elsewhere, instantiate, leak, watched};
use goll::interrupt::{Handle, Interrupted, InterruptibleCondvar, InterruptibleMutex, WaitError};
use goll::{condvar::Condvar, mutex::Mutex};
use std::{sync::mpsc, thread};

const LOW: u8 = 1;
const HIGH: u8 = 3;

watched! {
    fn an_interrupt_ends_a_wait_and_takes_its_boost_back() {
        for form in INTERRUPTIBLE {
            for request in requests() {
                let blocker = request.blocker(LOW);
                let waiter = request.waiter(HIGH, form);
                assert_eq!(blocker.level(), if request.boosts { HIGH } else { LOW });
                let record = waiter.record().parker().record();
                IN_HANDLER.set(true);
                record.interrupt();
                IN_HANDLER.set(false);
                assert_eq!(waiter.finish(), Err(WaitError::Interrupted));
                assert!(!record.is_interrupted() && !record.holds_locks());
                assert_eq!(blocker.level(), LOW);
                let next = request.waiter(HIGH, form);
                blocker.finish();
                assert_eq!(next.finish(), Ok(()));
            }
        }
    }

    fn an_early_interrupt_ends_the_next_wait_and_no_other() {
        for level in [0, HIGH] {
            for request in requests() {
                let blocker = request.blocker(LOW);
                let waiter = start(level, move || {
                    Actor::current().record().interrupt();
                    Actor::current().record().interrupt();
                    [(); 2].map(|()| request.ask(Form::Interruptible))
                });
                assert_eq!(waiter.settle(), Phase::Asleep);
                blocker.finish();
                assert_eq!(waiter.finish(), [Err(WaitError::Interrupted), Ok(())]);
            }
        }
    }

    fn other_waits_leave_an_interrupt_pending() {
        for request in requests() {
            let blocker = request.blocker(LOW);
            let waiter = request.waiter(HIGH, Form::Blocking);
            let record = waiter.record().parker().record();
            record.interrupt();
            assert_eq!(waiter.settle(), Phase::Asleep);
            blocker.finish();
            assert_eq!(waiter.finish(), Ok(()));
            assert!(record.take_interrupt() && !record.take_interrupt());
        }
    }

    fn a_grant_that_races_an_interrupt_loses_neither() {
        for request in requests() {
            let blocker = request.blocker(LOW);
            let waiter = request.waiter(HIGH, Form::Interruptible);
            let record = waiter.record().parker().record();
            // It has seen the interrupt, and is about to withdraw.
            waiter.pause_at(Event::Metalock);
            record.interrupt();
            assert_eq!(waiter.settle(), Phase::Paused);
            blocker.finish();
            assert_eq!(waiter.finish(), Ok(()));
            assert!(record.is_interrupted());
        }
    }

    fn a_deadline_ends_an_interruptible_wait_too() {
        for form in [Form::For, Form::Until] {
            for request in requests() {
                let blocker = request.blocker(LOW);
                let waiter = request.waiter(HIGH, form);
                waiter.advance(AGES / 2);
                assert_eq!(waiter.settle(), Phase::Asleep);
                waiter.advance(AGES / 2);
                assert_eq!(waiter.finish(), Err(WaitError::TimedOut));
                assert_eq!(blocker.level(), LOW);
                blocker.finish();
            }
        }
    }

    fn an_interrupted_condvar_wait_returns_only_with_the_mutex() {
        let (mutex, condvar) = leak((Mutex::<(), Scripted>::new(()), Condvar::new()));
        let waiter = start(HIGH, || condvar.wait_interruptible(&mut mutex.lock()));
        let owner = start(LOW, || (mutex.lock(), pause()).1);
        waiter.record().interrupt();
        assert_eq!((waiter.settle(), owner.level()), (Phase::Asleep, HIGH));
        assert!(!condvar.notify_one());
        owner.finish();
        assert_eq!(waiter.finish(), Err(Interrupted));
    }

    fn an_interruptible_wait_for_oneself_is_no_deadlock() {
        let mutex = leak(Mutex::<(), Scripted>::new(()));
        let waiter = start(LOW, || (mutex.lock(), mutex.lock_interruptible().err()).1);
        assert_eq!(waiter.settle(), Phase::Asleep);
        waiter.record().interrupt();
        assert_eq!(waiter.finish(), Some(Interrupted));
    }
}

fn a_handle_interrupts_a_sleeping_thread<P: Hosted>() {
    let mutex = leak(Mutex::<(), P>::new(()));
    let _guard = mutex.lock();
    let (sender, receiver) = mpsc::channel();
    let waiter = thread::spawn(move || {
        sender.send(Handle::<P>::current().unwrap()).unwrap();
        mutex.lock_interruptible().err()
    });
    until(|| is_awaited(mutex));
    receiver.recv().unwrap().interrupt();
    assert_eq!(waiter.join().unwrap(), Some(Interrupted));
}

fn an_interrupt_never_reaches_a_later_thread<P: Hosted>() {
    let mutex = Mutex::<(), P>::new(());
    let _guard = mutex.lock();
    let mut earlier = Vec::<(Handle<P>, usize)>::new();
    // Until a record has been used again.
    loop {
        let (handle, record) = elsewhere(|| {
            let handle = Handle::<P>::current().unwrap();
            earlier.iter().for_each(|(handle, _)| handle.interrupt());
            assert_eq!(
                mutex.lock_interruptible_for(BRIEF).err(),
                Some(WaitError::TimedOut)
            );
            // A second does not cancel the first.
            (0..2).for_each(|_| handle.interrupt());
            assert!(P::current().unwrap().is_interrupted());
            (handle, std::ptr::from_ref(P::current().unwrap()).addr())
        });
        if earlier.iter().any(|&(_, used)| used == record) {
            return;
        }
        earlier.push((handle, record));
    }
}

#[cfg(target_os = "linux")]
instantiate!(
    linux,
    goll::platform::Linux,
    [
        a_handle_interrupts_a_sleeping_thread,
        an_interrupt_never_reaches_a_later_thread
    ]
);
instantiate!(
    portable,
    goll::platform::Portable,
    [
        a_handle_interrupts_a_sleeping_thread,
        an_interrupt_never_reaches_a_later_thread
    ]
);
