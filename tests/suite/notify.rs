//! The races and priorities of `Condvar`, each forced into one interleaving.

use crate::deadlock::closer;
use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::link::{Link, finish_in_order, levels, time_out};
use crate::support::mutex::AGES;
use crate::support::rwlock::{DEFAULT, strict};
use crate::support::scripted::Scripted;
use crate::support::{leak, watchdog::until, watched};
use goll::{condvar::Condvar, mutex::Mutex, policy::Order};

/// An ordinary waiter is woken to lock the mutex for itself, and an urgent one is moved to its queue.
const BOTH_PATHS: [u8; 2] = [0, 1];

#[derive(Default)]
struct Monitor {
    mutex: Mutex<u32, Scripted>,
    condvar: Condvar<Scripted>,
}

impl Monitor {
    fn new() -> &'static Self {
        leak(Self::default())
    }

    fn link(&'static self) -> Link {
        Link::Mutex(&self.mutex)
    }

    /// Waits once, and pauses with the mutex held.
    fn wait(&self) {
        let mut guard = self.mutex.lock();
        self.condvar.wait(&mut guard);
        pause();
    }

    fn waiter(&'static self, level: u8) -> Started {
        start(level, || self.wait())
    }

    /// Its result is whether it was notified.
    fn timed_waiter(&'static self, level: u8) -> Started<bool> {
        start(level, || {
            let result = self.condvar.wait_for(&mut self.mutex.lock(), AGES);
            !result.timed_out()
        })
    }

    /// Checks that `waiters` wake in this order, one for each notification.
    #[track_caller]
    fn notify_in_order(&self, waiters: impl IntoIterator<Item = Started>) {
        for waiter in waiters {
            assert_eq!(waiter.settle(), Phase::Asleep);
            assert!(self.condvar.notify_one());
            finish_in_order([waiter]);
        }
        assert!(!self.condvar.notify_one());
    }
}

/// How many of its ordinary `waiters` a notification wakes while the notifier holds the mutex.
fn woken_early<const POLICY: u32>(waiters: usize, notifies_all: bool) -> usize {
    let (mutex, condvar) = leak((Mutex::<(), Scripted, POLICY>::new(()), Condvar::new()));
    let waiter = |_| start(0, || condvar.wait(&mut mutex.lock()));
    let waiters: Vec<_> = (0..waiters).map(waiter).collect();
    let notifier = start(0, move || {
        let _held = mutex.lock();
        assert!(if notifies_all {
            condvar.notify_all() > 0
        } else {
            condvar.notify_one()
        });
        Actor::current().count(Event::Unpark)
    });
    let wakes = notifier.finish();
    condvar.notify_all();
    // They may have queued in any order.
    until(|| waiters.iter().all(|waiter| waiter.settle() == Phase::Done));
    wakes
}

