//! What the types say about themselves.

use crate::support::actor::Actor;
use crate::support::link::{Link, finish_in_order};
use crate::support::rwlock::{DEFAULT, Mode, Staged, warm_lock};
use crate::support::scripted::Scripted;
use crate::support::{leak, watched};
use goll::csnzi::{ArriveError, Csnzi};
use goll::interrupt::{Handle, Interrupted, WaitError};
use goll::{RawCondvar, RawThreadId, Semaphore, lock_api::GetThreadId, mutex::Mutex};
use std::fmt::Debug;

#[track_caller]
fn assert_shows(value: impl Debug, expected: &str) {
    assert_eq!(format!("{value:?}"), expected);
}

watched! {
    fn a_raw_lock_shows_whether_it_is_held_and_awaited() {
        let lock = warm_lock::<Staged<DEFAULT, 2>>();
        // SAFETY: nothing is unlocked through it.
        let raw = unsafe { lock.raw() };
        assert_shows(raw, "RawRwLock { locked: false, has_waiters: false }");
        let reader = Mode::Read.visit(lock, 0);
        assert_shows(raw, "RawRwLock { locked: true, has_waiters: false }");
        reader.finish();

        let mutex = leak(Mutex::new(0));
        let threads = [Link::Mutex(mutex).holder(0), Link::Mutex(mutex).waiter(0)];
        // SAFETY: as above.
        assert_shows(unsafe { mutex.raw() }, "RawMutex { locked: true, has_waiters: true }");
        finish_in_order(threads);
    }

    fn the_other_primitives_show_their_state() {
        assert_shows(RawCondvar::new(), "RawCondvar { has_waiters: false }");
        assert_shows(Semaphore::new(3), "Semaphore { permits: 3, has_waiters: false }");
        assert_shows(RawThreadId::INIT, "RawThreadId");
        Actor::current().rebase(2);
        let record = format!("{:?}", Actor::current().record());
        assert_eq!(record, "Thread { base: Priority(2), effective: Priority(2), .. }");
    }

    fn interrupts_and_their_handles_say_what_they_are() {
        assert_eq!(Interrupted.to_string(), "the wait was interrupted");
        assert_eq!(WaitError::TimedOut.to_string(), "the wait timed out");
        assert_shows(Handle::<Scripted>::current(), "Some(Handle { .. })");
    }

    fn an_indicator_and_its_tickets_show_their_state() {
        let csnzi = Csnzi::<Scripted, 0>::new();
        assert!(csnzi.close());
        assert_shows(&csnzi, "Csnzi(Status { nonzero: false, open: false })");
        let mut arrivals = csnzi.open_with_arrivals(2, false);
        assert_shows(&arrivals, "Arrivals(2)");
        assert!(format!("{:?}", arrivals.next().unwrap()).contains("Root"));
        assert!(ArriveError::Closed.to_string().contains("closed"));
        assert!(ArriveError::Full.to_string().contains("cannot count"));
    }
}