watched! {
    fn only_patient_waiters_are_woken_to_lock_the_mutex_for_themselves() {
        for (waiters, notifies_all, wakes) in [(1, false, 1), (1, true, 1), (2, false, 1), (2, true, 2)] {
            assert_eq!(woken_early::<DEFAULT>(waiters, notifies_all), wakes);
            assert_eq!(woken_early::<{ strict(Order::Solaris) }>(waiters, notifies_all), 0);
        }
    }

    fn a_later_waiter_cannot_take_an_earlier_notification() {
        for level in BOTH_PATHS {
            let monitor = Monitor::new();
            let first = monitor.waiter(level);
            let later = start(2, move || {
                let mut guard = monitor.mutex.lock();
                pause();
                monitor.condvar.wait(&mut guard);
            });
            assert!(monitor.condvar.notify_one());
            assert_eq!(first.settle(), Phase::Asleep);
            assert_eq!(later.resume(), Phase::Asleep);
            first.finish();
            monitor.notify_in_order([later]);
        }
    }

    fn a_waiter_that_has_timed_out_takes_no_notification() {
        for level in BOTH_PATHS {
            let monitor = Monitor::new();
            let (timed, other) = (monitor.timed_waiter(level), monitor.waiter(level));
            let holder = monitor.link().holder(0);
            timed.advance(AGES);
            assert_eq!(timed.settle(), Phase::Asleep, "it returned without the mutex");
            assert_eq!(monitor.condvar.notify_all(), 1);
            assert_eq!(other.settle(), Phase::Asleep);
            holder.finish();
            assert!(!timed.finish());
            other.finish();
        }
    }

    fn a_notification_that_beats_the_withdrawal_is_reported() {
        for level in BOTH_PATHS {
            let monitor = Monitor::new();
            let (timed, other) = (monitor.timed_waiter(level), monitor.waiter(level));
            let holder = monitor.link().holder(0);
            timed.pause_at(Event::Metalock);
            timed.advance(AGES);
            assert_eq!(timed.settle(), Phase::Paused);
            assert!(monitor.condvar.notify_one());
            assert_eq!(timed.resume(), Phase::Asleep);
            holder.finish();
            assert!(timed.finish());
            monitor.notify_in_order([other]);
        }
    }

    fn a_notified_waiter_outlasts_its_deadline_in_the_queue_of_the_mutex() {
        let monitor = Monitor::new();
        let timed = monitor.timed_waiter(1);
        let holder = monitor.link().holder(0);
        assert!(monitor.condvar.notify_one());
        timed.advance(AGES);
        assert_eq!(timed.settle(), Phase::Asleep);
        holder.finish();
        assert!(timed.finish());
    }

    fn a_cycle_through_a_notified_waiter_is_refused_although_its_wait_was_timed() {
        let (monitor, other) = (Monitor::new(), Link::mutex());
        let timed = start(1, move || {
            let _held = other.hold();
            assert!(!monitor.condvar.wait_for(&mut monitor.mutex.lock(), AGES).timed_out());
        });
        let refused = closer(monitor.link(), other, 0);
        assert!(monitor.condvar.notify_one());
        assert_eq!(refused.resume(), Phase::Paused);
        finish_in_order([refused, timed]);
    }

    fn a_wake_of_the_parker_does_not_end_a_wait() {
        let monitor = Monitor::new();
        let (timed, untimed) = (monitor.timed_waiter(0), monitor.waiter(0));
        for waiter in [&*timed, &*untimed].repeat(3) {
            waiter.wake();
            assert_eq!(waiter.settle(), Phase::Asleep);
        }
        time_out(timed);
        monitor.notify_in_order([untimed]);
    }

    fn with_one_real_time_waiter_notify_all_wakes_each_once_and_as_the_owner() {
        for others in BOTH_PATHS {
            let monitor = Monitor::new();
            let waiters: [_; 20] = std::array::from_fn(|at| monitor.waiter(if at == 0 { 3 } else { others }));
            let wakes = || Actor::current().count(Event::Unpark);
            let before = wakes();
            let guard = monitor.mutex.lock();
            assert_eq!(monitor.condvar.notify_all(), waiters.len());
            assert_eq!(wakes(), before);
            drop(guard);
            assert_eq!(wakes(), before + 1);
            for waiter in waiters {
                assert_eq!((waiter.settle(), waiter.count(Event::Park)), (Phase::Paused, 1));
                finish_in_order([waiter]);
            }
        }
    }

    fn only_a_notified_waiter_boosts_the_owner_and_its_chain() {
        let (monitor, beyond) = (Monitor::new(), Link::mutex());
        let high = monitor.waiter(3);
        let last = beyond.holder(0);
        let owner = monitor.link().holder_behind(beyond, 1);
        assert_eq!(levels([&owner, &last]), [1, 1]);
        assert!(monitor.condvar.notify_one());
        assert_eq!(levels([&owner, &last]), [3, 3]);
        finish_in_order([last, owner, high]);
    }

    fn a_waiter_does_not_keep_the_boost_of_the_mutex_that_it_gave_up() {
        let monitor = Monitor::new();
        let middle = monitor.waiter(2);
        let low = start(1, move || {
            let mut guard = monitor.mutex.lock();
            pause();
            monitor.condvar.wait(&mut guard);
        });
        let high = monitor.link().waiter(3);
        assert_eq!((low.level(), low.resume(), low.level()), (3, Phase::Asleep, 1));
        high.finish();
        monitor.notify_in_order([middle, low]);
    }

    fn a_waiter_moves_up_when_it_is_boosted_or_its_base_changes() {
        let (monitor, other) = (Monitor::new(), Link::mutex());
        let [first, rebased] = [2, 1].map(|level| monitor.waiter(level));
        let boosted = start(1, move || {
            let _held = other.hold();
            monitor.wait();
        });
        let high = other.waiter(4);
        rebased.rebase(3);
        monitor.notify_in_order([boosted, rebased, first]);
        high.finish();
    }
}
